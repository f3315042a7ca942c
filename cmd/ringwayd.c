/* The daemon. Its main thread starts the others, and then waits for signals and sends traps. */
#include <getopt.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "actors/policies.h"
#include "actors/redundancy.h"
#include "admin/host.h"
#include "admin/http.h"
#include "admin/privileges.h"
#include "admin/reload.h"
#include "admin/requested.h"
#include "admin/server.h"
#include "admin/traps.h"
#include "pfcp/name.h"

enum {
    TRACE_GATHER_MILLISECONDS = 10
};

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

/* Blocked before any thread starts, so that only the descriptor sees them. */
static int block_signals(void)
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
    return signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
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
    int signals;
    struct operation operation;
    struct admin *admin; /* either may be NULL */
    struct http *http;
    struct redundancy *redundancy;
    struct requested requested;
    uint64_t told_events; /* of the node's alarms */
    bool is_stopping;
};

static void send_traps(struct process *process, struct node *node)
{
    struct operation *operation = &process->operation;
    struct alarm event;
    eventfd_t ignored;

    eventfd_read(alarms_wakeup_fd(node->alarms), &ignored);
    while (alarms_next_event(node->alarms, &process->told_events, &event)) {
        pthread_mutex_lock(&operation->lock);
        traps_send(&operation_config(operation)->snmp, &event, pfcp_node_id_text(&node->id).text,
                   clock_now() - operation->started);
        pthread_mutex_unlock(&operation->lock);
    }
}

/* For one signal, or some alarms. A standby has no `node`, and does not wait long. */
static void wait_for_news(struct process *process, struct node *node)
{
    bool is_busy = node && requested_attend(&process->requested, node);
    int patience = node ? -1 : (int)(REDUNDANCY_STEP / MILLISECOND);
    struct pollfd fds[] = {{process->signals, POLLIN, 0},
                           {node ? alarms_wakeup_fd(node->alarms) : -1, POLLIN, 0},
                           {requested_wakeup_fd(&process->requested), POLLIN, 0}};
    struct signalfd_siginfo signal;
    struct error error;

    poll(fds, COUNT_OF(fds), is_busy ? TRACE_GATHER_MILLISECONDS : patience);
    if (node)
        send_traps(process, node);
    if (read(process->signals, &signal, sizeof signal) != sizeof signal)
        return;
    if (signal.ssi_signo == SIGHUP)
        json_decref(reload_configuration(&process->operation, &error));
    process->is_stopping = signal.ssi_signo == SIGTERM || signal.ssi_signo == SIGINT;
    if (process->is_stopping) {
        log_info("stopping");
        host_notify("STOPPING=1");
    }
}

/* It does nothing a second time. */
static bool start_listeners(struct process *process, struct error *error)
{
    return admin_start(process->admin, &process->operation, error) &&
           http_start(process->http, &process->operation, error);
}

/* Until it is stopped, demoted or deposed. Frees the node. */
static bool be_active(struct process *process, struct node *node, struct error *error)
{
    host_warn(node->config);
    bool runs = http_guard(process->http, node, error) && node_start(node, error);
    if (runs) {
        reload_set_node(&process->operation, node);
        admin_set_node(process->admin, node);
        redundancy_note_role(process->redundancy, true);
        runs = start_listeners(process, error);
    }
    if (runs) {
        log_ready(node);
        host_notify("READY=1");
    }
    process->told_events = 0;
    while (runs && !process->is_stopping && redundancy_status(process->redundancy).wants_active)
        wait_for_news(process, node);
    requested_stop(&process->requested, node);
    admin_set_node(process->admin, NULL);
    reload_set_node(&process->operation, NULL);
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
        if (!redundancy_step(process->redundancy, operation_pin_config(&process->operation), &node, error))
            return false;
        if (is_first)
            privileges_drop(process->operation.first, process->operation.config_path);
        if (!(node ? be_active(process, node, error) : start_listeners(process, error)))
            return false;
        if (!node && is_first) {
            log_info("ready: standby for %s", process->redundancy->store->name);
            host_notify("READY=1");
        }
        if (!node)
            wait_for_news(process, NULL);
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

static bool open_http(struct process *process, struct endpoint local, struct error *error)
{
    process->http = local.port ? http_open(local, error) : NULL;
    return process->http || !local.port;
}

static bool serve(const struct config *config, struct policy_file *policy, const struct options *options,
                  struct error *error)
{
    struct process process = {.signals = block_signals()};

    if (process.signals < 0)
        return error_set(error, "cannot wait for signals: %m");
    process.redundancy = redundancy_open(config, policy, options->afresh, error);
    operation_init(&process.operation, config, options->path, process.redundancy);
    bool is_well = process.redundancy && open_admin(&process, config->admin.socket, error) &&
                   open_http(&process, config->metrics.listen, error) && play_roles(&process, error);
    http_close(process.http);
    admin_close(process.admin);
    redundancy_close(process.redundancy);
    operation_destroy(&process.operation);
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
    log_set_format(config.log.format);
    raise_descriptor_limit();
    bool is_well = options.only_checks || serve(&config, policy, &options, &error);
    if (!is_well)
        log_error("%s", error.text);
    else if (options.only_checks)
        puts("the configuration is good");
    policy_file_release(policy);
    config_free(&config);
    return is_well ? EXIT_SUCCESS : EXIT_FAILURE;
}
