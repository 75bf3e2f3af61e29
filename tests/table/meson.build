# One program, since linking is slow. Each file is a suite of that name.
table_suites = ['handles', 'keeper', 'memory', 'pool']
table_sources = ['table_support.cpp', '../hazards/host_support.cpp']
foreach name : table_suites
  table_sources += name + '_test.cpp'
endforeach
table_test = executable('table_test', table_sources,
  dependencies: support_dep,
  override_options: 'optimization=0')
foreach name : table_suites
  test('table_' + name, table_test,
    args: '--test-suite=' + name,
    depends: [unilogd, unilog_cli],
    timeout: 300)
endforeach
