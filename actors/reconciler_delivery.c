/* Usage goes out in parcels, as fast as its peer answers. A parcel that fails comes back, and goes again
 * unchanged. */
#include "actors/account.h"
#include "core/memory.h"

enum {
    MAX_PARCELS = 4,   /* of one session, on their way at once */
    MAX_RETURNED = 64, /* beyond these, new records wait, where they can still be merged */
    UNKNOWN_SESSION_TRIES = 3,
    MAX_TRIES = 8, /* the rest after a refusal doubles each time */
};

static bool may_resend(const struct account *account)
{
    return account->returned.count > 0 && !timer_is_running(&account->timer);
}

static bool may_send_new(const struct control *control, const struct account *account)
{
    size_t stuck = account->returned.count + account->undelivered.count;

    return account->waiting.count > 0 &&
           stuck < (reconciler_is_at_bound(control) || account->is_closed ? 1 : MAX_RETURNED);
}

/* A subscriber may be waiting for the quota that this report asks for. */
static bool is_urgent(const struct account *account)
{
    const struct record *newest = LIST_ITEM(account->waiting.last, struct record, link);

    return account->queue == &account->peer->usage.urgent ||
           (newest && newest->trigger & ~(PFCP_BY_PERIO | PFCP_BY_MONIT | PFCP_BY_LIUSA));
}

/* The last report of a session that has ended says so, and must not overtake the others. */
static struct list *queue_for(const struct control *control, const struct account *account)
{
    if (!account->peer || account->deletion ||
        account->parcels.count >= (account->is_closed ? 1 : MAX_PARCELS) ||
        !(may_resend(account) || may_send_new(control, account)))
        return NULL;
    return is_urgent(account) ? &account->peer->usage.urgent : &account->peer->usage.periodic;
}

void account_enqueue(struct control *control, struct account *account)
{
    struct list *queue = queue_for(control, account);

    keeping_note_account(control, account);
    if (queue == account->queue)
        return;
    if (account->queue)
        list_remove(account->queue, &account->queue_link);
    account->queue = queue;
    if (queue)
        list_append(queue, &account->queue_link);
}

static void end_rest(struct timer *timer, void *actor)
{
    account_follow_up(control_of(actor), CONTAINER_OF(timer, struct account, timer));
}

/* Silence counts only once the session has ended: until then, its deletion response can still carry them. */
static unsigned count_failure(const struct account *account, struct list *records, unsigned cause)
{
    unsigned fewest = MAX_TRIES;

    LIST_FOR_EACH (record, *records, struct record, link) {
        record->failures = (uint8_t)MIN(record->failures + (cause || account->is_closed), MAX_TRIES);
        fewest = MIN(fewest, record->failures);
    }
    return fewest;
}

/* The first report can overtake the response that tells the control plane of the session. */
static unsigned tries_for(const struct account *account, unsigned cause)
{
    if (cause != PFCP_SESSION_NOT_FOUND)
        return MAX_TRIES;
    return account->is_closed ? 1 : UNKNOWN_SESSION_TRIES;
}

static void give_up(struct control *control, struct account *account, struct list *records, unsigned cause)
{
    enum counter reason = cause ? COUNT_USAGE_REFUSED : COUNT_USAGE_UNANSWERED;

    if (cause == PFCP_SESSION_NOT_FOUND)
        reason = COUNT_USAGE_DISOWNED;
    control->counters[reason]++;
    account_give_up(control, account, records, reason);
    if (account->is_closed)
        account_abandon(control, account, reason);
}

/* `cause` is 0 for no answer. */
static void take_back(struct control *control, struct account *account, struct list *records, unsigned cause)
{
    unsigned failures = count_failure(account, records, cause);

    if (failures >= tries_for(account, cause) && !account->deletion) {
        give_up(control, account, records, cause);
        return;
    }
    control->counters[COUNT_USAGE_RETURNED] += records->count;
    list_join(&account->returned, records);
    if (!timer_is_running(&account->timer))
        control_start_timer(control, &account->timer,
                            control->config->pfcp.retransmit.timeout << (cause ? failures - 1 : 0), end_rest);
}

static void on_parcel_answer(struct control *control, const struct request *request,
                             const struct reply *reply)
{
    struct parcel *parcel = request->owner;
    struct account *account = parcel->account;

    list_remove(&account->parcels, &parcel->link);
    if (reply && reply->message.cause.value < PFCP_REJECTED)
        account_acknowledge(control, account, &parcel->records);
    else
        take_back(control, account, &parcel->records, reply ? reply->message.cause.value : 0);
    if (reply && reply_concerns_session(reply) && !account->is_closed)
        reports_pass_answer(control, account->payer.session.seid, reply->frame);
    free(parcel);
    account_follow_up(control, account);
}

static void send_parcel(struct control *control, struct account *account, struct list *records)
{
    struct parcel *parcel = allocate(sizeof *parcel);
    struct pfcp_message report = {
        .header = {.type = PFCP_REPORT_REQUEST, .seid = account->payer.session.cp_seid},
        .report_type = PFCP_IS(PFCP_REPORT_USAR),
    };

    parcel->records = list_take(records);
    LIST_FOR_EACH (record, parcel->records, struct record, link)
        record->is_frozen = record->was_sent = true;
    if (account->is_closed && account->waiting.count + account->returned.count == 0)
        report.flags = (pfcp_number)PFCP_IS(PFCP_PSDBU);
    struct writer encoded = control_encode(control, &report);
    records_encode(&encoded, PFCP_REPORT_REQUEST, &parcel->records);

    parcel->account = account;
    parcel->request =
        request_new(load_piggyback(control, account->peer, writer_bytes(&encoded)), on_parcel_answer);
    parcel->request->owner = parcel;
    list_append(&account->parcels, &parcel->link);
    requests_send(control, parcel->request, &account->peer->outbox,
                  peer_address_for(account->peer, &account->payer.session));
    parcel->sequence = parcel->request->sequence;
}

void account_send_again(struct control *control, struct account *account, struct list *records,
                        uint32_t sequence)
{
    uint32_t last = control->requests.last_sequence;

    control->requests.last_sequence = sequence - 1;
    send_parcel(control, account, records);
    control->requests.last_sequence = last;
}

/* Returned records never share a parcel with new ones, which a refusal of the former would take along. */
static void send_next_parcel(struct control *control, struct account *account)
{
    struct list records = {0};

    records_take_fitting(&records, may_resend(account) ? &account->returned : &account->waiting,
                         &(size_t){USAGE_MESSAGE_SIZE});
    send_parcel(control, account, &records);
}

void reconciler_deliver(struct control *control, struct peer *peer)
{
    while (!peer->is_clearing && !control->keeping.is_closing && outbox_has_room(&peer->outbox)) {
        struct list *queue = peer->usage.urgent.count > 0 ? &peer->usage.urgent : &peer->usage.periodic;
        struct account *account = LIST_ITEM(list_pop(queue), struct account, queue_link);
        if (!account)
            return;
        account->queue = NULL;
        send_next_parcel(control, account);
        account_enqueue(control, account);
    }
}

void account_recall(struct control *control, struct account *account)
{
    struct list all = list_take(&account->returned);

    LIST_FOR_EACH (parcel, account->parcels, struct parcel, link) {
        requests_cancel(control, parcel->request);
        list_join(&all, &parcel->records);
        free(parcel);
    }
    account->parcels = (struct list){0};
    list_join(&all, &account->waiting);
    account->waiting = all;
    timer_stop(&control->actor.timers, &account->timer);
}
