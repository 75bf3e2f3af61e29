# The package as it would be installed, for the tests and the benchmark. Users build it with pip.
python = import('python').find_installation(find_program('/usr/bin/python3', 'python3').full_path())
python_package = [
  python.extension_module('_native',
    '../native/buffers.cpp',
    '../native/following.cpp',
    '../native/handle.cpp',
    '../native/messages.cpp',
    '../native/module.cpp',
    '../native/values.cpp',
    dependencies: [unilog_dep, python.dependency(version: '>=3.10').as_system()]),
]
foreach file : [
  '__init__.py',
  '_awaiting.py',
  '_batch.py',
  '_following.py',
  '_handle.py',
  '_kv.py',
  '_options.py',
  '_pickling.py',
  '_queues.py',
  '_temporary.py',
  '_times.py',
  '_types.py',
  '_work.py',
  'errors.py',
  'mp.py',
]
  python_package += import('fs').copyfile(file)
endforeach
python_path = meson.current_build_dir() / '..'
alias_target('python', python_package)
