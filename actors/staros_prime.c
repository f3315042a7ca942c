/* Prime PFD Management: policy text, in up to 255 parts. Each part is answered, the last with the outcome. */
#include "actors/control.h"
#include "core/memory.h"
#include "session/primer.h"

enum {
    ACTION_ADD = 1,
    ACTION_DELETE = 2,
    MAX_CONTENT = 3000,
    MAX_PRIMINGS = 64,
};

#define PRIMING_LIFE (60 * SECOND)

struct priming_key {
    const struct peer *peer;
    uint64_t epoch, correlation, action, total;
};

struct priming {
    struct compiler_job job;         /* once it has all its parts */
    struct transaction *transaction; /* of the part that came last */
    struct pfcp_frame frame;         /* likewise, in a block of its own */
    struct list_link link;
    struct priming_key key;
    nanos last_part;
    unsigned count;
    struct bytes parts[UINT8_MAX + 1]; /* by index. The guide does not say whether the first is 0 or 1. */
    uint64_t stored_as[UINT8_MAX + 1];
};

static void free_priming(struct control *control, struct priming *priming)
{
    for (size_t i = 0; i < COUNT_OF(priming->parts); i++) {
        keeping_drop_priming_part(control, priming->stored_as[i]);
        free((void *)priming->parts[i].data);
    }
    free((void *)priming->frame.whole.data);
    free(priming);
}

static void forget(struct staros *staros, struct priming *priming)
{
    list_remove(&staros->primings, &priming->link);
    free_priming(CONTAINER_OF(staros, struct control, staros), priming);
}

void staros_free_primings(struct staros *staros)
{
    LIST_FOR_EACH (priming, staros->primings, struct priming, link)
        forget(staros, priming);
}

static struct priming *priming_of(struct control *control, const struct priming_key *key)
{
    struct staros *staros = &control->staros;

    LIST_FOR_EACH (priming, staros->primings, struct priming, link) {
        bool is_stale = control->actor.now - priming->last_part > PRIMING_LIFE;
        if (!is_stale && memcmp(&priming->key, key, sizeof *key) == 0)
            return priming;
        if (is_stale || (priming->key.peer == key->peer && priming->key.correlation == key->correlation)) {
            control->counters[COUNT_STAROS_PRIMINGS_INCOMPLETE]++;
            forget(staros, priming);
        }
    }
    if (staros->primings.count == MAX_PRIMINGS)
        return NULL;
    struct priming *priming = allocate(sizeof *priming);
    priming->key = *key;
    list_append(&staros->primings, &priming->link);
    return priming;
}

static struct policy *compile(struct compiler_job *job, const struct config *config, const struct policy *old)
{
    const struct priming *priming = CONTAINER_OF(job, struct priming, job);

    if (priming->parts[0].data && priming->parts[priming->key.total].data) {
        error_set(&job->why, "a part is missing");
        return NULL;
    }
    size_t most = (size_t)priming->count * MAX_CONTENT;
    struct writer text = writer_of(allocate(most), most);
    for (size_t i = 0; i < COUNT_OF(priming->parts); i++)
        if (priming->parts[i].data)
            write_bytes(&text, priming->parts[i]);
    struct policy_file *file = primer_change(config, old->file, writer_bytes(&text),
                                             priming->key.action == ACTION_DELETE, &job->why);
    free(text.data);
    return file ? policy_with_file(old, file) : NULL;
}

/* `why` is NULL for a success. */
static void answer(struct control *control, struct transaction *transaction, const struct pfcp_frame *frame,
                   const struct error *why)
{
    struct bytes index = staros_find(frame->ies, STAROS_SUB_PART_INDEX);
    struct writer encoded = writer_of(control->scratch, sizeof control->scratch);

    if (why) {
        control->counters[COUNT_STAROS_PRIMINGS_REFUSED]++;
        log_limited(LOG_WARNING, "refused what %s primes: %s", address_text(transaction->key.address).text,
                    why->text);
    }
    staros_write_answer(&encoded, frame, 0, !why);
    if (index.length == 1)
        staros_write_ie(&encoded, STAROS_SUB_PART_INDEX, index);
    answers_set(transaction, writer_bytes(&encoded), why ? PFCP_REJECTED : PFCP_ACCEPTED);
    answers_send(control, transaction);
}

/* The stored parts go in the commit that has the outcome. Until then, a repetition of the last needs them. */
static void finish(struct control *control, struct compiler_job *job, const struct policy *policy)
{
    struct priming *priming = CONTAINER_OF(job, struct priming, job);

    if (policy) {
        keeping_note_primed(control, policy->file);
        control->policies.loaded = clock_wall();
        control->counters[COUNT_STAROS_PRIMINGS]++;
    }
    if (job->is_cancelled)
        memset(priming->stored_as, 0, sizeof priming->stored_as);
    else
        answer(control, priming->transaction, &priming->frame, policy ? NULL : &job->why);
    free_priming(control, priming);
}

static void submit(struct control *control, struct priming *priming, const struct pfcp_frame *frame,
                   struct transaction *transaction)
{
    list_remove(&control->staros.primings, &priming->link);
    priming->job = (struct compiler_job){compile, finish,
                                         .size = sizeof *priming + (size_t)priming->count * MAX_CONTENT +
                                                 frame->whole.length};
    priming->transaction = transaction;
    priming->frame = pfcp_frame_copy(frame, allocate(frame->whole.length));
    compiler_submit(control, &priming->job);
}

static uint64_t number_in(const struct pfcp_frame *frame, unsigned type, uint64_t absent)
{
    struct staros_item item = staros_field_of(type, staros_find(frame->ies, type), "value");

    return item.field ? item.number : absent;
}

/* `*whole` is set if this was the last part that a priming lacked. */
static bool take_part(struct control *control, const struct pfcp_frame *frame, const struct peer *peer,
                      struct priming **whole, struct error *why)
{
    struct bytes text =
        staros_field_of(STAROS_CONTENT, staros_find(frame->ies, STAROS_CONTENT), "text").bytes;
    uint64_t total = number_in(frame, STAROS_SUB_PART_NUMBER, 1);
    struct priming_key key = {peer, peer->epoch, number_in(frame, STAROS_CORRELATION_ID, UINT64_MAX),
                              number_in(frame, STAROS_CONFIG_ACTION, 0), MAX(total, 1)};
    uint64_t index = number_in(frame, STAROS_SUB_PART_INDEX, key.total == 1 ? 1 : UINT64_MAX);

    if (keeping_refusal(control, frame->header.type))
        return error_set(why, "it could not be stored");
    if (control->memory != MEMORY_AMPLE && key.action == ACTION_ADD)
        return error_set(why, "memory is short");
    if (!control_has_room(control, control->compiler.bytes))
        return error_set(why, "too many others are waiting to be compiled");
    if (key.correlation == UINT64_MAX || (key.action != ACTION_ADD && key.action != ACTION_DELETE))
        return error_set(why, "it needs a Correlation ID, and a Config Action of 1 or 2");
    if (text.length == 0 || text.length > MAX_CONTENT)
        return error_set(why, "it needs a Content TLV of 1 to %d octets", MAX_CONTENT);
    if (key.total > UINT8_MAX || index > key.total)
        return error_set(why, "its Sub Part Index is missing or beyond the number of parts");
    struct priming *priming = priming_of(control, &key);
    if (!priming)
        return error_set(why, "%d others are waiting for parts", MAX_PRIMINGS);
    priming->last_part = control->actor.now;
    priming->count += !priming->parts[index].data;
    free((void *)priming->parts[index].data);
    priming->parts[index] =
        (struct bytes){memcpy(allocate(text.length), text.data, text.length), text.length};
    if (priming->count < key.total)
        keeping_note_priming_part(control, &priming->stored_as[index], peer, frame->whole);
    else
        *whole = priming;
    return true;
}

/* A last part is never stored. */
void staros_restore_part(struct control *control, const struct pfcp_frame *frame, const struct peer *peer)
{
    struct priming *whole = NULL;

    if (take_part(control, frame, peer, &whole, &(struct error){""}) && whole)
        forget(&control->staros, whole);
}

void staros_take_priming(struct control *control, const struct pfcp_frame *frame, struct endpoint from,
                         struct peer *peer)
{
    struct priming *whole = NULL;
    struct error why;

    if (!keeping_admits(control, frame, from) || answers_repeat(control, frame, from))
        return;
    struct transaction *transaction = answers_begin(control, frame, from);
    bool is_taken =
        peer ? take_part(control, frame, peer, &whole, &why) : error_set(&why, "it has no association");
    transaction->peer = peer;
    if (whole)
        submit(control, whole, frame, transaction);
    else
        answer(control, transaction, frame, is_taken ? NULL : &why);
}
