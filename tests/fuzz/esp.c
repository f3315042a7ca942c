/* One end of an ESP tunnel, under a stranger's packets and those of a peer that has the keys. */
#include <netinet/in.h>

#include "core/secret.h"
#include "ipsec/esp_tunnel.h"
#include "tests/fuzz/traffic.h"

/* The low bits of an argument choose the SA. */
enum {
    RECEIVE,
    RECEIVE_PACKET, /* the data is sealed with the next sequence number */
    RECEIVE_TEXT,   /* the data is a sequence number, and then the text with its own trailer */
    ECHO,           /* a datagram goes out, and each of its packets comes back in */
    ORDER,
    WAIT,
    KINDS,
    SUITES = 4,
    MAX_LENGTH = 8192,
};

static const char *const suites[SUITES][2] = {
    {"aes256gcm16", ""}, {"chacha20poly1305", ""}, {"aes128", "sha256"}, {"aes128gcm16", ""}};

static struct config_tunnel config = {.mtu = 1280, .rekey.packets = 1000, .dpd_interval = SECOND};
static struct esp_tunnel tunnel;
static struct esp_sa peers[SUITES];
static struct {
    nanos now;
    uint64_t delivered;
    struct bytes echoed; /* while it is on its way */
    struct {
        uint32_t spi, sequence;
    } taken[MAX_LENGTH / 4];
    unsigned taken_count;
} state;

/* It opens what it seals. */
static void make_sa(struct esp_sa *sa, unsigned index)
{
    struct selectors all = {
        {{fuzz_address("10.0.0.0"), fuzz_address("198.51.100.255"), 0, UINT16_MAX, 0},
         {fuzz_address("2001:db8::"), fuzz_address("2001:db9::"), 53, 50000, IPPROTO_UDP}},
        2};

    *sa = (struct esp_sa){.spi_in = 256 + index, .spi_out = 256 + index, .local = all, .peer = all};
    sa->suite.cipher = algorithm_named(bytes_of_text(suites[index][0]));
    sa->suite.integrity = algorithm_named(bytes_of_text(suites[index][1]));
}

static uint64_t count_drops(void)
{
    uint64_t sum = 0;

    for (int reason = 0; reason < IPSEC_DROP_COUNT; reason++)
        sum += tunnel.counters.drops[reason];
    return sum;
}

static enum ipsec_drop deliver(UNUSED struct esp_tunnel *from, struct datagram *datagram)
{
    fuzz_free(fuzz_copy(datagram->payload));
    CHECK(!state.echoed.data || bytes_equal(datagram->payload, state.echoed));
    inner_turn_echo(datagram);
    state.delivered++;
    return IPSEC_ACCEPTED;
}

/* No packet is taken twice. */
static void note_taken(struct bytes packet)
{
    struct reader header = reader_of(packet);
    uint32_t spi = read_u32(&header), sequence = read_u32(&header);

    for (unsigned i = 0; i < state.taken_count; i++)
        CHECK(state.taken[i].spi != spi || state.taken[i].sequence != sequence);
    state.taken[state.taken_count].spi = spi;
    state.taken[state.taken_count++].sequence = sequence;
}

/* Each is delivered, counted as dropped, or held. A fragment and a dummy are the exceptions. */
static void receive(struct bytes packet, bool may_vanish)
{
    uint64_t before = state.delivered + count_drops() + tunnel.early.count,
             opened = tunnel.counters.packets_in;
    uint64_t delivered = state.delivered;
    struct bytes copy = fuzz_copy(packet);

    esp_tunnel_receive(&tunnel, copy, 0, state.now);
    fuzz_free(copy);
    if (tunnel.counters.packets_in > opened)
        note_taken(packet);
    if (tunnel.counters.packets_in == opened || state.delivered > delivered)
        CHECK(may_vanish || state.delivered + count_drops() + tunnel.early.count > before);
}

static void loop_back(UNUSED struct esp_tunnel *from, UNUSED uint16_t port, UNUSED uint8_t tos,
                      struct bytes packet)
{
    CHECK(packet.length <= config.mtu + ESP_MAX_OVERHEAD);
    receive(packet, false);
}

static void ignore(UNUSED struct esp_tunnel *from, UNUSED struct esp_report report)
{
}

static void receive_packet(struct esp_sa *peer, struct bytes inner)
{
    uint8_t buffer[MAX_LENGTH + ESP_MAX_OVERHEAD];
    struct writer wire = writer_of(buffer, sizeof buffer);

    if (esp_seal(peer, inner.length > 0 && inner.data[0] >> 4 == 6 ? IPPROTO_IPV6 : IPPROTO_IPIP, inner,
                 &wire))
        receive(writer_bytes(&wire), false);
}

static void receive_text(struct esp_sa *peer, struct bytes data)
{
    uint8_t buffer[MAX_LENGTH + ESP_MAX_OVERHEAD];
    struct writer wire = writer_of(buffer, sizeof buffer);
    struct reader text = reader_of(data);

    write_u32(&wire, peer->spi_out);
    write_u32(&wire, read_u32(&text));
    cipher_write_iv(&peer->suite, &peer->key_out, 1, &wire);
    write_bytes(&wire, read_bytes(&text, text.left - text.left % cipher_block_size(&peer->suite)));
    cipher_seal(&peer->suite, &peer->key_out, ESP_HEADER_SIZE, &wire);
    receive(writer_bytes(&wire), wire.length > 0 && data.length > 4 && text.next[-1] == ESP_DUMMY);
}

/* Between addresses that no sample has, so that no stray fragment joins it. */
static void echo(struct bytes payload, bool is_v6)
{
    struct endpoint end = {fuzz_address(is_v6 ? "2001:db8:ec40:1234:5678:9abc:def0:1" : "172.20.171.205"),
                           8805};
    uint64_t before = state.delivered + count_drops();

    state.echoed = payload;
    esp_tunnel_send(&tunnel, &(struct datagram){.from = end, end, IPPROTO_UDP, .payload = payload});
    state.echoed = (struct bytes){0};
    CHECK(state.delivered + count_drops() > before);
}

static void order(enum esp_order_kind kind, unsigned index)
{
    struct esp_order order = {kind, peers[index].spi_in, 4500, NULL};

    if (kind == ESP_INSTALL) {
        /* It is a new SA, with a window of its own. */
        for (unsigned i = 0; i < state.taken_count; i++)
            state.taken[i].spi = state.taken[i].spi == order.spi ? 0 : state.taken[i].spi;
        LIST_FOR_EACH (sa, tunnel.sas, struct esp_sa, link)
            if (sa->spi_in == order.spi)
                esp_tunnel_obey(&tunnel, &(struct esp_order){.kind = ESP_REMOVE, order.spi}, state.now);
        make_sa(order.sa = secret_new(sizeof *order.sa), index);
    }
    esp_tunnel_obey(&tunnel, &order, state.now);
}

static void take(struct step step)
{
    unsigned kind = step.kind % KINDS, index = step.argument % SUITES, rest = step.argument / SUITES;

    if (kind == RECEIVE)
        receive(step.data, false);
    else if (kind == RECEIVE_PACKET)
        receive_packet(&peers[index], step.data);
    else if (kind == RECEIVE_TEXT)
        receive_text(&peers[index], step.data);
    else if (kind == ECHO)
        echo(step.data, rest % 2);
    else if (kind == ORDER)
        order(rest % (ESP_REMOVE + 1), index);
    else
        state.now += rest * SECOND;
}

static void run(struct bytes input)
{
    static const struct esp_hooks hooks = {loop_back, deliver, ignore};
    struct reader script = reader_of(input);

    memset(&tunnel, 0, offsetof(struct esp_tunnel, opened));
    tunnel.config = &config;
    tunnel.hooks = &hooks;
    state.now = HOUR;
    state.taken_count = 0;
    for (unsigned i = 0; i < SUITES; i++)
        make_sa(&peers[i], i);
    for (struct step step; step_next(&script, &step);)
        take(step);
    esp_tunnel_rest(&tunnel);
    esp_tunnel_clear(&tunnel);
    for (unsigned i = 0; i < SUITES; i++)
        cipher_rest(&peers[i].key_out);
}

static void start(void)
{
    struct error error;

    CHECK(cipher_init(&error), "%s", error.text);
}

static void mutate(struct writer *data, unsigned kind)
{
    if (kind == RECEIVE_PACKET)
        mutate_packet(data);
    else
        fuzz_mutate_bytes(data);
}

static void seed(void)
{
    static const uint8_t large[3000];
    struct bytes packet;

    for (unsigned suite = 0; suite < SUITES; suite++) {
        const char *host = suite % 2 ? "2001:db8::1" : "10.45.0.1";
        seed_step(ORDER, ESP_EXPECT * SUITES + suite, (struct bytes){0});
        seed_step(RECEIVE_PACKET, suite, sample_packet(0, host, true));
        seed_step(ORDER, ESP_INSTALL * SUITES + suite, (struct bytes){0});
        for (unsigned i = 5; (packet = sample_packet(i, host, true)).length > 0; i++)
            seed_step(RECEIVE_PACKET, suite, packet);
        seed_step(RECEIVE_TEXT, suite, noted("00000400 'ten octets' 01020304 04 3b"));
        seed_step(RECEIVE, 0, noted("0000010%u 00000401 <::1><::2><::3>", suite));
        seed_end();
        seed_step(ORDER, ESP_INSTALL * SUITES + suite, (struct bytes){0});
        seed_step(ECHO, suite % 2 * SUITES, (struct bytes){large, suite < 2 ? sizeof large : 8});
        seed_end();
    }
}

const struct fuzz_target fuzz_esp = {
    .name = "esp",
    .max_length = MAX_LENGTH,
    .brief_runs = 4000,
    .step_kinds = KINDS,
    .seed = seed,
    .run = run,
    .start = start,
    .mutate = mutate,
};
