standby_test = executable('standby_test', 'nats_server.cpp', 'standby_test.cpp',
  cpp_args: '-DUNILOG_HAS_NATS=@0@'.format(nats.found()),
  dependencies: support_dep,
  override_options: 'optimization=0')
test('standby', standby_test, depends: [unilogd, unilog_cli], timeout: 300)
