executable('tickets', 'tickets.cpp', dependencies: unilog_dep)
executable('worker', 'worker.cpp', dependencies: unilog_dep)

subdir('bank')
subdir('frames')
subdir('order_book')
subdir('textbook')
