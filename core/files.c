#include "core/files.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* fsync(2): a new entry is on disk only once its directory is. One that we may not read must do without. */
static void sync_parent(char *path)
{
    int parent = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (parent < 0)
        return;
    fsync(parent);
    close(parent);
}

bool make_directories(const char *path, unsigned mode)
{
    char part[PATH_MAX];

    for (size_t end = 1; end <= strlen(path); end++) {
        if (path[end] != '/' && path[end] != '\0')
            continue;
        snprintf(part, sizeof part, "%.*s", (int)end, path);
        if (access(part, F_OK) == 0)
            continue;
        bool is_last = path[end + strspn(path + end, "/")] == '\0';
        if (mkdir(part, is_last ? mode : 0755) != 0 && errno != EEXIST)
            return false;
        sync_parent(part);
    }
    return true;
}

bool write_all(int fd, struct bytes bytes)
{
    for (struct reader left = reader_of(bytes); left.left > 0;) {
        ssize_t written = write(fd, left.next, left.left);
        if (written < 0 && errno != EINTR)
            return false;
        read_skip(&left, (size_t)MAX(written, 0));
    }
    return true;
}
