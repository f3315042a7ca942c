/* The private IEs of a session, as `show session` lists them. */
#include "session/staros.h"

#include "admin/sessions.h"

json_t *sessions_staros_ies(const struct rules *rules)
{
    static const char *const owners[] = {"session", "pdr", "far", "qer", "urr"};
    struct reader kept = reader_of(rules->rare->staros_ies);
    json_t *rows = json_array();

    for (struct staros_ie ie; staros_next_kept(&kept, &ie);) {
        if (staros_is_secret(&ie))
            continue;
        json_t *row = JSON_FIELDS(
            {"of", json_string(ie.owner == STAROS_OF_ENDPOINT ? "traffic_endpoint" : owners[ie.owner])},
            {"id", ie.owner == STAROS_OF_MESSAGE ? json_null() : json_count(ie.id)});
        json_object_update_new(row, staros_json(ie.type, ie.value));
        json_array_append_new(rows, row);
    }
    return rows;
}
