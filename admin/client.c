#include "admin/client.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <termios.h>
#include <unistd.h>

#include "admin/protocol.h"
#include "core/bytes.h"

enum {
    /* For a signal that comes just before a wait. */
    RECHECK_MILLISECONDS = 250
};

/* One answer on its way in. */
struct answer {
    int fd;
    FILE *out, *capture; /* no `out` if the capture has standard output */
    const char *capture_path;
    bool is_live, is_ending, reads_keys;
    struct termios terminal; /* as it was */
};

static volatile sig_atomic_t interruptions;

static void on_interrupt(UNUSED int number)
{
    interruptions++;
}

static int connect_to(const char *path, struct error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    errno = ENAMETOOLONG;
    if ((size_t)snprintf(address.sun_path, sizeof address.sun_path, "%s", path) < sizeof address.sun_path &&
        connect(fd, (const struct sockaddr *)&address, sizeof address) == 0)
        return fd;
    error_set(error, "cannot reach ringwayd at %s: %m. %s", path,
              errno == EACCES ? "Run this as its user, or in its group"
                              : "Start it, or name its admin.socket with -s");
    close(fd);
    return -1;
}

/* A live command is asked to finish, so that a capture ends with a whole block. Any other is cut off. */
static bool wait_for_daemon(struct answer *answer)
{
    for (;;) {
        struct pollfd fds[] = {{answer->fd, POLLIN, 0}, {answer->reads_keys ? STDIN_FILENO : -1, POLLIN, 0}};
        char key;
        if (interruptions > (answer->is_live ? 1 : 0))
            return false;
        if (interruptions > 0 && !answer->is_ending)
            answer->is_ending = shutdown(answer->fd, SHUT_WR) == 0;
        poll(fds, COUNT_OF(fds), RECHECK_MILLISECONDS);
        if (fds[1].revents && (read(STDIN_FILENO, &key, 1) != 1 || key == 'q'))
            interruptions++;
        if (fds[0].revents)
            return true;
    }
}

static bool receive(struct answer *answer, void *buffer, size_t length)
{
    for (ssize_t got; length > 0; length -= (size_t)got, buffer = (char *)buffer + got)
        if (!wait_for_daemon(answer) || (got = recv(answer->fd, buffer, length, 0)) <= 0)
            return false;
    return true;
}

/* With no `to`, it is discarded. */
static bool copy(struct answer *answer, FILE *to, size_t length, struct error *error)
{
    char buffer[8192];

    for (size_t part; length > 0; length -= part) {
        part = MIN(length, sizeof buffer);
        if (!receive(answer, buffer, part))
            return false;
        if (to && (fwrite(buffer, 1, part, to) != part || fflush(to) != 0))
            return error_set(error, "cannot write the %s: %m", to == answer->capture ? "capture" : "answer");
    }
    return true;
}

/* Only once there is something to write, so that a mistyped command leaves an older file as it is. */
static bool open_capture(struct answer *answer, struct error *error)
{
    if (answer->capture || !answer->capture_path)
        return true;
    int fd = open(answer->capture_path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    answer->capture = fd < 0 ? NULL : fdopen(fd, "w");
    return answer->capture || error_set(error, "cannot write %s: %m", answer->capture_path);
}

static void go_live(struct answer *answer)
{
    answer->is_live = true;
    answer->reads_keys = isatty(STDOUT_FILENO) && tcgetpgrp(STDIN_FILENO) == getpgrp() &&
                         tcgetattr(STDIN_FILENO, &answer->terminal) == 0;
    if (!answer->reads_keys)
        return;
    struct termios keys = answer->terminal;
    keys.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
    keys.c_cc[VMIN] = 1;
    tcsetattr(STDIN_FILENO, TCSANOW, &keys);
}

static bool take_chunks(struct answer *answer, struct error *error)
{
    uint8_t buffer[ADMIN_CHUNK_HEADER];
    bool is_well = true;

    error_set(error, "ringwayd closed the connection before the answer was complete");
    while (is_well && receive(answer, buffer, sizeof buffer)) {
        struct reader header = reader_of((struct bytes){buffer, sizeof buffer});
        uint8_t kind = read_u8(&header);
        size_t length = read_u32(&header);
        if (kind == ADMIN_DONE || kind == ADMIN_FAILED) {
            struct error why = {""};
            if (receive(answer, why.text, MIN(length, sizeof why.text - 1)))
                *error = why;
            return kind == ADMIN_DONE;
        }
        if (kind == ADMIN_LIVE)
            go_live(answer);
        if (kind == ADMIN_CAPTURE)
            is_well = open_capture(answer, error) && copy(answer, answer->capture, length, error);
        else
            is_well = copy(answer, kind == ADMIN_REMARK ? stderr : answer->out, length, error);
    }
    return is_well && interruptions > 0 ? error_set(error, "interrupted") : false;
}

static bool exchange(const char *socket, const struct writer *line, struct answer *answer,
                     struct error *error)
{
    static const int numbers[] = {SIGINT, SIGTERM};
    struct sigaction before[COUNT_OF(numbers)];

    if (line->failed)
        return error_set(error, "the command is longer than %d characters", ADMIN_MAX_COMMAND);
    answer->fd = connect_to(socket, error);
    if (answer->fd < 0)
        return false;
    /* If this fails, the daemon has said why before it closed. */
    send(answer->fd, line->data, line->length, MSG_NOSIGNAL);
    interruptions = 0;
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        sigaction(numbers[i], &(struct sigaction){.sa_handler = on_interrupt, .sa_flags = SA_RESTART},
                  &before[i]);
    bool is_done = take_chunks(answer, error);
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        sigaction(numbers[i], &before[i], NULL);
    if (answer->reads_keys)
        tcsetattr(STDIN_FILENO, TCSANOW, &answer->terminal);
    if (answer->capture && answer->capture != stdout)
        fclose(answer->capture);
    close(answer->fd);
    return is_done;
}

static void write_flags(const struct client_options *options, struct writer *line)
{
    struct winsize size;
    char flag[40];

    write_bytes(line, bytes_of_text(options->json ? "--json " : ""));
    write_bytes(line, bytes_of_text(options->capture ? "--pcapng " : ""));
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0) {
        snprintf(flag, sizeof flag, "--terminal=%ux%u ", size.ws_col, size.ws_row);
        write_bytes(line, bytes_of_text(flag));
    }
}

bool client_run(const struct client_options *options, char *const *words, struct error *error)
{
    uint8_t buffer[ADMIN_MAX_COMMAND];
    struct writer line = writer_of(buffer, sizeof buffer);
    struct answer answer = {.out = stdout, .capture_path = options->capture};

    if (options->capture && strcmp(options->capture, "-") == 0) {
        if (isatty(STDOUT_FILENO))
            return error_set(error,
                             "pcapng is not for a terminal: pipe it to wireshark -k -i -, or name a file");
        answer = (struct answer){.capture = stdout};
    }
    write_flags(options, &line);
    for (char *const *word = words; *word; word++) {
        if (strchr(*word, '\n'))
            return error_set(error, "a command is one line");
        write_bytes(&line, bytes_of_text(*word));
        write_u8(&line, word[1] ? ' ' : '\n');
    }
    return exchange(options->socket, &line, &answer, error);
}

void client_complete(const char *socket, const char *text, FILE *out)
{
    uint8_t buffer[ADMIN_MAX_COMMAND];
    struct writer line = writer_of(buffer, sizeof buffer);
    struct error ignored;

    write_bytes(&line, bytes_of_text("--complete "));
    write_from(&line, text, strcspn(text, "\n"));
    write_u8(&line, '\n');
    exchange(socket, &line, &(struct answer){.out = out}, &ignored);
}
