/*
 * The policy file: read once, checked whole, then shared read-only. Each field is the key of the same name,
 * which docs/policy.md describes. The ID of a FAR, QER or URR is as on the wire, with its top bit set.
 */
#pragma once

#include "core/config.h"
#include "core/json.h"
#include "session/application.h"

#define PREDEFINED UINT32_C(0x80000000) /* TS 29.244 8.2.54, 8.2.74 and 8.2.75 */
/* It drops. Ringway supplies it where neither a PDR nor its rule has a FAR. */
#define FAR_OF_NOTHING UINT32_MAX

enum {
    POLICY_NAME_SIZE = 128,
    POLICY_MAX_RULES = 8192,
    POLICY_MAX_RULEBASES = 1024,
    POLICY_MAX_RULEBASE_RULES = 512,
    POLICY_MAX_RULEBASE_FILTERS = 2048,
    POLICY_MAX_OF_A_KIND = 4096, /* FARs, QERs and URRs */
    POLICY_MAX_REFERENCES = 16,
    POLICY_MAX_APPLICATIONS = 16384,
    POLICY_MAX_VALUES = 262144, /* filters, domains and URLs of all applications */
    POLICY_MAX_EXPRESSIONS = 4096,
    POLICY_MAX_SUBNETS = 256,
};

struct policy_text {
    char text[PATTERN_MAX_LENGTH + 1];
};

struct policy_name {
    char text[POLICY_NAME_SIZE];
};

typedef ARRAY(struct policy_text) policy_texts;
typedef ARRAY(uint32_t) policy_ids;
typedef ARRAY(struct prefix) policy_subnets;

/* The three start alike. `stamp` changes whenever the rest does. */
struct policy_far {
    uint32_t id, stamp;
    uint8_t drops;       /* key "action" */
    uint8_t destination; /* enum pfcp_interface */
    char network[CONFIG_NAME_SIZE];
    char redirect[PATTERN_MAX_LENGTH + 1];
    uint16_t marking; /* key "dscp", as a Transport Level Marking */
    unsigned network_line;
};

struct policy_qer {
    uint32_t id, stamp;
    struct policy_qer_way {
        uint8_t closed; /* key "gate" */
        uint64_t mbr;   /* kbit/s */
    } uplink, downlink;
    uint8_t qfi;
};

/* Bit n stands for word n of the key. */
enum {
    POLICY_MEASURE_DURATION = 1 << 0,
    POLICY_MEASURE_VOLUME = 1 << 1,
    POLICY_MEASURE_PACKETS = 1 << 2,
    POLICY_REPORT_START = 1 << 0,
    POLICY_REPORT_STOP = 1 << 1,
};

struct policy_urr {
    uint32_t id, stamp;
    uint64_t rating_group; /* with bit 32 set, or 0 for none */
    uint8_t measure, report;
    bool link_to_session;
    nanos period, time_threshold, time_quota, inactivity_time;
    uint64_t volume_threshold, volume_quota; /* a quota has 1 added, so that 0 is none */
    uint32_t quota_far;
    policy_ids linked_urrs;
};

struct policy_rule {
    char name[POLICY_NAME_SIZE];
    uint32_t priority;
    policy_texts filters;
    char application[APPLICATION_ID_SIZE];
    uint64_t rating_group;
    uint32_t far;
    bool force_far;
    policy_ids qers, urrs; /* the latter with those of its rating group */
};

enum policy_unmatched {
    UNMATCHED_FORWARD,
    UNMATCHED_DROP,
    UNMATCHED_SKIP,
};

struct policy_rulebase {
    char name[POLICY_NAME_SIZE];
    ARRAY(struct policy_name) rules;
    enum policy_unmatched unmatched;
};

struct policy_application {
    char id[APPLICATION_ID_SIZE];
    policy_texts filters, domains, urls;
};

/* What Activate Predefined Rules can name: a rule or a rulebase. */
struct policy_entry {
    const char *name;
    const struct policy_rule *rule;
    filter_list filters; /* of a rule */
    const struct policy_rulebase *rulebase;
};

struct policy_file {
    ARRAY(struct policy_rule) rules;
    ARRAY(struct policy_rulebase) rulebases;
    ARRAY(struct policy_far) fars;
    ARRAY(struct policy_qer) qers;
    ARRAY(struct policy_urr) urrs;
    ARRAY(struct policy_application) applications;
    policy_ids session_urrs;
    policy_subnets dns_servers, portal_subnets;

    /* Compiled. */
    ARRAY(struct policy_entry) entries; /* by name */
    application_list detectable;
    uint32_t stamp;
    _Atomic unsigned users;
    struct bytes source;
    /* With primed entries (session/primer.h): those, and the file without them. */
    json_t *primed;
    struct policy_file *unprimed;
};

/* With one user. NULL with an error that starts with "ORIGIN:LINE: ". `content` is as an editor saved it. */
struct policy_file *policy_file_parse(const struct config *config, const char *origin, struct bytes content,
                                      struct error *error);
void policy_file_release(struct policy_file *file);
const struct policy_entry *policy_file_find(const struct policy_file *file, struct bytes name);

/* The table of keys, for whatever lists them. */
extern const struct schema policy_schema;
/* policy_link.c: the checks that span entries. It fills in what is compiled, also in part if it fails. */
schema_check policy_link;
