#include "actors/staros.h"

#include <stdlib.h>

#include "actors/control.h"

bool staros_is_spoken_by(const struct config *config, struct address peer)
{
    FOR_EACH (listed, config->pfcp.peers)
        if (listed->dialect == CONFIG_DIALECT_STAROS && address_equal(listed->address, peer))
            return true;
    return false;
}

static void log_private_ies(struct control *control, const struct pfcp_frame *frame, struct endpoint from)
{
    struct pfcp_decoder decoder = {.arena = &control->arena};
    struct pfcp_message message = {0};

    arena_reset(&control->arena);
    staros_decode(&decoder, frame, &message);
    FOR_EACH (ie, message.private_ies) {
        if (staros_is_secret(ie))
            continue;
        json_t *json = staros_json(ie->type, ie->value);
        char *text = json_dumps(json, JSON_ENSURE_ASCII);
        log_debug("message %u from %s has %s", frame->header.sequence, endpoint_text(from).text,
                  text ? text : "");
        free(text);
        json_decref(json);
    }
}

bool staros_take_message(struct control *control, const struct pfcp_frame *frame, struct endpoint from)
{
    unsigned type = frame->header.type;

    if (log_is_on(LOG_DEBUG))
        log_private_ies(control, frame, from);
    if (!staros_is_message(type) || control->is_winding_down)
        return staros_is_message(type);
    if (type == STAROS_PRIME_REQUEST)
        staros_take_priming(control, frame, from, peers_first_behind(&control->peers, from));
    else if (type == STAROS_STATS_QUERY_REQUEST)
        staros_take_query(control, frame, from);
    else if (type == STAROS_STATS_QUERY_ACK)
        staros_take_ack(control, frame, from);
    else
        control->counters[COUNT_STAROS_DISCARDED]++;
    return true;
}

void staros_destroy(struct staros *staros)
{
    staros_free_primings(staros);
    for (struct list_link *answer; (answer = list_pop(&staros->answers));)
        free(answer);
}
