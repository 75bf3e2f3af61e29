# top, metrics and doctor.
watch_sources = files(
  'dashboard.cpp',
  'doctor_command.cpp',
  'host_checks.cpp',
  'instance_checks.cpp',
  'metrics_command.cpp',
  'orphans.cpp',
  'terminal.cpp',
  'top_command.cpp',
)
