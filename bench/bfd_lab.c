#include "bench/bfd_lab.h"

#include <pcap/pcap.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "bench/fleet.h"
#include "bench/link.h"
#include "bench/netns.h"
#include "bench/stop.h"
#include "bench/tool.h"
#include "bfd/packet.h"

/*
 * BIRD keeps one session for each neighbour, so Ringway has an address for each, from the range of RFC 2544.
 */
#define FIRST_LOCAL "198.18.0.1"
#define PATIENCE (30 * SECOND)
#define POLLING_INTERVAL (200 * MILLISECOND)

enum {
    LOCAL_PREFIX_LENGTH = 16,
    BIRD_NICENESS = -20, /* it shares its core with the load, and its lateness is not what is measured */
    SOURCE_OFFSET = ETH_HLEN + 12,
    PAYLOAD_OFFSET = ETH_HLEN + 20 + 8,
    SNAPSHOT_LENGTH = 128,
};

static struct address local_address(unsigned index)
{
    return fleet_address(&(struct fleet_settings){.first_ue.v4 = lab_address(FIRST_LOCAL)}, index).v4;
}

static void write_sessions(FILE *file, const void *context)
{
    const struct bfd_lab *lab = context;

    fputs("bfd:\n", file);
    for (unsigned i = 0; i < lab->sessions; i++)
        fprintf(file, "- {local: %s, peer: " LAB_RAN ", multihop: true, interval: %ums, multiplier: %u}\n",
                address_text(local_address(i)).text, lab->milliseconds, lab->multiplier);
}

static bool add_addresses(const struct lab *lab, struct error *error)
{
    struct address first = local_address(0);

    return netns_enter(lab->upf, error) && link_add_address("lo", first, LOCAL_PREFIX_LENGTH, error) &&
           netns_enter(lab->ran, error) &&
           link_add_route(LAB_N3_DEVICE, prefix_of(first, ADDRESS_V4_OFFSET_BITS + LOCAL_PREFIX_LENGTH),
                          lab_address(LAB_UPF), error);
}

static bool write_bird_config(const struct bfd_lab *lab, struct error *error)
{
    FILE *file = fopen("bird.conf", "we");

    if (!file)
        return error_set(error, "cannot write bird.conf: %m");
    fprintf(file,
            "router id " LAB_RAN
            ";\nprotocol device {}\nprotocol bfd {\nmultihop { interval %u ms; multiplier %u; };\n",
            lab->milliseconds, lab->multiplier);
    for (unsigned i = 0; i < lab->sessions; i++)
        fprintf(file, "neighbor %s local " LAB_RAN " multihop on;\n", address_text(local_address(i)).text);
    fputs("}\n", file);
    return fclose(file) == 0 || error_set(error, "cannot write bird.conf: %m");
}

static void run_bird(const void *context, struct error *error)
{
    const struct bfd_lab *lab = context;

    if (chdir(lab->bed.directory) != 0) {
        error_set(error, "cannot enter %s: %m", lab->bed.directory);
    } else if (write_bird_config(lab, error)) {
        setpriority(PRIO_PROCESS, 0, BIRD_NICENESS);
        execlp("bird", "bird", "-f", "-c", "bird.conf", "-s", "bird.sock", NULL);
        error_set(error, "cannot run bird: %m (install bird2)");
    }
}

bool bfd_lab_open(struct bfd_lab *lab, struct error *error)
{
    if (lab->settings.command)
        return error_set(error, "--command does not go with this: it measures ringwayd");
    lab->cores = cpu_divide(lab->settings.workers);
    lab->cores.moderation = lab->moderation;
    lab->settings.prepare_lab = add_addresses;
    lab->settings.write_more = write_sessions;
    lab->settings.context = lab;
    return testbed_open(&lab->bed, &lab->settings, &lab->cores, error) && cpu_pin(lab->cores.load, error) &&
           child_start(&lab->bird, lab->bed.lab.ran, NULL, lab->settings.verbose, run_bird, lab, error) &&
           bfd_lab_wait_until_up(lab, error);
}

void bfd_lab_close(struct bfd_lab *lab)
{
    child_stop(&lab->bed.child);
    child_stop(&lab->bird);
    testbed_close(&lab->bed);
}

static uint64_t number_at(const json_t *row, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(row, key));
}

bool bfd_lab_tally(const struct bfd_lab *lab, struct bfd_tally *tally, struct error *error)
{
    json_t *rows = tool_show(&lab->bed, "bfd", error), *row;
    size_t index;

    *tally = (struct bfd_tally){0};
    if (!rows)
        return false;
    json_array_foreach(rows, index, row)
    {
        tally->up += number_at(row, "ups") > number_at(row, "downs") &&
                     number_at(row, "detection_time_ms") == (uint64_t)lab->milliseconds * lab->multiplier;
        tally->downs += number_at(row, "downs");
        tally->packets += number_at(row, "packets_sent") + number_at(row, "packets_received");
    }
    json_decref(rows);
    return true;
}

bool bfd_lab_wait_until_up(const struct bfd_lab *lab, struct error *error)
{
    struct bfd_tally tally = {0};
    struct error why;

    for (nanos deadline = clock_now() + PATIENCE; tally.up < lab->sessions;) {
        if (clock_now() >= deadline)
            return error_set(error, "only %u of %u BFD sessions came up", tally.up, lab->sessions);
        stop_wait(NULL, 0, clock_now() + POLLING_INTERVAL);
        if (!child_check(&lab->bird, &why))
            return error_set(error, "BIRD%s", strstr(why.text, " ended"));
        if (!stop_check(error) || !bfd_lab_tally(lab, &tally, error))
            return false;
    }
    return true;
}

/* Cuts, timed by the kernel's stamps on a capture of the link. */

struct watch {
    nanos last_heard, said_down; /* wall */
};

static void on_frame(u_char *context, const struct pcap_pkthdr *header, const u_char *data)
{
    struct watch *watch = (struct watch *)context;
    struct reader reader = reader_of((struct bytes){data, header->caplen});
    nanos time = (nanos)header->ts.tv_sec * SECOND + (nanos)header->ts.tv_usec * MICROSECOND;
    struct bfd_packet packet;

    read_skip(&reader, SOURCE_OFFSET);
    bool is_birds = address_equal(read_address_v4(&reader), lab_address(LAB_RAN));
    read_skip(&reader, PAYLOAD_OFFSET - SOURCE_OFFSET - 4);
    if (watch->said_down || bfd_decode(read_rest(&reader), &packet) != BFD_ACCEPTED)
        return;
    if (is_birds)
        watch->last_heard = time;
    else if (packet.state == BFD_DOWN && watch->last_heard)
        watch->said_down = time;
}

static bool start_capture(pcap_t *capture, struct error *error)
{
    char ignored[PCAP_ERRBUF_SIZE];
    struct bpf_program filter = {0};

    pcap_set_snaplen(capture, SNAPSHOT_LENGTH);
    pcap_set_immediate_mode(capture, true);
    bool started =
        pcap_activate(capture) >= 0 && pcap_setnonblock(capture, true, ignored) == 0 &&
        pcap_compile(capture, &filter, "ip and udp dst port 4784", true, PCAP_NETMASK_UNKNOWN) == 0 &&
        pcap_setfilter(capture, &filter) == 0;
    pcap_freecode(&filter);
    return started || error_set(error, "cannot capture: %s", pcap_geterr(capture));
}

static bool watch_until(pcap_t *capture, struct watch *watch, const nanos *event, struct error *error)
{
    int fd = pcap_get_selectable_fd(capture);

    for (nanos deadline = clock_now() + PATIENCE; !*event;
         pcap_dispatch(capture, -1, on_frame, (u_char *)watch)) {
        if (!stop_check(error))
            return false;
        if (clock_now() >= deadline)
            return error_set(error, "the cut was not detected");
        stop_wait(&fd, 1, deadline);
    }
    return true;
}

bool bfd_lab_cut(const struct bfd_lab *lab, nanos *silence, struct error *error)
{
    static const char *const cut[] = {
        "nft",
        "add table ip cut; add chain ip cut out { type filter hook output priority 0; }; "
        "add rule ip cut out udp dport 4784 drop",
        NULL};
    static const char *const mend[] = {"nft", "delete table ip cut", NULL};
    char why[PCAP_ERRBUF_SIZE];
    pcap_t *capture = pcap_create(LAB_N3_DEVICE, why);
    struct watch watch = {0};

    if (!capture)
        return error_set(error, "cannot capture: %s", why);
    bool done = start_capture(capture, error) && watch_until(capture, &watch, &watch.last_heard, error) &&
                tool_run(cut, error) && watch_until(capture, &watch, &watch.said_down, error) &&
                tool_run(mend, error);
    pcap_close(capture);
    *silence = watch.said_down - watch.last_heard;
    return done && bfd_lab_wait_until_up(lab, error);
}
