# The part that the simulator compiles again.
keeper_sources = files(
  'objects/journal_writer.cpp',
  'keeper/checkpointer.cpp',
  'keeper/keeper.cpp',
  'keeper/sliced_save.cpp',
)

nats = dependency('libnats', version: '>=3.4', required: get_option('nats'))
liburing = dependency('liburing', version: '>=2.2')  # for io_uring_sqe_set_data64
daemon_needs = [core_dep, nats, liburing, dependency('spdlog', version: '>=1.10'), dependency('dl')]
daemon_lib = static_library('unilog_daemon',
  keeper_sources,
  nats.found() ? 'standby/nats_stream.cpp' : 'standby/no_stream.cpp',
  'base/child_process.cpp',
  'base/child_report.cpp',
  'base/closer.cpp',
  'base/diagnostics.cpp',
  'base/loaded_types.cpp',
  'base/notify.cpp',
  'base/progress.cpp',
  'base/server.cpp',
  'base/uring_files.cpp',
  'objects/lifecycle.cpp',
  'objects/lineage.cpp',
  'objects/locks.cpp',
  'objects/origins.cpp',
  'objects/role_guards.cpp',
  'objects/role_store.cpp',
  'objects/shared_parts.cpp',
  'keeper/forked_task.cpp',
  'keeper/keeper_pool.cpp',
  'keeper/keeper_process.cpp',
  'keeper/keeper_service.cpp',
  'keeper/keeper_signals.cpp',
  'keeper/pacer.cpp',
  'maintenance/backup.cpp',
  'maintenance/change_settings.cpp',
  'maintenance/history_copy.cpp',
  'maintenance/isolation.cpp',
  'maintenance/jobs.cpp',
  'maintenance/repair.cpp',
  'maintenance/replacement.cpp',
  'maintenance/snapshot.cpp',
  'maintenance/upgrade.cpp',
  'maintenance/verify.cpp',
  'standby/connect_watchdog.cpp',
  'standby/copy.cpp',
  'standby/follower.cpp',
  'standby/message.cpp',
  'standby/options.cpp',
  'standby/orders.cpp',
  'standby/placer.cpp',
  'standby/pulse.cpp',
  'standby/shipper.cpp',
  'standby/staging.cpp',
  'standby/standby_pool.cpp',
  'standby/standby_process.cpp',
  'supervisor/supervisor.cpp',
  dependencies: daemon_needs)
daemon_dep = declare_dependency(link_with: daemon_lib, dependencies: daemon_needs)

cli11 = dependency('CLI11', version: '>=2.1')

unilogd = executable('unilogd', 'supervisor/main.cpp', dependencies: [daemon_dep, cli11], install: true)
