bfd_deps = [core_dep, dependency('libcrypto')]
bfd_lib = static_library('bfd', 'auth.c', 'packet.c', 'session.c', dependencies: bfd_deps)
bfd_dep = declare_dependency(link_with: bfd_lib, dependencies: bfd_deps)
