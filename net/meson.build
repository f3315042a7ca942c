net_deps = [core_dep, libbpf, libmnl, liburing]
net_lib = static_library('net',
  'ip.c',
  'loop.c',
  'loop_epoll.c',
  'loop_uring.c',
  'netlink.c',
  'offload.c',
  'steering.c',
  'tun.c',
  'tun_batch.c',
  'udp.c',
  'udp_batch.c',
  dependencies: net_deps)
net_dep = declare_dependency(link_with: net_lib, dependencies: net_deps)
