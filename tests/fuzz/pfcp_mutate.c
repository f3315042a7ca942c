#include "tests/fuzz/pfcp_mutate.h"

#include "pfcp/staros.h"
#include "tests/pfcp/samples.h"

enum {
    IE_HEADER = 4,
    MAX_DEPTH = 6,
};

const char *const flow_descriptions[] = {
    "permit out ip from any to assigned",
    "permit out udp from 198.51.100.0/24 53 to assigned",
    "permit out 6 from any 80,443,8000-8080 to 10.45.0.1 1024-65535",
    "permit in icmp from assigned to 198.51.100.7/32",
    "permit out 50 from 2001:db8:6::/48 to 2001:db8:45:1::/64",
    NULL,
};

const char *const flow_words[] = {"permit",
                                  "out",
                                  "in",
                                  "ip",
                                  "any",
                                  "assigned",
                                  "from",
                                  "to",
                                  "tcp",
                                  "icmp6",
                                  "0",
                                  "65535",
                                  "1-2,3",
                                  "::",
                                  "::/0",
                                  "/",
                                  "/128",
                                  "0.0.0.0/0",
                                  "::ffff:1.2.3.4/100",
                                  NULL};

/* Values that mean something to the node of node.h, and that chance would not find. */
static const struct {
    uint16_t type;
    const char *notation;
} known_values[] = {
    {PFCP_IE_F_TEID, "01 00000001 <192.0.2.1>"},
    {PFCP_IE_F_TEID, "01 00000002 <192.0.2.1>"},
    {PFCP_IE_F_TEID, "01 00000003 <192.0.2.9>"},
    {PFCP_IE_NETWORK_INSTANCE, "'internet'"},
    {PFCP_IE_NETWORK_INSTANCE, "('ims')"},
    {PFCP_IE_NETWORK_INSTANCE, "'n9'"},
    {PFCP_IE_APPLICATION_ID, "'video'"},
    {PFCP_IE_APPLICATION_ID, "'messaging'"},
    {PFCP_IE_REDIRECT_INFORMATION, "02 ['http://top-up.example.net/']"},
    {PFCP_IE_REDIRECT_INFORMATION, "00 ['198.51.100.7']"},
    {PFCP_IE_APPLY_ACTION, "02"},
    {PFCP_IE_PFD_CONTENTS, "0100 ['permit out ip from 198.51.100.7 to assigned']"},
    {PFCP_IE_PFD_CONTENTS, "0600 ['http://www.example.com/a*'] ['^.*\\.example\\.org$']"},
    {PFCP_IE_PFD_CONTENTS,
     "f400 ['a.example'] ['TLS SNI'] [['permit out ip from ::1 to any']] [['b/c']] [['d']]"},
    {PFCP_IE_OUTER_HEADER_CREATION, "0100 00000009 <192.0.2.2>"},
    {PFCP_IE_OUTER_HEADER_CREATION, "0100 00000002 <192.0.2.1>"},
    {PFCP_IE_OUTER_HEADER_CREATION, "0100 00000003 <192.0.2.9>"},
    {PFCP_IE_OUTER_HEADER_CREATION, "0200 00000009 <2001:db8::2>"},
    {PFCP_IE_UE_IP_ADDRESS, "02 <10.45.0.1>"},
    {PFCP_IE_UE_IP_ADDRESS, "06 <10.45.0.2>"},
    {PFCP_IE_UE_IP_ADDRESS, "07 <10.45.0.1> <2001:db8:45:1::>"},
    {PFCP_IE_ACTIVATE_PREDEFINED_RULES, "'consumer'"},
    {PFCP_IE_ACTIVATE_PREDEFINED_RULES, "'trial'"},
    {PFCP_IE_DEACTIVATE_PREDEFINED_RULES, "'consumer'"},
    {PFCP_IE_FRAMED_ROUTE, "'10.99.0.0/24 0.0.0.0 1'"},
    {PFCP_IE_FRAMED_IPV6_ROUTE, "'2001:db8:99::/48'"},
    {PFCP_IE_FAR_ID, "80000002"},
    {PFCP_IE_QER_ID, "80000001"},
    {PFCP_IE_URR_ID, "800000c8"},
    {PFCP_IE_VOLUME_THRESHOLD, "01 0000000000000040"},
    {PFCP_IE_VOLUME_QUOTA, "07 0000000000000080 0000000000000040 0000000000000040"},
    {PFCP_IE_MBR, "0000000001 0000000001"},
    {PFCP_IE_MONITORING_TIME, "e8fe7d9a"}, /* 10 s after the node has started */
};

static const char *any_known_value(uint16_t type)
{
    const char *chosen = NULL;
    unsigned count = 0;

    for (size_t i = 0; i < COUNT_OF(known_values); i++)
        if (known_values[i].type == type && fuzz_below(++count) == 0)
            chosen = known_values[i].notation;
    return chosen;
}

static const char *any_sample(uint16_t type)
{
    const char *chosen = "01";
    unsigned count = 0;

    for (const struct sample *sample = samples; sample < samples + sample_count; sample++)
        if (sample->type == type && fuzz_below(++count) == 0)
            chosen = sample->hex;
    return chosen;
}

/* A small number is an ID that some rule has, or a time that soon passes. */
static void write_value(struct writer *out, uint16_t type)
{
    const char *known = any_known_value(type);
    struct bytes sample = noted("%s", any_sample(type));
    bool is_number = pfcp_value_codecs[type].size == sizeof(uint32_t);

    if (type == PFCP_IE_SDF_FILTER && fuzz_below(4))
        write_bytes(out, noted("0100 ['%s']", fuzz_pick(flow_descriptions)));
    else if (known && fuzz_below(4) >= (is_number ? 3 : 1))
        write_notation(out, known);
    else if (is_number && sample.length != 3 && fuzz_below(4))
        write_uint(out, fuzz_below(5), sample.length);
    else
        write_bytes(out, sample);
}

static void close_length(struct writer *out, size_t start)
{
    write_uint_at(out, start + 2, out->length - start - IE_HEADER, 2);
}

static void write_private_ie(struct writer *out)
{
    static const char *const values[] = {
        "01",      "02",    "0000ffff 0000ffff", "01 01 2e 2e",   "'consumer'",
        "'trial'", "b8 fc", "09 01 00000001",    "02 <10.0.0.1>", "01 ('00101')",
        "ff",      NULL};
    size_t count = 0, start = out->length;

    while (staros_layouts[count].type)
        count++;
    write_u16(out, staros_layouts[fuzz_below(count)].type);
    write_u16(out, 0);
    write_notation(out, fuzz_pick(values));
    for (unsigned padding = fuzz_below(4) ? 0 : fuzz_below(64); padding > 0; padding--)
        write_u8(out, (uint8_t)fuzz_below(2));
    close_length(out, start);
}

static void write_members(struct writer *out, const struct pfcp_field *fields);

// NOLINTNEXTLINE(misc-no-recursion): bounded by the tables
static void write_ie(struct writer *out, const struct pfcp_field *field)
{
    size_t start = out->length;

    write_u16(out, field->type);
    write_u16(out, 0);
    if (field->members)
        write_members(out, field->members);
    else if (fuzz_below(32))
        write_value(out, field->type);
    close_length(out, start);
}

// NOLINTNEXTLINE(misc-no-recursion)
static void write_members(struct writer *out, const struct pfcp_field *fields)
{
    for (const struct pfcp_field *field = fields; field && field->type; field++)
        if (field->presence == PFCP_OPTIONAL ? fuzz_below(5) == 0 : field->presence != PFCP_REFUSED)
            write_ie(out, field);
}

static const struct pfcp_field *fields_of(uint8_t type)
{
    return type < PFCP_MESSAGE_TYPE_LIMIT ? pfcp_message_fields[type] : NULL;
}

void write_any_message(struct writer *out, uint8_t type)
{
    size_t start = out->length;

    write_bytes(out, noted(pfcp_is_session_message(type) ? "21 %02x 0000 0000000000000000 00000100"
                                                         : "20 %02x 0000 00000100",
                           type));
    write_members(out, fields_of(type));
    close_length(out, start);
}

/* An IE, or the message itself, with the groups around it. */
struct place {
    size_t starts[MAX_DEPTH], depth;
    size_t body, end;
    const struct pfcp_field *members; /* NULL unless it is a group */
};

static const struct pfcp_field *members_of(const struct pfcp_field *fields, uint16_t type)
{
    for (; fields->type; fields++)
        if (fields->type == type)
            return fields->members;
    return NULL;
}

// NOLINTNEXTLINE(misc-no-recursion): bounded by the tables
static void choose_place(struct bytes message, struct place here, struct place *chosen, unsigned *count)
{
    struct reader reader = reader_of((struct bytes){message.data + here.body, here.end - here.body});

    *count += here.members ? 3 : 1;
    if (fuzz_below(*count) < (here.members ? 3 : 1))
        *chosen = here;
    while (here.members && reader.left > 0 && here.depth < MAX_DEPTH) {
        struct place inner = here;
        inner.starts[inner.depth++] = (size_t)(reader.next - message.data);
        inner.members = members_of(here.members, read_u16(&reader));
        struct bytes value = read_bytes(&reader, read_u16(&reader));
        inner.body = (size_t)(value.data - message.data);
        inner.end = inner.body + value.length;
        if (!reader.failed)
            choose_place(message, inner, chosen, count);
    }
}

/* Within the first `depth` groups of the place, whose lengths follow. */
static void replace(struct writer *message, const struct place *place, size_t depth, size_t from, size_t to,
                    struct bytes with)
{
    size_t before = message->length;

    fuzz_replace(message, from, to - from, with);
    for (size_t i = 0; i < depth; i++) {
        struct reader length = reader_of((struct bytes){message->data + place->starts[i] + 2, 2});
        write_uint_at(message, place->starts[i] + 2, (uint16_t)(read_u16(&length) + message->length - before),
                      2);
    }
}

static void write_any_member(struct writer *out, const struct pfcp_field *fields)
{
    size_t count = 0;

    while (fields[count].type)
        count++;
    if (count == 0 || fuzz_below(8) == 0)
        write_private_ie(out);
    else
        write_ie(out, &fields[fuzz_below(count)]);
}

static void mutate_place(struct writer *message, const struct place *place)
{
    uint8_t buffer[4096];
    struct writer made = writer_of(buffer, sizeof buffer);
    size_t start = place->starts[place->depth - 1];
    unsigned choice = place->depth > 1 ? fuzz_below(10) : 9;
    uint16_t type = (uint16_t)(message->data[start] << 8 | message->data[start + 1]);

    if (choice == 0) {
        replace(message, place, place->depth - 1, start, place->end, (struct bytes){0});
    } else if (choice == 1) {
        replace(message, place, place->depth - 1, start, start,
                (struct bytes){message->data + start, place->end - start});
    } else if (place->members) {
        write_any_member(&made, place->members);
        replace(message, place, place->depth, place->body, place->body, writer_bytes(&made));
    } else {
        if (choice < 5 && type < PFCP_IE_TYPE_LIMIT) {
            write_value(&made, type);
        } else {
            write_from(&made, message->data + place->body, place->end - place->body);
            fuzz_mutate_bytes(&made);
        }
        replace(message, place, place->depth, place->body, place->end, writer_bytes(&made));
    }
}

void mutate_message(struct writer *message)
{
    static const struct pfcp_field none[1];
    size_t header = message->length > 0 && message->data[0] & 1 ? 16 : 8;
    unsigned count = 0;

    if (message->length < header || fuzz_below(64) == 0) {
        message->length = 0;
        write_any_message(message, (uint8_t)(fuzz_below(2) ? 1 + fuzz_below(17) : 50 + fuzz_below(8)));
    } else if (fuzz_below(10) == 0) {
        fuzz_mutate_bytes(message);
    } else {
        const struct pfcp_field *fields = fields_of(message->data[1]);
        struct place whole = {.depth = 1, .body = header, .end = message->length, fields ? fields : none};
        struct place chosen = whole;
        choose_place(writer_bytes(message), whole, &chosen, &count);
        mutate_place(message, &chosen);
    }
}
