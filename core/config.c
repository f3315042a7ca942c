/* The keys, their defaults, and the checks that span several of them. */
#include "core/config.h"

#include <sched.h>
#include <stdlib.h>
#include <strings.h>

#include "core/config_describe.h"
#include "core/cpus.h"
#include "core/environment.h"
#include "core/text.h"

enum {
    IPV6_MIN_MTU = 1280,
    TCP_IPV4_HEADERS = 40,
    MAX_LABEL_LENGTH = 63,
    LOCAL_ROUTING_TABLE = 255,
};

static bool parse_domain(const struct schema_scalar *scalar, struct error *why)
{
    struct schema_scalar name = *scalar;
    struct address address;

    if (address_parse(name.text, &address))
        return error_set(why, "must be a domain name: for an address, set pfcp.advertise instead");
    for (struct bytes rest = name.text; rest.length > 0;) {
        size_t length = text_cut(&rest, '.').length;
        if (length == 0 || length > MAX_LABEL_LENGTH)
            return error_set(why, "must be a domain name, with 1 to %d characters between dots",
                             MAX_LABEL_LENGTH);
    }
    if (name.text.length > 0 && name.text.data[name.text.length - 1] == '.')
        name.text.length--;
    return config_parse_name(&name, why);
}

/* Checks, and the defaults that depend on other keys. */

static const char *family_name(struct address address)
{
    return address_is_v4(address) ? "IPv4" : "IPv6";
}

static bool settle_advertised(struct address local, struct address *advertised, struct schema_place owner)
{
    if (!address_is_set(*advertised))
        *advertised = local;
    else if (!address_is_set(local))
        return schema_fail(schema_at(owner, "advertise"),
                           "%s is %s, but \"address\" has none of that family: add one",
                           address_text(*advertised).text, family_name(*advertised));
    return true;
}

static bool settle_advertise(struct address_pair local, struct address_pair *advertise,
                             struct schema_place owner)
{
    return settle_advertised(local.v4, &advertise->v4, owner) &&
           settle_advertised(local.v6, &advertise->v6, owner);
}

static bool check_peer(const struct config_pfcp *pfcp, uint32_t index, struct schema_place place)
{
    struct address address = pfcp->peers.items[index].address;

    if (!address_is_set(address_pair_like(&pfcp->address, address)))
        return schema_fail(place, "%s is %s, but pfcp.address has none of that family: add one",
                           address_text(address).text, family_name(address));
    for (uint32_t i = 0; i < index; i++)
        if (address_equal(pfcp->peers.items[i].address, address))
            return schema_fail(place, "%s is listed twice", address_text(address).text);
    return true;
}

static bool check_pfcp(void *value, struct schema_place place)
{
    struct config_pfcp *pfcp = value;
    struct schema_place peers = schema_at(place, "peers");

    /* Removing the last peer must not quietly let everyone in. */
    if (peers.node && pfcp->peers.count == 0)
        return schema_fail(
            peers, "the list is empty: list the peers that may associate, or remove the key to allow any");
    for (uint32_t i = 0; i < pfcp->peers.count; i++)
        if (!check_peer(pfcp, i, schema_at(schema_item(peers, i), "address")))
            return false;
    return settle_advertise(pfcp->address, &pfcp->advertise, place);
}

static bool is_same_address(struct address a, struct address b)
{
    return address_is_set(a) && address_equal(a, b);
}

static bool settle_service(struct config *config, uint32_t index, struct schema_place place)
{
    struct config_service *service = &config->gtpu.items[index];

    if (!service->name[0])
        snprintf(service->name, sizeof service->name, config->gtpu.count == 1 ? "default" : "gtpu%u", index);
    if (!service->interfaces)
        service->interfaces = config_interfaces_named(service->name);
    if (!schema_at(place, "address").node) {
        service->address = config->pfcp.address;
        if (!schema_at(place, "advertise").node)
            service->advertise = config->pfcp.advertise;
    }
    for (const struct config_service *other = config->gtpu.items; other < service; other++) {
        if (strcasecmp(other->name, service->name) == 0)
            return schema_fail(schema_at(place, "name"), "\"%s\" names two services", service->name);
        if (is_same_address(other->address.v4, service->address.v4) ||
            is_same_address(other->address.v6, service->address.v6))
            return schema_fail(schema_at(place, "address"),
                               "service \"%s\" has the same address: give each its own", other->name);
    }
    return settle_advertise(service->address, &service->advertise, place);
}

static bool check_network(void *value, struct schema_place place)
{
    const struct config_network *network = value;

    if (network->table == LOCAL_ROUTING_TABLE)
        return schema_fail(schema_at(place, "table"), "255 is the kernel's local table: choose another");
    if (network->tcp_mss > network->mtu - TCP_IPV4_HEADERS)
        return schema_fail(schema_at(place, "tcp_mss"), "%u does not fit the mtu of %u: use at most %u",
                           network->tcp_mss, network->mtu, network->mtu - TCP_IPV4_HEADERS);
    FOR_EACH (subnet, network->subnets)
        if (!address_is_v4(subnet->address) && network->mtu < IPV6_MIN_MTU)
            return schema_fail(schema_at(place, "mtu"), "an IPv6 subnet needs at least %d", IPV6_MIN_MTU);
    return true;
}

static bool is_tun_taken(const struct config *config, const char *name)
{
    FOR_EACH (network, config->data_networks)
        if (strcmp(network->tun, name) == 0)
            return true;
    return false;
}

static void name_network(const struct config *config, struct config_network *network, uint32_t index)
{
    char tun[sizeof network->tun] = "";

    for (uint32_t number = index; !network->tun[0]; number++) {
        snprintf(tun, sizeof tun, "ue%u", number);
        if (!is_tun_taken(config, tun))
            memcpy(network->tun, tun, sizeof tun);
    }
    if (!network->name[0])
        memcpy(network->name, network->tun, sizeof network->tun);
}

static bool settle_network(struct config *config, uint32_t index, struct schema_place place)
{
    struct config_network *network = &config->data_networks.items[index];

    name_network(config, network, index);
    for (const struct config_network *other = config->data_networks.items; other < network; other++) {
        if (strcasecmp(other->name, network->name) == 0)
            return schema_fail(schema_at(place, "name"),
                               "\"%s\" names two data networks (letter case does not count)", network->name);
        if (strcmp(other->tun, network->tun) == 0)
            return schema_fail(schema_at(place, "tun"), "\"%s\" already has the device %s: give each its own",
                               other->name, other->tun);
        if (other->is_default && network->is_default)
            return schema_fail(schema_at(place, "default"),
                               "\"%s\" is already the default, and only one can be", other->name);
    }
    return true;
}

/* A relative path starts where the configuration is, wherever the daemon runs. */
static bool check_policy(void *value, struct schema_place place)
{
    struct config_policy *policy = value;
    const struct config_policy given = *policy;
    const char *slash = strrchr(place.file, '/');

    if (!slash || !given.file[0] || given.file[0] == '/')
        return true;
    int length = snprintf(policy->file, sizeof policy->file, "%.*s/%s", (int)(slash - place.file), place.file,
                          given.file);
    return (size_t)length < sizeof policy->file ||
           schema_fail(schema_at(place, "file"), "the path is too long");
}

static const struct schema service_schema;

static bool add_default_service(struct config *config, struct schema_place place)
{
    config->gtpu.items = malloc(sizeof *config->gtpu.items);
    if (!config->gtpu.items)
        return schema_fail(place, "out of memory");
    config->gtpu.count = 1;
    return schema_load(&service_schema, config->gtpu.items, sizeof *config->gtpu.items, NULL, place.error);
}

static bool check_config(void *value, struct schema_place place)
{
    struct config *config = value;

    if (config->workers == 0) {
        unsigned cpus = config->cpus.count > 0 ? config->cpus.count : cpus_available();
        config->workers = MIN(cpus, CONFIG_MAX_WORKERS);
    }
    config_state_settle(config, place);
    if (config->gtpu.count == 0 && !add_default_service(config, place))
        return false;
    for (uint32_t i = 0; i < config->gtpu.count; i++)
        if (!settle_service(config, i, schema_item(schema_at(place, "gtpu"), i)))
            return false;
    for (uint32_t i = 0; i < config->data_networks.count; i++)
        if (!settle_network(config, i, schema_item(schema_at(place, "data_networks"), i)))
            return false;
    return config_bfd_settle(config, schema_at(place, "bfd")) &&
           config_settle_ipsec(config, schema_at(place, "ipsec"));
}

/* The keys. */

#define ADDRESS_PAIR SCHEMA_SCALAR(config_parse_addresses, .accumulates = true)
#define INTERVAL SCHEMA_DURATION(10 * MILLISECOND, 24 * HOUR, .may_be_off = true)
#define TIMEOUT SCHEMA_DURATION(10 * MILLISECOND, HOUR)
#define RETRIES SCHEMA_NUMBER(0, 100)

static const struct schema_key retransmit_keys[] = {
    {SCHEMA_KEY(struct config_retransmit, timeout), TIMEOUT, .fallback = "5s"},
    {SCHEMA_KEY(struct config_retransmit, retries), RETRIES, .fallback = "4"},
    {0},
};

static const struct schema_key heartbeat_keys[] = {
    {SCHEMA_KEY(struct config_probe, interval), INTERVAL, .fallback = "10s"},
    {SCHEMA_KEY(struct config_probe, timeout), TIMEOUT, .fallback = "5s"},
    {SCHEMA_KEY(struct config_probe, retries), RETRIES, .fallback = "4"},
    {0},
};

static const struct schema_key path_failure_keys[] = {
    {SCHEMA_KEY(struct config_path_failure, heartbeat_timeout), SCHEMA_BOOL, .fallback = "true"},
    {SCHEMA_KEY(struct config_path_failure, heartbeat_restart), SCHEMA_BOOL, .fallback = "true"},
    {SCHEMA_KEY(struct config_path_failure, control_restart), SCHEMA_BOOL, .fallback = "true"},
    {SCHEMA_KEY(struct config_path_failure, hold), SCHEMA_DURATION(0, 24 * HOUR), .fallback = "0s"},
    {SCHEMA_KEY(struct config_path_failure, sessions), SCHEMA_ENUM("clear", "keep"), .fallback = "clear"},
    {0},
};

static const struct schema_key peer_keys[] = {
    {SCHEMA_KEY(struct config_peer, address), SCHEMA_SCALAR(config_parse_unicast), .required = true},
    {SCHEMA_KEY(struct config_peer, dialect), SCHEMA_ENUM("3gpp", "staros"), .fallback = "3gpp"},
    {SCHEMA_KEY(struct config_peer, associate), SCHEMA_BOOL, .fallback = "false"},
    {0},
};

static const struct schema_key pfcp_keys[] = {
    {SCHEMA_KEY(struct config_pfcp, address), ADDRESS_PAIR, .fallback = "127.0.0.1"},
    {SCHEMA_KEY(struct config_pfcp, advertise), ADDRESS_PAIR},
    {SCHEMA_KEY(struct config_pfcp, node_id), SCHEMA_SCALAR(parse_domain)},
    {SCHEMA_KEY(struct config_pfcp, retransmit), SCHEMA_MAP(retransmit_keys)},
    {SCHEMA_KEY(struct config_pfcp, heartbeat), SCHEMA_MAP(heartbeat_keys)},
    {SCHEMA_KEY(struct config_pfcp, path_failure), SCHEMA_MAP(path_failure_keys)},
    {SCHEMA_KEY(struct config_pfcp, peers),
     SCHEMA_LIST(struct config_peer, SCHEMA_MAP(peer_keys), CONFIG_MAX_PEERS)},
    {0},
};

static const struct schema_key echo_keys[] = {
    {SCHEMA_KEY(struct config_probe, interval), INTERVAL, .fallback = "60s"},
    {SCHEMA_KEY(struct config_probe, timeout), TIMEOUT, .fallback = "5s"},
    {SCHEMA_KEY(struct config_probe, retries), RETRIES, .fallback = "4"},
    {0},
};

static const struct schema_key service_keys[] = {
    {SCHEMA_KEY(struct config_service, name), SCHEMA_SCALAR(config_parse_service_name)},
    {SCHEMA_KEY(struct config_service, interfaces),
     SCHEMA_SCALAR(config_parse_interface, .accumulates = true)},
    {SCHEMA_KEY(struct config_service, address), ADDRESS_PAIR},
    {SCHEMA_KEY(struct config_service, advertise), ADDRESS_PAIR},
    {SCHEMA_KEY(struct config_service, echo), SCHEMA_MAP(echo_keys)},
    {0},
};

static const struct schema service_schema = {.keys = service_keys};

static const struct schema_key network_keys[] = {
    {SCHEMA_KEY(struct config_network, name), SCHEMA_SCALAR(config_parse_name)},
    {SCHEMA_KEY(struct config_network, tun), SCHEMA_SCALAR(config_parse_device)},
    {SCHEMA_KEY(struct config_network, subnets),
     SCHEMA_LIST(struct prefix, SCHEMA_PREFIX, CONFIG_MAX_SUBNETS)},
    {SCHEMA_NAMED_KEY("default", struct config_network, is_default), SCHEMA_BOOL, .fallback = "false"},
    {SCHEMA_KEY(struct config_network, mtu), SCHEMA_NUMBER(576, 9000), .fallback = "1500"},
    {SCHEMA_KEY(struct config_network, tcp_mss), SCHEMA_NUMBER(536, 8960, .may_be_off = true),
     .fallback = "off"},
    {SCHEMA_KEY(struct config_network, table), SCHEMA_NUMBER(1, UINT32_MAX)},
    {0},
};

static const struct schema network_schema = {.keys = network_keys, .check = check_network};

static const struct schema_key buffering_keys[] = {
    {SCHEMA_KEY(struct config_buffering, session_packets), SCHEMA_NUMBER(0, UINT16_MAX), .fallback = "1024"},
    {SCHEMA_KEY(struct config_buffering, worker_packets), SCHEMA_NUMBER(0, 1000000000),
     .fallback = "1000000"},
    {SCHEMA_KEY(struct config_buffering, worker_bytes), SCHEMA_SIZE(0, UINT64_C(64) << 30),
     .fallback = "64MiB"},
    {SCHEMA_KEY(struct config_buffering, report_each_flow), SCHEMA_BOOL, .fallback = "false"},
    {0},
};

static const struct schema_key watchdog_keys[] = {
    {SCHEMA_KEY(struct config_watchdog, timeout),
     SCHEMA_DURATION(100 * MILLISECOND, HOUR, .may_be_off = true), .fallback = "2s"},
    {0},
};

static const struct schema_key rotate_keys[] = {
    {SCHEMA_KEY(struct config_rotate, size), SCHEMA_SIZE(1024, UINT64_C(64) << 30), .fallback = "64MiB"},
    {SCHEMA_KEY(struct config_rotate, age), SCHEMA_DURATION(SECOND, 24 * HOUR * 365, .may_be_off = true),
     .fallback = "1d"},
    {0},
};

static const struct schema_key charging_keys[] = {
    {SCHEMA_KEY(struct config_charging, directory), SCHEMA_STRING, .fallback = "/var/lib/ringway/charging"},
    {SCHEMA_KEY(struct config_charging, record), SCHEMA_ENUM("undelivered", "all"),
     .fallback = "undelivered"},
    {SCHEMA_KEY(struct config_charging, rotate), SCHEMA_MAP(rotate_keys)},
    {SCHEMA_KEY(struct config_charging, backlog), SCHEMA_NUMBER(1, 100000000), .fallback = "1000000"},
    {0},
};

static const struct schema_key policy_keys[] = {
    {SCHEMA_KEY(struct config_policy, file), SCHEMA_STRING},
    {SCHEMA_KEY(struct config_policy, session_flows), SCHEMA_NUMBER(16, 1000000), .fallback = "4096"},
    {SCHEMA_KEY(struct config_policy, worker_flows), SCHEMA_NUMBER(16, 100000000), .fallback = "2000000"},
    {0},
};

static const struct schema_key admin_keys[] = {
    {SCHEMA_KEY(struct config_admin, socket), SCHEMA_STRING, .fallback = CONFIG_DEFAULT_ADMIN_SOCKET},
    {0},
};

static const struct schema_key config_keys[] = {
    {SCHEMA_KEY(struct config, workers), SCHEMA_NUMBER(1, CONFIG_MAX_WORKERS)},
    {SCHEMA_KEY(struct config, cpus),
     SCHEMA_LIST(unsigned, SCHEMA_NUMBER(0, CPU_SETSIZE - 1), CONFIG_MAX_WORKERS)},
    {SCHEMA_KEY(struct config, io), SCHEMA_ENUM("auto", "uring", "epoll"), .fallback = "auto"},
    {SCHEMA_KEY(struct config, max_sessions), SCHEMA_NUMBER(1, CONFIG_MAX_SESSIONS), .fallback = "2000000"},
    {SCHEMA_KEY(struct config, pfcp), SCHEMA_MAP(pfcp_keys, .check = check_pfcp)},
    {SCHEMA_KEY(struct config, gtpu),
     SCHEMA_LIST(struct config_service, &service_schema, CONFIG_MAX_SERVICES)},
    {SCHEMA_KEY(struct config, data_networks),
     SCHEMA_LIST(struct config_network, &network_schema, CONFIG_MAX_NETWORKS)},
    {SCHEMA_KEY(struct config, buffering), SCHEMA_MAP(buffering_keys)},
    {SCHEMA_KEY(struct config, bfd),
     SCHEMA_LIST(struct config_bfd, &config_bfd_schema, CONFIG_MAX_BFD_SESSIONS)},
    {SCHEMA_KEY(struct config, ipsec),
     SCHEMA_LIST(struct config_tunnel, &config_tunnel_schema, CONFIG_MAX_TUNNELS)},
    {SCHEMA_KEY(struct config, watchdog), SCHEMA_MAP(watchdog_keys)},
    {SCHEMA_KEY(struct config, charging), SCHEMA_MAP(charging_keys)},
    {SCHEMA_KEY(struct config, overload), &config_overload_schema},
    {SCHEMA_KEY(struct config, policy), SCHEMA_MAP(policy_keys, .check = check_policy)},
    {SCHEMA_KEY(struct config, state), &config_state_schema},
    {SCHEMA_KEY(struct config, admin), SCHEMA_MAP(admin_keys)},
    {SCHEMA_KEY(struct config, log), &config_log_schema},
    {SCHEMA_KEY(struct config, metrics), &config_metrics_schema},
    {SCHEMA_KEY(struct config, monitor), &config_monitor_schema},
    {SCHEMA_KEY(struct config, snmp), &config_snmp_schema},
    {SCHEMA_KEY(struct config, converged), SCHEMA_BOOL, .fallback = "false"},
    {SCHEMA_KEY(struct config, roaming), &config_roaming_schema},
    {SCHEMA_KEY(struct config, intercept), &config_intercept_schema},
    {SCHEMA_KEY(struct config, xdp), &config_xdp_schema},
    {0},
};

const struct schema config_schema = {.keys = config_keys, .check = check_config};

bool config_load(struct config *config, const char *path, struct error *error)
{
    struct document document = {0};
    struct schema_place top = {.file = path ? path : "defaults", .node = &document.root, .error = error};

    *config = (struct config){0};
    if (path && !document_load(&document, path, error))
        return false;
    bool loaded = environment_expand(&document, path, error) &&
                  schema_read_at(&config_schema, config, sizeof *config, top);
    if (loaded)
        config->description = config_describe(&config_schema, config, top);
    document_free(&document);
    return loaded;
}

void config_free(struct config *config)
{
    schema_free(&config_schema, config);
    json_decref(config->description);
    config->description = NULL;
}
