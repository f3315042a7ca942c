#include "core/memory.h"
#include "tests/sim/history.h"

struct flight {
    struct list_link link;
    struct smf *smf;
    bool to_node;
    nanos arrival;
    size_t length;
    uint8_t data[];
};

static struct list flights;

static bool is_cut(const struct smf *smf, bool to_node)
{
    return clock_now() < smf->outage_end && !(to_node ? smf->speaks_in_outage : smf->hears_in_outage);
}

static void launch(struct smf *smf, bool to_node, struct bytes message)
{
    struct flight *flight = allocate(sizeof *flight + message.length);
    nanos delay = chance(history.delays) ? draw() % (chance(50) ? MAX_DELAY : MAX_DELAY / 10) : 0;

    *flight = (struct flight){
        .smf = smf, .to_node = to_node, .arrival = clock_now() + delay, .length = message.length};
    memcpy(flight->data, message.data, message.length);
    list_append(&flights, &flight->link);
}

void network_send(struct smf *smf, bool to_node, struct bytes message, bool is_safe)
{
    if (is_cut(smf, to_node) || (!is_safe && chance(history.loss)))
        return;
    do
        launch(smf, to_node, message);
    while (chance(history.repeats));
}

nanos network_next(void)
{
    nanos next = NEVER;

    LIST_FOR_EACH (flight, flights, struct flight, link)
        next = MIN(next, flight->arrival);
    return next;
}

static void land(struct flight *flight)
{
    struct endpoint node = {history.node->config->pfcp.address.v4, PFCP_PORT};
    struct bytes message = {flight->data, flight->length};

    list_remove(&flights, &flight->link);
    if (!is_cut(flight->smf, flight->to_node)) {
        if (flight->to_node)
            world_send_datagram(flight->smf->endpoint, node, message);
        else
            smf_receive(flight->smf, message);
    }
    free(flight);
}

static struct flight *first_due(void)
{
    LIST_FOR_EACH (flight, flights, struct flight, link)
        if (flight->arrival <= clock_now())
            return flight;
    return NULL;
}

void network_deliver(void)
{
    for (struct flight *flight; (flight = first_due());)
        land(flight);
}

void network_flush(struct smf *smf)
{
    LIST_FOR_EACH (flight, flights, struct flight, link)
        if (flight->smf == smf && flight->to_node)
            land(flight);
}
