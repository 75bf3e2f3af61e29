public_include = include_directories('include')

# The part that the simulator compiles again: it reaches shared memory and files only through their seams.
client_protocol_sources = files(
  'src/blocks.cpp',
  'src/client.cpp',
  'src/feed.cpp',
  'src/history.cpp',
  'src/journal.cpp',
  'src/object.cpp',
  'src/packing.cpp',
  'src/proposer.cpp',
  'src/replica.cpp',
  'src/system.cpp',
  'src/text.cpp',
)
client_sources = client_protocol_sources + files(
  'src/attach.cpp',
  'src/attachment.cpp',
  'src/audit.cpp',
  'src/builtin_types.cpp',
  'src/byte_table.cpp',
  'src/byte_table_io.cpp',
  'src/c/calls.cpp',
  'src/c/conveniences.cpp',
  'src/c/handle.cpp',
  'src/control.cpp',
  'src/first_release.cpp',
  'src/instance.cpp',
  'src/kv_state.cpp',
  'src/method_list.cpp',
  'src/observer.cpp',
  'src/origin.cpp',
  'src/pages.cpp',
  'src/posix_files.cpp',
  'src/record_heap.cpp',
  'src/role.cpp',
  'src/session.cpp',
  'src/subscription.cpp',
  'src/time_namespace.cpp',
  'src/type_growth.cpp',
  'src/use_lock.cpp',
  'src/watch.cpp',
)

xxhash = dependency('libxxhash', version: '>=0.8.0')  # from which XXH3 gives the checksums that are stored
# Boost.Interprocess and xxHash are headers only, so at run time the library needs just the C and C++ libraries.
core_headers = declare_dependency(
  include_directories: [root_include, public_include],
  dependencies: [boost, xxhash.partial_dependency(compile_args: true, includes: true), threads])

core = static_library('unilog_core', shm_sources + client_sources,
  dependencies: core_headers,
  cpp_args: '-fno-semantic-interposition',
  gnu_symbol_visibility: 'inlineshidden',
  pic: true)

# For the daemon, the tools and the tests, which use more than the public surface.
core_dep = declare_dependency(link_with: core, dependencies: core_headers)

# libc++ compares type information by address, so there the library must share unilog::Error's with the program.
own_symbols = compiler.get_define('_LIBCPP_VERSION', prefix: '#include <version>') == '' ? '-Bsymbolic' : '-Bsymbolic-functions'

libunilog = shared_library('unilog',
  link_whole: core,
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
