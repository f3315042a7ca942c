/* Reading the kernel's netlink messages. An attribute that is absent is NULL, which each of these takes. */
#pragma once

#include "net/netlink.h"

enum {
    NETLINK_MAX_ATTRIBUTE = 63 /* it stands for all higher types too */
};

struct netlink_attributes {
    const struct nlattr *of[NETLINK_MAX_ATTRIBUTE + 1];
    uint64_t present; /* a bit for each */
};

/* Those after the fixed part of the message. */
struct netlink_attributes netlink_attributes_of(const struct nlmsghdr *message, unsigned fixed_size);
struct netlink_attributes netlink_nested(const struct nlattr *nest);

struct reader netlink_value(const struct nlattr *attribute);
/* Of 8 or 32 bits. */
uint32_t netlink_number(const struct nlattr *attribute, uint32_t fallback);
struct address netlink_address(struct reader value, unsigned family);
struct prefix netlink_prefix(struct reader value, unsigned family, unsigned length);
