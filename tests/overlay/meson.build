# The suites that depend on the file system, once more on overlayfs, which is what a container has by default.
on_overlay = executable('on_overlay', 'on_overlay.cpp', '../hazards/host_support.cpp',
  dependencies: support_dep,
  override_options: 'optimization=0')

overlay_runs = {'stress': [stress_test]}
foreach name : ['clients', 'daemon', 'guest', 'locks', 'shared_memory']
  overlay_runs += {'hazards_' + name: [hazards_test, '--test-suite=' + name]}
endforeach
foreach name : ['commands', 'durability']
  overlay_runs += {'storage_' + name: [storage_test, '--test-suite=' + name]}
endforeach
foreach name, command : overlay_runs
  test('overlay_' + name, on_overlay,
    args: command,
    depends: [unilogd, unilog_cli, ledger_plugin] + hazard_modules,
    suite: 'overlay',
    timeout: 300)
endforeach
