#include "admin/selection.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

#include "actors/control.h"
#include "core/text.h"

enum {
    PAGE_VISITS = 64,
    PAGE_SLOTS = 1024,
    MIN_IMSI_DIGITS = 5,
};

/* Filters. */

bool selection_parse_number(struct bytes word, uint64_t max, uint64_t *number)
{
    struct quoted quoted = call_quote(word);
    char *end;

    if (strncasecmp(quoted.text, "0x", 2) != 0)
        return text_to_number(word, max, number);
    errno = 0;
    *number = strtoull(quoted.text, &end, 16);
    return errno == 0 && *end == '\0' && *number <= max;
}

/* Also as a SUPI: imsi-001010123456789. */
static bool parse_imsi(UNUSED struct call *call, struct bytes word, struct session_selector *selector)
{
    struct bytes rest = word;
    uint64_t number;

    if (text_is(text_cut(&rest, '-'), "imsi"))
        word = rest;
    if (word.length < MIN_IMSI_DIGITS || word.length >= sizeof selector->imsi ||
        !text_to_number(word, UINT64_MAX, &number))
        return false;
    memcpy(selector->imsi, word.data, word.length);
    return true;
}

static bool parse_ue(UNUSED struct call *call, struct bytes word, struct session_selector *selector)
{
    return prefix_parse(word, &selector->ue);
}

static bool parse_seid(UNUSED struct call *call, struct bytes word, struct session_selector *selector)
{
    return selection_parse_number(word, UINT64_MAX, &selector->seid);
}

static bool parse_teid(UNUSED struct call *call, struct bytes word, struct session_selector *selector)
{
    uint64_t teid = 0;
    bool is_good = selection_parse_number(word, UINT32_MAX, &teid);

    selector->teid = (uint32_t)teid;
    return is_good;
}

struct peer_search {
    struct bytes name;
    struct session_selector *selector;
    bool found;
};

static void find_associations(struct actor *actor, void *argument)
{
    struct peer_search *search = argument;
    struct session_selector *selector = search->selector;

    FOR_EACH_PEER (peer, &control_of(actor)->peers) {
        if (!address_equal(peer->endpoint.address, selector->peer) &&
            !text_is(search->name, pfcp_node_id_text(&peer->node_id).text))
            continue;
        selector->associations.bits[peer->slot / 64] |= UINT64_C(1) << peer->slot % 64;
        search->found = true;
    }
}

static bool parse_peer(struct call *call, struct bytes word, struct session_selector *selector)
{
    struct peer_search search = {word, selector, address_parse(word, &selector->peer)};

    call_control(call, find_associations, &search);
    return search.found;
}

static bool parse_network(struct call *call, struct bytes word, struct session_selector *selector)
{
    const struct config *config = call->node->config;

    while (selector->network < config->data_networks.count &&
           !text_is(word, config->data_networks.items[selector->network].name))
        selector->network++;
    return selector->network < config->data_networks.count;
}

static bool parse_dnn(UNUSED struct call *call, struct bytes word, struct session_selector *selector)
{
    return word.length < sizeof selector->dnn && memcpy(selector->dnn, word.data, word.length);
}

static bool parse_roaming(UNUSED struct call *call, struct bytes word, struct session_selector *selector)
{
    while (selector->roaming < ROAMING_STATUS_LIMIT &&
           !text_is(word, roaming_status_label(selector->roaming)))
        selector->roaming++;
    return selector->roaming < ROAMING_STATUS_LIMIT;
}

static const struct filter_key {
    const char *name;
    unsigned term;
    bool (*parse)(struct call *call, struct bytes word, struct session_selector *selector);
    const char *wanted;
} keys[] = {
    {"imsi", SELECT_IMSI, parse_imsi, "an IMSI of up to 15 digits"},
    {"ue", SELECT_UE, parse_ue, "an address or a prefix"},
    {"seid", SELECT_SEID, parse_seid, "a SEID as \"show sessions\" prints it"},
    {"teid", SELECT_TEID, parse_teid, "a TEID, in decimal or after 0x"},
    {"peer", SELECT_PEER, parse_peer, "an address, or a Node ID that \"show peers\" lists"},
    {"network", SELECT_NETWORK, parse_network, "a data network that \"show networks\" lists"},
    {"dnn", SELECT_DNN, parse_dnn, "a DNN or APN"},
    {"roaming", SELECT_ROAMING, parse_roaming, "a status that \"show roaming\" lists"},
};

static const struct filter_key *key_named(struct bytes word)
{
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (text_is(word, keys[i].name))
            return &keys[i];
    return NULL;
}

bool selection_has_key(const struct call *call)
{
    struct bytes rest = call->arguments;

    return key_named(text_word(&rest));
}

/* 0 if it is none of the three. */
static unsigned parse_bare(struct call *call, struct bytes word, struct session_selector *selector)
{
    struct session_selector found = {0};
    bool is_imsi = parse_imsi(call, word, &found), is_seid = parse_seid(call, word, &found);

    if (is_imsi)
        memcpy(selector->imsi, found.imsi, sizeof found.imsi);
    if (is_seid)
        selector->seid = found.seid;
    if (is_imsi)
        return is_seid ? SELECT_NUMBER : SELECT_IMSI;
    if (is_seid)
        return SELECT_SEID;
    return parse_ue(call, word, selector) ? SELECT_UE : 0;
}

static bool refuse_word(struct call *call, struct bytes word)
{
    struct text_guess guess = {.typed = word};

    for (size_t i = 0; i < COUNT_OF(keys); i++)
        text_guess_offer(&guess, keys[i].name);
    if (guess.best)
        return error_set(&call->error, "unknown filter \"%s\" (did you mean \"%s\"?)", call_quote(word).text,
                         guess.best);
    return error_set(&call->error,
                     "\"%s\" is not an IMSI, a UE address or a SEID, nor one of the filters: " SELECTION_KEYS,
                     call_quote(word).text);
}

/* Digits alone fill both fields, so they go with neither key. */
static unsigned fields_of(unsigned terms)
{
    return terms & SELECT_NUMBER ? terms | SELECT_IMSI | SELECT_SEID : terms;
}

bool selection_take(struct call *call, struct session_selector *selector)
{
    struct bytes word = text_word(&call->arguments);
    const struct filter_key *key = key_named(word);
    unsigned term = key ? key->term : parse_bare(call, word, selector);

    if (!term)
        return refuse_word(call, word);
    if (fields_of(term) & fields_of(selector->terms))
        return error_set(&call->error, "\"%s\" is a second filter of its kind: give each once",
                         call_quote(word).text);
    selector->terms |= term;
    if (!key)
        return true;
    struct bytes value = text_word(&call->arguments);
    if (value.length == 0)
        return error_set(&call->error, "%s needs a value: %s", key->name, key->wanted);
    return key->parse(call, value, selector) ||
           error_set(&call->error, "\"%s\" is not %s", call_quote(value).text, key->wanted);
}

bool selection_take_all(struct call *call, struct session_selector *selector)
{
    while (call_has_arguments(call))
        if (!selection_take(call, selector))
            return false;
    return true;
}

bool selection_fail_on_none(struct call *call, struct bytes words)
{
    while (words.length > 0 && isspace(words.data[0]))
        words = (struct bytes){words.data + 1, words.length - 1};
    return error_set(
        &call->error,
        "no session matches \"%s\": \"monitor subscriber\" shows whether one is asked for, and how "
        "that ends",
        call_quote(words).text);
}

/* Walks. */

static void read_page(struct actor *actor, void *argument)
{
    struct manager *manager = manager_of(actor);
    struct walk *walk = argument;
    uint32_t end = MIN(manager->slot_count, walk->next_slot + PAGE_SLOTS);
    uint64_t most = walk->visited + (walk->page_size ? walk->page_size : PAGE_VISITS);

    for (; walk->next_slot < end && walk->visited < most; walk->next_slot++) {
        struct owned_session *owned = manager->slots[walk->next_slot];
        if (owned && (!walk->selector.terms || selector_matches(&walk->selector, owned))) {
            walk->visit(walk, manager, owned);
            walk->visited++;
        }
    }
    walk->is_last_page = walk->next_slot >= manager->slot_count;
}

static void look_up(struct actor *actor, void *argument)
{
    struct walk *walk = argument;
    struct owned_session *owned = table_find(&manager_of(actor)->sessions, &walk->selector.seid);

    if (owned && selector_matches(&walk->selector, owned)) {
        walk->visit(walk, manager_of(actor), owned);
        walk->visited++;
    }
}

static bool turn_page(struct walk *walk)
{
    return !walk->turn_page || walk->turn_page(walk);
}

void selection_walk(struct call *call, struct walk *walk)
{
    unsigned workers = call->node->config->workers, owner = node_worker_of(call->node, walk->selector.seid);

    walk->visited = 0;
    if (walk->selector.terms & (SELECT_SEID | SELECT_NUMBER))
        actor_call(call->node->actors[owner], look_up, walk);
    if (walk->visited > 0) {
        turn_page(walk);
        return;
    }
    for (unsigned worker = 0; worker < workers; worker++) {
        walk->next_slot = 0;
        do {
            actor_call(call->node->actors[worker], read_page, walk);
            if (!turn_page(walk))
                return;
        } while (!walk->is_last_page);
    }
}
