#include <inttypes.h>
#include <jansson.h>
#include <time.h>

#include "actors/control.h"
#include "core/memory.h"
#include "tests/sim/history.h"

enum holder {
    CONTROL_PLANE = 1 << 0,
    USAGE_FILE = 1 << 1,
    UNCONFIRMED_FILE = 1 << 2,
};

/* One UR-SEQN. */
struct entry_book {
    unsigned holders;
    enum side side;
    struct volume volume;
};

/* A usage report, from the wire or from a line. */
struct sighting {
    uint32_t urr_id, sequence, start;
    enum side side;
    struct volume volume;
};

static bool volumes_equal(const struct volume *a, const struct volume *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

static const char *volume_text(const struct volume *volume)
{
    return formatted("%" PRIu64 " bytes up, %" PRIu64 " down", volume->bytes[UPLINK],
                     volume->bytes[DOWNLINK]);
}

#define CHECK_EQUAL(a, b) CHECK(volumes_equal(a, b), "%s, against %s", volume_text(a), volume_text(b))

struct meter_book *books_open(struct subscriber *subscriber, uint32_t urr_id)
{
    if (!subscriber->meters.items)
        subscriber->meters.items = memory_or_abort(malloc(MAX_METERS * sizeof(struct meter_book)));
    REQUIRE(subscriber->meters.count < MAX_METERS);
    struct meter_book *meter = &subscriber->meters.items[subscriber->meters.count++];
    *meter = (struct meter_book){.urr_id = urr_id, .since = pfcp_time_stamp(clock_wall())};
    return meter;
}

static struct meter_book *meter_of(const struct subscriber *subscriber, const struct sighting *seen)
{
    struct meter_book *found = NULL;

    FOR_EACH (meter, subscriber->meters)
        if (meter->urr_id == seen->urr_id && meter->since <= seen->start)
            found = meter;
    CHECK(found, "a report of URR %u, which did not exist then", seen->urr_id);
    return found;
}

static struct entry_book *entry_of(struct meter_book *meter, uint32_t sequence)
{
    uint32_t count = meter->entries.count;

    if (sequence >= count) {
        meter->entries.count = 2 * sequence + 8;
        meter->entries.items = memory_or_abort(
            reallocarray(meter->entries.items, meter->entries.count, sizeof(struct entry_book)));
        memset(meter->entries.items + count, 0, (meter->entries.count - count) * sizeof(struct entry_book));
    }
    return &meter->entries.items[sequence];
}

/* Whoever has a UR-SEQN has the same under it. */
static void hold(struct meter_book *meter, const struct sighting *seen, enum holder holder)
{
    struct entry_book *entry = entry_of(meter, seen->sequence);

    if (entry->holders) {
        CHECK_EQUAL(&entry->volume, &seen->volume);
        CHECK(entry->side == seen->side, "UR-SEQN %u", seen->sequence);
        history.coverage.repeated_reports++;
    } else {
        volume_add(&meter->held[seen->side], &seen->volume);
    }
    *entry = (struct entry_book){entry->holders | holder, seen->side, seen->volume};
}

void books_take_reports(struct subscriber *subscriber, const struct pfcp_message *message)
{
    FOR_EACH (report, message->usage) {
        const uint64_t *values = report->volume.value.values;
        struct sighting seen = {report->urr_id.value,
                                report->sequence.value,
                                report->start_time.value,
                                report->information.value & PFCP_USAGE_UBE ? BEFORE_QOS : AFTER_QOS,
                                {{values[PFCP_UPLINK_BYTES], values[PFCP_DOWNLINK_BYTES]},
                                 {values[PFCP_UPLINK_PACKETS], values[PFCP_DOWNLINK_PACKETS]}}};
        CHECK(values[PFCP_TOTAL_BYTES] == seen.volume.bytes[UPLINK] + seen.volume.bytes[DOWNLINK], "a total");
        if (report->volume.present)
            hold(meter_of(subscriber, &seen), &seen, CONTROL_PLANE);
    }
}

static uint64_t number_in(const json_t *line, const char *field)
{
    return (uint64_t)json_integer_value(json_object_get(line, field));
}

static const char *text_in(const json_t *line, const char *field)
{
    const char *text = json_string_value(json_object_get(line, field));

    return text ? text : "";
}

static struct sighting sighting_of(const json_t *line)
{
    struct tm start = {0};

    CHECK(strptime(text_in(line, "start"), "%FT%T", &start), "a line with no start");
    return (struct sighting){(uint32_t)number_in(line, "urr_id"),
                             (uint32_t)number_in(line, "ur_seqn"),
                             pfcp_time_stamp((nanos)timegm(&start) * SECOND),
                             strcmp(text_in(line, "qos_enforcement"), "before") == 0 ? BEFORE_QOS : AFTER_QOS,
                             {{number_in(line, "uplink_bytes"), number_in(line, "downlink_bytes")},
                              {number_in(line, "uplink_packets"), number_in(line, "downlink_packets")}}};
}

/* As docs/charging.md tells a billing system to. */
static void take_line(struct subscriber *subscriber, enum holder file, const json_t *line)
{
    struct sighting seen = sighting_of(line);
    struct meter_book *meter = meter_of(subscriber, &seen);

    if (file == USAGE_FILE)
        volume_add(&meter->filed[seen.side], &seen.volume);
    if (strcmp(text_in(line, "status"), "acknowledged") == 0)
        return;
    hold(meter, &seen, file);
    if (file == USAGE_FILE)
        volume_add(&history.recorded, &seen.volume);
}

bool books_take_lines(const char *file, struct bytes lines)
{
    for (struct reader left = reader_of(lines); left.left > 0 && !history.is_disk_full;) {
        const uint8_t *end = memchr(left.next, '\n', left.left);
        CHECK(end, "half a line");
        struct bytes text = read_bytes(&left, (size_t)(end - left.next) + 1);
        json_t *line = json_loadb((const char *)text.data, text.length, 0, NULL);
        CHECK(line, "%.*s", (int)text.length, text.data);
        uint64_t seid = strtoull(text_in(line, "seid"), NULL, 16);
        FOR_EACH_SUBSCRIBER (subscriber)
            if (subscriber->seid == seid)
                take_line(subscriber, strcmp(file, "usage") == 0 ? USAGE_FILE : UNCONFIRMED_FILE, line);
        json_decref(line);
    }
    return !history.is_disk_full;
}

static struct ledger read_ledger(void)
{
    return reconciler_ledger(control_of(history.node->actors[node_control_lane(history.node)]));
}

void books_check_balance(void)
{
    struct ledger ledger = read_ledger();
    struct volume sum = ledger.acknowledged;

    volume_add(&sum, &ledger.recorded);
    volume_add(&sum, &ledger.pending);
    volume_add(&sum, &ledger.running);
    CHECK_EQUAL(&ledger.counted, &sum);
    CHECK_EQUAL(&ledger.recorded, &history.recorded);
}

static void close_meter(const struct subscriber *subscriber, struct meter_book *meter, struct volume *counted)
{
    for (int side = 0; side < SIDES; side++) {
        CHECK_EQUAL(&meter->held[side], &meter->expected[side]);
        if (history.node->config->charging.record == CONFIG_RECORD_ALL)
            CHECK_EQUAL(&meter->filed[side], &meter->expected[side]);
        volume_add(counted, &meter->expected[side]);
    }
    FOR_EACH (entry, meter->entries) {
        /* The files are no way out: a control plane that did its part has everything. */
        if (subscriber->has_ended_well && !subscriber->was_refused)
            CHECK(!entry->holders || entry->holders & CONTROL_PLANE, "only a file has a report");
        history.coverage.saved_by_unconfirmed += entry->holders == UNCONFIRMED_FILE;
    }
    free(meter->entries.items);
}

void books_close(const struct ledger *before)
{
    struct ledger ledger = read_ledger();
    struct volume counted = before->counted, none = {0};

    FOR_EACH_SUBSCRIBER (subscriber) {
        FOR_EACH (meter, subscriber->meters)
            close_meter(subscriber, meter, &counted);
        free(subscriber->meters.items);
    }
    history.subscriber_count = 0;
    books_check_balance();
    CHECK_EQUAL(&ledger.counted, &counted);
    CHECK_EQUAL(&ledger.pending, &none);
    CHECK_EQUAL(&ledger.running, &none);
}
