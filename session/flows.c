#include "session/flows.h"

#include <netinet/in.h>

#include "core/memory.h"

/* RFC 5382 REQ-5 and RFC 4787 REQ-5: as long as a NAT keeps a silent flow. */
#define TCP_LIFETIME (124 * MINUTE)
#define OTHER_LIFETIME (5 * MINUTE)
#define CLOSING_LIFETIME MINUTE
#define SWEEP_INTERVAL MINUTE

struct inspector *inspector_new(const struct config *config)
{
    struct inspector *inspector = allocate(sizeof *inspector);

    if (TABLE_INIT(&inspector->flows, config->policy.worker_flows, struct flow, entry, key))
        return inspector;
    free(inspector);
    return NULL;
}

void inspector_free(struct inspector *inspector)
{
    if (inspector)
        table_destroy(&inspector->flows, NULL);
    free(inspector);
}

struct flows *flows_of(struct session_context *context, struct session *session)
{
    if (!session->flows) {
        session->flows = allocate(sizeof *session->flows);
        session->flows->epoch = 1;
        session->flows->sweep_due = context->now + SWEEP_INTERVAL;
        session_wake_by(session, session->flows->sweep_due);
    }
    return session->flows;
}

bool flows_begin_opening(struct session_context *context, struct flows *flows, struct flow *flow)
{
    if (flows->openings == FLOWS_MAX_OPENINGS || context->inspector->openings == WORKER_MAX_OPENINGS ||
        context->memory == MEMORY_SPENT || !(flow->opening = calloc(1, sizeof *flow->opening)))
        return false;
    flows->openings++;
    context->inspector->openings++;
    return true;
}

void flows_end_opening(struct session_context *context, struct flows *flows, struct flow *flow)
{
    flows->openings -= flow->opening != NULL;
    context->inspector->openings -= flow->opening != NULL;
    free(flow->opening);
    flow->opening = NULL;
}

static void forget(struct session_context *context, struct flows *flows, struct list *list, struct flow *flow)
{
    flows_end_opening(context, flows, flow);
    table_remove(&context->inspector->flows, flow);
    list_remove(list, &flow->link);
    free(flow);
}

/* How many a session may have in each of its lists, as things stand. */
static size_t allowance(const struct session_context *context)
{
    const struct config_policy *limits = &context->config->policy;

    if (context->memory == MEMORY_SPENT)
        return 1;
    return context->memory == MEMORY_SHORT || context->inspector->flows.count >= limits->worker_flows
               ? FLOWS_GUARANTEED
               : limits->session_flows;
}

static struct flow *add(struct session_context *context, struct flows *flows, struct list *list,
                        const struct flow_key *key)
{
    struct flow *flow = allocate(sizeof *flow);

    if (list->count >= allowance(context)) {
        forget(context, flows, list, LIST_ITEM(list->first, struct flow, link));
        context->counters[COUNT_FLOWS_EVICTED]++;
    }
    flow->key = *key;
    flow->queued_at = context->now;
    table_insert(&context->inspector->flows, flow);
    list_append(list, &flow->link);
    return flow;
}

/* Once a second keeps the order well enough, and spares most packets their neighbours' cache lines. */
static void keep_alive(const struct session_context *context, struct list *list, struct flow *flow,
                       nanos lifetime)
{
    flow->expiry = context->now + lifetime;
    if (context->now - flow->queued_at < SECOND)
        return;
    flow->queued_at = context->now;
    list_remove(list, &flow->link);
    list_append(list, &flow->link);
}

static struct flow_key key_of(const struct session *session, const struct ip_packet *packet,
                              enum direction direction)
{
    const struct ip_transport *transport = &packet->transport;
    /* The top bit sets it apart from an address's. */
    uint32_t protocol = transport->protocol | UINT32_C(1) << 31;

    if (direction == UPLINK)
        return (struct flow_key){
            session, packet->source, packet->destination, transport->source_port, transport->destination_port,
            protocol};
    return (struct flow_key){
        session, packet->destination, packet->source, transport->destination_port, transport->source_port,
        protocol};
}

struct flow *flows_follow(struct session_context *context, struct session *session,
                          const struct ip_packet *packet, enum direction direction, bool opens)
{
    struct flows *flows = flows_of(context, session);
    const struct flow_key key = key_of(session, packet, direction);
    struct flow *flow = table_find(&context->inspector->flows, &key);

    if (flow && (opens || flow->expiry <= context->now)) {
        forget(context, flows, &flows->connections, flow);
        flow = NULL;
    }
    if (!flow) {
        const struct marks *marks = flows_recall(context, session, key.remote);
        flow = add(context, flows, &flows->connections, &key);
        flow->by_dns = marks ? *marks : (struct marks){0};
        context->counters[COUNT_FLOWS_SEEN]++;
    }
    bool is_tcp = packet->transport.protocol == IPPROTO_TCP;
    keep_alive(context, &flows->connections, flow,
               flow->is_closing ? CLOSING_LIFETIME
               : is_tcp         ? TCP_LIFETIME
                                : OTHER_LIFETIME);
    return flow;
}

void flows_remember(struct session_context *context, struct session *session, struct address address,
                    uint32_t mark, nanos lifetime)
{
    struct flows *flows = flows_of(context, session);
    const struct flow_key key = {session, .remote = address};
    struct flow *known = table_find(&context->inspector->flows, &key);

    if (!known)
        known = add(context, flows, &flows->addresses, &key);
    if (known->expiry <= context->now)
        known->by_dns = (struct marks){0};
    marks_add(&known->by_dns, mark);
    keep_alive(context, &flows->addresses, known, MAX(known->expiry, context->now + lifetime) - context->now);
}

const struct marks *flows_recall(struct session_context *context, const struct session *session,
                                 struct address address)
{
    const struct flow_key key = {session, .remote = address};
    const struct flow *known = session->flows && session->flows->addresses.count > 0
                                   ? table_find(&context->inspector->flows, &key)
                                   : NULL;

    return known && known->expiry > context->now ? &known->by_dns : NULL;
}

static void forget_until(struct session_context *context, struct flows *flows, struct list *list, nanos until)
{
    LIST_FOR_EACH (flow, *list, struct flow, link) {
        if (flow->expiry <= until) {
            forget(context, flows, list, flow);
        } else if (flow->opening && flow->queued_at + SWEEP_INTERVAL / 2 < until) {
            flows_end_opening(context, flows, flow);
            flow->is_read = true;
        }
    }
}

void flows_tick(struct session_context *context, struct session *session)
{
    struct flows *flows = session->flows;

    if (context->now >= flows->sweep_due) {
        forget_until(context, flows, &flows->connections, context->now);
        forget_until(context, flows, &flows->addresses, context->now);
        flows->sweep_due = context->now + SWEEP_INTERVAL;
    }
    if (!session->rules->inspects || flows->connections.count + flows->addresses.count == 0)
        flows_free(context, session);
    else
        session_wake_by(session, flows->sweep_due);
}

void flows_free(struct session_context *context, struct session *session)
{
    if (!session->flows)
        return;
    forget_until(context, session->flows, &session->flows->connections, NEVER);
    forget_until(context, session->flows, &session->flows->addresses, NEVER);
    free(session->flows);
    session->flows = NULL;
}
