#include "bfd/session.h"

#include "tests/support/check.h"

#define MS MILLISECOND

enum {
    OURS = 1,
    THEIRS = 2
};

static struct config_bfd config = {.interval = 50 * MS, .min_rx = 50 * MS, .multiplier = 3, .min_ttl = 1};
static struct bfd_session session;
static struct bfd_packet peer = {.multiplier = 3,
                                 .my_discriminator = THEIRS,
                                 .your_discriminator = OURS,
                                 .desired_min_tx = 50 * MS,
                                 .required_min_rx = 50 * MS};
static struct bfd_packet sent;
static nanos now = HOUR;

static bool transmits(struct bfd_session *from)
{
    static uint8_t wire[BFD_MAX_SIZE];
    struct writer writer = writer_of(wire, sizeof wire);

    bfd_session_expire(from, now);
    if (!bfd_session_transmit(from, now, &writer))
        return false;
    REQUIRE(bfd_decode(writer_bytes(&writer), &sent) == BFD_ACCEPTED && !(sent.poll && sent.final));
    return true;
}

static enum bfd_verdict hear(enum bfd_state state)
{
    peer.state = state;
    enum bfd_verdict verdict = bfd_session_receive(&session, &peer, BFD_TTL, now);
    peer.poll = peer.final = false;
    return verdict;
}

static void start_in(enum bfd_state state)
{
    bfd_session_init(&session, &config, OURS, draw());
    if (state == BFD_ADMIN_DOWN)
        bfd_session_enable(&session, false);
    else if (state != BFD_DOWN)
        hear(state == BFD_INIT ? BFD_DOWN : BFD_INIT);
    transmits(&session);
    REQUIRE(session.state == state);
}

static void confirm(void)
{
    peer.final = true;
    hear(BFD_UP);
    hear(BFD_UP);
}

/* Returns how long the next packet took, while the peer stays alive. */
static nanos next_gap(void)
{
    nanos start = now;

    do {
        now = bfd_session_deadline(&session);
        hear(BFD_UP);
    } while (!transmits(&session));
    return now - start;
}

Test(bfd_session, every_transition_is_that_of_the_rfc)
{
    static const enum bfd_state expected[4][4] = {
        [BFD_ADMIN_DOWN] = {BFD_ADMIN_DOWN, BFD_ADMIN_DOWN, BFD_ADMIN_DOWN, BFD_ADMIN_DOWN},
        [BFD_DOWN] = {BFD_DOWN, BFD_INIT, BFD_UP, BFD_DOWN},
        [BFD_INIT] = {BFD_DOWN, BFD_INIT, BFD_UP, BFD_UP},
        [BFD_UP] = {BFD_DOWN, BFD_DOWN, BFD_UP, BFD_UP},
    };

    for (enum bfd_state from = 0; from < 4; from++)
        for (enum bfd_state heard = 0; heard < 4; heard++) {
            start_in(from);
            cr_expect_eq(hear(heard), from == BFD_ADMIN_DOWN ? BFD_DISCARD_ADMIN_DOWN : BFD_ACCEPTED);
            cr_expect_eq(session.state, expected[from][heard], "from %d on %d", from, heard);
            cr_expect_eq(transmits(&session), session.state != from, "a change is told at once");
            if (session.state == BFD_DOWN && from != BFD_DOWN)
                cr_expect_eq(sent.diagnostic, BFD_NEIGHBOR_SIGNALED_DOWN);
        }
}

Test(bfd_session, it_is_slow_until_up_and_then_polls_for_its_rate)
{
    start_in(BFD_DOWN);
    cr_expect(sent.desired_min_tx == SECOND && sent.required_min_rx == 50 * MS &&
              sent.your_discriminator == 0);
    cr_expect_geq(bfd_session_deadline(&session), now + 750 * MS);
    hear(BFD_INIT);
    cr_expect(transmits(&session) && sent.poll && sent.desired_min_tx == 50 * MS);
    cr_expect(next_gap() <= 50 * MS && sent.poll);
    confirm();
    cr_expect(next_gap() <= 50 * MS && !sent.poll);
}

Test(bfd_session, silence_ends_it_at_the_peers_multiplier_times_the_slower_interval)
{
    peer.multiplier = 5;
    peer.desired_min_tx = 80 * MS;
    start_in(BFD_UP);
    nanos start = now;
    while (session.state == BFD_UP) {
        now = bfd_session_deadline(&session);
        transmits(&session);
    }
    cr_expect_eq(now - start, 400 * MS);
    cr_expect(sent.state == BFD_DOWN && sent.diagnostic == BFD_DETECTION_TIME_EXPIRED);
    cr_expect(sent.your_discriminator == 0 && sent.desired_min_tx == SECOND);
}

Test(bfd_session, jitter_spreads_over_its_whole_range_and_no_further)
{
    for (config.multiplier = 1; config.multiplier <= 2; config.multiplier++) {
        nanos least = NEVER, most = 0, limit = config.multiplier == 1 ? 45 * MS : 50 * MS;
        start_in(BFD_UP);
        for (unsigned i = 0; i < 1000; i++) {
            nanos gap = next_gap();
            least = MIN(least, gap);
            most = MAX(most, gap);
        }
        cr_expect(least >= 37500 * MICROSECOND && least < 40 * MS && most > limit - 3 * MS && most <= limit);
    }
}

Test(bfd_session, a_poll_gets_its_final_at_once_and_moves_no_periodic_packet)
{
    start_in(BFD_UP);
    nanos due = bfd_session_deadline(&session);
    now += MS;
    peer.poll = true;
    hear(BFD_UP);
    cr_expect(transmits(&session) && sent.final && !transmits(&session));
    cr_expect_eq(bfd_session_deadline(&session), due);
}

Test(bfd_session, slower_sending_and_quicker_detection_wait_for_the_final)
{
    peer.desired_min_tx = 10 * MS;
    start_in(BFD_UP);
    confirm();
    config.interval = 400 * MS;
    config.min_rx = 20 * MS;
    bfd_session_configure(&session, &config);
    cr_expect_not(transmits(&session), "a Poll is no extra packet");
    cr_expect(next_gap() <= 50 * MS && sent.poll && sent.desired_min_tx == 400 * MS);
    cr_expect_eq(bfd_session_detection_time(&session), 150 * MS);
    confirm();
    cr_expect(next_gap() >= 300 * MS && bfd_session_detection_time(&session) == 60 * MS);
}

Test(bfd_session, a_late_final_does_not_confirm_the_next_change)
{
    start_in(BFD_UP);
    config.interval = 400 * MS;
    bfd_session_configure(&session, &config);
    for (unsigned i = 0; i < 2; i++) {
        peer.final = true;
        hear(BFD_UP);
    }
    cr_expect(next_gap() <= 50 * MS && sent.poll && sent.desired_min_tx == 400 * MS);
}

Test(bfd_session, the_peers_wish_for_a_rate_holds_at_once)
{
    peer.required_min_rx = 10 * SECOND;
    start_in(BFD_UP);
    cr_expect_geq(next_gap(), 7500 * MS);
    now += 60 * MS;
    peer.required_min_rx = 50 * MS;
    hear(BFD_UP);
    cr_expect(transmits(&session));
}

Test(bfd_session, it_is_quiet_for_a_peer_that_wants_no_packets_or_is_in_demand_mode)
{
    start_in(BFD_UP);
    peer.required_min_rx = 0;
    confirm();
    cr_expect_eq(bfd_session_deadline(&session), now + 150 * MS);
    peer.required_min_rx = 50 * MS;
    peer.demand = true;
    hear(BFD_UP);
    cr_expect_eq(bfd_session_deadline(&session), now + 150 * MS);
}

Test(bfd_session, a_peer_in_demand_mode_is_polled_with_a_new_multiplier)
{
    peer.demand = true;
    start_in(BFD_UP);
    confirm();
    config.multiplier = 7;
    bfd_session_configure(&session, &config);
    cr_assert_leq(bfd_session_deadline(&session), now + 50 * MS);
    cr_expect(next_gap() <= 50 * MS && sent.poll && sent.multiplier == 7);
    confirm();
    cr_expect_eq(bfd_session_deadline(&session), now + 150 * MS);
}

Test(bfd_session, a_passive_one_speaks_only_while_it_is_spoken_to)
{
    config.passive = true;
    start_in(BFD_DOWN);
    cr_expect_eq(bfd_session_deadline(&session), NEVER);
    hear(BFD_DOWN);
    cr_expect(transmits(&session) && sent.state == BFD_INIT);
    now += 150 * MS;
    cr_expect(!transmits(&session) && session.state == BFD_DOWN && bfd_session_deadline(&session) == NEVER);
}

Test(bfd_session, single_hop_demands_255_and_multihop_its_minimum)
{
    start_in(BFD_DOWN);
    cr_expect_eq(bfd_session_receive(&session, &peer, 254, now), BFD_DISCARD_BAD_TTL);
    config.multihop = true;
    config.min_ttl = 60;
    start_in(BFD_DOWN);
    cr_expect_eq(bfd_session_receive(&session, &peer, 59, now), BFD_DISCARD_BAD_TTL);
    cr_expect_eq(bfd_session_receive(&session, &peer, 60, now), BFD_ACCEPTED);
}

Test(bfd_session, held_it_says_down_once_and_stays_down_until_released)
{
    start_in(BFD_UP);
    bfd_session_hold(&session, true);
    cr_expect(transmits(&session) && sent.state == BFD_DOWN && sent.diagnostic == BFD_FORWARDING_PLANE_RESET);
    now += MINUTE;
    cr_expect(hear(BFD_INIT) == BFD_DISCARD_HELD_DOWN && !transmits(&session));
    bfd_session_hold(&session, false);
    hear(BFD_INIT);
    cr_expect(transmits(&session) && sent.state == BFD_UP && sent.diagnostic == BFD_NO_DIAGNOSTIC);
}

/* Two sessions over a link. */

static struct bfd_session other;

static void carry(struct bfd_session *from, struct bfd_session *to, unsigned loss_percent)
{
    while (transmits(from))
        if (draw_below(100) >= loss_percent &&
            (!sent.your_discriminator || sent.your_discriminator == to->discriminator))
            bfd_session_receive(to, &sent, BFD_TTL, now);
    if (from->wants_new_discriminator)
        bfd_session_set_discriminator(from, from->discriminator + 2);
}

/* True if both were up throughout. */
static bool run_for(nanos duration, unsigned loss_percent)
{
    bool stayed_up = true;

    for (nanos end = now + duration; now < end;) {
        carry(&session, &other, loss_percent);
        carry(&other, &session, loss_percent);
        stayed_up &= session.state == BFD_UP && other.state == BFD_UP;
        nanos next = MIN(bfd_session_deadline(&session), bfd_session_deadline(&other));
        now = MAX(now, MIN(next, end));
    }
    return stayed_up;
}

static void start_pair(void)
{
    static struct config_bfd_key key = {.secret = "k"};

    config.auth = (struct config_bfd_auth){CONFIG_BFD_METICULOUS_KEYED_SHA1, {&key, 1}};
    bfd_session_init(&session, &config, OURS, draw());
    bfd_session_init(&other, &config, THEIRS, draw());
    run_for(MS, 0);
}

Test(bfd_session, no_run_of_timer_changes_makes_it_flap)
{
    start_pair();
    for (unsigned i = 0; i < 2000; i++) {
        config.interval = (10 + draw_below(500)) * MS;
        config.min_rx = (10 + draw_below(500)) * MS;
        config.multiplier = 2 + draw_below(4);
        bfd_session_configure(draw_below(2) ? &session : &other, &config);
        REQUIRE(run_for((1 + draw_below(600)) * MS, 0), "at change %u", i);
    }
}

Test(bfd_session, it_comes_back_after_any_loss_or_restart)
{
    start_pair();
    for (unsigned i = 0; i < 200; i++) {
        run_for(draw_below(8000) * MS, draw_below(2) ? 100 : draw_below(100));
        if (draw_below(3) == 0)
            bfd_session_init(&other, &config, other.discriminator + 2, draw());
        run_for(10 * SECOND, 0);
        REQUIRE(run_for(SECOND, 0), "in round %u", i);
    }
}

Test(bfd_session, a_recorded_packet_changes_nothing_and_is_useless_after_the_peer_has_died)
{
    start_pair();
    while (!transmits(&other))
        now += MS;
    cr_assert_eq(bfd_session_receive(&session, &sent, BFD_TTL, now), BFD_ACCEPTED);
    nanos silent_at = bfd_session_silent_at(&session);
    cr_expect_eq(bfd_session_receive(&session, &sent, BFD_TTL, now + MS), BFD_DISCARD_AUTH_SEQUENCE);
    cr_expect_eq(bfd_session_silent_at(&session), silent_at);
    run_for(SECOND, 100);
    cr_expect(!session.auth.is_known && session.discriminator != OURS);
}
