/*
 * The recorder gets one batch at a time. What it has no time or room for stays in the accounts, to be merged.
 */
#include "actors/account.h"
#include "core/memory.h"

enum {
    BATCH = 4096, /* filings */
    MAX_RECEIPTS =
        262144, /* kept or still to be written. Beyond these, a peer's oldest count as confirmed. */
};

#define RETRY_PERIOD SECOND

static struct filing *new_filing(const struct account *account, enum filing_kind kind)
{
    struct filing *filing = allocate(sizeof *filing);

    filing->payer = account->payer;
    filing->kind = kind;
    filing->reason = account->reason;
    return filing;
}

static void free_filing(struct control *control, struct filing *filing)
{
    keeping_drop_filing(control, filing);
    records_free(&filing->records);
    free(filing);
}

void account_give_up(struct control *control, struct account *account, struct list *records,
                     enum counter reason)
{
    account->reason = reason;
    for (struct record *record; (record = LIST_ITEM(list_pop(records), struct record, link));) {
        control->reconciler.records--;
        if (record_is_empty(record))
            free(record);
        else
            account_add(control, &account->undelivered, record);
    }
}

static void drop_receipt(struct control *control, struct peer *peer, struct filing *receipt)
{
    list_remove(&peer->usage.receipts, &receipt->link);
    control->reconciler.receipts--;
    free_filing(control, receipt);
}

/* The peer has the responses that it has stopped asking for. */
static void confirm(struct control *control, struct peer *peer)
{
    struct reconciler *reconciler = &control->reconciler;

    LIST_FOR_EACH (receipt, peer->usage.receipts, struct filing, link) {
        if (control->actor.now - receipt->made_at < control->answers.life &&
            reconciler->receipts <= MAX_RECEIPTS)
            return;
        drop_receipt(control, peer, receipt);
    }
}

static void file_receipts(struct control *control, struct peer *peer)
{
    LIST_FOR_EACH (receipt, peer->usage.receipts, struct filing, link) {
        receipt->made_at = 0;
        keeping_note_filing(control, receipt);
    }
    list_join(&control->reconciler.filings, &peer->usage.receipts);
}

/* The doubt lasts, for the responses that are still being made. */
void reconciler_doubt(struct control *control, struct peer *peer)
{
    file_receipts(control, peer);
    peer->usage.doubted_at = control->actor.now;
}

/* A heartbeat that went astray shows a spell in which a response, and all its repetitions, may have too. */
void reconciler_take_heartbeat(struct control *control, struct peer *peer, const struct request *answered)
{
    if (answered->transmissions > 1 || peer->usage.doubted_at)
        file_receipts(control, peer);
    else
        confirm(control, peer);
    if (peer->usage.doubted_at < answered->first_sent)
        peer->usage.doubted_at = 0;
}

void account_keep_receipt(struct control *control, const struct account *account, const struct list *records)
{
    struct list copies = {0};

    LIST_FOR_EACH (record, *records, struct record, link)
        if (!record_is_empty(record))
            list_append(&copies, &record_copy(record)->link);
    if (copies.count == 0)
        return;
    struct filing *receipt = new_filing(account, FILING_UNCONFIRMED);
    receipt->records = copies;
    receipt->made_at = control->actor.now;
    keeping_note_filing(control, receipt);
    list_append(&account->peer->usage.receipts, &receipt->link);
    if (++control->reconciler.receipts > FEW_RECORDS && control->memory != MEMORY_AMPLE)
        drop_receipt(control, account->peer,
                     LIST_ITEM(account->peer->usage.receipts.first, struct filing, link));
    if (control->reconciler.receipts > MAX_RECEIPTS || control->config->pfcp.heartbeat.interval == 0)
        confirm(control, account->peer);
}

static void add_filing(struct control *control, struct list *filings, const struct account *account,
                       enum filing_kind kind, struct list *records)
{
    if (records->count == 0)
        return;
    struct filing *filing = new_filing(account, kind);
    filing->records = list_take(records);
    keeping_note_filing(control, filing);
    list_append(filings, &filing->link);
}

void reconciler_file(struct control *control)
{
    struct reconciler *reconciler = &control->reconciler;
    bool is_behind = reconciler->accounts_to_file.count > BATCH && !reconciler->alarm.text[0];

    if (control->actor.node->is_filing_behind != is_behind)
        control->actor.node->is_filing_behind = is_behind;
    if (reconciler->is_recorder_busy || reconciler->filings.count + reconciler->accounts_to_file.count == 0 ||
        (timer_is_running(&reconciler->retry) && !control->is_winding_down))
        return;
    struct filings_message *batch = message_new(MESSAGE_FILINGS, sizeof *batch);
    while (reconciler->filings.count > 0 && batch->filings.count < BATCH)
        list_append(&batch->filings, list_pop(&reconciler->filings));
    /* While the file fails, the same filings are tried again, and no others leave their accounts. */
    size_t limit = reconciler->alarm.text[0] && batch->filings.count > 0 ? 0 : BATCH;
    while (reconciler->accounts_to_file.count > 0 && batch->filings.count < limit) {
        struct account *account =
            LIST_ITEM(list_pop(&reconciler->accounts_to_file), struct account, filing_link);
        add_filing(control, &batch->filings, account, FILING_ACKNOWLEDGED, &account->copies);
        add_filing(control, &batch->filings, account, FILING_UNDELIVERED, &account->undelivered);
        account_follow_up(control, account);
    }
    batch->is_last_chance = control->is_winding_down;
    reconciler->is_recorder_busy = true;
    keeping_send_filings(control, &batch->header);
}

static void settle(struct control *control, struct filing *filing)
{
    struct reconciler *reconciler = &control->reconciler;

    control->counters[COUNT_USAGE_WRITTEN] += filing->records.count;
    if (filing->kind == FILING_UNCONFIRMED)
        reconciler->receipts--;
    else
        reconciler->records -= filing->records.count;
    LIST_FOR_EACH (record, filing->records, struct record, link) {
        if (filing->kind == FILING_UNDELIVERED) {
            volume_subtract(&reconciler->ledger.pending, &record->volume);
            volume_add(&reconciler->ledger.recorded, &record->volume);
        }
    }
    free_filing(control, filing);
}

/* The timer only holds reconciler_file() back. */
static void end_retry_wait(UNUSED struct timer *timer, UNUSED void *actor)
{
}

void reconciler_take_filed(struct control *control, struct filings_message *message)
{
    struct reconciler *reconciler = &control->reconciler;

    reconciler->is_recorder_busy = false;
    LIST_FOR_EACH (filing, message->written, struct filing, link)
        settle(control, filing);
    if (message->error.text[0] && !reconciler->alarm.text[0])
        log_error("%s. Usage stays pending until that is mended", message->error.text);
    else if (!message->error.text[0] && reconciler->alarm.text[0])
        log_info("usage records can be written again");
    reconciler->alarm = message->error;
    if (message->filings.count == 0)
        return;
    control->counters[COUNT_RECORD_FILE_FAILURES]++;
    list_join(&message->filings, &reconciler->filings);
    reconciler->filings = message->filings;
    control_start_timer(control, &reconciler->retry, RETRY_PERIOD, end_retry_wait);
}
