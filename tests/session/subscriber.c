#include "tests/session/subscriber.h"

#include <inttypes.h>
#include <netinet/in.h>

#include "session/flows.h"
#include "session/fragments.h"

enum {
    TEID = 0x100
};

struct config config;
struct session_context context;
struct session session;
const char *last_reports;

static void attend(void)
{
    while (session.due <= context.now)
        session_tick(&context, &session);
}

uint8_t request(const struct pfcp_message *message)
{
    struct change change = {.context = &context, .session = &session, .request = message};
    struct list earlier = list_take(&context.records);

    arena_reset(&context.arena);
    bool is_accepted = change_prepare(&change);
    if (is_accepted)
        free(change_commit(&change));
    else
        change_abandon(&change);
    list_join(&earlier, &context.records);
    context.records = earlier;
    attend();
    return is_accepted ? PFCP_ACCEPTED : change.refusal.cause;
}

void use_policy(const char *text)
{
    struct error error;
    struct policy *old = context.policy;
    struct policy_file *file = policy_file_parse(&config, "policy.yaml", bytes_of_text(text), &error);

    REQUIRE(file, "%s", error.text);
    context.policy = policy_with_file(old, file);
    policy_release(old);
    if (session.rules)
        cr_assert_eq(MODIFY(0), PFCP_ACCEPTED);
}

struct pfcp_pdi pdi_of(enum direction way)
{
    struct pfcp_ue_address *ue = scratch(sizeof *ue);

    *ue = (struct pfcp_ue_address){.addresses.v4 = address(UE), .is_destination = way == DOWNLINK};
    return (struct pfcp_pdi){
        .source_interface = PFCP_IS(way == UPLINK ? PFCP_ACCESS : PFCP_CORE),
        .fteid = {.present = way == UPLINK, .value = {TEID, {.v4 = address("127.0.0.1")}, .v4 = true}},
        .ue_addresses = PFCP_ARE(ue, 1),
    };
}

void subscriber_attach(void)
{
    const struct pfcp_outer_header gnb = {PFCP_OUTER_GTPU_V4, 0x200, {.v4 = address("192.0.2.2")}, 0};
    struct error error;

    REQUIRE(config_load(&config, file_with(TEXT("data_networks: [{subnets: 10.45.0.0/16}]")), &error), "%s",
            error.text);
    context = (struct session_context){.config = &config,
                                       .now = 1000 * SECOND,
                                       .wall = 1800000000 * SECOND,
                                       .fragments = fragments_new(),
                                       .inspector = inspector_new(&config)};
    cr_assert(arena_init(&context.arena, 16 * RULES_MAX_SIZE));
    use_policy("");
    struct pfcp_pdr pdrs[] = {
        {.id = PFCP_IS(UP),
         .precedence = PFCP_IS(100),
         .pdi = PFCP_IS(pdi_of(UPLINK)),
         .far_id = PFCP_IS(UP)},
        {.id = PFCP_IS(DOWN),
         .precedence = PFCP_IS(100),
         .pdi = PFCP_IS(pdi_of(DOWNLINK)),
         .far_id = PFCP_IS(DOWN)},
    };
    struct pfcp_far fars[] = {
        {.id = PFCP_IS(UP),
         .action = PFCP_IS(PFCP_FORW),
         .forwarding = PFCP_IS({.destination_interface = PFCP_IS(PFCP_CORE)})},
        {.id = PFCP_IS(DOWN),
         .action = PFCP_IS(PFCP_FORW),
         .forwarding =
             PFCP_IS({.destination_interface = PFCP_IS(PFCP_ACCESS), .outer_header = PFCP_IS(gnb)})},
    };
    cr_assert_eq(MODIFY(.create = {.pdrs = PFCP_ARE(pdrs, 2), .fars = PFCP_ARE(fars, 2)}), PFCP_ACCEPTED);
}

void add_urr(struct pfcp_urr urr)
{
    static uint32_t ids[16], count;

    ids[count++] = urr.id.value;
    struct pfcp_pdr pdrs[] = {{.id = PFCP_IS(UP), .urr_ids = PFCP_ARE(ids, count)},
                              {.id = PFCP_IS(DOWN), .urr_ids = PFCP_ARE(ids, count)}};
    if (!urr.method.present)
        urr.method = (pfcp_number)PFCP_IS(PFCP_METHOD_VOLUM);
    cr_assert_eq(MODIFY(.create.urrs = PFCP_ARE(&urr, 1), .update.pdrs = PFCP_ARE(pdrs, 2)), PFCP_ACCEPTED);
}

void pass(nanos span)
{
    for (nanos end = context.now + span; context.now < end; attend()) {
        nanos step = MIN(session.due, end) - context.now;
        context.now += step;
        context.wall += step;
    }
}

static struct bytes packet_of(enum direction way, const struct segment *segment)
{
    static uint8_t buffer[UINT16_MAX];
    struct writer out = writer_of(buffer, sizeof buffer);
    const struct endpoint ends[] = {{address(UE), segment->ue_port ? segment->ue_port : 40000},
                                    {address(segment->remote ? segment->remote : SERVER), segment->port}};

    write_u16(&out, 0x4500);
    write_u16(&out, (uint16_t)((segment->is_udp ? 28 : 40) + segment->data.length));
    write_u32(&out, 0);
    write_u32(&out, (segment->is_udp ? IPPROTO_UDP : IPPROTO_TCP) << 16);
    write_address(&out, ends[way].address);
    write_address(&out, ends[!way].address);
    write_u16(&out, ends[way].port);
    write_u16(&out, ends[!way].port);
    write_u32(&out, segment->sequence);
    if (!segment->is_udp) {
        write_u32(&out, segment->acknowledgment);
        write_u16(&out, 0x5000 | (segment->flags ? segment->flags : 0x10));
        write_uint(&out, 0, 6);
    }
    write_bytes(&out, segment->data);
    return writer_bytes(&out);
}

struct verdict carry(enum direction way, struct segment segment)
{
    const struct gtpu_message tunnel = {.type = GTPU_GPDU, .teid = TEID, .payload = packet_of(way, &segment)};
    struct packet packet;

    packet_begin(&packet, (struct entry){.arrival = way == UPLINK ? ARRIVES_IN_TUNNEL : ARRIVES_FOR_UE},
                 tunnel.payload, way == UPLINK ? &tunnel : NULL);
    packet_parse(&packet);
    struct verdict verdict = packet_admit(&context, &session, &packet);
    attend();
    return verdict;
}

bool passes(enum direction way, size_t length)
{
    static const uint8_t zeros[UINT16_MAX];

    return carry(way, (struct segment){.port = 9, .is_udp = true, .data = {zeros, length - 28}}).far != NULL;
}

static const char *flags_text(uint32_t flags, const char *const *names, size_t count)
{
    const char *text = "";

    for (size_t bit = 0; bit < count; bit++)
        if (flags >> bit & 1)
            text = formatted("%s%s%s", text, *text ? "+" : " ", names[bit]);
    return text;
}

static const char *report_text(const struct record *record)
{
    /* TS 29.244 8.2.41 and 8.2.59 */
    static const char *const triggers[] = {"PERIO", "VOLTH", "TIMTH", "QUHTI",       "START",
                                           "STOPT", "DROTH", "IMMER", "VOLQU",       "TIMQU",
                                           "LIUSA", "TERMR", "MONIT", [19] = "QUVTI"};
    static const char *const information[] = {"BEF", "AFT", "UAE", "UBE"};
    const struct pfcp_usage_report report = record_report(record);
    const uint64_t *volume = report.volume.value.values;
    struct bytes application = report.application.value.application_id.value;

    return formatted(
        "%s%u#%u%s%s%s%s%s", record->urr_id & PREDEFINED ? "p" : "", record->urr_id & ~PREDEFINED,
        report.sequence.value, flags_text(report.trigger.value, triggers, COUNT_OF(triggers)),
        report.volume.present ? formatted(" %" PRIu64 "/%" PRIu64, volume[1], volume[2]) : "",
        report.duration.present ? formatted(" %us", report.duration.value) : "",
        flags_text(report.information.value, information, COUNT_OF(information)),
        report.application.present ? formatted(" %.*s", (int)application.length, application.data) : "");
}

const char *reports(void)
{
    last_reports = "";
    LIST_FOR_EACH (record, context.records, struct record, link)
        last_reports = formatted("%s%s%s", last_reports, *last_reports ? "; " : "", report_text(record));
    records_free(&context.records);
    return last_reports;
}
