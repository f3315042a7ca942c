#include "session/fragments.h"

#include "core/hash.h"
#include "core/memory.h"

enum {
    SETS = 2048,
    WAYS = 4, /* a new packet takes the place of the oldest in its set */
};

#define LIFETIME (30 * SECOND)

struct key {
    const void *owner;
    struct address source, destination;
    uint32_t id, protocol;
};

struct fragments {
    struct first_fragment {
        struct key key;
        struct ip_transport transport;
        nanos expiry;
    } sets[SETS][WAYS];
};

struct fragments *fragments_new(void)
{
    return allocate(sizeof(struct fragments));
}

void fragments_free(struct fragments *fragments)
{
    free(fragments);
}

void fragments_follow(struct fragments *fragments, const void *owner, struct ip_packet *packet, nanos now)
{
    /* RFC 791 knows a packet by its protocol too, and RFC 8200 does not. */
    struct key key = {owner, packet->source, packet->destination, packet->fragment_id,
                      address_is_v4(packet->source) ? packet->transport.protocol : 0};
    struct first_fragment *set = fragments->sets[hash_bytes(&key, sizeof key) % SETS];
    struct first_fragment *found = NULL, *oldest = set;

    for (struct first_fragment *way = set; way < set + WAYS; way++) {
        found = memcmp(&way->key, &key, sizeof key) == 0 ? way : found;
        oldest = way->expiry < oldest->expiry ? way : oldest;
    }
    if (packet->fragment == IP_FIRST_FRAGMENT)
        *(found ? found : oldest) = (struct first_fragment){key, packet->transport, now + LIFETIME};
    else if (found && now < found->expiry)
        packet->transport = found->transport;
}
