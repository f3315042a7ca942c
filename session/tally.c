#include "session/tally.h"

json_t *tally_json(const struct tally *tally)
{
    return JSON_FIELDS({"uplink_packets", json_count(tally->of[UPLINK].packets)},
                       {"uplink_bytes", json_count(tally->of[UPLINK].bytes)},
                       {"downlink_packets", json_count(tally->of[DOWNLINK].packets)},
                       {"downlink_bytes", json_count(tally->of[DOWNLINK].bytes)},
                       {"discarded_packets", json_count(tally->of[TALLY_DISCARDED].packets)},
                       {"discarded_bytes", json_count(tally->of[TALLY_DISCARDED].bytes)});
}

json_t *tally_group_json(const struct tally_group *group)
{
    json_t *json =
        JSON_FIELDS({"active", json_count(group->setup - group->released)},
                    {"setup", json_count(group->setup)}, {"released", json_count(group->released)});

    json_object_update_new(json, tally_json(&group->traffic));
    return json;
}
