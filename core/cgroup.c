#include "core/cgroup.h"

#include <limits.h>
#include <stdio.h>

#include "core/text.h"

uint64_t cgroup_number(const char *group, const char *name, unsigned word)
{
    char path[PATH_MAX], line[64];
    uint64_t number = 0;

    if (snprintf(path, sizeof path, "%s/%s", group, name) >= (int)sizeof path)
        return 0;
    FILE *file = fopen(path, "re");
    if (!file)
        return 0;
    struct bytes text = {(uint8_t *)line, fread(line, 1, sizeof line, file)};
    fclose(file);
    while (word-- > 0)
        text_word(&text);
    text_to_number(text_word(&text), INT64_MAX, &number);
    return number;
}

struct search {
    const char *mount, *controller;
    cgroup_reader *read_limit;
};

/* A container may see its own group at the top of the mount, which the walk up reaches too. */
static uint64_t tightest_along(const struct search *search, struct bytes group, bool is_v2)
{
    char path[PATH_MAX];
    size_t top =
        (size_t)snprintf(path, sizeof path, "%s/%s", search->mount, is_v2 ? "." : search->controller);
    uint64_t least = UINT64_MAX;

    snprintf(path + top, sizeof path - top, "%.*s/", (int)group.length, group.data);
    for (char *slash; (slash = strrchr(path + top, '/'));) {
        *slash = '\0';
        uint64_t limit = search->read_limit(path, is_v2);
        least = MIN(least, limit);
    }
    return least;
}

/* The line is "ID:CONTROLLERS:GROUP", with no controllers for cgroup v2. */
static uint64_t tightest_of_line(const struct search *search, struct bytes line)
{
    text_cut(&line, ':');
    struct bytes controllers = text_cut(&line, ':');
    struct bytes group = text_cut(&line, '\n');

    if (controllers.length == 0)
        return tightest_along(search, group, true);
    while (controllers.length > 0)
        if (text_is(text_cut(&controllers, ','), search->controller))
            return tightest_along(search, group, false);
    return UINT64_MAX;
}

uint64_t cgroup_tightest(const char *membership, const char *mount, const char *controller,
                         cgroup_reader *read_limit)
{
    FILE *file = fopen(membership, "re");
    uint64_t least = UINT64_MAX;

    if (!file)
        return least;
    for (char line[PATH_MAX]; fgets(line, sizeof line, file);) {
        uint64_t limit =
            tightest_of_line(&(struct search){mount, controller, read_limit}, bytes_of_text(line));
        least = MIN(least, limit);
    }
    fclose(file);
    return least;
}
