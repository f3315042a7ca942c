#include "admin/server.h"

#include <errno.h>
#include <libgen.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "admin/commands.h"
#include "admin/protocol.h"
#include "core/files.h"
#include "core/memory.h"
#include "core/text.h"

enum {
    MAX_CLIENTS = 64,
    COMMAND_TIMEOUT_SECONDS = 5,
    OUTPUT_TIMEOUT_SECONDS = 600,
};

struct client {
    struct admin *admin;
    int fd; /* -1 for a free place. The accepting thread closes it. */
    pthread_t thread;
    bool uses_node;
};

struct admin {
    struct sockaddr_un address;
    int fd;
    struct operation *operation; /* NULL until it has started */
    pthread_mutex_t lock;        /* of `node`, and of who uses it */
    pthread_cond_t node_returned;
    struct node *node;
    pthread_t thread;
    struct client clients[MAX_CLIENTS];
};

static bool send_chunk(int fd, enum admin_chunk kind, struct bytes data)
{
    uint8_t buffer[ADMIN_CHUNK_HEADER];
    struct writer header = writer_of(buffer, sizeof buffer);

    write_u8(&header, kind);
    write_u32(&header, (uint32_t)data.length);
    if (write_all(fd, writer_bytes(&header)) && write_all(fd, data))
        return true;
    /* After half a chunk, nothing more may follow. */
    shutdown(fd, SHUT_RDWR);
    return false;
}

struct stream {
    int fd;
    enum admin_chunk kind;
};

static ssize_t write_stream(void *cookie, const char *data, size_t length)
{
    const struct stream *stream = cookie;

    return send_chunk(stream->fd, stream->kind, (struct bytes){(const uint8_t *)data, length})
               ? (ssize_t)length
               : 0;
}

static FILE *open_stream(struct stream *stream)
{
    return memory_or_abort(fopencookie(stream, "w", (cookie_io_functions_t){.write = write_stream}));
}

static bool flush(struct call *call)
{
    return (!call->capture || fflush(call->capture) == 0) && fflush(call->out) == 0 && !ferror(call->out);
}

void call_go_live(struct call *call)
{
    send_chunk(call->fd, ADMIN_LIVE, (struct bytes){0});
}

bool call_wait(struct call *call, int fd, nanos timeout)
{
    struct pollfd fds[] = {{call->fd, POLLRDHUP, 0}, {fd, POLLIN, 0}};

    if (!flush(call))
        return false;
    ppoll(fds, COUNT_OF(fds), &(struct timespec){(time_t)(timeout / SECOND), (long)(timeout % SECOND)}, NULL);
    return !fds[0].revents;
}

void call_remark(struct call *call, const char *format, ...)
{
    char text[256];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text - 1, format, arguments);
    va_end(arguments);
    size_t length = strlen(text);
    text[length++] = '\n';
    flush(call);
    send_chunk(call->fd, ADMIN_REMARK, (struct bytes){(const uint8_t *)text, length});
}

static bool read_command(int fd, struct writer *line, struct error *error)
{
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = COMMAND_TIMEOUT_SECONDS},
               sizeof(struct timeval));
    while (line->length < line->capacity) {
        ssize_t received = recv(fd, line->data + line->length, line->capacity - line->length, 0);
        if (received <= 0)
            return error_set(error, "no command came");
        const uint8_t *end = memchr(line->data + line->length, '\n', (size_t)received);
        line->length = end ? (size_t)(end - line->data) : line->length + (size_t)received;
        if (end)
            return true;
    }
    return error_set(error, "the command is longer than %d characters", ADMIN_MAX_COMMAND);
}

static struct node *use_node(struct client *client, bool uses)
{
    struct admin *admin = client->admin;

    pthread_mutex_lock(&admin->lock);
    struct node *node = uses ? admin->node : NULL;
    client->uses_node = node != NULL;
    pthread_cond_broadcast(&admin->node_returned);
    pthread_mutex_unlock(&admin->lock);
    return node;
}

void admin_set_node(struct admin *admin, struct node *node)
{
    if (!admin)
        return;
    pthread_mutex_lock(&admin->lock);
    admin->node = node;
    for (struct client *client = admin->clients; !node && client < admin->clients + MAX_CLIENTS; client++) {
        if (client->uses_node)
            shutdown(client->fd, SHUT_RDWR);
        while (client->uses_node)
            pthread_cond_wait(&admin->node_returned, &admin->lock);
    }
    pthread_mutex_unlock(&admin->lock);
}

static bool run(struct client *client, struct call *call, struct bytes line, struct stream *capture)
{
    call->arguments = line;
    if (call_take_word(call, "--complete"))
        return help_complete(call, call->arguments);
    call->json = call_take_word(call, "--json");
    call->capture = call_take_word(call, "--pcapng") ? open_stream(capture) : NULL;
    call_take_terminal(call);
    for (line = call->arguments; line.length > 0 && line.data[0] == ' ';)
        text_cut(&line, ' ');
    call->node = use_node(client, commands_need_node(line));
    bool is_done = commands_run(call, line);
    use_node(client, false);
    return is_done;
}

static void *serve(void *argument)
{
    struct client *client = argument;
    struct operation *operation = client->admin->operation;
    uint8_t buffer[ADMIN_MAX_COMMAND];
    struct writer line = writer_of(buffer, sizeof buffer);
    struct stream output = {client->fd, ADMIN_OUTPUT}, capture = {client->fd, ADMIN_CAPTURE};
    struct call call = {.operation = operation,
                        .redundancy = operation->redundancy,
                        .fd = client->fd,
                        .out = open_stream(&output)};

    /*
     * One that reads nothing would keep its place for ever. A pager that waits for its user gets this long.
     */
    setsockopt(client->fd, SOL_SOCKET, SO_SNDTIMEO, &(struct timeval){.tv_sec = OUTPUT_TIMEOUT_SECONDS},
               sizeof(struct timeval));
    bool is_done =
        read_command(client->fd, &line, &call.error) && run(client, &call, writer_bytes(&line), &capture);
    if (call.capture)
        fclose(call.capture);
    fclose(call.out);
    send_chunk(client->fd, is_done ? ADMIN_DONE : ADMIN_FAILED,
               bytes_of_text(is_done ? "" : call.error.text));
    shutdown(client->fd, SHUT_RDWR);
    return NULL;
}

static void forget(struct client *client)
{
    close(client->fd);
    client->fd = -1;
}

static struct client *free_place(struct admin *admin)
{
    struct client *place = NULL;

    for (struct client *client = admin->clients; client < admin->clients + MAX_CLIENTS; client++) {
        if (client->fd >= 0 && pthread_tryjoin_np(client->thread, NULL) == 0)
            forget(client);
        if (client->fd < 0)
            place = client;
    }
    return place;
}

static void take_client(struct admin *admin, int fd)
{
    struct client *client = free_place(admin);

    if (client) {
        client->fd = fd;
        if (pthread_create(&client->thread, NULL, serve, client) == 0)
            return;
        client->fd = -1;
    }
    send_chunk(fd, ADMIN_FAILED, bytes_of_text("ringwayd has too many admin clients: try again"));
    close(fd);
}

/* Until the socket is shut down. */
static void *accept_clients(void *argument)
{
    struct admin *admin = argument;

    prctl(PR_SET_NAME, "admin");
    for (;;) {
        int fd = accept4(admin->fd, NULL, NULL, SOCK_CLOEXEC);
        if (fd >= 0)
            take_client(admin, fd);
        else if (errno == EINVAL)
            return NULL;
        else
            usleep(100 * 1000);
    }
}

/* What a daemon that was killed has left. Anything else at that path is not ours to remove. */
static bool is_stale(const struct sockaddr_un *address)
{
    struct stat status;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    bool is_refused =
        connect(fd, (const struct sockaddr *)address, sizeof *address) != 0 && errno == ECONNREFUSED;

    close(fd);
    return is_refused && lstat(address->sun_path, &status) == 0 && S_ISSOCK(status.st_mode);
}

static bool listen_at(int fd, const struct sockaddr_un *address)
{
    struct sockaddr_un copy = *address;

    if (is_stale(address))
        unlink(address->sun_path);
    /* The file gets the socket's mode less the umask, so it is never open to others. */
    return make_directories(dirname(copy.sun_path), 0755) && fchmod(fd, 0660) == 0 &&
           bind(fd, (const struct sockaddr *)address, sizeof *address) == 0 &&
           chmod(address->sun_path, 0660) == 0 && listen(fd, MAX_CLIENTS) == 0;
}

struct admin *admin_open(const char *path, struct error *error)
{
    struct admin *admin = allocate(sizeof *admin);

    pthread_mutex_init(&admin->lock, NULL);
    pthread_cond_init(&admin->node_returned, NULL);
    admin->address.sun_family = AF_UNIX;
    snprintf(admin->address.sun_path, sizeof admin->address.sun_path, "%s", path);
    for (unsigned i = 0; i < MAX_CLIENTS; i++)
        admin->clients[i] = (struct client){.admin = admin, .fd = -1};
    admin->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (admin->fd >= 0 && listen_at(admin->fd, &admin->address))
        return admin;
    if (errno == EADDRINUSE)
        error_set(
            error,
            "the admin socket %s is in use: stop the other ringwayd, or set admin.socket to another path",
            path);
    else
        error_set(error,
                  "cannot make the admin socket %s: %m. Set admin.socket to a path that this user may write",
                  path);
    if (admin->fd >= 0)
        close(admin->fd);
    free(admin);
    return NULL;
}

bool admin_start(struct admin *admin, struct operation *operation, struct error *error)
{
    if (!admin || admin->operation)
        return true;
    admin->operation = operation;
    int result = pthread_create(&admin->thread, NULL, accept_clients, admin);
    if (result == 0)
        return true;
    admin->operation = NULL;
    return error_set(error, "cannot start a thread: %s", strerror(result));
}

void admin_close(struct admin *admin)
{
    if (!admin)
        return;
    unlink(admin->address.sun_path);
    shutdown(admin->fd, SHUT_RDWR);
    if (admin->operation)
        pthread_join(admin->thread, NULL);
    for (struct client *client = admin->clients; client < admin->clients + MAX_CLIENTS; client++) {
        if (client->fd < 0)
            continue;
        shutdown(client->fd, SHUT_RDWR);
        pthread_join(client->thread, NULL);
        forget(client);
    }
    close(admin->fd);
    free(admin);
}
