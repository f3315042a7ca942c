# A plain build needs no Criterion, and builds the tests only on request: ninja -C build tests/unit-tests
criterion = dependency('criterion', required: false, disabler: true)
unit_tests = executable('unit-tests',
  'support/check.c',
  'support/host.c',
  'net/test_tun.c',
  'net/test_udp.c',
  c_args: '-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()),
  dependencies: [criterion, net_dep, pfcp_dep, gtpu_dep],
  build_by_default: get_option('b_sanitize') != 'none')
test('unit', unit_tests, timeout: 300)
