subdir('bank')
subdir('order_book')
subdir('textbook')
