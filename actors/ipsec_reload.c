#include "actors/ipsec_reload.h"

#include <sodium.h>

#include "actors/ipsec.h"

struct renewal {
    unsigned index;
    const struct config_tunnel *config;
    struct secret_key **key; /* the actor leaves its old one in its place */
    bool encapsulates;
};

bool ipsec_prepare_reload(const struct node *node, struct ipsec_reload *reload, struct error *error)
{
    for (unsigned i = 0; i < node->config->ipsec.count; i++)
        if (!(reload->keys[i] = secret_key_read(reload->tunnels[i].psk_file, error)))
            return false;
    return true;
}

static void renew_end(struct actor *actor, void *argument)
{
    struct renewal *renewal = argument;
    struct tunnel_end *end = gateway_of(actor)->tunnels[renewal->index];

    end->esp.config = memcpy(&end->reloaded, renewal->config, sizeof end->reloaded);
    renewal->encapsulates = renewal->config->udp_encapsulation || !end->local->sockets[GATEWAY_RAW].output;
}

static void renew_sa(struct actor *actor, void *argument)
{
    struct sa_actor *self = sa_actor_of(actor);
    const struct renewal *renewal = argument;
    struct secret_key *key = *renewal->key;

    /* Both are whole copies of blocks that were zeroed. */
    if (sodium_memcmp(self->config, renewal->config, sizeof *self->config) == 0 &&
        key->length == self->psk->length && sodium_memcmp(key->data, self->psk->data, key->length) == 0)
        return;
    log_info("IPsec tunnel %s has a new key or new settings, and is negotiated anew", self->config->name);
    sa_actor_leave(actor, NULL);
    *renewal->key = self->psk;
    self->psk = key;
    self->config = memcpy(&self->reloaded, renewal->config, sizeof self->reloaded);
    sa_actor_begin(self, renewal->encapsulates);
}

void ipsec_finish_reload(struct node *node, struct ipsec_reload *reload, bool commits)
{
    for (unsigned i = 0; i < node->config->ipsec.count; i++) {
        struct renewal renewal = {.index = i, .config = &reload->tunnels[i], .key = &reload->keys[i]};
        if (commits) {
            actor_call(node->actors[node_gateway_lane(node)], renew_end, &renewal);
            actor_call(node->actors[node_sa_lane(node, i)], renew_sa, &renewal);
        }
        secret_free(reload->keys[i]);
    }
}
