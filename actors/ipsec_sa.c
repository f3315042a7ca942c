/* The SA actor: IKE with one peer, on a thread of its own. It has no socket. */
#include <sodium.h>

#include "actors/ipsec.h"
#include "core/memory.h"

enum {
    USED_STACK = 64 * 1024 /* more than any exchange uses */
};

static void send_message(void *owner, struct ike_path path, struct bytes wire)
{
    struct sa_actor *self = owner;
    struct message *message = ike_wire_message_new(self->index, path, wire);

    actor_send(&self->actor, node_gateway_lane(self->actor.node), message);
}

static void send_order(void *owner, struct esp_order order)
{
    struct sa_actor *self = owner;
    struct esp_order_message *message = message_new(MESSAGE_ESP_ORDER, sizeof *message);

    message->tunnel = self->index;
    message->order = order;
    actor_send(&self->actor, node_gateway_lane(self->actor.node), &message->header);
}

/* Each kind has its own limit, so that a flood of failures hides no change of state. */
static void tell(void *owner, enum ike_news news, const char *text)
{
    static const enum log_level levels[] = {
        [IKE_NEWS_FAILURE] = LOG_WARNING, [IKE_NEWS_STATE] = LOG_INFO, [IKE_NEWS_DETAIL] = LOG_DEBUG};
    struct sa_actor *self = owner;

    if (rate_limit_allows(&self->log_limits[news], self->actor.now, 1, 10))
        log_write(levels[news], "IPsec tunnel %s: %s", self->settings.config.name, text);
}

static void receive(struct actor *actor, struct message *message)
{
    struct ike *ike = sa_actor_of(actor)->ike;

    if (ike && message->type == MESSAGE_IKE) {
        const struct ike_wire_message *received = (const struct ike_wire_message *)message;
        ike_receive(ike, (struct bytes){received->wire, received->length}, received->path, actor->now);
    } else if (ike) {
        ike_take_report(ike, ((const struct esp_report_message *)message)->report, actor->now);
    }
    free(message);
}

/* The timer only ends the sleep. */
static void on_timer(UNUSED struct timer *timer, UNUSED void *actor)
{
}

static void run(struct actor *actor)
{
    struct sa_actor *self = sa_actor_of(actor);

    timer_start(&actor->timers, &self->timer, self->ike ? ike_run(self->ike, actor->now) : NEVER, on_timer);
    sodium_stackzero(USED_STACK);
}

void sa_actor_begin(struct sa_actor *self, const struct config_tunnel *config, struct secret_key *psk,
                    bool encapsulates)
{
    static const struct ike_hooks hooks = {send_message, send_order, tell};

    tunnel_settings_copy(&self->settings, config);
    self->psk = psk;
    self->ike =
        ike_new(&self->settings.config, (struct bytes){psk->data, psk->length}, encapsulates, &hooks, self);
    timer_start(&self->actor.timers, &self->timer, self->actor.now, on_timer);
}

static void forget(struct sa_actor *self)
{
    ike_free(self->ike);
    secret_free(self->psk);
    self->ike = NULL;
    self->psk = NULL;
}

void sa_actor_leave(struct actor *actor, UNUSED void *unused)
{
    struct sa_actor *self = sa_actor_of(actor);
    struct ike_status last;

    if (!self->ike)
        return;
    ike_get_status(self->ike, &last);
    self->former_drops += ipsec_drops_sum(last.counters.drops);
    ike_leave(self->ike, actor->now);
    forget(self);
}

static void free_sa_actor(struct actor *actor)
{
    forget(sa_actor_of(actor));
    actor_destroy(actor);
    free(sa_actor_of(actor));
}

bool sa_actor_make(struct node *node, unsigned index, struct error *error)
{
    static const struct actor_type type = {
        .name = "ipsec-sa", .free = free_sa_actor, .receive = receive, .end_round = run};
    struct sa_actor *self = allocate(sizeof *self);
    unsigned lane = node_sa_lane(node, index);

    self->index = index;
    if (actor_init(&self->actor, &type, node, lane, 0, 1, error) &&
        (!node->actors[node_gateway_lane(node)]->is_running || actor_start(&self->actor, error)))
        return true;
    node->actors[lane] = NULL;
    free_sa_actor(&self->actor);
    return false;
}
