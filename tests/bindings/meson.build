add_languages('c', native: false)
c_client = executable('c_client', 'c_client.c',
  dependencies: unilog_dep,
  c_args: ['-pedantic-errors', '-D_POSIX_C_SOURCE=200809L'],
  override_options: ['c_std=c99', 'optimization=0'])
mirror = shared_module('mirror', 'mirror.cpp', dependencies: unilog_dep, override_options: 'optimization=0')

bindings_env = {
  'PYTHONDONTWRITEBYTECODE': '1',
  'PYTHONPATH': python_path,
  'UNILOG_BUILD_DIR': meson.project_build_root(),
}
modules = ['c', 'python', 'python_async', 'python_messages', 'python_pip', 'python_processes', 'python_standby']
modules += 'python_mp'
foreach name : modules
  if name.startswith('python') and get_option('b_sanitize') != 'none'
    test(name, skip, args: 'a sanitized library cannot be loaded into a plain interpreter')
    continue
  elif name == 'python_standby' and not nats.found()
    test(name, skip, args: 'built without NATS')
    continue
  endif
  test(name, python,
    args: [files(name + '_test.py'), '-v'],
    env: bindings_env,
    depends: [unilogd, unilog_cli, c_client, camera, mirror, python_package],
    timeout: 300)
endforeach
