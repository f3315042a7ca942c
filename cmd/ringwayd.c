/* The daemon. Its main thread starts the others, and waits for a signal. */
#include <getopt.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "actors/policies.h"
#include "admin/server.h"

static const char usage[] = "usage: ringwayd [-c FILE] [--check]\n"
                            "\n"
                            "  -c, --config FILE  the configuration. With none, it serves on 127.0.0.1.\n"
                            "      --check        check the configuration and its policy file, and exit\n"
                            "      --version\n";

struct options {
    const char *path;
    bool only_checks;
};

static struct options parse_options(int argc, char **argv)
{
    static const struct option known[] = {
        {"config", required_argument, NULL, 'c'},
        {"check", no_argument, NULL, 't'},
        {"version", no_argument, NULL, 'V'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    struct options options = {0};

    for (int option; (option = getopt_long(argc, argv, "c:h", known, NULL)) != -1;) {
        if (option == 'c') {
            options.path = optarg;
        } else if (option == 't') {
            options.only_checks = true;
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

static void wait_for_stop(struct node *node, const sigset_t *signals)
{
    struct error error;

    for (int number; (number = sigwaitinfo(signals, NULL)) != SIGTERM && number != SIGINT;)
        if (number == SIGHUP)
            policies_reload(node, &error);
    log_info("stopping");
}

static bool serve(const struct config *config, struct policy_file *policy, struct error *error)
{
    sigset_t signals = block_signals();
    struct admin *admin = admin_open(config->admin.socket, error);
    struct error no_admin = *error;

    /* A user who has not asked for a socket may well be unable to write to /run. */
    if (!admin && strcmp(config->admin.socket, CONFIG_DEFAULT_ADMIN_SOCKET) != 0)
        return false;
    struct node *node = node_new(config, error);
    if (node)
        policies_preset(node, policy);
    bool runs = node && node_start(node, error) && (!admin || admin_start(admin, node, error));
    if (runs) {
        if (!admin)
            log_warning("ringwayctl will not work: %s", no_admin.text);
        log_ready(node);
        wait_for_stop(node, &signals);
    }
    admin_close(admin);
    if (node) {
        node_stop(node);
        node_free(node);
    }
    return runs;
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
    bool is_well = options.only_checks || serve(&config, policy, &error);
    if (!is_well)
        log_error("%s", error.text);
    else if (options.only_checks)
        puts("the configuration is good");
    policy_file_release(policy);
    config_free(&config);
    return is_well ? EXIT_SUCCESS : EXIT_FAILURE;
}
