rooms_plugin = shared_module('rooms', 'rooms_plugin.cpp',
  name_prefix: '',
  include_directories: [root_include, public_include],
  override_options: 'optimization=0')

test('messages',
  executable('messages_test', 'payloads_test.cpp', 'work_queue_test.cpp', '../hazards/host_support.cpp',
    dependencies: support_dep,
    override_options: 'optimization=0'),
  depends: [unilogd, unilog_cli, rooms_plugin],
  timeout: 300)
