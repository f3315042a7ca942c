/* The policy file's keys and values. policy_link.c checks what they say of each other. */
#include "session/policy_file.h"

#include <ctype.h>

#include "core/memory.h"
#include "core/quantity.h"
#include "core/text.h"
#include "session/placement.h"
#include "session/redirect.h"

#define HAS_VALUE (UINT64_C(1) << 32)
#define MAX_VOLUME (UINT64_C(1) << 60)
#define MAX_TIME (366 * 24 * HOUR)

/* Decimal, or hexadecimal after "0x". */
static bool parse_u32(struct bytes text, uint32_t *value)
{
    char digits[16] = "", *end;
    uint64_t number;

    if (text_to_number(text, UINT32_MAX, &number)) {
        *value = (uint32_t)number;
        return true;
    }
    if (text.length < 3 || text.length > 10 || !text_is((struct bytes){text.data, 2}, "0x"))
        return false;
    *value = (uint32_t)strtoul(memcpy(digits, text.data, text.length), &end, 16);
    return *end == '\0';
}

static bool parse_id(const struct schema_scalar *scalar, struct error *why)
{
    uint32_t *id = scalar->out;

    if (!parse_u32(scalar->text, id) || (*id | PREDEFINED) == FAR_OF_NOTHING)
        return error_set(
            why, "must be an ID from 0 to 2147483646, or that with its top bit set, as in 0x80000001");
    *id |= PREDEFINED;
    return true;
}

static bool parse_wire_id(const struct schema_scalar *scalar, struct error *why)
{
    return parse_u32(scalar->text, scalar->out) || error_set(why, "must be a URR ID from 0 to 4294967295");
}

static bool parse_rating_group(const struct schema_scalar *scalar, struct error *why)
{
    if (!schema_parse_number(scalar, why))
        return false;
    *(uint64_t *)scalar->out |= HAS_VALUE;
    return true;
}

static bool parse_volume_quota(const struct schema_scalar *scalar, struct error *why)
{
    if (!schema_parse_size(scalar, why))
        return false;
    ++*(uint64_t *)scalar->out;
    return true;
}

static bool parse_seconds(const struct schema_scalar *scalar, struct error *why)
{
    return schema_parse_duration(scalar, why) &&
           (*(nanos *)scalar->out % SECOND == 0 || error_set(why, "must be a whole number of seconds"));
}

static bool parse_dscp(const struct schema_scalar *scalar, struct error *why)
{
    uint16_t *marking = scalar->out;

    if (!schema_parse_number(scalar, why))
        return false;
    *marking = (uint16_t)(*marking << 10 | 0xfc);
    return true;
}

/* "1.5Mbps", "64 kbit/s". */
static bool parse_bit_rate(const struct schema_scalar *scalar, struct error *why)
{
    static const char *const units[] = {"bps", "bit/s"};
    struct bytes text = scalar->text;
    char as_size[32];
    uint64_t bits = 0;

    for (size_t i = 0; i < COUNT_OF(units); i++) {
        size_t length = text.length - strlen(units[i]);
        /* "MBps" would be bytes. */
        if (length >= sizeof as_size - 1 ||
            !text_is((struct bytes){text.data + length, strlen(units[i])}, units[i]) ||
            (text.data[length] == 'B' && text.data[length + 1] == 'p'))
            continue;
        snprintf(as_size, sizeof as_size, "%.*sB", (int)length, (const char *)text.data);
        if (!size_parse(bytes_of_text(as_size), &bits))
            bits = 0;
    }
    *(uint64_t *)scalar->out = bits / 1000;
    return (bits >= 1000 && bits / 1000 < UINT64_C(1) << 40) ||
           error_set(why, "must be a bit rate of 1kbps or more, with its unit, such as 512kbps or 1.5Mbps");
}

static bool parse_word_set(const struct schema_scalar *scalar, struct error *why)
{
    uint8_t word;

    if (!schema_parse_enum(&(struct schema_scalar){scalar->schema, scalar->text, &word, sizeof word}, why))
        return false;
    *(uint8_t *)scalar->out |= (uint8_t)(1 << word);
    return true;
}

static bool parse_filter(const struct schema_scalar *scalar, struct error *why)
{
    filter_list filters = {0};
    bool is_valid = filters_add(&filters, scalar->text, why);

    free(filters.items);
    return is_valid && schema_parse_string(scalar, why);
}

static bool parse_redirect(const struct schema_scalar *scalar, struct error *why)
{
    uint8_t buffer[REDIRECT_MAX_URL];
    struct writer url = writer_of(buffer, sizeof buffer);
    struct site site;

    if (!redirect_write_url(&url, scalar->text) || !sniff_url(writer_bytes(&url), &site))
        return error_set(why, "must be a URL such as http://top-up.example.net/");
    return schema_parse_string(scalar, why);
}

static bool check_far(void *value, struct schema_place place)
{
    struct policy_far *far = value;

    if (far->drops && far->redirect[0])
        return schema_fail(schema_at(place, "redirect"),
                           "a FAR that drops cannot redirect: remove \"action\"");
    far->stamp = stamp_of((struct bytes){value, sizeof *far}, 0);
    far->network_line = schema_at(place, "network").line;
    return true;
}

static bool check_qer(void *value, UNUSED struct schema_place place)
{
    struct policy_qer *qer = value;

    qer->stamp = stamp_of((struct bytes){value, sizeof *qer}, 0);
    return true;
}

static bool check_urr(void *value, UNUSED struct schema_place place)
{
    struct policy_urr *urr = value;
    struct bytes links = {(const uint8_t *)urr->linked_urrs.items, urr->linked_urrs.count * sizeof(uint32_t)};

    urr->stamp =
        stamp_of(links, stamp_of((struct bytes){value, offsetof(struct policy_urr, linked_urrs)}, 0));
    return true;
}

#define ID SCHEMA_SCALAR(parse_id)
#define IDS SCHEMA_LIST(uint32_t, ID, POLICY_MAX_REFERENCES)
#define RATING_GROUP SCHEMA_SCALAR(parse_rating_group, .max = UINT32_MAX)
#define SECONDS SCHEMA_SCALAR(parse_seconds, .min = SECOND, .max = MAX_TIME)
#define WORD_SET(...) \
    SCHEMA_SCALAR(parse_word_set, .accumulates = true, .words = (const char *const[]){__VA_ARGS__, NULL})
#define TEXTS(of, most) SCHEMA_LIST(struct policy_text, of, most)
#define SUBNETS SCHEMA_LIST(struct prefix, SCHEMA_PREFIX, POLICY_MAX_SUBNETS)

static const struct schema_key far_keys[] = {
    {SCHEMA_KEY(struct policy_far, id), ID, .required = true},
    {SCHEMA_NAMED_KEY("action", struct policy_far, drops), SCHEMA_ENUM("forward", "drop"),
     .fallback = "forward"},
    {SCHEMA_KEY(struct policy_far, destination), SCHEMA_ENUM("access", "core"), .fallback = "core"},
    {SCHEMA_KEY(struct policy_far, network), SCHEMA_STRING},
    {SCHEMA_KEY(struct policy_far, redirect), SCHEMA_SCALAR(parse_redirect)},
    {SCHEMA_NAMED_KEY("dscp", struct policy_far, marking), SCHEMA_SCALAR(parse_dscp, .max = 63)},
    {0},
};

static const struct schema_key way_keys[] = {
    {SCHEMA_NAMED_KEY("gate", struct policy_qer_way, closed), SCHEMA_ENUM("open", "closed"),
     .fallback = "open"},
    {SCHEMA_KEY(struct policy_qer_way, mbr), SCHEMA_SCALAR(parse_bit_rate)},
    {0},
};

static const struct schema_key qer_keys[] = {
    {SCHEMA_KEY(struct policy_qer, id), ID, .required = true},
    {SCHEMA_KEY(struct policy_qer, uplink), SCHEMA_MAP(way_keys)},
    {SCHEMA_KEY(struct policy_qer, downlink), SCHEMA_MAP(way_keys)},
    {SCHEMA_KEY(struct policy_qer, qfi), SCHEMA_NUMBER(1, 63)},
    {0},
};

static const struct schema_key urr_keys[] = {
    {SCHEMA_KEY(struct policy_urr, id), ID, .required = true},
    {SCHEMA_KEY(struct policy_urr, rating_group), RATING_GROUP},
    {SCHEMA_KEY(struct policy_urr, measure), WORD_SET("duration", "volume", "packets"), .fallback = "volume"},
    {SCHEMA_KEY(struct policy_urr, report), WORD_SET("start", "stop")},
    {SCHEMA_KEY(struct policy_urr, period), SECONDS},
    {SCHEMA_KEY(struct policy_urr, volume_threshold), SCHEMA_SIZE(1, MAX_VOLUME)},
    {SCHEMA_KEY(struct policy_urr, time_threshold), SECONDS},
    {SCHEMA_KEY(struct policy_urr, volume_quota), SCHEMA_SCALAR(parse_volume_quota, .max = MAX_VOLUME)},
    {SCHEMA_KEY(struct policy_urr, time_quota), SECONDS},
    {SCHEMA_KEY(struct policy_urr, quota_far), ID},
    {SCHEMA_KEY(struct policy_urr, inactivity_time), SECONDS},
    {SCHEMA_KEY(struct policy_urr, linked_urrs), IDS},
    {SCHEMA_KEY(struct policy_urr, link_to_session), SCHEMA_BOOL, .fallback = "true"},
    {0},
};

static const struct schema_key rule_keys[] = {
    {SCHEMA_KEY(struct policy_rule, name), SCHEMA_STRING, .required = true},
    {SCHEMA_KEY(struct policy_rule, priority), SCHEMA_NUMBER(0, UINT32_MAX), .fallback = "1000"},
    {SCHEMA_KEY(struct policy_rule, filters), TEXTS(SCHEMA_SCALAR(parse_filter), 256)},
    {SCHEMA_KEY(struct policy_rule, application), SCHEMA_STRING},
    {SCHEMA_KEY(struct policy_rule, rating_group), RATING_GROUP},
    {SCHEMA_KEY(struct policy_rule, far), ID},
    {SCHEMA_KEY(struct policy_rule, force_far), SCHEMA_BOOL, .fallback = "false"},
    {SCHEMA_KEY(struct policy_rule, qers), IDS},
    {SCHEMA_KEY(struct policy_rule, urrs), IDS},
    {0},
};

static const struct schema_key rulebase_keys[] = {
    {SCHEMA_KEY(struct policy_rulebase, name), SCHEMA_STRING, .required = true},
    {SCHEMA_KEY(struct policy_rulebase, rules),
     SCHEMA_LIST(struct policy_name, SCHEMA_STRING, POLICY_MAX_RULEBASE_RULES)},
    {SCHEMA_KEY(struct policy_rulebase, unmatched), SCHEMA_ENUM("forward", "drop", "skip"),
     .fallback = "forward"},
    {0},
};

static const struct schema_key application_keys[] = {
    {SCHEMA_KEY(struct policy_application, id), SCHEMA_STRING, .required = true},
    {SCHEMA_KEY(struct policy_application, filters), TEXTS(SCHEMA_STRING, PFD_MAX_FILTERS)},
    {SCHEMA_KEY(struct policy_application, domains), TEXTS(SCHEMA_STRING, PFD_MAX_FILTERS)},
    {SCHEMA_KEY(struct policy_application, urls), TEXTS(SCHEMA_STRING, PFD_MAX_FILTERS)},
    {0},
};

#define LIST_OF(kind, most, ...)                                                          \
    {                                                                                     \
        SCHEMA_KEY(struct policy_file, kind##s),                                          \
            SCHEMA_LIST(struct policy_##kind, SCHEMA_MAP(kind##_keys, __VA_ARGS__), most) \
    }

static const struct schema_key policy_keys[] = {
    LIST_OF(rule, POLICY_MAX_RULES),
    LIST_OF(rulebase, POLICY_MAX_RULEBASES),
    LIST_OF(application, POLICY_MAX_APPLICATIONS),
    LIST_OF(far, POLICY_MAX_OF_A_KIND, .check = check_far),
    LIST_OF(qer, POLICY_MAX_OF_A_KIND, .check = check_qer),
    LIST_OF(urr, POLICY_MAX_OF_A_KIND, .check = check_urr),
    {SCHEMA_KEY(struct policy_file, session_urrs),
     SCHEMA_LIST(uint32_t, SCHEMA_SCALAR(parse_wire_id), POLICY_MAX_REFERENCES)},
    {SCHEMA_KEY(struct policy_file, dns_servers), SUBNETS},
    {SCHEMA_KEY(struct policy_file, portal_subnets), SUBNETS},
    {0},
};

const struct schema policy_schema = {.keys = policy_keys, .check = policy_link};

static bool check_networks(const struct config *config, const struct policy_file *file, const char *origin,
                           struct error *error)
{
    char shown[CONFIG_NAME_SIZE];

    FOR_EACH (far, file->fars) {
        struct bytes name = bytes_of_text(far->network);
        struct schema_place place = {.file = origin, .line = far->network_line, .error = error};
        if (name.length > 0 && placement_network_named(config, name) >= NETWORK_UNKNOWN)
            return schema_fail(place, "network: \"%s\" is none of the configuration's data_networks",
                               text_escape(name, shown, sizeof shown));
    }
    return true;
}

struct policy_file *policy_file_parse(const struct config *config, const char *origin, struct bytes content,
                                      struct error *error)
{
    struct policy_file *file = allocate(sizeof *file);
    bool is_valid = schema_read(&policy_schema, file, sizeof *file, origin, content, error) &&
                    check_networks(config, file, origin, error);

    file->users = 1;
    file->source =
        (struct bytes){memcpy(allocate(content.length + 1), content.data, content.length), content.length};
    file->stamp = stamp_of(content, 0);
    if (is_valid)
        return file;
    policy_file_release(file);
    return NULL;
}

// NOLINTNEXTLINE(misc-no-recursion): an unprimed file has no other
void policy_file_release(struct policy_file *file)
{
    if (!file || atomic_fetch_sub(&file->users, 1) > 1)
        return;
    FOR_EACH (entry, file->entries)
        free(entry->filters.items);
    free(file->entries.items);
    free((void *)file->source.data);
    json_decref(file->primed);
    policy_file_release(file->unprimed);
    applications_release(&file->detectable);
    schema_free(&policy_schema, file);
    free(file);
}
