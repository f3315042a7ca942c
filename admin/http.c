#include "admin/http.h"

#include <errno.h>
#include <microhttpd.h>
#include <unistd.h>

#include "admin/commands.h"
#include "admin/metrics.h"
#include "core/memory.h"
#include "net/udp.h"

enum {
    MAX_CONNECTIONS = 4096,
    CONNECTION_MEMORY = 16 << 10,
    IDLE_SECONDS = 10,
    PROBE_SECONDS = 2,
};

struct http {
    int fd;
    struct MHD_Daemon *server;
    struct operation *operation;
    pthread_t prober;
    bool is_probing;
};

/* Health. */

static void do_nothing(UNUSED struct actor *actor, UNUSED void *argument)
{
}

static void *probe(void *argument)
{
    struct operation *operation = argument;

    pthread_rwlock_rdlock(&operation->node_lock);
    for (unsigned lane = 0; operation->node && lane <= node_control_lane(operation->node); lane++)
        actor_call(operation->node->actors[lane], do_nothing, NULL);
    pthread_rwlock_unlock(&operation->node_lock);
    return NULL;
}

/* A thread of its own asks the actors, so that one which is stuck gets an answer of 503, and not none. */
static bool is_alive(struct http *http)
{
    struct timespec deadline;

    clock_gettime(CLOCK_REALTIME, &deadline);
    if (!http->is_probing) {
        http->is_probing = pthread_create(&http->prober, NULL, probe, http->operation) == 0;
        deadline.tv_sec += PROBE_SECONDS;
    }
    if (!http->is_probing || pthread_timedjoin_np(http->prober, NULL, &deadline) != 0)
        return false;
    http->is_probing = false;
    return true;
}

/* Routes. Each writes the body, and returns the status. */

static unsigned serve_metrics(struct http *http, FILE *body)
{
    metrics_write(http->operation, body);
    return MHD_HTTP_OK;
}

static unsigned serve_health(UNUSED struct http *http, FILE *body)
{
    fputs("ok\n", body);
    return MHD_HTTP_OK;
}

static unsigned serve_readiness(struct http *http, FILE *body)
{
    json_t *status = commands_ask(http->operation, "show status");
    bool is_draining = json_is_true(json_object_get(status, "draining"));

    json_decref(status);
    if (!http->operation->node || is_draining) {
        fputs(is_draining ? "draining\n" : "standby\n", body);
        return MHD_HTTP_SERVICE_UNAVAILABLE;
    }
    fputs("ready\n", body);
    return MHD_HTTP_OK;
}

static unsigned route(struct http *http, const char *method, const char *path, FILE *body)
{
    static const struct {
        const char *path;
        unsigned (*serve)(struct http *http, FILE *body);
    } routes[] = {{"/metrics", serve_metrics}, {"/healthz", serve_health}, {"/readyz", serve_readiness}};

    if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
        return MHD_HTTP_METHOD_NOT_ALLOWED;
    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        if (strcmp(path, routes[i].path) != 0)
            continue;
        if (is_alive(http))
            return routes[i].serve(http, body);
        fputs("a worker or the control thread is stuck\n", body);
        return MHD_HTTP_SERVICE_UNAVAILABLE;
    }
    fputs("Ringway serves /metrics, /healthz and /readyz.\n", body);
    return MHD_HTTP_NOT_FOUND;
}

/* It answers as soon as it has the head of a request, and the library then closes the connection. */
// NOLINTBEGIN(readability-non-const-parameter): the library's type
static enum MHD_Result serve(void *http, struct MHD_Connection *connection, const char *path,
                             const char *method, UNUSED const char *version, UNUSED const char *upload,
                             UNUSED size_t *upload_size, UNUSED void **state)
// NOLINTEND(readability-non-const-parameter)
{
    char *text = NULL;
    size_t length = 0;
    FILE *body = memory_or_abort(open_memstream(&text, &length));
    struct operation *operation = ((struct http *)http)->operation;

    pthread_rwlock_rdlock(&operation->node_lock);
    unsigned status = route(http, method, path, body);
    pthread_rwlock_unlock(&operation->node_lock);
    fclose(body);
    struct MHD_Response *response = MHD_create_response_from_buffer(length, text, MHD_RESPMEM_MUST_COPY);
    free(text);
    if (!response)
        return MHD_NO;
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE,
                            "text/plain; version=0.0.4; charset=utf-8");
    MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
    enum MHD_Result result = MHD_queue_response(connection, status, response);
    MHD_destroy_response(response);
    return result;
}

/* The listener. */

static int listen_on(struct endpoint local)
{
    union socket_address address;
    socklen_t length = socket_address_from(local, &address);
    int fd = socket(address.any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (fd < 0)
        return -1;
    udp_set_option(fd, SOL_SOCKET, SO_REUSEADDR, true);
    if (address.any.sa_family == AF_INET6)
        udp_set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, false);
    if (bind(fd, &address.any, length) == 0 && listen(fd, SOMAXCONN) == 0)
        return fd;
    int fault = errno;
    close(fd);
    errno = fault;
    return -1;
}

struct http *http_open(struct endpoint local, struct error *error)
{
    struct http *http = allocate(sizeof *http);

    http->fd = listen_on(local);
    /* A host without IPv6 still has every IPv4 address. */
    if (http->fd < 0 && errno == EAFNOSUPPORT && !address_is_set(local.address))
        http->fd = listen_on((struct endpoint){{.words = {0, 0, ADDRESS_V4_MARK}}, local.port});
    if (http->fd >= 0)
        return http;
    error_set(error, "cannot serve metrics on %s: %m. Set metrics.listen to a free port of this host",
              endpoint_text(local).text);
    free(http);
    return NULL;
}

bool http_guard(struct http *http, const struct node *node, struct error *error)
{
    return !http || node_guard_socket(node, http->fd, error);
}

bool http_start(struct http *http, struct operation *operation, struct error *error)
{
    if (!http || http->server)
        return true;
    http->operation = operation;
    http->server = MHD_start_daemon(
        MHD_USE_EPOLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL, serve, http, MHD_OPTION_LISTEN_SOCKET,
        http->fd, MHD_OPTION_CONNECTION_LIMIT, (unsigned)MAX_CONNECTIONS, MHD_OPTION_CONNECTION_MEMORY_LIMIT,
        (size_t)CONNECTION_MEMORY, MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)IDLE_SECONDS, MHD_OPTION_END);
    return http->server || error_set(error, "cannot start the HTTP server: %m");
}

void http_close(struct http *http)
{
    if (!http)
        return;
    if (http->server)
        MHD_stop_daemon(http->server);
    else
        close(http->fd);
    if (http->is_probing)
        pthread_join(http->prober, NULL);
    free(http);
}
