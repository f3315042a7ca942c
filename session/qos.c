/* A bit rate is a virtual clock (GCRA): each byte moves it on, and it may run BURST ahead of the real one. */
#include "session/qos.h"

#include "session/staros.h"

/* Long enough for one TCP flow to fill its limit, and short enough to add under 3% in ten seconds. */
#define BURST (220 * MILLISECOND)

enum {
    COST_SHIFT = 16, /* a byte's cost has this many binary places */
    WINDOW_SHIFT = 32,
};

static bool has_gbr(const struct qer *qer)
{
    return qer->rare->settings.gbr[UPLINK] || qer->rare->settings.gbr[DOWNLINK];
}

static bool is_gbr_flow(const struct rules *rules, const struct pdr *pdr)
{
    FOR_EACH (ref, pdr->qers)
        if (has_gbr(&rules->qers.items[ref->index]))
            return true;
    return false;
}

/* Where the session's QER has a QFI too, the flow's is the one that fewer PDRs name. */
static struct gtpu_container container_of_pdr(const struct rules *rules, const struct pdr *pdr)
{
    struct gtpu_container container = {0};
    unsigned fewest = UINT32_MAX;

    FOR_EACH (ref, pdr->qers) {
        const struct qer *qer = &rules->qers.items[ref->index];
        if (qer->settings.qfi && qer->users < fewest) {
            fewest = qer->users;
            container.present = true;
            container.qfi = qer->settings.qfi;
        }
        container.reflective |= qer->settings.reflective;
        if (qer->settings.has_paging_policy) {
            container.has_paging_policy = true;
            container.paging_policy = qer->settings.paging_policy;
        }
    }
    return container;
}

/* A router advertisement whose PDR has no QER still needs a QoS flow: it takes the default one. */
static void lend_default_flow(struct rules *rules)
{
    struct gtpu_container last = {0};

    FOR_EACH (pdr, rules->pdrs)
        if (pdr->direction == DOWNLINK && pdr->container.present && !pdr->is_derived)
            last = (struct gtpu_container){.present = true, .qfi = pdr->container.qfi};
    FOR_EACH (pdr, rules->pdrs)
        if (pdr->source == PFCP_CP_FUNCTION && pdr->direction == DOWNLINK && !pdr->container.present)
            pdr->container = last;
}

void qos_compile(struct rules *rules)
{
    FOR_EACH (qer, rules->qers) {
        qer->users = 0;
        qer->on_non_gbr = qer->rare->settings.correlated;
        for (int way = 0; way < DIRECTIONS; way++)
            qer->byte_cost[way] =
                qer->settings.mbr[way] ? (8 * MILLISECOND << COST_SHIFT) / qer->settings.mbr[way] : 0;
    }
    FOR_EACH (pdr, rules->pdrs) {
        bool gbr = is_gbr_flow(rules, pdr);
        FOR_EACH (ref, pdr->qers) {
            rules->qers.items[ref->index].users++;
            rules->qers.items[ref->index].on_non_gbr |= !gbr;
        }
    }
    FOR_EACH (pdr, rules->pdrs) {
        /* TS 23.501 5.7.2.6: the session's limit is for its non-GBR flows alone. */
        bool gbr = is_gbr_flow(rules, pdr);
        FOR_EACH (ref, pdr->qers)
            ref->exempt =
                gbr && rules->qers.items[ref->index].on_non_gbr && !has_gbr(&rules->qers.items[ref->index]);
        pdr->container = container_of_pdr(rules, pdr);
    }
    lend_default_flow(rules);
}

static uint64_t load(const _Atomic uint64_t *value)
{
    return atomic_load_explicit(value, memory_order_relaxed);
}

/* False if another thread came first. A meter that is not shared spares the locked instruction. */
static bool replace(const struct qer *qer, _Atomic uint64_t *value, uint64_t old, uint64_t new)
{
    if (qer->rare->shared)
        return atomic_compare_exchange_weak_explicit(value, &old, new, memory_order_relaxed,
                                                     memory_order_relaxed);
    atomic_store_explicit(value, new, memory_order_relaxed);
    return true;
}

/* The window that holds `now`. It opens with its first packet. */
static uint64_t current_window(uint64_t window, struct pfcp_packet_limit limit, nanos now)
{
    return now / SECOND < window >> WINDOW_SHIFT ? window : (now / SECOND + limit.period) << WINDOW_SHIFT;
}

static enum drop_reason check(struct qer *qer, const struct rule_ref *ref, enum direction way, nanos now)
{
    const struct meter *meter = qer->rare->shared ? qer->rare->shared : &qer->meter;
    struct pfcp_packet_limit limit = qer->rare->settings.packet_rate[way];

    if (qer->byte_cost[way] && !ref->exempt && load(&meter->paid_until[way]) > now + BURST)
        return DROP_BIT_RATE;
    if (limit.period && (uint32_t)current_window(load(&meter->window[way]), limit, now) >= limit.packets)
        return DROP_PACKET_RATE;
    return DROP_NONE;
}

static void charge(struct qer *qer, const struct rule_ref *ref, enum direction way,
                   const struct packet *packet, nanos now)
{
    struct meter *meter = qer->rare->shared ? qer->rare->shared : &qer->meter;
    struct pfcp_packet_limit limit = qer->rare->settings.packet_rate[way];
    nanos cost = ref->exempt ? 0 : packet->data.length * qer->byte_cost[way] >> COST_SHIFT;
    /* Time spent in the buffer is credit, so that a flow within its rate loses nothing on release. */
    nanos arrived = packet->held_since ? packet->held_since : now;
    uint64_t old;

    if (cost) {
        do
            old = load(&meter->paid_until[way]);
        while (!replace(qer, &meter->paid_until[way], old, MAX(old, arrived) + cost));
    }
    if (limit.period) {
        do
            old = load(&meter->window[way]);
        while (!replace(qer, &meter->window[way], old, current_window(old, limit, now) + 1));
    }
}

enum drop_reason qos_police(const struct session_context *context, struct rules *rules, const struct pdr *pdr,
                            const struct packet *packet)
{
    FOR_EACH (ref, pdr->qers) {
        enum drop_reason reason = check(&rules->qers.items[ref->index], ref, pdr->direction, context->now);
        if (reason)
            return reason;
    }
    FOR_EACH (ref, pdr->qers)
        charge(&rules->qers.items[ref->index], ref, pdr->direction, packet, context->now);
    return DROP_NONE;
}

/* A burst that is smaller than the packet lets one through at a time. */
static bool exceeds(const struct qer *qer, const struct rule_ref *ref, enum direction way, uint32_t burst,
                    size_t length, nanos now)
{
    const struct meter *meter = qer->rare->shared ? qer->rare->shared : &qer->meter;
    unsigned __int128 room =
        (unsigned __int128)(burst - MIN(burst, length)) * qer->byte_cost[way] >> COST_SHIFT;

    return qer->byte_cost[way] && !ref->exempt &&
           load(&meter->paid_until[way]) > now + (burst ? room : BURST);
}

enum drop_reason qos_police_for_staros(const struct session_context *context, struct rules *rules,
                                       const struct packet *packet, struct verdict *verdict)
{
    enum direction way = verdict->pdr->direction;
    const struct rule_ref unmetered = {.exempt = true};
    bool exceeded_one = false;

    FOR_EACH (ref, verdict->pdr->qers) {
        struct qer *qer = &rules->qers.items[ref->index];
        const struct staros_policer *policer = &rules->rare->staros_qers[ref->index].of[way];
        bool is_above = exceeds(qer, ref, way, policer->burst, packet->data.length, context->now);
        struct staros_outcome outcome = is_above ? policer->exceed : policer->conform;
        enum drop_reason reason =
            outcome.action == STAROS_DROP ? DROP_BIT_RATE : check(qer, &unmetered, way, context->now);
        if (reason)
            return reason;
        if (outcome.action == STAROS_MARK && (is_above || !exceeded_one)) {
            verdict->is_marked = true;
            verdict->dscp = outcome.dscp;
            exceeded_one |= is_above;
        }
    }
    /* What goes on above a rate uses none of it. */
    FOR_EACH (ref, verdict->pdr->qers) {
        struct qer *qer = &rules->qers.items[ref->index];
        bool is_above = exceeds(qer, ref, way, rules->rare->staros_qers[ref->index].of[way].burst,
                                packet->data.length, context->now);
        charge(qer, is_above ? &unmetered : ref, way, packet, context->now);
    }
    return DROP_NONE;
}
