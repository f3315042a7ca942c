/* From an operator's words to sessions. */
#pragma once

#include "actors/manager.h"
#include "actors/selector.h"
#include "admin/commands.h"

#define SELECTION_KEYS "imsi ue seid teid peer network dnn roaming"

/* Takes one filter off the call's arguments: a key and its value, or a bare IMSI, UE address or SEID. */
bool selection_take(struct call *call, struct session_selector *selector);
/* Takes all the arguments. */
bool selection_take_all(struct call *call, struct session_selector *selector);
/* Whether the next argument is one of SELECTION_KEYS. */
bool selection_has_key(const struct call *call);
/* In hexadecimal after 0x, and else in decimal. */
bool selection_parse_number(struct bytes word, uint64_t max, uint64_t *number);

/* A manager forwards again after each page of a walk. To be embedded in what the functions need. */
struct walk {
    struct session_selector selector;
    /* On the session's manager, which may end it. */
    void (*visit)(struct walk *walk, struct manager *manager, struct owned_session *owned);
    /* Optional, on the caller's thread after each page. False ends the walk. */
    bool (*turn_page)(struct walk *walk);
    unsigned page_size; /* the most visits of one page; 0 for as many as JSON can be made for */
    uint64_t visited;

    uint32_t next_slot;
    bool is_last_page;
};

void selection_walk(struct call *call, struct walk *walk);
/* Always false. `words` are the filters as they were typed. */
bool selection_fail_on_none(struct call *call, struct bytes words);
