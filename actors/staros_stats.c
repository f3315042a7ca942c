/* Stats Query: the traffic of data networks or of one session, as JSON records, in parts. */
#include "actors/control.h"
#include "actors/manager.h"
#include "core/memory.h"
#include "session/placement.h"

enum {
    ENTITY_NETWORK_INSTANCE = 1,
    PART_SIZE = 1200, /* so that no part is fragmented */
    PART_HEADER = 3,
    ANSWER_HEADER = 48,
    MAX_BLOB = 64 * 1024,
    MAX_QUERIES = 64,
    MAX_ANSWERS = 64,
    ALL_NETWORKS = 0xfd,
};

#define ANSWER_LIFE (60 * SECOND)

/* One block from malloc. */
struct stats_answer {
    struct list_link link;
    struct endpoint to;
    uint64_t correlation;
    nanos made;
    uint8_t start[ANSWER_HEADER]; /* of each part */
    size_t start_length, length;
    uint8_t blob[];
};

static uint64_t correlation_of(const struct pfcp_frame *frame)
{
    return staros_field_of(STAROS_CORRELATION_ID, staros_find(frame->ies, STAROS_CORRELATION_ID), "value")
        .number;
}

static struct staros_item parameter_of(const struct pfcp_frame *frame, const char *name)
{
    struct bytes request = staros_find(frame->ies, STAROS_STATS_REQUEST);

    return staros_field_of(STAROS_QUERY_PARAMS, staros_find(request, STAROS_QUERY_PARAMS), name);
}

static void refuse(struct control *control, const struct pfcp_frame *frame, struct endpoint from)
{
    uint8_t buffer[ANSWER_HEADER];
    struct writer answer = writer_of(buffer, sizeof buffer);

    control->counters[COUNT_STAROS_QUERIES_REFUSED]++;
    staros_write_answer(&answer, frame, 0, false);
    transport_send(control, from, writer_bytes(&answer));
}

/* An index, ALL_NETWORKS, or from NETWORK_UNKNOWN up if the request means none. */
static uint8_t network_asked(const struct config *config, const struct pfcp_frame *frame)
{
    struct bytes name = parameter_of(frame, "name").bytes;
    bool has_request = staros_find(frame->ies, STAROS_STATS_REQUEST).length > 0;

    if (has_request && parameter_of(frame, "entity_type").number != ENTITY_NETWORK_INSTANCE)
        return NETWORK_UNKNOWN;
    if (name.length == 0 || parameter_of(frame, "all").number || staros_names_session(frame))
        return ALL_NETWORKS;
    return config->data_networks.count == 1 ? 0 : placement_network_named(config, name);
}

void staros_take_query(struct control *control, const struct pfcp_frame *frame, struct endpoint from)
{
    struct senders senders = peers_behind(&control->peers, from);
    uint8_t network = network_asked(control->config, frame);

    if (senders.count == 0 || network >= NETWORK_UNKNOWN || control->staros.queries == MAX_QUERIES ||
        staros_find(frame->ies, STAROS_CORRELATION_ID).length == 0) {
        refuse(control, frame, from);
        return;
    }
    struct stats_query_message *query = message_new(MESSAGE_STATS_QUERY, sizeof *query + frame->whole.length);
    query->from = from;
    query->askers = senders.likely;
    query->network = network;
    query->frame = pfcp_frame_copy(frame, query->wire);
    control->staros.queries++;
    control->counters[COUNT_STAROS_NOT_APPLIED] +=
        staros_find(staros_find(frame->ies, STAROS_STATS_REQUEST), STAROS_CLASSIFIER_PARAMS).length > 0;
    actor_send(&control->actor, 0, &query->header);
}

static void add_session(const struct manager *manager, struct stats_query_message *query)
{
    const struct owned_session *owned = table_find(&manager->sessions, &query->frame.header.seid);

    if (!owned || !association_set_has(&query->askers, owned->address.association))
        return;
    struct volume traffic = session_traffic(&owned->session);
    query->found = true;
    query->cp_seid = owned->address.cp_seid;
    query->network = owned->session.rules->tally_network;
    struct tally_group *group = &query->networks[query->network];
    group->setup = 1;
    for (int way = 0; way < DIRECTIONS; way++) {
        group->traffic.of[way].packets = traffic.packets[way];
        group->traffic.of[way].bytes = traffic.bytes[way];
    }
}

void manager_take_stats_query(struct manager *manager, struct stats_query_message *query)
{
    if (staros_names_session(&query->frame))
        add_session(manager, query);
    else
        for (unsigned network = 0; network <= TALLY_NO_NETWORK; network++)
            for (unsigned status = 0; status < ROAMING_STATUS_LIMIT; status++)
                tally_add_group(&query->networks[network], &manager->context.tallies.groups[network][status]);
    /* The control thread's lane follows the last manager's. */
    actor_send(&manager->actor, manager->actor.lane + 1, &query->header);
}

static void write_record(struct writer *blob, const char *name, const struct tally_group *group)
{
    json_t *record = JSON_FIELDS({"network", json_text(name)});
    char text[1024];

    json_object_update_new(record, tally_group_json(group));
    size_t length = json_dumpb(record, text, sizeof text, JSON_COMPACT);
    write_uint(blob, length, 2);
    write_from(blob, text, length);
    json_decref(record);
}

static void write_records(struct writer *blob, const struct config *config,
                          const struct stats_query_message *query)
{
    bool adds_up = query->network == ALL_NETWORKS && parameter_of(&query->frame, "aggregated").number;
    struct tally_group sum = {0};

    for (unsigned network = 0; network <= TALLY_NO_NETWORK; network++) {
        const struct tally_group *group = &query->networks[network];
        bool exists = network < config->data_networks.count;
        tally_add_group(&sum, group);
        if (!adds_up &&
            (query->network == network || (query->network == ALL_NETWORKS && (exists || group->setup))))
            write_record(blob, exists ? config->data_networks.items[network].name : "", group);
    }
    if (blob->length == 0)
        write_record(blob, "", &sum);
}

static unsigned parts_of(const struct stats_answer *answer)
{
    return (unsigned)((answer->length + PART_SIZE - 1) / PART_SIZE);
}

/* Parts count from 1. */
static void send_part(struct control *control, const struct stats_answer *answer, unsigned part)
{
    uint8_t value[PART_HEADER + PART_SIZE] = {ENTITY_NETWORK_INSTANCE, (uint8_t)part,
                                              (uint8_t)parts_of(answer)};
    struct writer message = writer_of(control->scratch, sizeof control->scratch);
    size_t offset = (size_t)(part - 1) * PART_SIZE, length = MIN(answer->length - offset, PART_SIZE);

    memcpy(value + PART_HEADER, answer->blob + offset, length);
    write_from(&message, answer->start, answer->start_length);
    staros_write_ie(&message, STAROS_STATS_RESPONSE, (struct bytes){value, PART_HEADER + length});
    transport_send(control, answer->to, writer_bytes(&message));
}

/* Takes it off the list. */
static struct stats_answer *take_answer(struct control *control, const struct pfcp_frame *frame,
                                        struct endpoint from)
{
    LIST_FOR_EACH (answer, control->staros.answers, struct stats_answer, link) {
        if (address_equal(answer->to.address, from.address) && answer->correlation == correlation_of(frame)) {
            list_remove(&control->staros.answers, &answer->link);
            return answer;
        }
    }
    return NULL;
}

void staros_answer_query(struct control *control, const struct stats_query_message *query)
{
    struct staros *staros = &control->staros;

    staros->queries--;
    if (staros_names_session(&query->frame) && !query->found) {
        refuse(control, &query->frame, query->from);
        return;
    }
    struct stats_answer *answer = allocate(sizeof *answer + MAX_BLOB);
    struct writer start = writer_of(answer->start, sizeof answer->start),
                  blob = writer_of(answer->blob, MAX_BLOB);
    staros_write_answer(&start, &query->frame, query->cp_seid, true);
    write_records(&blob, control->config, query);
    answer->to = query->from;
    answer->correlation = correlation_of(&query->frame);
    answer->made = control->actor.now;
    answer->start_length = start.length;
    answer->length = blob.length;
    for (unsigned part = 1; part <= parts_of(answer); part++)
        send_part(control, answer, part);

    control->counters[COUNT_STAROS_QUERIES]++;
    free(take_answer(control, &query->frame, query->from));
    list_append(&staros->answers, &answer->link);
    if (staros->answers.count > MAX_ANSWERS)
        free(list_pop(&staros->answers));
}

/* A NAck that names no part asks for all. */
void staros_take_ack(struct control *control, const struct pfcp_frame *frame, struct endpoint from)
{
    struct bytes ack = staros_find(frame->ies, STAROS_STATS_ACK);
    struct bytes missing = staros_field_of(STAROS_STATS_ACK, ack, "missing_parts").bytes;
    struct stats_answer *answer = take_answer(control, frame, from);

    control->counters[COUNT_STAROS_DISCARDED] += !answer;
    if (!answer || !staros_field_of(STAROS_STATS_ACK, ack, "nack").number ||
        control->actor.now - answer->made > ANSWER_LIFE) {
        free(answer);
        return;
    }
    for (unsigned part = 1; part <= parts_of(answer); part++)
        if (missing.length == 0 || memchr(missing.data, (int)part, missing.length))
            send_part(control, answer, part);
    list_append(&control->staros.answers, &answer->link);
}
