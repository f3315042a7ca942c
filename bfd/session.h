/*
 * One BFD session in asynchronous mode (RFC 5880 6.8). It does no I/O and reads no clock.
 *
 * After any call that changes it, and again at bfd_session_deadline(), its owner calls bfd_session_expire(),
 * sends what bfd_session_transmit() writes, and compares `state` with what it last saw. Owners only read the
 * fields.
 */
#pragma once

#include "bfd/auth.h"

struct bfd_intervals {
    nanos tx, rx; /* Desired Min TX and Required Min RX */
};

enum bfd_poll {
    BFD_POLL_NONE,
    BFD_POLL_RUNNING,
    BFD_POLL_ENDING, /* more Finals may be on their way, so a new Poll must wait (6.8.3) */
};

struct bfd_session {
    struct config_bfd config; /* the keys stay their owner's */
    uint32_t discriminator;
    enum bfd_state state;
    enum bfd_diagnostic diagnostic;
    bool is_held;

    struct bfd_intervals advertised;
    struct bfd_intervals in_force; /* the safer of old and new, until the peer has confirmed the new */
    enum bfd_poll poll;

    struct {
        uint32_t discriminator; /* 0 while it is silent */
        enum bfd_state state;
        enum bfd_diagnostic diagnostic;
        struct bfd_intervals intervals;
        uint8_t multiplier;
        bool demands;
    } remote;

    struct bfd_auth auth;
    /* With the sequence number forgotten, only a new discriminator makes recorded packets useless. */
    bool wants_new_discriminator;
    nanos received_at, sent_at;
    bool has_news, owes_final, owes_poll;
    uint64_t random; /* drawn anew for each interval's jitter */
};

/* `discriminator` is unique and not 0. `seed` is random. */
void bfd_session_init(struct bfd_session *session, const struct config_bfd *config, uint32_t discriminator,
                      uint64_t seed);
/* Takes new timers, keys or a new role without going down. */
void bfd_session_configure(struct bfd_session *session, const struct config_bfd *config);
void bfd_session_set_discriminator(struct bfd_session *session, uint32_t discriminator);
/* Administrative control (6.8.16). */
void bfd_session_enable(struct bfd_session *session, bool enabled);
/*
 * For a forwarding plane that has failed (6.8.15): says Down once, then is deaf and mute until released.
 * AdminDown would not do, since it tells the peer that nothing has failed.
 */
void bfd_session_hold(struct bfd_session *session, bool held);

/* For a packet that bfd_decode() accepted, and whose discriminator or addresses are this session's. */
enum bfd_verdict bfd_session_receive(struct bfd_session *session, const struct bfd_packet *packet,
                                     unsigned ttl, nanos now);
void bfd_session_expire(struct bfd_session *session, nanos now);
/* Writes a packet if one is due. Call until it returns false. */
bool bfd_session_transmit(struct bfd_session *session, nanos now, struct writer *writer);
nanos bfd_session_deadline(const struct bfd_session *session);

/* Before jitter. */
nanos bfd_session_tx_interval(const struct bfd_session *session);
/* 0 until the peer has been heard. */
nanos bfd_session_detection_time(const struct bfd_session *session);
/* When the peer will count as silent, or NEVER if it does already. */
nanos bfd_session_silent_at(const struct bfd_session *session);
