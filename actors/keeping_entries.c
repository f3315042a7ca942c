/* What the control thread stores of its own. */
#include "actors/account.h"
#include "actors/stored.h"
#include "core/hash.h"
#include "core/json.h"
#include "core/memory.h"

enum {
    ANSWERS_ENTRY_SIZE = 32 << 10 /* beyond which the next answer begins another */
};

static struct image_context context_of(const struct control *control)
{
    return (struct image_context){.config = control->config, .now = clock_now(), .wall = clock_wall()};
}

static void put(struct control *control, uint64_t key, bool is_first, const struct image_form *form,
                const void *value)
{
    struct image_context context = context_of(control);
    struct store_entry *entry = stored_entry(&control->keeping.scratch, key, form, value, &context);

    entry->is_first = is_first;
    store_map_put(&control->keeping.changes, entry);
}

static void put_numbered(struct control *control, enum stored_kind kind, uint64_t *number,
                         const struct image_form *form, const void *value)
{
    bool is_first = *number == 0;

    if (is_first)
        *number = node_next_number(control->actor.node);
    put(control, stored_key(kind, *number), is_first, form, value);
}

static void drop(struct control *control, enum stored_kind kind, uint64_t number)
{
    if (number && control->keeping.is_on)
        store_map_put(&control->keeping.changes, store_removal_new(stored_key(kind, number)));
}

/* The node and its associations are few and small, so nobody has to tell of their changes. */

static void put_if_changed(struct control *control, uint64_t key, uint64_t *digest,
                           const struct image_form *form, const void *value)
{
    struct writer *scratch = &control->keeping.scratch;
    uint64_t old = *digest;

    scratch->length = 0;
    stored_write(scratch, 0, form, value,
                 &(struct image_context){.config = control->config, .now = 1, .wall = 1});
    *digest = hash_bytes(scratch->data, scratch->length);
    if (*digest != old)
        put(control, key, false, form, value);
}

/*
 * A sweep is not stored, so its cause must show again after a crash: the peer repeats its request or its new
 * time stamp. Only one that has fallen silent would not.
 */
static bool is_ready_to_store(const struct peer *peer)
{
    return !peer->is_clearing || (peer->state == PEER_GONE && peer->deferred.count == 0);
}

static void put_node(struct control *control)
{
    struct keeping *keeping = &control->keeping;
    const struct node *node = control->actor.node;
    struct stored_node stored = {node->id, node->recovery_time, control->peers.nobody.epoch};

    put_if_changed(control, stored_key(STORED_NODE, 0), &keeping->node_digest, &stored_node_form, &stored);
    for (unsigned slot = 0; slot < control->peers.count; slot++)
        if (is_ready_to_store(&control->peers.slots[slot]))
            put_if_changed(control, stored_key(STORED_ASSOCIATION, slot), &keeping->peer_digests[slot],
                           &peer_form, &control->peers.slots[slot]);
}

/* PFDs. */

static uint64_t application_key(struct bytes id)
{
    return stored_key(STORED_APPLICATION, stored_number(hash_stable(0, id.data, id.length)));
}

static void put_application(struct control *control, struct provision provision)
{
    struct stored_application stored = {provision.id, {provision.contents.items, provision.contents.count}};

    if (stored.contents.count > 0)
        put(control, application_key(stored.id), false, &stored_application_form, &stored);
    else
        store_map_put(&control->keeping.changes, store_removal_new(application_key(stored.id)));
}

/* One that names no application removes them all. */
void keeping_note_pfds(struct control *control, const struct policy *old, provision_list provisions)
{
    if (!control->keeping.is_on)
        return;
    FOR_EACH (provision, provisions)
        put_application(control, *provision);
    if (provisions.count == 0)
        FOR_EACH (application, old->provisioned)
            put_application(control, (struct provision){.id = (*application)->id});
}

/* Primed policy. */

void keeping_note_primed(struct control *control, const struct policy_file *file)
{
    if (!control->keeping.is_on)
        return;
    char *text = file->primed ? memory_or_abort(json_dumps(file->primed, JSON_COMPACT)) : NULL;
    put(control, stored_key(STORED_PRIMED, 0), false, &stored_primed_form,
        &(struct stored_primed){bytes_of_text(text ? text : "")});
    free(text);
}

void keeping_note_priming_part(struct control *control, uint64_t *number, const struct peer *peer,
                               struct bytes request)
{
    if (control->keeping.is_on)
        put_numbered(control, STORED_PRIMING_PART, number, &stored_request_form,
                     &(struct stored_request){peer->slot, peer->epoch, request});
}

void keeping_drop_priming_part(struct control *control, uint64_t number)
{
    drop(control, STORED_PRIMING_PART, number);
}

/* Usage. */

void keeping_note_account(struct control *control, struct account *account)
{
    if (!control->keeping.is_on || account->saving.has_changed)
        return;
    account->saving.has_changed = true;
    list_append(&control->keeping.changed_accounts, &account->saving.link);
}

static void unmark(struct control *control, struct account *account)
{
    if (account->saving.has_changed)
        list_remove(&control->keeping.changed_accounts, &account->saving.link);
    account->saving.has_changed = false;
}

void keeping_drop_account(struct control *control, struct account *account)
{
    unmark(control, account);
    drop(control, STORED_ACCOUNT, account->saving.number);
}

void keeping_note_filing(struct control *control, struct filing *filing)
{
    if (control->keeping.is_on)
        put_numbered(control, STORED_FILING, &filing->stored_as, &filing_form, filing);
}

void keeping_drop_filing(struct control *control, const struct filing *filing)
{
    drop(control, STORED_FILING, filing->stored_as);
}

/* Answers. Those of one commit share an entry, which goes when the last of them is forgotten. */

static void end_answers(struct keeping *keeping)
{
    if (keeping->answers.length == 0)
        return;
    struct store_entry *entry =
        store_entry_new(stored_key(STORED_ANSWERS, keeping->next_answers++), writer_bytes(&keeping->answers));
    entry->is_first = true;
    store_map_put(&keeping->changes, entry);
    keeping->answers.length = 0;
}

static void drop_forgotten_answers(struct control *control)
{
    struct keeping *keeping = &control->keeping;
    const struct transaction *oldest = LIST_ITEM(control->answers.answered.first, struct transaction, link);

    while (keeping->first_answers < (oldest ? oldest->stored_as : keeping->next_answers))
        drop(control, STORED_ANSWERS, keeping->first_answers++);
}

void keeping_note_answer(struct control *control, struct transaction *transaction)
{
    struct keeping *keeping = &control->keeping;
    const struct peer *peer = transaction->peer;

    if (keeping->answers.length >= ANSWERS_ENTRY_SIZE) {
        end_answers(keeping);
        drop_forgotten_answers(control);
    }
    transaction->stored_as = keeping->next_answers;
    if (!peer || transaction->cause >= PFCP_REJECTED)
        return;
    struct image_context context = context_of(control);
    struct stored_answer answer = {
        .key = &transaction->key,
        .association = peer == &control->peers.nobody ? MAX_ASSOCIATIONS : peer->slot,
        .epoch = peer->epoch,
        .cause = transaction->cause,
        .answered_at = control->actor.now,
        .answer = {transaction->answer, transaction->length},
    };
    stored_write(&keeping->answers, STORED_ANSWER_TAG, &stored_answer_form, &answer, &context);
}

void keeping_complete_changes(struct control *control)
{
    put_node(control);
    LIST_FOR_EACH (account, control->keeping.changed_accounts, struct account, saving.link) {
        unmark(control, account);
        put_numbered(control, STORED_ACCOUNT, &account->saving.number, &account_form, account);
    }
    end_answers(&control->keeping);
    drop_forgotten_answers(control);
}

/* The end. */

static void free_account(void *item)
{
    struct account *account = item;

    LIST_FOR_EACH (parcel, account->parcels, struct parcel, link) {
        records_free(&parcel->records);
        free(parcel);
    }
    records_free(&account->waiting);
    records_free(&account->returned);
    records_free(&account->undelivered);
    records_free(&account->copies);
    free(account);
}

static void free_filings(const struct list *filings)
{
    LIST_FOR_EACH (filing, *filings, struct filing, link) {
        records_free(&filing->records);
        free(filing);
    }
}

void keeping_free_usage(struct control *control)
{
    struct filings_message *unsent = (struct filings_message *)control->keeping.filings;

    table_destroy(&control->reconciler.accounts, free_account);
    free_filings(&control->reconciler.filings);
    if (unsent)
        free_filings(&unsent->filings);
    free(unsent);
    FOR_EACH_PEER (peer, &control->peers) {
        free_filings(&peer->usage.receipts);
        LIST_FOR_EACH (request, peer->outbox.queued, struct request, link)
            free(request);
    }
}
