datadir = get_option('datadir')
mandir = get_option('mandir')

configure_file(input: 'unilogd.service.in', output: 'unilogd.service',
  configuration: {'BINDIR': get_option('prefix') / get_option('bindir')},
  install_dir: 'lib/systemd/system')
install_data('unilog.sysusers', rename: 'unilog.conf', install_dir: 'lib/sysusers.d')

# bash-completion loads a file by the name of the command.
install_data('completion.bash', 'completion.bash', rename: ['unilog', 'unilogd'],
  install_dir: datadir / 'bash-completion' / 'completions')
install_data('../LICENSE', install_dir: datadir / 'doc' / 'unilog')

install_man('man/unilog.7')
if meson.can_run_host_binaries()
  foreach section, program : {'1': unilog_cli, '8': unilogd}
    page = program.name() + '.' + section
    custom_target(page, input: ['man/fill_in.py', 'man' / page + '.in'], output: page,
      command: [find_program('python3'), '@INPUT@', program, '@OUTPUT@'],
      install: true, install_dir: mandir / 'man' + section)
  endforeach
endif
