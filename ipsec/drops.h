/* Why IPsec drops a packet. This one table gives the enum, and the names that `show ipsec drops` prints. */
#pragma once

/* X(name, label, description) */
#define IPSEC_DROPS(X)                                                                            \
    X(UNKNOWN_PEER, "unknown_peer", "from an address that is no tunnel's peer")                   \
    X(MALFORMED, "malformed", "truncated, or not valid IKEv2, ESP or IP")                         \
    X(OVERSIZED, "oversized", "an IKE message above 8,192 octets, or a datagram too long for IP") \
    X(UNKNOWN_SPI, "unknown_spi", "no SA has the SPI")                                            \
    X(FORGED, "forged", "the integrity check failed")                                             \
    X(REPLAYED, "replayed", "the sequence number or message ID was seen before, or is too old")   \
    X(UNEXPECTED, "unexpected", "an IKE message that does not fit the state of its SA")           \
    X(THROTTLED, "throttled", "IKE_SA_INIT above the rate that is answered")                      \
    X(SELECTOR, "selector", "decrypted, but outside the selectors of its SA")                     \
    X(FRAGMENT, "fragment", "inner fragments that overlap, or that never made a whole")           \
    X(NO_SERVICE, "no_service", "decrypted, but not for an address and port that Ringway serves") \
    X(NO_SA, "no_sa", "to be sent while no SA could carry it")                                    \
    X(CONGESTED, "congested", "the mailbox of the thread that was to get it is full")

enum ipsec_drop {
    IPSEC_ACCEPTED,
#define X(name, label, description) IPSEC_DROP_##name,
    IPSEC_DROPS(X)
#undef X
    /* One past the last. */
    IPSEC_DROP_COUNT
};
