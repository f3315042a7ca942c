pfcp_lib = static_library('pfcp',
  'admission.c',
  'codec.c',
  'describe.c',
  'name.c',
  'overload.c',
  'staros_layouts.c',
  'staros_messages.c',
  'staros_values.c',
  'tables.c',
  'time.c',
  'values.c',
  dependencies: core_dep)
pfcp_dep = declare_dependency(link_with: pfcp_lib, dependencies: core_dep)
