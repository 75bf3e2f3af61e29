# unilog stress
stress_sources = files(
  'client.cpp',
  'faults.cpp',
  'recording.cpp',
  'rig.cpp',
  'stress_command.cpp',
  'verdict.cpp',
  'workload.cpp',
)
