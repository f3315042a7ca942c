#include "core/config_operation.h"

#include <ifaddrs.h>
#include <netinet/in.h>

#include "core/config.h"
#include "core/text.h"

static void offer_address(const struct sockaddr *any, struct address_pair *pair)
{
    if (any->sa_family == AF_INET && !address_is_set(pair->v4)) {
        pair->v4 = (struct address){
            .words = {0, 0, ADDRESS_V4_MARK, ((const struct sockaddr_in *)any)->sin_addr.s_addr}};
    } else if (any->sa_family == AF_INET6 && !address_is_set(pair->v6)) {
        const struct in6_addr *v6 = &((const struct sockaddr_in6 *)any)->sin6_addr;
        if (!IN6_IS_ADDR_LINKLOCAL(v6))
            memcpy(&pair->v6, v6, sizeof pair->v6);
    }
}

bool config_interface_addresses(struct bytes name, struct address_pair *pair)
{
    struct ifaddrs *all;
    bool exists = false;

    *pair = (struct address_pair){0};
    if (getifaddrs(&all) != 0)
        return false;
    for (const struct ifaddrs *one = all; one; one = one->ifa_next) {
        if (!bytes_equal(name, bytes_of_text(one->ifa_name)))
            continue;
        exists = true;
        if (one->ifa_addr)
            offer_address(one->ifa_addr, pair);
    }
    freeifaddrs(all);
    return exists;
}

/* No host at all is every address of both families. */
static bool parse_host(struct bytes host, struct address *address)
{
    struct address_pair pair;

    if (host.length > 2 && host.data[0] == '[' && host.data[host.length - 1] == ']')
        return address_parse((struct bytes){host.data + 1, host.length - 2}, address);
    if (host.length == 0)
        return true;
    if (memchr(host.data, ':', host.length))
        return false;
    if (address_parse(text_is(host, "localhost") ? bytes_of_text("127.0.0.1") : host, address))
        return true;
    if (!config_interface_addresses(host, &pair))
        return false;
    *address = address_is_set(pair.v4) ? pair.v4 : pair.v6;
    return address_is_set(*address);
}

static bool parse_listener(const struct schema_scalar *scalar, struct error *why)
{
    struct bytes text = scalar->text;
    const uint8_t *colon = text.length ? memrchr(text.data, ':', text.length) : NULL;
    size_t host_length = colon ? (size_t)(colon - text.data) : 0;
    struct endpoint *endpoint = scalar->out;
    uint64_t port;

    if (!colon || !parse_host((struct bytes){text.data, host_length}, &endpoint->address) ||
        !text_to_number((struct bytes){colon + 1, text.length - host_length - 1}, UINT16_MAX, &port) ||
        port == 0)
        return error_set(why,
                         "must be an address or interface and a port, such as 127.0.0.1:9090 or [::]:9090");
    endpoint->port = (uint16_t)port;
    return true;
}

static const struct schema_key log_keys[] = {
    {SCHEMA_KEY(struct config_log, level), SCHEMA_ENUM(LOG_LEVEL_NAMES), .fallback = "info"},
    {SCHEMA_KEY(struct config_log, format), SCHEMA_ENUM(LOG_FORMAT_NAMES), .fallback = "text"},
    {0},
};

static const struct schema_key metrics_keys[] = {
    {SCHEMA_KEY(struct config_metrics, listen), SCHEMA_SCALAR(parse_listener, .may_be_off = true),
     .fallback = "off"},
    {0},
};

static const struct schema_key monitor_keys[] = {
    {SCHEMA_KEY(struct config_monitor, directory), SCHEMA_STRING, .fallback = "/var/lib/ringway/traces"},
    {0},
};

static const struct schema_key receiver_keys[] = {
    {SCHEMA_KEY(struct config_receiver, address), SCHEMA_SCALAR(config_parse_unicast), .required = true},
    {SCHEMA_KEY(struct config_receiver, port), SCHEMA_NUMBER(1, UINT16_MAX), .fallback = "162"},
    {SCHEMA_KEY(struct config_receiver, community), SCHEMA_STRING, .fallback = "public"},
    {0},
};

static const struct schema_key snmp_keys[] = {
    {SCHEMA_KEY(struct config_snmp, receivers),
     SCHEMA_LIST(struct config_receiver, SCHEMA_MAP(receiver_keys), CONFIG_MAX_TRAP_RECEIVERS)},
    {0},
};

const struct schema config_log_schema = {.keys = log_keys}, config_metrics_schema = {.keys = metrics_keys},
                    config_monitor_schema = {.keys = monitor_keys}, config_snmp_schema = {.keys = snmp_keys};
