# The simulator compiles the protocol again, with scheduling points and its own system calls.
shm_protocol_sources = files(
  'allocator.cpp',
  'appender.cpp',
  'geometry.cpp',
  'log.cpp',
  'pool.cpp',
  'reader.cpp',
  'reclaimer.cpp',
  'slots.cpp',
  'table_view.cpp',
  'trimmer.cpp',
)
shm_sources = shm_protocol_sources + files('backing.cpp', 'futex.cpp', 'loans.cpp')
boost = dependency('boost', version: '>=1.74')
