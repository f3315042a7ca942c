/* ringway-bench: plays the peers of a UPF, to try it and to measure it. docs/bench.md is its manual. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "bench/commands.h"
#include "bench/stop.h"

static const struct command {
    const char *name, *help;
    bool (*run)(int argc, char **argv, struct error *error);
} commands[] = {
    {"attach", "play SMF and gNB, and give programs a UE's interface", attach_main},
    {"replay", "send the PFCP requests of a capture, and packets through its sessions", replay_main},
    {"all", "measure rates, latency, TCP, signalling and memory, and draw a chart", all_main},
    {"packets", "measure packets a second, beside a baseline forwarder", packets_main},
    {"sessions", "measure establishments, modifications and deletions a second", sessions_main},
    {"state", "measure what saved state costs, and how soon it is back after a crash", state_main},
    {"overload", "offer more establishments than the UPF can serve", overload_main},
    {"bfd", "count BFD flaps under full load, and time the detection of cuts", bfd_main},
    {"bfd-scale", "measure the CPU time of many BFD sessions", bfd_scale_main},
};

static void print_usage(FILE *out)
{
    fputs("Usage: ringway-bench COMMAND [OPTION...]\n\nPlays the peers of any UPF.\n\n", out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "  %-10s %s\n", commands[i].name, commands[i].help);
    fputs("\n\"ringway-bench COMMAND --help\" lists the options.\n", out);
}

static bool run(int argc, char **argv, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (strcmp(argv[0], commands[i].name) == 0)
            return commands[i].run(argc, argv, error);
    if (strcmp(argv[0], "--help") == 0 || strcmp(argv[0], "-h") == 0)
        print_usage(stdout);
    else if (strcmp(argv[0], "--version") == 0)
        puts("ringway-bench " RINGWAY_VERSION);
    else
        return error_set(error, "unknown command \"%s\" (--help lists them)", argv[0]);
    return true;
}

int main(int argc, char **argv)
{
    struct error error = {""};

    if (argc < 2) {
        print_usage(stderr);
        return EXIT_FAILURE;
    }
    stop_catch_signals();
    bool done = run(argc - 1, argv + 1, &error);
    if (fflush(stdout) == 0 && !ferror(stdout) && done)
        return EXIT_SUCCESS;
    for (char *letter = error.text; *letter; letter++)
        if (iscntrl((unsigned char)*letter))
            *letter = '?';
    fprintf(stderr, "ringway-bench: %s\n", done ? "cannot write the results" : error.text);
    return stop_signal() ? 128 + stop_signal() : EXIT_FAILURE;
}
