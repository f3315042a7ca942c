#include "ipsec/esp_tunnel.h"

#include <netinet/in.h>

#include "core/memory.h"
#include "core/secret.h"

#define MAX_REPORT_INTERVAL SECOND
#define DSCP_MASK 0xfc

struct early_packet {
    struct list_link link;
    uint16_t port;
    size_t length;
    uint8_t data[];
};

static struct esp_sa *find(const struct esp_tunnel *tunnel, uint32_t spi)
{
    for (struct list_link *link = tunnel->sas.last; link; link = link->previous)
        if (LIST_ITEM(link, struct esp_sa, link)->spi_in == spi)
            return LIST_ITEM(link, struct esp_sa, link);
    return NULL;
}

static void count(struct esp_tunnel *tunnel, enum ipsec_drop drop)
{
    tunnel->counters.drops[drop] += drop != IPSEC_ACCEPTED;
}

static void check_wear(struct esp_tunnel *tunnel, struct esp_sa *sa)
{
    if (sa->is_worn || MAX(sa->sent, sa->window.highest) < tunnel->config->rekey.packets)
        return;
    sa->is_worn = true;
    tunnel->hooks->report(tunnel, (struct esp_report){.spi = sa->spi_in, .is_worn = true});
}

/* RFC 7296 2.8: a replacement is used once the peer is known to have it, or when nothing else is left. */
static struct esp_sa *choose(const struct esp_tunnel *tunnel, const struct datagram *datagram)
{
    struct esp_sa *unconfirmed = NULL;

    for (struct list_link *link = tunnel->sas.last; link; link = link->previous) {
        struct esp_sa *sa = LIST_ITEM(link, struct esp_sa, link);
        if (sa->is_closed || !selectors_match(&sa->local, datagram->from, datagram->protocol) ||
            !selectors_match(&sa->peer, datagram->to, datagram->protocol))
            continue;
        if (sa->is_confirmed)
            return sa;
        unconfirmed = unconfirmed ? unconfirmed : sa;
    }
    return unconfirmed;
}

static enum ipsec_drop protect(struct esp_tunnel *tunnel, struct esp_sa *sa, const struct datagram *datagram)
{
    struct writer transport = writer_of(tunnel->transport, sizeof tunnel->transport);
    uint8_t next_header = address_is_v4(datagram->to.address) ? IPPROTO_IPIP : IPPROTO_IPV6;
    uint32_t id = ++tunnel->next_id;

    inner_write_transport(&transport, datagram);
    if (transport.failed)
        return IPSEC_DROP_OVERSIZED;
    for (size_t offset = 0; offset < transport.length;) {
        struct writer inner = writer_of(tunnel->inner, sizeof tunnel->inner);
        struct writer sealed = writer_of(tunnel->sealed, sizeof tunnel->sealed);
        offset =
            inner_write_packet(&inner, datagram, writer_bytes(&transport), offset, id, tunnel->config->mtu);
        if (!esp_seal(sa, next_header, writer_bytes(&inner), &sealed))
            return IPSEC_DROP_NO_SA;
        tunnel->counters.packets_out++;
        tunnel->counters.bytes_out += inner.length;
        tunnel->hooks->send(tunnel, sa->port, datagram->tos & DSCP_MASK, writer_bytes(&sealed));
    }
    check_wear(tunnel, sa);
    return IPSEC_ACCEPTED;
}

void esp_tunnel_send(struct esp_tunnel *tunnel, const struct datagram *datagram)
{
    struct esp_sa *sa = choose(tunnel, datagram);

    count(tunnel, sa ? protect(tunnel, sa, datagram) : IPSEC_DROP_NO_SA);
}

/* RFC 4301 5.2. Each fragment's addresses are checked, and the protocol and ports of the whole. */
static enum ipsec_drop admit(struct esp_tunnel *tunnel, const struct esp_sa *sa, struct ip_packet *packet,
                             nanos now)
{
    struct datagram datagram;

    if (!selectors_have_address(&sa->peer, packet->source) ||
        !selectors_have_address(&sa->local, packet->destination))
        return IPSEC_DROP_SELECTOR;
    if (packet->fragment != IP_WHOLE) {
        enum ipsec_drop drop = reassembly_add(&tunnel->reassembly, packet, now);
        tunnel->counters.drops[IPSEC_DROP_FRAGMENT] += tunnel->reassembly.abandoned;
        tunnel->reassembly.abandoned = 0;
        if (packet->fragment != IP_WHOLE)
            return drop;
    }
    if (!inner_read(packet, &datagram))
        return IPSEC_DROP_MALFORMED;
    if (!selectors_match(&sa->peer, datagram.from, datagram.protocol) ||
        !selectors_match(&sa->local, datagram.to, datagram.protocol))
        return IPSEC_DROP_SELECTOR;
    return tunnel->hooks->deliver(tunnel, &datagram);
}

/* Often enough that a tunnel with traffic is never probed. RFC 7296 2.23: only the newest packet moves it. */
static void report_life(struct esp_tunnel *tunnel, struct esp_sa *sa, uint16_t port, nanos now)
{
    nanos interval = tunnel->config->dpd_interval / 4;

    if (now < sa->next_report && port == sa->reported_port)
        return;
    sa->reported_port = port;
    sa->next_report = now + (interval ? MIN(interval, MAX_REPORT_INTERVAL) : MAX_REPORT_INTERVAL);
    tunnel->hooks->report(tunnel, (struct esp_report){.spi = sa->spi_in, .port = port});
}

static enum ipsec_drop unprotect(struct esp_tunnel *tunnel, struct esp_sa *sa, struct bytes wire,
                                 uint16_t port, nanos now)
{
    struct writer inner = writer_of(tunnel->opened, sizeof tunnel->opened);
    uint32_t highest = sa->window.highest;
    struct ip_packet packet;
    uint8_t next_header;
    enum ipsec_drop drop = esp_open(sa, wire, &next_header, &inner);

    if (drop)
        return drop;
    sa->is_confirmed = true;
    if (sa->window.highest > highest)
        report_life(tunnel, sa, port, now);
    check_wear(tunnel, sa);
    if (next_header == ESP_DUMMY)
        return IPSEC_ACCEPTED;
    if (!ip_read(writer_bytes(&inner), &packet) ||
        next_header != (address_is_v4(packet.source) ? IPPROTO_IPIP : IPPROTO_IPV6))
        return IPSEC_DROP_MALFORMED;
    tunnel->counters.packets_in++;
    tunnel->counters.bytes_in += packet.whole.length;
    return admit(tunnel, sa, &packet, now);
}

static enum ipsec_drop hold(struct esp_tunnel *tunnel, uint32_t spi, struct bytes packet, uint16_t port)
{
    if (spi == 0 || spi != tunnel->expected_spi || tunnel->early.count == ESP_MAX_EARLY)
        return IPSEC_DROP_UNKNOWN_SPI;
    struct early_packet *early = allocate(sizeof *early + packet.length);
    early->port = port;
    early->length = packet.length;
    memcpy(early->data, packet.data, packet.length);
    list_append(&tunnel->early, &early->link);
    return IPSEC_ACCEPTED;
}

void esp_tunnel_receive(struct esp_tunnel *tunnel, struct bytes packet, uint16_t port, nanos now)
{
    struct reader reader = reader_of(packet);
    uint32_t spi = read_u32(&reader);
    struct esp_sa *sa = find(tunnel, spi);

    if (packet.length < ESP_HEADER_SIZE)
        count(tunnel, IPSEC_DROP_MALFORMED);
    else
        count(tunnel, sa ? unprotect(tunnel, sa, packet, port, now) : hold(tunnel, spi, packet, port));
}

/* Those whose SA never came are then counted as unknown. */
static void release_early(struct esp_tunnel *tunnel, nanos now)
{
    struct list packets = list_take(&tunnel->early);

    tunnel->expected_spi = 0;
    LIST_FOR_EACH (early, packets, struct early_packet, link) {
        esp_tunnel_receive(tunnel, (struct bytes){early->data, early->length}, early->port, now);
        free(early);
    }
}

void esp_tunnel_rest(struct esp_tunnel *tunnel)
{
    LIST_FOR_EACH (sa, tunnel->sas, struct esp_sa, link) {
        cipher_rest(&sa->key_in);
        cipher_rest(&sa->key_out);
    }
}

static void remove_sa(struct esp_tunnel *tunnel, struct esp_sa *sa)
{
    cipher_rest(&sa->key_in);
    cipher_rest(&sa->key_out);
    list_remove(&tunnel->sas, &sa->link);
    secret_free(sa);
}

void esp_tunnel_obey(struct esp_tunnel *tunnel, const struct esp_order *order, nanos now)
{
    struct esp_sa *sa = find(tunnel, order->spi);

    if (order->kind == ESP_INSTALL)
        list_append(&tunnel->sas, &order->sa->link);
    else if (sa && order->kind == ESP_MOVE)
        sa->port = order->port;
    else if (sa && order->kind == ESP_CLOSE)
        sa->is_closed = true;
    else if (sa && order->kind == ESP_REMOVE)
        remove_sa(tunnel, sa);
    if (order->kind == ESP_EXPECT || order->spi == tunnel->expected_spi)
        release_early(tunnel, now);
    if (order->kind == ESP_EXPECT)
        tunnel->expected_spi = order->spi;
}

void esp_tunnel_clear(struct esp_tunnel *tunnel)
{
    LIST_FOR_EACH (sa, tunnel->sas, struct esp_sa, link)
        remove_sa(tunnel, sa);
    release_early(tunnel, 0);
    reassembly_clear(&tunnel->reassembly);
}
