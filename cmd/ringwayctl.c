/* Sends one command to ringwayd, which knows the commands, and prints the answer. */
#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "admin/protocol.h"
#include "core/config.h"

static const char usage[] =
    "usage: ringwayctl [-s SOCKET] [--json] WORDS...\n"
    "\n"
    "  -s, --socket SOCKET  the admin socket (default: " CONFIG_DEFAULT_ADMIN_SOCKET ")\n"
    "      --json           print JSON\n"
    "      --version\n"
    "\n"
    "\"ringwayctl help\" lists the commands.\n";

struct options {
    const char *socket;
    bool json;
    char **words;
};

static struct options parse_options(int argc, char **argv)
{
    static const struct option known[] = {
        {"socket", required_argument, NULL, 's'},
        {"json", no_argument, NULL, 'j'},
        {"version", no_argument, NULL, 'V'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    struct options options = {.socket = CONFIG_DEFAULT_ADMIN_SOCKET};

    for (int option; (option = getopt_long(argc, argv, "s:h", known, NULL)) != -1;) {
        if (option == 's') {
            options.socket = optarg;
        } else if (option == 'j') {
            options.json = true;
        } else {
            fputs(option == 'V' ? "ringwayctl " RINGWAY_VERSION "\n" : usage,
                  option == '?' ? stderr : stdout);
            exit(option == '?' ? 2 : 0);
        }
    }
    if (optind == argc) {
        fputs(usage, stderr);
        exit(2);
    }
    options.words = argv + optind;
    return options;
}

static bool write_command(const struct options *options, struct writer *line, struct error *error)
{
    if (options->json)
        write_bytes(line, bytes_of_text("--json "));
    for (char **word = options->words; *word; word++) {
        if (strchr(*word, '\n'))
            return error_set(error, "a command is one line");
        write_bytes(line, bytes_of_text(*word));
        write_u8(line, word[1] ? ' ' : '\n');
    }
    return !line->failed || error_set(error, "the command is longer than %d characters", ADMIN_MAX_COMMAND);
}

static FILE *connect_to(const char *path, struct error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);

    errno = ENAMETOOLONG;
    if ((size_t)snprintf(address.sun_path, sizeof address.sun_path, "%s", path) < sizeof address.sun_path &&
        connect(fd, (const struct sockaddr *)&address, sizeof address) == 0)
        return fdopen(fd, "r");
    error_set(error, "cannot reach ringwayd at %s: %m. %s", path,
              errno == EACCES ? "Run this as its user, or in its group"
                              : "Start it, or name its admin.socket with -s");
    close(fd);
    return NULL;
}

static bool copy(FILE *from, FILE *to, size_t length)
{
    char buffer[8192];

    for (size_t part; length > 0; length -= part) {
        part = fread(buffer, 1, MIN(length, sizeof buffer), from);
        if (part == 0 || fwrite(buffer, 1, part, to) != part)
            return false;
    }
    return fflush(to) == 0;
}

static bool print_answer(FILE *daemon, struct error *error)
{
    uint8_t buffer[ADMIN_CHUNK_HEADER];

    while (fread(buffer, sizeof buffer, 1, daemon) == 1) {
        struct reader header = reader_of((struct bytes){buffer, sizeof buffer});
        uint8_t kind = read_u8(&header);
        size_t length = read_u32(&header);
        if (kind != ADMIN_OUTPUT) {
            error->text[fread(error->text, 1, MIN(length, sizeof error->text - 1), daemon)] = '\0';
            return kind == ADMIN_DONE;
        }
        if (!copy(daemon, stdout, length))
            break;
    }
    return error_set(error, ferror(stdout) ? "cannot write the answer: %m"
                                           : "ringwayd closed the connection before the answer was complete");
}

static bool run(const struct options *options, struct error *error)
{
    uint8_t buffer[ADMIN_MAX_COMMAND];
    struct writer line = writer_of(buffer, sizeof buffer);
    FILE *daemon = write_command(options, &line, error) ? connect_to(options->socket, error) : NULL;

    if (!daemon)
        return false;
    /* If this fails, the daemon has said why before it closed. */
    send(fileno(daemon), line.data, line.length, MSG_NOSIGNAL);
    bool is_done = print_answer(daemon, error);
    fclose(daemon);
    return is_done;
}

int main(int argc, char **argv)
{
    struct options options = parse_options(argc, argv);
    struct error error;

    if (run(&options, &error))
        return EXIT_SUCCESS;
    fprintf(stderr, "ringwayctl: %s\n", error.text);
    return EXIT_FAILURE;
}
