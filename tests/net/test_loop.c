/* The loop's back ends at their edges. */
#include "net/loop.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "net/offload.h"
#include "net/tun.h"
#include "tests/support/host.h"

enum {
    SOCKETS = 20,
    BURST = 600, /* more than a source has buffers, and in all more than the completion queue holds */
};

enum back_end {
    EPOLL,
    URING,
    URING_OF_LINUX_6_1,
    BACK_ENDS
};

struct counting_source {
    struct loop_source source;
    unsigned count;
    size_t last_length;
};

static struct error error;

TestSuite(loop, .init = host_isolate);

/* With no probe, there seems to be no multishot read. It lasts, so this back end comes last. */
static void refuse_probe(void)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_register, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[1])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, IORING_REGISTER_PROBE, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EINVAL),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };

    REQUIRE(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(code), code}) == 0);
}

static struct loop *loop_on(enum back_end back_end, struct counting_source *sources, unsigned count)
{
    if (back_end != EPOLL && !loop_uring_works(&error))
        cr_skip_test("%s", error.text);
    if (back_end == URING_OF_LINUX_6_1)
        refuse_probe();
    struct loop *loop = loop_new(back_end == EPOLL ? CONFIG_IO_EPOLL : CONFIG_IO_URING, count, &error);
    REQUIRE(loop, "%s", error.text);
    for (unsigned i = 0; i < count; i++)
        REQUIRE(loop_add(loop, &sources[i].source, &error), "%s", error.text);
    loop_start(loop);
    loop_wait(loop, 0);
    return loop;
}

static void end_loop(struct loop *loop)
{
    loop_stop(loop);
    loop_free(loop);
}

/* A packet that has room for it ends in its number. */
static void count_in_order(struct loop_source *source, struct bytes data, UNUSED const struct endpoint *from)
{
    struct counting_source *self = CONTAINER_OF(source, struct counting_source, source);
    unsigned number = self->count++;

    self->last_length = data.length;
    REQUIRE(data.length < sizeof number ||
                memcmp(data.data + data.length - sizeof number, &number, sizeof number) == 0,
            "%u is missing", number);
}

static void send_numbered(int fd, struct endpoint to, unsigned first, unsigned count)
{
    for (unsigned number = first; number < first + count; number++)
        host_send(fd, to, (struct bytes){(const uint8_t *)&number, sizeof number});
}

/* It never sleeps, as a busy worker does not. */
static void run_until(struct loop *loop, const struct counting_source *source, unsigned count)
{
    for (nanos end = clock_now() + 20 * SECOND; source->count < count; loop_dispatch(loop)) {
        REQUIRE(clock_now() < end, "%u of %u", source->count, count);
        loop_wait(loop, 0);
    }
}

Test(loop, a_burst_beyond_its_buffers_and_its_completion_queue_arrives_whole_and_in_order)
{
    int sender = host_udp("127.0.0.1", 0);

    for (enum back_end back_end = EPOLL; back_end <= URING; back_end++) {
        struct counting_source sources[SOCKETS];
        for (unsigned i = 0; i < SOCKETS; i++)
            sources[i] = (struct counting_source){
                .source = {LOOP_UDP, host_udp("127.0.0.1", 1000 + i), .handle = count_in_order}};
        struct loop *loop = loop_on(back_end, sources, SOCKETS);
        for (unsigned i = 0; i < 5000; i++)
            loop_write(loop, -1, hex("00"));
        for (unsigned i = 0; i < SOCKETS; i++)
            send_numbered(sender, host_endpoint("127.0.0.1", 1000 + i), 0, BURST);
        for (unsigned i = 0; i < SOCKETS; i++)
            run_until(loop, &sources[i], BURST);
        cr_expect_eq(loop_failed_writes(loop), 5000);
        end_loop(loop);
        for (unsigned i = 0; i < SOCKETS; i++)
            close(sources[i].source.fd);
    }
}

Test(loop, the_shortest_and_longest_datagrams_arrive_and_the_port_is_free_after_a_stop)
{
    static const size_t lengths[] = {65527, 0, 1};
    int sender = host_udp("::1", 0);

    for (enum back_end back_end = EPOLL; back_end <= URING; back_end++) {
        struct counting_source socket = {
            .source = {LOOP_UDP, udp_open_at_once(host_endpoint("::1", 1000), "", false, "test", &error),
                       .handle = count_in_order}};
        REQUIRE(socket.source.fd >= 0, "%s", error.text);
        struct loop *loop = loop_on(back_end, &socket, 1);
        for (unsigned i = 0; i < COUNT_OF(lengths); i++) {
            host_send(sender, host_endpoint("::1", 1000), (struct bytes){scratch(lengths[0]), lengths[i]});
            run_until(loop, &socket, i + 1);
            cr_expect_eq(socket.last_length, lengths[i]);
        }
        end_loop(loop);
        close(socket.source.fd);
    }
    cr_expect_geq(udp_open_at_once(host_endpoint("::1", 1000), "", false, "test", &error), 0);
}

static void expect_sleep(struct loop *loop)
{
    unsigned rounds = 0;

    for (nanos end = clock_now() + 30 * MILLISECOND; clock_now() < end; rounds++) {
        loop_wait(loop, 10 * MILLISECOND);
        loop_dispatch(loop);
    }
    cr_expect_lt(rounds, 50);
}

Test(loop, a_tun_queue_is_read_in_order_also_after_it_was_down_and_costs_nothing_once_deleted)
{
    struct prefix subnet = prefix("10.45.0.0/16");
    struct config_network network = {.tun = "ue0", .mtu = 1400, .subnets = {&subnet, 1}};
    struct endpoint ue = host_endpoint("10.45.0.2", 9);

    host_run("ip address add 192.0.2.1 dev lo && echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6");
    int sender = host_udp("192.0.2.1", 0);
    for (enum back_end back_end = EPOLL; back_end < BACK_ENDS; back_end++) {
        struct tun *tun = tun_open(&network, 0, 1, &error);
        REQUIRE(tun, "%s", error.text);
        struct counting_source queue = {.source = {LOOP_PACKETS, tun_fd(tun, 0), .handle = count_in_order}};
        struct loop *loop = loop_on(back_end, &queue, 1);
        send_numbered(sender, ue, 0, BURST);
        run_until(loop, &queue, BURST);

        host_run("ip link set ue0 down");
        loop_write(loop, tun_fd(tun, 0),
                   hex("00000000 00000000 0000 45000014 00000000 40110000 0a2d0002 c0000201"));
        expect_sleep(loop);
        cr_expect_eq(loop_failed_writes(loop), 1);
        host_run("ip link set ue0 up && ip route add 10.45.0.0/16 dev ue0");
        send_numbered(sender, ue, BURST, BURST);
        run_until(loop, &queue, 2 * BURST);

        host_run("ip link delete ue0");
        expect_sleep(loop);
        end_loop(loop);
        tun_close(tun);
    }
}
