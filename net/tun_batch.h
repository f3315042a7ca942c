/*
 * The packets that one thread writes to one TUN queue in a round, in order. Segments of a TCP flow that
 * follow each other are joined, so that the kernel routes them once. It cuts them apart again into the very
 * packets that they were.
 */
#pragma once

#include "net/ip.h"
#include "net/loop.h"

struct tun_batch;

struct tun_batch *tun_batch_new(struct loop *loop, int fd);
void tun_batch_free(struct tun_batch *batch);

/* Copies the packet. It leaves by the next tun_batch_flush() at the latest. */
void tun_batch_add(struct tun_batch *batch, const struct ip_packet *packet);
void tun_batch_flush(struct tun_batch *batch);
