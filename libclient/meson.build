public_include = include_directories('include')

subdir('core')

# What only programs use: subscribers, watches, the C interface and the entry points of earlier releases.
handles = static_library('unilog_handles',
  'src/first_release.cpp',
  'src/subscription.cpp',
  'src/tail_reader.cpp',
  'src/watch.cpp',
  'src/c/calls.cpp',
  'src/c/conveniences.cpp',
  'src/c/following.cpp',
  'src/c/handle.cpp',
  'src/c/messages.cpp',
  dependencies: core_headers,
  cpp_args: '-fno-semantic-interposition',
  gnu_symbol_visibility: 'inlineshidden',
  pic: true)

# libc++ compares type information by address, so there the library must share unilog::Error's with the program.
own_symbols = compiler.get_define('_LIBCPP_VERSION', prefix: '#include <version>') == '' ? '-Bsymbolic' : '-Bsymbolic-functions'

libunilog = shared_library('unilog',
  link_whole: [core, handles],
  # It is never unloaded, since threads that used it run its code when they end. So it binds to its own
  # symbols: a binding to those of the module that loaded it would keep that module loaded too.
  link_args: ['-Wl,--version-script=' + meson.current_source_dir() / 'libunilog.map', '-Wl,-z,nodelete,' + own_symbols],
  link_depends: 'libunilog.map',
  dependencies: threads,
  version: meson.project_version(),
  soversion: '0',
  install: true)

unilog_dep = declare_dependency(link_with: libunilog, include_directories: public_include, dependencies: threads)
meson.override_dependency('unilog', unilog_dep)

install_subdir('include/unilog', install_dir: get_option('includedir'))

# Outside /usr the loader may not know the directory, or not until someone runs ldconfig.
import('pkgconfig').generate(libunilog,
  libraries: get_option('prefix') == '/usr' ? [] : ['-Wl,-rpath,${libdir}'],
  name: 'unilog',
  description: 'Wait-free shared objects for the processes of one host')

foreach name : ['unilog-config.cmake', 'unilog-config-version.cmake']
  configure_file(input: 'cmake' / name + '.in', output: name,
    configuration: {
      'VERSION': meson.project_version(),
      'LIBDIR': get_option('prefix') / get_option('libdir'),
      'INCLUDEDIR': get_option('prefix') / get_option('includedir'),
    },
    install_dir: get_option('libdir') / 'cmake' / 'unilog')
endforeach
