#include "admin/sighting.h"

#include "core/memory.h"
#include "pfcp/describe.h"

enum {
    TIME_OF_DAY_OFFSET = sizeof "2026-01-01T" - 1,
};

struct error sighting_fate_text(const struct config *config, const struct trace_fate *fate)
{
    struct error text;

    if (fate->dropped)
        error_set(&text, "dropped: %s (%s)", drop_label(fate->dropped), drop_description(fate->dropped));
    else if (!fate->has_far)
        error_set(&text, "buffered");
    else if (fate->exit == EXIT_TUNNEL)
        error_set(&text, "forwarded on %s to %s, TEID 0x%08x", config->gtpu.items[fate->via].name,
                  address_text(fate->peer).text, fate->teid);
    else if (fate->exit == EXIT_NETWORK)
        error_set(&text, "forwarded to %s", config->data_networks.items[fate->via].name);
    else
        error_set(&text, "answered by Ringway");
    return text;
}

/* As JSON. */

static void describe_pfcp(json_t *fields, const struct trace_event *event)
{
    struct writer concealed = writer_of(allocate(event->length + 1), event->length);
    struct pfcp_frame frame;

    pfcp_conceal((struct bytes){event->wire, event->length}, &concealed);
    struct reader reader = reader_of(writer_bytes(&concealed));
    bool is_good = pfcp_read_frame(&reader, &frame) == PFCP_FRAME_OK;
    bool has_seid = is_good && pfcp_is_session_message(frame.header.type);
    json_object_update_new(
        fields,
        JSON_FIELDS({"message", json_string(is_good ? pfcp_message_label(frame.header.type) : "bad_header")},
                    {"seid", has_seid ? json_seid(frame.header.seid) : json_null()},
                    {"sequence", json_count(frame.header.sequence)}, {"ies", pfcp_describe(frame.ies)}));
    free(concealed.data);
}

static const char *gtpu_label(unsigned type)
{
    static const char *const labels[UINT8_MAX + 1] = {
        [GTPU_ECHO_REQUEST] = "echo_request",
        [GTPU_ECHO_RESPONSE] = "echo_response",
        [GTPU_ERROR_INDICATION] = "error_indication",
        [GTPU_SUPPORTED_EXTENSIONS] = "supported_extensions",
        [GTPU_END_MARKER] = "end_marker",
        [GTPU_GPDU] = "g_pdu",
    };

    return labels[type] ? labels[type] : "unknown";
}

/* Returns what it carries. */
static struct bytes describe_tunnel(json_t *fields, struct bytes wire)
{
    struct gtpu_message message;
    struct address peer;

    if (!gtpu_read(wire, &message)) {
        json_object_set_new(fields, "message", json_string("bad_header"));
        return (struct bytes){0};
    }
    if (message.type == GTPU_ERROR_INDICATION)
        gtpu_read_error_indication(&message, &message.teid, &peer);
    json_object_update_new(
        fields,
        JSON_FIELDS({"message", json_string(gtpu_label(message.type))}, {"teid", json_teid(message.teid)},
                    {"qfi", message.container.present ? json_count(message.container.qfi) : json_null()}));
    return message.type == GTPU_GPDU ? message.payload : (struct bytes){0};
}

static void describe_fate(json_t *fields, const struct config *config, const struct trace_fate *fate)
{
    const char *outcome = fate->has_far ? "forwarded" : "buffered";

    json_object_update_new(
        fields,
        JSON_FIELDS({"seid", fate->seid ? json_seid(fate->seid) : json_null()},
                    {"imsi", json_text(fate->imsi)},
                    {"direction",
                     json_text(!fate->has_pdr ? "" : (fate->direction == UPLINK ? "uplink" : "downlink"))},
                    {"from_buffer", json_boolean(fate->was_held)},
                    {"pdr", fate->has_pdr ? json_count((uint16_t)fate->pdr_id) : json_null()},
                    {"far", fate->has_pdr ? json_count(fate->far_id) : json_null()},
                    {"outcome", json_string(fate->dropped ? "dropped" : outcome)},
                    {"reason", json_text(fate->dropped ? drop_label(fate->dropped) : "")},
                    {"summary", json_string(sighting_fate_text(config, fate).text)}));
}

/* What was cut off is read as zeros, so that its headers still add up. */
static void describe_packet(json_t *fields, const struct config *config, const struct trace_event *event)
{
    uint8_t *padded = memcpy(allocate(event->whole_length + 1), event->wire, event->length);
    struct bytes data = {padded, event->whole_length};
    bool is_plain = event->header.type == TRACE_PLAIN;
    struct ip_packet ip;

    json_object_set_new(fields, "interface",
                        json_string(is_plain ? config->data_networks.items[event->via].name
                                             : config->gtpu.items[event->via].name));
    data = is_plain ? data : describe_tunnel(fields, data);
    if (ip_read(data, &ip)) {
        struct tuple flow = tuple_of(&ip);
        json_object_set_new(fields, "packet", json_string(tuple_text(&flow).text));
    }
    if (event->header.type != TRACE_SIGNALLING)
        json_object_set_new(fields, "bytes", json_count(data.length));
    if (event->header.type != TRACE_SIGNALLING || event->fate.dropped)
        describe_fate(fields, config, &event->fate);
    free(padded);
}

static json_t *event_json(const struct config *config, const struct trace_event *event)
{
    unsigned kind = event->header.type;
    json_t *fields = JSON_FIELDS(
        {"time", json_time(event->wall)},
        {"protocol", json_string(kind == TRACE_PFCP ? "pfcp" : (kind == TRACE_PLAIN ? "ip" : "gtpu"))},
        {"sent", json_boolean(event->is_sent)}, {"peer", json_address(event->remote.address)});

    if (kind == TRACE_PFCP)
        describe_pfcp(fields, event);
    else
        describe_packet(fields, config, event);
    return fields;
}

/* As text. All that the JSON holds is printable. */

static const char *text_at(const json_t *fields, const char *key)
{
    return json_string_value(json_object_get(fields, key));
}

static void print_field(FILE *out, const char *before, const json_t *fields, const char *key,
                        const char *after)
{
    const json_t *value = json_object_get(fields, key);

    if (json_is_string(value))
        fprintf(out, "%s%s%s", before, json_string_value(value), after);
    else if (json_is_integer(value))
        fprintf(out, "%s%" JSON_INTEGER_FORMAT "%s", before, json_integer_value(value), after);
}

// NOLINTNEXTLINE(misc-no-recursion): as deep as pfcp_describe() goes
static void print_ie(FILE *out, const json_t *ie)
{
    const json_t *members = json_object_get(ie, "members");

    fputs(text_at(ie, "ie"), out);
    print_field(out, "=", ie, "value", "");
    if (!members)
        return;
    fputc('{', out);
    for (size_t i = 0; i < json_array_size(members); i++) {
        fputs(i > 0 ? " " : "", out);
        print_ie(out, json_array_get(members, i));
    }
    fputc('}', out);
}

static void print_text(FILE *out, const json_t *fields)
{
    const json_t *ies = json_object_get(fields, "ies");
    bool is_sent = json_is_true(json_object_get(fields, "sent"));

    fprintf(out, "%s %-4s", text_at(fields, "time") + TIME_OF_DAY_OFFSET, text_at(fields, "protocol"));
    print_field(out, " ", fields, "interface", "");
    print_field(out, is_sent ? " to " : " from ", fields, "peer", "");
    fputs(json_is_true(json_object_get(fields, "from_buffer")) ? " from the buffer" : "", out);
    print_field(out, " ", fields, "message", "");
    print_field(out, " teid=", fields, "teid", "");
    print_field(out, " qfi=", fields, "qfi", "");
    if (ies) {
        print_field(out, " seid=", fields, "seid", "");
        print_field(out, " sequence=", fields, "sequence", "");
    }
    print_field(out, " ", fields, "packet", "");
    print_field(out, ", ", fields, "bytes", " bytes");
    print_field(out, ", PDR ", fields, "pdr", "");
    print_field(out, ", FAR ", fields, "far", "");
    print_field(out, ": ", fields, "summary", "");
    for (size_t i = 0; i < json_array_size(ies); i++) {
        fputs("\n    ", out);
        print_ie(out, json_array_get(ies, i));
    }
}

void sighting_print(const struct config *config, const struct trace_event *event, bool json, FILE *out)
{
    json_t *fields = event_json(config, event);

    if (json)
        json_dumpf(fields, out, JSON_ENSURE_ASCII);
    else
        print_text(out, fields);
    fputc('\n', out);
    json_decref(fields);
}
