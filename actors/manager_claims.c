/* A session's entries in the directory, and what follows from them: steering, routes and path supervision. */
#include "actors/manager.h"
#include "actors/pools.h"
#include "core/memory.h"
#include "session/placement.h"

static void tell_path_use(struct manager *manager, const struct directory_entry *entry, bool begins)
{
    /* A path to ourselves needs no echo. */
    if (placement_service_at(manager->context.config, entry->key.address) != UNSET)
        return;
    struct path_use_message *use = message_new(MESSAGE_PATH_USE, sizeof *use);

    use->path = (struct path_key){entry->key.address, entry->service};
    use->association = entry->association;
    use->begins = begins;
    actor_send(&manager->actor, node_control_lane(manager->actor.node), &use->header);
}

/* `holder` is the entry that has the key of `entry` from now on, or NULL. */
static void follow_address(struct manager *manager, const struct directory_entry *entry,
                           const struct directory_entry *holder)
{
    struct node *node = manager->actor.node;
    struct prefix prefix = {entry->key.address, entry->key.bits};

    if (holder)
        tun_steer(node->tuns[entry->key.scope], prefix, holder->worker);
    else
        tun_unsteer(node->tuns[entry->key.scope], prefix);
    if (entry->routed) {
        struct route_message *route = message_new(MESSAGE_ROUTE, sizeof *route);
        route->prefix = prefix;
        route->network = entry->key.scope;
        actor_send(&manager->actor, node_control_lane(node), &route->header);
    }
}

static void announce(struct manager *manager, const struct directory_entry *entry)
{
    manager->session_bytes += sizeof *entry;
    if (entry->key.kind == CLAIM_REMOTE_TUNNEL)
        tell_path_use(manager, entry, true);
    else if (entry->key.kind == CLAIM_DESTINATION)
        follow_address(manager, entry, entry);
}

/* A removed entry may be read until this round ends. */
static const struct directory_entry *remove_entry(struct manager *manager, struct directory_entry *entry)
{
    struct node *node = manager->actor.node;
    const struct directory_entry *heir = directory_remove(node->directory, entry);

    if (entry->key.kind == CLAIM_DESTINATION && !heir)
        pools_release(node->pools, entry->key.scope, (struct prefix){entry->key.address, entry->key.bits});
    return heir;
}

static void release(struct manager *manager, struct directory_entry *entry)
{
    const struct directory_entry *heir = remove_entry(manager, entry);

    manager->session_bytes -= sizeof *entry;
    if (entry->key.kind == CLAIM_REMOTE_TUNNEL)
        tell_path_use(manager, entry, false);
    else if (entry->key.kind == CLAIM_DESTINATION)
        follow_address(manager, entry, heir);
}

void manager_release_claims(struct manager *manager, struct owned_session *owned)
{
    for (struct directory_entry *entry = owned->claims; entry; entry = entry->next_of_session)
        release(manager, entry);
    owned->claims = NULL;
}

static bool add_entry(struct manager *manager, struct owned_session *owned, const struct claim *claim)
{
    bool converged = manager->context.config->converged;
    struct directory_entry *entry = allocate(sizeof *entry + converged * sizeof *entry->seid);

    *entry = (struct directory_entry){
        .key = claim->key,
        .session = owned,
        .worker = (uint8_t)manager->actor.lane,
        .association = owned->address.association,
        .service = claim->service,
        .exclusive = claim->exclusive,
        .routed = claim->routed,
        .next_of_session = owned->claims,
    };
    if (converged)
        entry->seid[0] = owned->address.seid;
    if (!directory_add(manager->actor.node->directory, entry)) {
        free(entry);
        return false;
    }
    owned->claims = entry;
    return true;
}

/* Adds those that it lacks to the front of its list. Returns the first that is another's, with none added. */
static const struct claim *add_missing(struct manager *manager, struct owned_session *owned,
                                       claim_list wanted)
{
    struct directory_entry *old = owned->claims;

    for (const struct directory_entry *entry = old; entry; entry = entry->next_of_session) {
        struct claim *claim = claims_find(wanted, &entry->key);
        if (claim)
            claim->held = true;
    }
    FOR_EACH (claim, wanted)
        if (!claim->held)
            directory_begin_search(manager->actor.node->directory,
                                   &(struct directory_search){.key = claim->key});
    FOR_EACH (claim, wanted) {
        if (claim->held || add_entry(manager, owned, claim))
            continue;
        for (; owned->claims != old; owned->claims = owned->claims->next_of_session)
            remove_entry(manager, owned->claims);
        return claim;
    }
    for (const struct directory_entry *entry = owned->claims; entry != old; entry = entry->next_of_session)
        announce(manager, entry);
    return NULL;
}

static int by_address(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct address));
}

typedef ARRAY(struct address) address_list;

/*
 * The control planes, the node itself, and the session's base stations, in order. Release them with free().
 */
static address_list nodes_of(const struct owned_session *owned, const struct change *change)
{
    const struct config *config = change->context->config;
    const struct address_pair *fseid = &change->request->fseid.value.addresses, *own = &config->pfcp.address;
    const struct address known[] = {owned->address.cp_address, fseid->v4, fseid->v6, own->v4, own->v6};
    address_list nodes = {0};

    for (size_t i = 0; i < COUNT_OF(known); i++)
        ARRAY_APPEND(nodes, known[i]);
    FOR_EACH (peer, config->pfcp.peers)
        ARRAY_APPEND(nodes, peer->address);
    FOR_EACH (service, config->gtpu) {
        ARRAY_APPEND(nodes, service->address.v4);
        ARRAY_APPEND(nodes, service->address.v6);
    }
    FOR_EACH (far, change->rules->fars)
        ARRAY_APPEND(nodes, far->settings.peer);
    qsort(nodes.items, nodes.count, sizeof *nodes.items, by_address);
    return nodes;
}

static int by_prefix(const void *prefix, const void *address)
{
    return prefix_contains(prefix, *(const struct address *)address)
               ? 0
               : by_address(&((const struct prefix *)prefix)->address, address);
}

/*
 * A route to a UE that takes in the control plane or a base station would send their traffic into its tunnel.
 */
static const struct claim *harmful_route(claim_list wanted, const struct owned_session *owned,
                                         const struct change *change)
{
    const struct claim *harmful = NULL;
    address_list nodes = {0};

    FOR_EACH (claim, wanted) {
        if (!claim->routed || harmful)
            continue;
        if (!nodes.items)
            nodes = nodes_of(owned, change);
        if (bsearch(&(struct prefix){claim->key.address, claim->key.bits}, nodes.items, nodes.count,
                    sizeof *nodes.items, by_prefix))
            harmful = claim;
    }
    free(nodes.items);
    return harmful;
}

bool manager_claim(struct manager *manager, struct owned_session *owned, struct change *change)
{
    claim_list wanted;

    if (!claims_of(change->rules, &manager->context.arena, &wanted)) {
        change->refusal.cause = PFCP_NO_RESOURCES;
        return false;
    }
    const struct claim *taken = harmful_route(wanted, owned, change);
    if (!taken)
        taken = add_missing(manager, owned, wanted);
    if (taken) {
        bool restores = change->request->establishment_flags.value & PFCP_RESTI;
        change->refusal.cause = restores ? PFCP_RESTORATION_FAILURE : PFCP_RULE_FAILURE;
        pfcp_blame_rule(&change->refusal, PFCP_RULE_PDR, taken->pdr_id);
        return false;
    }
    for (struct directory_entry **link = &owned->claims, *entry; (entry = *link);) {
        if (claims_find(wanted, &entry->key)) {
            link = &entry->next_of_session;
        } else {
            *link = entry->next_of_session;
            release(manager, entry);
        }
    }
    return true;
}
