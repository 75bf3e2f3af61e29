project('unilog', 'cpp',
  version: '0.2.0',
  license: 'MIT',
  meson_version: '>=1.0',
  default_options: ['cpp_std=c++20', 'buildtype=release', 'warning_level=2'])

# Designated initialisers that leave fields at their defaults are the house style for options.
add_project_arguments('-Wno-missing-field-initializers', '-DUNILOG_VERSION="@0@"'.format(meson.project_version()),
  language: 'cpp')

compiler = meson.get_compiler('cpp')
if compiler.get_id() == 'gcc' and compiler.version().version_compare('<13')
  add_project_arguments('-Wno-restrict', language: 'cpp')  # it fires falsely on "text" + std::string
endif

root_include = include_directories('.')
threads = dependency('threads')

subdir('shm_layout')
subdir('libclient')
# A project that only links the client library needs none of the programs' dependencies.
programs = get_option('programs')
if programs.enabled() or (programs.auto() and not meson.is_subproject())
  subdir('daemon')
  subdir('tools')
  subdir('packaging')
elif get_option('bench') or get_option('tests')
  error('The tests and the benchmarks run the daemon: set the option programs to enabled.')
endif
if get_option('bench') or get_option('tests')
  subdir('libclient/python/unilog')
endif
if get_option('bench')
  subdir('bench')
endif
if get_option('fuzz')
  subdir('tests/fuzz')
endif
if get_option('tests')
  subdir('examples')
  subdir('tests')
endif
