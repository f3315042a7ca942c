#include "bench/chart.h"

#include <string.h>

#include "core/base.h"

enum {
    WIDTH = 960,
    MARGIN = 24,
    HEADER = 76,
    PANEL_HEIGHT = 240,
    BAR_HEIGHT = 150,
    BAR_WIDTH = 44, /* at most */
    MAX_GROUPS = 16,
};

/* Okabe and Ito's, which all can tell apart. The first is the baseline's. */
static const char *const colours[] = {"#999999", "#0072b2", "#e69f00"};

static const struct panel {
    const char *step, *title;
    const char *groups[2]; /* the keys that name a group of bars */
    const char *value, *ratio;
    double unit;
    bool is_wide;
} panels[] = {
    {"rates",
     "Thousands of packets for each busy second of a core, by size",
     {"direction", "size"},
     "rate",
     "ratio",
     1e3,
     true},
    {"sweep", "Thousands of downlink packets, by number of sessions", {"sessions"}, "down", NULL, 1e3, false},
    {"tcp",
     "One TCP flow: Mbit for each busy second",
     {"direction"},
     "mbits_per_busy_second",
     "busy_ratio",
     1,
     false},
    {"latency", "Latency, 99th percentile in µs, by load", {"direction", "load"}, "p99_us", NULL, 1, true},
};

struct label {
    char text[64];
};

struct layout {
    const struct panel *panel;
    const json_t *rows, *subjects;
    double left, top, width, highest;
    unsigned group_count;
    struct label groups[MAX_GROUPS];
};

static void write_escaped(FILE *file, const char *text)
{
    for (; text && *text; text++) {
        if (strchr("<>&", *text))
            fprintf(file, "&#%d;", *text);
        else
            fputc((unsigned char)*text < ' ' ? ' ' : *text, file);
    }
}

static void write_text(FILE *file, double x, double y, const char *style, const char *text)
{
    fprintf(file, "<text x=\"%.1f\" y=\"%.1f\" class=\"%s\">", x, y, style);
    write_escaped(file, text);
    fputs("</text>\n", file);
}

static void write_box(FILE *file, double x, double y, double width, double height, const char *colour)
{
    fprintf(file, "<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\" fill=\"%s\"/>\n", x, y, width,
            height, colour);
}

static struct label label_of(const struct panel *panel, const json_t *row)
{
    const json_t *first = json_object_get(row, panel->groups[0]);
    const char *second = panel->groups[1] ? json_string_value(json_object_get(row, panel->groups[1])) : NULL;
    struct label label;

    if (json_is_string(first))
        snprintf(label.text, sizeof label.text, "%s%s%s", json_string_value(first), second ? ", " : "",
                 second ? second : "");
    else
        snprintf(label.text, sizeof label.text, "%.0f", json_number_value(first));
    return label;
}

static unsigned group_of(struct layout *layout, const json_t *row)
{
    struct label label = label_of(layout->panel, row);
    unsigned group = 0;

    while (group < layout->group_count && strcmp(layout->groups[group].text, label.text) != 0)
        group++;
    if (group == layout->group_count && group < MAX_GROUPS)
        layout->groups[layout->group_count++] = label;
    return MIN(group, MAX_GROUPS - 1);
}

static unsigned subject_of(const json_t *subjects, const json_t *row)
{
    for (unsigned i = 0; i < json_array_size(subjects); i++)
        if (json_equal(json_array_get(subjects, i), json_object_get(row, "subject")))
            return i;
    return 0;
}

static double value_of(const struct panel *panel, const json_t *row)
{
    return json_number_value(json_object_get(row, panel->value)) / panel->unit;
}

static void write_bar(FILE *file, struct layout *layout, const json_t *row)
{
    const struct panel *panel = layout->panel;
    unsigned subject = subject_of(layout->subjects, row);
    double count = (double)json_array_size(layout->subjects), room = layout->width / layout->group_count;
    double width = MIN(BAR_WIDTH, room / (count + 0.5)),
           height = BAR_HEIGHT * value_of(panel, row) / layout->highest;
    double x = layout->left + room * (group_of(layout, row) + 0.5) + width * (subject - count / 2),
           y = layout->top + 54 + BAR_HEIGHT - height;
    struct label label;

    write_box(file, x + 1, y, width - 2, height, colours[subject % COUNT_OF(colours)]);
    snprintf(label.text, sizeof label.text, "%.0f", value_of(panel, row));
    write_text(file, x + width / 2, y - 4, "small", label.text);
    if (panel->ratio && subject > 0) {
        snprintf(label.text, sizeof label.text, "%.1f×",
                 json_number_value(json_object_get(row, panel->ratio)));
        write_text(file, x + width / 2, y - 17, "small bold", label.text);
    }
}

static void write_panel(FILE *file, struct layout *layout)
{
    double floor = layout->top + 54 + BAR_HEIGHT;

    for (size_t i = 0; i < json_array_size(layout->rows); i++) {
        const json_t *row = json_array_get(layout->rows, i);
        layout->highest = MAX(layout->highest, value_of(layout->panel, row));
        group_of(layout, row);
    }
    write_text(file, layout->left, layout->top + 14, "bold", layout->panel->title);
    for (size_t i = 0; i < json_array_size(layout->rows); i++)
        write_bar(file, layout, json_array_get(layout->rows, i));
    write_box(file, layout->left, floor, layout->width, 1, "#555555");
    for (unsigned group = 0; group < layout->group_count; group++)
        write_text(file, layout->left + layout->width * (group + 0.5) / layout->group_count, floor + 16,
                   "small", layout->groups[group].text);
}

/* Returns the height of it all. With no `file`, it only measures. */
static unsigned write_panels(FILE *file, const json_t *results)
{
    unsigned halves = 0;

    for (const struct panel *panel = panels; panel < panels + COUNT_OF(panels); panel++) {
        struct layout layout = {panel, json_object_get(results, panel->step),
                                json_object_get(results, "subjects"), .highest = 1};
        if (json_array_size(layout.rows) == 0)
            continue;
        halves += panel->is_wide && halves % 2;
        unsigned line = halves / 2;
        layout.left = MARGIN + halves % 2 * WIDTH / 2.0;
        layout.top = HEADER + line * PANEL_HEIGHT;
        layout.width = (panel->is_wide ? WIDTH : WIDTH / 2.0) - 2 * MARGIN;
        halves += 1 + panel->is_wide;
        if (file)
            write_panel(file, &layout);
    }
    return HEADER + (halves + 1) / 2 * PANEL_HEIGHT;
}

void chart_write(FILE *file, const json_t *results)
{
    const json_t *subjects = json_object_get(results, "subjects");
    unsigned height = write_panels(NULL, results);

    fprintf(file,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%u\" viewBox=\"0 0 %d %u\" "
            "role=\"img\">\n"
            "<title>Results of ringway-bench</title>\n"
            "<style>text{font:14px "
            "sans-serif;fill:#222}.small{font-size:11px;text-anchor:middle}.bold{font-weight:bold}</style>\n",
            WIDTH, height, WIDTH, height);
    write_box(file, 0, 0, WIDTH, height, "#ffffff");
    write_text(file, MARGIN, 28, "",
               json_string_value(json_object_get(json_object_get(results, "machine"), "summary")));
    for (unsigned i = 0; i < json_array_size(subjects); i++) {
        write_box(file, MARGIN + 160 * i, 44, 14, 14, colours[i % COUNT_OF(colours)]);
        write_text(file, MARGIN + 160 * i + 20, 56, "", json_string_value(json_array_get(subjects, i)));
    }
    write_panels(file, results);
    fputs("</svg>\n", file);
}
