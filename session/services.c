#include "session/services.h"

#include "session/placement.h"

enum {
    TO_RAN = CONFIG_N3 | CONFIG_S1_U,
    ANY_N9 = CONFIG_N9 | CONFIG_N9_ROAMING,
    S5_S8 = CONFIG_S5_U | CONFIG_S8_U,
    BETWEEN_CORES = ANY_N9 | S5_S8,
    SIDES = CONFIG_ACCESS | CONFIG_CORE,
};

/* The services for an interface type: its own, its roaming or home twin, and those of the other core. */
struct kinship {
    uint16_t own, twin, cousins;
};

// clang-format off
#define LIKE_S1 {CONFIG_S1_U, 0, CONFIG_N3}
#define LIKE_N3 {CONFIG_N3, 0, CONFIG_S1_U}
#define LIKE_S5 {CONFIG_S5_U, CONFIG_S8_U, ANY_N9}
#define LIKE_S8 {CONFIG_S8_U, CONFIG_S5_U, ANY_N9}
#define LIKE_S2 {CONFIG_S2_U, 0, BETWEEN_CORES}
#define LIKE_N9 {CONFIG_N9, CONFIG_N9_ROAMING, S5_S8}
#define TO_CP {CONFIG_CP, 0, 0}

/* TS 29.244 table 8.2.118-1. */
static const struct kinship kinships[] = {
    [0] = LIKE_S1, [1] = LIKE_S5,
    [2] = LIKE_S1, [3] = LIKE_S1, [4] = LIKE_S1,                    /* S4-U, S11-U, S12 */
    [5] = LIKE_S5, [6] = LIKE_S2, [7] = LIKE_S2,                    /* Gn-U, S2a-U, S2b-U */
    [8] = LIKE_S1, [9] = LIKE_S1, [10] = LIKE_S1, [28] = LIKE_S1,   /* data forwarding */
    [11] = LIKE_N3, [12] = LIKE_N3, [13] = LIKE_N3, [14] = LIKE_N3,
    [15] = LIKE_N9, [18] = LIKE_N9, [23] = LIKE_N9,                 /* N9, N19, N9 for data forwarding */
    [19] = LIKE_S8, [20] = LIKE_S8,                                 /* S8-U, Gp-U */
    [21] = {CONFIG_N9_ROAMING, CONFIG_N9, S5_S8},
    [22] = LIKE_S1,                                                 /* Iu-U */
    [24] = TO_CP, [25] = TO_CP, [26] = TO_CP, [27] = TO_CP,         /* Sxa-U, Sxb-U, Sxc-U, N4-U */
};
// clang-format on

/* The service that is named for an interface, and those that usually face it. */
static const struct {
    uint16_t own, usual;
} sides[] = {
    [PFCP_ACCESS] = {CONFIG_ACCESS, TO_RAN},
    [PFCP_CORE] = {CONFIG_CORE, BETWEEN_CORES},
    [PFCP_N6_LAN] = {CONFIG_CORE, 0},
    [PFCP_CP_FUNCTION] = {CONFIG_CP, 0},
    [PFCP_LI_FUNCTION] = {CONFIG_LI, CONFIG_CP},
};

/* Why a service would do, from the worst reason to the best. */
enum fit {
    FIT_NOT_AT_ALL,
    FIT_FOR_LACK_OF_OTHERS,
    FIT_AS_PRIVATE,
    FIT_FOR_ANYTHING,
    FIT_AS_USUAL,
    FIT_BY_INTERFACE,
    FIT_AS_COUSIN,
    FIT_AS_FAMILIAR,
    FIT_BY_NAME,
    FIT_AS_TWIN,
    FIT_BY_TYPE,
};

static enum fit fit_by_interface(unsigned serves, unsigned interface, bool has_type)
{
    bool is_known = interface < COUNT_OF(sides);

    if (is_known && serves & sides[interface].own && (!has_type || !(serves & ~SIDES)))
        return FIT_BY_INTERFACE;
    if (is_known && serves & sides[interface].usual && !has_type)
        return FIT_AS_USUAL;
    if (!serves)
        return FIT_FOR_ANYTHING;
    return serves & (TO_RAN | CONFIG_ACCESS) ? FIT_AS_PRIVATE : FIT_FOR_LACK_OF_OTHERS;
}

static enum fit fit_of(unsigned serves, unsigned service, struct service_wish wish)
{
    struct kinship kin = wish.type < COUNT_OF(kinships) ? kinships[wish.type] : (struct kinship){0};

    if (serves & (kin.own | kin.twin))
        return serves & kin.own ? FIT_BY_TYPE : FIT_AS_TWIN;
    if (service == wish.named || service == wish.familiar)
        return service == wish.named ? FIT_BY_NAME : FIT_AS_FAMILIAR;
    return serves & kin.cousins ? FIT_AS_COUSIN : fit_by_interface(serves, wish.interface, kin.own != 0);
}

/* Among equals, such as "n9-ingress" and "n9-egress". The first in the file wins what is left. */
static unsigned merit_of(unsigned serves, unsigned service, struct service_wish wish)
{
    bool on_its_side = wish.interface < COUNT_OF(sides) && serves & sides[wish.interface].own;

    return 8U * (service == wish.named) + 4U * (service == wish.familiar) + 2U * on_its_side +
           !(serves & SIDES);
}

static bool is_towards_cp(struct service_wish wish)
{
    return wish.interface == PFCP_CP_FUNCTION ||
           (wish.type < COUNT_OF(kinships) && kinships[wish.type].own == CONFIG_CP);
}

/* The CP-function tunnel prefers a service that IPsec protects, and no other tunnel uses the inner one. */
static enum fit fit_with_ipsec(const struct config *config, unsigned index, struct service_wish wish)
{
    const struct config_service *service = &config->gtpu.items[index];
    enum fit fit = fit_of(service->interfaces, index, wish);

    if (!is_towards_cp(wish))
        return service->is_inner ? FIT_NOT_AT_ALL : fit;
    return config_service_is_protected(config, service) ? MAX(fit, FIT_AS_USUAL) : fit;
}

struct choice {
    uint8_t service;
    enum fit fit;
    unsigned merit;
};

static struct choice choose(const struct config *config, struct service_wish wish, bool v4)
{
    struct choice best = {UNSET, FIT_NOT_AT_ALL, 0};

    for (uint32_t i = 0; i < config->gtpu.count; i++) {
        const struct config_service *service = &config->gtpu.items[i];
        struct choice next = {(uint8_t)i, fit_with_ipsec(config, i, wish),
                              merit_of(service->interfaces, i, wish)};
        if (next.fit != FIT_NOT_AT_ALL &&
            config_service_serves(config, service, v4 ? service->advertise.v4 : service->advertise.v6) &&
            (next.fit > best.fit || (next.fit == best.fit && next.merit > best.merit)))
            best = next;
    }
    return best;
}

struct address services_peer_among(const struct config *config, const struct address_pair *addresses)
{
    const struct service_wish any = {UNSET, UNSET, UNSET, UNSET};

    if (!address_is_set(addresses->v6))
        return addresses->v4;
    return address_is_set(addresses->v4) && services_choose(config, any, true) != UNSET ? addresses->v4
                                                                                        : addresses->v6;
}

uint8_t services_choose(const struct config *config, struct service_wish wish, bool v4)
{
    return choose(config, wish, v4).service;
}

uint8_t services_choose_towards(const struct config *config, struct service_wish wish, struct address peer)
{
    bool v4 = address_is_v4(peer);
    uint8_t chosen = services_choose(config, wish, v4);

    if (chosen == UNSET || !is_towards_cp(wish))
        return chosen;
    for (uint32_t step = 0; step < config->gtpu.count; step++) {
        uint32_t i = (chosen + step) % config->gtpu.count;
        if (config_tunnel_between(config, address_pair_like(&config->gtpu.items[i].address, peer), peer))
            return (uint8_t)i;
    }
    if (config->gtpu.items[chosen].is_inner)
        return services_choose(config, (struct service_wish){UNSET, wish.named, UNSET, UNSET}, v4);
    return chosen;
}

void services_choose_pair(const struct config *config, struct service_wish wish, bool v4, bool v6,
                          uint8_t services[2])
{
    const struct choice none = {UNSET, FIT_NOT_AT_ALL, 0};
    struct choice by_v4 = v4 ? choose(config, wish, true) : none;
    struct choice by_v6 = v6 ? choose(config, wish, false) : none;

    services[0] = by_v4.fit >= by_v6.fit ? by_v4.service : UNSET;
    services[1] = by_v6.fit >= by_v4.fit ? by_v6.service : UNSET;
}

static uint8_t value_or_unset(pfcp_number number)
{
    return number.present && !number.empty ? (uint8_t)number.value : UNSET;
}

uint8_t services_type_of(pfcp_number type)
{
    return value_or_unset(type);
}

/* An endpoint that serves both directions has the uplink's F-TEID. */
static const struct pfcp_pdi *user_of_endpoint(const struct pfcp_rules *rules, uint32_t id,
                                               const struct pfcp_pdi *found)
{
    FOR_EACH (pdr, rules->pdrs) {
        const struct pfcp_pdi *pdi = &pdr->pdi.value;
        if (pdi->endpoint_id.present && pdi->endpoint_id.value == id &&
            (!found || pdi->source_interface.value == PFCP_ACCESS))
            found = pdi;
    }
    return found;
}

struct service_wish services_wish_of(const struct config *config, const struct pfcp_message *request,
                                     const struct pfcp_pdi *pdi)
{
    struct service_wish wish = {.type = value_or_unset(pdi->interface_type),
                                .named = placement_service_named(config, pdi->network_instance.value),
                                .familiar = UNSET,
                                .interface = value_or_unset(pdi->source_interface)};

    if (pdi->source_interface.present)
        return wish;
    uint32_t id = pdi->endpoint_id.value;
    const struct pfcp_pdi *user =
        user_of_endpoint(&request->update, id, user_of_endpoint(&request->create, id, NULL));
    if (user) {
        wish.interface = value_or_unset(user->source_interface);
        wish.type = wish.type == UNSET ? value_or_unset(user->interface_type) : wish.type;
    }
    return wish;
}
