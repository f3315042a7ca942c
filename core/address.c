#include "core/address.h"

#include <arpa/inet.h>
#include <stdio.h>

#include "core/text.h"

bool address_parse(struct bytes text, struct address *address)
{
    char terminated[INET6_ADDRSTRLEN] = "";

    if (text.length == 0 || text.length >= sizeof terminated || memchr(text.data, '\0', text.length))
        return false;
    memcpy(terminated, text.data, text.length);
    *address = (struct address){.words = {0, 0, ADDRESS_V4_MARK}};
    if (inet_pton(AF_INET, terminated, &address->words[3]) == 1)
        return true;
    return inet_pton(AF_INET6, terminated, address) == 1;
}

bool prefix_parse(struct bytes text, struct prefix *prefix)
{
    struct bytes length_text = text;
    struct bytes host = text_cut(&length_text, '/');
    struct address address;

    if (!address_parse(host, &address))
        return false;
    unsigned offset = address_is_v4(address) ? ADDRESS_V4_OFFSET_BITS : 0;
    uint64_t length = ADDRESS_BITS - offset;
    if (host.length < text.length && !text_to_number(length_text, ADDRESS_BITS - offset, &length))
        return false;
    *prefix = prefix_of(address, offset + (unsigned)length);
    return true;
}

struct address_text address_text(struct address address)
{
    struct address_text out;

    inet_ntop(address_is_v4(address) ? AF_INET : AF_INET6, address_bytes(&address).data, out.text,
              sizeof out.text);
    return out;
}

struct address_text prefix_text(struct prefix prefix)
{
    struct address_text out;

    snprintf(out.text, sizeof out.text, "%.45s/%hhu", address_text(prefix.address).text,
             (uint8_t)prefix_length(prefix));
    return out;
}

struct address_text endpoint_text(struct endpoint endpoint)
{
    struct address_text out;

    snprintf(out.text, sizeof out.text, address_is_v4(endpoint.address) ? "%.45s:%hu" : "[%.45s]:%hu",
             address_text(endpoint.address).text, endpoint.port);
    return out;
}
