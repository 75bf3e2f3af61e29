order_book_plugin = shared_module('order_book', 'plugin.cpp', name_prefix: '', include_directories: public_include)
order_book_client = executable('order_book', 'main.cpp', dependencies: unilog_dep)
