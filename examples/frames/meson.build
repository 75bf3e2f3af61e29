camera = executable('camera', 'camera.cpp', dependencies: unilog_dep)
