/* Sends commands to ringwayd, which knows them, and prints the answers. */
#include <getopt.h>
#include <stdlib.h>
#include <unistd.h>

#include "admin/client.h"
#include "core/config.h"

static const char usage[] =
    "usage: ringwayctl [-s SOCKET] [--json] [-w FILE] WORDS...\n"
    "       ringwayctl [-s SOCKET] [shell]\n"
    "\n"
    "  -s, --socket SOCKET  the admin socket (default: $RINGWAY_SOCKET, or " CONFIG_DEFAULT_ADMIN_SOCKET ")\n"
    "      --json           print JSON\n"
    "  -w, --write FILE     also write a monitor's trace as pcapng; - is standard output\n"
    "      --complete LINE  print the words that may finish LINE\n"
    "      --version\n"
    "\n"
    "\"ringwayctl help\" lists the commands.\n";

struct options {
    struct client_options client;
    const char *to_complete;
    char **words;
};

static struct options parse_options(int argc, char **argv)
{
    static const struct option known[] = {
        {"socket", required_argument, NULL, 's'},
        {"json", no_argument, NULL, 'j'},
        {"write", required_argument, NULL, 'w'},
        {"complete", required_argument, NULL, 'c'},
        {"version", no_argument, NULL, 'V'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    const char *socket = getenv("RINGWAY_SOCKET");
    struct options options = {.client.socket = socket && *socket ? socket : CONFIG_DEFAULT_ADMIN_SOCKET};

    for (int option; (option = getopt_long(argc, argv, "s:w:h", known, NULL)) != -1;) {
        if (option == 's') {
            options.client.socket = optarg;
        } else if (option == 'j') {
            options.client.json = true;
        } else if (option == 'w') {
            options.client.capture = optarg;
        } else if (option == 'c') {
            options.to_complete = optarg;
        } else {
            fputs(option == 'V' ? "ringwayctl " RINGWAY_VERSION "\n" : usage,
                  option == '?' ? stderr : stdout);
            exit(option == '?' ? 2 : 0);
        }
    }
    if (optind == argc && !options.to_complete && !isatty(STDIN_FILENO)) {
        fputs(usage, stderr);
        exit(2);
    }
    options.words = argv + optind;
    return options;
}

int main(int argc, char **argv)
{
    struct options options = parse_options(argc, argv);
    struct error error;

    if (options.to_complete) {
        client_complete(options.client.socket, options.to_complete, stdout);
        return EXIT_SUCCESS;
    }
    if (!options.words[0] || (strcmp(options.words[0], "shell") == 0 && !options.words[1]))
        return client_shell(&options.client) ? EXIT_SUCCESS : EXIT_FAILURE;
    if (client_run(&options.client, options.words, &error))
        return EXIT_SUCCESS;
    fprintf(stderr, "ringwayctl: %s\n", error.text);
    return EXIT_FAILURE;
}
