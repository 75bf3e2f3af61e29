# The same class twice, as two releases of a user's plugin would have it.
depot_plugins = []
foreach version : ['1', '2']
  depot_plugins += shared_module('depot' + version, 'plugin.cpp',
    name_prefix: '',
    cpp_args: '-DDEPOT_VERSION=' + version,
    include_directories: [root_include, public_include],
    override_options: 'optimization=0')
endforeach
foreach name, flags : {'changing': [], 'grown': ['-DGROWN']}
  depot_plugins += shared_module(name, 'changing_plugin.cpp',
    name_prefix: '',
    cpp_args: flags,
    include_directories: [root_include, public_include],
    override_options: 'optimization=0')
endforeach

test('own_type',
  executable('own_type_test', 'calls_test.cpp', 'divergence_test.cpp', 'growth_test.cpp', 'handles_test.cpp',
    cpp_args: '-DUNILOG_COMPILER="@0@"'.format(compiler.cmd_array()[-1]),
    dependencies: support_dep,
    override_options: 'optimization=0'),
  depends: [unilogd, unilog_cli, depot_plugins],
  timeout: 300)
