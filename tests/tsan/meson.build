# The unit tests that start threads, so that a build with ThreadSanitizer need not compile the others.
executable('thread-tests',
  '../actors/test_actor.c',
  '../actors/test_directory.c',
  '../core/test_mailbox.c',
  '../core/test_shared_set.c',
  '../support/check.c',
  'runner.c',
  dependencies: actors_dep,
  build_by_default: false)
