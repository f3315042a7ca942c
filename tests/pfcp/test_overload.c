#include "pfcp/overload.h"

#include "pfcp/codec.h"
#include "tests/support/check.h"

static const struct config_overload config = {.start = 90, .stop = 80, .validity = 10 * SECOND};
static struct overload overload;
static nanos now = HOUR;

static void set_up(void)
{
    overload_init(&overload, &config, 0x100);
}

TestSuite(overload, .init = set_up);

static void sample(unsigned load, uint64_t admitted, uint64_t refused)
{
    now += OVERLOAD_SAMPLE_PERIOD;
    overload_take_sample(&overload, (struct overload_sample){load, admitted, refused}, now);
}

/* The IEs that a peer with these features gets. */
static struct bytes told(uint32_t features)
{
    struct pfcp_message message = {.header.type = PFCP_DELETION_RESPONSE};
    struct writer writer = scratch_writer(100);

    overload_describe(&overload, features, now, &message);
    pfcp_encode(&writer, &message);
    return (struct bytes){writer.data + 16, writer.length - 16};
}

Test(overload, each_peer_hears_what_it_supports_as_the_specification_lays_it_out)
{
    overload_note_load(&overload, 42);
    EXPECT_BYTES(told(PFCP_CP_OVRL), "");
    sample(100, 900, 1100);
    EXPECT_BYTES(told(0), "");
    EXPECT_BYTES(told(PFCP_CP_LOAD), "0033 000d  0034 0004 00000101  0035 0001 2a");
    EXPECT_BYTES(told(PFCP_CP_OVRL),
                 "0036 0017  0034 0004 00000101  0035 0001 3c  0037 0001 05  006e 0001 01");
}

Test(overload, the_load_metric_moves_in_steps_and_its_sequence_only_with_it)
{
    static const unsigned steps[][3] = {{4, 0, 0},   {5, 5, 1},     {9, 5, 1},     {1, 5, 1},   {0, 0, 2},
                                        {97, 97, 3}, {100, 100, 4}, {250, 100, 4}, {96, 100, 4}};

    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        overload_note_load(&overload, steps[i][0]);
        cr_expect(overload.load_metric == steps[i][1] && overload.load_sequence == 0x100 + steps[i][2],
                  "step %zu", i);
    }
}

Test(overload, it_begins_at_one_threshold_and_ends_at_the_other)
{
    sample(89, 0, 0);
    cr_expect_not(overload.is_overloaded);
    sample(90, 0, 0);
    for (unsigned i = 0; i < 100; i++) {
        cr_assert(overload.is_overloaded && overload.reduction >= 5);
        sample(81, 0, 0);
    }
    sample(80, 0, 0);
    cr_expect(!overload.is_overloaded && overload.reduction == 0);
}

Test(overload, it_is_renewed_before_it_lapses_and_its_end_is_told_for_one_validity)
{
    for (unsigned i = 0; i < 20; i++)
        sample(100, 0, 0);
    uint32_t sequence = overload.sequence;
    for (unsigned i = 0; i < 20; i++)
        sample(100, 0, 0);
    cr_expect(overload.sequence == sequence + 2 && overload.reduction == 50);
    sample(0, 0, 0);
    now += 9 * SECOND;
    cr_expect(overload.reduction == 0 && told(PFCP_CP_OVRL).length > 0);
    now += SECOND;
    EXPECT_BYTES(told(PFCP_CP_OVRL), "");
}

Test(overload, peers_that_obey_settle_where_nothing_is_refused)
{
    for (unsigned wanted = 1200; wanted <= 4000; wanted += 400) {
        set_up();
        for (unsigned i = 0; i < 60; i++) {
            unsigned sent = wanted * (100 - overload.reduction) / 100, admitted = MIN(sent, 1000);
            sample(admitted / 10, admitted, sent - admitted);
            REQUIRE(overload.is_overloaded && (i < 3 || (sent >= 600 && sent <= 1000)), "%u of %u", sent,
                    wanted);
        }
    }
}
