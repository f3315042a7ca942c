/* A PFCP datagram, in both dialects: decoded, encoded again, described and concealed. And SDF filters. */
#include "pfcp/describe.h"
#include "pfcp/staros.h"
#include "session/filter.h"
#include "tests/fuzz/pfcp_mutate.h"

static struct arena arena;

static void start(void)
{
    arena_init(&arena, 1 << 20);
}

static uint64_t skipped[PFCP_IE_TYPE_LIMIT + 1];
static struct pfcp_decoder decoder = {.arena = &arena, .skipped = skipped};

static bool decode(const struct pfcp_frame *frame, struct pfcp_message *message)
{
    bool is_accepted = pfcp_decode(&decoder, frame, message);

    CHECK(is_accepted ? decoder.refusal.cause == 0 : decoder.refusal.cause >= PFCP_REJECTED);
    return is_accepted;
}

/* What the encoder writes, the decoder takes, and it then means the same. */
static void check_round_trip(const struct pfcp_message *message)
{
    static uint8_t buffers[2][PFCP_MAX_MESSAGE];
    struct writer first = writer_of(buffers[0], PFCP_MAX_MESSAGE),
                  second = writer_of(buffers[1], PFCP_MAX_MESSAGE);
    struct pfcp_message again;
    struct pfcp_frame frame;

    CHECK(pfcp_encode(&first, message));
    struct reader reader = reader_of(writer_bytes(&first));
    CHECK(pfcp_read_frame(&reader, &frame) == PFCP_FRAME_OK && reader.left == 0);
    CHECK(frame.header.sequence == message->header.sequence);
    if (!decode(&frame, &again)) {
        /* "::" is read as no address, and these three cannot be written with none. */
        uint16_t type = decoder.refusal.offending_ie;
        CHECK(decoder.refusal.cause == PFCP_MANDATORY_IE_INCORRECT &&
              (type == PFCP_IE_F_TEID || type == PFCP_IE_REMOTE_GTPU_PEER ||
               type == PFCP_IE_CP_ENTITY_ADDRESS));
        return;
    }
    CHECK(pfcp_encode(&second, &again) && bytes_equal(writer_bytes(&first), writer_bytes(&second)));
}

static void check_names(const struct pfcp_frame *frame, const struct pfcp_message *message)
{
    struct pfcp_node_id id;
    char imsi[PFCP_IMSI_SIZE] = "";

    if (!pfcp_peek_node_id(frame, &id).cause)
        check_line(pfcp_node_id_text(&id).text);
    if (message->node_id.present && !message->node_id.empty)
        CHECK(memcmp(&id, &message->node_id.value, sizeof id) == 0);
    if (message->fseid.present)
        CHECK(pfcp_peek_seid(frame) == message->fseid.value.seid);
    if (message->recovery_time.present)
        CHECK(pfcp_peek_recovery_time(frame).value == message->recovery_time.value);
    check_line(pfcp_name_text(message->dnn.value).text);
    staros_message_imsi(message, imsi);
    CHECK(strspn(imsi, "0123456789") == strlen(imsi));
}

static void check_private_ie(const struct staros_ie *ie)
{
    char plmn[7], digits[PFCP_IMSI_SIZE];

    check_json(staros_json(ie->type, ie->value));
    check_within(staros_name(ie->value), ie->value);
    if (ie->type == STAROS_NEXT_HOP || ie->type == STAROS_NEXT_HOP_IP)
        staros_next_hop(ie->type, ie->value);
    staros_plmn(ie->value, plmn);
    check_line(plmn);
    staros_digits(ie->value, digits, sizeof digits);
    check_line(digits);
}

/* Nothing is left to take out of a copy, and no Duplicating Parameters are in it. */
static void check_concealed(struct bytes message)
{
    static uint8_t buffers[2][PFCP_MAX_MESSAGE];
    struct writer once = writer_of(buffers[0], message.length), twice = writer_of(buffers[1], message.length);
    struct pfcp_message left;
    struct pfcp_frame frame;

    pfcp_conceal(message, &once);
    pfcp_conceal(writer_bytes(&once), &twice);
    CHECK(!once.failed && bytes_equal(writer_bytes(&once), writer_bytes(&twice)));
    struct reader reader = reader_of(writer_bytes(&once));
    if (pfcp_read_frame(&reader, &frame) != PFCP_FRAME_OK || !decode(&frame, &left))
        return;
    for (const struct pfcp_rules *rules = &left.create; rules <= &left.update; rules++)
        FOR_EACH (far, rules->fars)
            CHECK(!far->duplicating.present && !(far->action.value & PFCP_DUPL));
}

static void take_frame(const struct pfcp_frame *frame)
{
    struct pfcp_message message;

    if (!pfcp_message_label(frame->header.type) || !decode(frame, &message))
        return;
    check_names(frame, &message);
    FOR_EACH (ie, message.private_ies) {
        check_within(ie->value, frame->ies);
        check_private_ie(ie);
    }
    if (!frame->header.is_staros)
        check_round_trip(&message);
}

static void run(struct bytes input)
{
    struct pfcp_frame frame;

    for (int is_staros = 0; is_staros < 2; is_staros++) {
        for (struct reader datagram = reader_of(input); datagram.left > 0; arena_reset(&arena)) {
            enum pfcp_framing framing = pfcp_read_frame_of(&datagram, is_staros, &frame);
            check_within(frame.whole, input);
            if (framing == PFCP_FRAME_OK)
                take_frame(&frame);
            if (is_staros) {
                check_json(pfcp_describe(frame.ies));
                check_concealed(frame.whole);
            }
        }
    }
}

static void seed(void)
{
    uint8_t buffer[4096];

    for (unsigned type = 0; type < PFCP_MESSAGE_TYPE_LIMIT; type++) {
        for (int i = 0; pfcp_message_label(type) && i < (pfcp_is_session_message(type) ? 12 : 2); i++) {
            struct writer message = writer_of(buffer, sizeof buffer);
            write_any_message(&message, (uint8_t)type);
            fuzz_keep(writer_bytes(&message));
        }
    }
    for (const struct staros_layout *layout = staros_layouts; layout->type; layout++)
        fuzz_keep(
            noted("21 34 [0000000000000001 00000100 #%u[03 01 01 01 0001 0001 00000000]]", layout->type));
    fuzz_keep(noted("24 01 [00000100 #96[00000001]] 20 01 [00000200 #96[00000001]]"));
}

static void mutate(struct writer *data, UNUSED unsigned kind)
{
    mutate_message(data);
}

const struct fuzz_target fuzz_pfcp = {
    .name = "pfcp",
    .max_length = 4096,
    .brief_runs = 4000,
    .seed = seed,
    .run = run,
    .start = start,
    .mutate = mutate,
};

/* SDF filters. */

static bool compile(struct bytes description, filter_list *filters)
{
    return filter_compile(&(struct pfcp_sdf_filter){.fields = PFCP_SDF_FD, .description = description},
                          &arena, filters);
}

/* It takes the packet at its own corner in both directions, and none from the port beyond. */
static void check_matching(const struct filter *filter)
{
    const struct filter_end *ue = &filter->ue, *remote = &filter->remote;
    struct ip_packet up = {
        .source = ue->prefix.address,
        .destination = remote->prefix.address,
        .transport = {filter->protocol, true, false, ue->first_port, remote->last_port, 0}};
    struct ip_packet down = {
        .source = up.destination,
        .destination = up.source,
        .transport = {filter->protocol, true, false, remote->first_port, ue->last_port, 0}};

    /* With ::/0 at one end and IPv4 at the other, it takes nothing. */
    if (filter->fields != PFCP_SDF_FD && (address_is_v4(up.source) || address_is_v4(up.destination)))
        return;
    CHECK(filter_matches(filter, &up, UPLINK) && filter_matches(filter, &down, DOWNLINK));
    down.transport.destination_port++;
    CHECK(ue->last_port == UINT16_MAX || !filter_matches(filter, &down, DOWNLINK));
}

static bool ends_equal(const struct filter_end *a, const struct filter_end *b)
{
    return a->first_port == b->first_port && a->last_port == b->last_port &&
           a->prefix.bits == b->prefix.bits && address_equal(a->prefix.address, b->prefix.address);
}

static void run_sdf(struct bytes input)
{
    filter_list filters, again;

    arena_reset(&arena);
    if (!compile(input, &filters))
        return;
    CHECK(filters.count > 0 && filters.count <= FILTER_MAX_RANGES * FILTER_MAX_RANGES);
    for (uint32_t i = 0; i < filters.count; i += 1 + filters.count / 4) {
        const struct filter *filter = &filters.items[i];
        struct filter_text text = filter_text(filter);
        check_matching(filter);
        CHECK(compile(bytes_of_text(text.text), &again) && again.count == 1, "%s", text.text);
        CHECK(ends_equal(&filter->ue, &again.items->ue) &&
                  ends_equal(&filter->remote, &again.items->remote) &&
                  filter->protocol == again.items->protocol,
              "%s", text.text);
    }
}

static void seed_sdf(void)
{
    for (const char *const *description = flow_descriptions; *description; description++)
        fuzz_keep(bytes_of_text(*description));
}

const struct fuzz_target fuzz_sdf = {
    .name = "sdf",
    .max_length = 1024,
    .brief_runs = 10000,
    .seed = seed_sdf,
    .run = run_sdf,
    .start = start,
    .words = flow_words,
};
