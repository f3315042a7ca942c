/* `top`: each frame is the difference of two samples. */

#include "admin/render.h"
#include "admin/selection.h"
#include "admin/sessions.h"
#include "core/memory.h"
#include "core/quantity.h"
#include "core/text.h"

enum {
    BUSIEST = 10,
    /*
     * With very many sessions it waits longer, so that it takes no more than this part of the workers' time.
     */
    MAX_DUTY = 20,
    PAGE_SESSIONS = 512,
};

/* Of the session in one slot. */
struct mark {
    uint64_t seid, bytes[DIRECTIONS];
};

struct busy {
    uint64_t bytes[DIRECTIONS]; /* since the last sample */
    json_t *summary;
};

struct sample {
    nanos at;
    json_t *workers, *drops, *stats;
};

struct top {
    struct walk walk;
    ARRAY(struct mark) marks[CONFIG_MAX_WORKERS];
    nanos marked_at;              /* 0 until the first walk is over */
    struct busy busiest[BUSIEST]; /* in order */
};

/* Sessions. */

static uint64_t total(const struct busy *busy)
{
    return busy->bytes[UPLINK] + busy->bytes[DOWNLINK];
}

static void rank(struct top *top, struct busy busy, struct manager *manager,
                 const struct owned_session *owned)
{
    struct busy *place = &top->busiest[BUSIEST - 1];

    if (total(&busy) <= total(place))
        return;
    json_decref(place->summary);
    for (; place > top->busiest && total(place - 1) < total(&busy); place--)
        *place = place[-1];
    *place = busy;
    place->summary = sessions_summary(manager, owned);
}

static struct mark *mark_of(struct top *top, const struct manager *manager, uint32_t slot)
{
    __typeof__(*top->marks) *marks = &top->marks[manager->actor.lane];

    if (slot >= marks->count) {
        uint32_t count = 2 * manager->slot_count;
        marks->items = memory_or_abort(reallocarray(marks->items, count, sizeof *marks->items));
        memset(marks->items + marks->count, 0, (count - marks->count) * sizeof *marks->items);
        marks->count = count;
    }
    return &marks->items[slot];
}

static void measure(struct walk *walk, struct manager *manager, struct owned_session *owned)
{
    struct top *top = CONTAINER_OF(walk, struct top, walk);

    if (owned->session.last_packet < top->marked_at)
        return;
    struct mark *mark = mark_of(top, manager, owned->slot);
    struct volume traffic = session_traffic(&owned->session);
    struct busy busy = {0};
    for (int way = 0; way < DIRECTIONS; way++) {
        busy.bytes[way] = traffic.bytes[way] - (mark->seid == owned->address.seid ? mark->bytes[way] : 0);
        mark->bytes[way] = traffic.bytes[way];
    }
    mark->seid = owned->address.seid;
    if (top->marked_at)
        rank(top, busy, manager, owned);
}

/* Samples. */

static struct sample take_sample(struct call *call, struct top *top)
{
    struct sample sample = {clock_now(), commands_ask(call->operation, "show workers"),
                            commands_ask(call->operation, "show drops"),
                            commands_ask(call->operation, "show stats")};

    selection_walk(call, &top->walk);
    top->marked_at = sample.at;
    return sample;
}

static void free_sample(const struct sample *sample)
{
    json_decref(sample->workers);
    json_decref(sample->drops);
    json_decref(sample->stats);
}

static double number_at(const json_t *rows, size_t row, const char *key)
{
    return json_number_value(json_object_get(json_array_get(rows, row), key));
}

static double sum_of(const json_t *rows, const char *key)
{
    double sum = 0;

    for (size_t i = 0; i < json_array_size(rows); i++)
        sum += number_at(rows, i, key);
    return sum;
}

static double pfcp_received(const json_t *stats)
{
    double sum = 0;

    for (size_t i = 0; i < json_array_size(stats); i++)
        if (strstr(json_string_value(json_object_get(json_array_get(stats, i), "counter")), ".rx_initial"))
            sum += number_at(stats, i, "value");
    return sum;
}

/* Frames. */

struct frame {
    bool json;
    double seconds;
    const struct sample *old, *new;
};

/* For people, in three digits. */
static json_t *rate_json(const struct frame *frame, double amount)
{
    double rate = amount / frame->seconds;
    const char *unit = "kMGT";

    if (frame->json || rate < 999.5)
        return json_count((uint64_t)(rate + 0.5));
    for (rate /= 1000; rate >= 999.5 && unit[1]; unit++)
        rate /= 1000;
    return json_sprintf("%.3g%c", rate, *unit);
}

/* Of one worker, or with SIZE_MAX of all. */
static json_t *worker_rate(const struct frame *frame, size_t worker, const char *key, double scale)
{
    const json_t *old = frame->old->workers, *new = frame->new->workers;

    if (worker == SIZE_MAX)
        return rate_json(frame, scale * (sum_of(new, key) - sum_of(old, key)));
    return rate_json(frame, scale * (number_at(new, worker, key) - number_at(old, worker, key)));
}

static json_t *with_rates(json_t *row, const struct frame *frame, size_t worker)
{
    json_object_update_new(row,
                           JSON_FIELDS({"uplink_pps", worker_rate(frame, worker, "uplink_packets", 1)},
                                       {"uplink_bps", worker_rate(frame, worker, "uplink_bytes", 8)},
                                       {"downlink_pps", worker_rate(frame, worker, "downlink_packets", 1)},
                                       {"downlink_bps", worker_rate(frame, worker, "downlink_bytes", 8)}));
    return row;
}

static json_t *workers_json(const struct frame *frame)
{
    json_t *rows = json_array();

    for (size_t i = 0; i < json_array_size(frame->new->workers); i++) {
        json_t *row =
            JSON_FIELDS({"worker", json_count(i)}, {"cpu_percent", worker_rate(frame, i, "cpu_seconds", 100)},
                        {"sessions", json_count((uint64_t)number_at(frame->new->workers, i, "sessions"))});
        json_array_append_new(rows, with_rates(row, frame, i));
    }
    return rows;
}

static json_t *drops_json(const struct frame *frame)
{
    json_t *rows = json_array(), *row;

    for (size_t i = 0; (row = json_array_get(frame->new->drops, i)); i++) {
        double more = number_at(frame->new->drops, i, "packets") - number_at(frame->old->drops, i, "packets");
        if (more > 0)
            json_array_append_new(
                rows, JSON_FIELDS({"reason", json_incref(json_object_get(row, "reason"))},
                                  {"pps", rate_json(frame, more)},
                                  {"description", json_incref(json_object_get(row, "description"))}));
    }
    return rows;
}

/* Empties the ranking. */
static json_t *busiest_json(const struct frame *frame, struct top *top)
{
    json_t *rows = json_array();

    for (struct busy *busy = top->busiest; busy < top->busiest + BUSIEST && busy->summary; busy++) {
        json_array_append_new(
            rows, JSON_FIELDS({"seid", json_incref(json_object_get(busy->summary, "seid"))},
                              {"imsi", json_incref(json_object_get(busy->summary, "imsi"))},
                              {"uplink_bps", rate_json(frame, 8.0 * (double)busy->bytes[UPLINK])},
                              {"downlink_bps", rate_json(frame, 8.0 * (double)busy->bytes[DOWNLINK])},
                              {"ue_addresses", json_incref(json_object_get(busy->summary, "ue_addresses"))}));
        json_decref(busy->summary);
        *busy = (struct busy){0};
    }
    return rows;
}

static json_t *frame_json(const struct frame *frame, struct top *top)
{
    json_t *object = JSON_FIELDS({"time", json_time(clock_wall())},
                                 {"sessions", json_count((uint64_t)sum_of(frame->new->workers, "sessions"))});

    json_object_update_new(
        with_rates(object, frame, SIZE_MAX),
        JSON_FIELDS({"pfcp_per_second",
                     rate_json(frame, pfcp_received(frame->new->stats) - pfcp_received(frame->old->stats))},
                    {"workers", workers_json(frame)}, {"drops", drops_json(frame)},
                    {"busiest", busiest_json(frame, top)}));
    return object;
}

/* On a terminal, each line takes the place of the last frame's, and what does not fit is left out. */
static void draw(struct call *call, json_t *object)
{
    struct call page = *call;
    char *text = NULL;
    size_t length = 0;

    page.out = memory_or_abort(open_memstream(&text, &length));
    render_object(&page, object);
    fclose(page.out);
    struct bytes rest = {(const uint8_t *)text, length};
    fputs("\33[H", call->out);
    for (unsigned row = 1; row < call->rows && rest.length > 0; row++) {
        struct bytes line = text_cut(&rest, '\n');
        fprintf(call->out, "%.*s\33[K\n", (int)MIN(line.length, call->columns - 1), line.data);
    }
    fputs("\33[J", call->out);
    free(text);
}

static void show(struct call *call, json_t *object)
{
    if (call->json) {
        json_dumpf(object, call->out, JSON_ENSURE_ASCII);
        json_decref(object);
    } else if (call->rows && call->columns) {
        draw(call, object);
        return;
    } else {
        render_object(call, object);
    }
    fputc('\n', call->out);
}

static bool take_arguments(struct call *call, nanos *interval, uint64_t *count)
{
    while (call_has_arguments(call)) {
        if (call_take_word(call, "count")) {
            if (!text_to_number(text_word(&call->arguments), UINT64_MAX, count) || *count == 0)
                return error_set(&call->error, "count needs a number of frames, from 1 on");
            continue;
        }
        struct bytes word = text_word(&call->arguments);
        if (!duration_parse(word, interval) || *interval < 100 * MILLISECOND || *interval > HOUR)
            return error_set(&call->error, "\"%s\" is neither count nor an interval from 100ms to 1h",
                             call_quote(word).text);
    }
    return true;
}

bool show_top(struct call *call)
{
    struct top top = {.walk = {.visit = measure, .page_size = PAGE_SESSIONS}};
    nanos interval = SECOND;
    uint64_t count = UINT64_MAX;

    if (!take_arguments(call, &interval, &count))
        return false;
    call_go_live(call);
    struct sample old = take_sample(call, &top);
    for (nanos cost = 0; count > 0 && call_wait(call, -1, MAX(interval, MAX_DUTY * cost)); count--) {
        struct sample new = take_sample(call, &top);
        cost = clock_now() - new.at;
        show(call,
             frame_json(&(struct frame){call->json, (double)(new.at - old.at) / SECOND, &old, &new}, &top));
        free_sample(&old);
        old = new;
    }
    free_sample(&old);
    for (unsigned worker = 0; worker < CONFIG_MAX_WORKERS; worker++)
        free(top.marks[worker].items);
    return true;
}
