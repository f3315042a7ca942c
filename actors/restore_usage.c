/* Usage that was with the reconciler. It enters the ledger as counted and pending. */
#include "actors/account.h"
#include "actors/restore.h"
#include "core/hash.h"
#include "core/journal.h"
#include "core/memory.h"
#include "core/text.h"

enum {
    /* Of a record file: more than the recorder writes at once, but for sessions with very many records. */
    TAIL_SIZE = 32 << 20
};

/* They were read into the arena. */
static void own_records(struct reconciler *reconciler, struct list *records, bool are_pending)
{
    struct list read = list_take(records);

    LIST_FOR_EACH (record, read, struct record, link) {
        list_append(records, &record_copy(record)->link);
        if (!are_pending)
            continue;
        volume_add(&reconciler->ledger.counted, &record->volume);
        volume_add(&reconciler->ledger.pending, &record->volume);
    }
}

static void own_account_records(struct reconciler *reconciler, struct list *records, bool are_pending)
{
    own_records(reconciler, records, are_pending);
    reconciler->records += records->count;
}

static struct transaction *await_answer(struct control *control, const struct transaction *stored,
                                        struct peer *peer)
{
    struct transaction *transaction = answers_add(&control->answers, &stored->key);

    transaction->peer = peer;
    transaction->has_priority = stored->has_priority;
    transaction->priority = stored->priority;
    return transaction;
}

bool restore_account(struct restoration *restoration, uint64_t number, struct bytes image)
{
    struct control *control = restoration->control;
    struct reconciler *reconciler = &control->reconciler;
    struct account stored = {.saving.number = number};

    if (!image_read(image, &account_form, &stored, &restoration->context))
        return false;
    if (reconciler->accounts.count >= reconciler_max_accounts(control->config))
        return error_set(restoration->context.error,
                         "it has more pending usage than charging.backlog allows");
    bool delivers =
        stored.waiting.count + stored.parcels.count + stored.returned.count > 0 || stored.deletion;
    if ((delivers || !stored.is_closed) &&
        !(stored.peer = restore_find_peer(restoration, stored.payer.session.association)))
        return false;
    struct account *account = memcpy(allocate(sizeof *account), &stored, sizeof stored);
    table_insert(&reconciler->accounts, account);
    own_account_records(reconciler, &account->waiting, true);
    own_account_records(reconciler, &account->returned, true);
    own_account_records(reconciler, &account->undelivered, true);
    own_account_records(reconciler, &account->copies, false);
    reconciler->closed_accounts += account->is_closed;
    if (account->is_closed && account->peer)
        list_append(&account->peer->usage.closed, &account->closed_link);
    account->parcels = (struct list){0};
    account->deletion = NULL;
    LIST_FOR_EACH (parcel, stored.parcels, struct parcel, link) {
        own_account_records(reconciler, &parcel->records, true);
        account_send_again(control, account, &parcel->records, parcel->sequence);
    }
    if (stored.deletion)
        account_take_deletion(control, account, await_answer(control, stored.deletion, account->peer));
    account_follow_up(control, account);
    return true;
}

bool restore_filing(struct restoration *restoration, uint64_t number, struct bytes image)
{
    struct reconciler *reconciler = &restoration->control->reconciler;
    struct filing stored = {.stored_as = number};

    if (!image_read(image, &filing_form, &stored, &restoration->context))
        return false;
    struct filing *filing = memcpy(allocate(sizeof *filing), &stored, sizeof stored);
    struct peer *peer = &restoration->control->peers.slots[filing->payer.session.association];
    own_records(reconciler, &filing->records, filing->kind == FILING_UNDELIVERED);
    if (filing->kind == FILING_UNCONFIRMED)
        reconciler->receipts++;
    else
        reconciler->records += filing->records.count;
    bool is_receipt = filing->made_at && peer_is_associated(peer);
    list_append(is_receipt ? &peer->usage.receipts : &restoration->unfiled, &filing->link);
    return true;
}

/* A crash can come between the writing of a line and the commit that says so. */

struct line {
    struct table_link link;
    uint64_t hash;
};

static void add_last_lines(struct table *lines, const char *directory, const char *name)
{
    struct bytes tail = journal_tail(&(struct journal){.directory = directory, .name = name}, TAIL_SIZE);

    for (struct bytes rest = tail; rest.length > 0;) {
        struct bytes text = text_cut(&rest, '\n');
        struct line *line = allocate(sizeof *line);
        line->hash = hash_bytes(text.data, text.length);
        table_insert(lines, line);
    }
    free((void *)tail.data);
}

static void drop_written(struct control *control, struct filing *filing, const struct table *lines)
{
    struct reconciler *reconciler = &control->reconciler;

    LIST_FOR_EACH (record, filing->records, struct record, link) {
        char *text = record_line(&control->actor.node->id, filing, record);
        bool is_written = table_find(lines, &(uint64_t){hash_bytes(text, strlen(text))});
        free(text);
        if (!is_written)
            continue;
        reconciler->records -= filing->kind != FILING_UNCONFIRMED;
        if (filing->kind == FILING_UNDELIVERED) {
            volume_subtract(&reconciler->ledger.pending, &record->volume);
            volume_add(&reconciler->ledger.recorded, &record->volume);
        }
        list_remove(&filing->records, &record->link);
        free(record);
        keeping_note_filing(control, filing);
    }
}

void restore_finish_usage(struct restoration *restoration)
{
    struct control *control = restoration->control;
    struct table lines;

    if (restoration->unfiled.count > 0 && TABLE_INIT(&lines, TAIL_SIZE / 256, struct line, link, hash)) {
        add_last_lines(&lines, control->config->charging.directory, RECORDER_USAGE_FILE);
        add_last_lines(&lines, control->config->charging.directory, RECORDER_UNCONFIRMED_FILE);
        LIST_FOR_EACH (filing, restoration->unfiled, struct filing, link)
            drop_written(control, filing, &lines);
        table_destroy(&lines, free);
    }
    list_join(&control->reconciler.filings, &restoration->unfiled);
}
