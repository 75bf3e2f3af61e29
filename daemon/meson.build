# The part that the simulator compiles again.
keeper_sources = files('checkpointer.cpp', 'journal_writer.cpp', 'keeper.cpp', 'sliced_save.cpp')

subdir('standby')

liburing = dependency('liburing', version: '>=2.2')  # for io_uring_sqe_set_data64
daemon_needs = [core_dep, nats, liburing, dependency('spdlog', version: '>=1.10'), dependency('dl')]
daemon_lib = static_library('unilog_daemon',
  keeper_sources,
  standby_sources,
  'backup.cpp',
  'change_settings.cpp',
  'closer.cpp',
  'forked_task.cpp',
  'history_copy.cpp',
  'isolation.cpp',
  'jobs.cpp',
  'keeper_pool.cpp',
  'keeper_process.cpp',
  'keeper_service.cpp',
  'keeper_signals.cpp',
  'locks.cpp',
  'log.cpp',
  'notify.cpp',
  'origins.cpp',
  'pacer.cpp',
  'progress.cpp',
  'repair.cpp',
  'replacement.cpp',
  'server.cpp',
  'shared_parts.cpp',
  'snapshot.cpp',
  'storage.cpp',
  'supervisor.cpp',
  'types.cpp',
  'upgrade.cpp',
  'uring_files.cpp',
  'verify.cpp',
  dependencies: daemon_needs)
daemon_dep = declare_dependency(link_with: daemon_lib, dependencies: daemon_needs)

cli11 = dependency('CLI11', version: '>=2.1')

unilogd = executable('unilogd', 'main.cpp', dependencies: [daemon_dep, cli11], install: true)
