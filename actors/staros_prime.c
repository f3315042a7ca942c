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
    struct list_link link;
    struct priming_key key;
    nanos last_part;
    unsigned count;
    struct bytes parts[UINT8_MAX + 1]; /* by index. The guide does not say whether the first is 0 or 1. */
    uint64_t stored_as[UINT8_MAX + 1];
};

static void forget(struct staros *staros, struct priming *priming)
{
    list_remove(&staros->primings, &priming->link);
    for (size_t i = 0; i < COUNT_OF(priming->parts); i++) {
        keeping_drop_priming_part(CONTAINER_OF(staros, struct control, staros), priming->stored_as[i]);
        free((void *)priming->parts[i].data);
    }
    free(priming);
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

static bool install(struct control *control, struct bytes text, bool deletes, struct error *why)
{
    struct policy_file *file =
        primer_change(control->config, control->policies.current->file, text, deletes, why);

    if (!file)
        return false;
    keeping_note_primed(control, file);
    policies_install(control, file);
    return true;
}

static bool complete(struct control *control, const struct priming *priming, struct error *why)
{
    size_t most = (size_t)priming->count * MAX_CONTENT;
    struct writer text = writer_of(allocate(most), most);

    for (size_t i = 0; i < COUNT_OF(priming->parts); i++)
        write_bytes(&text, priming->parts[i]);
    bool is_done = priming->parts[0].data && priming->parts[priming->key.total].data
                       ? error_set(why, "a part is missing")
                       : install(control, writer_bytes(&text), priming->key.action == ACTION_DELETE, why);
    free(text.data);
    return is_done;
}

static uint64_t number_in(const struct pfcp_frame *frame, unsigned type, uint64_t absent)
{
    struct staros_item item = staros_field_of(type, staros_find(frame->ies, type), "value");

    return item.field ? item.number : absent;
}

bool staros_take_part(struct control *control, const struct pfcp_frame *frame, const struct peer *peer,
                      struct error *why)
{
    struct bytes text =
        staros_field_of(STAROS_CONTENT, staros_find(frame->ies, STAROS_CONTENT), "text").bytes;
    uint64_t total = number_in(frame, STAROS_SUB_PART_NUMBER, 1);
    struct priming_key key = {peer, peer->epoch, number_in(frame, STAROS_CORRELATION_ID, UINT64_MAX),
                              number_in(frame, STAROS_CONFIG_ACTION, 0), MAX(total, 1)};
    uint64_t index = number_in(frame, STAROS_SUB_PART_INDEX, key.total == 1 ? 1 : UINT64_MAX);

    if (keeping_refusal(control, frame->header.type))
        return error_set(why, "it could not be stored");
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
    if (priming->count < key.total) {
        keeping_note_priming_part(control, &priming->stored_as[index], peer, frame->whole);
        return true;
    }
    bool is_done = complete(control, priming, why);
    control->counters[COUNT_STAROS_PRIMINGS] += is_done;
    forget(&control->staros, priming);
    return is_done;
}

void staros_take_priming(struct control *control, const struct pfcp_frame *frame, struct endpoint from,
                         struct peer *peer)
{
    struct bytes index = staros_find(frame->ies, STAROS_SUB_PART_INDEX);
    struct writer answer = writer_of(control->scratch, sizeof control->scratch);
    struct error why;

    if (!keeping_admits(control, frame, from) || answers_repeat(control, frame, from))
        return;
    struct transaction *transaction = answers_begin(control, frame, from);
    bool succeeded =
        peer ? staros_take_part(control, frame, peer, &why) : error_set(&why, "it has no association");
    if (!succeeded) {
        control->counters[COUNT_STAROS_PRIMINGS_REFUSED]++;
        log_limited(LOG_WARNING, "refused what %s primes: %s", address_text(from.address).text, why.text);
    }
    staros_write_answer(&answer, frame, 0, succeeded);
    if (index.length == 1)
        staros_write_ie(&answer, STAROS_SUB_PART_INDEX, index);
    transaction->peer = peer;
    answers_set(transaction, writer_bytes(&answer), succeeded ? PFCP_ACCEPTED : PFCP_REJECTED);
    answers_send(control, transaction);
}
