#include "actors/answers.h"

#include "actors/control.h"
#include "core/hash.h"
#include "core/memory.h"

/* Beyond these, the oldest answers go early. */
enum {
    MAX_ANSWERS = 1000000,
    MAX_BYTES = 256 << 20,
    FEW_ANSWERS = 8192, /* the most that they grow to while memory is short */
};

#define MIN_LIFE (30 * SECOND)
#define LIFE_MARGIN (5 * SECOND)
#define EXPIRY_PERIOD (100 * MILLISECOND)

void answers_reconfigure(struct answers *answers, const struct config *config)
{
    /* The peer's timers are not known, but an operator is likely to set both sides alike. */
    const struct config_retransmit *retransmit = &config->pfcp.retransmit;

    answers->life = MAX(MIN_LIFE, (retransmit->retries + 1) * retransmit->timeout + LIFE_MARGIN);
}

bool answers_init(struct answers *answers, const struct config *config)
{
    answers_reconfigure(answers, config);
    return TABLE_INIT(&answers->transactions, MAX_ANSWERS, struct transaction, by_key, key);
}

static void free_transaction(void *item)
{
    struct transaction *transaction = item;

    free(transaction->answer);
    free(transaction);
}

void answers_destroy(struct answers *answers)
{
    table_destroy(&answers->transactions, free_transaction);
}

/* A sender's consecutive requests have neighbouring slots, which are then in the cache. */
static uint8_t *slot_of(struct answers *answers, struct endpoint from, uint32_t sequence)
{
    uint32_t start = (from.address.words[3] ^ from.port) * UINT32_C(2654435769) >> 10;

    return &answers->by_sequence[(start + sequence) % ANSWERS_SEQUENCE_SLOTS];
}

/* A count that has overflowed stays. */
static void count_in_slot(struct answers *answers, const struct transaction_key *key, int change)
{
    uint8_t *count = slot_of(answers, (struct endpoint){key->address, key->port}, key->sequence);

    if (*count < UINT8_MAX)
        *count += change;
}

static void forget(struct answers *answers, struct transaction *transaction)
{
    count_in_slot(answers, &transaction->key, -1);
    list_remove(&answers->answered, &transaction->link);
    answers->bytes -= transaction->length;
    table_remove(&answers->transactions, transaction);
    free_transaction(transaction);
}

static struct transaction *oldest(const struct answers *answers)
{
    return LIST_ITEM(answers->answered.first, struct transaction, link);
}

static void expire(struct timer *timer, void *actor)
{
    struct control *control = control_of(actor);
    struct answers *answers = &control->answers;

    LIST_FOR_EACH (transaction, answers->answered, struct transaction, link) {
        nanos age = control->actor.now - transaction->answered_at;
        if (age < answers->life) {
            control_start_timer(control, timer, answers->life - age + EXPIRY_PERIOD, expire);
            return;
        }
        forget(answers, transaction);
    }
}

static void transmit(struct control *control, struct transaction *transaction, enum message_count count)
{
    control->messages[transaction->key.type + 1][count]++;
    keeping_send_answer(control, transaction);
}

static struct transaction_key key_of(const struct pfcp_frame *request, struct endpoint from)
{
    return (struct transaction_key){from.address, hash_stable(0, request->whole.data, request->whole.length),
                                    request->header.sequence, from.port, request->header.type};
}

bool answers_repeat(struct control *control, const struct pfcp_frame *request, struct endpoint from)
{
    struct answers *answers = &control->answers;

    if (*slot_of(answers, from, request->header.sequence) == 0)
        return false;
    struct transaction_key key = key_of(request, from);
    struct transaction *known = table_find(&answers->transactions, &key);
    if (known && (!known->answered_at || known->epoch == known->peer->epoch)) {
        control->messages[key.type][MESSAGES_RX_RETRANSMITTED]++;
        if (known->answered_at)
            transmit(control, known, MESSAGES_TX_RETRANSMITTED);
        return true;
    }
    if (known)
        forget(answers, known);
    return false;
}

struct transaction *answers_add(struct answers *answers, const struct transaction_key *key)
{
    struct transaction *transaction = allocate(sizeof *transaction);

    transaction->key = *key;
    count_in_slot(answers, key, 1);
    table_insert(&answers->transactions, transaction);
    return transaction;
}

struct transaction *answers_begin(struct control *control, const struct pfcp_frame *request,
                                  struct endpoint from)
{
    struct transaction_key key = key_of(request, from);
    struct transaction *transaction = answers_add(&control->answers, &key);

    control->messages[request->header.type][MESSAGES_RX_INITIAL]++;
    transaction->length = request->whole.length;
    transaction->has_priority = request->header.has_priority;
    transaction->priority = request->header.priority;
    return transaction;
}

void answers_set(struct transaction *transaction, struct bytes answer, uint8_t cause)
{
    transaction->answer = memcpy(memory_or_abort(malloc(answer.length)), answer.data, answer.length);
    transaction->length = answer.length;
    transaction->cause = cause;
}

void answers_set_message(struct control *control, struct transaction *transaction,
                         const struct pfcp_message *response)
{
    struct writer encoded = control_encode(control, response);

    answers_set(transaction, writer_bytes(&encoded), (uint8_t)response->cause.value);
}

/* It tells of the load, and has the priority of its request (6.2.4.5.2). */
static void complete(struct control *control, struct transaction *transaction)
{
    uint8_t *plain = transaction->answer;
    struct bytes answer =
        load_piggyback(control, transaction->peer, (struct bytes){plain, transaction->length});

    if (answer.data != plain) {
        answers_set(transaction, answer, transaction->cause);
        free(plain);
    }
    if (transaction->has_priority)
        pfcp_set_priority(&(struct writer){.data = transaction->answer, .length = answer.length},
                          transaction->priority);
}

void answers_send(struct control *control, struct transaction *transaction)
{
    complete(control, transaction);
    transmit(control, transaction, MESSAGES_TX_INITIAL);
    control_count_cause(control, transaction->key.type + 1, transaction->cause);
    answers_keep(control, transaction, control->actor.now);
}

void answers_refuse(struct control *control, struct transaction *transaction,
                    const struct pfcp_frame *request, const struct peer *peer, struct pfcp_refusal refusal)
{
    struct pfcp_message response = answers_refusal(control, request, refusal);
    struct writer encoded = control_encode(control, &response);

    answers_set(transaction, load_piggyback(control, peer, writer_bytes(&encoded)), refusal.cause);
    answers_send(control, transaction);
}

void answers_keep(struct control *control, struct transaction *transaction, nanos answered_at)
{
    struct answers *answers = &control->answers;

    list_append(&answers->answered, &transaction->link);
    answers->bytes += transaction->length;
    if (!transaction->peer) {
        forget(answers, transaction);
        return;
    }
    transaction->answered_at = answered_at;
    transaction->epoch = transaction->peer->epoch;
    if (control->memory != MEMORY_AMPLE && answers->answered.count > FEW_ANSWERS)
        forget(answers, oldest(answers));
    while (answers->answered.count > MAX_ANSWERS || answers->bytes > MAX_BYTES)
        forget(answers, oldest(answers));
    if (!timer_is_running(&answers->expiry))
        control_start_timer(control, &answers->expiry, answered_at + answers->life - control->actor.now,
                            expire);
}

void answers_send_once(struct control *control, struct endpoint to, const struct pfcp_message *response)
{
    struct writer encoded = control_encode(control, response);

    control->messages[response->header.type][MESSAGES_TX_INITIAL]++;
    if (response->cause.present)
        control_count_cause(control, response->header.type, response->cause.value);
    transport_send(control, to, writer_bytes(&encoded));
}

struct pfcp_message answers_refusal(const struct control *control, const struct pfcp_frame *request,
                                    struct pfcp_refusal refusal)
{
    const struct node *node = control->actor.node;
    /* Each type of response has only some of these. */
    struct pfcp_message response = {
        .header = {.type = request->header.type + 1, .sequence = request->header.sequence},
        .node_id = PFCP_IS(node->id),
        .recovery_time = PFCP_IS(node->recovery_time),
    };

    if (request->header.type == PFCP_ESTABLISHMENT_REQUEST)
        response.header.seid = pfcp_peek_seid(request);
    pfcp_set_cause(&response, refusal);
    return response;
}
