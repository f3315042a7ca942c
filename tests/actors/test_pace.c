#include "actors/pace.h"
#include "tests/support/check.h"

static nanos now, cpu, stall;

static nanos cpu_time(void)
{
    return cpu;
}

/* Offers a packet every `gap` for a second, to a thread that takes 8 µs a round and 1.5 µs a packet. */
static unsigned pauses_under(struct pace *pace, nanos gap)
{
    unsigned pauses = 0;

    now += SECOND;
    for (nanos end = now + SECOND, next_packet = now; now < end;) {
        now = MAX(now, next_packet);
        struct loop_round round = {.packets = (unsigned)((now - next_packet) / gap + 1)};
        nanos began = now, work = 8 * MICROSECOND + round.packets * UINT64_C(1500);
        work += stall && began / (100 * MILLISECOND) != (began + work) / (100 * MILLISECOND) ? stall : 0;
        next_packet += round.packets * gap;
        cpu += work;
        nanos pause = pace_after(pace, round, began, cpu_time);
        now += work * (1 + pace->rivals) + pause;
        pauses += pause > 0;
    }
    return pauses;
}

Test(pace, it_never_pauses_while_it_keeps_up_with_single_packets)
{
    const nanos gaps[] = {MILLISECOND, 50 * MICROSECOND, 6 * MICROSECOND};

    for (size_t i = 0; i < COUNT_OF(gaps); i++)
        cr_expect_eq(pauses_under(&(struct pace){0}, gaps[i]), 0);
}

Test(pace, it_gathers_under_a_load_that_queues_and_stops_when_that_has_gone)
{
    struct pace pace = {0};

    cr_expect_gt(pauses_under(&pace, 3 * MICROSECOND), 1000);
    cr_expect_eq(pauses_under(&pace, 50 * MICROSECOND), 0);
}

Test(pace, it_gathers_when_small_rounds_take_the_whole_core)
{
    cr_expect_gt(pauses_under(&(struct pace){0}, 5 * MICROSECOND), 1000);
}

Test(pace, it_gathers_when_it_has_only_its_share_of_a_core)
{
    cr_expect_gt(pauses_under(&(struct pace){.rivals = 1}, 10 * MICROSECOND), 1000);
}

Test(pace, catching_up_after_a_stall_does_not_make_it_gather)
{
    stall = MILLISECOND;
    cr_expect_eq(pauses_under(&(struct pace){0}, 6 * MICROSECOND), 0);
}
