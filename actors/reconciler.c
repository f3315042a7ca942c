#include "actors/reconciler.h"

#include "actors/account.h"
#include "core/memory.h"

enum {
    HEADER_ROOM = 64,            /* for a message's header and its other IEs */
    MAX_ADDITIONAL_USAGE = 32767 /* 8.2.91 */
};

/*
 * A deletion response has all the usage that is not acknowledged. A report that has only just left is given
 * this long, so that a control plane which ignores UR-SEQN does not get it twice.
 */
#define DELETION_WAIT (200 * MILLISECOND)

bool reconciler_init(struct reconciler *reconciler, const struct config *config)
{
    return TABLE_INIT(&reconciler->accounts, reconciler_max_accounts(config), struct account, by_seid,
                      payer.session.seid);
}

void reconciler_destroy(struct reconciler *reconciler)
{
    table_destroy(&reconciler->accounts, free);
}

struct ledger reconciler_ledger(const struct control *control)
{
    struct ledger ledger = control->reconciler.ledger;

    for (unsigned worker = 0; worker < control->config->workers; worker++) {
        volume_add(&ledger.counted, &control->reconciler.workers[worker].counted);
        volume_add(&ledger.running, &control->reconciler.workers[worker].running);
    }
    return ledger;
}

bool reconciler_is_full(const struct control *control)
{
    return control->reconciler.closed_accounts + control->reconciler.filings.count >=
           control->config->charging.backlog;
}

size_t reconciler_size(const struct reconciler *reconciler)
{
    return reconciler->accounts.count * sizeof(struct account) +
           reconciler->receipts * sizeof(struct filing) +
           (reconciler->records + reconciler->receipts) * sizeof(struct record);
}

bool reconciler_is_empty(const struct reconciler *reconciler)
{
    return reconciler->accounts.count == 0 && reconciler->filings.count == 0 && !reconciler->is_recorder_busy;
}

static bool is_at_bound(const struct control *control, const struct list *list)
{
    return list->count >= ACCOUNT_MAX_RECORDS || reconciler_is_at_bound(control);
}

void account_add(struct control *control, struct list *list, struct record *record)
{
    if (records_add(list, record, is_at_bound(control, list)))
        control->counters[COUNT_USAGE_MERGED]++;
    else
        control->reconciler.records++;
}

static void account_add_all(struct control *control, struct list *list, struct list *records)
{
    for (struct record *record; (record = LIST_ITEM(list_pop(records), struct record, link));)
        account_add(control, list, record);
}

/* 5.2.2.3.1: the two sides of a Monitoring Time, and those of QoS enforcement, go in one message. */
static size_t size_with_companions(const struct record *record)
{
    return record_size(record) * (record->information & PFCP_USAGE_BEF ? 2 : 1) *
           (record->information & PFCP_USAGE_UAE ? 2 : 1);
}

void records_take_fitting(struct list *to, struct list *from, size_t *room)
{
    LIST_FOR_EACH (record, *from, struct record, link) {
        if (size_with_companions(record) > *room)
            return;
        *room -= record_size(record);
        list_remove(from, &record->link);
        list_append(to, &record->link);
    }
}

void records_encode(struct writer *encoded, uint8_t type, const struct list *records)
{
    struct pfcp_usage_report report;
    struct pfcp_message more = {.header.type = type, .usage = PFCP_ARE(&report, 1)};

    LIST_FOR_EACH (record, *records, struct record, link) {
        report = record_report(record);
        pfcp_encode_more(encoded, &more);
    }
}

void account_acknowledge(struct control *control, struct account *account, struct list *records)
{
    struct reconciler *reconciler = &control->reconciler;

    for (struct record *record; (record = LIST_ITEM(list_pop(records), struct record, link));) {
        volume_subtract(&reconciler->ledger.pending, &record->volume);
        volume_add(&reconciler->ledger.acknowledged, &record->volume);
        reconciler->records--;
        control->counters[COUNT_USAGE_ACKNOWLEDGED]++;
        record->is_frozen = false;
        if (control->config->charging.record == CONFIG_RECORD_ALL && !record_is_empty(record))
            account_add(control, &account->copies, record);
        else
            free(record);
    }
}

static struct account *account_for(struct control *control, const struct session_news_message *news)
{
    struct account *account = table_find(&control->reconciler.accounts, &news->payer.session.seid);

    if (!account && (news->records.count > 0 || news->has_ended)) {
        account = allocate(sizeof *account);
        account->payer = news->payer;
        account->peer = &control->peers.slots[news->payer.session.association];
        table_insert(&control->reconciler.accounts, account);
    } else if (news->records.count > 0) {
        account->payer = news->payer;
    } else if (account) {
        account->payer.session = news->payer.session;
    }
    return account;
}

/* Nothing more is delivered for it, so its peer's slot may go to another. */
static void detach(struct control *control, struct account *account)
{
    if (account->is_closed)
        list_remove(&account->peer->usage.closed, &account->closed_link);
    timer_stop(&control->actor.timers, &account->timer);
    account->peer = NULL;
}

static bool has_usage_to_deliver(const struct account *account)
{
    return account->waiting.count > 0 || account->parcels.count > 0 || account->returned.count > 0 ||
           account->deletion;
}

static void answer_deletion(struct control *control, struct account *account);

void account_follow_up(struct control *control, struct account *account)
{
    struct reconciler *reconciler = &control->reconciler;
    bool has_usage_to_file;

    if (account->deletion && account->parcels.count == 0)
        answer_deletion(control, account);
    account_enqueue(control, account);
    has_usage_to_file = account->undelivered.count > 0 || account->copies.count > 0;
    if (has_usage_to_file && !account->is_to_be_filed)
        list_append(&reconciler->accounts_to_file, &account->filing_link);
    account->is_to_be_filed = has_usage_to_file;
    if (has_usage_to_deliver(account) || (has_usage_to_file && !account->is_closed))
        return;
    if (account->peer)
        detach(control, account);
    if (has_usage_to_file)
        return;
    reconciler->closed_accounts -= account->is_closed;
    keeping_drop_account(control, account);
    table_remove(&reconciler->accounts, account);
    free(account);
}

/* Sends `encoded` with the records that fit, and the promise of the rest. */
static void answer_with_usage(struct control *control, struct account *account,
                              struct transaction *transaction, struct writer *encoded, uint8_t cause,
                              struct list *fitting, struct list *rest)
{
    uint8_t type = (uint8_t)(transaction->key.type + 1);
    struct pfcp_message more = {
        .header.type = type, .additional_usage = PFCP_IS((uint32_t)MIN(rest->count, MAX_ADDITIONAL_USAGE))};

    records_encode(encoded, type, fitting);
    if (rest->count > 0)
        pfcp_encode_more(encoded, &more);
    /* Merging would break the promise of their number, which only the bound outweighs. */
    LIST_FOR_EACH (record, *rest, struct record, link)
        record->is_frozen |= !is_at_bound(control, &account->waiting);
    answers_set(transaction, writer_bytes(encoded), cause);
    answers_send(control, transaction);
    account_keep_receipt(control, account, fitting);
    account_acknowledge(control, account, fitting);
}

/* 5.2.2.3.1: only a control plane with ARDR waits for further reports, so any other gets all that a datagram
 * holds. */
static void answer_deletion(struct control *control, struct account *account)
{
    struct transaction *transaction = account->deletion;
    bool takes_more = account->peer->features & PFCP_CP_ARDR;
    size_t room = (takes_more ? USAGE_MESSAGE_SIZE : PFCP_MAX_MESSAGE) - HEADER_ROOM;
    struct list fitting = {0};

    account->deletion = NULL;
    account_recall(control, account);
    records_take_fitting(&fitting, &account->waiting, &room);
    uint8_t cause = takes_more && account->waiting.count > 0 ? PFCP_MORE_USAGE_TO_SEND : PFCP_ACCEPTED;
    struct pfcp_message response = {
        .header = {.type = PFCP_DELETION_RESPONSE,
                   .seid = account->payer.session.cp_seid,
                   .sequence = transaction->key.sequence},
        .cause = PFCP_IS(cause),
    };
    struct writer encoded = control_encode(control, &response);
    answer_with_usage(control, account, transaction, &encoded, cause, &fitting, &account->waiting);
}

static void end_deletion_wait(struct timer *timer, void *actor)
{
    struct account *account = CONTAINER_OF(timer, struct account, timer);

    answer_deletion(control_of(actor), account);
    account_follow_up(control_of(actor), account);
}

void account_take_deletion(struct control *control, struct account *account, struct transaction *transaction)
{
    const struct parcel *youngest = LIST_ITEM(account->parcels.last, struct parcel, link);
    nanos age = youngest ? control->actor.now - youngest->request->first_sent : NEVER;

    account->deletion = transaction;
    if (age < DELETION_WAIT)
        control_start_timer(control, &account->timer, DELETION_WAIT - age, end_deletion_wait);
    else
        answer_deletion(control, account);
}

static bool names_urr(const struct list *records, uint32_t urr_id)
{
    LIST_FOR_EACH (record, *records, struct record, link)
        if (record->urr_id == urr_id)
            return true;
    return false;
}

/* A URR's older reports go along, since the control plane may forget a URR once it has its last. */
static void answer_modification(struct control *control, struct account *account,
                                struct session_news_message *news)
{
    struct writer encoded = writer_of(control->scratch, sizeof control->scratch);
    size_t used = news->length + HEADER_ROOM, room = MAX(USAGE_MESSAGE_SIZE, used) - used;
    struct list records = {0}, fitting = {0};

    LIST_FOR_EACH (older, account->waiting, struct record, link) {
        if (!older->is_frozen && names_urr(&news->records, older->urr_id)) {
            list_remove(&account->waiting, &older->link);
            list_append(&records, &older->link);
        }
    }
    account_add_all(control, &records, &news->records);
    records_take_fitting(&fitting, &records, &room);
    write_from(&encoded, news->response, news->length);
    answer_with_usage(control, account, news->transaction, &encoded, news->cause, &fitting, &records);
    list_join(&account->waiting, &records);
}

void account_abandon(struct control *control, struct account *account, enum counter reason)
{
    if (account->deletion)
        answer_deletion(control, account);
    account_recall(control, account);
    account_give_up(control, account, &account->waiting, reason);
}

/* TS 29.244 5.18. Its last usage tells the control plane, and with none, a report of its own does. */
static void announce_clearing(struct control *control, struct account *account)
{
    const struct session_address *session = &account->payer.session;
    struct pfcp_message report = {.header = {.type = PFCP_REPORT_REQUEST, .seid = session->cp_seid},
                                  .report_type = PFCP_IS(PFCP_REPORT_UISR),
                                  .flags = PFCP_IS(PFCP_PSDBU)};

    if (account->waiting.count + account->returned.count == 0)
        requests_queue(control, request_of(control, &report, NULL), &account->peer->outbox,
                       peer_address_for(account->peer, session));
}

static void close_account(struct control *control, struct account *account,
                          const struct session_news_message *news)
{
    account->is_closed = true;
    control->reconciler.closed_accounts++;
    list_append(&account->peer->usage.closed, &account->closed_link);
    if (news->transaction)
        account_take_deletion(control, account, news->transaction);
    else if (news->end_reason == COUNT_ENDED_CLEARED && !account->peer->is_clearing)
        announce_clearing(control, account);
    else
        account_abandon(control, account, news->end_reason);
}

void reconciler_take_news(struct control *control, struct session_news_message *news)
{
    struct reconciler *reconciler = &control->reconciler;
    struct account *account = news->has_session ? account_for(control, news) : NULL;

    reconciler->workers[news->worker].counted = news->counted;
    reconciler->workers[news->worker].running = news->running;
    LIST_FOR_EACH (record, news->records, struct record, link)
        volume_add(&reconciler->ledger.pending, &record->volume);
    control->counters[COUNT_USAGE_MADE] += news->records.count;

    if (!account)
        return;
    if (news->transaction && !news->has_ended)
        answer_modification(control, account, news);
    account_add_all(control, &account->waiting, &news->records);
    if (news->has_ended)
        close_account(control, account, news);
    account_follow_up(control, account);
}

void reconciler_lose_peer(struct control *control, struct peer *peer, enum counter reason)
{
    LIST_FOR_EACH (account, peer->usage.closed, struct account, closed_link) {
        account_abandon(control, account, reason);
        account_follow_up(control, account);
    }
    reconciler_doubt(control, peer);
}
