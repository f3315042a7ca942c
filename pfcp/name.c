#include "pfcp/name.h"

#include <ctype.h>

#include "core/text.h"

enum {
    MAX_LABEL = 63,
    USER_HAS_IMSI = 1 << 0
};

/* False unless the labels fill `name` exactly, but for the empty one that may close them. */
static bool join_labels(struct bytes name, struct writer *dotted)
{
    struct reader reader = reader_of(name);

    while (reader.left > 0) {
        uint8_t length = read_u8(&reader);
        if (length > MAX_LABEL || (length == 0 && reader.left > 0))
            return false;
        if (length > 0 && dotted->length > 0)
            write_u8(dotted, '.');
        write_bytes(dotted, read_bytes(&reader, length));
    }
    return !reader.failed && !dotted->failed;
}

struct pfcp_text pfcp_name_text(struct bytes name)
{
    uint8_t buffer[256];
    struct writer dotted = writer_of(buffer, sizeof buffer);
    struct pfcp_text out;

    if (join_labels(name, &dotted))
        name = writer_bytes(&dotted);
    else if (name.data[name.length - 1] == '\0')
        name.length--;
    text_escape(name, out.text, sizeof out.text);
    return out;
}

struct pfcp_text pfcp_node_id_text(const struct pfcp_node_id *id)
{
    struct bytes value = {id->value, id->length};
    struct reader reader = reader_of(value);
    struct pfcp_text out;

    if (id->type == PFCP_NODE_FQDN)
        return pfcp_name_text(value);
    struct address_text address =
        address_text(id->type == PFCP_NODE_IPV4 ? read_address_v4(&reader) : read_address_v6(&reader));
    memcpy(out.text, address.text, sizeof address.text);
    return out;
}

struct pfcp_node_id pfcp_node_id_of_address(struct address address)
{
    struct bytes octets = address_bytes(&address);
    struct pfcp_node_id id = {
        address_is_v4(address) ? PFCP_NODE_IPV4 : PFCP_NODE_IPV6, (uint8_t)octets.length, {0}};

    memcpy(id.value, octets.data, octets.length);
    return id;
}

struct pfcp_node_id pfcp_node_id_of_name(const char *name)
{
    struct pfcp_node_id id = {.type = PFCP_NODE_FQDN};
    struct writer labels = writer_of(id.value, sizeof id.value);

    for (struct bytes rest = bytes_of_text(name); rest.length > 0;) {
        struct bytes label = text_cut(&rest, '.');
        write_uint(&labels, label.length, 1);
        for (size_t i = 0; i < label.length; i++)
            write_u8(&labels, (uint8_t)tolower(label.data[i]));
    }
    id.length = (uint8_t)labels.length;
    return id;
}

void pfcp_user_imsi(struct bytes user_id, char imsi[PFCP_IMSI_SIZE])
{
    struct reader reader = reader_of(user_id);
    struct bytes packed =
        read_u8(&reader) & USER_HAS_IMSI ? read_bytes(&reader, read_u8(&reader)) : (struct bytes){0};
    size_t count = 0;

    /* Two digits an octet, the low half first, and a filler of 15 at an odd end. */
    for (; count < 2 * packed.length && count < PFCP_IMSI_SIZE - 1; count++) {
        unsigned digit = packed.data[count / 2] >> 4 * (count % 2) & 0x0f;
        if (digit > 9)
            break;
        imsi[count] = (char)('0' + digit);
    }
    imsi[count] = '\0';
}
