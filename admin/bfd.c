/* The commands about BFD. A SESSION is a name, a peer's address, or "all". */
#include "actors/monitor.h"
#include "admin/render.h"
#include "core/memory.h"
#include "core/text.h"

/* What to do to the sessions that a word names, and copies of them afterwards. */
struct order {
    struct bytes word;
    void (*apply)(struct monitor *monitor, struct neighbor *neighbor, const struct order *order);
    struct config_bfd timers; /* those that are not 0 */
    ARRAY(struct neighbor) copies;
    uint64_t verdicts[BFD_VERDICTS];
};

static bool names_all(struct bytes word)
{
    return word.length == 0 || text_is(word, "all");
}

static bool is_named(const struct config_bfd *config, struct bytes word)
{
    struct address peer;

    return names_all(word) || text_is(word, config->name) ||
           (address_parse(word, &peer) && address_equal(peer, config->peer));
}

/* The monitor only copies: rendering thousands of sessions would make it late. */
static void carry_out(struct actor *actor, void *argument)
{
    struct monitor *monitor = monitor_of(actor);
    struct order *order = argument;

    memcpy(order->verdicts, monitor->verdicts, sizeof order->verdicts);
    order->copies.items = allocate((monitor->neighbors.count + 1) * sizeof *order->copies.items);
    LIST_FOR_EACH (neighbor, monitor->neighbors, struct neighbor, link) {
        if (!is_named(&neighbor->session.config, order->word))
            continue;
        if (order->apply)
            order->apply(monitor, neighbor, order);
        order->copies.items[order->copies.count++] = *neighbor;
    }
}

static void call_monitor(struct call *call, struct order *order)
{
    struct actor *monitor = call->node->actors[node_monitor_lane(call->node)];

    if (monitor->is_running)
        actor_call(monitor, carry_out, order);
}

static json_t *json_milliseconds(nanos duration)
{
    return duration % MILLISECOND ? json_real((double)duration / MILLISECOND)
                                  : json_count(duration / MILLISECOND);
}

static uint64_t discarded(const struct neighbor *neighbor)
{
    uint64_t sum = 0;

    for (enum bfd_verdict verdict = BFD_ACCEPTED + 1; verdict < BFD_VERDICTS; verdict++)
        sum += neighbor->verdicts[verdict];
    return sum;
}

static json_t *session_json(const struct neighbor *neighbor)
{
    static const char *const auth_names[] = {CONFIG_BFD_AUTH_NAMES};
    const struct bfd_session *session = &neighbor->session;
    const struct config_bfd *config = &session->config;

    return JSON_FIELDS(
        {"name", json_text(config->name)}, {"local", json_address(config->local)},
        {"peer", json_address(config->peer)}, {"interface", json_text(config->interface)},
        {"multihop", json_boolean(config->multihop)}, {"passive", json_boolean(config->passive)},
        {"auth", json_string(auth_names[config->auth.type])},
        {"state", json_string(bfd_state_name(session->state))},
        {"diagnostic", json_string(bfd_diagnostic_name(session->diagnostic))},
        {"last_change", json_time(neighbor->changed_at)}, {"reason", json_string(neighbor->reason)},
        {"discriminator", json_count(session->discriminator)},
        {"interval_ms", json_milliseconds(config->interval)},
        {"min_rx_ms", json_milliseconds(config->min_rx)}, {"multiplier", json_count(config->multiplier)},
        {"tx_interval_ms", json_milliseconds(bfd_session_tx_interval(session))},
        {"detection_time_ms", json_milliseconds(bfd_session_detection_time(session))},
        {"polling", json_boolean(session->poll == BFD_POLL_RUNNING)},
        {"remote_state", json_string(bfd_state_name(session->remote.state))},
        {"remote_diagnostic", json_string(bfd_diagnostic_name(session->remote.diagnostic))},
        {"remote_discriminator", json_count(session->remote.discriminator)},
        {"remote_interval_ms", json_milliseconds(session->remote.intervals.tx)},
        {"remote_min_rx_ms",
         json_milliseconds(session->remote.discriminator ? session->remote.intervals.rx : 0)},
        {"remote_multiplier", json_count(session->remote.multiplier)}, {"ups", json_count(neighbor->ups)},
        {"downs", json_count(neighbor->downs)}, {"packets_sent", json_count(neighbor->sent)},
        {"send_failures", json_count(neighbor->send_failures)},
        {"packets_received", json_count(neighbor->verdicts[BFD_ACCEPTED])},
        {"packets_discarded", json_count(discarded(neighbor))},
        {"last_discard",
         neighbor->last_discard ? json_string(bfd_discard_name(neighbor->last_discard)) : json_null()});
}

static void list_sessions(struct call *call, const struct order *order)
{
    struct listing listing = listing_begin(
        call, "local peer multihop state tx_interval_ms detection_time_ms downs last_change reason");

    FOR_EACH (neighbor, order->copies)
        listing_add(&listing, session_json(neighbor));
    listing_end(&listing);
}

static void detail_sessions(struct call *call, const struct order *order)
{
    FOR_EACH (neighbor, order->copies) {
        if (neighbor > order->copies.items)
            fputc('\n', call->out);
        render_object(call, session_json(neighbor));
    }
}

static bool run_order(struct call *call, struct order *order)
{
    call_monitor(call, order);
    bool found = order->copies.count > 0 || names_all(order->word);
    if (!found)
        error_set(&call->error, "no BFD session has the name or the peer \"%s\": \"show bfd\" lists them",
                  call_quote(order->word).text);
    else if (call->json || order->apply || order->word.length == 0)
        list_sessions(call, order);
    else
        detail_sessions(call, order);
    free(order->copies.items);
    return found;
}

bool show_bfd(struct call *call)
{
    return run_order(call, &(struct order){.word = text_word(&call->arguments)});
}

bool show_bfd_discards(struct call *call)
{
    struct order order = {0};
    struct listing listing = listing_begin(call, "reason packets description");

    call_monitor(call, &order);
    free(order.copies.items);
    for (enum bfd_verdict verdict = BFD_ACCEPTED + 1; verdict < BFD_VERDICTS; verdict++)
        listing_add(&listing, JSON_FIELDS({"reason", json_string(bfd_discard_name(verdict))},
                                          {"packets", json_count(order.verdicts[verdict])},
                                          {"description", json_string(bfd_discard_meaning(verdict))}));
    return listing_end(&listing);
}

static void enable(struct monitor *monitor, struct neighbor *neighbor, UNUSED const struct order *order)
{
    monitor_enable(monitor, neighbor, true);
}

static void disable(struct monitor *monitor, struct neighbor *neighbor, UNUSED const struct order *order)
{
    monitor_enable(monitor, neighbor, false);
}

bool enable_bfd(struct call *call)
{
    return run_order(call, &(struct order){.word = text_word(&call->arguments), .apply = enable});
}

bool disable_bfd(struct call *call)
{
    return run_order(call, &(struct order){.word = text_word(&call->arguments), .apply = disable});
}

static void set_timers(struct monitor *monitor, struct neighbor *neighbor, const struct order *order)
{
    struct config_bfd config = neighbor->session.config;

    config.interval = order->timers.interval ? order->timers.interval : config.interval;
    config.min_rx = order->timers.min_rx ? order->timers.min_rx : config.min_rx;
    config.multiplier = order->timers.multiplier ? order->timers.multiplier : config.multiplier;
    monitor_change(monitor, neighbor, &config);
}

/* The value is read as the configuration's would be. */
static bool parse_timer(struct call *call, struct bytes name, struct bytes value, struct config_bfd *timers)
{
    const struct schema_key *key = config_bfd_schema.keys;
    struct error why;

    if (!text_is(name, "interval") && !text_is(name, "min_rx") && !text_is(name, "multiplier"))
        return error_set(&call->error, "\"%s\" is not interval, min_rx or multiplier", call_quote(name).text);
    while (!text_is(name, key->name))
        key++;
    return key->schema->parse(
               &(struct schema_scalar){key->schema, value, (char *)timers + key->offset, key->size}, &why) ||
           error_set(&call->error, "\"%s\" %s", call_quote(value).text, why.text);
}

bool set_bfd(struct call *call)
{
    struct order order = {.word = text_word(&call->arguments), .apply = set_timers};
    struct bytes name = text_word(&call->arguments);

    return parse_timer(call, name, text_word(&call->arguments), &order.timers) && run_order(call, &order);
}
