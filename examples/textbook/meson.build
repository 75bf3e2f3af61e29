textbook = executable('textbook', 'main.cpp', dependencies: cli_dep)
