#include "session/sniff.h"

#include <ctype.h>

#include "core/text.h"

enum {
    LONGEST_METHOD = 16,

    TLS_HANDSHAKE = 22,
    TLS_CLIENT_HELLO = 1,
    TLS_SERVER_NAME = 0,

    DNS_RESPONSE = 0x8000,
    DNS_KIND_MASK = 0xf80f, /* QR, the opcode and the response code */
    DNS_POINTER = 0xc0,
    DNS_MAX_POINTERS = 32,
    DNS_A = 1,
    DNS_CNAME = 5,
    DNS_AAAA = 28,
};

static bool set_host(struct site *site, struct bytes name)
{
    name.length -= name.length > 0 && name.data[name.length - 1] == '.';
    if (name.length == 0 || name.length >= HOST_SIZE)
        return false;
    for (size_t i = 0; i < name.length; i++)
        if (!isalnum(name.data[i]) && (name.data[i] == '\0' || !strchr("-_.:", name.data[i])))
            return false;
    for (size_t i = 0; i < name.length; i++)
        site->host[i] = (char)tolower(name.data[i]);
    site->host[name.length] = '\0';
    return true;
}

/* RFC 3986 3.2: a host, perhaps an IPv6 address in brackets, and perhaps a port. */
static bool set_authority(struct site *site, struct bytes authority)
{
    bool is_v6 = authority.length > 0 && authority.data[0] == '[';
    uint64_t port = 0;

    if (is_v6)
        text_cut(&authority, '[');
    struct bytes host = text_cut(&authority, is_v6 ? ']' : ':');
    if (is_v6 && text_cut(&authority, ':').length > 0)
        return false;
    if (authority.length > 0 && !text_to_number(authority, UINT16_MAX, &port))
        return false;
    site->port = (uint16_t)port;
    return set_host(site, host);
}

static bool skip_prefix(struct bytes *text, const char *prefix)
{
    struct reader reader = reader_of(*text);
    bool has = text_is(read_bytes(&reader, strlen(prefix)), prefix);

    if (has)
        *text = read_rest(&reader);
    return has;
}

bool sniff_url(struct bytes url, struct site *site)
{
    size_t length = 0;

    *site = (struct site){0};
    site->seen_in = skip_prefix(&url, "https://")  ? SEEN_IN_TLS
                    : skip_prefix(&url, "http://") ? SEEN_IN_HTTP
                                                   : 0;
    if (!site->seen_in && url.length > 0 && memmem(url.data, MIN(url.length, LONGEST_METHOD), "://", 3))
        return false;
    while (length < url.length && url.data[length] != '/' && url.data[length] != '?' &&
           url.data[length] != '#')
        length++;
    struct reader reader = reader_of(url);
    struct bytes authority = read_bytes(&reader, length);
    site->path = read_rest(&reader);
    return set_authority(site, authority);
}

static bool take_line(struct bytes *stream, struct bytes *line)
{
    if (stream->length == 0 || !memchr(stream->data, '\n', stream->length))
        return false;
    *line = text_cut(stream, '\n');
    line->length -= line->length > 0 && line->data[line->length - 1] == '\r';
    return true;
}

static bool may_be_request(struct bytes stream)
{
    size_t length = 0;

    while (length < stream.length && length <= LONGEST_METHOD && isupper(stream.data[length]))
        length++;
    return length > 0 && length <= LONGEST_METHOD && (length == stream.length || stream.data[length] == ' ');
}

/* RFC 9112 3 and 3.2. */
enum sniffed sniff_http(struct bytes stream, struct site *site)
{
    struct bytes line;

    *site = (struct site){0};
    if (!may_be_request(stream))
        return SNIFFED_NOTHING;
    if (!take_line(&stream, &line))
        return SNIFFED_PART;
    text_word(&line);
    struct bytes target = text_word(&line), version = text_word(&line);
    if (!skip_prefix(&version, "HTTP/1."))
        return SNIFFED_NOTHING;
    /* A target with a host prevails over the Host field. */
    bool is_absolute = sniff_url(target, site);
    site->seen_in = SEEN_IN_HTTP;
    if (is_absolute)
        return SNIFFED_SITE;
    site->path = target;
    while (take_line(&stream, &line)) {
        if (line.length == 0)
            return SNIFFED_NOTHING;
        if (skip_prefix(&line, "host:"))
            return set_authority(site, text_word(&line)) ? SNIFFED_SITE : SNIFFED_NOTHING;
    }
    return SNIFFED_PART;
}

/* RFC 8446 5.1: a handshake message may be spread over records. False if something else came between. */
static bool join_records(struct bytes stream, struct writer *handshake)
{
    for (struct reader reader = reader_of(stream); reader.left > 0;) {
        if (read_u8(&reader) != TLS_HANDSHAKE || (reader.left > 0 && read_u8(&reader) != 3))
            return false;
        read_skip(&reader, 1);
        size_t length = read_u16(&reader);
        write_bytes(handshake, read_bytes(&reader, MIN(length, reader.left)));
    }
    return true;
}

/* RFC 8446 4.1.2 and RFC 6066 3. */
static enum sniffed read_client_hello(struct reader *hello, struct site *site)
{
    read_skip(hello, 3 + 2 + 32);
    read_skip(hello, read_u8(hello));
    read_skip(hello, read_u16(hello));
    read_skip(hello, read_u8(hello));
    size_t left = read_u16(hello);
    while (left >= 4 && !hello->failed) {
        uint16_t type = read_u16(hello);
        struct reader extension = reader_of(read_bytes(hello, read_u16(hello)));
        if (type == TLS_SERVER_NAME && !hello->failed) {
            read_skip(&extension, 3);
            return set_host(site, read_bytes(&extension, read_u16(&extension))) ? SNIFFED_SITE
                                                                                : SNIFFED_NOTHING;
        }
        left -= MIN(left, 4 + extension.left);
    }
    return hello->failed ? SNIFFED_PART : SNIFFED_NOTHING;
}

enum sniffed sniff_tls(struct bytes stream, struct site *site)
{
    uint8_t buffer[SNIFF_MAX_BYTES];
    struct writer handshake = writer_of(buffer, sizeof buffer);
    bool may_go_on = join_records((struct bytes){stream.data, MIN(stream.length, sizeof buffer)}, &handshake);
    struct reader hello = reader_of(writer_bytes(&handshake));

    *site = (struct site){.seen_in = SEEN_IN_TLS};
    if (hello.left > 0 && read_u8(&hello) != TLS_CLIENT_HELLO)
        return SNIFFED_NOTHING;
    enum sniffed found = read_client_hello(&hello, site);
    return found == SNIFFED_PART && !may_go_on ? SNIFFED_NOTHING : found;
}

/* RFC 1035 4.1.4. It leaves `reader` after the name's own octets. */
static bool read_dns_name(struct bytes message, struct reader *reader, struct site *site)
{
    char buffer[HOST_SIZE];
    struct writer name = writer_of(buffer, sizeof buffer);
    struct reader elsewhere;

    for (unsigned pointers = 0, length; (length = read_u8(reader)) > 0;) {
        if (length < DNS_POINTER) {
            struct bytes label = read_bytes(reader, length);
            /* A dot within a label must not pass for the border of a domain. */
            name.failed |= label.length > 0 && memchr(label.data, '.', label.length);
            write_bytes(&name, label);
            write_u8(&name, '.');
            continue;
        }
        size_t offset = (length - DNS_POINTER) << 8 | read_u8(reader);
        if (reader->failed || ++pointers > DNS_MAX_POINTERS)
            return false;
        elsewhere = reader_of(message);
        read_skip(&elsewhere, offset);
        reader = &elsewhere;
    }
    *site = (struct site){.seen_in = SEEN_IN_DNS};
    return !reader->failed && !name.failed && set_host(site, writer_bytes(&name));
}

static void read_dns_record(struct bytes message, struct reader *reader, struct dns_answer *answer)
{
    struct site owner;

    read_dns_name(message, reader, &owner);
    uint16_t type = read_u16(reader);
    read_skip(reader, 2);
    uint32_t ttl = read_u32(reader);
    struct reader data = reader_of(read_bytes(reader, read_u16(reader)));
    bool is_address = (type == DNS_A && data.left == 4) || (type == DNS_AAAA && data.left == 16);

    if (type == DNS_CNAME && answer->name_count < SNIFF_MAX_NAMES)
        answer->name_count += read_dns_name(message, &data, &answer->names[answer->name_count]);
    if (is_address && answer->address_count < SNIFF_MAX_ADDRESSES) {
        answer->addresses[answer->address_count++] =
            type == DNS_A ? read_address_v4(&data) : read_address_v6(&data);
        answer->ttl = MAX(answer->ttl, ttl);
    }
}

/* RFC 1035 4.1. */
bool sniff_dns(struct bytes message, struct dns_answer *answer)
{
    struct reader reader = reader_of(message);

    read_skip(&reader, 2);
    uint16_t flags = read_u16(&reader), questions = read_u16(&reader), records = read_u16(&reader);
    read_skip(&reader, 4);
    if ((flags & DNS_KIND_MASK) != DNS_RESPONSE || questions != 1 ||
        !read_dns_name(message, &reader, &answer->names[0]))
        return false;
    read_skip(&reader, 4);
    answer->name_count = 1;
    answer->address_count = answer->ttl = 0;
    while (records-- > 0 && !reader.failed)
        read_dns_record(message, &reader, answer);
    return answer->address_count > 0;
}
