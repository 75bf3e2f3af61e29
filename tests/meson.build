test_args = [
  '-DUNILOG_SOURCE_DIR="@0@"'.format(meson.project_source_root()),
  '-DUNILOG_BUILD_DIR="@0@"'.format(meson.project_build_root()),
]
# Debian describes it only to CMake, which need not be installed. It is one header.
doctest = dependency('doctest', version: '>=2.4.9', required: false)
if not doctest.found()
  compiler.check_header('doctest/doctest.h', required: true)
  doctest = declare_dependency()
endif
doctest_main = static_library('doctest_main', 'support/main.cpp', 'support/skip.cpp',
  include_directories: root_include,
  dependencies: doctest,
  override_options: 'optimization=0')
# A test that the configuration leaves out is still listed:  test(NAME, skip, args: REASON)
skip = find_program('support/skip.sh')

# UBSan would nearly double the time to compile a test. The product has it, and so have the suites that are
# about code in headers.
without_ubsan = get_option('b_sanitize').contains('undefined') ? ['-fno-sanitize=undefined'] : []
header_suites = ['byte_table', 'codec', 'types', 'client']

support_lib = static_library('test_support', 'support/process.cpp', 'support/sandbox.cpp',
  cpp_args: test_args + without_ubsan,
  dependencies: [cli_dep, daemon_dep],
  override_options: 'optimization=0')
support_dep = declare_dependency(
  link_with: [support_lib, doctest_main, handles],
  compile_args: test_args + without_ubsan,
  dependencies: [cli_dep, daemon_dep, doctest])

# Programs that suites run. They are built as a user's would be, on the shared library.
executable('steady_client', 'handles/steady_client.cpp', dependencies: unilog_dep)

# Each is FOLDER/NAME_test.cpp. They are not optimised, which halves the time to build them.
suites = {
  'byte_table': 'types',
  'codec': 'types',
  'types': 'types',
  'types_daemon': 'types',
  'client': 'handles',
  'load': 'handles',
  'waiting': 'handles',
  'monitor': 'monitor',
  'doctor': 'doctor',
  'check': 'check',
  'check_input': 'check',
  'stress': 'stress',
  'cli': 'commands',
  'fuzz_findings': 'fuzz',
}
foreach name, folder : suites
  program = executable(name + '_test', folder / name + '_test.cpp',
    cpp_args: name in header_suites and without_ubsan != [] ? ['-fsanitize=undefined', '-fno-sanitize-recover=all'] : [],
    dependencies: support_dep,
    override_options: 'optimization=0')
  set_variable(name + '_test', program)
  test(name, program, depends: [unilogd, unilog_cli], timeout: 300)
endforeach

# Without the daemon's and the tools' code, so that a build for ThreadSanitizer is small.
threads_test = executable('threads_test', 'handles/threads_test.cpp', 'support/process.cpp',
  cpp_args: test_args,
  link_with: [doctest_main, handles],
  dependencies: [core_dep, doctest],
  override_options: 'optimization=0')
test('threads', threads_test, depends: unilogd, timeout: 300)

test('layers', python, args: [files('layers/layers_test.py'), '-v'])

subdir('table')
subdir('messages')
subdir('hazards')
subdir('sim')
subdir('skips')
subdir('examples')
subdir('own_type')
subdir('bindings')
subdir('manual')
subdir('storage')
subdir('standby')
subdir('overlay')
subdir('release')
