nats = dependency('libnats', version: '>=3.4', required: get_option('nats'))

standby_sources = files(
  nats.found() ? 'nats_stream.cpp' : 'no_stream.cpp',
  'connect_watchdog.cpp',
  'copy.cpp',
  'follower.cpp',
  'guards.cpp',
  'lineage.cpp',
  'message.cpp',
  'options.cpp',
  'orders.cpp',
  'placer.cpp',
  'pulse.cpp',
  'role_store.cpp',
  'shipper.cpp',
  'staging.cpp',
  'standby_pool.cpp',
  'standby_process.cpp',
)
