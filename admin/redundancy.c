/* `show redundancy`, `promote` and `demote`. They work on a standby too, which has no node. */
#include "actors/redundancy.h"

#include "admin/render.h"

static const char *role_of(const struct redundancy_status *status)
{
    if (status->is_active)
        return status->wants_active ? "active" : "demoting";
    return status->wants_active ? "promoting" : "standby";
}

bool show_redundancy(struct call *call)
{
    const struct store *store = call->redundancy->store;
    struct redundancy_status status = redundancy_status(call->redundancy);
    bool is_shared = store && store->is_shared;

    return render_object(call, JSON_FIELDS({"role", json_string(role_of(&status))},
                                           {"since", json_time(status.since)},
                                           {"reason", json_string(status.reason)},
                                           {"store", json_string(is_shared ? "redis"
                                                                 : store   ? "lmdb"
                                                                           : "none")},
                                           {"entries", store ? json_count(status.entries) : json_null()},
                                           {"last_contact", json_time(status.stored_at)},
                                           {"active_node", json_text(status.holder)},
                                           {"token", is_shared ? json_count(status.token) : json_null()},
                                           {"commit", is_shared ? json_count(status.serial) : json_null()},
                                           {"alarm", json_text(status.alarm.text)}));
}

bool promote(struct call *call)
{
    return redundancy_ask(call->redundancy, true, &call->error) && show_redundancy(call);
}

bool demote(struct call *call)
{
    return redundancy_ask(call->redundancy, false, &call->error) && show_redundancy(call);
}
