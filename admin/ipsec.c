/* The commands about IPsec. A TUNNEL is a name, a peer's address, or "all". */
#include <inttypes.h>
#include <unistd.h>

#include "actors/control.h"
#include "actors/ipsec.h"
#include "admin/render.h"
#include "core/text.h"

#define REKEY_PATIENCE (10 * SECOND)
#define REKEY_POLL (2 * MILLISECOND)

/* One slot, as its two actors see it. */
struct snapshot {
    unsigned index;
    bool is_vacant;
    char name[sizeof((struct config_tunnel *)0)->name];
    struct address local, peer;
    struct ike_status ike;
    struct esp_counters esp;
    uint64_t former_drops;
};

struct rekey_order {
    enum ike_protocol which;
    bool has_begun;
};

static void copy_ike(struct actor *actor, void *argument)
{
    const struct sa_actor *sa = sa_actor_of(actor);
    struct snapshot *snapshot = argument;

    snapshot->is_vacant = !sa->ike;
    snapshot->former_drops = sa->former_drops;
    memcpy(snapshot->name, sa->settings.config.name, sizeof snapshot->name);
    snapshot->local = sa->settings.config.local;
    snapshot->peer = sa->settings.config.peer;
    if (sa->ike)
        ike_get_status(sa->ike, &snapshot->ike);
}

static void copy_esp(struct actor *actor, void *argument)
{
    struct snapshot *snapshot = argument;

    snapshot->esp = gateway_of(actor)->tunnels[snapshot->index]->esp.counters;
}

static void call_sa(struct call *call, unsigned index, void (*function)(struct actor *actor, void *argument),
                    void *argument)
{
    actor_call(call->node->actors[node_sa_lane(call->node, index)], function, argument);
}

/* The gateway is asked second, so that it has obeyed all that the SA actor's answer implies. */
static struct snapshot snapshot_of(struct call *call, unsigned index)
{
    struct snapshot snapshot = {.index = index};

    call_sa(call, index, copy_ike, &snapshot);
    actor_call(call->node->actors[node_gateway_lane(call->node)], copy_esp, &snapshot);
    for (size_t reason = 0; reason < IPSEC_DROP_COUNT; reason++)
        snapshot.esp.drops[reason] += snapshot.ike.counters.drops[reason];
    return snapshot;
}

static void add_gateway_drops(struct actor *actor, void *argument)
{
    const struct gateway *gateway = gateway_of(actor);
    struct socket_losses losses = gateway_losses(gateway);
    uint64_t *drops = argument;

    drops[DROP_UNPROTECTED] += gateway->uncovered;
    drops[DROP_IPSEC] += gateway->former_drops;
    drops[DROP_SEND_FAILED] += losses.unsent;
    drops[DROP_SOCKET_OVERRUN] += losses.overruns;
}

void add_ipsec_drops(struct call *call, uint64_t *drops)
{
    if (call->node->sa_actors > 0)
        actor_call(call->node->actors[node_gateway_lane(call->node)], add_gateway_drops, drops);
    for (unsigned i = 0; i < call->node->sa_actors; i++) {
        struct snapshot snapshot = snapshot_of(call, i);
        drops[DROP_IPSEC] += snapshot.former_drops + ipsec_drops_sum(snapshot.esp.drops);
    }
}

static bool is_named(const struct snapshot *tunnel, struct bytes word)
{
    struct address peer;

    return word.length == 0 || text_is(word, "all") || text_is(word, tunnel->name) ||
           (address_parse(word, &peer) && address_equal(peer, tunnel->peer));
}

/* The next tunnel that `word` names, from the slot `*index` on. */
static bool find_next(struct call *call, struct bytes word, unsigned *index, struct snapshot *found)
{
    while (*index < call->node->sa_actors) {
        *found = snapshot_of(call, (*index)++);
        if (!found->is_vacant && is_named(found, word))
            return true;
    }
    return false;
}

static bool check_name(struct call *call, struct bytes word)
{
    struct snapshot any;

    if (find_next(call, word, &(unsigned){0}, &any))
        return true;
    if (!find_next(call, (struct bytes){0}, &(unsigned){0}, &any))
        return error_set(&call->error, "no IPsec tunnel is configured");
    return error_set(&call->error, "no tunnel has the name or peer \"%s\": \"show ipsec\" lists them",
                     call_quote(word).text);
}

static json_t *json_instant(nanos instant)
{
    return instant == NEVER ? json_null() : json_time(clock_wall() + instant - clock_now());
}

/* All null while the tunnel is down. */
static json_t *sa_json(const struct ike_status *ike)
{
    json_t *fields = JSON_FIELDS(
        {"up_since", json_instant(ike->up_since)},
        {"role", json_string(ike->is_initiator ? "initiator" : "responder")},
        {"ike", json_string(suite_text(&ike->ike_suite).text)},
        {"ike_spi_i", json_sprintf("%016" PRIx64, ike->ike_spis[0])},
        {"ike_spi_r", json_sprintf("%016" PRIx64, ike->ike_spis[1])},
        {"ike_rekey_at", json_instant(ike->ike_rekey_at)},
        {"esp", json_string(suite_text(&ike->esp_suite).text)}, {"spi_in", json_sprintf("%08x", ike->spi_in)},
        {"spi_out", json_sprintf("%08x", ike->spi_out)}, {"esp_rekey_at", json_instant(ike->child_rekey_at)},
        {"local_selectors", json_string(selectors_text(&ike->local).text)},
        {"peer_selectors", json_string(selectors_text(&ike->peer).text)},
        {"encapsulation", json_string(ike->is_encapsulated ? "udp" : "none")},
        {"behind_nat", json_boolean(ike->is_behind_nat)}, {"peer_port", json_count(ike->peer_port)});

    for (void *field = json_object_iter(fields); field && !ike->is_up;
         field = json_object_iter_next(fields, field))
        json_object_iter_set_new(fields, field, json_null());
    return fields;
}

static json_t *tunnel_json(const struct snapshot *tunnel)
{
    const struct ike_status *ike = &tunnel->ike;
    const struct esp_counters *esp = &tunnel->esp;
    json_t *row = JSON_FIELDS(
        {"name", json_text(tunnel->name)}, {"local", json_address(tunnel->local)},
        {"peer", json_address(tunnel->peer)}, {"state", json_string(ike->is_up ? "up" : "down")},
        {"negotiating", json_boolean(ike->is_connecting)}, {"last_error", json_text(ike->last_error.text)});

    json_object_update_new(row, sa_json(ike));
    json_object_update_new(
        row,
        JSON_FIELDS({"ike_sas", json_count(ike->ike_sas)}, {"child_sas", json_count(ike->child_sas)},
                    {"half_open", json_count(ike->half_open)}, {"ups", json_count(ike->counters.connects)},
                    {"ike_rekeys", json_count(ike->counters.ike_rekeys)},
                    {"child_rekeys", json_count(ike->counters.child_rekeys)},
                    {"failures", json_count(ike->counters.failures)},
                    {"retransmissions", json_count(ike->counters.retransmissions)},
                    {"cookies_sent", json_count(ike->counters.cookies)},
                    {"packets_in", json_count(esp->packets_in)}, {"bytes_in", json_count(esp->bytes_in)},
                    {"packets_out", json_count(esp->packets_out)}, {"bytes_out", json_count(esp->bytes_out)},
                    {"dropped", json_count(ipsec_drops_sum(esp->drops))}));
    return row;
}

static bool list_tunnels(struct call *call, struct bytes word)
{
    struct listing listing = listing_begin(
        call, "name peer state ike esp ike_rekeys child_rekeys packets_in packets_out dropped last_error");
    struct snapshot tunnel;

    for (unsigned index = 0; find_next(call, word, &index, &tunnel);)
        listing_add(&listing, tunnel_json(&tunnel));
    return listing_end(&listing);
}

bool show_ipsec(struct call *call)
{
    struct bytes word = text_word(&call->arguments);
    struct snapshot tunnel;

    if (word.length > 0 && !check_name(call, word))
        return false;
    if (word.length == 0 || call->json)
        return list_tunnels(call, word);
    for (unsigned index = 0, shown = 0; find_next(call, word, &index, &tunnel);) {
        fputs(shown++ ? "\n" : "", call->out);
        render_object(call, tunnel_json(&tunnel));
    }
    return true;
}

bool show_ipsec_drops(struct call *call)
{
    static const struct {
        const char *label, *description;
    } reasons[IPSEC_DROP_COUNT] = {
#define X(name, label, description) [IPSEC_DROP_##name] = {label, description},
        IPSEC_DROPS(X)
#undef X
    };
    struct listing listing = listing_begin(call, "tunnel reason packets description");
    struct snapshot snapshot;

    for (unsigned index = 0; find_next(call, (struct bytes){0}, &index, &snapshot);) {
        for (size_t reason = IPSEC_ACCEPTED + 1; reason < IPSEC_DROP_COUNT; reason++)
            listing_add(&listing, JSON_FIELDS({"tunnel", json_text(snapshot.name)},
                                              {"reason", json_string(reasons[reason].label)},
                                              {"packets", json_count(snapshot.esp.drops[reason])},
                                              {"description", json_string(reasons[reason].description)}));
    }
    return listing_end(&listing);
}

static void begin_rekey(struct actor *actor, void *argument)
{
    struct rekey_order *order = argument;
    struct ike *ike = sa_actor_of(actor)->ike;

    order->has_begun = ike && ike_rekey(ike, order->which, actor->now);
}

static uint64_t rekeys_of(const struct ike_status *status, enum ike_protocol which)
{
    return which == PROTOCOL_IKE ? status->counters.ike_rekeys : status->counters.child_rekeys;
}

/* Waits for the outcome, so that a script can rely on it. */
static bool rekey_one(struct call *call, unsigned index, enum ike_protocol which)
{
    struct rekey_order order = {.which = which};
    nanos deadline = clock_now() + REKEY_PATIENCE;
    struct snapshot tunnel = snapshot_of(call, index);
    const char *name = tunnel.name;
    struct ike_status before = tunnel.ike, status;

    if (before.is_up)
        call_sa(call, index, begin_rekey, &order);
    for (status = before; order.has_begun && status.is_up; usleep(REKEY_POLL / MICROSECOND)) {
        status = snapshot_of(call, index).ike;
        if (rekeys_of(&status, which) > rekeys_of(&before, which))
            return true;
        if (status.counters.refused_rekeys > before.counters.refused_rekeys)
            return error_set(&call->error, "tunnel %s keeps its old keys: %s", name, status.last_error.text);
        if (clock_now() > deadline)
            return error_set(&call->error, "tunnel %s is not rekeyed yet: Ringway keeps trying", name);
    }
    return error_set(&call->error, "tunnel %s is down%s%s", name, status.last_error.text[0] ? ": " : "",
                     status.last_error.text);
}

static bool is_kind(struct bytes word)
{
    return text_is(word, "ike") || text_is(word, "esp") || text_is(word, "child");
}

bool rekey_ipsec(struct call *call)
{
    struct snapshot tunnel;
    struct bytes first = text_word(&call->arguments), second = text_word(&call->arguments);
    bool is_kind_first = is_kind(first) && !is_kind(second), is_well = true;
    struct bytes word = is_kind_first ? second : first, kind = is_kind_first ? first : second;

    if (kind.length > 0 && !is_kind(kind))
        return error_set(&call->error, "\"%s\" is neither ike nor esp", call_quote(kind).text);
    if (!check_name(call, word))
        return false;
    for (unsigned index = 0; find_next(call, word, &index, &tunnel);)
        is_well &=
            ((kind.length > 0 && !text_is(kind, "ike")) || rekey_one(call, tunnel.index, PROTOCOL_IKE)) &&
            (text_is(kind, "ike") || rekey_one(call, tunnel.index, PROTOCOL_ESP));
    return is_well && list_tunnels(call, word);
}
