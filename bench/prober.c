/*
 * Packets from the data network leave through raw sockets, by this host's route for the UE. Those that the
 * UPF sends there are seen as they arrive on any device of this host, its TUN device included.
 */
#include "bench/prober.h"

#include <errno.h>
#include <net/if.h>
#include <netinet/in.h>
#include <stdlib.h>

#include <linux/if_packet.h>

#include "bench/link.h"
#include "bench/stop.h"
#include "core/hash.h"
#include "core/table.h"
#include "net/udp.h"

enum {
    MARK_SIZE = 12, /* a packet's payload: the run's nonce, and its number */
    PROBE_ROOM = 96,
    SCRATCH_SIZE = 1 << 20,
    MAX_OWNERS = 1 << 22,
    WATCH_BUDGET = 1024,
};

/* For a packet that must come. */
#define PATIENCE (2 * SECOND)

struct probe {
    struct sample sample;
    uint8_t bytes[PROBE_ROOM];
    struct ip_packet packet;
    struct fate expected, seen;
    const char *obstacle; /* why it was not sent */
};

/* A UE address belongs to the newest session that has it. */
struct owner {
    struct table_link link;
    struct address address;
    unsigned session;
};

struct prober {
    struct testbed *bed;
    struct prober_settings settings;
    struct gnb *gnb;
    int sniffer, raw[2]; /* -1 without the privilege */
    struct arena scratch;
    struct table owners;
    uint64_t nonce;
    json_t *rows; /* of all earlier probes, by number */
    struct prober_counts counts;
    const struct rulebook *book;
    struct probe probes[ORACLE_MAX_SAMPLES];
    unsigned probe_count;
};

/* A capture's UEs may have any address, and the lab has nowhere else to send anything. */
static bool route_all_to_upf(struct error *error)
{
    static const char *const halves[] = {"0.0.0.0/1", "128.0.0.0/1", "::/1", "8000::/1"};
    char device[IF_NAMESIZE] = "";
    struct prefix half;
    struct route route;

    if (!link_find_ue_route(lab_address(LAB_FIRST_UE), &route, error))
        return false;
    if_indextoname(route.ifindex, device);
    for (size_t i = 0; i < COUNT_OF(halves); i++)
        if (prefix_parse(bytes_of_text(halves[i]), &half) &&
            !link_add_route(device, half, (struct address){0}, error))
            return false;
    return true;
}

static void open_data_network(struct prober *prober)
{
    int kind = SOCK_NONBLOCK | SOCK_CLOEXEC, on = 1;

    prober->sniffer = socket(AF_PACKET, SOCK_DGRAM | kind, htons(ETH_P_ALL));
    setsockopt(prober->sniffer, SOL_PACKET, PACKET_IGNORE_OUTGOING, &on, sizeof on);
    peers_enlarge(prober->sniffer);
    prober->raw[0] = socket(AF_INET, SOCK_RAW | kind, IPPROTO_RAW);
    prober->raw[1] = socket(AF_INET6, SOCK_RAW | kind, IPPROTO_RAW);
}

struct prober *prober_open(struct testbed *bed, const struct prober_settings *settings, struct error *error)
{
    struct prober *prober = calloc(1, sizeof *prober);

    if (!prober) {
        error_set(error, "out of memory");
        return NULL;
    }
    prober->bed = bed;
    prober->settings = *settings;
    prober->nonce = random_u64();
    prober->rows = json_array();
    open_data_network(prober);
    if (!arena_init(&prober->scratch, SCRATCH_SIZE) ||
        !TABLE_INIT(&prober->owners, MAX_OWNERS, struct owner, link, address))
        error_set(error, "out of memory");
    else if ((prober->gnb = gnb_open(bed->peers.gnb, error)) &&
             (!bed->lab.is_open || route_all_to_upf(error)))
        return prober;
    prober_close(prober);
    return NULL;
}

void prober_close(struct prober *prober)
{
    if (!prober)
        return;
    gnb_close(prober->gnb);
    peers_close(&prober->sniffer);
    peers_close(&prober->raw[0]);
    peers_close(&prober->raw[1]);
    arena_destroy(&prober->scratch);
    table_destroy(&prober->owners, free);
    json_decref(prober->rows);
    free(prober);
}

struct prober_counts prober_counts(const struct prober *prober)
{
    return prober->counts;
}

static bool claim(struct prober *prober, struct address ue, unsigned session)
{
    struct address key = address_is_v4(ue) ? ue : prefix_of(ue, 64).address;
    struct owner *owner = table_find(&prober->owners, &key);

    if (!owner && (owner = calloc(1, sizeof *owner))) {
        owner->address = key;
        table_insert(&prober->owners, owner);
    }
    if (!owner || owner->session > session)
        return false;
    owner->session = session;
    return true;
}

/* Outside our lab, the other end is an address of this host, so that no packet goes on to a stranger. */
static bool choose_remote(const struct prober *prober, struct sample *sample)
{
    struct address ue = sample_ue(sample)->address, ours = address_pair_like(&prober->settings.server, ue);
    struct error ignored;
    struct route route;

    if (prober->bed->lab.is_open)
        return true;
    if (!address_is_set(ours) && link_find_ue_route(ue, &route, &ignored))
        ours = peers_source_towards(ue);
    if (sample->has_free_remote && address_is_set(ours))
        sample_remote(sample)->address = ours;
    return address_equal(sample_remote(sample)->address, ours);
}

static const char *find_obstacle(struct prober *prober, struct probe *probe, bool remote_is_ours,
                                 unsigned session)
{
    struct sample *sample = &probe->sample;
    bool may_leave = probe->expected.kind == FATE_NETWORK || probe->expected.kind == FATE_UNKNOWN;
    struct error ignored;
    struct route route;

    if ((may_leave || !sample->is_tunnelled) && prober->sniffer < 0)
        return "the data network takes CAP_NET_RAW";
    if (may_leave && !remote_is_ours)
        return sample->has_free_remote ? "no address for us in the data network (--server)"
                                       : "it would go to another host";
    if (sample->is_tunnelled)
        return address_is_set(gnb_choose(prober->gnb, &sample->fteid.addresses))
                   ? NULL
                   : "--gnb lacks the tunnel's IP version";
    if (!link_find_ue_route(sample_ue(sample)->address, &route, &ignored))
        return "this host has no route for the UE";
    return claim(prober, sample_ue(sample)->address, session) ? NULL : "a newer session has the UE's address";
}

static void prepare(struct prober *prober, struct probe *probe, unsigned number, unsigned session)
{
    uint8_t room[MARK_SIZE];
    struct writer mark = writer_of(room, sizeof room), out = writer_of(probe->bytes, sizeof probe->bytes);
    bool remote_is_ours = choose_remote(prober, &probe->sample);

    write_u64(&mark, prober->nonce);
    write_u32(&mark, number);
    craft_write(&out, &probe->sample.craft, writer_bytes(&mark));
    if (!ip_read(writer_bytes(&out), &probe->packet)) {
        probe->expected.kind = FATE_UNKNOWN;
        probe->obstacle = "we cannot write its protocol";
        return;
    }
    probe->expected = oracle_judge(prober->book, &prober->scratch, &probe->sample, &probe->packet, NULL);
    probe->obstacle = find_obstacle(prober, probe, remote_is_ours, session);
}

static bool send_probe(struct prober *prober, const struct probe *probe)
{
    const struct sample *sample = &probe->sample;
    struct address destination = probe->packet.destination;

    if (!sample->is_tunnelled)
        return peers_send(prober->raw[address_is_v4(destination) ? 0 : 1], (struct endpoint){destination, 0},
                          probe->packet.whole);
    struct gnb_tunnel tunnel = {
        gnb_choose(prober->gnb, &sample->fteid.addresses),
        sample->fteid.teid,
        {.present = sample->has_qfi, .uplink = sample->is_from_ue, .qfi = sample->qfi}};
    return gnb_send(prober->gnb, &tunnel, probe->packet.whole);
}

static json_t *describe_tunnel(uint32_t teid, bool has_qfi, unsigned qfi)
{
    return has_qfi ? json_sprintf("TEID 0x%x QFI %u", teid, qfi) : json_sprintf("TEID 0x%x", teid);
}

static json_t *describe_fate(const struct fate *fate)
{
    static const char *const names[] = {[FATE_NOTHING] = "nothing",
                                        [FATE_BUFFERED] = "buffered",
                                        [FATE_NETWORK] = "data network",
                                        [FATE_UNKNOWN] = "unknown"};

    if (fate->kind == FATE_TUNNEL)
        return describe_tunnel(fate->teid, fate->has_qfi, fate->qfi);
    return fate->reason ? json_sprintf("%s: %s", names[fate->kind], fate->reason)
                        : json_string(names[fate->kind]);
}

static bool read_mark(const struct prober *prober, const struct ip_packet *packet, size_t *number)
{
    struct reader reader = reader_of(packet->payload);

    read_skip(&reader, reader.left - MARK_SIZE);
    bool is_ours = read_u64(&reader) == prober->nonce;
    *number = read_u32(&reader);
    return is_ours && !reader.failed;
}

/* A router may change the header's TTL, and NAT the source. A tunnel or an ICMP error around it is longer. */
static bool is_same(const struct ip_packet *sent, const struct ip_packet *seen)
{
    return sent->whole.length == seen->whole.length && address_equal(sent->destination, seen->destination) &&
           (!address_equal(sent->source, seen->source) || bytes_equal(sent->payload, seen->payload));
}

static void note_release(json_t *row, const struct fate *seen)
{
    const char *expected = json_string_value(json_object_get(row, "expected"));

    if (expected && strcmp(expected, "buffered") == 0 && seen->kind == FATE_TUNNEL)
        json_object_set_new(row, "released", describe_fate(seen));
}

/* Where a FAR duplicates, the packet that the rules name counts. */
static void take_sighting(struct prober *prober, struct bytes bytes, struct fate seen)
{
    size_t first = json_array_size(prober->rows), number;
    struct ip_packet packet;

    if (!ip_read(bytes, &packet) || !read_mark(prober, &packet, &number))
        return;
    if (number < first) {
        note_release(json_array_get(prober->rows, number), &seen);
        return;
    }
    struct probe *probe = number - first < prober->probe_count ? &prober->probes[number - first] : NULL;
    if (!probe || probe->obstacle || !is_same(&probe->packet, &packet))
        return;
    struct fate expected =
        oracle_judge(prober->book, &prober->scratch, &probe->sample, &probe->packet, &seen);
    if (probe->seen.kind == FATE_NOTHING || fate_agrees(&expected, &seen)) {
        probe->seen = seen;
        probe->expected = expected;
    }
}

static void watch(struct prober *prober)
{
    uint8_t room[PROBE_ROOM];
    struct gtpu_message message;
    ssize_t length;

    smf_serve(prober->bed->smf);
    for (unsigned i = 0; i < WATCH_BUDGET && gnb_receive(prober->gnb, &message); i++)
        if (message.type == GTPU_GPDU)
            take_sighting(prober, message.payload,
                          (struct fate){.kind = FATE_TUNNEL,
                                        .teid = message.teid,
                                        .has_qfi = message.container.present,
                                        .qfi = message.container.qfi});
    for (unsigned i = 0; i < WATCH_BUDGET && (length = recv(prober->sniffer, room, sizeof room, 0)) >= 0; i++)
        take_sighting(prober, (struct bytes){room, (size_t)length}, (struct fate){.kind = FATE_NETWORK});
}

static nanos time_to_watch(const struct prober *prober)
{
    nanos longest = 0;

    for (const struct probe *probe = prober->probes; probe < prober->probes + prober->probe_count; probe++) {
        if (probe->obstacle || probe->seen.kind != FATE_NOTHING)
            continue;
        bool must_come = probe->expected.kind == FATE_NETWORK || probe->expected.kind == FATE_TUNNEL;
        longest = MAX(longest, prober->settings.settle + (must_come ? PATIENCE : 0));
    }
    return longest;
}

static bool watch_all(struct prober *prober, struct error *error)
{
    const int fds[] = {prober->gnb->fds[0], prober->gnb->fds[1], prober->sniffer, prober->bed->smf->listener};

    for (nanos start = clock_now(); clock_now() < start + time_to_watch(prober); watch(prober)) {
        if (!stop_check(error) || !child_check(&prober->bed->child, error))
            return false;
        stop_wait(fds, COUNT_OF(fds), start + time_to_watch(prober));
    }
    return true;
}

static const char *verdict_of(struct prober *prober, struct probe *probe)
{
    if (!probe->obstacle)
        probe->expected =
            oracle_judge(prober->book, &prober->scratch, &probe->sample, &probe->packet, &probe->seen);
    if (probe->obstacle || probe->expected.kind == FATE_UNKNOWN) {
        prober->counts.unchecked++;
        return "unchecked";
    }
    bool agrees = fate_agrees(&probe->expected, &probe->seen);
    ++*(agrees ? &prober->counts.right : &prober->counts.wrong);
    return agrees ? "ok" : "WRONG";
}

static json_t *describe_probe(struct prober *prober, struct probe *probe, const struct probed *probed)
{
    const struct sample *sample = &probe->sample;
    const char *verdict = verdict_of(prober, probe);

    // clang-format off
    return json_pack("{si si so so so so so sn ss}",
        "session", probed->session,
        "frame", probed->frame,
        "entry", sample->is_tunnelled ? describe_tunnel(sample->fteid.teid, sample->has_qfi, sample->qfi)
                                      : json_string("data network"),
        "packet", json_sprintf("%s > %s", address_text(sample->craft.source.address).text,
                               address_text(sample->craft.destination.address).text),
        "pdr", probe->expected.pdr ? json_sprintf("%u", probe->expected.pdr->id.value) : json_null(),
        "expected", describe_fate(&probe->expected),
        "seen", probe->obstacle ? json_sprintf("not sent: %s", probe->obstacle) : describe_fate(&probe->seen),
        "released",
        "verdict", verdict);
    // clang-format on
}

bool prober_run(struct prober *prober, const struct probed *probed, struct error *error)
{
    struct sample samples[ORACLE_MAX_SAMPLES];
    unsigned count = oracle_samples(probed->book, &prober->scratch, samples);

    watch(prober);
    prober->book = probed->book;
    for (prober->probe_count = 0; prober->probe_count < count; prober->probe_count++) {
        struct probe *probe = &prober->probes[prober->probe_count];
        *probe = (struct probe){.sample = samples[prober->probe_count]};
        prepare(prober, probe, (unsigned)json_array_size(prober->rows) + prober->probe_count, probed->owner);
        if (!probe->obstacle && !send_probe(prober, probe))
            probe->obstacle = strerror(errno);
    }
    if (!watch_all(prober, error))
        return false;
    for (unsigned i = 0; i < count; i++) {
        json_t *row = describe_probe(prober, &prober->probes[i], probed);
        json_array_append(probed->rows, row);
        json_array_append_new(prober->rows, row);
    }
    prober->probe_count = 0;
    return true;
}
