#include "admin/operation.h"

#include <stdlib.h>

void operation_init(struct operation *operation, const struct config *config, const char *config_path,
                    struct redundancy *redundancy)
{
    *operation = (struct operation){.first = config,
                                    .redundancy = redundancy,
                                    .config_path = config_path,
                                    .started = clock_now(),
                                    .started_wall = clock_wall(),
                                    .loaded_wall = clock_wall(),
                                    .needs_restart = json_array()};
    pthread_rwlock_init(&operation->node_lock, NULL);
    pthread_mutex_init(&operation->reloading, NULL);
    pthread_mutex_init(&operation->lock, NULL);
}

void reloaded_free(struct reloaded *reloaded)
{
    if (!reloaded)
        return;
    json_decref(reloaded->in_force.description);
    config_free(&reloaded->file);
    free(reloaded);
}

static void unpin_config(struct operation *operation)
{
    if (operation->pinned != operation->reloaded)
        reloaded_free(operation->pinned);
}

void operation_destroy(struct operation *operation)
{
    unpin_config(operation);
    reloaded_free(operation->reloaded);
    json_decref(operation->needs_restart);
    json_decref(operation->baselines);
    free(operation->actors_configs);
}

const struct config *operation_config(const struct operation *operation)
{
    return operation->reloaded ? &operation->reloaded->in_force : operation->first;
}

const struct config *operation_pin_config(struct operation *operation)
{
    pthread_mutex_lock(&operation->lock);
    unpin_config(operation);
    operation->pinned = operation->reloaded;
    const struct config *config = operation_config(operation);
    pthread_mutex_unlock(&operation->lock);
    return config;
}
