/* Writes the IP packets that are sent through a UPF, with their checksums. */
#pragma once

#include "core/address.h"

enum {
    CRAFT_MAX_SIZE = 1500
};

struct craft {
    struct endpoint source, destination; /* the ports count only for a protocol that has them */
    uint8_t protocol;
    uint8_t tos;
    uint32_t flow_label, spi;
};

/* The IP and transport headers together. */
size_t craft_header_size(const struct craft *packet);
void craft_write(struct writer *writer, const struct craft *packet, struct bytes payload);
