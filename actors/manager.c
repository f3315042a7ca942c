#include "actors/manager.h"

#include <malloc.h>

#include "actors/headroom.h"
#include "actors/pools.h"
#include "actors/shared_meters.h"
#include "actors/staros.h"
#include "actors/trace.h"
#include "core/cpus.h"
#include "core/hash.h"
#include "core/memory.h"
#include "net/tun_batch.h"
#include "net/udp_batch.h"
#include "net/xdp_port.h"
#include "session/flows.h"
#include "session/fragments.h"

enum {
    ARENA_SIZE = 16 * RULES_MAX_SIZE,
    /* What a sweep does in one round, between packets. */
    SWEEP_SLOTS = 8192,
    SWEEP_SESSIONS = 128,
    MAX_UNTAKEN_RECORDS = 32768,
};

static uint32_t choose_teid(struct session_context *context)
{
    struct manager *manager = CONTAINER_OF(context, struct manager, context);
    const struct config *config = context->config;

    for (;;) {
        /* The kernel steers by the remainder. The lowest TEIDs are left to control planes that choose their
         * own. */
        uint32_t step = (uint32_t)random_u64() % (UINT32_MAX / config->workers);
        struct claim_key key = {.teid = step * config->workers + manager->actor.lane, .kind = CLAIM_TUNNEL};
        while (key.scope < config->gtpu.count && !directory_find(manager->actor.node->directory, &key))
            key.scope++;
        if (key.scope == config->gtpu.count && key.teid >> 24)
            return key.teid;
    }
}

static bool choose_address(struct session_context *context, unsigned network, bool v4, struct prefix *chosen)
{
    struct node *node = CONTAINER_OF(context, struct manager, context)->actor.node;

    return pools_choose(node->pools, node->directory, network, v4, chosen);
}

struct owned_session *manager_new_session(struct manager *manager)
{
    struct owned_session *owned = allocate(sizeof *owned + manager->saving.is_on * sizeof *owned->saving);
    uint64_t *seid = &owned->address.seid;

    /* Some control planes keep a SEID in a signed integer. */
    while (*seid <= UINT8_MAX || table_find(&manager->sessions, seid))
        *seid = random_u64() >> 9 << 8 | manager->actor.lane;
    return owned;
}

static size_t size_of(struct owned_session *owned)
{
    return malloc_usable_size(owned) + malloc_usable_size(owned->session.rules);
}

/* Says what it holds, and learns how memory stands. */
static void count_memory(struct manager *manager)
{
    struct session_context *context = &manager->context;
    uint64_t held = manager->session_bytes + context->buffered_bytes +
                    context->inspector->flows.count * sizeof(struct flow) +
                    context->inspector->openings * sizeof(struct opening);

    context->memory = headroom_tell(manager->actor.node->headroom, manager->actor.lane, held);
}

/* The demux keeps the number of sessions within max_sessions. */
void manager_keep_session(struct manager *manager, struct owned_session *owned)
{
    bool reuses = manager->free_slots.count > 0;

    owned->slot = reuses ? manager->free_slots.items[--manager->free_slots.count] : manager->slot_count++;
    manager->slots[owned->slot] = owned;
    table_insert(&manager->sessions, owned);
    manager->session_bytes += size_of(owned);
    manager->context.counters[COUNT_SESSION_ESTABLISHED]++;
}

static void describe_payer(const struct session *session, struct payer *payer)
{
    FOR_EACH (pdr, session->rules->pdrs)
        FOR_EACH (ue, pdr->traffic.ue)
            if (ue->origin != UE_ROUTED)
                *(address_is_v4(ue->prefix.address) ? &payer->ue.v4 : &payer->ue.v6) = ue->prefix.address;
    memcpy(payer->imsi, session->imsi, sizeof payer->imsi);
    if (session->rules->dnn.length > 0)
        snprintf(payer->dnn, sizeof payer->dnn, "%.*s", (int)sizeof payer->dnn - 1,
                 pfcp_name_text(session->rules->dnn).text);
}

struct session_news_message *manager_news(struct manager *manager, struct owned_session *owned,
                                          size_t response_length)
{
    struct session_news_message *news = message_new(MESSAGE_SESSION_NEWS, sizeof *news + response_length);

    news->worker = (uint8_t)manager->actor.lane;
    news->records = list_take(&manager->context.records);
    news->has_session = owned != NULL;
    if (owned)
        news->payer.session = owned->address;
    if (owned && news->records.count > 0) {
        describe_payer(&owned->session, &news->payer);
        manager_save(manager, owned, news);
    }
    return news;
}

/*
 * Usage is never dropped, so its queue is bounded at the source. While the control thread is behind, a report
 * waits in its URR, which goes on measuring and enforcing, and sweeps and saving pause with the other timers.
 */
static void hold_if_ahead(struct manager *manager)
{
    struct actor *actor = &manager->actor;
    uint64_t taken = atomic_load_explicit(&actor->node->records_taken[actor->lane], memory_order_relaxed);
    bool holds = actor->has_backlog || manager->records_sent - taken >= MAX_UNTAKEN_RECORDS;

    manager->context.counters[COUNT_USAGE_HOLDS] += holds && !actor->holds_timers;
    manager->context.holds_reports = actor->holds_timers = holds;
}

void manager_send_news(struct manager *manager, struct session_news_message *news)
{
    LIST_FOR_EACH (record, news->records, struct record, link)
        volume_add(&manager->reported, &record->volume);
    news->counted = news->running = manager->context.counted;
    volume_subtract(&news->running, &manager->reported);
    manager->records_sent += news->records.count;
    actor_send(&manager->actor, node_control_lane(manager->actor.node), &news->header);
}

void manager_end_session(struct manager *manager, struct owned_session *owned, enum counter reason,
                         struct session_news_message *news)
{
    describe_payer(&owned->session, &news->payer);
    manager->session_bytes -= size_of(owned);
    news->has_ended = true;
    news->end_reason = reason;
    manager_unsave(manager, owned, news);
    trace_set_monitored(manager, owned, false);
    manager_release_claims(manager, owned);
    shared_meters_leave(manager->actor.node->meters, owned->session.rules);
    session_end(&manager->context, &owned->session,
                reason == COUNT_ENDED_DELETED ? PFCP_BY_TERMR : PFCP_BY_TEBUR);
    list_join(&news->records, &manager->context.records);

    timer_stop(&manager->actor.timers, &owned->timer);
    table_remove(&manager->sessions, owned);
    manager->slots[owned->slot] = NULL;
    manager->free_slots.items[manager->free_slots.count++] = owned->slot;
    manager->context.counters[reason]++;
    free(owned);
}

static void on_session_timer(struct timer *timer, void *actor)
{
    manager_attend(manager_of(actor), CONTAINER_OF(timer, struct owned_session, timer));
}

void manager_follow_up(struct manager *manager, struct owned_session *owned)
{
    timer_start(&manager->actor.timers, &owned->timer, owned->session.due, on_session_timer);
    owned->is_as_stored = false;
    manager_note_change(manager, owned);
    if (manager->context.records.count > 0)
        manager_send_news(manager, manager_news(manager, owned, 0));
}

void manager_attend(struct manager *manager, struct owned_session *owned)
{
    struct session_events events = {0};

    if (owned->session.due <= manager->context.now)
        events = session_tick(&manager->context, &owned->session);
    manager_follow_up(manager, owned);
    for (unsigned due = events.downlink_data; due; due &= due - 1)
        manager_report_downlink_data(manager, owned, &owned->session.rare->idle.notices[__builtin_ctz(due)]);
    if (events.inactive)
        manager_report_inactivity(manager, owned);
    if (events.quota_renewed)
        manager_release_buffer(manager, owned);
}

static bool is_swept(const struct sweep_message *sweep, const struct owned_session *owned)
{
    struct address own = owned->address.cp_address;
    bool in_set = sweep->set_count == 0;

    for (unsigned i = 0; i < sweep->set_count; i++)
        in_set |= session_is_in_set(&owned->session, &sweep->sets[i]);
    for (unsigned i = 0; i < sweep->spared_count; i++)
        if (address_equal(address_pair_like(&sweep->spared[i], own), own))
            return false;
    return in_set;
}

/* An ended session's usage takes memory of another thread until it is written down. */
static bool must_slow_down(const struct manager *manager)
{
    const struct node *node = manager->actor.node;

    return node->headroom->level != MEMORY_AMPLE &&
           (node->is_filing_behind || mailbox_depth(node->actors[node_control_lane(node)]->mailbox,
                                                    manager->actor.lane) > 8 * SWEEP_SESSIONS);
}

static void sweep_on(struct timer *timer, void *actor)
{
    struct manager *manager = manager_of(actor);
    struct sweep_message *sweep = LIST_ITEM(manager->sweeps.first, struct sweep_message, header.link);
    uint32_t end = MIN(manager->slot_count, sweep->next_slot + SWEEP_SLOTS);

    if (must_slow_down(manager)) {
        timer_start(&manager->actor.timers, timer, manager->actor.now + MILLISECOND, sweep_on);
        return;
    }
    for (unsigned ended = 0; sweep->next_slot < end && ended < SWEEP_SESSIONS; sweep->next_slot++) {
        struct owned_session *owned = manager->slots[sweep->next_slot];
        if (!owned || owned->address.association != sweep->association || !is_swept(sweep, owned))
            continue;
        struct session_news_message *news = manager_news(manager, owned, 0);
        manager_end_session(manager, owned, sweep->reason, news);
        manager_send_news(manager, news);
        ended++;
    }
    if (sweep->next_slot == manager->slot_count) {
        list_pop(&manager->sweeps);
        sweep->header.type = MESSAGE_SWEPT;
        actor_send(actor, node_control_lane(manager->actor.node), &sweep->header);
    }
    /* Just after now, so in the next round. */
    if (manager->sweeps.count > 0)
        timer_start(&manager->actor.timers, timer, manager->actor.now + 1, sweep_on);
}

static void receive(struct actor *actor, struct message *message)
{
    struct manager *manager = manager_of(actor);
    const struct packet_message *packet = (const struct packet_message *)message;

    switch (message->type) {
    case MESSAGE_PACKET:
        manager_take_packet(manager, packet->entry, (struct bytes){packet->wire, packet->length},
                            &packet->from, packet->hops);
        break;
    case MESSAGE_SESSION_REQUEST:
        /* The demux bounds these, and what is due must be reported before the answer. */
        manager->context.holds_reports = false;
        manager_take_request(manager, (const struct session_request_message *)message);
        hold_if_ahead(manager);
        count_memory(manager);
        break;
    case MESSAGE_POLICY:
        manager_take_policy(manager, (struct policy_message *)message);
        return;
    case MESSAGE_STATS_QUERY:
        manager_take_stats_query(manager, (struct stats_query_message *)message);
        return;
    case MESSAGE_REPORT_ANSWER:
        manager_take_report_answer(manager, (const struct report_answer_message *)message);
        break;
    default:
        list_append(&manager->sweeps, &message->link);
        timer_start(&actor->timers, &manager->sweep_timer, actor->now, sweep_on);
        return;
    }
    free(message);
}

static void begin_round(struct actor *actor)
{
    struct manager *manager = manager_of(actor);

    manager->context.now = actor->now;
    manager->context.wall = clock_wall();
    manager->context.memory = headroom_level(actor->node->headroom, actor->lane);
    hold_if_ahead(manager);
    directory_enter(actor->node->directory, actor->lane);
    if (manager->xdp)
        xdp_port_begin_round(manager->xdp);
}

void manager_flush_sockets(struct manager *manager)
{
    for (unsigned network = 0; network < manager->context.config->data_networks.count; network++)
        tun_batch_flush(manager->networks[network].writes);
    for (unsigned service = 0; service < manager->context.config->gtpu.count; service++)
        for (unsigned family = 0; family < FAMILIES; family++)
            if (manager->services[service][family].output)
                udp_batch_flush(manager->services[service][family].output);
}

static void end_round(struct actor *actor)
{
    struct manager *manager = manager_of(actor);

    directory_leave();
    count_memory(manager);
    manager_flush_xdp(manager);
    manager_flush_sockets(manager);
}

static void free_manager(struct actor *actor)
{
    struct manager *manager = manager_of(actor);

    actor_destroy(actor);
    for (unsigned service = 0; service < CONFIG_MAX_SERVICES; service++)
        for (unsigned family = 0; family < FAMILIES; family++)
            udp_batch_free(manager->services[service][family].output);
    for (unsigned network = 0; network < CONFIG_MAX_NETWORKS; network++)
        tun_batch_free(manager->networks[network].writes);
    xdp_port_free(manager->xdp);
    manager_close_next_hops(manager);
    table_destroy(&manager->sessions, NULL);
    arena_destroy(&manager->context.arena);
    fragments_free(manager->context.fragments);
    inspector_free(manager->context.inspector);
    policy_release(manager->context.policy);
    free(manager->saving.scratch.data);
    free(manager->slots);
    free(manager->free_slots.items);
    free(manager);
}

static void on_burst(struct loop_source *source, const struct loop_burst *burst)
{
    const struct port *port = CONTAINER_OF(source, struct port, source);

    if (port->manager->xdp)
        xdp_port_catch_up(port->manager->xdp);
    if (source->kind == LOOP_UDP)
        manager_take_datagrams(port->manager, port->via, burst);
    else
        manager_take_frames(port->manager, port->via, burst);
}

static bool open_ports(struct manager *manager, struct error *error)
{
    const struct node *node = manager->actor.node;
    unsigned worker = manager->actor.lane;

    for (unsigned i = 0; i < node->config->gtpu.count * FAMILIES; i++) {
        struct port *port = &manager->services[i / FAMILIES][i % FAMILIES];
        int fd = node->gtpu_fds[i / FAMILIES][i % FAMILIES][worker];
        if (fd < 0)
            continue;
        *port = (struct port){{LOOP_UDP, fd, .handle_burst = on_burst},
                              manager,
                              (uint8_t)(i / FAMILIES),
                              .output = udp_batch_new(fd, true)};
        if (!loop_add(manager->actor.loop, &port->source, error))
            return false;
    }
    manager_protect_ports(manager);
    for (unsigned i = 0; i < node->config->data_networks.count; i++) {
        struct port *port = &manager->networks[i];
        int fd = tun_fd(node->tuns[i], worker);
        *port = (struct port){{LOOP_PACKETS, fd, .handle_burst = on_burst},
                              manager,
                              (uint8_t)i,
                              .writes = tun_batch_new(manager->actor.loop, fd)};
        if (tun_is_read_by(node->tuns[i], worker) && !loop_add(manager->actor.loop, &port->source, error))
            return false;
    }
    return true;
}

static unsigned workers_on_a_core(const struct config *config)
{
    return MAX(config->workers / (config->cpus.count > 0 ? config->cpus.count : cpus_available()), 1U);
}

bool manager_make(struct node *node, unsigned worker, struct error *error)
{
    static const struct actor_type type = {
        .name = "manager",
        .gathers = true,
        .free = free_manager,
        .receive = receive,
        .begin_round = begin_round,
        .end_round = end_round,
    };
    const struct config *config = node->config;
    struct manager *manager = allocate(sizeof *manager);
    unsigned sources =
        config->gtpu.count * FAMILIES + config->data_networks.count + xdp_port_sources(node->xdp);

    if (!actor_init(&manager->actor, &type, node, worker, sources, config->max_sessions + 4, error))
        return false;
    manager->actor.pace.rivals = workers_on_a_core(config) - 1;
    manager->context = (struct session_context){.config = config,
                                                .choose_teid = choose_teid,
                                                .choose_address = choose_address,
                                                .fragments = fragments_new(),
                                                .policy = policies_empty(config),
                                                .inspector = inspector_new(config)};
    manager->saving.is_on = config_state_is_set(&config->state);
    manager->slots = malloc(config->max_sessions * sizeof *manager->slots);
    manager->free_slots.items = malloc(config->max_sessions * sizeof *manager->free_slots.items);
    if (!manager->slots || !manager->context.inspector || !manager->free_slots.items ||
        !arena_init(&manager->context.arena, ARENA_SIZE) ||
        !TABLE_INIT(&manager->sessions, config->max_sessions, struct owned_session, link, address.seid))
        return error_set(error, "out of memory: lower max_sessions or workers");
    return open_ports(manager, error) && manager_open_xdp(manager, error);
}
