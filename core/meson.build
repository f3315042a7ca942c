core_deps = [threads, ck, sodium, yaml]
core_lib = static_library('core',
  'address.c',
  'arena.c',
  'clock.c',
  'hash.c',
  'log.c',
  'mailbox.c',
  'table.c',
  'text.c',
  'timer.c',
  include_directories: root, dependencies: core_deps)
core_dep = declare_dependency(link_with: core_lib, include_directories: root, dependencies: core_deps)
