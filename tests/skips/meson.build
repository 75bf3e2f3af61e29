skips_sample = executable('sample', 'sample.cpp',
  include_directories: root_include,
  link_with: doctest_main,
  dependencies: doctest,
  override_options: 'optimization=0')
test('skips', python,
  args: [files('skips_test.py'), '-v'],
  env: {'UNILOG_SAMPLE': skips_sample.full_path()},
  depends: skips_sample,
  timeout: 300)
