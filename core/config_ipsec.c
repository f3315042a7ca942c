#include "core/config_ipsec.h"

#include <ctype.h>
#include <strings.h>

#include "core/config.h"
#include "core/memory.h"
#include "core/secret.h"
#include "core/text.h"

#define MODERN_CIPHERS "aes256gcm16-aes128gcm16-chacha20poly1305"

static bool config_subnets_have(const config_subnets *subnets, struct address address)
{
    FOR_EACH (subnet, *subnets)
        if (prefix_contains(subnet, address))
            return true;
    return false;
}

bool config_is_protected(const struct config *config, struct address local)
{
    FOR_EACH (tunnel, config->ipsec)
        if (address_is_set(local) && config_subnets_have(&tunnel->local_subnet, local))
            return true;
    return false;
}

bool config_service_is_protected(const struct config *config, const struct config_service *service)
{
    return config_is_protected(config, service->address.v4) ||
           config_is_protected(config, service->address.v6);
}

bool config_service_serves(const struct config *config, const struct config_service *service,
                           struct address own)
{
    return service->is_inner ? config_is_protected(config, own) : address_is_set(own);
}

bool config_tunnel_covers(const struct config_tunnel *tunnel, struct address local, struct address peer)
{
    return config_subnets_have(&tunnel->peer_subnet, peer) &&
           config_subnets_have(&tunnel->local_subnet, local);
}

const struct config_tunnel *config_tunnel_between(const struct config *config, struct address local,
                                                  struct address peer)
{
    FOR_EACH (tunnel, config->ipsec)
        if (config_tunnel_covers(tunnel, local, peer))
            return tunnel;
    return NULL;
}

static struct config_identity identity_of(enum identity_type type, struct bytes data)
{
    struct config_identity identity = {.type = type, .length = (uint8_t)data.length};

    memcpy(identity.data, data.data, data.length);
    return identity;
}

static struct config_identity identity_of_address(struct address address)
{
    return identity_of(address_is_v4(address) ? IDENTITY_IPV4 : IDENTITY_IPV6, address_bytes(&address));
}

static bool take_prefix(struct bytes *text, const char *prefix)
{
    struct reader reader = reader_of(*text);

    if (!text_is(read_bytes(&reader, strlen(prefix)), prefix))
        return false;
    *text = read_rest(&reader);
    return true;
}

static enum identity_type take_identity_type(struct bytes *text)
{
    if (take_prefix(text, "keyid:"))
        return IDENTITY_KEY_ID;
    if (take_prefix(text, "@") || take_prefix(text, "fqdn:"))
        return IDENTITY_DOMAIN;
    return text->length > 0 && memchr(text->data, '@', text->length) ? IDENTITY_EMAIL : IDENTITY_DOMAIN;
}

/* As strongSwan reads one. */
static bool parse_identity(const struct schema_scalar *scalar, struct error *why)
{
    struct config_identity *identity = scalar->out;
    struct bytes text = scalar->text;
    struct address address;

    if (address_parse(text, &address)) {
        *identity = identity_of_address(address);
        return true;
    }
    enum identity_type type = take_identity_type(&text);
    if (text.length == 0 || text.length > sizeof identity->data)
        return error_set(why, "must have from 1 to %zu characters", sizeof identity->data);
    for (size_t i = 0; i < text.length; i++)
        if (!isgraph(text.data[i]) || strchr("=*%#", text.data[i]))
            return error_set(why, "must be one address, domain name, e-mail address or keyid:TEXT");
    *identity = identity_of(type, text);
    return true;
}

static bool parse_ike(const struct schema_scalar *scalar, struct error *why)
{
    return proposals_parse(scalar->text, true, scalar->out, why);
}

static bool parse_esp(const struct schema_scalar *scalar, struct error *why)
{
    return proposals_parse(scalar->text, false, scalar->out, why);
}

static void default_to_host(config_subnets *subnets, struct address host)
{
    if (subnets->count > 0)
        return;
    subnets->items = allocate(sizeof *subnets->items);
    subnets->items[subnets->count++] = prefix_of(host, ADDRESS_BITS);
}

static bool settle_addresses(const struct config *config, struct config_tunnel *tunnel,
                             struct schema_place place)
{
    if (!address_is_set(tunnel->local))
        tunnel->local = address_pair_like(&config->pfcp.address, tunnel->peer);
    if (!address_is_set(tunnel->local) || address_is_v4(tunnel->local) != address_is_v4(tunnel->peer))
        return schema_fail(schema_at(place, "local"), "must be an address of the same family as the peer, %s",
                           address_text(tunnel->peer).text);
    if (address_equal(tunnel->local, tunnel->peer))
        return schema_fail(schema_at(place, "peer"), "is the local address: give that of the other end");
    default_to_host(&tunnel->peer_subnet, tunnel->peer);
    struct address pfcp = address_pair_like(&config->pfcp.address, tunnel->peer_subnet.items->address);
    default_to_host(&tunnel->local_subnet, address_is_set(pfcp) ? pfcp : tunnel->local);
    if (!tunnel->local_id.type)
        tunnel->local_id = identity_of_address(tunnel->local);
    if (!tunnel->peer_id.type)
        tunnel->peer_id = identity_of_address(tunnel->peer);
    return true;
}

static bool check_families(const config_subnets *subnets, const config_subnets *others,
                           struct schema_place place)
{
    FOR_EACH (subnet, *subnets) {
        bool has_match = false;
        FOR_EACH (other, *others)
            has_match |= address_is_v4(other->address) == address_is_v4(subnet->address);
        if (!has_match)
            return schema_fail(place, "the other side has no subnet of the family of %s: add one",
                               prefix_text(*subnet).text);
    }
    return true;
}

static bool overlap(const config_subnets *some, const config_subnets *others)
{
    FOR_EACH (one, *some)
        FOR_EACH (other, *others)
            if (prefix_contains(one, other->address) || prefix_contains(other, one->address))
                return true;
    return false;
}

static bool check_apart(const struct config_tunnel *tunnel, const struct config_tunnel *other,
                        struct schema_place place)
{
    if (strcasecmp(other->name, tunnel->name) == 0)
        return schema_fail(schema_at(place, "name"), "\"%s\" names two tunnels", tunnel->name);
    if (address_equal(other->local, tunnel->local) && address_equal(other->peer, tunnel->peer))
        return schema_fail(schema_at(place, "peer"),
                           "tunnel \"%s\" has the same two ends: list all their subnets there", other->name);
    if (overlap(&other->local_subnet, &tunnel->local_subnet) &&
        overlap(&other->peer_subnet, &tunnel->peer_subnet))
        return schema_fail(schema_at(place, "peer_subnet"),
                           "tunnel \"%s\" covers some of the same traffic: give each its own", other->name);
    return true;
}

/* The key does not stay in the configuration: whoever needs it reads it again. */
static bool check_key(const struct config_tunnel *tunnel, struct schema_place place)
{
    struct error remark;
    struct secret_key *key = secret_key_read(tunnel->psk_file, &remark);

    if (!key)
        return schema_fail(place, "%s", remark.text);
    secret_free(key);
    if (remark.text[0])
        log_warning("IPsec tunnel %s: %s", tunnel->name, remark.text);
    return true;
}

static bool settle_tunnel(struct config *config, uint32_t index, struct schema_place place)
{
    struct config_tunnel *tunnel = &config->ipsec.items[index];

    if (!tunnel->name[0])
        snprintf(tunnel->name, sizeof tunnel->name, "ipsec%u", index);
    if (!settle_addresses(config, tunnel, place) ||
        !check_families(&tunnel->local_subnet, &tunnel->peer_subnet, schema_at(place, "local_subnet")) ||
        !check_families(&tunnel->peer_subnet, &tunnel->local_subnet, schema_at(place, "peer_subnet")))
        return false;
    for (const struct config_tunnel *other = config->ipsec.items; other < tunnel; other++)
        if (!check_apart(tunnel, other, place))
            return false;
    return check_key(tunnel, schema_at(place, "psk_file"));
}

static void warn_of_gaps(const struct config *config)
{
    const struct address_pair *pfcp = &config->pfcp.address;
    const struct address own[] = {pfcp->v4, pfcp->v6};

    for (size_t i = 0; i < COUNT_OF(own); i++)
        if (address_is_set(own[i]) && !config_is_protected(config, own[i]))
            log_warning("IPsec does not protect PFCP on %s: pfcp.address is in no tunnel's local_subnet",
                        address_text(own[i]).text);
    FOR_EACH (peer, config->pfcp.peers) {
        struct address local = address_pair_like(pfcp, peer->address);
        if (config_is_protected(config, local) && !config_tunnel_between(config, local, peer->address))
            log_warning("PFCP peer %s cannot reach the protected address %s: it is in no peer_subnet",
                        address_text(peer->address).text, address_text(local).text);
    }
}

static bool has_cp_service(const struct config *config)
{
    FOR_EACH (service, config->gtpu)
        if (service->interfaces & CONFIG_CP || config_service_is_protected(config, service))
            return true;
    return false;
}

/* The CP-function tunnel belongs inside IPsec, beside PFCP, unless the user has given it another place. */
bool config_add_inner_service(struct config *config, struct error *error)
{
    const struct address_pair *pfcp = &config->pfcp.address;

    if (!(config_is_protected(config, pfcp->v4) || config_is_protected(config, pfcp->v6)) ||
        has_cp_service(config))
        return true;
    if (config->gtpu.count == CONFIG_MAX_SERVICES)
        return error_set(error,
                         "there is no room for a GTP-U service inside IPsec: give one \"interfaces: cp\"");
    config->gtpu.count++;
    return true;
}

/* It waits behind the end of the list, so that a reload can add it while threads read the list. */
static void prepare_inner_service(struct config *config)
{
    struct config_service inner = {.name = "ipsec",
                                   .address = config->pfcp.address,
                                   .advertise = config->pfcp.address,
                                   .echo = config->gtpu.items->echo,
                                   .interfaces = CONFIG_CP,
                                   .is_inner = true};

    config->gtpu.items =
        memory_or_abort(reallocarray(config->gtpu.items, config->gtpu.count + 1, sizeof inner));
    config->gtpu.items[config->gtpu.count] = inner;
}

static bool check_bfd(const struct config *config, struct schema_place place)
{
    FOR_EACH (session, config->bfd)
        if (session->interface[0] && config_tunnel_between(config, session->local, session->peer))
            return schema_fail(place, "BFD with %s runs inside a tunnel: remove its \"interface\"",
                               address_text(session->peer).text);
    return true;
}

bool config_settle_ipsec(struct config *config, struct schema_place place)
{
    struct error why;

    for (uint32_t i = 0; i < config->ipsec.count; i++)
        if (!settle_tunnel(config, i, schema_item(place, i)))
            return false;
    if (config->ipsec.count > 0)
        warn_of_gaps(config);
    prepare_inner_service(config);
    return check_bfd(config, place) &&
           (config_add_inner_service(config, &why) || schema_fail(place, "%s", why.text));
}

#define SUBNETS SCHEMA_LIST(struct prefix, SCHEMA_PREFIX, CONFIG_MAX_TUNNEL_SUBNETS)
#define LIFETIME SCHEMA_DURATION(100 * MILLISECOND, 168 * HOUR, .may_be_off = true)
#define INTERVAL SCHEMA_DURATION(100 * MILLISECOND, HOUR, .may_be_off = true)

static const struct schema_key rekey_keys[] = {
    {SCHEMA_KEY(struct config_rekey, ike), LIFETIME, .fallback = "4h"},
    {SCHEMA_KEY(struct config_rekey, esp), LIFETIME, .fallback = "1h"},
    {SCHEMA_KEY(struct config_rekey, packets), SCHEMA_NUMBER(10, 4000000000), .fallback = "2000000000"},
    {0},
};

static const struct schema_key retransmit_keys[] = {
    {SCHEMA_KEY(struct config_ike_retransmit, timeout), SCHEMA_DURATION(10 * MILLISECOND, MINUTE),
     .fallback = "1s"},
    {SCHEMA_KEY(struct config_ike_retransmit, retries), SCHEMA_NUMBER(0, 20), .fallback = "4"},
    {0},
};

static const struct schema_key tunnel_keys[] = {
    {SCHEMA_KEY(struct config_tunnel, name), SCHEMA_SCALAR(config_parse_name)},
    {SCHEMA_KEY(struct config_tunnel, local), SCHEMA_SCALAR(config_parse_unicast)},
    {SCHEMA_KEY(struct config_tunnel, peer), SCHEMA_SCALAR(config_parse_unicast), .required = true},
    {SCHEMA_KEY(struct config_tunnel, local_subnet), SUBNETS},
    {SCHEMA_KEY(struct config_tunnel, peer_subnet), SUBNETS},
    {SCHEMA_KEY(struct config_tunnel, local_id), SCHEMA_SCALAR(parse_identity)},
    {SCHEMA_KEY(struct config_tunnel, peer_id), SCHEMA_SCALAR(parse_identity)},
    {SCHEMA_KEY(struct config_tunnel, psk_file), SCHEMA_STRING, .fallback = "/etc/ringway/psk"},
    {SCHEMA_KEY(struct config_tunnel, ike), SCHEMA_SCALAR(parse_ike, .accumulates = true),
     .fallback = MODERN_CIPHERS "-prfsha256-prfsha384-prfsha512-x25519-ecp256"},
    {SCHEMA_KEY(struct config_tunnel, esp), SCHEMA_SCALAR(parse_esp, .accumulates = true),
     .fallback = MODERN_CIPHERS "-x25519-ecp256, " MODERN_CIPHERS},
    {SCHEMA_KEY(struct config_tunnel, initiate), SCHEMA_BOOL, .fallback = "true"},
    {SCHEMA_KEY(struct config_tunnel, udp_encapsulation), SCHEMA_BOOL, .fallback = "false"},
    {SCHEMA_KEY(struct config_tunnel, mtu), SCHEMA_NUMBER(1280, 65000), .fallback = "9000"},
    {SCHEMA_KEY(struct config_tunnel, rekey), SCHEMA_MAP(rekey_keys)},
    {SCHEMA_KEY(struct config_tunnel, retransmit), SCHEMA_MAP(retransmit_keys)},
    {SCHEMA_KEY(struct config_tunnel, dpd_interval), INTERVAL, .fallback = "5s"},
    {SCHEMA_KEY(struct config_tunnel, nat_keepalive), INTERVAL, .fallback = "20s"},
    {SCHEMA_KEY(struct config_tunnel, max_backoff), SCHEMA_DURATION(100 * MILLISECOND, HOUR),
     .fallback = "15s"},
    {0},
};

const struct schema config_tunnel_schema = {.keys = tunnel_keys};
