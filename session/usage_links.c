/*
 * Linked usage reporting (TS 29.244 5.2.2.4), and the URRs that follow their session's. A report spreads
 * along each link once, so neither a cycle nor a long chain costs more than the links do.
 */
#include "core/memory.h"
#include "session/rule_index.h"
#include "session/usage.h"

struct follower {
    struct urr *urr;
    struct follower *next;
};

struct spread {
    struct rules *rules;
    struct follower **followers; /* of each URR */
    /* Those that are due. One with an event may come again, once its measurement is due too. */
    ARRAY(struct urr *) due;
};

static bool is_measurement_due(const struct urr *urr)
{
    return urr->due_triggers & ~USAGE_EVENTS;
}

static uint32_t links_of(const struct urr *urr)
{
    return urr->settings.triggers & PFCP_ON_LIUSA ? urr->rare->links.count : 0;
}

/* `room` has one for each link. */
static void reverse_links(struct spread *spread, struct follower *room)
{
    struct rules *rules = spread->rules;
    struct rule_index urrs;

    RULE_INDEX(&urrs, rules->urrs, 0);
    FOR_EACH (urr, rules->urrs) {
        for (uint32_t i = 0; i < links_of(urr); i++) {
            const struct urr *linked = rule_index_find(&urrs, urr->rare->links.items[i].id);
            if (!linked)
                continue;
            struct follower **first = &spread->followers[linked - rules->urrs.items];
            *room = (struct follower){urr, *first};
            *first = room++;
        }
    }
}

static void make_due(struct spread *spread, struct urr *urr)
{
    if (is_measurement_due(urr))
        return;
    urr->due_triggers |= PFCP_BY_LIUSA;
    spread->due.items[spread->due.count++] = urr;
}

static void spread_out(struct spread *spread)
{
    struct rules *rules = spread->rules;
    bool is_session_due = false;

    FOR_EACH (urr, rules->urrs)
        if (urr->due_triggers)
            spread->due.items[spread->due.count++] = urr;
    while (spread->due.count > 0) {
        const struct urr *due = spread->due.items[--spread->due.count];
        for (const struct follower *each = spread->followers[due - rules->urrs.items]; each;
             each = each->next)
            make_due(spread, each->urr);
        if (is_session_due || !due->is_of_session || !is_measurement_due(due))
            continue;
        is_session_due = true;
        FOR_EACH (urr, rules->urrs)
            if (urr->follows_session && urr->in_use)
                make_due(spread, urr);
    }
}

void usage_follow_links(struct rules *rules)
{
    size_t links = 0, count = rules->urrs.count;
    bool any_due = false, any_follows = false;

    FOR_EACH (urr, rules->urrs) {
        links += links_of(urr);
        any_due |= urr->due_triggers != 0;
        any_follows |= !is_measurement_due(urr) && (urr->follows_session || links_of(urr) > 0);
    }
    if (!any_due || !any_follows)
        return;
    struct follower *room = allocate((links + 1) * sizeof *room);
    struct spread spread = {rules, allocate(count * sizeof(struct follower *)),
                            .due.items = allocate(2 * count * sizeof(struct urr *))};
    reverse_links(&spread, room);
    spread_out(&spread);
    free(spread.due.items);
    free(spread.followers);
    free(room);
}
