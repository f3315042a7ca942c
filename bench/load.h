/*
 * The load on one forwarder: a packet for each UE, built once and sent in turn, and a count of what arrives.
 *
 * In a lab the packets are whole frames on an AF_XDP socket, and end in a sink (sink.h). Towards a UPF
 * elsewhere they go through UDP sockets, and end at one whose filter drops them, so the kernel counts them
 * and nobody copies them.
 */
#pragma once

#include "bench/fleet.h"
#include "bench/sink.h"
#include "bench/testbed.h"

enum load_direction {
    LOAD_UP,
    LOAD_DOWN
};

/* Of the UE's packet. The largest fits a link of 1500 octets with its tunnel. */
enum {
    LOAD_IMIX = 0, /* 64, 576 and 1400, as 7 to 4 to 1 */
    LOAD_MIN_SIZE = 56,
    LOAD_MAX_SIZE = 1456
};

struct flow {
    struct address ue;
    struct gnb_tunnel uplink;
    uint32_t downlink_teid;
};

struct load {
    struct testbed *bed;
    struct gnb *gnb;
    int server;
    bool smf_is_away; /* another thread has it */
    /* In a lab, by the direction that starts there. */
    struct load_end {
        int frames;
        struct xdp_queue *ring; /* these two may be NULL */
        struct sink *sink;
    } ends[2];
};

/* The packets of one direction and size. */
struct stream {
    struct load *load;
    enum load_direction direction;
    unsigned size;
    const struct flow *flows;
    unsigned count, next;
    struct endpoint server;
    int sender, receiver;
    struct sink *sink; /* or NULL */
    struct head *heads;
    uint64_t sent;
};

struct stream_pace {
    double rate;    /* packets a second; 0 is as many as it can */
    bool in_bursts; /* full ones, which cost the load less */
    bool is_timed;  /* by the sink */
    bool sleeps;    /* between packets, to leave the core to others */
};

/* `server` is for a UPF elsewhere, and may be unset. Close it even if this fails. */
bool load_open(struct load *load, struct testbed *bed, struct address first_ue, struct address server,
               struct error *error);
void load_close(struct load *load);
/* Whether packets for `ue` would go to the forwarder. */
bool load_reaches(const struct load *load, struct address ue, struct error *error);
/* Answers what the forwarder has asked of the SMF and the gNB. False if it has ended. */
bool load_serve(struct load *load, struct error *error);

/* stream.c. Fill in the members up to `count` first. Free it even if this fails. */
bool stream_build(struct stream *stream, struct error *error);
void stream_free(struct stream *stream);
/* Sees one packet of each flow, up to 10,000, arrive whole and in the right tunnel. Without a sink, only
 * before the first flood. */
bool stream_check(struct stream *stream, struct error *error);
bool stream_send(struct stream *stream, struct stream_pace pace, nanos deadline, struct error *error);
/* Sends as fast as it can. */
bool stream_flood(struct stream *stream, nanos deadline, struct error *error);
/* A running count of the flooded packets that have arrived. It wraps. */
uint32_t stream_arrivals(const struct stream *stream);
