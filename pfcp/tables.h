/* What drives the codec. For pfcp/ and its tests only. */
#pragma once

#include "pfcp/message.h"

/* How the value of one type of IE is read and written. */
struct pfcp_value_codec {
    /* False for a value that makes no sense. One that is too short fails the reader. */
    bool (*read)(struct reader *reader, void *value, unsigned width);
    void (*write)(struct writer *writer, const void *value, unsigned width);
    uint16_t size; /* of the C value */
    uint8_t width; /* for the codecs that serve several IEs */
};

/* By IE type. A grouped IE has none. */
extern const struct pfcp_value_codec pfcp_value_codecs[PFCP_IE_TYPE_LIMIT];

enum pfcp_presence {
    PFCP_OPTIONAL,
    PFCP_MANDATORY,
    PFCP_TO_CREATE, /* mandatory, except within an Update */
    PFCP_REFUSED,   /* Ringway cannot do it, and going on without it would misdirect traffic */
};

/* One IE of a message or a grouped IE. A table of them ends with type 0, and has at most 64. */
struct pfcp_field {
    uint16_t type;
    uint8_t presence;
    bool repeats;
    bool updates;          /* a group in which PFCP_TO_CREATE is not required */
    uint16_t offset;       /* of its PFCP_ONE or PFCP_MANY */
    uint16_t value_offset; /* of a PFCP_ONE's value */
    uint16_t value_size;
    const struct pfcp_field *members; /* of a grouped IE */
};

/* By message type. */
extern const struct pfcp_field *const pfcp_message_fields[PFCP_MESSAGE_TYPE_LIMIT];
