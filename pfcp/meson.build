pfcp_lib = static_library('pfcp',
  'codec.c',
  'name.c',
  'tables.c',
  'time.c',
  'values.c',
  dependencies: core_dep)
pfcp_dep = declare_dependency(link_with: pfcp_lib, dependencies: core_dep)
