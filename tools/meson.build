# It is only headers, and is described only to CMake, which need not be installed. cpp17.h came with 3.2.
utfcpp = dependency('utf8cpp', version: '>=3.2', required: false)
if not utfcpp.found()
  compiler.check_header('utf8/cpp17.h', required: true)
  utfcpp = declare_dependency()
endif
ncurses = dependency('ncursesw', version: '>=6.1')

cli_needs = [daemon_dep, dependency('nlohmann_json', version: '>=3.11')]
cli_lib = static_library('unilog_cli',
  'text/entry_text.cpp',
  'text/json_input.cpp',
  'text/json_text.cpp',
  'text/output.cpp',
  'text/record.cpp',
  'text/schema.cpp',
  'text/text_input.cpp',
  'text/words.cpp',
  'monitor/dashboard.cpp',
  'monitor/survey.cpp',
  'monitor/terminal.cpp',
  'doctor/host_checks.cpp',
  'doctor/instance_checks.cpp',
  'doctor/orphans.cpp',
  'check/cell_machine.cpp',
  'check/check.cpp',
  'check/growing_count.cpp',
  'check/json_lines.cpp',
  'check/keyed_models.cpp',
  'check/lifetimes.cpp',
  'check/read_history.cpp',
  'check/search.cpp',
  'check/sequence_models.cpp',
  'check/stack_lifetimes.cpp',
  'check/stale_reads.cpp',
  'check/witness.cpp',
  'check/work_queue_model.cpp',
  'stress/client.cpp',
  'stress/faults.cpp',
  'stress/message_caller.cpp',
  'stress/recording.cpp',
  'stress/rig.cpp',
  'stress/verdict.cpp',
  'stress/workload.cpp',
  'commands/admin_commands.cpp',
  'commands/backup_commands.cpp',
  'commands/call_command.cpp',
  'commands/check_command.cpp',
  'commands/command_line.cpp',
  'commands/doctor_command.cpp',
  'commands/dump_command.cpp',
  'commands/inspect_commands.cpp',
  'commands/job_commands.cpp',
  'commands/maintenance.cpp',
  'commands/metrics_command.cpp',
  'commands/settings_options.cpp',
  'commands/shell_methods.cpp',
  'commands/standby_commands.cpp',
  'commands/stress_command.cpp',
  'commands/top_command.cpp',
  link_with: daemon_lib,
  dependencies: [cli_needs, cli11, ncurses, utfcpp])
cli_dep = declare_dependency(link_with: cli_lib, dependencies: cli_needs)

unilog_cli = executable('unilog', 'commands/main.cpp', dependencies: cli_dep, install: true)
