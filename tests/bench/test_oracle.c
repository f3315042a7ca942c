#include "bench/oracle.h"

#include "tests/support/check.h"

enum {
    TEID = 0x11,
    GNB_TEID = 0x22,
};

static struct rulebook book;
static struct arena arena;
static struct pfcp_ue_address ue;
static struct pfcp_pdr pdrs[3];
static struct pfcp_far fars[3];

static void apply(struct pfcp_message request)
{
    REQUIRE(rulebook_apply(&book, &request, &(struct pfcp_message){0}));
}

/* PDR and FAR 1 are the uplink, and 2 the downlink. FAR 3 drops. */
static void establish(void)
{
    static uint32_t qer_id = 1;
    struct pfcp_qer qer = {.id = PFCP_IS(1), .qfi = PFCP_IS(5)};
    struct pfcp_outer_header outer = {PFCP_OUTER_GTPU_V4, GNB_TEID, .addresses.v4 = address("192.0.2.2")};

    REQUIRE(arena_init(&arena, 1 << 16));
    ue.addresses.v4 = address("10.45.0.2");
    for (unsigned id = 1; id <= 3; id++) {
        bool is_down = id == 2;
        pdrs[id - 1] =
            (struct pfcp_pdr){.id = PFCP_IS(id),
                              .precedence = PFCP_IS(100),
                              .pdi = PFCP_IS({.source_interface = PFCP_IS(is_down ? PFCP_CORE : PFCP_ACCESS),
                                              .fteid = {.present = !is_down, .value.teid = TEID},
                                              .ue_addresses = PFCP_ARE(&ue, 1)}),
                              .far_id = PFCP_IS(id),
                              .qer_ids = PFCP_ARE(&qer_id, 1)};
        fars[id - 1] =
            (struct pfcp_far){.id = PFCP_IS(id),
                              .action = PFCP_IS(id == 3 ? PFCP_DROP : PFCP_FORW),
                              .forwarding = PFCP_IS({.destination_interface = PFCP_IS(PFCP_CORE)})};
    }
    fars[1].forwarding.value = (struct pfcp_forwarding){.destination_interface = PFCP_IS(PFCP_ACCESS),
                                                        .outer_header = PFCP_IS(outer)};
    apply((struct pfcp_message){
        .create = {.pdrs = PFCP_ARE(pdrs, 2), .fars = PFCP_ARE(fars, 3), .qers = PFCP_ARE(&qer, 1)}});
}

TestSuite(bench_oracle, .init = establish);

static struct sample samples[ORACLE_MAX_SAMPLES];

static struct fate fate_of(unsigned index, const struct fate *seen)
{
    struct writer writer = scratch_writer(CRAFT_MAX_SIZE);
    struct ip_packet packet;

    REQUIRE(index < oracle_samples(&book, &arena, samples));
    craft_write(&writer, &samples[index].craft, bytes_of_text("data"));
    REQUIRE(ip_read(writer_bytes(&writer), &packet));
    return oracle_judge(&book, &arena, &samples[index], &packet, seen);
}

static void update_far(struct pfcp_far far)
{
    apply((struct pfcp_message){.update.fars = PFCP_ARE(&far, 1)});
}

Test(bench_oracle, the_usual_session_forwards_both_ways)
{
    struct fate up = fate_of(0, NULL), down = fate_of(1, NULL);

    cr_expect(up.kind == FATE_NETWORK && samples[0].is_tunnelled && samples[0].fteid.teid == TEID);
    EXPECT_ADDRESS(samples[0].craft.source.address, "10.45.0.2");
    cr_expect(down.kind == FATE_TUNNEL && down.teid == GNB_TEID && down.has_qfi && down.qfi == 5);
    EXPECT_ADDRESS(samples[1].craft.destination.address, "10.45.0.2");
}

Test(bench_oracle, another_teid_or_qfi_or_no_packet_is_wrong)
{
    struct fate down = fate_of(1, NULL);

    cr_expect(
        fate_agrees(&down, &(struct fate){.kind = FATE_TUNNEL, .teid = GNB_TEID, .has_qfi = true, .qfi = 5}));
    cr_expect_not(
        fate_agrees(&down, &(struct fate){.kind = FATE_TUNNEL, .teid = TEID, .has_qfi = true, .qfi = 5}));
    cr_expect_not(fate_agrees(&down, &(struct fate){.kind = FATE_TUNNEL, .teid = GNB_TEID}));
    cr_expect_not(fate_agrees(&down, &(struct fate){.kind = FATE_NOTHING}));
    cr_expect_not(fate_agrees(&(struct fate){.kind = FATE_BUFFERED}, &down));
}

Test(bench_oracle, an_update_changes_only_what_it_names)
{
    update_far((struct pfcp_far){.id = PFCP_IS(2), .action = PFCP_IS(PFCP_NOCP)});
    cr_expect_eq(fate_of(1, NULL).kind, FATE_BUFFERED);
    update_far((struct pfcp_far){.id = PFCP_IS(2), .action = PFCP_IS(PFCP_FORW)});
    cr_expect_eq(fate_of(1, NULL).teid, GNB_TEID);
}

Test(bench_oracle, a_closed_gate_stops_its_own_direction)
{
    struct pfcp_qer qer = {.id = PFCP_IS(1), .gates = PFCP_IS(1 << 2)};

    apply((struct pfcp_message){.update.qers = PFCP_ARE(&qer, 1)});
    cr_expect(fate_of(0, NULL).kind == FATE_NOTHING && fate_of(1, NULL).kind == FATE_TUNNEL);
}

Test(bench_oracle, a_filter_gets_a_packet_of_its_own_and_precedence_decides)
{
    struct pfcp_sdf_filter filter = {
        PFCP_SDF_FD, .description = bytes_of_text("permit out tcp from 203.0.113.9 80 to assigned")};

    pdrs[2].precedence.value = 1;
    pdrs[2].pdi.value.filters = (__typeof__(pdrs[2].pdi.value.filters))PFCP_ARE(&filter, 1);
    apply((struct pfcp_message){.create.pdrs = PFCP_ARE(&pdrs[2], 1)});
    cr_expect(fate_of(0, NULL).kind == FATE_NETWORK && fate_of(2, NULL).kind == FATE_NOTHING);
    cr_expect_str_eq(endpoint_text(samples[2].craft.destination).text, "203.0.113.9:80");
    cr_expect_not(samples[2].has_free_remote);

    apply((struct pfcp_message){.remove.pdrs = PFCP_ARE(&pdrs[2], 1)});
    cr_expect_eq(oracle_samples(&book, &arena, samples), 2);
}

Test(bench_oracle, either_of_two_pdrs_that_tie_may_win)
{
    apply((struct pfcp_message){.create.pdrs = PFCP_ARE(&pdrs[2], 1)});
    cr_expect_eq(fate_of(0, &(struct fate){.kind = FATE_NETWORK}).pdr->id.value, 1);
    cr_expect_eq(fate_of(0, &(struct fate){.kind = FATE_NOTHING}).pdr->id.value, 3);
}

Test(bench_oracle, the_response_tells_a_chosen_teid_for_all_that_share_it)
{
    struct pfcp_created created = {.id = PFCP_IS(1), .fteid = PFCP_IS({.teid = 0x99})};

    pdrs[0].pdi.value.fteid.value = pdrs[2].pdi.value.fteid.value =
        (struct pfcp_fteid){.choose = true, .has_choose_id = true, .choose_id = 7};
    REQUIRE(rulebook_apply(&book, &(struct pfcp_message){.create.pdrs = PFCP_ARE(pdrs, 3)},
                           &(struct pfcp_message){.created_pdrs = PFCP_ARE(&created, 1)}));
    cr_assert_eq(oracle_samples(&book, &arena, samples), 3);
    cr_expect(samples[0].fteid.teid == 0x99 && samples[2].fteid.teid == 0x99);
}
