#include "bench/tunnel.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <netinet/in.h>
#include <unistd.h>

#include "bench/lab.h"
#include "bench/peers.h"
#include "bench/stop.h"
#include "core/config.h"
#include "core/hash.h"
#include "core/memory.h"
#include "core/secret.h"
#include "ipsec/ike.h"
#include "pfcp/codec.h"

#define CONNECTING_TIME (10 * SECOND)

struct tunnel_socket {
    struct config config;
    struct secret_key *key;
    struct ike *ike;
    int fd; /* on port 4500, for all that it sends */
    struct esp_tunnel esp;
    /* Of the tunnel_receive() under way. */
    struct writer *datagram;
    struct endpoint *from;
    uint8_t received[UINT16_MAX];
};

/* Nothing else is on the link, so neither end probes the other. */
static void write_end(FILE *file, const char *peer, const char *directory, const char *esp, const char *more)
{
    fprintf(file, "ipsec: {peer: %s, psk_file: %s/psk, esp: \"%s\", dpd_interval: off, %s}\n", peer,
            directory, esp, more);
}

bool tunnel_configure_upf(FILE *config, const char *directory, const char *esp, struct error *error)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/psk", directory);
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    bool is_written = fd >= 0 && dprintf(fd, "%016" PRIx64 "%016" PRIx64, random_u64(), random_u64()) > 0;
    if (!is_written)
        error_set(error, "cannot write %s: %m", path);
    peers_close(&fd);
    write_end(config, LAB_RAN, directory, esp, "initiate: false");
    return is_written;
}

static bool load_config(struct tunnel_socket *tunnel, const char *directory, const char *esp,
                        struct error *error)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/smf.yaml", directory);
    FILE *file = fopen(path, "we");
    if (!file) {
        error_set(error, "cannot write %s: %m", path);
        return false;
    }
    fputs("pfcp: {address: " LAB_RAN "}\n", file);
    write_end(file, LAB_UPF, directory, esp, "initiate: true");
    fclose(file);
    return config_load(&tunnel->config, path, error);
}

static void send_ike(void *owner, struct ike_path path, struct bytes message)
{
    const struct tunnel_socket *tunnel = owner;
    uint8_t buffer[IKE_MARKER_SIZE + IKE_MAX_SENT];
    struct writer out = writer_of(buffer, sizeof buffer);

    write_uint(&out, 0, path.is_floated ? IKE_MARKER_SIZE : 0);
    write_bytes(&out, message);
    peers_send(tunnel->fd, (struct endpoint){tunnel->esp.config->peer, path.port}, writer_bytes(&out));
}

static void obey(void *owner, struct esp_order order)
{
    esp_tunnel_obey(&((struct tunnel_socket *)owner)->esp, &order, clock_now());
}

static void ignore_news(UNUSED void *owner, UNUSED enum ike_news news, UNUSED const char *text)
{
}

static void ignore_report(UNUSED struct esp_tunnel *esp, UNUSED struct esp_report report)
{
}

static void send_esp(struct esp_tunnel *esp, uint16_t port, UNUSED uint8_t tos, struct bytes packet)
{
    peers_send(CONTAINER_OF(esp, struct tunnel_socket, esp)->fd, (struct endpoint){esp->config->peer, port},
               packet);
}

static enum ipsec_drop deliver(struct esp_tunnel *esp, struct datagram *datagram)
{
    struct tunnel_socket *tunnel = CONTAINER_OF(esp, struct tunnel_socket, esp);

    if (datagram->to.port != PFCP_PORT)
        return IPSEC_DROP_NO_SERVICE;
    write_bytes(tunnel->datagram, datagram->payload);
    *tunnel->from = datagram->from;
    return IPSEC_ACCEPTED;
}

bool tunnel_receive(struct tunnel_socket *tunnel, struct writer *datagram, struct endpoint *from)
{
    struct writer wire = writer_of(tunnel->received, sizeof tunnel->received);
    struct endpoint outer;

    tunnel->datagram = datagram;
    tunnel->from = from;
    while (datagram->length == 0 && peers_receive(tunnel->fd, &wire, &outer)) {
        struct reader reader = reader_of(writer_bytes(&wire));
        struct ike_path path = {outer.port, outer.port == IKE_NAT_PORT};
        if (path.is_floated && read_u32(&reader) != 0)
            esp_tunnel_receive(&tunnel->esp, writer_bytes(&wire), outer.port, 0);
        else
            ike_receive(tunnel->ike, read_rest(&reader), path, clock_now());
    }
    return datagram->length > 0;
}

void tunnel_send(struct tunnel_socket *tunnel, struct endpoint to, struct bytes datagram)
{
    esp_tunnel_send(&tunnel->esp, &(struct datagram){.from = {tunnel->esp.config->local, PFCP_PORT},
                                                     .to = to,
                                                     .protocol = IPPROTO_UDP,
                                                     .payload = datagram});
}

static bool connect_to_upf(struct tunnel_socket *tunnel, struct error *error)
{
    static const struct ike_hooks hooks = {send_ike, obey, ignore_news};
    nanos deadline = clock_now() + CONNECTING_TIME;
    struct ike_status status;

    tunnel->esp.config = tunnel->config.ipsec.items;
    tunnel->key = secret_key_read(tunnel->esp.config->psk_file, error);
    if (!tunnel->key)
        return false;
    tunnel->ike = ike_new(tunnel->esp.config, (struct bytes){tunnel->key->data, tunnel->key->length}, true,
                          &hooks, tunnel);
    do {
        stop_wait(&tunnel->fd, 1, ike_run(tunnel->ike, clock_now()));
        tunnel_receive(tunnel, &(struct writer){0}, &(struct endpoint){0});
        ike_get_status(tunnel->ike, &status);
        if (!stop_check(error))
            return false;
    } while (!status.is_up && clock_now() < deadline);
    return status.is_up ||
           error_set(error, "the IPsec tunnel does not come up (--verbose shows the UPF's log)");
}

struct tunnel_socket *tunnel_open(const char *directory, const char *esp, struct error *error)
{
    static const struct esp_hooks hooks = {send_esp, deliver, ignore_report};
    struct tunnel_socket *tunnel = allocate(sizeof *tunnel);

    tunnel->esp.hooks = &hooks;
    tunnel->fd = peers_open((struct endpoint){lab_address(LAB_RAN), IKE_NAT_PORT}, "--ipsec", error);
    if (tunnel->fd >= 0 && cipher_init(error) && load_config(tunnel, directory, esp, error) &&
        connect_to_upf(tunnel, error))
        return tunnel;
    tunnel_close(tunnel);
    return NULL;
}

void tunnel_close(struct tunnel_socket *tunnel)
{
    if (!tunnel)
        return;
    ike_free(tunnel->ike);
    esp_tunnel_clear(&tunnel->esp);
    secret_free(tunnel->key);
    config_free(&tunnel->config);
    peers_close(&tunnel->fd);
    free(tunnel);
}

int tunnel_fd(const struct tunnel_socket *tunnel)
{
    return tunnel->fd;
}
