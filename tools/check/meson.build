# The linearizability checker. It also carries the line reader, which the other commands use through check_dep.
check_lib = static_library('unilog_check',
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
  '../text_input.cpp',
  include_directories: root_include,
  dependencies: dependency('nlohmann_json'))

check_dep = declare_dependency(link_with: check_lib, include_directories: root_include)
