#include "bfd/packet.h"

enum {
    VERSION = 1,
    VERSION_SHIFT = 5,
    DIAGNOSTIC_MASK = 0x1f,
    STATE_SHIFT = 6,
    FLAG_POLL = 0x20,
    FLAG_FINAL = 0x10,
    FLAG_AUTH = 0x04,
    FLAG_DEMAND = 0x02,
    FLAG_MULTIPOINT = 0x01,
    MIN_AUTH_SIZE = 2,
};

static void read_fields(struct reader *reader, uint8_t flags, struct bfd_packet *packet)
{
    packet->state = flags >> STATE_SHIFT;
    packet->poll = flags & FLAG_POLL;
    packet->final = flags & FLAG_FINAL;
    packet->demand = flags & FLAG_DEMAND;
    packet->my_discriminator = read_u32(reader);
    packet->your_discriminator = read_u32(reader);
    packet->desired_min_tx = read_u32(reader) * MICROSECOND;
    packet->required_min_rx = read_u32(reader) * MICROSECOND;
}

/* RFC 5880 6.8.6 */
enum bfd_verdict bfd_decode(struct bytes datagram, struct bfd_packet *packet)
{
    struct reader reader = reader_of(datagram);
    uint8_t first = read_u8(&reader), flags = read_u8(&reader);
    uint8_t multiplier = read_u8(&reader), length = read_u8(&reader);

    if (reader.failed)
        return BFD_DISCARD_TRUNCATED;
    if (first >> VERSION_SHIFT != VERSION)
        return BFD_DISCARD_BAD_VERSION;
    if (length < BFD_HEADER_SIZE + (flags & FLAG_AUTH ? MIN_AUTH_SIZE : 0))
        return BFD_DISCARD_TOO_SHORT;
    if (length > datagram.length)
        return BFD_DISCARD_TRUNCATED;
    if (multiplier == 0)
        return BFD_DISCARD_ZERO_MULTIPLIER;
    if (flags & FLAG_MULTIPOINT)
        return BFD_DISCARD_MULTIPOINT;
    *packet = (struct bfd_packet){.diagnostic = first & DIAGNOSTIC_MASK,
                                  .multiplier = multiplier,
                                  .auth_length = flags & FLAG_AUTH ? length - BFD_HEADER_SIZE : 0,
                                  .wire = {datagram.data, length}};
    read_fields(&reader, flags, packet);
    if (packet->my_discriminator == 0)
        return BFD_DISCARD_ZERO_MY_DISCRIMINATOR;
    if (packet->your_discriminator == 0 && packet->state > BFD_DOWN)
        return BFD_DISCARD_ZERO_YOUR_DISCRIMINATOR;
    return BFD_ACCEPTED;
}

/* The C bit stays clear: this BFD shares its fate with the process that it speaks for. */
void bfd_encode(const struct bfd_packet *packet, struct writer *writer)
{
    write_u8(writer, VERSION << VERSION_SHIFT | packet->diagnostic);
    write_u8(writer, packet->state << STATE_SHIFT | (packet->poll ? FLAG_POLL : 0) |
                         (packet->final ? FLAG_FINAL : 0) | (packet->auth_length ? FLAG_AUTH : 0) |
                         (packet->demand ? FLAG_DEMAND : 0));
    write_u8(writer, packet->multiplier);
    write_u8(writer, BFD_HEADER_SIZE + packet->auth_length);
    write_u32(writer, packet->my_discriminator);
    write_u32(writer, packet->your_discriminator);
    write_u32(writer, packet->desired_min_tx / MICROSECOND);
    write_u32(writer, packet->required_min_rx / MICROSECOND);
    write_u32(writer, 0); /* Required Min Echo RX: no Echo */
}

const char *bfd_state_name(enum bfd_state state)
{
    static const char *const names[] = {"admin-down", "down", "init", "up"};

    return names[state];
}

const char *bfd_diagnostic_name(enum bfd_diagnostic diagnostic)
{
    static const char *const names[] = {"none",
                                        "control-detection-time-expired",
                                        "echo-function-failed",
                                        "neighbor-signaled-session-down",
                                        "forwarding-plane-reset",
                                        "path-down",
                                        "concatenated-path-down",
                                        "administratively-down",
                                        "reverse-concatenated-path-down"};

    return diagnostic < COUNT_OF(names) ? names[diagnostic] : "reserved";
}

static const struct {
    const char *name, *meaning;
} discards[BFD_VERDICTS] = {
#define X(id, name, meaning) [BFD_DISCARD_##id] = {name, meaning},
    BFD_DISCARDS(X)
#undef X
};

const char *bfd_discard_name(enum bfd_verdict verdict)
{
    return discards[verdict].name;
}

const char *bfd_discard_meaning(enum bfd_verdict verdict)
{
    return discards[verdict].meaning;
}
