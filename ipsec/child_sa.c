#include "core/hash.h"
#include "core/memory.h"
#include "core/secret.h"
#include "ipsec/ike_state.h"

enum {
    FIRST_FREE_SPI = 256 /* RFC 4303 2.1 */
};

uint32_t child_new_spi(const struct ike *ike)
{
    uint32_t spi;

    do
        spi = (uint32_t)random_u64();
    while (spi < FIRST_FREE_SPI || child_find(ike, spi, true));
    return spi;
}

/* The peer may use an SPI of its own again as soon as that is closed. */
struct child_sa *child_find(const struct ike *ike, uint32_t spi, bool is_inbound)
{
    struct child_sa *newest = NULL;

    LIST_FOR_EACH (child, ike->children, struct child_sa, link)
        if (is_inbound ? child->spi_in == spi : child->spi_out == spi && child->life.state != SA_CLOSED)
            newest = child;
    return newest;
}

static void make_room(struct ike *ike)
{
    struct child_sa *victim = NULL;

    LIST_FOR_EACH (child, ike->children, struct child_sa, link)
        if (!victim || child->life.state > victim->life.state)
            victim = child;
    if (victim && ike->children.count >= IKE_MAX_CHILDREN)
        child_free(ike, victim);
}

struct child_sa *child_new(struct ike_sa *sa, const struct child_sa *model)
{
    struct ike *ike = sa->ike;
    struct child_sa *child = allocate(sizeof *child);

    make_room(ike);
    *child = *model;
    child->parent = sa;
    lifetime_begin(ike, &child->life, ike->config->rekey.esp);
    list_append(&ike->children, &child->link);
    return child;
}

struct child_sa *child_install(struct ike_sa *sa, const struct child_sa *model, const struct key_seed *seed,
                               enum ike_role role, bool is_confirmed)
{
    struct ike *ike = sa->ike;
    struct child_sa *child = child_new(sa, model);
    struct esp_sa *esp = secret_new(sizeof *esp);
    struct cipher_key *sending[2];

    *esp = (struct esp_sa){.spi_in = child->spi_in,
                           .spi_out = child->spi_out,
                           .suite = child->suite,
                           .local = child->local,
                           .peer = child->peer,
                           .port = ike_sa_esp_port(sa),
                           .is_confirmed = is_confirmed};
    sending[role] = &esp->key_out;
    sending[other_role(role)] = &esp->key_in;
    keys_derive_child(sa->suite.prf, &sa->keys, &child->suite, seed, sending);
    ike->hooks->order(ike->owner, (struct esp_order){.kind = ESP_INSTALL, .spi = child->spi_in, .sa = esp});
    return child;
}

void child_retire(struct ike *ike, struct child_sa *child, enum sa_state state)
{
    if (child->life.state >= state)
        return;
    if (state != SA_REPLACED && child->life.state < SA_CLOSING)
        ike->hooks->order(ike->owner, (struct esp_order){.kind = ESP_CLOSE, .spi = child->spi_in});
    child->life.state = state;
    if (state == SA_CLOSING)
        child->life.ends_at = NEVER;
    else
        child->life.ends_at = ike->now + (state == SA_CLOSED ? LINGER_TIME : REPLACED_TIME);
    if (state == SA_CLOSED)
        child->parent = NULL;
}

void child_free(struct ike *ike, struct child_sa *child)
{
    ike->hooks->order(ike->owner, (struct esp_order){.kind = ESP_REMOVE, .spi = child->spi_in});
    list_remove(&ike->children, &child->link);
    free(child);
}

void children_move(const struct ike_sa *from, struct ike_sa *to)
{
    LIST_FOR_EACH (child, to->ike->children, struct child_sa, link)
        if (child->parent == from)
            child->parent = to;
}

const struct child_sa *child_in_use(const struct ike *ike)
{
    const struct child_sa *best = NULL;

    LIST_FOR_EACH (child, ike->children, struct child_sa, link)
        if (child->life.state <= (best ? best->life.state : SA_REPLACED))
            best = child;
    return best;
}
