#include "net/xdp_program.h"

#include <errno.h>
#include <linux/if_link.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <unistd.h>

#include "net/assembler.h"
#include "net/fib.h"
#include "net/ip_layout.h"

enum {
    MAX_ENTRIES = FIB_MAX_ITEMS,
    DETOUR_SLOTS = 16381, /* as in steering.c */
    GTPU_UDP_PORT = 2152,
    GTPU_HEADER = 8,
    V4_FRAGMENT_BITS = 0x3fff,
};

/*
 * A fragment of a G-PDU, or a packet that must be fragmented or cut into segments, needs the kernel. Later
 * packets would overtake it. So all from that peer, or to that UE, take the same detour, until they pause or
 * have long had no need.
 */
struct detour {
    uint64_t needed_at, taken_at; /* in ticks; 0 while there is none */
};

enum {
    TICK_BITS = 20, /* about a millisecond */
    DETOUR_PAUSE = 200,
    DETOUR_LIFE = 10000,
};

enum key_space {
    SPACE_V4 = 1,
    SPACE_SOURCE = 2,
};

struct treatment_key {
    uint32_t bits; /* of what follows */
    uint32_t space;
    uint32_t address[4];
};

enum {
    CONTEXT = R6,
    FRAME = R7,
    FRAME_END = R8,
    TREATMENT = R9,
};

/* On the stack. */
enum {
    KEY = -24,
    UE_KEY = -32,
    WORKER = -36,
    SLOT = -40,
    NEEDS_KERNEL = -44,
    DETOUR = -56,
};

enum label {
    PASS,
    NOT_THIS_FAMILY,
    SERVICE,
    ANY_SOURCE,
    NOT_SCTP,
    STEERED,
    UNUSUAL,
    CLASSIFIED,
    DETOUR_GOES_ON,
    DETOUR_ENDS,
    REDIRECT,
};

/* Offsets are from the start of the frame. */
static const struct family {
    bool is_v4;
    uint16_t ether_type;
    int16_t length, uncounted, protocol, hops, source, destination, address_words, udp;
} families[] = {
    {true, ETH_P_IP, ETH_HLEN + V4_LENGTH_OFFSET, 0, ETH_HLEN + V4_TTL_OFFSET + 1, ETH_HLEN + V4_TTL_OFFSET,
     ETH_HLEN + V4_ADDRESSES_OFFSET, ETH_HLEN + V4_ADDRESSES_OFFSET + 4, 1, ETH_HLEN + V4_HEADER},
    {false, ETH_P_IPV6, ETH_HLEN + V6_LENGTH_OFFSET, V6_HEADER, ETH_HLEN + V6_NEXT_HEADER_OFFSET,
     ETH_HLEN + V6_HOP_LIMIT_OFFSET, ETH_HLEN + V6_HEADER - 32, ETH_HLEN + V6_HEADER - 16, 4,
     ETH_HLEN + V6_HEADER},
};

#define PASS_IF_SHORTER(length) \
    COMBINE(BPF_MOV, R0, FRAME), APPLY(BPF_ADD, R0, length), JUMP_IF_REGISTER(BPF_JGT, R0, FRAME_END, PASS)
#define LOAD_TREATMENT(size, to, field) LOAD(size, to, TREATMENT, offsetof(struct xdp_treatment, field))

struct build {
    struct assembly code;
    const struct xdp_program *program;
    const struct xdp_steering *steering;
    const struct family *family;
};

static void look_up_address(struct build *build, int offset, unsigned space)
{
    const struct family *family = build->family;

    EMIT(&build->code, STORE_VALUE(BPF_W, STACK, KEY, 32 + 32 * family->address_words),
         STORE_VALUE(BPF_W, STACK, KEY + 4, space | (family->is_v4 ? SPACE_V4 : 0)),
         STORE_VALUE(BPF_DW, STACK, KEY + 8, 0), STORE_VALUE(BPF_DW, STACK, KEY + 16, 0));
    for (int word = 0; word < family->address_words; word++)
        EMIT(&build->code, LOAD(BPF_W, R0, FRAME, offset + 4 * word),
             STORE(BPF_W, STACK, KEY + 8 + 4 * word, R0));
    EMIT(&build->code, LOOK_UP(build->program->treatments, KEY));
}

static void find_treatment(struct build *build)
{
    const struct family *family = build->family;

    EMIT(&build->code, LOAD_BIG_ENDIAN(16, R0, FRAME, offsetof(struct ethhdr, h_proto)),
         JUMP_IF(BPF_JNE, R0, family->ether_type, NOT_THIS_FAMILY), PASS_IF_SHORTER(family->udp),
         LOAD(BPF_B, R0, FRAME, ETH_HLEN), APPLY(BPF_RSH, R0, 4),
         JUMP_IF(BPF_JNE, R0, family->is_v4 ? 4 : 6, PASS));
    look_up_address(build, family->destination, 0);
    EMIT(&build->code, JUMP_IF(BPF_JEQ, R0, 0, PASS), COMBINE(BPF_MOV, TREATMENT, R0));
    for (int offset = 0; offset < ETH_ALEN; offset += 2)
        EMIT(&build->code, LOAD(BPF_H, R0, FRAME, offset), LOAD(BPF_H, R1, TREATMENT, offset),
             JUMP_IF_REGISTER(BPF_JNE, R0, R1, PASS));
}

static void choose_slot(struct build *build, int address)
{
    EMIT(&build->code, LOAD(BPF_W, R0, FRAME, address));
    for (int word = 1; word < build->family->address_words; word++)
        EMIT(&build->code, LOAD(BPF_W, R1, FRAME, address + 4 * word), APPLY(BPF_MUL, R0, 33),
             COMBINE(BPF_ADD, R0, R1));
    EMIT(&build->code, APPLY(BPF_MOD, R0, DETOUR_SLOTS), STORE(BPF_W, STACK, SLOT, R0));
}

static void check_length_and_options(struct build *build)
{
    const struct family *family = build->family;

    EMIT(&build->code, LOAD_BIG_ENDIAN(16, R0, FRAME, family->length), APPLY(BPF_ADD, R0, family->uncounted),
         LOAD_TREATMENT(BPF_H, R1, max_length), JUMP_IF_REGISTER(BPF_JGT, R0, R1, UNUSUAL));
    if (family->is_v4)
        EMIT(&build->code, LOAD(BPF_B, R0, FRAME, ETH_HLEN), JUMP_IF(BPF_JNE, R0, 0x45, UNUSUAL));
    else
        EMIT(&build->code, LOAD(BPF_B, R0, FRAME, family->protocol),
             JUMP_IF(BPF_JEQ, R0, IPPROTO_HOPOPTS, UNUSUAL));
}

/* As the TUN device does, and with its maps, so that a detour ends at the same worker. */
static void steer_by_ue(struct build *build)
{
    const struct family *family = build->family;

    EMIT(&build->code, STORE_VALUE(BPF_W, STACK, UE_KEY, 0));
    if (!family->is_v4)
        EMIT(&build->code, LOAD_BIG_ENDIAN(32, R0, FRAME, family->destination),
             STORE(BPF_W, STACK, UE_KEY, R0));
    EMIT(&build->code, LOAD_BIG_ENDIAN(32, R0, FRAME, family->destination + (family->is_v4 ? 0 : 4)),
         STORE(BPF_W, STACK, UE_KEY + 4, R0), APPLY(BPF_AND, R0, UINT16_MAX), STORE(BPF_W, STACK, WORKER, R0),
         LOAD_TREATMENT(BPF_B, R0, via));
    for (unsigned network = 0; network < build->steering->network_count; network++)
        if (build->steering->ue_maps[network] >= 0)
            EMIT(&build->code, SKIP_IF(BPF_JNE, R0, (int)network, 9),
                 LOOK_UP(build->steering->ue_maps[network], UE_KEY), JUMP_IF(BPF_JEQ, R0, 0, STEERED),
                 LOAD(BPF_W, R0, R0, 0), STORE(BPF_W, STACK, WORKER, R0), JUMP(STEERED));
    EMIT(&build->code, LABEL(STEERED));
}

static void classify_for_network(struct build *build)
{
    const struct family *family = build->family;

    EMIT(&build->code, LOAD(BPF_B, R0, FRAME, family->hops), JUMP_IF(BPF_JLE, R0, 1, PASS),
         LOAD(BPF_B, R0, FRAME, family->protocol), JUMP_IF(BPF_JNE, R0, IPPROTO_SCTP, NOT_SCTP),
         LOAD_TREATMENT(BPF_B, R0, leaves_sctp), JUMP_IF(BPF_JNE, R0, false, PASS), LABEL(NOT_SCTP),
         LOAD_TREATMENT(BPF_B, R0, checks_source), JUMP_IF(BPF_JEQ, R0, false, ANY_SOURCE));
    look_up_address(build, family->source, SPACE_SOURCE);
    EMIT(&build->code, JUMP_IF(BPF_JNE, R0, 0, PASS), LABEL(ANY_SOURCE));
    choose_slot(build, family->destination);
    check_length_and_options(build);
    if (build->steering->workers > 1)
        steer_by_ue(build);
}

static void classify_for_service(struct build *build)
{
    const struct family *family = build->family;
    int gtpu = family->udp + UDP_HEADER;

    choose_slot(build, family->source);
    EMIT(&build->code, LOAD(BPF_B, R0, FRAME, family->protocol));
    if (family->is_v4)
        EMIT(&build->code, JUMP_IF(BPF_JNE, R0, IPPROTO_UDP, PASS),
             LOAD_BIG_ENDIAN(16, R0, FRAME, ETH_HLEN + V4_FRAGMENT_OFFSET),
             JUMP_IF(BPF_JSET, R0, V4_FRAGMENT_BITS, UNUSUAL));
    else
        EMIT(&build->code, JUMP_IF(BPF_JEQ, R0, IPPROTO_FRAGMENT, UNUSUAL),
             JUMP_IF(BPF_JEQ, R0, IPPROTO_DSTOPTS, UNUSUAL), JUMP_IF(BPF_JNE, R0, IPPROTO_UDP, PASS));
    EMIT(&build->code, PASS_IF_SHORTER(gtpu + GTPU_HEADER), LOAD_BIG_ENDIAN(16, R0, FRAME, family->udp + 2),
         JUMP_IF(BPF_JNE, R0, GTPU_UDP_PORT, PASS));
    check_length_and_options(build);
    EMIT(&build->code,
         /* A datagram that is longer than its message may be several, which a virtual link has not cut apart.
          */
         LOAD_BIG_ENDIAN(16, R0, FRAME, family->udp + UDP_LENGTH_OFFSET),
         LOAD_BIG_ENDIAN(16, R1, FRAME, gtpu + 2), APPLY(BPF_ADD, R1, UDP_HEADER + 2 * GTPU_HEADER),
         JUMP_IF_REGISTER(BPF_JGE, R0, R1, UNUSUAL), LOAD_BIG_ENDIAN(32, R0, FRAME, gtpu + 4),
         STORE(BPF_W, STACK, WORKER, R0));
}

static void classify(struct build *build)
{
    find_treatment(build);
    EMIT(&build->code, LOAD_TREATMENT(BPF_B, R0, kind), JUMP_IF(BPF_JEQ, R0, XDP_FOR_SERVICE, SERVICE),
         JUMP_IF(BPF_JNE, R0, XDP_FOR_NETWORK, PASS));
    classify_for_network(build);
    EMIT(&build->code, JUMP(CLASSIFIED), LABEL(SERVICE));
    classify_for_service(build);
    EMIT(&build->code, JUMP(CLASSIFIED), LABEL(NOT_THIS_FAMILY));
}

/* Without a detour, this writes nothing and reads no clock. */
static void follow_detour(struct build *build)
{
    EMIT(&build->code, LOOK_UP(build->program->detours, SLOT), JUMP_IF(BPF_JEQ, R0, 0, PASS),
         LOAD(BPF_DW, R1, R0, offsetof(struct detour, needed_at)), LOAD(BPF_W, R2, STACK, NEEDS_KERNEL),
         COMBINE(BPF_OR, R1, R2), JUMP_IF(BPF_JEQ, R1, 0, REDIRECT), STORE(BPF_DW, STACK, DETOUR, R0),
         CALL(ktime_get_ns), APPLY(BPF_RSH, R0, TICK_BITS), LOAD(BPF_DW, R3, STACK, DETOUR),
         LOAD(BPF_W, R2, STACK, NEEDS_KERNEL), SKIP_IF(BPF_JEQ, R2, false, 2),
         STORE(BPF_DW, R3, offsetof(struct detour, needed_at), R0), JUMP(DETOUR_GOES_ON),
         LOAD(BPF_DW, R1, R3, offsetof(struct detour, needed_at)), APPLY(BPF_ADD, R1, DETOUR_LIFE),
         JUMP_IF_REGISTER(BPF_JGT, R0, R1, DETOUR_ENDS),
         LOAD(BPF_DW, R1, R3, offsetof(struct detour, taken_at)), APPLY(BPF_ADD, R1, DETOUR_PAUSE),
         JUMP_IF_REGISTER(BPF_JGT, R0, R1, DETOUR_ENDS), LABEL(DETOUR_GOES_ON),
         STORE(BPF_DW, R3, offsetof(struct detour, taken_at), R0), JUMP(PASS), LABEL(DETOUR_ENDS),
         STORE_VALUE(BPF_DW, R3, offsetof(struct detour, needed_at), 0));
}

/* A queue that has no socket passes its frames on. */
static void redirect(struct build *build)
{
    int workers = (int)build->steering->workers;

    EMIT(&build->code, LOAD(BPF_W, R2, CONTEXT, offsetof(struct xdp_md, rx_queue_index)),
         APPLY(BPF_MUL, R2, workers), LOAD(BPF_W, R0, STACK, WORKER), APPLY(BPF_MOD, R0, workers),
         COMBINE(BPF_ADD, R2, R0), LOAD_MAP(R1, build->program->sockets), APPLY(BPF_MOV, R3, XDP_PASS),
         CALL(redirect_map), JUMP_IF(BPF_JNE, R0, XDP_REDIRECT, PASS), LOAD_TREATMENT(BPF_H, R1, kind),
         STORE(BPF_H, FRAME, 0, R1), EXIT);
}

static void assemble(struct build *build)
{
    EMIT(&build->code, COMBINE(BPF_MOV, CONTEXT, R1),
         LOAD(BPF_W, FRAME, CONTEXT, offsetof(struct xdp_md, data)),
         LOAD(BPF_W, FRAME_END, CONTEXT, offsetof(struct xdp_md, data_end)),
         STORE_VALUE(BPF_W, STACK, WORKER, 0), STORE_VALUE(BPF_W, STACK, NEEDS_KERNEL, false),
         PASS_IF_SHORTER(ETH_HLEN));
    for (build->family = families; build->family < families + COUNT_OF(families); build->family++)
        classify(build);
    EMIT(&build->code, JUMP(PASS), LABEL(UNUSUAL), STORE_VALUE(BPF_W, STACK, NEEDS_KERNEL, true),
         LABEL(CLASSIFIED));
    follow_detour(build);
    EMIT(&build->code, LABEL(REDIRECT));
    redirect(build);
    EMIT(&build->code, LABEL(PASS), APPLY(BPF_MOV, R0, XDP_PASS), EXIT);
}

bool xdp_program_load(struct xdp_program *program, const struct xdp_steering *steering, unsigned queues)
{
    struct bpf_map_create_opts growing = {.sz = sizeof growing, .map_flags = BPF_F_NO_PREALLOC};
    /* A frame of several buffers is too long for us, and is passed on. Saying so lets drivers keep a large
     * MTU. */
    struct bpf_prog_load_opts options = {
        .sz = sizeof options, .expected_attach_type = BPF_XDP, .prog_flags = BPF_F_XDP_HAS_FRAGS};
    struct build build = {.program = program, .steering = steering};

    *program = (struct xdp_program){.program = -1, .link = -1, .workers = steering->workers};
    program->treatments = bpf_map_create(BPF_MAP_TYPE_LPM_TRIE, "ringway_treat", sizeof(struct treatment_key),
                                         sizeof(struct xdp_treatment), MAX_ENTRIES, &growing);
    program->detours =
        bpf_map_create(BPF_MAP_TYPE_ARRAY, "ringway_detours", 4, sizeof(struct detour), DETOUR_SLOTS, NULL);
    program->sockets =
        bpf_map_create(BPF_MAP_TYPE_XSKMAP, "ringway_sockets", 4, 4, queues * steering->workers, NULL);
    if (program->treatments < 0 || program->detours < 0 || program->sockets < 0)
        return false;
    assemble(&build);
    program->program = assembly_load(&build.code, BPF_PROG_TYPE_XDP, "ringway_xdp", &options);
    return program->program >= 0;
}

bool xdp_program_attach(struct xdp_program *program, unsigned ifindex, bool is_generic)
{
    struct bpf_link_create_opts options = {.sz = sizeof options,
                                           .flags = is_generic ? XDP_FLAGS_SKB_MODE : XDP_FLAGS_DRV_MODE};

    program->link = bpf_link_create(program->program, (int)ifindex, BPF_XDP, &options);
    return program->link >= 0;
}

bool xdp_program_add_socket(struct xdp_program *program, unsigned queue, unsigned worker, int fd)
{
    return bpf_map_update_elem(program->sockets, &(uint32_t){queue * program->workers + worker}, &fd,
                               BPF_ANY) == 0;
}

int xdp_compare_entries(const void *left, const void *right)
{
    const struct xdp_entry *a = left, *b = right;

    return a->is_source != b->is_source ? a->is_source - b->is_source
                                        : fib_compare_prefixes(&a->prefix, &b->prefix);
}

static struct treatment_key key_of(const struct xdp_entry *entry)
{
    struct bytes address = address_bytes(&entry->prefix.address);
    struct treatment_key key = {.bits = 32 + prefix_length(entry->prefix),
                                .space = (entry->is_source ? SPACE_SOURCE : 0) |
                                         (address_is_v4(entry->prefix.address) ? SPACE_V4 : 0)};

    memcpy(key.address, address.data, address.length);
    return key;
}

static const struct xdp_entry *find_entry(xdp_entries entries, const struct xdp_entry *like)
{
    return entries.count > 0 ? bsearch(like, entries.items, entries.count, sizeof *like, xdp_compare_entries)
                             : NULL;
}

static void remove_all_but(const struct xdp_program *program, xdp_entries old, xdp_entries kept)
{
    FOR_EACH (entry, old) {
        struct treatment_key key = key_of(entry);
        if (!find_entry(kept, entry))
            bpf_map_delete_elem(program->treatments, &key);
    }
}

/* Exceptions come before the prefixes around them, and go after them, so that nothing is taken by mistake
 * meanwhile. */
bool xdp_program_set(struct xdp_program *program, xdp_entries entries)
{
    bool done = true;

    for (uint32_t i = entries.count; done && i-- > 0;) {
        const struct xdp_entry *entry = &entries.items[i], *old = find_entry(program->entries, entry);
        struct treatment_key key = key_of(entry);
        if (!old || memcmp(&old->treatment, &entry->treatment, sizeof old->treatment) != 0)
            done = bpf_map_update_elem(program->treatments, &key, &entry->treatment, BPF_ANY) == 0;
    }
    int cause = errno;
    if (!done) {
        remove_all_but(program, entries, (xdp_entries){0});
        entries.count = 0;
    }
    remove_all_but(program, program->entries, entries);
    free(program->entries.items);
    program->entries = entries;
    errno = cause;
    return done;
}

void xdp_program_close(struct xdp_program *program)
{
    const int fds[] = {program->link, program->program, program->treatments, program->detours,
                       program->sockets};

    for (size_t i = 0; program->workers > 0 && i < COUNT_OF(fds); i++)
        if (fds[i] >= 0)
            close(fds[i]);
    free(program->entries.items);
    *program = (struct xdp_program){0};
}
