/*
 * One UE for real programs, behind a gNB that is two BPF programs. It costs the load's core far less than one
 * that relays through a TUN device. It carries TCP between the UE and the lab's server, and nothing else.
 *
 *     the UE's namespace: ue  <---->  air  :ran:  n3  <---->  the forwarder
 */
#pragma once

#include "bench/load.h"

/* The UE's namespace, or -1. It leaves the caller there. */
int radio_open(const struct lab *lab, const struct flow *flow, unsigned moderation, struct error *error);
