test('examples',
  executable('examples_test', 'plugins_test.cpp', 'textbook_test.cpp',
    dependencies: support_dep,
    override_options: 'optimization=0'),
  depends: [unilogd, unilog_cli, bank_plugin, bank_client, order_book_plugin, order_book_client, textbook],
  timeout: 300)
