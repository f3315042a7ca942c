admin_lib = static_library('admin',
  'bfd.c',
  'charging.c',
  'commands.c',
  'counters.c',
  'intercepts.c',
  'peers.c',
  'render.c',
  'roaming.c',
  'server.c',
  'session.c',
  'sessions.c',
  dependencies: actors_dep)
admin_dep = declare_dependency(link_with: admin_lib, dependencies: actors_dep)
