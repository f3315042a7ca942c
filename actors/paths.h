/* Echo Requests to each GTP-U peer that has a tunnel, and Node Reports of what they show. Control thread. */
#pragma once

#include "actors/messages.h"
#include "core/table.h"
#include "core/timer.h"

struct control;

enum {
    PATHS_MAX = 65536
};

struct path_user {
    uint8_t association;
    bool knows_failure;
    uint32_t tunnels;
};

struct path {
    struct path_key key;
    struct table_link by_key;
    struct list_link link;
    ARRAY(struct path_user) users;
    uint32_t tunnels;
    bool is_down;
    nanos unused_since;

    struct timer timer;
    uint16_t sequence;
    unsigned transmissions; /* of the request that is unanswered */
};

struct paths {
    struct table by_key;
    struct list all;
};

bool paths_init(struct paths *paths);
void paths_destroy(struct paths *paths);

void paths_take_use(struct control *control, const struct path_use_message *use);
void paths_take_echo_response(struct control *control, const struct echo_response_message *response);
