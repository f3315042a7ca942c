/* The commands about alarms. */
#include <stdlib.h>

#include "actors/alarms.h"
#include "admin/render.h"

static json_t *alarm_json(const struct alarm *alarm)
{
    return JSON_FIELDS({"time", json_time(alarm->wall)},
                       {"kind", json_string(alarm_kind_label(alarm->key.kind))},
                       {"state", json_string(alarm->is_failure ? "down" : "up")},
                       {"local", json_address(alarm->key.local)}, {"peer", json_address(alarm->key.peer)},
                       {"name", json_text(alarm->name)}, {"reason", json_string(alarm->reason)});
}

bool show_alarms(struct call *call)
{
    struct listing listing = listing_begin(call, "time kind local peer name reason");
    size_t count;
    struct alarm *active = alarms_active(call->node->alarms, &count);

    for (size_t i = 0; i < count; i++)
        listing_add(&listing, alarm_json(&active[i]));
    free(active);
    return listing_end(&listing);
}

bool show_events(struct call *call)
{
    struct listing listing = listing_begin(call, "time kind state local peer name reason");
    struct alarm event;

    for (uint64_t cursor = 0; alarms_next_event(call->node->alarms, &cursor, &event);)
        if (!listing_add(&listing, alarm_json(&event)))
            break;
    return listing_end(&listing);
}

bool clear_alarms(struct call *call)
{
    return render_object(call, JSON_FIELDS({"cleared", json_count(alarms_forget(call->node->alarms))}));
}
