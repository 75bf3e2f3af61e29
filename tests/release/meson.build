if get_option('b_sanitize') != 'none'
  test('release', skip, args: 'a sanitized library cannot be loaded into a plain interpreter')
  subdir_done()
endif

# The sources in 0.1/ were written for that release. They never change, and are built here as its users would.
add_languages('c', native: false)
unoptimised = ['optimization=0']
frozen = [
  executable('cpp_program', '0.1/program.cpp', dependencies: unilog_dep, override_options: unoptimised),
  executable('peer', '0.1/peer.cpp', dependencies: unilog_dep, override_options: unoptimised),
  executable('c_program', '0.1/program.c',
    dependencies: unilog_dep,
    c_args: ['-pedantic-errors', '-D_DEFAULT_SOURCE'],
    override_options: unoptimised + ['c_std=c99']),
  shared_module('orchard', '0.1/plugin.cpp', include_directories: public_include, override_options: unoptimised),
]

# `binaries`, `mixed` and `toolchains` need the release itself. The first to run builds it, so `binaries` starts early.
foreach name, priority : {'stored': 0, 'sources': 0, 'binaries': 1, 'mixed': -1, 'toolchains': -1}
  test('release_' + name, python,
    args: [files(name + '_test.py'), '-v'],
    env: {'PYTHONDONTWRITEBYTECODE': '1', 'UNILOG_BUILD_DIR': meson.project_build_root()},
    depends: [unilogd, unilog_cli, frozen, python_package],
    priority: priority,
    timeout: 1500)
endforeach
