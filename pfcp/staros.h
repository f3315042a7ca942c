/*
 * The private IEs and messages of StarOS, from chapter 1 of Cisco's Sx Interface Administration and Reference
 * Guide, release 21.28. Their numbers collide with later ones of 3GPP, so a peer has one table or the other.
 *
 * The guide seldom says which group an IE belongs in. So they are taken from any, and each notes its rule.
 */
#pragma once

#include "core/json.h"
#include "pfcp/codec.h"
#include "pfcp/name.h"

/* Those that Ringway acts on. staros_layouts.c has all. */
enum staros_ie_type {
    STAROS_BURST_SIZE = 176,
    STAROS_CONFORM_ACTION = 177,
    STAROS_EXCEED_ACTION = 178,
    STAROS_CONFIG_ACTION = 202,
    STAROS_CORRELATION_ID = 203,
    STAROS_SUB_PART_NUMBER = 204,
    STAROS_SUB_PART_INDEX = 205,
    STAROS_CONTENT = 206,
    STAROS_RULEBASE = 207,
    STAROS_STATS_REQUEST = 209,
    STAROS_QUERY_PARAMS = 210,
    STAROS_CLASSIFIER_PARAMS = 211,
    STAROS_STATS_RESPONSE = 212,
    STAROS_STATS_ACK = 213,
    STAROS_MEASUREMENT_METHOD = 215,
    STAROS_RECALCULATE = 216,
    STAROS_SUBSCRIBER_INFO = 217,
    STAROS_INNER_MARKING = 220,
    STAROS_MARKING_OPTIONS = 221,
    STAROS_BEARER_INFO = 225,
    STAROS_SUBSCRIBER_PARAMS = 226,
    STAROS_RULE_NAME = 227,
    STAROS_CREATE_BLI = 231,
    STAROS_BLI_ID = 232,
    STAROS_QCI = 233,
    STAROS_5QI = 234,
    STAROS_NEXT_HOP = 238,
    STAROS_NEXT_HOP_IP = 240,
};

enum staros_message_type {
    STAROS_STATS_QUERY_REQUEST = 44,
    STAROS_STATS_QUERY_RESPONSE = 45,
    STAROS_STATS_QUERY_ACK = 46,
    STAROS_PRIME_REQUEST = 47,
    STAROS_PRIME_RESPONSE = 48,
};

/* What an IE stands in. These numbers are stored. */
enum staros_owner {
    STAROS_OF_MESSAGE,
    STAROS_OF_PDR,
    STAROS_OF_FAR,
    STAROS_OF_QER,
    STAROS_OF_URR,
    STAROS_OF_COPY, /* a FAR's first Duplicating Parameters. The others follow. */
    STAROS_OF_ENDPOINT = 255,
};

struct staros_ie {
    uint8_t owner;
    uint32_t id; /* of its rule */
    uint16_t type;
    struct bytes value;
};

enum staros_use {
    STAROS_SHOWN,    /* and counted as not applied */
    STAROS_TOLD,     /* it informs, so one that cannot be read is counted too, and no more */
    STAROS_ENFORCED, /* one that cannot be read refuses its request */
    STAROS_SECRET,   /* of lawful intercept */
};

enum staros_kind {
    STAROS_NUMBER,      /* of `size` octets, or with 0 all that are left */
    STAROS_HALF,        /* a number in half of the IE */
    STAROS_BITS,        /* those of mask `size` in the next octet, which the last of them takes */
    STAROS_LAST_BITS,   /* see above */
    STAROS_FLAGS,       /* of `size` octets. A later field is there only if its `flag` is set. */
    STAROS_FIXED_FLAGS, /* the same, but each field keeps its room */
    STAROS_TEXT,        /* after a length of `size` octets, or with 0 all that is left */
    STAROS_OCTETS,      /* likewise */
    STAROS_BLOCK,       /* `size` octets */
    STAROS_DIGITS,      /* after a length of one octet, in room of `size` unless that is 0 */
    STAROS_ADDRESS,     /* of `size` octets */
    STAROS_GROUP,       /* IEs */
    STAROS_REPEAT,      /* the fields that follow, to the end */
};

struct staros_field {
    const char *name; /* NULL ends a layout */
    uint8_t kind, size;
    uint32_t flag;
};

/* Where the guide can be read in several ways, an IE has several. */
struct staros_layout {
    uint16_t type;
    uint8_t use;
    const char *name;
    const struct staros_field *fields;
};

/* In order of type, and ended by type 0. */
extern const struct staros_layout staros_layouts[];
/* The first of that type, or NULL if the number is not a private one. */
const struct staros_layout *staros_layout_of(unsigned type);

/* An IE's fields. They point into it. */
struct staros_value {
    unsigned count;
    struct staros_item {
        const struct staros_field *field;
        uint64_t number;
        struct bytes bytes;
    } items[64];
};

/* False if no layout fits. */
bool staros_read(unsigned type, struct bytes value, struct staros_value *out);
/* Zero or empty for a field that is not there. */
struct staros_item staros_get(const struct staros_value *value, const char *name);
/* Both at once. */
struct staros_item staros_field_of(unsigned type, struct bytes value, const char *name);
/* Takes the next IE off a group. */
bool staros_next_ie(struct reader *group, struct staros_ie *ie);
/* The value of the first IE of that type in a group, or nothing. */
struct bytes staros_find(struct bytes group, unsigned type);

/* An IMSI or the like, from ASCII or TBCD. */
void staros_digits(struct bytes digits, char *out, size_t size);
/* The MCC and MNC, from ASCII or from the three octets of TS 24.008 10.5.1.3. */
void staros_plmn(struct bytes plmn, char out[7]);
/* Of a Next Hop or a Next Hop IP. */
struct address_pair staros_next_hop(unsigned type, struct bytes value);
/* Without the NULs that pad it. */
struct bytes staros_name(struct bytes value);

/* {"ie": 225, "name": "bearer_info", "value": {"qci": 9, ...}} */
json_t *staros_json(unsigned type, struct bytes value);

/* For pfcp_decode(): lists the message's private IEs. */
void staros_decode(struct pfcp_decoder *decoder, const struct pfcp_frame *frame,
                   struct pfcp_message *message);
/* From the User ID or the Subscriber Information. With neither it leaves `imsi`, and returns false. */
bool staros_message_imsi(const struct pfcp_message *message, char imsi[PFCP_IMSI_SIZE]);

/* It tells of lawful intercept. */
static inline bool staros_is_secret(const struct staros_ie *ie)
{
    return (ie->owner >= STAROS_OF_COPY && ie->owner != STAROS_OF_ENDPOINT) ||
           staros_layout_of(ie->type)->use == STAROS_SECRET;
}

static inline bool staros_is_message(unsigned type)
{
    return type >= STAROS_STATS_QUERY_REQUEST && type <= STAROS_PRIME_RESPONSE;
}

/* Starts the answer to a private request. `seid` counts if the request had one. */
void staros_write_answer(struct writer *writer, const struct pfcp_frame *request, uint64_t seid,
                         bool succeeded);
/* Appends to it. */
void staros_write_ie(struct writer *writer, uint16_t type, struct bytes value);
bool staros_names_session(const struct pfcp_frame *frame);
