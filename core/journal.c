#include "core/journal.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "core/files.h"

static bool close_after(int fd, bool result)
{
    int cause = errno;

    close(fd);
    errno = cause;
    return result;
}

/* Age is in whole periods of the clock, so that a daily file holds one day. */
static bool is_due_for_rotation(const struct journal *journal, const struct stat *status)
{
    nanos last_write = (nanos)status->st_mtim.tv_sec * SECOND + (nanos)status->st_mtim.tv_nsec;

    return status->st_size > 0 &&
           ((uint64_t)status->st_size >= journal->max_size ||
            (journal->max_age && last_write / journal->max_age < clock_wall() / journal->max_age));
}

static bool rotate(const struct journal *journal, int directory, const char *current)
{
    char stamp[32], name[NAME_MAX];
    struct tm parts;
    nanos now = clock_wall();
    time_t seconds = (time_t)(now / SECOND);

    strftime(stamp, sizeof stamp, "%Y%m%dT%H%M%S", gmtime_r(&seconds, &parts));
    unsigned fraction = (unsigned)(now % SECOND / MICROSECOND);
    do
        snprintf(name, sizeof name, "%s-%s.%06uZ.jsonl", journal->name, stamp, fraction++);
    while (faccessat(directory, name, F_OK, 0) == 0);
    return renameat(directory, current, directory, name) == 0;
}

/* A crash of the machine can leave half a line, which must not spoil the next. */
static bool end_last_line(int fd, off_t size)
{
    char last = '\n';

    return size == 0 ||
           (pread(fd, &last, 1, size - 1) == 1 && (last == '\n' || write_all(fd, bytes_of_text("\n"))));
}

static bool append_in(const struct journal *journal, int directory, const char *name, struct bytes lines)
{
    struct stat status;

    if (fstatat(directory, name, &status, 0) == 0 && is_due_for_rotation(journal, &status) &&
        !rotate(journal, directory, name))
        return false;
    int fd =
        openat(directory, name, O_RDWR | O_APPEND | O_CREAT | O_CLOEXEC, journal->is_private ? 0600 : 0640);
    if (fd < 0)
        return false;
    if (fstat(fd, &status) != 0)
        return close_after(fd, false);
    if (end_last_line(fd, status.st_size) && write_all(fd, lines) && fdatasync(fd) == 0 &&
        (status.st_size > 0 || fsync(directory) == 0))
        return close_after(fd, true);
    /* If the file cannot even be cut back, that is the cause to report. */
    int cause = errno;
    errno = ftruncate(fd, status.st_size) == 0 ? cause : errno;
    return close_after(fd, false);
}

bool journal_append(const struct journal *journal, struct bytes lines, struct error *error)
{
    char name[NAME_MAX];
    int directory = make_directories(journal->directory, journal->is_private ? 0700 : 0750)
                        ? open(journal->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC)
                        : -1;

    snprintf(name, sizeof name, "%s.jsonl", journal->name);
    if (directory >= 0 &&
        close_after(directory, flock(directory, LOCK_EX) == 0 && append_in(journal, directory, name, lines)))
        return true;
    return error_set(error, "cannot write %s/%s: %m", journal->directory, name);
}

struct bytes journal_tail(const struct journal *journal, size_t most)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/%s.jsonl", journal->directory, journal->name);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return (struct bytes){0};
    off_t size = lseek(fd, 0, SEEK_END);
    size_t wanted = MIN((size_t)MAX(size, 0), most);
    uint8_t *data = malloc(wanted + 1);
    ssize_t length = data ? pread(fd, data, wanted, size - (off_t)wanted) : 0;
    close(fd);
    return (struct bytes){data, (size_t)MAX(length, 0)};
}
