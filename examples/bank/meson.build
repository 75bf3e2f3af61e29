bank_plugin = shared_module('bank', 'plugin.cpp', name_prefix: '', include_directories: public_include)
bank_client = executable('bank', 'main.cpp', dependencies: unilog_dep)
