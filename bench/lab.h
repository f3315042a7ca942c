/*
 * A network of our own for one forwarder, cut off from every other.
 *
 *     ran: SMF and gNB            upf: the forwarder                dn: a server
 *        192.0.2.2  <---- n3 ---->  192.0.2.1   198.51.100.1  <---- n6 ---->  198.51.100.2
 *
 * It is laid out for measuring: every device receives on the load's core, so the forwarder's core does
 * nothing but forward.
 */
#pragma once

#include <linux/if_ether.h>

#include "bench/cpu.h"
#include "core/address.h"

#define LAB_UPF "192.0.2.1"
#define LAB_RAN "192.0.2.2"
#define LAB_UPF_V6 "2001:db8:3::1"
#define LAB_RAN_V6 "2001:db8:3::2"
#define LAB_UPF_N6 "198.51.100.1"
#define LAB_SERVER "198.51.100.2"
#define LAB_SERVER_V6 "2001:db8:6::2"
#define LAB_FIRST_UE "10.45.0.2"
#define LAB_UE_SUBNET "10.0.0.0/8"
#define LAB_N3_DEVICE "n3"
#define LAB_N6_DEVICE "n6"

/* The forwarder's end of each link. */
extern const uint8_t lab_upf_mac[ETH_ALEN];

struct lab {
    bool is_open;
    int home; /* where the caller was */
    int ran, upf, dn;
};

/* Leaves the caller in `ran`. Close it even if this fails. */
bool lab_open(struct lab *lab, const struct cores *cores, struct error *error);
/*
 * All in one namespace instead, where the caller sees the forwarder's own devices. The UPF and the RAN have
 * their addresses of both families on the loopback device, and there is no server.
 */
bool lab_open_flat(struct lab *lab, struct error *error);
/* Takes the caller home. */
void lab_close(struct lab *lab);

/* Has a device of the caller's namespace hold back its receive interrupts. */
bool lab_moderate_interrupts(const char *device, unsigned microseconds, struct error *error);

/* One of the addresses above. */
struct address lab_address(const char *text);
struct prefix lab_ue_subnet(void);
