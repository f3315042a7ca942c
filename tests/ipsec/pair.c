#include "tests/ipsec/pair.h"

#include <netinet/in.h>

#include "core/memory.h"

enum flight_kind {
    FLIGHT_IKE,
    FLIGHT_ESP,
    FLIGHT_REPORT,
};

struct flight {
    struct list_link link;
    enum flight_kind kind;
    struct side *to;
    nanos arrival;
    struct ike_path from;
    struct esp_report report;
    size_t length;
    uint8_t data[];
};

struct pair pair;
static struct list flights;

static void remember(struct bytes *slot, struct bytes bytes)
{
    free((void *)slot->data);
    struct writer copy = writer_of(allocate(bytes.length + 1), bytes.length);
    write_bytes(&copy, bytes);
    *slot = writer_bytes(&copy);
}

static struct flight *launch(enum flight_kind kind, struct side *to, nanos delay, struct bytes data)
{
    struct flight *flight = allocate(sizeof *flight + data.length);
    struct writer copy = writer_of(flight->data, data.length);

    write_bytes(&copy, data);
    flight->kind = kind;
    flight->to = to;
    flight->arrival = pair.now + delay;
    flight->length = data.length;
    list_append(&flights, &flight->link);
    return flight;
}

/* A NAT passes only what comes to the port that it has mapped. */
static bool reaches(const struct side *to, uint16_t port, uint16_t own_port)
{
    return !pair.is_cut && port == own_port + to->nat_shift;
}

static void send_ike(void *owner, struct ike_path path, struct bytes message)
{
    struct side *side = owner;
    uint16_t port = path.is_floated ? IKE_NAT_PORT : IKE_PORT;

    side->keepalives += message.length == 0;
    if (message.length == 0)
        return;
    remember(&side->last_ike, message);
    if (reaches(side->other, path.port, port) && draw_below(100) >= pair.ike_loss)
        launch(FLIGHT_IKE, side->other, pair.delay + draw() % (pair.ike_jitter + 1), message)->from =
            (struct ike_path){port + side->nat_shift, path.is_floated};
}

static void obey(void *owner, struct esp_order order)
{
    struct side *side = owner;

    esp_tunnel_obey(&side->esp, &order, pair.now);
}

static void tell(UNUSED void *owner, UNUSED enum ike_news news, const char *text)
{
    REQUIRE(!strstr(text, "sesame"), "the key is in: %s", text);
}

static void send_esp(struct esp_tunnel *tunnel, uint16_t port, UNUSED uint8_t tos, struct bytes packet)
{
    struct side *side = CONTAINER_OF(tunnel, struct side, esp);
    bool has_nat = side->nat_shift || side->other->nat_shift;

    remember(&side->last_esp, packet);
    if (port ? reaches(side->other, port, IKE_NAT_PORT) : !pair.is_cut && !has_nat)
        launch(FLIGHT_ESP, side->other, pair.delay, packet)->from.port =
            port ? IKE_NAT_PORT + side->nat_shift : 0;
}

static enum ipsec_drop deliver(struct esp_tunnel *tunnel, struct datagram *datagram)
{
    struct side *side = CONTAINER_OF(tunnel, struct side, esp);

    side->delivered++;
    remember(&side->last_payload, datagram->payload);
    return IPSEC_ACCEPTED;
}

static void report(struct esp_tunnel *tunnel, struct esp_report news)
{
    launch(FLIGHT_REPORT, CONTAINER_OF(tunnel, struct side, esp), 0, (struct bytes){0})->report = news;
}

void side_revive(struct side *side)
{
    static const struct ike_hooks hooks = {send_ike, obey, tell};
    const struct config_tunnel *config = side->config.ipsec.items;

    side->ike = ike_new(config, bytes_of_text(side->psk), config->udp_encapsulation, &hooks, side);
}

void side_kill(struct side *side)
{
    ike_free(side->ike);
    side->ike = NULL;
    esp_tunnel_clear(&side->esp);
}

static const char *unless_given(const char *keys, const char *key, const char *value)
{
    return strstr(keys, key) ? "" : formatted("%s %s, ", key, value);
}

static void configure(struct side *side, unsigned own, unsigned other, const char *keys)
{
    static const struct esp_hooks hooks = {send_esp, deliver, report};
    const char *yaml = formatted("{pfcp: {address: 172.20.0.%u}, ipsec: {local: 203.0.113.%u, peer: "
                                 "203.0.113.%u, psk_file: %s, %s%s%s}}",
                                 own, own, other, SOURCE_ROOT "/ipsec/meson.build",
                                 unless_given(keys, "peer_subnet:", formatted("172.20.0.%u", other)),
                                 unless_given(keys, "initiate:", own == 1 ? "true" : "false"), keys);
    struct error error;

    REQUIRE(cipher_init(&error) && config_load(&side->config, file_with(bytes_of_text(yaml)), &error), "%s",
            error.text);
    side->psk = side->psk ? side->psk : "open sesame";
    side->inner = side->config.ipsec.items->local_subnet.items->address;
    side->inner.octets[15] = (uint8_t)own;
    side->esp.config = side->config.ipsec.items;
    side->esp.hooks = &hooks;
    side_revive(side);
}

void pair_start(const char *a_keys, const char *b_keys)
{
    log_set_level(LOG_ERROR);
    pair.now = HOUR;
    pair.delay = MILLISECOND;
    pair.a.other = &pair.b;
    pair.b.other = &pair.a;
    configure(&pair.a, 1, 2, a_keys);
    configure(&pair.b, 2, 1, b_keys);
}

void pair_connect(const char *a_keys, const char *b_keys)
{
    pair_start(a_keys, b_keys);
    pair_run(100 * MILLISECOND);
    REQUIRE(side_status(&pair.a).is_up && side_status(&pair.b).is_up, "A: %s. B: %s.",
            side_status(&pair.a).last_error.text, side_status(&pair.b).last_error.text);
}

void pair_free(void)
{
    for (struct side *side = &pair.a; side <= &pair.b; side++) {
        side_kill(side);
        config_free(&side->config);
        free((void *)side->last_payload.data);
        free((void *)side->last_ike.data);
        free((void *)side->last_esp.data);
    }
    struct list left = list_take(&flights);
    LIST_FOR_EACH (flight, left, struct flight, link)
        free(flight);
    memset(&pair, 0, sizeof pair);
}

static void land(struct flight *flight)
{
    struct side *side = flight->to;
    struct bytes data = {flight->data, flight->length};

    list_remove(&flights, &flight->link);
    if (side->ike && flight->kind == FLIGHT_IKE)
        ike_receive(side->ike, data, flight->from, pair.now);
    else if (side->ike && flight->kind == FLIGHT_ESP)
        esp_tunnel_receive(&side->esp, data, flight->from.port, pair.now);
    else if (side->ike)
        ike_take_report(side->ike, flight->report, pair.now);
    free(flight);
}

void pair_run(nanos duration)
{
    for (nanos end = pair.now + duration;;) {
        for (struct side *side = &pair.a; side <= &pair.b; side++)
            side->next = side->ike ? ike_run(side->ike, pair.now) : NEVER;
        struct flight *first = NULL;
        LIST_FOR_EACH (flight, flights, struct flight, link)
            first = !first || flight->arrival < first->arrival ? flight : first;
        nanos timer = MIN(pair.a.next, pair.b.next), next = first ? MIN(first->arrival, timer) : timer;
        pair.now = MIN(next, end);
        if (next > end)
            return;
        if (first && first->arrival == next)
            land(first);
    }
}

void side_send(struct side *side, struct bytes payload)
{
    side->sent++;
    esp_tunnel_send(&side->esp, &(struct datagram){.from = {side->inner, 8805},
                                                   .to = {side->other->inner, 8805},
                                                   .protocol = IPPROTO_UDP,
                                                   .payload = payload});
}

void pair_talk(nanos duration, nanos step)
{
    for (nanos end = pair.now + duration; pair.now < end; pair_run(step)) {
        side_send(&pair.a, bytes_of_text("from A"));
        side_send(&pair.b, bytes_of_text("from B"));
    }
    pair_run(pair.delay);
}

void pair_expect_settled(void)
{
    for (const struct side *side = &pair.a; side <= &pair.b; side++) {
        struct ike_status status = side_status(side), other = side_status(side->other);
        REQUIRE(side->delivered == side->other->sent, "%lu of %lu", side->delivered, side->other->sent);
        REQUIRE(status.ike_sas == 1 && status.child_sas == 1, "%u, %u", status.ike_sas, status.child_sas);
        REQUIRE(status.spi_in == other.spi_out && status.ike_spis[0] == other.ike_spis[0], "they differ");
    }
}

struct ike_status side_status(const struct side *side)
{
    struct ike_status status;

    ike_get_status(side->ike, &status);
    return status;
}

void side_inject(struct side *side, struct bytes message)
{
    ike_receive(side->ike, message, (struct ike_path){IKE_PORT, false}, pair.now);
}
