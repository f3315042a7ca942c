/* The format of the record files, which docs/charging.md describes. A field is never removed or changed. */
#include "actors/recorder.h"
#include "core/json.h"
#include "core/memory.h"
#include "core/text.h"

enum {
    FORMAT_VERSION = 1
};

static json_t *triggers_json(uint32_t triggers)
{
    static const struct {
        uint32_t bit;
        const char *name;
    } names[] = {
#define NAMED(name) {PFCP_BY_##name, #name}
        NAMED(PERIO), NAMED(VOLTH), NAMED(TIMTH), NAMED(QUHTI), NAMED(START), NAMED(STOPT),
        NAMED(DROTH), NAMED(IMMER), NAMED(VOLQU), NAMED(TIMQU), NAMED(LIUSA), NAMED(TERMR),
        NAMED(MONIT), NAMED(TEBUR), NAMED(QUVTI), NAMED(EMRRE),
#undef NAMED
    };
    json_t *list = json_array();

    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (triggers & names[i].bit)
            json_array_append_new(list, json_string(names[i].name));
    return list;
}

static const char *status_of(const struct filing *filing, const struct record *record)
{
    if (filing->kind == FILING_UNDELIVERED)
        return record->was_sent ? "unacknowledged" : "undelivered";
    return filing->kind == FILING_ACKNOWLEDGED ? "acknowledged" : "unconfirmed";
}

/* The last word of its counter's name. */
static const char *reason_of(const struct filing *filing)
{
    return filing->kind == FILING_UNDELIVERED ? strrchr(counter_label(filing->reason), '.') + 1 : "";
}

static const char *side_of(const struct record *record, uint8_t before, uint8_t after)
{
    if (record->information & before)
        return "before";
    return record->information & after ? "after" : "";
}

static json_t *application_json(const struct record *record)
{
    char text[4 * UINT8_MAX + 1];

    if (!record->has_detection)
        return json_null();
    return json_text(
        text_escape((struct bytes){record->detection->id, record->detection->id_length}, text, sizeof text));
}

char *record_line(const struct pfcp_node_id *node, const struct filing *filing, const struct record *record)
{
    const struct payer *payer = &filing->payer;
    const struct volume *volume = &record->volume;
    const struct json_field fields[] = {
        {"version", json_count(FORMAT_VERSION)},
        {"status", json_string(status_of(filing, record))},
        {"reason", json_text(reason_of(filing))},
        {"node", json_string(pfcp_node_id_text(node).text)},
        {"seid", json_seid(payer->session.seid)},
        {"cp_seid", json_seid(payer->session.cp_seid)},
        {"cp_address", json_address(payer->session.cp_address)},
        {"imsi", json_text(payer->imsi)},
        {"dnn", json_text(payer->dnn)},
        {"ue_ipv4", json_address(payer->ue.v4)},
        {"ue_ipv6", json_address(payer->ue.v6)},
        {"urr_id", json_count(record->urr_id)},
        {"ur_seqn", json_count(record->sequence)},
        {"reports", json_count(record->merges + 1)},
        {"triggers", triggers_json(record->trigger)},
        {"application", application_json(record)},
        {"monitoring_time", json_text(side_of(record, PFCP_USAGE_BEF, PFCP_USAGE_AFT))},
        {"qos_enforcement", json_text(side_of(record, PFCP_USAGE_UBE, PFCP_USAGE_UAE))},
        {"start", json_time(record->start)},
        {"end", json_time(record->end)},
        {"first_packet", json_time(record->first_packet)},
        {"last_packet", json_time(record->last_packet)},
        {"uplink_bytes", json_count(volume->bytes[UPLINK])},
        {"downlink_bytes", json_count(volume->bytes[DOWNLINK])},
        {"uplink_packets", json_count(volume->packets[UPLINK])},
        {"downlink_packets", json_count(volume->packets[DOWNLINK])},
        {"seconds", json_count(record->seconds)},
    };
    json_t *object = json_fields(fields, COUNT_OF(fields));
    char *line = memory_or_abort(json_dumps(object, JSON_COMPACT));

    json_decref(object);
    return line;
}
