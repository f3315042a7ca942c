/* `show intercepts`: the one place that tells of duplication, and only where the configuration allows it. */
#include "actors/manager.h"
#include "admin/render.h"
#include "session/staros.h"

enum {
    PAGE_SLOTS = 4096 /* a manager forwards again after each page */
};

struct page {
    uint32_t next_slot;
    bool is_last;
    json_t *rows;
};

static json_t *details_json(const struct rules *rules, const struct far *far, const struct copy *copy)
{
    struct reader kept = reader_of(rules->rare->staros_ies);
    json_t *details = json_array();

    for (struct staros_ie ie; staros_next_kept(&kept, &ie);)
        if (ie.owner == STAROS_OF_COPY + (copy - far->rare->copies.items) && ie.id == far->id)
            json_array_append_new(details, staros_json(ie.type, ie.value));
    return details;
}

static json_t *copy_json(const struct owned_session *owned, const struct far *far, const struct copy *copy)
{
    return JSON_FIELDS({"seid", json_seid(owned->address.seid)}, {"imsi", json_text(owned->session.imsi)},
                       {"far", json_count(far->id)},
                       {"active", json_boolean(far->settings.action & PFCP_DUPL)},
                       {"peer", json_address(copy->peer)}, {"teid", json_teid(copy->teid)},
                       {"packets", json_count(copy->packets)}, {"bytes", json_count(copy->bytes)},
                       {"staros", details_json(owned->session.rules, far, copy)});
}

static void read_page(struct actor *actor, void *argument)
{
    const struct manager *manager = manager_of(actor);
    struct page *page = argument;

    for (uint32_t end = MIN(manager->slot_count, page->next_slot + PAGE_SLOTS); page->next_slot < end;) {
        const struct owned_session *owned = manager->slots[page->next_slot++];
        if (!owned)
            continue;
        FOR_EACH (far, owned->session.rules->fars)
            FOR_EACH (copy, far->rare->copies)
                json_array_append_new(page->rows, copy_json(owned, far, copy));
    }
    page->is_last = page->next_slot >= manager->slot_count;
}

bool show_intercepts(struct call *call)
{
    if (!call->node->config->intercept.listing)
        return error_set(&call->error, "this listing is off: set intercept.listing to allow it");
    json_t *rows = json_array();
    for (unsigned worker = 0; worker < call->node->config->workers; worker++)
        for (struct page page = {.rows = rows}; !page.is_last;)
            actor_call(call->node->actors[worker], read_page, &page);
    return render_rows(call, "seid imsi far active peer teid packets bytes", rows);
}
