#include "net/netlink_attributes.h"

static int keep_attribute(const struct nlattr *attribute, void *context)
{
    struct netlink_attributes *attributes = context;
    unsigned type = MIN(mnl_attr_get_type(attribute), NETLINK_MAX_ATTRIBUTE);

    attributes->of[type] = attribute;
    attributes->present |= UINT64_C(1) << type;
    return MNL_CB_OK;
}

struct netlink_attributes netlink_attributes_of(const struct nlmsghdr *message, unsigned fixed_size)
{
    struct netlink_attributes attributes = {0};

    mnl_attr_parse(message, fixed_size, keep_attribute, &attributes);
    return attributes;
}

struct netlink_attributes netlink_nested(const struct nlattr *nest)
{
    struct netlink_attributes attributes = {0};

    if (nest)
        mnl_attr_parse_nested(nest, keep_attribute, &attributes);
    return attributes;
}

struct reader netlink_value(const struct nlattr *attribute)
{
    return reader_of(
        attribute ? (struct bytes){mnl_attr_get_payload(attribute), mnl_attr_get_payload_len(attribute)}
                  : (struct bytes){0});
}

uint32_t netlink_number(const struct nlattr *attribute, uint32_t fallback)
{
    if (!attribute)
        return fallback;
    return mnl_attr_get_payload_len(attribute) == 1 ? mnl_attr_get_u8(attribute)
                                                    : mnl_attr_get_u32(attribute);
}

struct address netlink_address(struct reader value, unsigned family)
{
    return family == AF_INET ? read_address_v4(&value) : read_address_v6(&value);
}

struct prefix netlink_prefix(struct reader value, unsigned family, unsigned length)
{
    return prefix_of(netlink_address(value, family),
                     length + (family == AF_INET ? ADDRESS_V4_OFFSET_BITS : 0));
}
