#include "net/xdp_code.h"

#include <netinet/in.h>

#include "net/ip_layout.h"

enum {
    GTPU_UDP_PORT = 2152,
    GTPU_HEADER = 8,
    V4_FRAGMENT_BITS = 0x3fff,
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
    struct assembly *code;
    const struct xdp_program *program;
    const struct xdp_steering *steering;
    const struct family *family;
};

// clang-format off
static void look_up_address(struct build *build, int offset, unsigned space)
{
    const struct family *family = build->family;

    EMIT(build->code,
         STORE_VALUE(BPF_W, STACK, KEY, 32 + 32 * family->address_words),
         STORE_VALUE(BPF_W, STACK, KEY + 4, space | (family->is_v4 ? SPACE_V4 : 0)),
         STORE_VALUE(BPF_DW, STACK, KEY + 8, 0),
         STORE_VALUE(BPF_DW, STACK, KEY + 16, 0));
    for (int word = 0; word < family->address_words; word++)
        EMIT(build->code,
             LOAD(BPF_W, R0, FRAME, offset + 4 * word),
             STORE(BPF_W, STACK, KEY + 8 + 4 * word, R0));
    EMIT(build->code, LOOK_UP(build->program->treatments, KEY));
}

static void find_treatment(struct build *build)
{
    const struct family *family = build->family;

    EMIT(build->code,
         LOAD_BIG_ENDIAN(16, R0, FRAME, offsetof(struct ethhdr, h_proto)),
         JUMP_IF(BPF_JNE, R0, family->ether_type, NOT_THIS_FAMILY),
         PASS_IF_SHORTER(family->udp),
         LOAD(BPF_B, R0, FRAME, ETH_HLEN),
         APPLY(BPF_RSH, R0, 4),
         JUMP_IF(BPF_JNE, R0, family->is_v4 ? 4 : 6, PASS));
    look_up_address(build, family->destination, 0);
    EMIT(build->code, JUMP_IF(BPF_JEQ, R0, 0, PASS), COMBINE(BPF_MOV, TREATMENT, R0));
    for (int offset = 0; offset < ETH_ALEN; offset += 2)
        EMIT(build->code,
             LOAD(BPF_H, R0, FRAME, offset),
             LOAD(BPF_H, R1, TREATMENT, offset),
             JUMP_IF_REGISTER(BPF_JNE, R0, R1, PASS));
}

static void choose_slot(struct build *build, int address)
{
    EMIT(build->code, LOAD(BPF_W, R0, FRAME, address));
    for (int word = 1; word < build->family->address_words; word++)
        EMIT(build->code,
             LOAD(BPF_W, R1, FRAME, address + 4 * word),
             APPLY(BPF_MUL, R0, 33),
             COMBINE(BPF_ADD, R0, R1));
    EMIT(build->code, APPLY(BPF_MOD, R0, DETOUR_SLOTS), STORE(BPF_W, STACK, SLOT, R0));
}

static void check_length_and_options(struct build *build)
{
    const struct family *family = build->family;

    EMIT(build->code,
         LOAD_BIG_ENDIAN(16, R0, FRAME, family->length),
         APPLY(BPF_ADD, R0, family->uncounted),
         LOAD_TREATMENT(BPF_H, R1, max_length),
         JUMP_IF_REGISTER(BPF_JGT, R0, R1, UNUSUAL));
    if (family->is_v4)
        EMIT(build->code, LOAD(BPF_B, R0, FRAME, ETH_HLEN), JUMP_IF(BPF_JNE, R0, 0x45, UNUSUAL));
    else
        EMIT(build->code,
             LOAD(BPF_B, R0, FRAME, family->protocol),
             JUMP_IF(BPF_JEQ, R0, IPPROTO_HOPOPTS, UNUSUAL));
}

/* As the TUN device does, and with its maps, so that a detour ends at the same worker. */
static void steer_by_ue(struct build *build)
{
    const struct family *family = build->family;

    EMIT(build->code, STORE_VALUE(BPF_W, STACK, UE_KEY, 0));
    if (!family->is_v4)
        EMIT(build->code,
             LOAD_BIG_ENDIAN(32, R0, FRAME, family->destination),
             STORE(BPF_W, STACK, UE_KEY, R0));
    EMIT(build->code,
         LOAD_BIG_ENDIAN(32, R0, FRAME, family->destination + (family->is_v4 ? 0 : 4)),
         STORE(BPF_W, STACK, UE_KEY + 4, R0),
         APPLY(BPF_AND, R0, UINT16_MAX),
         STORE(BPF_W, STACK, WORKER, R0),
         LOAD_TREATMENT(BPF_B, R0, via));
    for (unsigned network = 0; network < build->steering->network_count; network++)
        if (build->steering->ue_maps[network] >= 0)
            EMIT(build->code,
                 SKIP_IF(BPF_JNE, R0, (int)network, 9),
                 LOOK_UP(build->steering->ue_maps[network], UE_KEY),
                 JUMP_IF(BPF_JEQ, R0, 0, STEERED),
                 LOAD(BPF_W, R0, R0, 0),
                 STORE(BPF_W, STACK, WORKER, R0),
                 JUMP(STEERED));
    EMIT(build->code, LABEL(STEERED));
}

static void classify_for_network(struct build *build)
{
    const struct family *family = build->family;

    EMIT(build->code,
         LOAD(BPF_B, R0, FRAME, family->hops),
         JUMP_IF(BPF_JLE, R0, 1, PASS),
         LOAD(BPF_B, R0, FRAME, family->protocol),
         JUMP_IF(BPF_JNE, R0, IPPROTO_SCTP, NOT_SCTP),
         LOAD_TREATMENT(BPF_B, R0, leaves_sctp),
         JUMP_IF(BPF_JNE, R0, false, PASS),
         LABEL(NOT_SCTP),
         LOAD_TREATMENT(BPF_B, R0, checks_source),
         JUMP_IF(BPF_JEQ, R0, false, ANY_SOURCE));
    look_up_address(build, family->source, SPACE_SOURCE);
    EMIT(build->code, JUMP_IF(BPF_JNE, R0, 0, PASS), LABEL(ANY_SOURCE));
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
    EMIT(build->code, LOAD(BPF_B, R0, FRAME, family->protocol));
    if (family->is_v4)
        EMIT(build->code,
             JUMP_IF(BPF_JNE, R0, IPPROTO_UDP, PASS),
             LOAD_BIG_ENDIAN(16, R0, FRAME, ETH_HLEN + V4_FRAGMENT_OFFSET),
             JUMP_IF(BPF_JSET, R0, V4_FRAGMENT_BITS, UNUSUAL));
    else
        EMIT(build->code,
             JUMP_IF(BPF_JEQ, R0, IPPROTO_FRAGMENT, UNUSUAL),
             JUMP_IF(BPF_JEQ, R0, IPPROTO_DSTOPTS, UNUSUAL),
             JUMP_IF(BPF_JNE, R0, IPPROTO_UDP, PASS));
    EMIT(build->code,
         PASS_IF_SHORTER(gtpu + GTPU_HEADER),
         LOAD_BIG_ENDIAN(16, R0, FRAME, family->udp + 2),
         JUMP_IF(BPF_JNE, R0, GTPU_UDP_PORT, PASS));
    check_length_and_options(build);
    EMIT(build->code,
         /* A datagram that is longer than its message may be several, which a virtual link has not cut apart. */
         LOAD_BIG_ENDIAN(16, R0, FRAME, family->udp + UDP_LENGTH_OFFSET),
         LOAD_BIG_ENDIAN(16, R1, FRAME, gtpu + 2),
         APPLY(BPF_ADD, R1, UDP_HEADER + 2 * GTPU_HEADER),
         JUMP_IF_REGISTER(BPF_JGE, R0, R1, UNUSUAL),
         LOAD_BIG_ENDIAN(32, R0, FRAME, gtpu + 4),
         STORE(BPF_W, STACK, WORKER, R0));
}

static void classify(struct build *build)
{
    find_treatment(build);
    EMIT(build->code,
         LOAD_TREATMENT(BPF_B, R0, kind),
         JUMP_IF(BPF_JEQ, R0, XDP_FOR_SERVICE, SERVICE),
         JUMP_IF(BPF_JNE, R0, XDP_FOR_NETWORK, PASS));
    classify_for_network(build);
    EMIT(build->code, JUMP(CLASSIFIED), LABEL(SERVICE));
    classify_for_service(build);
    EMIT(build->code, JUMP(CLASSIFIED), LABEL(NOT_THIS_FAMILY));
}

/* Without a detour, this writes nothing and reads no clock. */
static void follow_detour(struct build *build)
{
    EMIT(build->code,
         LOOK_UP(build->program->detours, SLOT),
         JUMP_IF(BPF_JEQ, R0, 0, PASS),
         LOAD(BPF_DW, R1, R0, offsetof(struct detour, needed_at)),
         LOAD(BPF_W, R2, STACK, NEEDS_KERNEL),
         COMBINE(BPF_OR, R1, R2),
         JUMP_IF(BPF_JEQ, R1, 0, REDIRECT),
         STORE(BPF_DW, STACK, DETOUR, R0),
         CALL(ktime_get_ns),
         APPLY(BPF_RSH, R0, TICK_BITS),
         LOAD(BPF_DW, R3, STACK, DETOUR),
         LOAD(BPF_W, R2, STACK, NEEDS_KERNEL),
         SKIP_IF(BPF_JEQ, R2, false, 2),
         STORE(BPF_DW, R3, offsetof(struct detour, needed_at), R0),
         JUMP(DETOUR_GOES_ON),
         LOAD(BPF_DW, R1, R3, offsetof(struct detour, needed_at)),
         APPLY(BPF_ADD, R1, DETOUR_LIFE),
         JUMP_IF_REGISTER(BPF_JGT, R0, R1, DETOUR_ENDS),
         LOAD(BPF_DW, R1, R3, offsetof(struct detour, taken_at)),
         APPLY(BPF_ADD, R1, DETOUR_PAUSE),
         JUMP_IF_REGISTER(BPF_JGT, R0, R1, DETOUR_ENDS),
         LABEL(DETOUR_GOES_ON),
         STORE(BPF_DW, R3, offsetof(struct detour, taken_at), R0),
         JUMP(PASS),
         LABEL(DETOUR_ENDS),
         STORE_VALUE(BPF_DW, R3, offsetof(struct detour, needed_at), 0));
}

/* A queue that has no socket passes its frames on. */
static void redirect(struct build *build)
{
    int workers = (int)build->steering->workers;

    EMIT(build->code,
         LOAD(BPF_W, R2, CONTEXT, offsetof(struct xdp_md, rx_queue_index)),
         APPLY(BPF_MUL, R2, workers),
         LOAD(BPF_W, R0, STACK, WORKER),
         APPLY(BPF_MOD, R0, workers),
         COMBINE(BPF_ADD, R2, R0),
         LOAD_MAP(R1, build->program->sockets),
         APPLY(BPF_MOV, R3, XDP_PASS),
         CALL(redirect_map),
         JUMP_IF(BPF_JNE, R0, XDP_REDIRECT, PASS),
         LOAD_TREATMENT(BPF_H, R1, kind),
         STORE(BPF_H, FRAME, 0, R1),
         EXIT);
}

static void assemble(struct build *build)
{
    EMIT(build->code,
         COMBINE(BPF_MOV, CONTEXT, R1),
         LOAD(BPF_W, FRAME, CONTEXT, offsetof(struct xdp_md, data)),
         LOAD(BPF_W, FRAME_END, CONTEXT, offsetof(struct xdp_md, data_end)),
         STORE_VALUE(BPF_W, STACK, WORKER, 0),
         STORE_VALUE(BPF_W, STACK, NEEDS_KERNEL, false),
         PASS_IF_SHORTER(ETH_HLEN));
    for (build->family = families; build->family < families + COUNT_OF(families); build->family++)
        classify(build);
    EMIT(build->code,
         JUMP(PASS),
         LABEL(UNUSUAL),
         STORE_VALUE(BPF_W, STACK, NEEDS_KERNEL, true),
         LABEL(CLASSIFIED));
    follow_detour(build);
    EMIT(build->code, LABEL(REDIRECT));
    redirect(build);
    EMIT(build->code,
         LABEL(PASS),
         APPLY(BPF_MOV, R0, XDP_PASS),
         EXIT);
}
// clang-format on

void xdp_assemble(struct assembly *code, const struct xdp_program *program,
                  const struct xdp_steering *steering)
{
    assemble(&(struct build){.code = code, .program = program, .steering = steering});
}
