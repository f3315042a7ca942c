/* Watches the TUN devices, which anyone with CAP_NET_ADMIN can set down or delete. For the control thread. */
#pragma once

#include "core/timer.h"
#include "net/loop.h"

struct control;

struct devices {
    struct loop_source watch;
    struct timer timer;
};

bool devices_open(struct control *control, struct error *error);
void devices_close(struct devices *devices);
