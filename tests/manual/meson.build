test('manual_links', python, args: files('links_test.py'), env: bindings_env)

# A program that is built as the manual says cannot use a sanitized library.
if get_option('b_sanitize') == 'none'
  foreach name : ['compile', 'walkthrough']
    test('manual_' + name, python,
      args: files(name + '_test.py'),
      env: bindings_env,
      depends: [unilogd, unilog_cli, libunilog],
      timeout: 600)
  endforeach
else
  test('manual', skip, args: 'a sanitized library cannot be loaded into a plain interpreter')
endif
