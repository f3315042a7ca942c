#include "pfcp/describe.h"

#include <ctype.h>
#include <inttypes.h>

#include "core/text.h"
#include "pfcp/name.h"
#include "pfcp/staros.h"
#include "pfcp/tables.h"

enum {
    MAX_DEPTH = 8,
    MAX_HEX_OCTETS = 48,
    MAX_FLAGS = 32,
};

static const struct {
    const char *name, *codec;
} known[] = {
#define X(name, type, codec) [type] = {#name, #codec},
    PFCP_IES(X)
#undef X
};

/* The names of a number's values, or of the bits of flags from the lowest on. "-" is none. */
static const char *const words[COUNT_OF(known)] = {
    [PFCP_IE_SOURCE_INTERFACE] = "access core n6-lan cp-function",
    [PFCP_IE_DESTINATION_INTERFACE] = "access core n6-lan cp-function",
    [PFCP_IE_PDN_TYPE] = "- ipv4 ipv6 ipv4v6 non-ip ethernet",
    [PFCP_IE_APPLY_ACTION] = "DROP FORW BUFF NOCP - IPMA IPMD DFRT EDRT BDPN DDPN",
    [PFCP_IE_REPORT_TYPE] = "DLDR USAR ERIR UPIR TMIR SESR UISR",
    [PFCP_IE_MEASUREMENT_METHOD] = "DURAT VOLUM EVENT",
    [PFCP_IE_MEASUREMENT_INFORMATION] = "MBQE INAM RADI ISTM MNOP SSPOC ASPOC CIAM",
    [PFCP_IE_REPORTING_TRIGGERS] =
        ("PERIO VOLTH TIMTH QUHTI START STOPT DROTH LIUSA VOLQU TIMQU ENVCL MACAR EVETH EVEQU IPMJL QUVTI "
         "REEMR UPINT"),
    [PFCP_IE_USAGE_REPORT_TRIGGER] =
        ("PERIO VOLTH TIMTH QUHTI START STOPT DROTH IMMER VOLQU TIMQU LIUSA TERMR "
         "MONIT ENVCL MACAR EVETH EVEQU TEBUR IPMJL QUVTI EMRRE UPINT"),
    [PFCP_IE_USAGE_INFORMATION] = "BEF AFT UAE UBE",
    [PFCP_IE_SMREQ_FLAGS] = "DROBU SNDEM QAURR SUMPC RUMUC DETEID",
    [PFCP_IE_SEREQ_FLAGS] = "RESTI SUMPC",
    [PFCP_IE_SRRSP_FLAGS] = "DROBU",
    [PFCP_IE_SRREQ_FLAGS] = "PSDBU",
    [PFCP_IE_NODE_REPORT_TYPE] = "UPFR UPRR",
    [PFCP_IE_ASSOCIATION_RELEASE_REQUEST] = "SARR URSS",
};

/* 8.2.1, from 64 on. */
static const char refusals[] =
    "rejected session-not-found mandatory-ie-missing conditional-ie-missing invalid-length "
    "mandatory-ie-incorrect "
    "invalid-forwarding-policy invalid-f-teid-option no-association rule-failure congestion no-resources "
    "service-not-supported system-failure redirection addresses-occupied unknown-predefined-rule "
    "unknown-application";

struct text {
    char text[1024];
};

/* Parted from what is there by a comma. */
PRINTF_LIKE(2) static void add(struct text *text, const char *format, ...)
{
    size_t used = strlen(text->text);
    va_list arguments;

    if (used > 0 && used + 1 < sizeof text->text)
        text->text[used++] = ',';
    va_start(arguments, format);
    vsnprintf(text->text + used, sizeof text->text - used, format, arguments);
    va_end(arguments);
}

static bool add_word(struct text *text, const char *list, uint32_t index)
{
    struct bytes rest = bytes_of_text(list ? list : ""), word = text_word(&rest);

    for (; index > 0 && word.length > 0; index--)
        word = text_word(&rest);
    if (word.length == 0 || text_is(word, "-"))
        return false;
    add(text, "%.*s", (int)word.length, word.data);
    return true;
}

static void add_hex(struct text *text, struct bytes value)
{
    char digits[2 * MAX_HEX_OCTETS + 1] = "";

    for (size_t i = 0; i < MIN(value.length, MAX_HEX_OCTETS); i++)
        snprintf(digits + 2 * i, 3, "%02x", value.data[i]);
    add(text, "0x%s%s", digits, value.length > MAX_HEX_OCTETS ? "..." : "");
}

static void add_quoted(struct text *text, struct bytes value)
{
    char escaped[512];

    add(text, "'%s'", text_escape(value, escaped, sizeof escaped));
}

static void add_addresses(struct text *text, const struct address_pair *pair)
{
    if (address_is_set(pair->v4))
        add(text, "%s", address_text(pair->v4).text);
    if (address_is_set(pair->v6))
        add(text, "%s", address_text(pair->v6).text);
}

union value {
    uint32_t number;
    struct bytes octets;
    struct address_pair addresses;
    struct pfcp_node_id node_id;
    struct pfcp_fseid fseid;
    struct pfcp_fteid fteid;
    struct pfcp_ue_address ue;
    struct pfcp_sdf_filter filter;
    struct pfcp_outer_header outer;
    struct pfcp_header_removal removal;
    struct pfcp_bit_rate rate;
    struct pfcp_volume volume;
    struct pfcp_redirect redirect;
    struct pfcp_rule_id rule;
};

static void add_number(struct text *text, unsigned type, uint32_t number)
{
    if (type == PFCP_IE_CAUSE) {
        add(text, "%u", number);
        add_word(text, number < PFCP_REJECTED ? "- accepted more-usage-to-send" : refusals,
                 number % PFCP_REJECTED);
    } else if (type == PFCP_IE_GATE_STATUS) {
        add(text, "uplink-%s,downlink-%s", number >> 2 ? "closed" : "open", number & 3 ? "closed" : "open");
    } else if (!add_word(text, words[type], number)) {
        add(text, "%u", number);
    }
}

static void add_flags(struct text *text, unsigned type, uint32_t flags)
{
    for (unsigned bit = 0; bit < MAX_FLAGS; bit++)
        if (flags >> bit & 1 && add_word(text, words[type], bit))
            flags &= ~(1U << bit);
    if (flags || !text->text[0])
        add(text, "0x%x", flags);
}

static void add_counts(struct text *text, unsigned type, const struct pfcp_volume *volume)
{
    static const char *const names[] = {"total",   "uplink",         "downlink",
                                        "packets", "uplink-packets", "downlink-packets"};

    for (unsigned i = 0; i < COUNT_OF(names); i++)
        if (volume->fields >> i & 1)
            add(text, "%s:%" PRIu64,
                type != PFCP_IE_DROPPED_DL_THRESHOLD ? names[i] : (i ? "bytes" : "packets"),
                volume->values[i]);
}

static void add_fteid(struct text *text, const struct pfcp_fteid *fteid)
{
    if (fteid->choose)
        add(text, fteid->has_choose_id ? "choose:%u" : "choose", fteid->choose_id);
    else
        add(text, "0x%08x", fteid->teid);
    add_addresses(text, &fteid->addresses);
}

static void add_ue_address(struct text *text, const struct pfcp_ue_address *ue)
{
    add_addresses(text, &ue->addresses);
    if (ue->prefix_length)
        add(text, "/%u", ue->prefix_length);
    if (ue->choose_v4 || ue->choose_v6)
        add(text, "choose%s%s", ue->choose_v4 ? "-v4" : "", ue->choose_v6 ? "-v6" : "");
    add(text, ue->is_destination ? "destination" : "source");
}

static void add_filter(struct text *text, const struct pfcp_sdf_filter *filter)
{
    if (filter->fields & PFCP_SDF_FD)
        add_quoted(text, filter->description);
    if (filter->fields & PFCP_SDF_TTC)
        add(text, "tos:0x%02x/0x%02x", filter->tos, filter->tos_mask);
    if (filter->fields & PFCP_SDF_SPI)
        add(text, "spi:0x%x", filter->spi);
    if (filter->fields & PFCP_SDF_FL)
        add(text, "flow-label:0x%x", filter->flow_label);
    if (filter->fields & PFCP_SDF_BID)
        add(text, "id:%u", filter->id);
}

static void add_user(struct text *text, struct bytes user)
{
    char imsi[PFCP_IMSI_SIZE] = "";

    pfcp_user_imsi(user, imsi);
    if (imsi[0])
        add(text, "imsi:%s", imsi);
}

/* Adds nothing for a type that it does not know. */
static void add_by_type(struct text *text, unsigned type, const union value *value)
{
    switch (type) {
    case PFCP_IE_NODE_ID:
        add(text, "%s", pfcp_node_id_text(&value->node_id).text);
        break;
    case PFCP_IE_F_SEID:
        add(text, "0x%016" PRIx64, value->fseid.seid);
        add_addresses(text, &value->fseid.addresses);
        break;
    case PFCP_IE_F_TEID:
        add_fteid(text, &value->fteid);
        break;
    case PFCP_IE_UE_IP_ADDRESS:
        add_ue_address(text, &value->ue);
        break;
    case PFCP_IE_SDF_FILTER:
        add_filter(text, &value->filter);
        break;
    case PFCP_IE_OUTER_HEADER_CREATION:
        add(text, "0x%08x", value->outer.teid);
        add_addresses(text, &value->outer.addresses);
        break;
    case PFCP_IE_OUTER_HEADER_REMOVAL:
        add(text, "%u", value->removal.description);
        break;
    case PFCP_IE_MBR:
    case PFCP_IE_GBR:
        add(text, "uplink:%" PRIu64 "kbit/s,downlink:%" PRIu64 "kbit/s", value->rate.uplink,
            value->rate.downlink);
        break;
    case PFCP_IE_REDIRECT_INFORMATION:
        add_quoted(text, value->redirect.server);
        break;
    case PFCP_IE_FAILED_RULE_ID:
        add_word(text, "PDR FAR QER URR BAR", value->rule.type);
        add(text, "%u", value->rule.id);
        break;
    case PFCP_IE_NETWORK_INSTANCE:
    case PFCP_IE_APN_DNN:
        add(text, "'%s'", pfcp_name_text(value->octets).text);
        break;
    case PFCP_IE_USER_ID:
        add_user(text, value->octets);
        break;
    default:
        break;
    }
}

static bool has_codec(unsigned type, const char *start)
{
    return type < COUNT_OF(known) && known[type].name &&
           strncmp(known[type].codec, start, strlen(start)) == 0;
}

static bool is_printable(struct bytes value)
{
    for (size_t i = 0; i < value.length; i++)
        if (!isprint(value.data[i]))
            return false;
    return true;
}

static bool read_value(unsigned type, struct bytes bytes, union value *value)
{
    const struct pfcp_value_codec *codec = type < PFCP_IE_TYPE_LIMIT ? &pfcp_value_codecs[type] : NULL;
    struct reader reader = reader_of(bytes);

    memset(value, 0, sizeof *value);
    return codec && codec->read && codec->size <= sizeof *value &&
           codec->read(&reader, value, codec->width) && !reader.failed;
}

static json_t *value_json(unsigned type, struct bytes bytes)
{
    struct text text = {""};
    union value value;

    if (bytes.length == 0)
        return json_string("");
    if (!read_value(type, bytes, &value))
        add_hex(&text, bytes);
    else if (has_codec(type, "NUMBER") || has_codec(type, "SHORT_COUNT"))
        add_number(&text, type, value.number);
    else if (has_codec(type, "FLAGS"))
        add_flags(&text, type, value.number);
    else if (has_codec(type, "COUNTS"))
        add_counts(&text, type, &value.volume);
    else if (has_codec(type, "ADDRESSES"))
        add_addresses(&text, &value.addresses);
    else
        add_by_type(&text, type, &value);
    if (!text.text[0])
        (has_codec(type, "OCTETS") && is_printable(bytes) ? add_quoted : add_hex)(&text, bytes);
    return json_text(text.text);
}

static json_t *name_json(unsigned type)
{
    char name[64] = "";

    if (!has_codec(type, ""))
        return json_sprintf("ie_%u", type);
    for (size_t i = 0; known[type].name[i] && i + 1 < sizeof name; i++)
        name[i] = (char)tolower(known[type].name[i]);
    return json_string(name);
}

// NOLINTBEGIN(misc-no-recursion): bounded by MAX_DEPTH
static json_t *describe(struct bytes ies, unsigned depth)
{
    json_t *list = json_array();

    for (struct reader reader = reader_of(ies); reader.left > 0 && !reader.failed;) {
        unsigned type = read_u16(&reader);
        struct bytes value = read_bytes(&reader, read_u16(&reader));
        if (reader.failed)
            json_array_append_new(
                list, JSON_FIELDS({"ie", name_json(type)}, {"value", json_string("(cut short)")}));
        else if (has_codec(type, "GROUP") && depth < MAX_DEPTH)
            json_array_append_new(
                list, JSON_FIELDS({"ie", name_json(type)}, {"members", describe(value, depth + 1)}));
        else
            json_array_append_new(list,
                                  JSON_FIELDS({"ie", name_json(type)}, {"value", value_json(type, value)}));
    }
    return list;
}

json_t *pfcp_describe(struct bytes ies)
{
    return describe(ies, 0);
}

static bool tells_of_intercept(unsigned type)
{
    return type == PFCP_IE_DUPLICATING_PARAMETERS || type == PFCP_IE_UPDATE_DUPLICATING_PARAMETERS ||
           (staros_layout_of(type) && staros_layout_of(type)->use == STAROS_SECRET);
}

/* Of an IE that is cut short only the header is kept, since nobody can tell what the rest holds. */
static void conceal(struct bytes ies, struct writer *copy, unsigned depth)
{
    for (struct reader reader = reader_of(ies); reader.left > 0 && !reader.failed;) {
        struct bytes header = {reader.next, MIN(reader.left, 4)};
        unsigned type = read_u16(&reader);
        struct bytes value = read_bytes(&reader, read_u16(&reader));
        if (tells_of_intercept(type))
            continue;
        write_bytes(copy, header);
        size_t start = copy->length;
        if (reader.failed)
            return;
        if (has_codec(type, "GROUP") && depth < MAX_DEPTH)
            conceal(value, copy, depth + 1);
        else
            write_bytes(copy, value);
        if (type == PFCP_IE_APPLY_ACTION && copy->length > start)
            copy->data[start] &= (uint8_t)~PFCP_DUPL;
        write_uint_at(copy, start - 2, copy->length - start, 2);
    }
}
// NOLINTEND(misc-no-recursion)

void pfcp_conceal(struct bytes message, struct writer *copy)
{
    struct reader reader = reader_of(message);
    struct pfcp_frame frame;
    bool is_good = pfcp_read_frame(&reader, &frame) == PFCP_FRAME_OK;
    /* 7.2.2: the S flag. */
    size_t header_length = message.length > 0 && message.data[0] & 1 ? 16 : 8;
    struct reader parts = reader_of(frame.whole);

    write_bytes(copy, read_bytes(&parts, MIN(header_length, parts.left)));
    conceal(read_rest(&parts), copy, 0);
    if (is_good)
        write_uint_at(copy, 2, copy->length - 4, 2);
}
