#include "ipsec/selectors.h"

enum {
    TS_IPV4_RANGE = 7,
    TS_IPV6_RANGE = 8,
    TS_HEADER = 4,
};

static bool is_below(struct address a, struct address b)
{
    return memcmp(a.octets, b.octets, sizeof a.octets) < 0;
}

static struct address last_of(struct prefix prefix)
{
    for (unsigned bit = prefix.bits; bit < ADDRESS_BITS; bit++)
        prefix.address.octets[bit / 8] |= 0x80 >> bit % 8;
    return prefix.address;
}

struct selectors selectors_of(const config_subnets *subnets)
{
    struct selectors selectors = {0};

    FOR_EACH (subnet, *subnets)
        selectors.items[selectors.count++] =
            (struct selector){.first = subnet->address, .last = last_of(*subnet), .last_port = UINT16_MAX};
    return selectors;
}

static bool holds_address(const struct selector *selector, struct address address)
{
    return address_is_v4(address) == address_is_v4(selector->first) && !is_below(address, selector->first) &&
           !is_below(selector->last, address);
}

static bool holds(const struct selector *selector, struct endpoint end, uint8_t protocol)
{
    return holds_address(selector, end.address) && (!selector->protocol || selector->protocol == protocol) &&
           end.port >= selector->first_port && end.port <= selector->last_port;
}

static bool includes(const struct selector *wide, const struct selector *narrow)
{
    return holds(wide, (struct endpoint){narrow->first, narrow->first_port}, narrow->protocol) &&
           holds(wide, (struct endpoint){narrow->last, narrow->last_port}, narrow->protocol);
}

static bool intersect(const struct selector *a, const struct selector *b, struct selector *common)
{
    *common = (struct selector){
        .first = is_below(a->first, b->first) ? b->first : a->first,
        .last = is_below(a->last, b->last) ? a->last : b->last,
        .first_port = MAX(a->first_port, b->first_port),
        .last_port = MIN(a->last_port, b->last_port),
        .protocol = a->protocol ? a->protocol : b->protocol,
    };
    return includes(a, common) && includes(b, common) && !is_below(common->last, common->first) &&
           common->first_port <= common->last_port;
}

/* An initiator puts the packet that triggered it before the range that holds it, which alone need stay. */
static void add(struct selectors *selectors, const struct selector *new)
{
    uint32_t kept = 0;

    for (uint32_t i = 0; i < selectors->count; i++)
        if (includes(&selectors->items[i], new))
            return;
    for (uint32_t i = 0; i < selectors->count; i++)
        if (!includes(new, &selectors->items[i]))
            selectors->items[kept++] = selectors->items[i];
    if (kept < MAX_SELECTORS)
        selectors->items[kept++] = *new;
    selectors->count = kept;
}

/* 3.13.1. False for one to pass over. If it is malformed, `list` fails too. */
static bool read_selector(struct reader *list, struct selector *selector)
{
    uint8_t type = read_u8(list);

    selector->protocol = read_u8(list);
    struct reader reader = reader_of(read_bytes(list, (size_t)read_u16(list) - TS_HEADER));
    if (type != TS_IPV4_RANGE && type != TS_IPV6_RANGE)
        return false;
    selector->first_port = read_u16(&reader);
    selector->last_port = read_u16(&reader);
    selector->first = type == TS_IPV4_RANGE ? read_address_v4(&reader) : read_address_v6(&reader);
    selector->last = type == TS_IPV4_RANGE ? read_address_v4(&reader) : read_address_v6(&reader);
    list->failed |= reader.failed || reader.left > 0;
    return !list->failed && address_is_v4(selector->first) == (type == TS_IPV4_RANGE);
}

static unsigned read_count(struct reader *list)
{
    return read_u32(list) >> 24;
}

bool selectors_narrow(struct bytes body, const struct selectors *allowed, struct selectors *common)
{
    struct reader list = reader_of(body);
    struct selector offered, both;

    common->count = 0;
    for (unsigned count = read_count(&list); count > 0; count--) {
        if (!read_selector(&list, &offered))
            continue;
        for (uint32_t i = 0; i < allowed->count; i++)
            if (intersect(&offered, &allowed->items[i], &both))
                add(common, &both);
    }
    return !list.failed && list.left == 0;
}

void selectors_write(struct writer *out, const struct selectors *selectors)
{
    write_u32(out, selectors->count << 24);
    for (uint32_t i = 0; i < selectors->count; i++) {
        const struct selector *selector = &selectors->items[i];
        bool is_v4 = address_is_v4(selector->first);
        write_u8(out, is_v4 ? TS_IPV4_RANGE : TS_IPV6_RANGE);
        write_u8(out, selector->protocol);
        write_u16(out, is_v4 ? 16 : 40);
        write_u16(out, selector->first_port);
        write_u16(out, selector->last_port);
        write_address(out, selector->first);
        write_address(out, selector->last);
    }
}

bool selectors_match(const struct selectors *selectors, struct endpoint end, uint8_t protocol)
{
    for (uint32_t i = 0; i < selectors->count; i++)
        if (holds(&selectors->items[i], end, protocol))
            return true;
    return false;
}

bool selectors_have_address(const struct selectors *selectors, struct address address)
{
    for (uint32_t i = 0; i < selectors->count; i++)
        if (holds_address(&selectors->items[i], address))
            return true;
    return false;
}

PRINTF_LIKE(2) static void append(struct selectors_text *out, const char *format, ...)
{
    size_t used = strlen(out->text);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(out->text + used, sizeof out->text - used, format, arguments);
    va_end(arguments);
}

static void append_range(struct selectors_text *out, const struct selector *selector)
{
    for (unsigned bits = 0; bits <= ADDRESS_BITS; bits++) {
        struct prefix prefix = prefix_of(selector->first, bits);
        if (address_equal(prefix.address, selector->first) &&
            address_equal(last_of(prefix), selector->last)) {
            append(out, "%s", prefix_text(prefix).text);
            return;
        }
    }
    append(out, "%s-%s", address_text(selector->first).text, address_text(selector->last).text);
}

static void append_selector(struct selectors_text *out, const struct selector *selector)
{
    bool has_ports = selector->first_port != 0 || selector->last_port != UINT16_MAX;

    append(out, "%s", out->text[0] ? " " : "");
    append_range(out, selector);
    if (!selector->protocol && !has_ports)
        return;
    append(out, "[%u", selector->protocol);
    if (has_ports)
        append(out, "/%u", selector->first_port);
    if (has_ports && selector->last_port != selector->first_port)
        append(out, "-%u", selector->last_port);
    append(out, "]");
}

struct selectors_text selectors_text(const struct selectors *selectors)
{
    struct selectors_text out = {""};

    for (uint32_t i = 0; i < selectors->count; i++)
        append_selector(&out, &selectors->items[i]);
    return out;
}

struct selectors_text selectors_wire_text(struct bytes body)
{
    struct selectors_text out = {""};
    struct reader list = reader_of(body);
    struct selector selector;

    for (unsigned count = read_count(&list); count > 0; count--)
        if (read_selector(&list, &selector))
            append_selector(&out, &selector);
    return out;
}
