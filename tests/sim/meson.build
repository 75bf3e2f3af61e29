if not get_option('simulation')
  test('sim', skip, args: 'this build leaves the simulation out')
  subdir_done()
endif

# A fortified longjmp refuses to change stacks.
sim_dep = declare_dependency(compile_args: ['-DUNILOG_SIMULATION', '-U_FORTIFY_SOURCE'], dependencies: core_headers)

# The production code once more, with scheduling points. As one unit it compiles several times as fast.
simulated = static_library('simulated', shm_protocol_sources, client_protocol_sources, keeper_sources,
  dependencies: sim_dep,
  override_options: ['optimization=1', 'unity=on', 'unity_size=100'])

sim_test = executable('sim_test',
  'campaign.cpp',
  'client.cpp',
  'fiber.cpp',
  'keeper_program.cpp',
  'kv_client.cpp',
  'kv_oracle.cpp',
  'kv_workload.cpp',
  'ledger_client.cpp',
  'ledger_oracle.cpp',
  'mapped_files.cpp',
  'oracle.cpp',
  'pool_file.cpp',
  'pool_test.cpp',
  'scenario.cpp',
  'scheduler.cpp',
  'sim_test.cpp',
  'stepped_files.cpp',
  'table_files.cpp',
  'table_host.cpp',
  'table_test.cpp',
  'table_watch.cpp',
  'world.cpp',
  # world.cpp stands in for the clocks and the kernel's randomness.
  link_args: '-Wl,--wrap=clock_gettime,--wrap=getrandom,--wrap=_ZNSt6chrono3_V212steady_clock3nowEv',
  link_with: [simulated, doctest_main],
  dependencies: [sim_dep, doctest],
  override_options: 'optimization=1')
test('sim', sim_test, timeout: 600)
