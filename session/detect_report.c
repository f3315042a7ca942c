/* Start and stop of an application (TS 29.244 5.4.11): one report for the application, however many flows it
 * has. */
#include "core/memory.h"
#include "session/detect.h"
#include "session/policy.h"
#include "session/usage.h"

/* The first flow, as a filter for both directions. */
static struct filter_text describe_flow(const struct ip_packet *packet, enum direction direction)
{
    const struct ip_transport *transport = &packet->transport;
    uint16_t span = transport->has_ports ? 0 : UINT16_MAX;
    struct filter_end source = {
        {packet->source, ADDRESS_BITS}, transport->source_port, transport->source_port | span};
    struct filter_end destination = {
        {packet->destination, ADDRESS_BITS}, transport->destination_port, transport->destination_port | span};

    return filter_text(&(struct filter){.ue = direction == UPLINK ? source : destination,
                                        .remote = direction == UPLINK ? destination : source,
                                        .protocol = transport->protocol,
                                        .has_protocol = true});
}

static struct record *with_detection(struct record *plain, const struct detection *detection)
{
    struct record *record = allocate(sizeof *record + sizeof *detection);

    *record = *plain;
    record->has_detection = true;
    record->detection[0] = *detection;
    free(plain);
    return record;
}

/* `flow` is NULL for a stop. */
static void report(struct session_context *context, struct rules *rules, const struct application_use *use,
                   const struct watch *watch, const char *flow)
{
    struct urr *urr = RULE_FIND(rules->urrs, watch->id);
    struct detection detection = {.id_length = (uint8_t)use->id.length};
    uint32_t sequence = urr->sequence;

    context->counters[flow ? COUNT_APPLICATION_STARTS : COUNT_APPLICATION_STOPS]++;
    memcpy(detection.id, use->id.data, use->id.length);
    if (!(urr->settings.information & PFCP_MEASURE_RADI)) {
        detection.pdr_id = watch->pdr_id;
        snprintf(detection.instance, sizeof detection.instance, "%u", watch->instance);
        snprintf(detection.flow, sizeof detection.flow, "%.*s", (int)sizeof detection.flow - 1,
                 flow ? flow : "");
    }
    urr->due_triggers |= flow ? PFCP_BY_START : PFCP_BY_STOPT;
    usage_report_due(context, rules);

    struct list records = list_take(&context->records);
    LIST_FOR_EACH (record, records, struct record, link) {
        bool is_ours = record->urr_id == urr->id && record->sequence == sequence;
        list_append(&context->records, &(is_ours ? with_detection(record, &detection) : record)->link);
    }
}

static bool asks_for(const struct urr *urr, unsigned trigger)
{
    return urr->settings.triggers & trigger && !(urr->settings.information & PFCP_MEASURE_INAM);
}

static nanos stop_due(const struct urr *urr, const struct watch *watch)
{
    return watch->last_packet + usage_stop_silence(urr);
}

void detect_note_traffic(struct session_context *context, struct session *session, const struct pdr *pdr,
                         const struct ip_packet *packet)
{
    struct rules *rules = session->rules;
    const struct application_use *use = &rules->rare->applications.items[pdr->rare->application - 1];

    FOR_EACH (watch, use->watches) {
        const struct rule_ref *ref = RULE_FIND(pdr->urrs, watch->id);
        struct urr *urr = ref ? &rules->urrs.items[ref->index] : NULL;
        if (!urr || !asks_for(urr, PFCP_ON_START | PFCP_ON_STOPT))
            continue;
        watch->last_packet = context->now;
        /* 5.2.2.2.1 NOTE 8: after its quota has lapsed, a URR reports the start again. */
        if (watch->instance && urr->flowing)
            continue;
        urr->flowing = true;
        watch->instance = watch->instance ? watch->instance : ++rules->rare->instances;
        watch->pdr_id = pdr_own_id(pdr);
        session_wake_by(session, stop_due(urr, watch));
        if (asks_for(urr, PFCP_ON_START))
            report(context, rules, use, watch, describe_flow(packet, pdr->direction).text);
    }
}

void detect_tick(struct session_context *context, struct session *session)
{
    struct rules *rules = session->rules;
    bool is_new_policy = rules->resolved_for != context->policy->generation;

    if (is_new_policy)
        detect_resolve(context, session);
    FOR_EACH (use, rules->rare->applications) {
        FOR_EACH (watch, use->watches) {
            if (!watch->instance)
                continue;
            const struct urr *urr = RULE_FIND(rules->urrs, watch->id);
            /* 6.2.5.3: it also stops when the PFDs that detected it are gone. */
            if (context->now < stop_due(urr, watch) && (!is_new_policy || detect_has_flow(session, use))) {
                session_wake_by(session, stop_due(urr, watch));
                continue;
            }
            if (asks_for(urr, PFCP_ON_STOPT))
                report(context, rules, use, watch, NULL);
            watch->instance = 0;
        }
    }
}
