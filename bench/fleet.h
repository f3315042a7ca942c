/*
 * UEs with consecutive addresses, each with the usual session: 2 PDRs, 2 FARs, a QER, and URRs on both PDRs.
 */
#pragma once

#include "bench/gnb.h"
#include "bench/smf.h"

enum {
    FLEET_MAX_URRS = 64,
    FLEET_MAX_FILTERS = 64,
    FLEET_QFI = 9,
};

struct fleet_settings {
    struct address_pair first_ue;
    const char *dnn;
};

/* These fill a struct fleet_settings. */
extern const struct option_row fleet_options[];

struct ue {
    uint64_t seid;          /* the UPF's; 0 while there is no session */
    struct address_pair n3; /* with `uplink_teid`, the UPF's end of the tunnel */
    uint32_t uplink_teid, downlink_teid;
};

struct fleet {
    struct smf *smf;
    struct fleet_settings settings;
    ARRAY(struct ue) ues;
    uint32_t teid_base; /* the TEIDs that we choose are consecutive from here */
    unsigned reports;
};

/* One procedure for a range of UEs. */
struct fleet_job {
    uint8_t type; /* of the request. A modification moves the downlink to another TEID, as a handover does. */
    unsigned first, count, window;
    unsigned urrs;    /* for an establishment */
    unsigned filters; /* likewise: SDF filters on each PDR, of which only the last matches the load */
    /* With two legs, the UEs' anchors come first, and as many S-GW sessions follow them. */
    enum fleet_leg {
        FLEET_ONLY_LEG,
        FLEET_ANCHOR,
        FLEET_SGW
    } leg;
    nanos deadline; /* 0: none */
    /* The outcome. */
    unsigned accepted, refused;
    struct error first_refusal;
};

/* Associates. Close it even if this fails. */
bool fleet_open(struct fleet *fleet, struct smf *smf, const struct fleet_settings *settings, unsigned count,
                struct error *error);
/* Deletes the sessions that are left, and releases the association. */
void fleet_close(struct fleet *fleet);
/* Closes it without a word to the UPF, for one that is about to be stopped. */
void fleet_abandon(struct fleet *fleet);

/* False unless the UPF accepts every request. */
bool fleet_run(struct fleet *fleet, struct fleet_job *job, struct error *error);

/* The request for UE number `index`, which need not be one of `ues`. It sets `ue`. */
void fleet_write_establishment(const struct fleet *fleet, const struct fleet_job *job, unsigned index,
                               struct ue *ue, struct writer *writer);

/* In IPv6 each UE has a /64. */
struct address_pair fleet_address(const struct fleet_settings *settings, unsigned index);
bool fleet_uplink(const struct ue *ue, const struct gnb *gnb, struct gnb_tunnel *tunnel, struct error *error);
