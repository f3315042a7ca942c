/* Who is at which address, and the sockets of those that we play. */
#pragma once

#include "bench/options.h"

struct peers {
    struct address upf, smf;     /* PFCP */
    struct address_pair n3, gnb; /* GTP-U */
};

/* These fill a struct peers. */
extern const struct option_row peers_options[];

/* Given `upf`, chooses the addresses that the user left out. */
bool peers_complete(struct peers *peers, struct error *error);
/* This host's address towards `destination`, or none. Sends nothing. */
struct address peers_source_towards(struct address destination);

/* A UDP socket that does not block, or -1. `option` is how the user would choose another address. */
int peers_open(struct endpoint local, const char *option, struct error *error);
/* Lets a socket of any kind hold a burst. */
void peers_enlarge(int fd);
bool peers_send(int fd, struct endpoint to, struct bytes datagram);
/* False when nothing is waiting. */
bool peers_receive(int fd, struct writer *datagram, struct endpoint *from);
struct endpoint peers_local(int fd);
/* Takes a descriptor or -1, and leaves -1. */
void peers_close(int *fd);
