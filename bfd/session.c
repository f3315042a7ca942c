#include "bfd/session.h"

#define SLOW_TX SECOND /* 6.8.3: while it is not Up */

enum {
    GRID_STEPS = 32 /* at least, in one interval */
};

/* Timers (6.8.2 to 6.8.4). */

nanos bfd_session_tx_interval(const struct bfd_session *session)
{
    return MAX(session->in_force.tx, session->remote.intervals.rx);
}

nanos bfd_session_detection_time(const struct bfd_session *session)
{
    return session->remote.multiplier * MAX(session->in_force.rx, session->remote.intervals.tx);
}

nanos bfd_session_silent_at(const struct bfd_session *session)
{
    return session->remote.discriminator ? session->received_at + bfd_session_detection_time(session) : NEVER;
}

/* 6.8.1, bfd.AuthSeqKnown: the peer may have restarted. */
static nanos forgets_sequence_at(const struct bfd_session *session)
{
    return session->auth.is_known ? session->received_at + 2 * bfd_session_detection_time(session) : NEVER;
}

/* Moves what it advertises to what the configuration and the state call for. */
static void negotiate(struct bfd_session *session)
{
    struct bfd_intervals wanted = {session->config.interval, session->config.min_rx};

    if (session->state != BFD_UP) {
        wanted.tx = MAX(wanted.tx, SLOW_TX);
        session->advertised = session->in_force = wanted;
        session->poll = BFD_POLL_NONE;
    } else if (session->poll == BFD_POLL_NONE && (session->owes_poll || wanted.tx != session->advertised.tx ||
                                                  wanted.rx != session->advertised.rx)) {
        session->owes_poll = false;
        session->in_force.tx = MIN(session->in_force.tx, wanted.tx);
        session->in_force.rx = MAX(session->in_force.rx, wanted.rx);
        session->advertised = wanted;
        session->poll = BFD_POLL_RUNNING;
    }
}

static void follow_poll(struct bfd_session *session, const struct bfd_packet *packet)
{
    if (session->poll == BFD_POLL_RUNNING && packet->final) {
        session->in_force = session->advertised;
        session->poll = BFD_POLL_ENDING;
    } else if (session->poll == BFD_POLL_ENDING && !packet->final) {
        session->poll = BFD_POLL_NONE;
    }
}

/* The state machine (6.2). */

static void change_state(struct bfd_session *session, enum bfd_state state, enum bfd_diagnostic diagnostic)
{
    session->state = state;
    session->diagnostic = diagnostic;
    session->has_news = true;
    negotiate(session);
}

static void follow_peer(struct bfd_session *session, enum bfd_state remote)
{
    if (remote == BFD_ADMIN_DOWN) {
        if (session->state != BFD_DOWN)
            change_state(session, BFD_DOWN, BFD_NEIGHBOR_SIGNALED_DOWN);
    } else if (session->state == BFD_DOWN) {
        if (remote == BFD_DOWN)
            change_state(session, BFD_INIT, session->diagnostic);
        else if (remote == BFD_INIT)
            change_state(session, BFD_UP, BFD_NO_DIAGNOSTIC);
    } else if (session->state == BFD_INIT) {
        if (remote != BFD_DOWN)
            change_state(session, BFD_UP, BFD_NO_DIAGNOSTIC);
    } else if (remote == BFD_DOWN) {
        change_state(session, BFD_DOWN, BFD_NEIGHBOR_SIGNALED_DOWN);
    }
}

void bfd_session_init(struct bfd_session *session, const struct config_bfd *config, uint32_t discriminator,
                      uint64_t seed)
{
    *session = (struct bfd_session){.config = *config,
                                    .discriminator = discriminator,
                                    .remote = {.state = BFD_DOWN, .intervals.rx = MICROSECOND},
                                    .auth.next_sent = seed >> 32,
                                    .random = seed | 1};
    change_state(session, BFD_DOWN, BFD_NO_DIAGNOSTIC);
}

void bfd_session_configure(struct bfd_session *session, const struct config_bfd *config)
{
    if (config->auth.type != session->config.auth.type)
        session->auth.is_known = false;
    /* 6.6: to a peer in Demand mode, only a Poll carries a change. */
    session->owes_poll |= config->multiplier != session->config.multiplier && session->remote.demands;
    session->config = *config;
    negotiate(session);
}

void bfd_session_set_discriminator(struct bfd_session *session, uint32_t discriminator)
{
    session->discriminator = discriminator;
    session->wants_new_discriminator = false;
}

void bfd_session_enable(struct bfd_session *session, bool enabled)
{
    if (enabled && session->state == BFD_ADMIN_DOWN)
        change_state(session, BFD_DOWN, session->is_held ? BFD_FORWARDING_PLANE_RESET : BFD_NO_DIAGNOSTIC);
    else if (!enabled && session->state != BFD_ADMIN_DOWN)
        change_state(session, BFD_ADMIN_DOWN, BFD_ADMINISTRATIVELY_DOWN);
}

void bfd_session_hold(struct bfd_session *session, bool held)
{
    if (held != session->is_held && session->state != BFD_ADMIN_DOWN)
        change_state(session, BFD_DOWN, BFD_FORWARDING_PLANE_RESET);
    session->is_held = held;
}

/* Reception (6.8.6). */

static void note_peer(struct bfd_session *session, const struct bfd_packet *packet, nanos now)
{
    session->remote.discriminator = packet->my_discriminator;
    session->remote.state = packet->state;
    session->remote.diagnostic = packet->diagnostic;
    session->remote.intervals = (struct bfd_intervals){packet->desired_min_tx, packet->required_min_rx};
    session->remote.multiplier = packet->multiplier;
    session->remote.demands = packet->demand;
    session->received_at = now;
}

enum bfd_verdict bfd_session_receive(struct bfd_session *session, const struct bfd_packet *packet,
                                     unsigned ttl, nanos now)
{
    if (ttl < (session->config.multihop ? session->config.min_ttl : BFD_TTL))
        return BFD_DISCARD_BAD_TTL;
    enum bfd_verdict verdict = bfd_auth_check(&session->auth, &session->config.auth, packet);
    if (verdict != BFD_ACCEPTED)
        return verdict;
    note_peer(session, packet, now);
    follow_poll(session, packet);
    if (session->state == BFD_ADMIN_DOWN)
        return BFD_DISCARD_ADMIN_DOWN;
    if (session->is_held)
        return BFD_DISCARD_HELD_DOWN;
    follow_peer(session, packet->state);
    negotiate(session);
    session->owes_final |= packet->poll;
    return BFD_ACCEPTED;
}

void bfd_session_expire(struct bfd_session *session, nanos now)
{
    if (now >= bfd_session_silent_at(session)) {
        session->remote.discriminator = 0;
        session->remote.state = BFD_DOWN;
        /* A peer that asked for few packets or none, and then restarted as passive, must hear from us. */
        session->remote.intervals.rx = MICROSECOND;
        if (session->state > BFD_DOWN)
            change_state(session, BFD_DOWN, BFD_DETECTION_TIME_EXPIRED);
    }
    if (now >= forgets_sequence_at(session)) {
        session->auth.is_known = false;
        session->wants_new_discriminator = true;
    }
}

/* Transmission (6.8.7). */

static bool sends_periodically(const struct bfd_session *session)
{
    bool is_on_demand =
        session->remote.demands && session->state == BFD_UP && session->remote.state == BFD_UP;

    return !session->is_held && session->remote.intervals.rx != 0 &&
           (!is_on_demand || session->poll == BFD_POLL_RUNNING);
}

/* From 75% to 100% of the interval, or to 90%. It falls on a grid, so that many sessions share a wake-up. */
static nanos next_periodic(const struct bfd_session *session)
{
    nanos interval = bfd_session_tx_interval(session);
    nanos grid = UINT64_C(1) << (63 - __builtin_clzll(interval / GRID_STEPS));
    nanos least = interval - interval / 4 + grid;
    nanos most = session->config.multiplier == 1 ? interval - interval / 10 : interval;

    return (session->sent_at + least + session->random % (most - least)) / grid * grid;
}

static nanos next_transmission(const struct bfd_session *session)
{
    if (session->config.passive && session->remote.discriminator == 0)
        return NEVER;
    if (session->owes_final || session->has_news)
        return 0;
    return sends_periodically(session) ? next_periodic(session) : NEVER;
}

static void write_packet(struct bfd_session *session, struct writer *writer)
{
    bfd_encode(&(struct bfd_packet){.state = session->state,
                                    .diagnostic = session->diagnostic,
                                    .poll = session->poll == BFD_POLL_RUNNING && !session->owes_final,
                                    .final = session->owes_final,
                                    .multiplier = session->config.multiplier,
                                    .my_discriminator = session->discriminator,
                                    .your_discriminator = session->remote.discriminator,
                                    .desired_min_tx = session->advertised.tx,
                                    .required_min_rx = session->advertised.rx,
                                    .auth_length = bfd_auth_length(&session->config.auth)},
               writer);
    bfd_auth_sign(&session->auth, &session->config.auth, writer);
}

static uint64_t xorshift(uint64_t value)
{
    value ^= value << 13;
    value ^= value >> 7;
    return value ^ value << 17;
}

bool bfd_session_transmit(struct bfd_session *session, nanos now, struct writer *writer)
{
    if (now < next_transmission(session))
        return false;
    write_packet(session, writer);
    if (!session->owes_final) {
        session->sent_at = now;
        session->random = xorshift(session->random);
    }
    session->owes_final = session->has_news = false;
    return true;
}

nanos bfd_session_deadline(const struct bfd_session *session)
{
    nanos transmission = next_transmission(session);
    nanos expiry =
        session->remote.discriminator ? bfd_session_silent_at(session) : forgets_sequence_at(session);

    return MIN(transmission, expiry);
}
