#include "net/steering.h"

#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <unistd.h>

#include "net/assembler.h"

/* From the packet in R6 into R0, in host order. Beyond the packet's end, the program ends with 0. */
#define PACKET R6
#define LOAD_PACKET(size, offset) INSTRUCTION(BPF_LD | BPF_ABS | (size), 0, 0, 0, offset)

enum {
    TEID_OFFSET = 4,
    /*
     * Sources are remembered by hash, so the map never fills. One that shares a slot loses only its steering.
     */
    SOURCE_SLOTS = 16381,            /* a prime, so that every octet of an address counts */
    LEAVE_TO_THE_KERNEL = INT32_MAX, /* any index beyond the last socket */
};

static int load(const char *name, const struct bpf_insn *program, size_t length)
{
    return bpf_prog_load(BPF_PROG_TYPE_SOCKET_FILTER, name, "Apache-2.0", program, length, NULL);
}

static int load_teid_program(int aggregating_sources, bool is_v4, unsigned count)
{
    const struct bpf_insn program[] = {
        COMBINE(BPF_MOV, PACKET, R1),
        /* The source address, padded with zeros. */
        STORE_VALUE(BPF_DW, STACK, -16, 0),
        STORE_VALUE(BPF_DW, STACK, -8, 0),
        APPLY(BPF_MOV, R2, is_v4 ? offsetof(struct ip, ip_src) : offsetof(struct ip6_hdr, ip6_src)),
        POINT_AT_STACK(R3, -16),
        APPLY(BPF_MOV, R4, is_v4 ? 4 : 16),
        APPLY(BPF_MOV, R5, BPF_HDR_START_NET),
        CALL(skb_load_bytes_relative),
        /* Its slot. */
        LOAD(BPF_DW, R0, STACK, -16),
        LOAD(BPF_DW, R1, STACK, -8),
        COMBINE(BPF_XOR, R0, R1),
        APPLY(BPF_MOD, R0, SOURCE_SLOTS),
        STORE(BPF_W, STACK, -4, R0),
        LOOK_UP(aggregating_sources, -4),
        SKIP_IF(BPF_JEQ, R0, 0, 5),
        /* Has it ever sent an aggregate? */
        LOAD(BPF_W, R1, PACKET, offsetof(struct __sk_buff, gso_size)),
        SKIP_IF(BPF_JEQ, R1, 0, 1),
        STORE_VALUE(BPF_W, R0, 0, true),
        LOAD(BPF_W, R1, R0, 0),
        SKIP_IF(BPF_JEQ, R1, false, 2),
        APPLY(BPF_MOV, R0, LEAVE_TO_THE_KERNEL),
        EXIT,
        /* The packet starts at the UDP payload. */
        LOAD_PACKET(BPF_W, TEID_OFFSET),
        APPLY(BPF_MOD, R0, (int)count),
        EXIT,
    };

    return load("ringway_teid", program, COUNT_OF(program));
}

int steering_by_teid(bool is_v4, unsigned count)
{
    int map = bpf_map_create(BPF_MAP_TYPE_ARRAY, "ringway_sources", 4, 4, SOURCE_SLOTS, NULL);

    if (map < 0)
        return -1;
    int program = load_teid_program(map, is_v4, count);
    close(map);
    return MAX(program, -1);
}

bool steering_is_allowed(void)
{
    int program = steering_by_teid(true, 1);

    if (program >= 0)
        close(program);
    return program >= 0;
}

/* In host order: an IPv6 /64, or zero and an IPv4 address. */
struct ue_key {
    uint32_t high, low;
};

static int load_ue_program(int queues)
{
    const struct bpf_insn program[] = {
        COMBINE(BPF_MOV, PACKET, R1),
        /* The key of the destination. */
        LOAD_PACKET(BPF_B, 0),
        APPLY(BPF_RSH, R0, 4),
        SKIP_IF(BPF_JEQ, R0, 6, 3),
        STORE_VALUE(BPF_W, STACK, -8, 0),
        LOAD_PACKET(BPF_W, offsetof(struct ip, ip_dst)),
        SKIP(3),
        LOAD_PACKET(BPF_W, offsetof(struct ip6_hdr, ip6_dst)),
        STORE(BPF_W, STACK, -8, R0),
        LOAD_PACKET(BPF_W, offsetof(struct ip6_hdr, ip6_dst) + 4),
        STORE(BPF_W, STACK, -4, R0),
        LOOK_UP(queues, -8),
        SKIP_IF(BPF_JEQ, R0, 0, 2),
        LOAD(BPF_W, R0, R0, 0),
        EXIT,
        /* The kernel takes this modulo the number of queues. */
        LOAD(BPF_W, R0, STACK, -4),
        EXIT,
    };

    return load("ringway_ue", program, COUNT_OF(program));
}

bool ue_steering_open(struct ue_steering *steering, uint32_t capacity)
{
    struct bpf_map_create_opts options = {.sz = sizeof options, .map_flags = BPF_F_NO_PREALLOC};

    steering->map = bpf_map_create(BPF_MAP_TYPE_HASH, "ringway_ues", sizeof(struct ue_key), sizeof(uint32_t),
                                   capacity, &options);
    steering->program = steering->map >= 0 ? load_ue_program(steering->map) : -1;
    if (steering->program < 0)
        ue_steering_close(steering);
    return steering->program >= 0;
}

void ue_steering_close(struct ue_steering *steering)
{
    if (steering->program >= 0)
        close(steering->program);
    if (steering->map >= 0)
        close(steering->map);
    *steering = (struct ue_steering){-1, -1};
}

static bool key_of(struct prefix ue, struct ue_key *key)
{
    struct reader reader = reader_of(address_bytes(&ue.address));
    bool is_v4 = address_is_v4(ue.address);

    key->high = is_v4 ? 0 : read_u32(&reader);
    key->low = read_u32(&reader);
    return prefix_length(ue) >= (is_v4 ? 32 : 64);
}

void ue_steering_set(const struct ue_steering *steering, struct prefix ue, uint32_t queue)
{
    struct ue_key key;

    if (steering->map >= 0 && key_of(ue, &key))
        bpf_map_update_elem(steering->map, &key, &queue, BPF_ANY);
}

void ue_steering_unset(const struct ue_steering *steering, struct prefix ue)
{
    struct ue_key key;

    if (steering->map >= 0 && key_of(ue, &key))
        bpf_map_delete_elem(steering->map, &key);
}
