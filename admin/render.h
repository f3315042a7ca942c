/* A command builds JSON values. This prints them as they are, or as tables for people. Each call takes its
 * value. */
#pragma once

#include "admin/commands.h"
#include "core/json.h"
#include "session/tally.h"

enum {
    LISTING_MAX_COLUMNS = 24
};

/* An array of objects, printed as it comes. */
struct listing {
    struct call *call;
    size_t rows;
    json_t *held;           /* the first rows of a table, which set its widths */
    const char *hides_zero; /* optional: a table leaves out the rows in which this field is 0 */
    unsigned column_count;
    struct column {
        struct bytes key;
        size_t width;
    } columns[LISTING_MAX_COLUMNS];
};

/* `columns` has the keys that a table shows, parted by spaces. JSON has all. */
struct listing listing_begin(struct call *call, const char *columns);
/* False once the client has gone. */
bool listing_add(struct listing *listing, json_t *row);
/* These three are always true, so that a command can end with one. */
bool listing_end(struct listing *listing);
bool render_rows(struct call *call, const char *columns, json_t *rows);
/* One line for each field, then a table for each that is an array of objects. */
bool render_object(struct call *call, json_t *object);

/* Returns `row`, with the fields of the tally added. */
json_t *render_with_traffic(json_t *row, const struct tally *tally);
