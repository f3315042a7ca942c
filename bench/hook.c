#include "bench/hook.h"

#include <bpf/libbpf.h>
#include <errno.h>
#include <net/if.h>
#include <string.h>
#include <unistd.h>

bool hook_attach(const char *device, const char *name, const struct assembly *code, struct error *error)
{
    struct bpf_tc_hook hook = {
        .sz = sizeof hook, .ifindex = (int)if_nametoindex(device), .attach_point = BPF_TC_INGRESS};
    struct bpf_tc_opts options = {.sz = sizeof options,
                                  .prog_fd = assembly_load(code, BPF_PROG_TYPE_SCHED_CLS, name, NULL)};
    int program = options.prog_fd;

    if (program < 0)
        return error_set(error, "cannot load a BPF program: %m%s",
                         errno == EPERM ? " (that takes CAP_BPF: run as root)" : "");
    libbpf_set_print(NULL);
    int result = bpf_tc_hook_create(&hook);
    if (result == 0 || result == -EEXIST)
        result = bpf_tc_attach(&hook, &options);
    close(program);
    return result == 0 ||
           error_set(error, "cannot attach a BPF program to %s: %s", device, strerror(-result));
}
