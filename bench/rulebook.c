#include "bench/rulebook.h"

#include <stdlib.h>

/* TS 29.244 7.5.4: an update replaces the IEs that it has, and leaves the others. */
#define UPDATE(member) (rule->member = change->member.present ? change->member : rule->member)

static void update_endpoint(struct pfcp_pdi *rule, const struct pfcp_pdi *change)
{
    UPDATE(fteid);
    UPDATE(ue_addresses);
    UPDATE(qfis);
    UPDATE(framed_routes);
    UPDATE(framed_ipv6_routes);
}

static void update_pdr(struct pfcp_pdr *rule, const struct pfcp_pdr *change)
{
    struct pfcp_pdi old = rule->pdi.value, *pdi = &rule->pdi.value;

    UPDATE(precedence);
    UPDATE(pdi);
    UPDATE(header_removal);
    UPDATE(far_id);
    UPDATE(urr_ids);
    UPDATE(qer_ids);
    UPDATE(activate_rules);
    /* Asked to choose again, a UPF may keep its choice and not repeat it. */
    if (pdi->fteid.value.choose && old.fteid.present)
        pdi->fteid = old.fteid;
}

static void update_forwarding(struct pfcp_forwarding *rule, const struct pfcp_forwarding *change)
{
    UPDATE(destination_interface);
    UPDATE(redirect);
    UPDATE(outer_header);
    UPDATE(linked_endpoint_id);
    UPDATE(interface_type);
}

static void update_far(struct pfcp_far *rule, const struct pfcp_far *change)
{
    UPDATE(action);
    rule->forwarding.present |= change->forwarding.present;
    update_forwarding(&rule->forwarding.value, &change->forwarding.value);
}

static void update_qer(struct pfcp_qer *rule, const struct pfcp_qer *change)
{
    UPDATE(gates);
    UPDATE(packet_rate);
    UPDATE(qfi);
}

static void update_urr(struct pfcp_urr *rule, const struct pfcp_urr *change)
{
    UPDATE(volume_quota);
    UPDATE(time_quota);
}

/* For each kind: find_KIND(), and change_KIND(), which removes, creates and updates, in that order. */
#define KIND(kind, type, list, key)                                                                     \
    static type *find_##kind(const struct rulebook *book, uint32_t id)                                  \
    {                                                                                                   \
        FOR_EACH (rule, book->list)                                                                     \
            if (rule->key.value == id)                                                                  \
                return rule;                                                                            \
        return NULL;                                                                                    \
    }                                                                                                   \
                                                                                                        \
    static bool change_##kind(struct rulebook *book, const struct pfcp_message *request)                \
    {                                                                                                   \
        size_t most = (size_t)book->list.count + request->create.list.count;                            \
        type *rule =                                                                                    \
            most <= RULEBOOK_MAX_RULES ? reallocarray(book->list.items, most + 1, sizeof *rule) : NULL; \
                                                                                                        \
        if (!rule)                                                                                      \
            return false;                                                                               \
        book->list.items = rule;                                                                        \
        FOR_EACH (change, request->remove.list)                                                         \
            if ((rule = find_##kind(book, change->key.value)))                                          \
                *rule = book->list.items[--book->list.count];                                           \
        FOR_EACH (change, request->create.list) {                                                       \
            rule = find_##kind(book, change->key.value);                                                \
            *(rule ? rule : &book->list.items[book->list.count++]) = *change;                           \
        }                                                                                               \
        FOR_EACH (change, request->update.list)                                                         \
            if ((rule = find_##kind(book, change->key.value)))                                          \
                update_##kind(rule, change);                                                            \
        return true;                                                                                    \
    }

KIND(pdr, struct pfcp_pdr, pdrs, id)
KIND(far, struct pfcp_far, fars, id)
KIND(qer, struct pfcp_qer, qers, id)
KIND(urr, struct pfcp_urr, urrs, id)
KIND(endpoint, struct pfcp_pdi, endpoints, endpoint_id)

static void learn_addresses(struct pfcp_ue_address *asked, const struct pfcp_created *created)
{
    FOR_EACH (chosen, created->ue_addresses) {
        if (asked->choose_v4 && address_is_set(chosen->addresses.v4))
            asked->addresses.v4 = chosen->addresses.v4;
        if (asked->choose_v6 && address_is_set(chosen->addresses.v6))
            asked->addresses.v6 = chosen->addresses.v6;
    }
}

/* A UPF may name a shared choice only once. */
static void share_choice(struct rulebook *book, uint8_t choose_id, const struct pfcp_fteid *chosen)
{
    FOR_EACH (pdr, book->pdrs) {
        struct pfcp_fteid *fteid = &pdr->pdi.value.fteid.value;
        if (fteid->has_choose_id && fteid->choose_id == choose_id) {
            fteid->choose = false;
            fteid->teid = chosen->teid;
            fteid->addresses = chosen->addresses;
        }
    }
}

static void learn(struct rulebook *book, struct pfcp_pdi *pdi, const struct pfcp_created *created)
{
    struct pfcp_fteid asked = pdi->fteid.value;

    FOR_EACH (address, pdi->ue_addresses)
        learn_addresses(address, created);
    if (!created->fteid.present)
        return;
    if (asked.has_choose_id)
        share_choice(book, asked.choose_id, &created->fteid.value);
    pdi->fteid.present = true;
    pdi->fteid.value = created->fteid.value;
}

static void learn_for_pdr(struct rulebook *book, const struct pfcp_created *created)
{
    struct pfcp_pdr *pdr = find_pdr(book, created->id.value);

    if (pdr)
        learn(book, &pdr->pdi.value, created);
}

bool rulebook_apply(struct rulebook *book, const struct pfcp_message *request,
                    const struct pfcp_message *response)
{
    if (!change_pdr(book, request) || !change_far(book, request) || !change_qer(book, request) ||
        !change_urr(book, request) || !change_endpoint(book, request))
        return false;
    FOR_EACH (created, response->created_pdrs)
        learn_for_pdr(book, created);
    FOR_EACH (updated, response->updated_pdrs)
        learn_for_pdr(book, updated);
    FOR_EACH (created, response->created_endpoints)
        if (find_endpoint(book, created->id.value))
            learn(book, find_endpoint(book, created->id.value), created);
    return true;
}

void rulebook_free(struct rulebook *book)
{
    free(book->pdrs.items);
    free(book->fars.items);
    free(book->qers.items);
    free(book->urrs.items);
    free(book->endpoints.items);
    *book = (struct rulebook){0};
}

const struct pfcp_far *rulebook_far(const struct rulebook *book, uint32_t id)
{
    return find_far(book, id);
}

const struct pfcp_qer *rulebook_qer(const struct rulebook *book, uint32_t id)
{
    return find_qer(book, id);
}

const struct pfcp_urr *rulebook_urr(const struct rulebook *book, uint32_t id)
{
    return find_urr(book, id);
}

struct pfcp_pdi rulebook_pdi(const struct rulebook *book, const struct pfcp_pdr *pdr)
{
    struct pfcp_pdi pdi = pdr->pdi.value;
    const struct pfcp_pdi *endpoint =
        pdi.endpoint_id.present ? find_endpoint(book, pdi.endpoint_id.value) : NULL;

    if (endpoint)
        update_endpoint(&pdi, endpoint);
    return pdi;
}
