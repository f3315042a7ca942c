/* With no argument it lists the tests, and with the name of one it runs that. */
#include "tests/tsan/criterion/criterion.h"

static struct runner_entry *entries;

void runner_add(struct runner_entry *entry)
{
    entry->next = entries;
    entries = entry;
}

static void run(const struct runner_entry *test)
{
    const struct runner_entry *suite = entries;

    while (suite && (suite->test || strcmp(suite->suite, test->suite) != 0))
        suite = suite->next;
    if (suite && suite->init)
        suite->init();
    test->run();
    if (suite && suite->fini)
        suite->fini();
}

int main(int argc, char **argv)
{
    for (const struct runner_entry *entry = entries; entry; entry = entry->next) {
        if (entry->test && argc == 1) {
            puts(entry->test);
        } else if (entry->test && strcmp(entry->test, argv[1]) == 0) {
            run(entry);
            return EXIT_SUCCESS;
        }
    }
    return argc == 1 ? EXIT_SUCCESS : EXIT_FAILURE;
}
