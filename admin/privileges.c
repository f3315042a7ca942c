#include "admin/privileges.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "core/json.h"

#define CAPABILITY(number) (UINT64_C(1) << (number))

struct capabilities {
    uint64_t effective, permitted;
};

static struct capabilities get_capabilities(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct data[2] = {0};

    syscall(SYS_capget, &header, data);
    return (struct capabilities){data[0].effective | (uint64_t)data[1].effective << 32,
                                 data[0].permitted | (uint64_t)data[1].permitted << 32};
}

/* With none inheritable, none is ambient either. */
static bool set_capabilities(struct capabilities wanted)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct data[2] = {
        {.effective = (uint32_t)wanted.effective, .permitted = (uint32_t)wanted.permitted},
        {.effective = (uint32_t)(wanted.effective >> 32), .permitted = (uint32_t)(wanted.permitted >> 32)},
    };

    return syscall(SYS_capset, &header, data) == 0;
}

/* What does not exist yet will be made in the nearest folder that does. */
static bool is_denied(const char *path, int mode)
{
    char copy[PATH_MAX], *nearest = copy;

    snprintf(copy, sizeof copy, "%s", path);
    while (faccessat(AT_FDCWD, nearest, mode, AT_EACCESS) != 0) {
        if (errno != ENOENT || strlen(nearest) <= 1)
            return errno == EACCES;
        nearest = dirname(nearest);
    }
    return false;
}

static bool is_path_denied(const char *key, const char *path)
{
    char copy[PATH_MAX];

    snprintf(copy, sizeof copy, "%s", path);
    if (strcmp(key, "socket") == 0)
        return is_denied(dirname(copy), W_OK | X_OK);
    if (strcmp(key, "directory") == 0)
        return is_denied(path, W_OK | X_OK);
    return strstr(key, "file") && is_denied(path, R_OK);
}

// NOLINTNEXTLINE(misc-no-recursion): as deep as the configuration is
static bool names_denied_path(const char *key, json_t *value)
{
    const char *member_key;
    json_t *member;

    for (size_t i = 0; i < json_array_size(value); i++)
        if (names_denied_path(key, json_array_get(value, i)))
            return true;
    json_object_foreach (value, member_key, member)
        if (names_denied_path(member_key, member))
            return true;
    return json_is_string(value) && is_path_denied(key, json_string_value(value));
}

/* For routes, steering, BFD's priority, IKE's port after a reload, and a node that is made at a promotion. */
static uint64_t needed_capabilities(const struct config *config, struct capabilities held)
{
    uint64_t needed = CAPABILITY(CAP_NET_ADMIN) | CAPABILITY(CAP_IPC_LOCK) | CAPABILITY(CAP_SYS_NICE) |
                      CAPABILITY(CAP_NET_BIND_SERVICE);
    bool has_xdp = config->xdp.interfaces.count > 0, is_promotable = config->state.redis.host[0];

    if (config->workers > 1 || has_xdp)
        needed |= CAPABILITY(held.permitted & CAPABILITY(CAP_BPF) ? CAP_BPF : CAP_SYS_ADMIN);
    if (config->ipsec.count > 0)
        needed |= CAPABILITY(CAP_NET_RAW);
    /* A StarOS FAR may name a next hop. */
    FOR_EACH (peer, config->pfcp.peers)
        if (peer->dialect != CONFIG_DIALECT_3GPP)
            needed |= CAPABILITY(CAP_NET_RAW);
    if (has_xdp && is_promotable)
        needed |= CAPABILITY(CAP_NET_RAW) | CAPABILITY(CAP_PERFMON);
    return needed;
}

void privileges_drop(const struct config *config, const char *config_path)
{
    struct capabilities held = get_capabilities();
    uint64_t kept = needed_capabilities(config, held) & held.permitted;

    /* Root keeps its way into other users' files only if the configuration names some. */
    set_capabilities((struct capabilities){kept, held.permitted});
    if ((config_path && is_denied(config_path, R_OK)) || names_denied_path("", config->description))
        kept |= CAPABILITY(CAP_DAC_OVERRIDE) & held.permitted;
    set_capabilities(held);
    for (unsigned number = 0; number < 64; number++)
        if (!(kept & CAPABILITY(number)))
            prctl(PR_CAPBSET_DROP, number);
    if (!set_capabilities((struct capabilities){kept, kept}) || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0)
        log_warning("cannot drop privileges: %m");
}
