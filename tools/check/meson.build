# The linearizability checker.
check_sources = files(
  'cell_machine.cpp',
  'check.cpp',
  'growing_count.cpp',
  'json_lines.cpp',
  'keyed_models.cpp',
  'lifetimes.cpp',
  'read_history.cpp',
  'search.cpp',
  'sequence_models.cpp',
  'stack_lifetimes.cpp',
  'stale_reads.cpp',
  'witness.cpp',
)
