# A program of its own, since its world takes the place of functions that the other tests need.
world = declare_dependency(
  sources: files('world.c', 'world_io.c', 'world_memory.c'),
  link_args: '-Wl,--allow-multiple-definition',
  dependencies: actors_dep)
sim_tests = executable('sim-tests',
  '../support/check.c',
  'books.c',
  'limits/client.c',
  'limits/failing.c',
  'limits/test_allocations.c',
  'limits/test_bounds.c',
  'model/model.c',
  'model/random_packets.c',
  'model/random_rules.c',
  'model/test_model.c',
  'model/wire_packets.c',
  'model/wire_pfcp.c',
  'network.c',
  'smf.c',
  'subscriber.c',
  'test_histories.c',
  dependencies: [criterion, world],
  build_by_default: get_option('b_sanitize') != 'none')
test('sim', sim_tests, timeout: 300)
# It counts what the build for fuzzing reports, so only scripts/fuzz builds it.
executable('growth-tests',
  '../support/check.c',
  'limits/client.c',
  'limits/failing.c',
  'limits/test_growth.c',
  link_args: '-no-pie',
  dependencies: [criterion, world],
  build_by_default: false)
