/* PFCP messages to and from bytes. No state, no I/O: any thread may call. */
#pragma once

#include "core/arena.h"
#include "pfcp/message.h"

enum {
    PFCP_MAX_MESSAGE = 65507, /* what a UDP datagram holds */
    PFCP_MAX_SEQUENCE = 0xffffff,
};

/* One message of a datagram, with its header read and its IEs untouched. */
struct pfcp_frame {
    struct pfcp_header header;
    struct bytes whole, ies;
};

enum pfcp_framing {
    PFCP_FRAME_OK,
    PFCP_FRAME_TOO_SHORT,    /* 7.6.3: discard */
    PFCP_FRAME_BAD_VERSION,  /* 7.6.2: answer with Version Not Supported */
    PFCP_FRAME_UNKNOWN_TYPE, /* 7.6.4: discard */
    PFCP_FRAME_BAD_SEID_FLAG,
    PFCP_FRAME_BAD_LENGTH, /* 7.6.3: refuse a request with Invalid Length */
};

/*
 * Takes the next message off `datagram`, which may bundle several (7.2.1A). A fault takes all that is left.
 */
enum pfcp_framing pfcp_read_frame(struct reader *datagram, struct pfcp_frame *frame);
/* The same for a peer that may speak the dialect of pfcp/staros.h, which pfcp_decode() then follows. */
enum pfcp_framing pfcp_read_frame_of(struct reader *datagram, bool is_staros, struct pfcp_frame *frame);

/* Why a request is refused. A zero cause means that it is not. */
struct pfcp_refusal {
    uint8_t cause;
    uint16_t offending_ie; /* 0 for none */
    bool has_rule;
    struct pfcp_rule_id rule;
};

/* The first rule that is blamed stays so. */
static inline void pfcp_blame_rule(struct pfcp_refusal *refusal, enum pfcp_rule_type type, uint32_t id)
{
    if (!refusal->has_rule)
        refusal->rule = (struct pfcp_rule_id){type, id};
    refusal->has_rule = true;
}

struct pfcp_decoder {
    struct arena *arena; /* for the message's lists */
    /* Optional: PFCP_IE_TYPE_LIMIT + 1 counters of the IEs that no table names or that may not repeat,
     * the last for all higher types. */
    uint64_t *skipped;
    struct pfcp_refusal refusal; /* the first fault */
    bool is_staros;              /* of the frame in hand */
};

/* Reads on past a fault, so that a refusal can still be addressed to the sender's F-SEID. */
bool pfcp_decode(struct pfcp_decoder *decoder, const struct pfcp_frame *frame, struct pfcp_message *message);
/* The Node ID alone, for routing a request without decoding it. */
struct pfcp_refusal pfcp_peek_node_id(const struct pfcp_frame *frame, struct pfcp_node_id *node_id);
/* The SEID of the sender's F-SEID, or 0. */
uint64_t pfcp_peek_seid(const struct pfcp_frame *frame);
pfcp_number pfcp_peek_recovery_time(const struct pfcp_frame *frame);

/* Appends the message. False if it does not fit. */
bool pfcp_encode(struct writer *writer, const struct pfcp_message *message);
/* Appends IEs, but not the header, of `more` to the encoded message of the same type that `writer` holds. */
bool pfcp_encode_more(struct writer *writer, const struct pfcp_message *more);
void pfcp_set_sequence(struct writer *encoded, uint32_t sequence);
void pfcp_set_seid(struct writer *encoded, uint64_t seid);
/* Only a session message has room for one (7.2.2.3). */
void pfcp_set_priority(struct writer *encoded, unsigned priority);
/* Gives a response its Cause, with the Offending IE or Failed Rule ID that goes with it. */
void pfcp_set_cause(struct pfcp_message *response, struct pfcp_refusal refusal);

/* Such as "heartbeat_request"; NULL for a type that we do not know. */
const char *pfcp_message_label(unsigned type);
/* A request's response has the next type. */
bool pfcp_is_request(unsigned type);

/* The same frame in `wire`, which has room for the whole. */
static inline struct pfcp_frame pfcp_frame_copy(const struct pfcp_frame *frame, uint8_t *wire)
{
    struct pfcp_frame copy = *frame;

    copy.whole.data = memcpy(wire, frame->whole.data, frame->whole.length);
    copy.ies.data = wire + (frame->ies.data - frame->whole.data);
    return copy;
}

static inline bool pfcp_is_session_message(unsigned type)
{
    return type >= PFCP_ESTABLISHMENT_REQUEST;
}
