textbook = executable('textbook', 'main.cpp', dependencies: check_dep)

textbook_test = executable('textbook_test', 'test.cpp', dependencies: [check_dep, dependency('doctest')])
test('textbook', textbook_test, env: {'TEXTBOOK': textbook.full_path()}, depends: textbook, timeout: 120)
