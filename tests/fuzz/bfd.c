/* A BFD session under any packets, signed with its key or not, and any orders. Then an honest peer. */
#include "bfd/session.h"
#include "tests/fuzz/fuzz.h"

enum {
    RECEIVE,
    RECEIVE_SIGNED, /* the argument is how far its sequence number is ahead */
    WAIT,
    CONFIGURE,
    ENABLE,
    HOLD,
    KINDS
};

static struct config_bfd_key key = {.id = 1, .secret = "open sesame"};
static nanos now;

static struct config_bfd config_of(uint8_t options)
{
    return (struct config_bfd){.multihop = options & 4,
                               .passive = options & 8,
                               .interval = (10 << (options >> 4 & 3) * 2) * MILLISECOND,
                               .min_rx = (10 << (options >> 6) * 2) * MILLISECOND,
                               .multiplier = options & 4 ? 1 : 3,
                               .min_ttl = 1,
                               .auth = {(options & 3) % 3, {&key, 1}}};
}

/* A packet that is discarded changes nothing that the peer could see. */
static void receive(struct bfd_session *session, struct bytes wire, unsigned ttl)
{
    struct bfd_session before = *session;
    struct bfd_packet packet;
    enum bfd_verdict verdict = bfd_decode(wire, &packet);

    if (verdict == BFD_ACCEPTED) {
        check_within(packet.wire, wire);
        check_line(bfd_diagnostic_name(packet.diagnostic));
        verdict = bfd_session_receive(session, &packet, ttl, now);
    }
    if (verdict != BFD_ACCEPTED)
        CHECK(bfd_discard_name(verdict) && session->state == before.state);
    if (session->state == BFD_UP && before.state != BFD_UP)
        CHECK(packet.state >= BFD_INIT);
}

static void receive_signed(struct bfd_session *session, struct bytes header, uint8_t ahead)
{
    uint8_t buffer[BFD_MAX_SIZE] = {0};
    struct writer wire = writer_of(buffer, sizeof buffer);
    size_t auth_length = bfd_auth_length(&session->config.auth);

    write_from(&wire, header.data, MIN(header.length, BFD_HEADER_SIZE));
    wire.length = BFD_HEADER_SIZE;
    buffer[1] = (buffer[1] & ~4) | (auth_length ? 4 : 0);
    buffer[3] = (uint8_t)(BFD_HEADER_SIZE + auth_length);
    bfd_auth_sign(&(struct bfd_auth){.next_sent = session->auth.last_received + ahead}, &session->config.auth,
                  &wire);
    /* Any more data spoils the section. */
    for (size_t i = BFD_HEADER_SIZE; i < MIN(header.length, wire.length); i++)
        buffer[i] ^= header.data[i];
    receive(session, writer_bytes(&wire), BFD_TTL);
}

/* What it sends is valid, it sends few at once, and it leaves nothing due. */
static void attend(struct bfd_session *session, struct bfd_session *peer)
{
    uint8_t buffer[BFD_MAX_SIZE];
    struct bfd_packet packet;

    bfd_session_expire(session, now);
    if (session->wants_new_discriminator)
        bfd_session_set_discriminator(session, session->discriminator + 2);
    for (unsigned count = 0;; count++) {
        struct writer wire = writer_of(buffer, sizeof buffer);
        if (!bfd_session_transmit(session, now, &wire))
            break;
        CHECK(count < 2 && bfd_decode(writer_bytes(&wire), &packet) == BFD_ACCEPTED);
        CHECK(packet.state == session->state && !(packet.poll && packet.final));
        CHECK(packet.state == BFD_UP || packet.desired_min_tx >= SECOND);
        if (peer)
            receive(peer, writer_bytes(&wire), BFD_TTL);
    }
    CHECK(bfd_session_deadline(session) > now);
    CHECK(session->state != BFD_UP || bfd_session_silent_at(session) > now);
}

static void take(struct bfd_session *session, struct step step)
{
    struct config_bfd config = config_of(step.argument);
    struct bytes data = fuzz_copy(step.data);
    unsigned kind = step.kind % KINDS;

    if (kind == RECEIVE)
        receive(session, data, BFD_TTL - step.argument % 2);
    else if (kind == RECEIVE_SIGNED)
        receive_signed(session, data, step.argument);
    else if (kind == WAIT)
        now += (nanos)step.argument * step.argument * MILLISECOND;
    else if (kind == CONFIGURE)
        bfd_session_configure(session, &config);
    else if (kind == ENABLE)
        bfd_session_enable(session, step.argument & 1);
    else
        bfd_session_hold(session, step.argument & 1);
    fuzz_free(data);
    attend(session, NULL);
}

/* Whatever it was told, it comes up once all that has had time to lapse. */
static void check_recovery(struct bfd_session *session)
{
    struct config_bfd config = session->config;
    struct bfd_session peer;

    config.passive = false;
    bfd_session_init(&peer, &config, 2, 2);
    bfd_session_hold(session, false);
    bfd_session_enable(session, true);
    now += 1000 * HOUR;
    for (int round = 0; round < 8 && (round == 0 || session->state != BFD_UP || peer.state != BFD_UP);
         round++) {
        attend(session, &peer);
        attend(&peer, session);
        now += MILLISECOND;
    }
    CHECK(session->state == BFD_UP && peer.state == BFD_UP);
}

static void run(struct bytes input)
{
    struct config_bfd config = config_of(0);
    struct reader script = reader_of(input);
    struct bfd_session session;

    now = HOUR;
    bfd_session_init(&session, &config, 1, 1);
    for (struct step step; step_next(&script, &step);)
        take(&session, step);
    check_recovery(&session);
}

static void seed(void)
{
    for (uint8_t auth = 0; auth < 3; auth++, seed_end()) {
        seed_step(CONFIGURE, auth, (struct bytes){0});
        for (unsigned state = BFD_DOWN; state <= BFD_UP; state++) {
            uint8_t buffer[BFD_HEADER_SIZE];
            struct writer wire = writer_of(buffer, sizeof buffer);
            bfd_encode(&(struct bfd_packet){.state = state,
                                            .final = state == BFD_UP,
                                            .multiplier = 3,
                                            .my_discriminator = 2,
                                            .your_discriminator = 1,
                                            .desired_min_tx = SECOND,
                                            .required_min_rx = SECOND},
                       &wire);
            seed_step(auth ? RECEIVE_SIGNED : RECEIVE, auth, writer_bytes(&wire));
            seed_step(WAIT, 20, (struct bytes){0});
        }
    }
}

const struct fuzz_target fuzz_bfd = {
    .name = "bfd",
    .max_length = 1024,
    .brief_runs = 10000,
    .step_kinds = KINDS,
    .seed = seed,
    .run = run,
};
