#include "bench/report.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_COLUMNS = 24
};

struct cell {
    char text[256];
};

static struct cell with_commas(json_int_t number)
{
    char digits[24];
    int count = snprintf(digits, sizeof digits, "%" JSON_INTEGER_FORMAT, number);
    struct cell cell = {""};

    for (int i = 0, length = 0; i < count; i++) {
        if (i > 0 && (count - i) % 3 == 0)
            cell.text[length++] = ',';
        cell.text[length++] = digits[i];
    }
    return cell;
}

static struct cell cell_of(const json_t *value)
{
    struct cell cell = {"-"};

    if (json_is_integer(value))
        return with_commas(json_integer_value(value));
    if (json_is_real(value))
        snprintf(cell.text, sizeof cell.text, "%.2f", json_real_value(value));
    else if (json_is_string(value))
        snprintf(cell.text, sizeof cell.text, "%s", json_string_value(value));
    return cell;
}

/* As printf wants it: negative for text, which stands to the left. 0 if there is no value. */
static int width_of(const json_t *rows, const struct column *column)
{
    int width = (int)strlen(column->title), sign = 0;

    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *value = json_object_get(json_array_get(rows, i), column->key);
        int length = (int)strlen(cell_of(value).text);
        width = MAX(width, length);
        if (value && !json_is_null(value))
            sign = json_is_number(value) ? 1 : -1;
    }
    return sign * width;
}

/* With no `row`, the titles. */
static void print_row(const json_t *row, const struct column *columns, const int *widths, const char *indent)
{
    char line[MAX_COLUMNS * (sizeof(struct cell) + 2)];
    int length = 0;

    for (size_t i = 0; columns[i].key; i++) {
        struct cell cell = cell_of(json_object_get(row, columns[i].key));
        if (widths[i] != 0)
            length += snprintf(line + length, sizeof line - (size_t)length, "%*s  ", widths[i],
                               row ? cell.text : columns[i].title);
    }
    while (length > 0 && line[length - 1] == ' ')
        length--;
    printf("%s%.*s\n", indent, length, line);
}

void report_table(const json_t *rows, const struct column *columns, const char *indent)
{
    int widths[MAX_COLUMNS] = {0};

    if (json_array_size(rows) == 0)
        return;
    for (size_t i = 0; columns[i].key; i++)
        widths[i] = width_of(rows, &columns[i]);
    print_row(NULL, columns, widths, indent);
    for (size_t i = 0; i < json_array_size(rows); i++)
        print_row(json_array_get(rows, i), columns, widths, indent);
}

void report_json(const json_t *value)
{
    report_json_to(stdout, value);
}

void report_json_to(FILE *file, const json_t *value)
{
    json_dumpf(value, file, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    fputc('\n', file);
}

void report_line(const char *start, const char *text)
{
    fputs(start, stdout);
    for (; *text; text++)
        putchar(iscntrl((unsigned char)*text) ? '?' : *text);
    putchar('\n');
}

static int compare(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

double report_median(const double *values, unsigned count)
{
    double sorted[REPORT_MAX_TRIALS];

    memcpy(sorted, values, count * sizeof *values);
    qsort(sorted, count, sizeof *sorted, compare);
    return (sorted[(count - 1) / 2] + sorted[count / 2]) / 2;
}

json_t *report_rate(double amount, double divisor)
{
    return divisor > 0 ? json_integer((json_int_t)(amount / divisor + 0.5)) : json_null();
}

json_t *report_ratio(double amount, double divisor)
{
    return divisor > 0 ? json_real((double)(json_int_t)(100 * amount / divisor + 0.5) / 100) : json_null();
}
