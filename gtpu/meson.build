gtpu_lib = static_library('gtpu', 'gtpu.c', dependencies: core_dep)
gtpu_dep = declare_dependency(link_with: gtpu_lib, dependencies: core_dep)
