/* What the admin socket, the HTTP listener and the main thread share about a running daemon. */
#pragma once

#include "actors/node.h"
#include "core/json.h"

struct reloaded {
    struct config file;     /* as it was read */
    struct config in_force; /* the first configuration, with the keys of `file` that can be reloaded */
};

struct operation {
    const struct config *first; /* as it was at the start */
    const char *config_path;    /* NULL for none */
    struct redundancy *redundancy;
    nanos started, started_wall;

    pthread_rwlock_t node_lock; /* whoever holds it for reading keeps the node from coming or going */
    struct node *node;          /* NULL on a standby */

    pthread_mutex_t reloading;     /* held for a whole reload */
    struct config *actors_configs; /* by lane, from the first reload on */
    pthread_mutex_t lock;          /* for all below, and never held while an actor is asked */
    struct reloaded *reloaded;     /* the configuration in force, if a reload has made another */
    struct reloaded *pinned;       /* the one that the node was made from */
    nanos loaded_wall;
    struct error reload_error; /* of the last reload, or empty */
    json_t *needs_restart;     /* the keys whose new values it had to leave */
    json_t *baselines;         /* what `clear stats` saw, by command */
    nanos cleared_wall;
};

void operation_init(struct operation *operation, const struct config *config, const char *config_path,
                    struct redundancy *redundancy);
/* For making a node, while there is none: the configuration in force. It lasts until the next call. */
const struct config *operation_pin_config(struct operation *operation);
/* Once the node has stopped. */
void operation_destroy(struct operation *operation);
/* With `lock` or `reloading` held. */
const struct config *operation_config(const struct operation *operation);
void reloaded_free(struct reloaded *reloaded);
