/* Puts inner fragments together: a gateway with a tunnel MTU fragments large PFCP before it encrypts. */
#include "core/memory.h"
#include "ipsec/inner.h"
#include "net/ip_layout.h"

struct partial_datagram {
    bool is_in_use;
    struct address source, destination;
    uint32_t id;
    struct ip_transport transport;
    nanos began;
    size_t received, extent;
    bool has_end;
    uint8_t filled[INNER_MAX_SIZE / FRAGMENT_UNIT / 8 + 1];
    uint8_t data[INNER_MAX_SIZE];
};

struct fragment {
    size_t offset;
    bool has_more;
    struct bytes data;
};

/* In IPv6, only with the fragment header as the one extension. */
static bool read_fragment(const struct ip_packet *packet, struct fragment *fragment)
{
    bool is_v4 = address_is_v4(packet->source);
    struct reader reader = reader_of(packet->whole);

    read_skip(&reader, is_v4 ? V4_FRAGMENT_OFFSET : V6_HEADER + 2);
    uint16_t field = read_u16(&reader);
    fragment->offset = is_v4 ? (field & V4_OFFSET_MASK) * FRAGMENT_UNIT : field & V6_OFFSET_MASK;
    fragment->has_more = field & (is_v4 ? V4_MORE_FRAGMENTS : V6_MORE_FRAGMENTS);
    fragment->data = packet->payload;
    return (is_v4 || packet->payload.data == packet->whole.data + V6_HEADER + FRAGMENT_UNIT) &&
           fragment->data.length > 0 && fragment->offset + fragment->data.length <= INNER_MAX_SIZE &&
           (!fragment->has_more || fragment->data.length % FRAGMENT_UNIT == 0);
}

static bool belongs(const struct partial_datagram *partial, const struct ip_packet *packet, nanos now)
{
    return partial && partial->is_in_use && now - partial->began < REASSEMBLY_TIME &&
           partial->id == packet->fragment_id && partial->transport.protocol == packet->transport.protocol &&
           address_equal(partial->source, packet->source) &&
           address_equal(partial->destination, packet->destination);
}

/* A free slot, or else the oldest. */
static struct partial_datagram *take_slot(struct reassembly *reassembly)
{
    struct partial_datagram **oldest = reassembly->slots;

    for (struct partial_datagram **slot = oldest; slot < reassembly->slots + REASSEMBLY_SLOTS; slot++) {
        if (!*slot)
            *slot = allocate(sizeof **slot);
        if (!(*slot)->is_in_use)
            return *slot;
        if ((*slot)->began < (*oldest)->began)
            oldest = slot;
    }
    reassembly->abandoned++;
    return *oldest;
}

static struct partial_datagram *partial_of(struct reassembly *reassembly, const struct ip_packet *packet,
                                           nanos now)
{
    for (size_t i = 0; i < REASSEMBLY_SLOTS; i++)
        if (belongs(reassembly->slots[i], packet, now))
            return reassembly->slots[i];
    struct partial_datagram *partial = take_slot(reassembly);
    memset(partial, 0, offsetof(struct partial_datagram, data));
    partial->is_in_use = true;
    partial->source = packet->source;
    partial->destination = packet->destination;
    partial->id = packet->fragment_id;
    partial->transport.protocol = packet->transport.protocol;
    partial->began = now;
    return partial;
}

/* RFC 5722: fragments that overlap void their datagram. */
static bool fill(struct partial_datagram *partial, const struct fragment *fragment)
{
    size_t end = fragment->offset + fragment->data.length;

    if ((partial->has_end && end > partial->extent) || (!fragment->has_more && end < partial->extent))
        return false;
    for (size_t block = fragment->offset / FRAGMENT_UNIT; block * FRAGMENT_UNIT < end; block++) {
        if (partial->filled[block / 8] & 1 << block % 8)
            return false;
        partial->filled[block / 8] |= 1 << block % 8;
    }
    memcpy(partial->data + fragment->offset, fragment->data.data, fragment->data.length);
    partial->received += fragment->data.length;
    partial->extent = MAX(partial->extent, end);
    partial->has_end |= !fragment->has_more;
    return true;
}

enum ipsec_drop reassembly_add(struct reassembly *reassembly, struct ip_packet *packet, nanos now)
{
    struct fragment fragment;

    if (!read_fragment(packet, &fragment))
        return IPSEC_DROP_FRAGMENT;
    struct partial_datagram *partial = partial_of(reassembly, packet, now);
    if (!fill(partial, &fragment)) {
        partial->is_in_use = false;
        return IPSEC_DROP_FRAGMENT;
    }
    if (packet->fragment == IP_FIRST_FRAGMENT)
        partial->transport = packet->transport;
    if (partial->has_end && partial->received == partial->extent) {
        partial->is_in_use = false;
        packet->fragment = IP_WHOLE;
        packet->transport = partial->transport;
        packet->payload = (struct bytes){partial->data, partial->extent};
    }
    return IPSEC_ACCEPTED;
}

void reassembly_clear(struct reassembly *reassembly)
{
    for (size_t i = 0; i < REASSEMBLY_SLOTS; i++)
        free(reassembly->slots[i]);
    *reassembly = (struct reassembly){0};
}
