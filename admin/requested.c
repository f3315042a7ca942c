#include "admin/requested.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "admin/pcapng.h"
#include "admin/selection.h"
#include "core/files.h"

enum {
    MAX_FILE_SIZE = 64 << 20
};

struct search {
    struct walk walk;
    struct trace *trace; /* NULL if it could not start */
    struct trace_receipt receipt;
};

/* The file before it becomes the older one, so two are the most that there ever are. */
static FILE *open_file(const char *directory)
{
    char path[PATH_MAX], older[PATH_MAX];

    snprintf(path, sizeof path, "%s/monitored.pcapng", directory);
    snprintf(older, sizeof older, "%s/monitored.1.pcapng", directory);
    rename(path, older);
    int fd =
        make_directories(directory, 0750) ? open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0640) : -1;
    FILE *file = fd < 0 ? NULL : fdopen(fd, "w");
    if (file)
        pcapng_begin(file);
    else
        log_limited(LOG_WARNING, "cannot write the trace that a control plane asked for to %s: %m", path);
    return file;
}

static void close_file(struct requested *requested)
{
    if (requested->file)
        fclose(requested->file);
    requested->file = NULL;
}

static void write_down(struct requested *requested, const struct config *config, struct list events)
{
    if (requested->file && ftell(requested->file) > MAX_FILE_SIZE)
        close_file(requested);
    if (!requested->file && events.count > 0)
        requested->file = open_file(config->monitor.directory);
    LIST_FOR_EACH (event, events, struct trace_event, header.link) {
        if (requested->file)
            pcapng_add(config, event, requested->file);
        requested->written += requested->file != NULL;
        free(event);
    }
    if (requested->file && fflush(requested->file) != 0)
        log_limited(LOG_WARNING, "cannot write the trace that a control plane asked for: %m");
}

static void answer(struct walk *walk, struct manager *manager, struct owned_session *owned)
{
    const struct search *search = CONTAINER_OF(walk, struct search, walk);

    if (search->trace)
        trace_follow(search->trace, owned);
    trace_send_receipt(manager, owned, search->receipt);
}

static void start(struct requested *requested, struct node *node)
{
    struct trace_terms terms = {.kinds = TRACE_PFCP | TRACE_SIGNALLING | TRACE_TUNNELLED | TRACE_PLAIN,
                                .subscriber.terms = SELECT_MONITORED};
    struct error error;

    requested->written = 0;
    requested->trace = trace_start(node, &terms, &error);
    if (requested->trace)
        log_limited(LOG_INFO, "a control plane has started a trace, in %s", node->config->monitor.directory);
    else
        log_limited(LOG_WARNING, "a control plane asks for a trace, but %s", error.text);
}

/* Each control plane hears of its order once the trace runs and its file is open. */
static void take_orders(struct requested *requested, struct node *node)
{
    struct search search = {{.selector.terms = SELECT_MONITORED, .visit = answer},
                            .receipt.status = TRACE_NO_ROOM};

    requested->orders = node->trace_orders;
    if (!requested->trace)
        start(requested, node);
    if (requested->trace && !requested->file)
        requested->file = open_file(node->config->monitor.directory);
    if (requested->trace)
        search.receipt = (struct trace_receipt){requested->file ? TRACE_ACCEPTED : TRACE_NO_FILE,
                                                requested->written, trace_missed(requested->trace)};
    search.trace = requested->trace;
    selection_walk(&(struct call){.node = node}, &search.walk);
}

void requested_stop(struct requested *requested, struct node *node)
{
    uint64_t missed;

    if (!requested->trace)
        return;
    write_down(requested, node->config, trace_stop(requested->trace, &missed));
    close_file(requested);
    requested->trace = NULL;
    log_limited(LOG_INFO, "the control plane's trace has ended, and missed %llu events",
                (unsigned long long)missed);
}

bool requested_attend(struct requested *requested, struct node *node)
{
    if (node->monitored_sessions == 0)
        requested_stop(requested, node);
    else if (!requested->trace || requested->orders != node->trace_orders)
        take_orders(requested, node);
    if (!requested->trace)
        return false;
    struct list events = trace_take(requested->trace);
    write_down(requested, node->config, events);
    return events.count > 0;
}

int requested_wakeup_fd(const struct requested *requested)
{
    return requested->trace ? trace_wakeup_fd(requested->trace) : -1;
}
