/* The daemon. Its main thread starts the others, and waits for a signal. */
#include <getopt.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "actors/policies.h"
#include "actors/redundancy.h"
#include "admin/server.h"

static const char usage[] = "usage: ringwayd [-c FILE] [--check] [--fresh]\n"
                            "\n"
                            "  -c, --config FILE  the configuration. With none, it serves on 127.0.0.1.\n"
                            "      --check        check the configuration and its policy file, and exit\n"
                            "      --fresh        set the saved state aside, and start with no sessions\n"
                            "      --version\n";

struct options {
    const char *path;
    bool only_checks, afresh;
};

static struct options parse_options(int argc, char **argv)
{
    static const struct option known[] = {
        {"config", required_argument, NULL, 'c'}, {"check", no_argument, NULL, 't'},
        {"fresh", no_argument, NULL, 'f'},        {"version", no_argument, NULL, 'V'},
        {"help", no_argument, NULL, 'h'},         {0},
    };
    struct options options = {0};

    for (int option; (option = getopt_long(argc, argv, "c:h", known, NULL)) != -1;) {
        if (option == 'c') {
            options.path = optarg;
        } else if (option == 't') {
            options.only_checks = true;
        } else if (option == 'f') {
            options.afresh = true;
        } else {
            fputs(option == 'V' ? "ringwayd " RINGWAY_VERSION "\n" : usage, option == '?' ? stderr : stdout);
            exit(option == '?' ? 2 : 0);
        }
    }
    if (optind < argc) {
        fputs(usage, stderr);
        exit(2);
    }
    return options;
}

/* Many workers with many services need more than the usual 1,024. */
static void raise_descriptor_limit(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
}

/* Blocked before any thread starts, so that only sigwaitinfo() sees them. */
static sigset_t block_signals(void)
{
    sigset_t signals;

    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, REDUNDANCY_SIGNAL);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    return signals;
}

static void log_ready(const struct node *node)
{
    const struct config *config = node->config;
    const struct address_pair *pfcp = &config->pfcp.address;

    log_info("ready: PFCP on %s, %u %s on %s",
             address_text(address_is_set(pfcp->v4) ? pfcp->v4 : pfcp->v6).text, config->workers,
             config->workers == 1 ? "worker" : "workers", node->io == CONFIG_IO_URING ? "io_uring" : "epoll");
}

struct process {
    sigset_t signals;
    struct admin *admin;
    struct redundancy *redundancy;
    bool is_stopping;
};

/* For one signal. A standby has no `node`, and does not wait long. */
static void wait_for_signal(struct process *process, struct node *node)
{
    int number =
        sigtimedwait(&process->signals, NULL, node ? NULL : &(struct timespec){.tv_nsec = REDUNDANCY_STEP});
    struct error error;

    if (number == SIGHUP && node)
        policies_reload(node, &error);
    process->is_stopping = number == SIGTERM || number == SIGINT;
    if (process->is_stopping)
        log_info("stopping");
}

/* Until it is stopped, demoted or deposed. Frees the node. */
static bool be_active(struct process *process, struct node *node, struct error *error)
{
    bool runs = node_start(node, error);

    if (runs) {
        admin_set_node(process->admin, node);
        redundancy_note_role(process->redundancy, true);
        runs = admin_start(process->admin, process->redundancy, error);
    }
    if (runs)
        log_ready(node);
    while (runs && !process->is_stopping && redundancy_status(process->redundancy).wants_active)
        wait_for_signal(process, node);
    admin_set_node(process->admin, NULL);
    node_stop(node);
    if (runs && !process->is_stopping)
        redundancy_note_role(process->redundancy, false);
    node_free(node);
    return runs;
}

static bool play_roles(struct process *process, struct error *error)
{
    for (bool is_first = true; !process->is_stopping; is_first = false) {
        struct node *node;
        if (!redundancy_step(process->redundancy, &node, error) ||
            !(node ? be_active(process, node, error)
                   : admin_start(process->admin, process->redundancy, error)))
            return false;
        if (!node && is_first)
            log_info("ready: standby for %s", process->redundancy->store->name);
        if (!node)
            wait_for_signal(process, NULL);
    }
    return true;
}

/* A user who has not asked for a socket may well be unable to write to /run. */
static bool open_admin(struct process *process, const char *path, struct error *error)
{
    process->admin = admin_open(path, error);
    if (process->admin || strcmp(path, CONFIG_DEFAULT_ADMIN_SOCKET) != 0)
        return process->admin != NULL;
    log_warning("ringwayctl will not work: %s", error->text);
    return true;
}

static bool serve(const struct config *config, struct policy_file *policy, bool afresh, struct error *error)
{
    struct process process = {.signals = block_signals()};

    process.redundancy = redundancy_open(config, policy, afresh, error);
    bool is_well = process.redundancy && open_admin(&process, config->admin.socket, error) &&
                   play_roles(&process, error);
    admin_close(process.admin);
    redundancy_close(process.redundancy);
    return is_well;
}

int main(int argc, char **argv)
{
    struct options options = parse_options(argc, argv);
    struct config config;
    struct error error = {""};

    if (!config_load(&config, options.path, &error)) {
        fprintf(stderr, "%s\n", error.text);
        return EXIT_FAILURE;
    }
    struct policy_file *policy = policies_read(&config, &error);
    if (!policy) {
        fprintf(stderr, "%s\n", error.text);
        config_free(&config);
        return EXIT_FAILURE;
    }
    log_set_level(config.log.level);
    raise_descriptor_limit();
    bool is_well = options.only_checks || serve(&config, policy, options.afresh, &error);
    if (!is_well)
        log_error("%s", error.text);
    else if (options.only_checks)
        puts("the configuration is good");
    policy_file_release(policy);
    config_free(&config);
    return is_well ? EXIT_SUCCESS : EXIT_FAILURE;
}
