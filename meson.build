project('ringway', 'c',
  version: '0.1.0',
  license: 'Apache-2.0',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu17', 'buildtype=debugoptimized', 'warning_level=2', 'werror=true'])

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE', '-DRINGWAY_VERSION="@0@"'.format(meson.project_version()),
  '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wformat=2', '-Wundef', '-Wvla',
  '-Wwrite-strings', '-Wpointer-arith', '-fstack-protector-strong',
  language: 'c')
# On x86, gcc clears and copies structs of some 100 bytes with string instructions, which take long to start.
add_project_arguments(cc.get_supported_arguments('-mstringop-strategy=libcall'), language: 'c')
# ThreadSanitizer knows no fences. Those of the mailboxes order a wake-up, and no data.
if get_option('b_sanitize') == 'thread'
  add_project_arguments('-I' + meson.project_source_root() / 'tests/tsan', cc.get_supported_arguments('-Wno-tsan'),
    language: 'c')
endif

root = include_directories('.')
threads = dependency('threads')
ck = dependency('ck')
hiredis = dependency('hiredis')
jansson = dependency('jansson')
libbpf = dependency('libbpf')
libedit = dependency('libedit')
libmnl = dependency('libmnl')
liburing = dependency('liburing', version: '>= 2.3')
libxdp = dependency('libxdp')
pcre2 = dependency('libpcre2-8')
lmdb = dependency('lmdb')
microhttpd = dependency('libmicrohttpd')
netsnmp = dependency('netsnmp')
sodium = dependency('libsodium')
yaml = dependency('yaml-0.1')
# Linking mimalloc replaces malloc. The sanitizers bring their own.
mimalloc = get_option('b_sanitize') == 'none' ? cc.find_library('mimalloc') : []

# Lowest layer first. Each folder declares NAME_dep for those above it.
subdir('core')
subdir('net')
subdir('pfcp')
subdir('gtpu')
subdir('bfd')
subdir('ipsec')
subdir('session')
subdir('actors')
subdir('admin')
subdir('bench')
subdir('tests')
subdir('tests/tsan')
subdir('deploy')
subdir('man')

# Declared here, so that they land at the top of the build directory.
executable('ringwayd', 'cmd/ringwayd.c', dependencies: [mimalloc, admin_dep], install: true)
executable('ringwayctl', 'cmd/ringwayctl.c', client_sources, include_directories: root, dependencies: libedit,
  install: true)
executable('ringway-bench', 'bench/main.c', dependencies: bench_dep, install: true)
