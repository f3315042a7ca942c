#include "tests/support/host.h"

#include <errno.h>
#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "net/steering.h"

enum {
    PATIENCE_MS = 20000,
    MAX_OUTPUT = 16384,
    MAX_WAITED = 16,
};

void host_stay_on_one_cpu(void)
{
    cpu_set_t only = {0};

    CPU_SET(sched_getcpu(), &only);
    REQUIRE(sched_setaffinity(0, sizeof only, &only) == 0);
}

void host_isolate(void)
{
    if (unshare(CLONE_NEWNET) != 0)
        cr_skip_test("cannot make a network namespace (%s): run as root", strerror(errno));
    /* So that loopback keeps the order in which a test sends. */
    host_stay_on_one_cpu();
    host_run("ip link set lo up");
}

const char *host_run(const char *command)
{
    FILE *pipe = popen(command, "r"); // NOLINT(cert-env33-c): the tests' own commands
    char *output = scratch(MAX_OUTPUT);

    REQUIRE(pipe && fread(output, 1, MAX_OUTPUT, pipe) < MAX_OUTPUT);
    REQUIRE(pclose(pipe) == 0, "%s", command);
    return output;
}

void host_need_bpf(void)
{
    /* Any answer but these shows that bpf() may be used, so a program that fails to load fails the test. */
    if (!steering_is_allowed() && (errno == EPERM || errno == ENOSYS))
        cr_skip_test("this kernel or container refuses bpf()");
}

void host_refuse_bpf(void)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_bpf, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };

    REQUIRE(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(code), code}) == 0);
}

void host_drop_capability(unsigned capability)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    REQUIRE(syscall(SYS_capget, &header, sets) == 0);
    sets[CAP_TO_INDEX(capability)].effective &= ~CAP_TO_MASK(capability);
    REQUIRE(syscall(SYS_capset, &header, sets) == 0);
}

struct endpoint host_endpoint(const char *address_text, uint16_t port)
{
    return (struct endpoint){address(address_text), port};
}

int host_udp(const char *address_text, uint16_t port)
{
    struct error error;
    int fd = udp_open(host_endpoint(address_text, port), "test", &error);

    REQUIRE(fd >= 0, "%s", error.text);
    return fd;
}

void host_send(int fd, struct endpoint to, struct bytes payload)
{
    union socket_address destination;
    socklen_t length = socket_address_from(to, &destination);

    REQUIRE(sendto(fd, payload.data, payload.length, 0, &destination.any, length) == (ssize_t)payload.length,
            "%s", strerror(errno));
}

unsigned host_wait_for_any(const int *fds, unsigned count)
{
    struct pollfd polled[MAX_WAITED] = {0};
    unsigned ready = 0;

    REQUIRE(count <= MAX_WAITED);
    for (unsigned i = 0; i < count; i++)
        polled[i] = (struct pollfd){.fd = fds[i], .events = POLLIN};
    REQUIRE(poll(polled, count, PATIENCE_MS) > 0, "No packet came.");
    while (!polled[ready].revents)
        ready++;
    return ready;
}

struct bytes host_receive(int fd)
{
    static uint8_t packet[UINT16_MAX];

    host_wait_for_any(&fd, 1);
    ssize_t length = read(fd, packet, sizeof packet);
    REQUIRE(length >= 0, "%s", strerror(errno));
    return (struct bytes){packet, (size_t)length};
}
