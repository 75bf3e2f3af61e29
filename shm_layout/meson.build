# The simulator compiles the protocol again, with scheduling points and its own futex.
shm_protocol_sources = files(
  'allocator.cpp',
  'appender.cpp',
  'geometry.cpp',
  'log.cpp',
  'reader.cpp',
  'reclaimer.cpp',
  'slots.cpp',
  'table_view.cpp',
)
shm_sources = shm_protocol_sources + files('futex.cpp')
boost = dependency('boost', version: '>=1.74')
