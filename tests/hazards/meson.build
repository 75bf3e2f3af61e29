fragile_plugin = shared_module('fragile_plugin', 'fragile_plugin.cpp',
  include_directories: public_include,
  override_options: 'optimization=0')
diary_plugin = shared_module('diary_plugin', 'diary_plugin.cpp',
  include_directories: public_include,
  override_options: 'optimization=0')
guest_module = shared_module('guest_module', 'guest_module.cpp',
  dependencies: unilog_dep,
  gnu_symbol_visibility: 'inlineshidden',
  override_options: 'optimization=0')
hazard_modules = [diary_plugin, fragile_plugin, guest_module]
jumping_clock = shared_library('jumping_clock', 'jumping_clock.cpp', override_options: 'b_sanitize=none')

# One program, since linking is slow. Each file is a suite of that name.
hazard_suites = ['clients', 'containers', 'daemon', 'guest', 'host', 'locks', 'shared_memory']
hazard_sources = ['host_support.cpp']
foreach name : hazard_suites
  hazard_sources += name + '_test.cpp'
endforeach
hazards_test = executable('hazards_test', hazard_sources,
  dependencies: support_dep,
  # Needed even where a sanitizer's library, which comes first, already defines clock_gettime.
  link_args: ['-Wl,--no-as-needed', jumping_clock.full_path(), '-Wl,--as-needed'],
  link_with: jumping_clock,
  override_options: 'optimization=0')
foreach name : hazard_suites
  test('hazards_' + name, hazards_test,
    args: '--test-suite=' + name,
    depends: [unilogd, unilog_cli] + hazard_modules,
    timeout: 300)
endforeach
