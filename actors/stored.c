/* The rules of core/image.h hold here: these tags are released. */
#include "actors/stored.h"

#include "actors/account.h"
#include "actors/manager.h"
#include "core/memory.h"
#include "core/text.h"
#include "session/image.h"

enum {
    FIRST_SCRATCH_SIZE = 4096
};

static const char *reason_name(UNUSED const struct config *config, uint64_t counter)
{
    return counter_label((enum counter)counter);
}

/* It only labels a line of the record file, which is not worth refusing a store for. */
static bool reason_number(UNUSED const struct config *config, struct bytes name, uint64_t *counter,
                          UNUSED struct error *error)
{
    for (*counter = 0; *counter < COUNTER_LIMIT; ++*counter)
        if (text_is(name, counter_label((enum counter) * counter)))
            return true;
    *counter = COUNT_ENDED_SHUTDOWN;
    return true;
}

static const struct image_names reasons = {reason_name, reason_number};

// clang-format off
#define IMAGE_OF struct pfcp_node_id
static const struct image_form node_id_form = IMAGE_FORM(struct pfcp_node_id,
    IMAGE_FIELD(1, NUMBER, type),
    IMAGE_FIELD(2, NUMBER, length),
    IMAGE_FIELD(3, OCTETS, value));
#undef IMAGE_OF

#define IMAGE_OF struct stored_node
const struct image_form stored_node_form = IMAGE_FORM(struct stored_node,
    IMAGE_FIELD(1, STRUCT, id, .form = &node_id_form),
    IMAGE_FIELD(2, NUMBER, recovery_time),
    IMAGE_FIELD(3, NUMBER, released_epoch));
#undef IMAGE_OF

#define IMAGE_OF struct peer
const struct image_form peer_form = IMAGE_FORM(struct peer,
    IMAGE_FIELD(1, NUMBER, state, .max = PEER_GONE),
    IMAGE_FIELD(2, NUMBER, epoch),
    IMAGE_FIELD(3, STRUCT, node_id, .form = &node_id_form),
    IMAGE_FIELD(4, ADDRESS, endpoint.address),
    IMAGE_FIELD(5, NUMBER, endpoint.port),
    IMAGE_FIELD(6, NUMBER, recovery_time),
    IMAGE_FIELD(7, NUMBER, features),
    IMAGE_FIELD(8, FLAG, stamps_may_run),
    IMAGE_FIELD(9, INSTANT, associated_at),
    IMAGE_FIELD(10, INSTANT, down_since),
    IMAGE_UNSTORED(slot), IMAGE_UNSTORED(sessions), IMAGE_UNSTORED(sweeps), IMAGE_UNSTORED(is_clearing),
    IMAGE_UNSTORED(deferred), IMAGE_UNSTORED(outbox), IMAGE_UNSTORED(heartbeat_timer), IMAGE_UNSTORED(heartbeat),
    IMAGE_UNSTORED(usage), IMAGE_UNSTORED(is_unlisted));
#undef IMAGE_OF
_Static_assert(PEER_FREE == 0 && PEER_UP == 1 && PEER_DOWN == 2 && PEER_GONE == 3, "these numbers are stored");

#define IMAGE_OF struct session_address
static const struct image_form address_form = IMAGE_FORM(struct session_address,
    IMAGE_FIELD(1, NUMBER, seid),
    IMAGE_FIELD(2, NUMBER, cp_seid),
    IMAGE_FIELD(3, ADDRESS, cp_address),
    IMAGE_FIELD(4, NUMBER, association));
#undef IMAGE_OF

#define IMAGE_OF struct owned_session
const struct image_form owned_session_form = IMAGE_FORM(struct owned_session,
    IMAGE_FIELD(1, STRUCT, address, .form = &address_form),
    IMAGE_FIELD(2, STRUCT, session, .form = &session_form, .runs = true),
    IMAGE_FIELD(3, FLAG, is_monitored),
    IMAGE_FIELD(4, NUMBER, trace_order.packet_units),
    IMAGE_FIELD(5, NUMBER, trace_order.flags),
    IMAGE_UNSTORED(is_as_stored), IMAGE_UNSTORED(timer), IMAGE_UNSTORED(link), IMAGE_UNSTORED(claims), IMAGE_UNSTORED(slot));
#undef IMAGE_OF

/* Usage. */

#define IMAGE_OF struct payer
static const struct image_form payer_form = IMAGE_FORM(struct payer,
    IMAGE_FIELD(1, STRUCT, session, .form = &address_form),
    IMAGE_FIELD(2, ADDRESS, ue.v4),
    IMAGE_FIELD(3, ADDRESS, ue.v6),
    IMAGE_FIELD(4, TEXT, imsi),
    IMAGE_FIELD(5, TEXT, dnn));
#undef IMAGE_OF

#define IMAGE_OF struct transaction_key
static const struct image_form key_form = IMAGE_FORM(struct transaction_key,
    IMAGE_FIELD(1, ADDRESS, address),
    IMAGE_FIELD(2, NUMBER, port),
    IMAGE_FIELD(3, NUMBER, type, .max = PFCP_MESSAGE_TYPE_LIMIT - 2),
    IMAGE_FIELD(4, NUMBER, sequence),
    IMAGE_FIELD(5, NUMBER, digest));
#undef IMAGE_OF

/* One that is not yet answered. */
#define IMAGE_OF struct transaction
static const struct image_form transaction_form = IMAGE_FORM(struct transaction,
    IMAGE_FIELD(1, STRUCT, key, .form = &key_form),
    IMAGE_FIELD(2, FLAG, has_priority),
    IMAGE_FIELD(3, NUMBER, priority),
    IMAGE_UNSTORED(by_key), IMAGE_UNSTORED(link), IMAGE_UNSTORED(peer), IMAGE_UNSTORED(epoch), IMAGE_UNSTORED(cause),
    IMAGE_UNSTORED(answered_at), IMAGE_UNSTORED(length), IMAGE_UNSTORED(answer), IMAGE_UNSTORED(stored_as));
#undef IMAGE_OF

#define IMAGE_OF struct parcel
static const struct image_form parcel_form = IMAGE_LINKED_FORM(struct parcel, link,
    IMAGE_FIELD(1, NUMBER, sequence, .max = PFCP_MAX_SEQUENCE),
    IMAGE_FIELD(2, LIST, records, .form = &record_form),
    IMAGE_UNSTORED(account), IMAGE_UNSTORED(request));
#undef IMAGE_OF

#define IMAGE_OF struct account
const struct image_form account_form = IMAGE_FORM(struct account,
    IMAGE_FIELD(1, STRUCT, payer, .form = &payer_form),
    IMAGE_FIELD(2, LIST, waiting, .form = &record_form),
    IMAGE_FIELD(3, LIST, parcels, .form = &parcel_form),
    IMAGE_FIELD(4, LIST, returned, .form = &record_form),
    IMAGE_FIELD(5, FLAG, is_closed),
    IMAGE_FIELD(6, POINTER, deletion, .form = &transaction_form),
    IMAGE_FIELD(7, LIST, undelivered, .form = &record_form),
    IMAGE_FIELD(8, LIST, copies, .form = &record_form),
    IMAGE_FIELD(9, NAME, reason, .names = &reasons),
    IMAGE_UNSTORED(by_seid), IMAGE_UNSTORED(peer), IMAGE_UNSTORED(queue), IMAGE_UNSTORED(queue_link),
    IMAGE_UNSTORED(timer), IMAGE_UNSTORED(closed_link), IMAGE_UNSTORED(is_to_be_filed), IMAGE_UNSTORED(filing_link),
    IMAGE_UNSTORED(saving));
#undef IMAGE_OF

#define IMAGE_OF struct filing
const struct image_form filing_form = IMAGE_LINKED_FORM(struct filing, link,
    IMAGE_FIELD(1, NUMBER, kind, .max = FILING_UNCONFIRMED),
    IMAGE_FIELD(2, NAME, reason, .names = &reasons),
    IMAGE_FIELD(3, INSTANT, made_at),
    IMAGE_FIELD(4, STRUCT, payer, .form = &payer_form),
    IMAGE_FIELD(5, LIST, records, .form = &record_form),
    IMAGE_UNSTORED(stored_as));
#undef IMAGE_OF
_Static_assert(FILING_UNDELIVERED == 0 && FILING_ACKNOWLEDGED == 1 && FILING_UNCONFIRMED == 2, "these numbers are stored");

/* PFDs. */

static const struct image_form contents_form = IMAGE_FORM(struct bytes, {1, IMAGE_BYTES, .size = sizeof(struct bytes)});

#define IMAGE_OF struct stored_application
const struct image_form stored_application_form = IMAGE_FORM(struct stored_application,
    IMAGE_FIELD(1, BYTES, id),
    IMAGE_ITEMS(2, contents, &contents_form));
#undef IMAGE_OF

/* Primed policy. */

#define IMAGE_OF struct stored_primed
const struct image_form stored_primed_form = IMAGE_FORM(struct stored_primed,
    IMAGE_FIELD(1, BYTES, text));
#undef IMAGE_OF

#define IMAGE_OF struct stored_request
const struct image_form stored_request_form = IMAGE_FORM(struct stored_request,
    IMAGE_FIELD(1, NUMBER, association),
    IMAGE_FIELD(2, NUMBER, epoch),
    IMAGE_FIELD(3, BYTES, wire));
#undef IMAGE_OF

/* Answers. */

#define IMAGE_OF struct stored_answer
const struct image_form stored_answer_form = IMAGE_FORM(struct stored_answer,
    IMAGE_FIELD(1, POINTER, key, .form = &key_form),
    IMAGE_FIELD(2, NUMBER, association, .max = MAX_ASSOCIATIONS),
    IMAGE_FIELD(3, NUMBER, epoch),
    IMAGE_FIELD(4, NUMBER, cause),
    IMAGE_FIELD(5, INSTANT, answered_at),
    IMAGE_FIELD(6, BYTES, answer));
#undef IMAGE_OF
_Static_assert(MAX_ASSOCIATIONS == 256, "this number is stored");

#define IMAGE_OF struct stored_answers
const struct image_form stored_answers_form = IMAGE_FORM(struct stored_answers,
    IMAGE_ITEMS(STORED_ANSWER_TAG, all, &stored_answer_form));
#undef IMAGE_OF
// clang-format on

void stored_write(struct writer *scratch, uint8_t tag, const struct image_form *form, const void *value,
                  const struct image_context *context)
{
    size_t start = scratch->length;

    for (bool needs_room = !scratch->data;; needs_room = true) {
        if (needs_room) {
            size_t capacity = MAX(2 * scratch->capacity, FIRST_SCRATCH_SIZE);
            *scratch =
                (struct writer){memory_or_abort(realloc(scratch->data, capacity)), start, capacity, false};
        }
        if (tag)
            image_write_item(scratch, tag, form, value, context);
        else
            image_write(scratch, form, value, context);
        if (!scratch->failed)
            return;
    }
}

struct store_entry *stored_entry(struct writer *scratch, uint64_t key, const struct image_form *form,
                                 const void *value, const struct image_context *context)
{
    scratch->length = 0;
    stored_write(scratch, 0, form, value, context);
    return store_entry_new(key, writer_bytes(scratch));
}
