subdir('check')
subdir('stress')
subdir('watch')

# It is only headers, and is described only to CMake, which need not be installed. cpp17.h came with 3.2.
utfcpp = dependency('utf8cpp', version: '>=3.2', required: false)
if not utfcpp.found()
  compiler.check_header('utf8/cpp17.h', required: true)
  utfcpp = declare_dependency()
endif
ncurses = dependency('ncursesw', version: '>=6.1')

cli_needs = [daemon_dep, dependency('nlohmann_json', version: '>=3.11')]
cli_lib = static_library('unilog_cli',
  check_sources,
  stress_sources,
  watch_sources,
  'admin_commands.cpp',
  'call_command.cpp',
  'check_command.cpp',
  'command.cpp',
  'dump_command.cpp',
  'entry_text.cpp',
  'inspect_commands.cpp',
  'json_input.cpp',
  'json_text.cpp',
  'record.cpp',
  'schema.cpp',
  'settings_options.cpp',
  'standby_commands.cpp',
  'backup_commands.cpp',
  'job_commands.cpp',
  'maintenance.cpp',
  'survey.cpp',
  'text_input.cpp',
  'words.cpp',
  link_with: daemon_lib,
  dependencies: [cli_needs, cli11, ncurses, utfcpp])
cli_dep = declare_dependency(link_with: cli_lib, dependencies: cli_needs)

unilog_cli = executable('unilog', 'main.cpp', dependencies: cli_dep, install: true)
