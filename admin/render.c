#include "admin/render.h"

#include <ctype.h>

#include "core/text.h"

enum {
    HELD_ROWS = 1000,
    GAP = 2,
    CELL_SIZE = 1024,
};

struct cell {
    char text[CELL_SIZE];
};

static void append_scalar(struct cell *cell, const json_t *value)
{
    size_t used = strlen(cell->text);
    char *end = cell->text + used;
    const char *separator = used > 0 ? ", " : "";

    if (json_is_string(value))
        snprintf(end, CELL_SIZE - used, "%s%s", separator, json_string_value(value));
    else if (json_is_integer(value))
        snprintf(end, CELL_SIZE - used, "%s%" JSON_INTEGER_FORMAT, separator, json_integer_value(value));
    else if (json_is_real(value))
        snprintf(end, CELL_SIZE - used, "%s%.15g", separator, json_real_value(value));
    else if (json_is_boolean(value))
        snprintf(end, CELL_SIZE - used, "%s%s", separator, json_is_true(value) ? "yes" : "no");
}

static struct cell cell_of(const json_t *value)
{
    struct cell cell;

    cell.text[0] = '\0';
    append_scalar(&cell, value);
    for (size_t i = 0; i < json_array_size(value); i++)
        append_scalar(&cell, json_array_get(value, i));
    for (char *next = cell.text; *next; next++)
        *next = isprint((unsigned char)*next) ? *next : '?';
    return cell.text[0] ? cell : (struct cell){"-"};
}

static struct cell cell_at(const json_t *row, const struct column *column)
{
    return cell_of(json_object_getn(row, (const char *)column->key.data, column->key.length));
}

static struct cell heading_of(const struct column *column)
{
    struct cell cell = {0};

    for (size_t i = 0; i < column->key.length; i++)
        cell.text[i] = (char)toupper(column->key.data[i]);
    return cell;
}

/* With no `row`, the headings. */
static void print_row(const struct listing *listing, const json_t *row)
{
    for (unsigned i = 0; i < listing->column_count; i++) {
        const struct column *column = &listing->columns[i];
        struct cell cell = row ? cell_at(row, column) : heading_of(column);
        if (i + 1 < listing->column_count)
            fprintf(listing->call->out, "%-*s%*s", (int)column->width, cell.text, GAP, "");
        else
            fprintf(listing->call->out, "%s\n", cell.text);
    }
}

static void print_held(struct listing *listing)
{
    for (struct column *column = listing->columns; column < listing->columns + listing->column_count;
         column++) {
        column->width = column->key.length;
        for (size_t i = 0; i < json_array_size(listing->held); i++) {
            size_t width = strlen(cell_at(json_array_get(listing->held, i), column).text);
            column->width = MAX(column->width, width);
        }
    }
    print_row(listing, NULL);
    for (size_t i = 0; i < json_array_size(listing->held); i++)
        print_row(listing, json_array_get(listing->held, i));
    json_decref(listing->held);
    listing->held = NULL;
}

static void add_column(struct listing *listing, struct bytes key)
{
    if (listing->column_count < LISTING_MAX_COLUMNS)
        listing->columns[listing->column_count++].key = key;
}

struct listing listing_begin(struct call *call, const char *columns)
{
    struct listing listing = {.call = call, .held = call->json && call->out ? NULL : json_array()};
    struct bytes keys = bytes_of_text(columns);

    for (struct bytes key; (key = text_word(&keys)).length > 0;)
        add_column(&listing, key);
    return listing;
}

bool listing_add(struct listing *listing, json_t *row)
{
    FILE *out = listing->call->out;

    if (!out)
        return json_array_append_new(listing->held, row) == 0;
    clear_take_off_baseline(listing->call, row);
    if (!listing->call->json && listing->hides_zero &&
        !json_integer_value(json_object_get(row, listing->hides_zero))) {
        json_decref(row);
        return true;
    }
    if (listing->call->json) {
        fputs(listing->rows == 0 ? "[\n" : ",\n", out);
        json_dumpf(row, out, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15));
    } else if (listing->held) {
        json_array_append(listing->held, row);
    } else {
        print_row(listing, row);
    }
    json_decref(row);
    if (++listing->rows == HELD_ROWS && listing->held)
        print_held(listing);
    return !ferror(out);
}

bool listing_end(struct listing *listing)
{
    if (!listing->call->out)
        listing->call->answer = listing->held;
    else if (listing->call->json)
        fputs(listing->rows == 0 ? "[]\n" : "\n]\n", listing->call->out);
    else if (listing->held)
        print_held(listing);
    return true;
}

bool render_rows(struct call *call, const char *columns, json_t *rows)
{
    struct listing listing = listing_begin(call, columns);

    for (size_t i = 0; i < json_array_size(rows); i++)
        listing_add(&listing, json_incref(json_array_get(rows, i)));
    json_decref(rows);
    return listing_end(&listing);
}

static void print_table(struct call *call, const char *title, json_t *rows)
{
    struct listing listing = {.call = call, .held = json_incref(rows)};
    const char *key;
    json_t *value;

    json_object_foreach (json_array_get(rows, 0), key, value)
        add_column(&listing, bytes_of_text(key));
    fprintf(call->out, "\n%s:\n", title);
    print_held(&listing);
}

static bool is_table(const json_t *value)
{
    return json_is_object(json_array_get(value, 0));
}

static void print_object(struct call *call, json_t *object)
{
    const char *key;
    json_t *value;
    size_t width = 0;

    json_object_foreach (object, key, value)
        width = MAX(width, is_table(value) ? 0 : strlen(key));
    json_object_foreach (object, key, value)
        if (!is_table(value))
            fprintf(call->out, "%-*s%s\n", (int)width + GAP, key, cell_of(value).text);
    json_object_foreach (object, key, value)
        if (is_table(value))
            print_table(call, key, value);
}

bool render_object(struct call *call, json_t *object)
{
    if (!call->out) {
        call->answer = json_incref(object);
    } else if (call->json) {
        json_dumpf(object, call->out, JSON_INDENT(2) | JSON_ENSURE_ASCII);
        fputc('\n', call->out);
    } else {
        print_object(call, object);
    }
    json_decref(object);
    return true;
}

json_t *render_with_traffic(json_t *row, const struct tally *tally)
{
    json_object_update_new(row, tally_json(tally));
    return row;
}
