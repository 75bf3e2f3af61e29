# One program, since linking is slow. Each of these files is a suite of that name.
standby_suites = ['connecting', 'failover', 'following', 'maintenance', 'servers', 'trouble']
standby_test_sources = ['certificate.cpp', 'host.cpp', 'nats_server.cpp']
foreach name : standby_suites
  standby_test_sources += name + '.cpp'
endforeach
standby_test = executable('standby_test', standby_test_sources,
  cpp_args: '-DUNILOG_HAS_NATS=@0@'.format(nats.found()),
  dependencies: support_dep,
  override_options: 'optimization=0')
foreach name : standby_suites
  test('standby_' + name, standby_test,
    args: '--test-suite=' + name,
    depends: [unilogd, unilog_cli, ledger_plugin],
    timeout: 300)
endforeach
