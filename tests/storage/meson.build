ledger_plugin = shared_module('ledger_plugin', 'plugin.cpp',
  include_directories: [root_include, public_include],
  override_options: 'optimization=0')

# One program, since linking is slow. Each file is a suite of that name.
storage_test = executable('storage_test', 'commands.cpp', 'durability.cpp', 'limits.cpp', 'packing.cpp',
  'payloads.cpp', 'power_cuts.cpp', 'settings.cpp', 'stand_in.cpp',
  dependencies: support_dep,
  override_options: 'optimization=0')
foreach name : ['commands', 'durability', 'limits', 'packing', 'payloads', 'power_cuts', 'settings', 'stand_in']
  test('storage_' + name, storage_test,
    args: '--test-suite=' + name,
    depends: [unilogd, unilog_cli, ledger_plugin],
    timeout: 300)
endforeach
