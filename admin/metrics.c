#include "admin/metrics.h"

#include <ctype.h>
#include <fnmatch.h>

#include "admin/commands.h"
#include "admin/metrics_table.h"
#include "core/text.h"

/* What stands between a sample's braces. */
struct labels {
    char text[1024];
    size_t length;
};

static void put(struct labels *labels, char character)
{
    if (labels->length + 1 < sizeof labels->text)
        labels->text[labels->length++] = character;
}

static void add_label(struct labels *labels, struct bytes name, struct bytes value)
{
    if (labels->length > 0)
        put(labels, ',');
    for (size_t i = 0; i < name.length; i++)
        put(labels, (char)name.data[i]);
    put(labels, '=');
    put(labels, '"');
    for (size_t i = 0; i < MIN(value.length, CONFIG_NAME_SIZE); i++) {
        if (value.data[i] == '"' || value.data[i] == '\\')
            put(labels, '\\');
        put(labels, isprint(value.data[i]) ? (char)value.data[i] : '?');
    }
    put(labels, '"');
}

static void add_json_label(struct labels *labels, struct bytes name, const json_t *value)
{
    char number[24] = "";

    if (json_is_integer(value))
        snprintf(number, sizeof number, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    add_label(labels, name, bytes_of_text(json_is_string(value) ? json_string_value(value) : number));
}

/* `samples` has a number for each set of labels. Text, such as an alarm, counts as 1, and null as 0. */
static void add_sample(json_t *samples, const struct labels *labels, const json_t *value)
{
    const json_t *sum = json_object_get(samples, labels->text);

    if (json_is_real(value))
        json_object_set_new(samples, labels->text,
                            json_real(json_number_value(sum) + json_real_value(value)));
    else if (value)
        json_object_set_new(samples, labels->text,
                            json_count((uint64_t)json_integer_value(sum) +
                                       (uint64_t)json_integer_value(value) +
                                       (json_is_true(value) || json_is_string(value))));
}

/* Takes the samples. */
static void write_family(FILE *out, const char *name, const char *help, json_t *samples)
{
    const char *suffix = strrchr(name, '_'), *labels;
    json_t *value;

    fprintf(out, "# HELP ringway_%s %s\n# TYPE ringway_%s %s\n", name, help, name,
            suffix && strcmp(suffix, "_total") == 0 ? "counter" : "gauge");
    json_object_foreach (samples, labels, value) {
        fprintf(out, "ringway_%s%s%s%s ", name, *labels ? "{" : "", labels, *labels ? "}" : "");
        json_dumpf(value, out, JSON_ENCODE_ANY | JSON_REAL_PRECISION(15));
        fputc('\n', out);
    }
    json_decref(samples);
}

/* The metrics of the table. */

static void sample_row(json_t *samples, const struct metric *metric, const json_t *row, const char *direction)
{
    struct bytes names = bytes_of_text(metric->labels);
    struct labels labels = {0};
    char field[64];

    for (struct bytes name; (name = text_word(&names)).length > 0;) {
        if (text_is(name, "direction"))
            add_label(&labels, name, bytes_of_text(direction));
        else
            add_json_label(&labels, name, json_object_getn(row, (const char *)name.data, name.length));
    }
    snprintf(field, sizeof field, "%s%s%s", direction, *direction ? "_" : "",
             metric->field ? metric->field : "");
    add_sample(samples, &labels, metric->field ? json_object_get(row, field) : json_true());
}

static json_t *samples_of(const struct metric *metric, const json_t *answer)
{
    const json_t *rows = metric->rows ? json_object_get(answer, metric->rows) : answer;
    json_t *samples = json_object();

    for (size_t i = 0; i < (json_is_object(rows) ? 1 : json_array_size(rows)); i++) {
        const json_t *row = json_is_object(rows) ? rows : json_array_get(rows, i);
        if (strstr(metric->labels, "direction")) {
            sample_row(samples, metric, row, "uplink");
            sample_row(samples, metric, row, "downlink");
        } else {
            sample_row(samples, metric, row, "");
        }
    }
    return samples;
}

/* Those of one command stand together, so it runs once. */
static void write_table(struct operation *operation, FILE *out)
{
    json_t *answer = NULL;

    for (const struct metric *metric = metric_table; metric->name; metric++) {
        if (metric == metric_table || strcmp(metric->command, metric[-1].command) != 0) {
            json_decref(answer);
            answer = commands_ask(operation, metric->command);
        }
        write_family(out, metric->name, metric->help, samples_of(metric, answer));
    }
    json_decref(answer);
}

/* The counters of `show stats`. */

static const char *counter_name(const json_t *row)
{
    return json_string_value(json_object_get(row, "counter"));
}

static struct labels labels_of_counter(const struct counter_family *family, const char *counter)
{
    struct bytes names = bytes_of_text(family->labels), parts = bytes_of_text(counter);
    struct labels labels = {0};

    for (struct bytes name; (name = text_word(&names)).length > 0;) {
        struct bytes part = text_cut(&parts, '.');
        if (!text_is(name, "-"))
            add_label(&labels, name, part);
    }
    return labels;
}

/* Takes its counters out of `rows`. */
static void write_counter_family(FILE *out, const struct counter_family *family, json_t *rows)
{
    json_t *samples = json_object();

    for (size_t i = 0; i < json_array_size(rows);) {
        const json_t *row = json_array_get(rows, i);
        if (fnmatch(family->pattern, counter_name(row), FNM_EXTMATCH) != 0) {
            i++;
            continue;
        }
        struct labels labels = labels_of_counter(family, counter_name(row));
        add_sample(samples, &labels, json_object_get(row, "value"));
        json_array_remove(rows, i);
    }
    write_family(out, family->name, family->help, samples);
}

static void write_lone_counter(FILE *out, json_t *row)
{
    char name[128], help[160];

    snprintf(name, sizeof name, "%s_total", counter_name(row));
    for (char *next = name; *next; next++)
        *next = isalnum((unsigned char)*next) ? *next : '_';
    snprintf(help, sizeof help, "The counter %s of \"show stats\".", counter_name(row));
    write_family(out, name, help, json_pack("{s:O}", "", json_object_get(row, "value")));
}

void metrics_write(struct operation *operation, FILE *out)
{
    json_t *counters = commands_ask(operation, "show stats");

    write_table(operation, out);
    for (const struct counter_family *family = counter_families; family->name; family++)
        write_counter_family(out, family, counters);
    for (size_t i = 0; i < json_array_size(counters); i++)
        write_lone_counter(out, json_array_get(counters, i));
    json_decref(counters);
}
