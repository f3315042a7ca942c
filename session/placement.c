#include "session/placement.h"

#include <strings.h>

#include "pfcp/name.h"

/* TS 23.003 9.1: a name may end with its operator's identifier. */
static bool is_named(const char *text, const char *name)
{
    size_t length = strlen(name);

    return strncasecmp(text, name, length) == 0 &&
           (text[length] == '\0' || strncasecmp(text + length, ".mnc", 4) == 0 ||
            strncasecmp(text + length, ".apn.epc.mnc", 12) == 0);
}

uint8_t placement_network_named(const struct config *config, struct bytes name)
{
    if (config->data_networks.count <= 1 || name.length == 0)
        return UNSET;
    struct pfcp_text text = pfcp_name_text(name);
    uint8_t found = text.text[0] ? NETWORK_UNKNOWN : UNSET;
    for (uint32_t i = 0; i < config->data_networks.count; i++) {
        const char *own = config->data_networks.items[i].name;
        if (strcasecmp(text.text, own) == 0)
            return (uint8_t)i;
        if (is_named(text.text, own))
            found = (uint8_t)i;
    }
    return found;
}

static uint8_t default_network(const struct config *config)
{
    for (uint32_t i = 0; i < config->data_networks.count; i++)
        if (config->data_networks.items[i].is_default)
            return (uint8_t)i;
    return NETWORK_UNKNOWN;
}

/* The one data network whose subnets hold the address. */
static uint8_t network_holding(const struct config *config, struct address address)
{
    uint8_t found = UNSET;

    for (uint32_t i = 0; i < config->data_networks.count; i++)
        FOR_EACH (subnet, config->data_networks.items[i].subnets)
            if (prefix_contains(subnet, address))
                found = found == UNSET || found == i ? (uint8_t)i : NETWORK_UNKNOWN;
    return found;
}

/* For a rule with no Network Instance: what the rest of the session says. */
static uint8_t implied_network(const struct config *config, const struct rules *rules)
{
    FOR_EACH (far, rules->fars)
        if (far->settings.named_network < NETWORK_UNKNOWN)
            return far->settings.named_network;
    FOR_EACH (pdr, rules->pdrs)
        if (pdr->traffic.named_network < NETWORK_UNKNOWN)
            return pdr->traffic.named_network;
    uint8_t found = placement_network_named(config, rules->dnn);
    FOR_EACH (pdr, rules->pdrs)
        FOR_EACH (ue, pdr->traffic.ue)
            if (found >= NETWORK_UNKNOWN)
                found = network_holding(config, ue->prefix.address);
    return found;
}

uint8_t placement_network(const struct config *config, const struct rules *rules, uint8_t named)
{
    if (config->data_networks.count <= 1)
        return config->data_networks.count == 1 ? 0 : UNSET;
    uint8_t found = named == UNSET ? implied_network(config, rules) : named;
    return found < NETWORK_UNKNOWN ? found : default_network(config);
}

uint8_t placement_service_named(const struct config *config, struct bytes name)
{
    if (config->gtpu.count == 1 || name.length == 0)
        return UNSET;
    struct pfcp_text text = pfcp_name_text(name);
    for (uint32_t i = 0; i < config->gtpu.count; i++)
        if (strcasecmp(text.text, config->gtpu.items[i].name) == 0)
            return (uint8_t)i;
    return UNSET;
}

uint8_t placement_service_at(const struct config *config, struct address address)
{
    for (uint32_t i = 0; address_is_set(address) && i < config->gtpu.count; i++) {
        const struct config_service *service = &config->gtpu.items[i];
        if (address_equal(address_pair_like(&service->address, address), address) ||
            address_equal(address_pair_like(&service->advertise, address), address))
            return (uint8_t)i;
    }
    return UNSET;
}
