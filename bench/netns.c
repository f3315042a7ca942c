#include "bench/netns.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <string.h>
#include <sys/mount.h>
#include <unistd.h>

int netns_current(struct error *error)
{
    int netns = open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC);

    if (netns < 0)
        error_set(error, "cannot open /proc/thread-self/ns/net: %m");
    return netns;
}

int netns_create(struct error *error)
{
    if (unshare(CLONE_NEWNET) == 0)
        return netns_current(error);
    error_set(error, "cannot make a network namespace: %m%s",
              errno == EPERM ? " (that takes CAP_SYS_ADMIN and CAP_NET_ADMIN: run as root)" : "");
    return -1;
}

bool netns_enter(int netns, struct error *error)
{
    return setns(netns, CLONE_NEWNET) == 0 ||
           error_set(error, "cannot enter the network namespace: %m%s",
                     errno == EPERM ? " (that takes CAP_SYS_ADMIN: run as root)" : "");
}

static bool write_setting(int directory, const char *prefix, const char *path, const char *value,
                          struct error *error)
{
    char whole[PATH_MAX];

    snprintf(whole, sizeof whole, "%s/%s", prefix, path);
    int fd = openat(directory, whole, O_WRONLY | O_CLOEXEC);
    bool written = (fd >= 0 && write(fd, value, strlen(value)) > 0) ||
                   error_set(error, "cannot write %s to %s: %m", value, whole);
    if (fd >= 0)
        close(fd);
    return written;
}

bool netns_set_sysctl(const char *path, const char *value, struct error *error)
{
    return write_setting(AT_FDCWD, "/proc/sys/net", path, value, error);
}

/* A sysfs shows the devices of the namespace that mounted it. This one is attached to no directory. */
static int mount_sysfs(struct error *error)
{
    int context = fsopen("sysfs", FSOPEN_CLOEXEC);
    int root = -1;

    if (context >= 0 && fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) == 0)
        root = fsmount(context, FSMOUNT_CLOEXEC, 0);
    if (root < 0)
        error_set(error, "cannot mount sysfs: %m (that takes CAP_SYS_ADMIN: run as root)");
    if (context >= 0)
        close(context);
    return root;
}

bool netns_set_sysfs(const char *path, const char *value, struct error *error)
{
    int root = mount_sysfs(error);

    if (root < 0)
        return false;
    bool written = write_setting(root, "class/net", path, value, error);
    close(root);
    return written;
}
