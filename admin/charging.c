/* `show charging`: the reconciler's ledger. */
#include "actors/control.h"
#include "actors/manager.h"
#include "admin/render.h"

struct snapshot {
    struct ledger ledger;
    size_t records;
    struct error alarm;
};

static void send_totals(struct actor *actor, UNUSED void *argument)
{
    manager_send_news(manager_of(actor), manager_news(manager_of(actor), NULL, 0));
}

static void take_snapshot(struct actor *actor, void *snapshot)
{
    const struct control *control = control_of(actor);

    *(struct snapshot *)snapshot =
        (struct snapshot){reconciler_ledger(control), control->reconciler.records, control->reconciler.alarm};
}

static json_t *entry_json(const char *name, const struct volume *volume)
{
    return JSON_FIELDS({"entry", json_string(name)},
                       {"bytes", json_count(volume->bytes[UPLINK] + volume->bytes[DOWNLINK])},
                       {"uplink_bytes", json_count(volume->bytes[UPLINK])},
                       {"downlink_bytes", json_count(volume->bytes[DOWNLINK])},
                       {"uplink_packets", json_count(volume->packets[UPLINK])},
                       {"downlink_packets", json_count(volume->packets[DOWNLINK])});
}

static bool is_balanced(const struct ledger *ledger)
{
    struct volume sum = ledger->acknowledged;

    volume_add(&sum, &ledger->recorded);
    volume_add(&sum, &ledger->pending);
    volume_add(&sum, &ledger->running);
    return memcmp(&sum, &ledger->counted, sizeof sum) == 0;
}

bool show_charging(struct call *call)
{
    struct snapshot snapshot;
    const struct ledger *ledger = &snapshot.ledger;

    call_managers(call, send_totals, NULL);
    call_control(call, take_snapshot, &snapshot);
    json_t *entries = json_pack(
        "[ooooo]", entry_json("counted", &ledger->counted), entry_json("acknowledged", &ledger->acknowledged),
        entry_json("recorded", &ledger->recorded), entry_json("pending", &ledger->pending),
        entry_json("running", &ledger->running));
    return render_object(call,
                         JSON_FIELDS({"balanced", json_boolean(is_balanced(ledger))},
                                     {"backlog", json_count(snapshot.records)},
                                     {"backlog_limit", json_count(call->node->config->charging.backlog)},
                                     {"alarm", json_text(snapshot.alarm.text)}, {"ledger", entries}));
}
