#include "actors/affinity.h"

#include "actors/directory.h"
#include "core/hash.h"
#include "pfcp/staros.h"
#include "session/placement.h"

/* `kind` is what the other leg would have claimed that F-TEID as. */
static bool find_by_fteid(const struct control *control, enum claim_kind kind, uint32_t teid,
                          const struct address_pair *addresses, unsigned *worker)
{
    for (unsigned family = 0; family < FAMILIES; family++) {
        struct address address = address_in_family(addresses, family);
        uint8_t service = placement_service_at(control->config, address);
        struct claim_key key = kind == CLAIM_TUNNEL
                                   ? (struct claim_key){.teid = teid, .kind = kind, .scope = service}
                                   : (struct claim_key){.address = address, .teid = teid, .kind = kind};
        if (service != UNSET && directory_find_worker(control->actor.node->directory, &key, worker))
            return true;
    }
    return false;
}

static bool find_by_rules(const struct control *control, const struct pfcp_rules *rules, unsigned *worker)
{
    FOR_EACH (far, rules->fars) {
        const struct pfcp_outer_header *remote = &far->forwarding.value.outer_header.value;
        if (find_by_fteid(control, CLAIM_TUNNEL, remote->teid, &remote->addresses, worker))
            return true;
    }
    FOR_EACH (pdr, rules->pdrs) {
        const struct pfcp_fteid *local = &pdr->pdi.value.fteid.value;
        if (find_by_fteid(control, CLAIM_REMOTE_TUNNEL, local->teid, &local->addresses, worker))
            return true;
    }
    return false;
}

void affinity_choose(struct control *control, const struct pfcp_frame *request, unsigned *worker)
{
    struct pfcp_decoder decoder = {.arena = &control->arena};
    struct pfcp_message message;
    char imsi[PFCP_IMSI_SIZE] = "";

    arena_reset(&control->arena);
    if (!pfcp_decode(&decoder, request, &message) || find_by_rules(control, &message.create, worker))
        return;
    /* A hash needs no table, and also joins two legs whose requests are under way at once. */
    staros_message_imsi(&message, imsi);
    if (imsi[0])
        *worker = (unsigned)(hash_bytes(imsi, strlen(imsi)) % control->config->workers);
}
