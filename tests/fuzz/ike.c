/*
 * Two ends of IKEv2, and between them one who has all their keys. It passes their messages on, loses them, or
 * sends payloads of its own in their place, sealed as the sender would.
 */
#include <netinet/in.h>

#include "core/config.h"
#include "core/memory.h"
#include "ipsec/ike_state.h"
#include "tests/fuzz/fuzz.h"

/* The low bit of an argument is a side, unless its meaning is given. */
enum {
    PASS,
    LOSE,
    PAYLOAD, /* for the next REPLACE or ASK. The argument is its type, with the Critical bit on top. */
    REPLACE, /* the oldest message in flight. The data changes the header: see forge(). */
    ASK,     /* a request of the side's newest SA. The data is as for REPLACE. */
    INJECT,  /* the data, as it is */
    WAIT,
    REKEY,
    RESTART,
    REPORT, /* of ESP, on the side's newest child SA: it is worn, or was heard from another port */
    OUTAGE, /* for so many seconds */
    KINDS,
    MAX_FLIGHTS = 64,
};

struct side {
    const struct config *config;
    struct ike *ike;
    struct esp_tunnel esp;
    struct side *other;
    uint64_t delivered;
};

static struct side sides[2];
static struct {
    nanos now;
    struct flight {
        struct side *from;
        struct ike_path path;
        struct bytes wire;
    } flights[MAX_FLIGHTS];
    unsigned flight_count;
    struct step payloads[32];
    unsigned payload_count;
} state;

/* The argument of the first step chooses the pair. Key exchange is in X25519, as the others are slow. */
#define FAST "ike: aes256gcm16-prfsha256-x25519, "
static const char *const settings[][2] = {
    {FAST "esp: aes256gcm16", FAST "esp: aes256gcm16, initiate: false"},
    {"ike: aes128-sha256-x25519, esp: aes128-sha256-x25519, udp_encapsulation: true, local_id: a.example",
     "ike: aes128-sha256-x25519, esp: aes128-sha256-x25519, peer_id: a.example"},
    {"ike: chacha20poly1305-prfsha512-ecp256-x25519, esp: aes128gcm16-ecp256-x25519, rekey: {esp: 1m, ike: "
     "2m}",
     "ike: chacha20poly1305-prfsha512-x25519, esp: aes128gcm16-x25519, initiate: false"},
    {"ike: aes256-sha384-x25519, esp: aes128-sha384, udp_encapsulation: true, local_id: '2001:db8::1', "
     "local_subnet: [172.20.0.1, 172.20.1.0/24]",
     "ike: aes256-sha384-x25519, esp: aes128-sha384, udp_encapsulation: true, peer_id: '2001:db8::1'"},
};
static struct config *configs[COUNT_OF(settings)][2];

static bool read_message(struct bytes wire, struct ike_header *header, struct ike_payloads *payloads)
{
    return ike_read_header(wire, header) &&
           ike_read_payloads(header->first_payload,
                             (struct bytes){wire.data + IKE_HEADER_SIZE, wire.length - IKE_HEADER_SIZE},
                             payloads);
}

static void send_ike(void *owner, struct ike_path path, struct bytes wire)
{
    struct ike_header header;
    struct ike_payloads payloads;

    if (wire.length == 0)
        return;
    CHECK(read_message(wire, &header, &payloads));
    CHECK(header.exchange == IKE_SA_INIT || payloads.encrypted.data);
    path.port = path.is_floated ? IKE_NAT_PORT : IKE_PORT;
    if (state.flight_count < MAX_FLIGHTS)
        state.flights[state.flight_count++] = (struct flight){owner, path, fuzz_copy(wire)};
}

static void obey(void *owner, struct esp_order order)
{
    esp_tunnel_obey(&((struct side *)owner)->esp, &order, state.now);
}

static void tell(UNUSED void *owner, UNUSED enum ike_news news, const char *text)
{
    check_line(text);
}

static void send_esp(struct esp_tunnel *tunnel, uint16_t port, UNUSED uint8_t tos, struct bytes packet)
{
    esp_tunnel_receive(&CONTAINER_OF(tunnel, struct side, esp)->other->esp, packet, port, state.now);
}

static enum ipsec_drop deliver(struct esp_tunnel *tunnel, UNUSED struct datagram *datagram)
{
    CONTAINER_OF(tunnel, struct side, esp)->delivered++;
    return IPSEC_ACCEPTED;
}

static void ignore(UNUSED struct esp_tunnel *tunnel, UNUSED struct esp_report report)
{
}

static void begin(struct side *side)
{
    static const struct ike_hooks hooks = {send_ike, obey, tell};
    static const struct esp_hooks esp_hooks = {send_esp, deliver, ignore};
    const struct config_tunnel *config = side->config->ipsec.items;

    memset(&side->esp, 0, offsetof(struct esp_tunnel, opened));
    side->esp.config = config;
    side->esp.hooks = &esp_hooks;
    side->ike = ike_new(config, bytes_of_text("open sesame"), config->udp_encapsulation, &hooks, side);
}

static void end(struct side *side)
{
    ike_free(side->ike);
    esp_tunnel_clear(&side->esp);
}

/* Returns when there is more to do. */
static nanos attend(void)
{
    nanos next = NEVER;

    for (struct side *side = sides; side < sides + 2; side++) {
        nanos due = ike_run(side->ike, state.now);
        CHECK(due > state.now);
        CHECK(side->ike->sas.count <= IKE_MAX_SAS + IKE_MAX_HALF_OPEN &&
              side->ike->children.count <= IKE_MAX_CHILDREN &&
              side->esp.sas.count <= side->ike->children.count);
        next = MIN(next, due);
    }
    return next;
}

static struct flight take_flight(void)
{
    struct flight first = state.flights[0];

    memmove(state.flights, state.flights + 1, --state.flight_count * sizeof first);
    return first;
}

static void land(struct flight flight)
{
    ike_receive(flight.from->other->ike, flight.wire, flight.path, state.now);
    fuzz_free(flight.wire);
}

static struct ike_sa *sender_of(const struct side *side, const struct ike_header *header)
{
    struct ike_sa *sa = ike_sa_find(side->ike, header->spis[!(header->flags & IKE_FLAG_INITIATOR)]);

    return sa && sa->suite.cipher && header->exchange != IKE_SA_INIT ? sa : NULL;
}

/* The octets of `changes` flip bits of the exchange, the flags, the ID, the port and the initiator's SPI. */
static void forge(struct side *from, struct ike_header header, struct ike_path path, struct bytes changes)
{
    struct ike_sa *sa = sender_of(from, &header);
    struct reader flips = reader_of(changes);
    struct cipher_key key = {0};
    struct ike_writer writer;

    header.exchange ^= read_u8(&flips);
    header.flags ^= read_u8(&flips);
    header.id ^= read_u8(&flips);
    path.port ^= read_u8(&flips);
    header.spis[IKE_INITIATOR] ^= read_u8(&flips);
    ike_write_header(&writer, &header);
    if (sa) {
        key = sa->keys.sending[sa->role];
        encrypted_begin(&writer, &sa->suite, &key, 1);
    }
    for (const struct step *step = state.payloads; step < state.payloads + state.payload_count; step++) {
        write_bytes(ike_write_payload(&writer, step->argument & 0x7f), step->data);
        write_uint_at(&writer.out, writer.payload + 1, step->argument & 0x80, 1);
    }
    state.payload_count = 0;
    land((struct flight){
        from, path, fuzz_copy(sa ? encrypted_end(&writer, &sa->suite, &key) : ike_end_message(&writer, 0))});
}

static void replace(struct flight flight, struct bytes changes)
{
    struct ike_header header;

    ike_read_header(flight.wire, &header);
    forge(flight.from, header, flight.path, changes);
    fuzz_free(flight.wire);
}

static void ask(struct side *side, struct bytes changes)
{
    struct ike_sa *sa = side->ike->sas.last ? LIST_ITEM(side->ike->sas.last, struct ike_sa, link) : NULL;
    struct ike_header header = {{1}, .exchange = IKE_SA_INIT, .flags = IKE_FLAG_INITIATOR};

    if (sa && sa->life.state >= SA_ESTABLISHED && sa->request.task == TASK_NONE)
        header = (struct ike_header){{sa->spis[0], sa->spis[1]},
                                     .exchange = IKE_INFORMATIONAL,
                                     .flags = sa->role == IKE_INITIATOR ? IKE_FLAG_INITIATOR : 0,
                                     sa->next_id++};
    forge(side, header, (struct ike_path){IKE_PORT, false}, changes);
}

static void restart(struct side *side, bool says_so)
{
    if (says_so)
        ike_leave(side->ike, state.now);
    end(side);
    begin(side);
}

static void report(struct side *side, uint8_t argument)
{
    const struct child_sa *child = child_in_use(side->ike);
    struct esp_report news = {child ? child->spi_in : 0, argument & 2, IKE_NAT_PORT + (argument >> 2)};

    ike_take_report(side->ike, news, state.now);
}

static void lose_all(nanos duration)
{
    for (nanos end = state.now + duration, next; (next = attend()) < end; state.now = next)
        while (state.flight_count > 0)
            fuzz_free(take_flight().wire);
}

static void take(struct step step)
{
    struct side *side = &sides[step.argument & 1];
    unsigned kind = step.kind % KINDS;

    if (kind == PASS && state.flight_count > 0)
        land(take_flight());
    else if (kind == LOSE && state.flight_count > 0)
        fuzz_free(take_flight().wire);
    else if (kind == PAYLOAD && state.payload_count < COUNT_OF(state.payloads))
        state.payloads[state.payload_count++] = step;
    else if (kind == REPLACE && state.flight_count > 0)
        replace(take_flight(), step.data);
    else if (kind == ASK)
        ask(side, step.data);
    else if (kind == INJECT)
        land((struct flight){side, {IKE_PORT, step.argument & 2}, fuzz_copy(step.data)});
    else if (kind == WAIT)
        state.now += step.argument * SECOND;
    else if (kind == REKEY)
        ike_rekey(side->ike, step.argument & 2 ? PROTOCOL_IKE : PROTOCOL_ESP, state.now);
    else if (kind == RESTART)
        restart(side, step.argument & 2);
    else if (kind == REPORT)
        report(side, step.argument);
    else if (kind == OUTAGE)
        lose_all(step.argument * SECOND);
    attend();
}

static bool carries_traffic(struct side *side)
{
    const struct config_tunnel *config = side->esp.config;
    uint64_t before = side->other->delivered;

    esp_tunnel_send(&side->esp, &(struct datagram){.from = {config->local_subnet.items->address, 8805},
                                                   .to = {config->peer_subnet.items->address, 8805},
                                                   .protocol = IPPROTO_UDP});
    return side->other->delivered > before;
}

/* Whatever the second side was told, it serves a first side that starts afresh. */
static void check_recovery(void)
{
    struct ike_status status;

    restart(&sides[0], false);
    for (nanos limit = state.now + 10 * MINUTE, next; state.now < limit; state.now = next) {
        unsigned messages = 0;
        for (next = attend(); state.flight_count > 0; next = attend()) {
            CHECK(messages++ < 1000);
            land(take_flight());
        }
        if (carries_traffic(&sides[0]) && carries_traffic(&sides[1]))
            return;
    }
    ike_get_status(sides[0].ike, &status);
    CHECK(false, "%s", status.last_error.text);
}

static void open_pair(unsigned setting)
{
    state.now = HOUR;
    state.payload_count = 0;
    for (int i = 0; i < 2; i++) {
        sides[i].config = configs[setting % COUNT_OF(settings)][i];
        sides[i].other = &sides[!i];
        begin(&sides[i]);
    }
    attend();
}

static void close_pair(void)
{
    struct ike_status status;

    for (struct side *side = sides; side < sides + 2; side++) {
        ike_get_status(side->ike, &status);
        check_line(status.last_error.text);
        check_line(selectors_text(&status.peer).text);
        end(side);
    }
    while (state.flight_count > 0)
        fuzz_free(take_flight().wire);
}

static void run(struct bytes input)
{
    struct reader script = reader_of(input);
    struct step step;

    if (!step_next(&script, &step))
        return;
    open_pair(step.argument);
    while (step_next(&script, &step))
        take(step);
    check_recovery();
    close_pair();
}

static void start(void)
{
    char yaml[512];
    struct error error;

    CHECK(cipher_init(&error), "%s", error.text);
    fuzz_set_file("key", bytes_of_text("open sesame"));
    for (size_t i = 0; i < 2 * COUNT_OF(settings); i++) {
        int own = 1 + i % 2, other = 3 - own;
        snprintf(yaml, sizeof yaml,
                 "{pfcp: {address: 172.20.0.%d}, ipsec: {local: 203.0.113.%d, peer: 203.0.113.%d, "
                 "peer_subnet: 172.20.0.%d, psk_file: key, %s}}",
                 own, own, other, other, settings[i / 2][i % 2]);
        fuzz_set_file("config", bytes_of_text(yaml));
        configs[i / 2][i % 2] = allocate(sizeof(struct config));
        CHECK(config_load(configs[i / 2][i % 2], "config", &error), "%s", error.text);
    }
}

static void record(uint8_t kind, uint8_t argument, struct bytes data)
{
    seed_step(kind, argument, data);
    take((struct step){kind, argument, data});
}

/* Writes the oldest message in flight as the steps that would forge it. Chance is the same in each run, so
 * they are then as good as the message. */
static void record_forgery(void)
{
    static uint8_t buffer[IKE_MAX_SENT];
    struct writer chain = writer_of(buffer, sizeof buffer);
    struct bytes wire = state.flights[0].wire;
    struct ike_header header;
    struct ike_payloads payloads;

    CHECK(read_message(wire, &header, &payloads));
    struct ike_sa *sa = sender_of(state.flights[0].from, &header);
    if (sa) {
        struct cipher_key key = sa->keys.sending[sa->role];
        CHECK(!encrypted_open(&sa->suite, &key, wire, payloads.encrypted, &chain));
        CHECK(ike_read_payloads(payloads.first_encrypted, writer_bytes(&chain), &payloads));
    }
    for (struct ike_cursor at = payloads.start; at.type != PAYLOAD_NONE;) {
        uint8_t type = at.type;
        at.type = read_u8(&at.reader);
        read_skip(&at.reader, 1);
        record(PAYLOAD, type, read_bytes(&at.reader, read_u16(&at.reader) - IKE_PAYLOAD_HEADER_SIZE));
    }
    record(REPLACE, 0, (struct bytes){0});
}

static void record_flights(bool forges)
{
    while (state.flight_count > 0)
        if (forges)
            record_forgery();
        else
            record(PASS, 0, (struct bytes){0});
}

/* The opening, then each rekey alone and crossed with each other, then each way of leaving. */
static void seed(void)
{
    for (unsigned setting = 0; setting < COUNT_OF(settings); setting++) {
        for (uint8_t story = 0; story < 10; story++, seed_end(), close_pair()) {
            fuzz_reset_chance();
            seed_step(PASS, setting, (struct bytes){0});
            open_pair(setting);
            if (story == 9)
                seed_step(INJECT, 0, state.flights[0].wire);
            record_flights(story == 0);
            if (story >= 1 && story <= 6)
                record(REKEY, story & 2, (struct bytes){0});
            if (story >= 3 && story <= 6)
                record(REKEY, 1 | (story & 1) << 1, (struct bytes){0});
            if (story == 7)
                record(RESTART, 2, (struct bytes){0});
            if (story == 8)
                record(WAIT, 200, (struct bytes){0});
            record_flights(true);
        }
    }
}

static void mutate(struct writer *data, unsigned kind)
{
    static const uint16_t notifications[] = {
#define X(name, number) number,
        IKE_NOTIFY_TYPES(X)
#undef X
    };

    if (kind == PAYLOAD && data->length < 32 && fuzz_below(4) == 0) {
        data->length = 0;
        write_bytes(data, noted("0000 #%u 001f", notifications[fuzz_below(COUNT_OF(notifications))]));
    } else {
        fuzz_mutate_bytes(data);
    }
    if (kind == INJECT && data->length >= IKE_HEADER_SIZE && fuzz_below(8))
        write_uint_at(data, IKE_HEADER_SIZE - 4, data->length, 4);
}

const struct fuzz_target fuzz_ike = {
    .name = "ike",
    .max_length = 8192,
    .brief_runs = 300,
    .step_kinds = KINDS,
    .seed = seed,
    .run = run,
    .start = start,
    .mutate = mutate,
};
