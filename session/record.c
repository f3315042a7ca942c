#include "session/record.h"

#include "core/memory.h"

static pfcp_number stamp(nanos wall)
{
    return (pfcp_number){.present = wall != 0, .value = pfcp_time_stamp(wall)};
}

static struct pfcp_volume volume_ie(const struct volume *volume, bool with_packets)
{
    const uint64_t *bytes = volume->bytes, *packets = volume->packets;

    return (struct pfcp_volume){
        .fields = (1 << (with_packets ? PFCP_DOWNLINK_PACKETS + 1 : PFCP_TOTAL_PACKETS)) - 1,
        .values = {bytes[UPLINK] + bytes[DOWNLINK], bytes[UPLINK], bytes[DOWNLINK],
                   packets[UPLINK] + packets[DOWNLINK], packets[UPLINK], packets[DOWNLINK]},
    };
}

static struct pfcp_application_detection detection_ie(const struct record *record)
{
    const struct detection *detection = record->detection;

    if (!record->has_detection)
        return (struct pfcp_application_detection){0};
    return (struct pfcp_application_detection){
        .application_id = PFCP_IS({detection->id, detection->id_length}),
        .instance_id = {.present = detection->instance[0], .value = bytes_of_text(detection->instance)},
        .flow = {.present = detection->flow[0],
                 .value = {PFCP_FLOW_BIDIRECTIONAL, bytes_of_text(detection->flow)}},
        .pdr_id = {.present = detection->instance[0], .value = detection->pdr_id},
    };
}

static struct pfcp_volume packets_ie(const struct volume *volume)
{
    const uint64_t *packets = volume->packets;

    return (struct pfcp_volume){(1 << PFCP_TOTAL_PACKETS) - 1,
                                {packets[UPLINK] + packets[DOWNLINK], packets[UPLINK], packets[DOWNLINK]}};
}

struct pfcp_usage_report record_report(const struct record *record)
{
    return (struct pfcp_usage_report){
        .urr_id = PFCP_IS(record->urr_id),
        .sequence = PFCP_IS(record->sequence),
        .trigger = PFCP_IS(record->trigger),
        .start_time = stamp(record->start),
        .end_time = stamp(record->end),
        .volume = {.present = record->has_volume, .value = volume_ie(&record->volume, record->has_packets)},
        .staros_packets = {.present = record->has_packet_measurement, .value = packets_ie(&record->volume)},
        .duration = {.present = record->has_duration, .value = record->seconds},
        .application = {.present = record->has_detection, .value = detection_ie(record)},
        .first_packet = stamp(record->first_packet),
        .last_packet = stamp(record->last_packet),
        .information = {.present = record->information != 0, .value = record->information},
        .query_reference = record->query_reference,
    };
}

size_t record_size(const struct record *record)
{
    return 136 + (record->has_packet_measurement ? 29 : 0) +
           (record->has_detection ? 40 + record->detection->id_length + strlen(record->detection->flow) : 0);
}

static struct bytes application_of(const struct record *record)
{
    return detection_ie(record).application_id.value;
}

static bool record_is_like(const struct record *a, const struct record *b)
{
    return a->urr_id == b->urr_id && a->urr_created == b->urr_created && a->information == b->information &&
           !a->is_frozen && !b->is_frozen && bytes_equal(application_of(a), application_of(b));
}

static nanos first_of(nanos a, nanos b)
{
    return a && b ? MIN(a, b) : MAX(a, b);
}

/* `earlier` keeps its UR-SEQN, and takes on the usage and the triggers of `later`. */
static void record_merge(struct record *earlier, const struct record *later)
{
    earlier->merges += 1 + later->merges;
    /* Of an application, the latest news stands. */
    if (later->has_detection) {
        earlier->trigger &= ~(PFCP_BY_START | PFCP_BY_STOPT);
        earlier->detection[0] = later->detection[0];
    }
    earlier->trigger |= later->trigger;
    if (later->query_reference.present)
        earlier->query_reference = later->query_reference;
    earlier->has_volume |= later->has_volume;
    earlier->has_packets |= later->has_packets;
    earlier->has_packet_measurement |= later->has_packet_measurement;
    earlier->has_duration |= later->has_duration;
    earlier->seconds += later->seconds;
    volume_add(&earlier->volume, &later->volume);
    earlier->start = first_of(earlier->start, later->start);
    earlier->end = MAX(earlier->end, later->end);
    earlier->first_packet = first_of(earlier->first_packet, later->first_packet);
    earlier->last_packet = MAX(earlier->last_packet, later->last_packet);
}

bool records_add(struct list *records, struct record *record, bool merge)
{
    for (struct list_link *link = merge ? records->last : NULL; link; link = link->previous) {
        struct record *earlier = CONTAINER_OF(link, struct record, link);
        if (record_is_like(earlier, record)) {
            record_merge(earlier, record);
            free(record);
            return true;
        }
    }
    list_append(records, &record->link);
    return false;
}

struct record *record_copy(const struct record *record)
{
    size_t size = sizeof *record + (record->has_detection ? sizeof *record->detection : 0);

    return memcpy(allocate(size), record, size);
}

void records_free(struct list *records)
{
    LIST_FOR_EACH (record, *records, struct record, link)
        free(record);
    *records = (struct list){0};
}
