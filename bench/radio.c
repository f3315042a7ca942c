#include "bench/radio.h"

#include <net/if.h>
#include <netinet/in.h>
#include <unistd.h>

#include "bench/craft.h"
#include "bench/hook.h"
#include "bench/link.h"
#include "bench/netns.h"
#include "net/ip.h"
#include "net/ip_header.h"

#define UE_DEVICE "ue"
#define AIR_DEVICE "air"
#define AIR_LINK "169.254.0.1"

enum {
    UE_MTU = 1400,
    /* Offsets in a frame with a G-PDU. */
    IP = ETH_HLEN,
    UDP = IP + V4_HEADER,
    GTPU = UDP + UDP_HEADER,
    SHORT_GTPU = 8,
    LONG_GTPU = 16, /* with a PDU Session Container */
    TUNNEL = V4_HEADER + UDP_HEADER + LONG_GTPU,
    GTPU_OPTION_FLAGS = 0x07,
};

enum {
    PACKET = R6,
    FRAME = R7,
    LENGTH = R8,
};

enum label {
    OTHER
};

// clang-format off
#define FIND_FRAME(length)                                          \
    LOAD(BPF_W, FRAME, PACKET, offsetof(struct __sk_buff, data)),   \
    LOAD(BPF_W, R1, PACKET, offsetof(struct __sk_buff, data_end)),  \
    COMBINE(BPF_MOV, R0, FRAME),                                    \
    APPLY(BPF_ADD, R0, length),                                     \
    JUMP_IF_REGISTER(BPF_JGT, R0, R1, OTHER)
#define FIND_IPV4(length, protocol)                                 \
    COMBINE(BPF_MOV, PACKET, R1),                                   \
    APPLY(BPF_MOV, R2, length),                                     \
    CALL(skb_pull_data),                                            \
    FIND_FRAME(length),                                             \
    LOAD_BIG_ENDIAN(16, R0, FRAME, offsetof(struct ethhdr, h_proto)), \
    JUMP_IF(BPF_JNE, R0, ETH_P_IP, OTHER),                          \
    LOAD(BPF_B, R0, FRAME, IP + V4_TTL_OFFSET + 1),                 \
    JUMP_IF(BPF_JNE, R0, protocol, OTHER)
/* By R2 octets, behind the Ethernet header. */
#define RESIZE                                                      \
    COMBINE(BPF_MOV, R1, PACKET),                                   \
    APPLY(BPF_MOV, R3, BPF_ADJ_ROOM_MAC),                           \
    APPLY(BPF_MOV, R4, 0),                                          \
    CALL(skb_adjust_room),                                          \
    JUMP_IF(BPF_JNE, R0, 0, OTHER)
#define STORE_R0(offset) INSTRUCTION(BPF_ALU | BPF_END | BPF_TO_BE, R0, 0, 0, 16), STORE(BPF_H, FRAME, offset, R0)
// clang-format on

static void store_octets(struct assembly *code, struct bytes octets)
{
    for (size_t offset = 0; offset < octets.length; offset += 2) {
        uint16_t word;
        memcpy(&word, octets.data + offset, sizeof word);
        EMIT(code, STORE_VALUE(BPF_H, FRAME, (int16_t)offset, word));
    }
}

static void store_length(struct assembly *code, int16_t offset, int more)
{
    EMIT(code, COMBINE(BPF_MOV, R0, LENGTH), APPLY(BPF_ADD, R0, more), STORE_R0(offset));
}

/* Of `sum` and so many times the length. RFC 1071: the sum with carry is the remainder by 0xffff. */
static void store_checksum(struct assembly *code, int16_t offset, uint32_t sum, int lengths)
{
    EMIT(code, COMBINE(BPF_MOV, R0, LENGTH), APPLY(BPF_MUL, R0, lengths), APPLY(BPF_ADD, R0, (int)sum),
         APPLY(BPF_MOD, R0, UINT16_MAX), APPLY(BPF_XOR, R0, UINT16_MAX), STORE_R0(offset));
}

static void send_to(struct assembly *code, const char *device)
{
    EMIT(code, APPLY(BPF_MOV, R1, (int)if_nametoindex(device)), APPLY(BPF_MOV, R2, 0), CALL(redirect), EXIT,
         LABEL(OTHER), APPLY(BPF_MOV, R0, TC_ACT_UNSPEC), EXIT);
}

static uint32_t sum_behind(const struct writer *frame, size_t checksum)
{
    struct reader reader = reader_of(writer_bytes(frame));

    read_skip(&reader, checksum);
    return (uint16_t)~read_u16(&reader);
}

/*
 * It starts from the headers of an empty G-PDU. The UDP checksum needs no pass over the packet: with its own
 * checksums right, that sums to minus its pseudo-header.
 */
static void assemble_uplink(struct assembly *code, const struct flow *flow)
{
    uint8_t gpdu[LONG_GTPU], room[IP + TUNNEL];
    struct writer message = writer_of(gpdu, sizeof gpdu), frame = writer_of(room, sizeof room);
    struct ip_packet inner = {
        .source = flow->ue, .destination = lab_address(LAB_SERVER), .transport.protocol = IPPROTO_TCP};

    gnb_write_gpdu(&message, &flow->uplink, (struct bytes){0});
    write_from(&frame, lab_upf_mac, ETH_ALEN);
    write_uint(&frame, UINT64_C(0x020000000002), ETH_ALEN);
    write_u16(&frame, ETH_P_IP);
    craft_write(&frame,
                &(struct craft){{lab_address(LAB_RAN), GTPU_PORT},
                                {flow->uplink.address, GTPU_PORT},
                                .protocol = IPPROTO_UDP},
                writer_bytes(&message));

    EMIT(code, FIND_IPV4(UDP, IPPROTO_TCP), LOAD_BIG_ENDIAN(16, LENGTH, FRAME, IP + V4_LENGTH_OFFSET),
         APPLY(BPF_MOV, R2, TUNNEL), RESIZE, FIND_FRAME(IP + TUNNEL));
    store_octets(code, writer_bytes(&frame));
    store_length(code, IP + V4_LENGTH_OFFSET, TUNNEL);
    store_length(code, UDP + UDP_LENGTH_OFFSET, UDP_HEADER + LONG_GTPU);
    store_length(code, GTPU + 2, LONG_GTPU - SHORT_GTPU);
    store_checksum(code, IP + V4_CHECKSUM_OFFSET, sum_behind(&frame, IP + V4_CHECKSUM_OFFSET), 1);
    /* The length is in three outer fields, and in the inner pseudo-header less the IP header's. */
    store_checksum(code, UDP + UDP_CHECKSUM_OFFSET,
                   sum_behind(&frame, UDP + UDP_CHECKSUM_OFFSET) +
                       ip_checksum_finish(ip_pseudo_sum_of(&inner, 0)) + V4_HEADER,
                   2);
    send_to(code, LAB_N3_DEVICE);
}

static void assemble_downlink(struct assembly *code)
{
    // clang-format off
    EMIT(code,
         FIND_IPV4(GTPU + SHORT_GTPU, IPPROTO_UDP),
         LOAD_BIG_ENDIAN(16, R0, FRAME, UDP + 2),
         JUMP_IF(BPF_JNE, R0, GTPU_PORT, OTHER),
         LOAD(BPF_B, R0, FRAME, GTPU + 1),
         JUMP_IF(BPF_JNE, R0, GTPU_GPDU, OTHER),
         LOAD(BPF_B, R0, FRAME, GTPU),
         APPLY(BPF_MOV, R2, -TUNNEL),
         SKIP_IF(BPF_JSET, R0, GTPU_OPTION_FLAGS, 1),
         APPLY(BPF_ADD, R2, LONG_GTPU - SHORT_GTPU),
         RESIZE,
         FIND_FRAME(ETH_HLEN));
    // clang-format on
    store_octets(code, (struct bytes){lab_upf_mac, ETH_ALEN});
    send_to(code, AIR_DEVICE);
}

/* The UE sends whole packets with their checksums, and joins those that it receives, as a phone does. */
static bool set_up_ue(const struct lab *lab, struct address address, unsigned moderation, struct error *error)
{
    return link_add_veth(UE_DEVICE, lab_upf_mac, AIR_DEVICE, lab->ran, error) &&
           link_set_features(UE_DEVICE, "tx-checksum-*", false, error) &&
           link_set_features(UE_DEVICE, "rx-gro", true, error) &&
           lab_moderate_interrupts(UE_DEVICE, moderation / 2, error) &&
           link_add_address(UE_DEVICE, address, 32, error) && link_bring_up(UE_DEVICE, UE_MTU, error) &&
           link_add_route(UE_DEVICE, prefix_of(lab_address(AIR_LINK), ADDRESS_BITS), (struct address){0},
                          error) &&
           link_add_route(UE_DEVICE, prefix_of(lab_address(LAB_SERVER), ADDRESS_BITS), lab_address(AIR_LINK),
                          error);
}

static bool set_up_gnb(const struct flow *flow, struct error *error)
{
    struct assembly uplink = {0}, downlink = {0};

    assemble_uplink(&uplink, flow);
    assemble_downlink(&downlink);
    return link_set_features(AIR_DEVICE, "tx-tcp*-segmentation", false, error) &&
           link_add_address(AIR_DEVICE, lab_address(AIR_LINK), 32, error) &&
           link_bring_up(AIR_DEVICE, UE_MTU, error) &&
           link_add_route(AIR_DEVICE, prefix_of(flow->ue, ADDRESS_BITS), (struct address){0}, error) &&
           hook_attach(AIR_DEVICE, "bench_uplink", &uplink, error) &&
           hook_attach(LAB_N3_DEVICE, "bench_downlink", &downlink, error);
}

int radio_open(const struct lab *lab, const struct flow *flow, unsigned moderation, struct error *error)
{
    int netns = netns_create(error);

    if (netns < 0 || (set_up_ue(lab, flow->ue, moderation, error) && netns_enter(lab->ran, error) &&
                      set_up_gnb(flow, error) && netns_enter(netns, error)))
        return netns;
    close(netns);
    return -1;
}
