/* The kinds of value that several parts of the configuration have: addresses and names. */
#include <ctype.h>

#include "core/config.h"
#include "core/text.h"

static bool is_within(struct address address, const char *prefix_text)
{
    struct prefix prefix;

    return prefix_parse(bytes_of_text(prefix_text), &prefix) && prefix_contains(&prefix, address);
}

bool config_parse_unicast(const struct schema_scalar *scalar, struct error *why)
{
    if (!schema_parse_address(scalar, why))
        return false;
    struct address address = *(struct address *)scalar->out;
    if (!address_is_set(address))
        return error_set(why, "is a wildcard: give the one address that peers are to use");
    if (is_within(address, "224.0.0.0/4") || is_within(address, "ff00::/8") ||
        is_within(address, "255.255.255.255"))
        return error_set(why, "is a multicast or broadcast address: give the unicast address of one host");
    if (is_within(address, "fe80::/10"))
        return error_set(why, "is link-local: give a global or unique local address");
    return true;
}

static bool add_to_pair(struct address_pair *pair, struct address address, struct error *why)
{
    if (!address_is_set(address))
        return true;
    if (address_is_set(address_pair_like(pair, address)))
        return error_set(why,
                         "is a second address of its family: give at most one IPv4 and one IPv6 address");
    *(address_is_v4(address) ? &pair->v4 : &pair->v6) = address;
    return true;
}

bool config_parse_addresses(const struct schema_scalar *scalar, struct error *why)
{
    struct address_pair found;
    struct address address;

    if (address_parse(scalar->text, &address))
        return config_parse_unicast(&(struct schema_scalar){.text = scalar->text, .out = &address}, why) &&
               add_to_pair(scalar->out, address, why);
    if (!config_interface_addresses(scalar->text, &found))
        return error_set(why,
                         "must be an IP address such as 192.0.2.1 or 2001:db8::1, with no port or length, "
                         "or the name of an interface of this host");
    if (!address_is_set(found.v4) && !address_is_set(found.v6))
        return error_set(why, "is an interface that has no address yet");
    return add_to_pair(scalar->out, found.v4, why) && add_to_pair(scalar->out, found.v6, why);
}

bool config_parse_name(const struct schema_scalar *scalar, struct error *why)
{
    for (size_t i = 0; i < scalar->text.length; i++) {
        uint8_t character = scalar->text.data[i];
        if (!isalnum(character) && character != '-' && character != '_' && character != '.')
            return error_set(why, "may hold only ASCII letters, digits, \"-\", \"_\" and \".\"");
    }
    return schema_parse_string(scalar, why);
}

bool config_parse_device(const struct schema_scalar *scalar, struct error *why)
{
    static const char *const reserved[] = {".", "..", "all", "default"};

    for (size_t i = 0; i < COUNT_OF(reserved); i++)
        if (text_is(scalar->text, reserved[i]))
            return error_set(why, "is a name that Linux allows no device: choose one such as ue0");
    return config_parse_name(scalar, why);
}
