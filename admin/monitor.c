/* `monitor subscriber` and `monitor protocol`. */
#include <inttypes.h>
#include <stdlib.h>

#include "admin/pcapng.h"
#include "admin/selection.h"
#include "admin/sighting.h"
#include "core/quantity.h"
#include "core/text.h"

#define DEFAULT_DURATION HOUR
#define MAX_DURATION (24 * HOUR)
/* So that a worker wakes the reader seldom, and the events of several come in their order. */
#define GATHER_TIME (10 * MILLISECOND)

enum {
    DEFAULT_COUNT = 1000000,
    PACKETS = TRACE_TUNNELLED | TRACE_PLAIN | TRACE_SIGNALLING,
};

struct tracing {
    struct walk walk;
    struct call *call;
    struct trace_terms terms;
    struct trace *trace;
    nanos duration;
    uint64_t count, shown, missed;
};

/* Arguments. */

/* Leaves what is no limit to `take_other`. */
static bool take_arguments(struct tracing *tracing, bool (*take_other)(struct tracing *tracing))
{
    struct call *call = tracing->call;

    while (call_has_arguments(call)) {
        if (call_take_word(call, "count")) {
            if (!text_to_number(text_word(&call->arguments), UINT64_MAX, &tracing->count) ||
                tracing->count == 0)
                return error_set(&call->error, "count needs a number of events, from 1 on");
        } else if (call_take_word(call, "for")) {
            if (!duration_parse(text_word(&call->arguments), &tracing->duration) || tracing->duration == 0 ||
                tracing->duration > MAX_DURATION)
                return error_set(&call->error, "for needs a duration such as 30s or 10m, of at most 1d");
        } else if (!take_other(tracing)) {
            return false;
        }
    }
    return true;
}

static bool take_kind(struct tracing *tracing)
{
    if (call_take_word(tracing->call, "pfcp"))
        tracing->terms.kinds |= TRACE_PFCP;
    else if (call_take_word(tracing->call, "packets"))
        tracing->terms.kinds |= PACKETS;
    else if (call_take_word(tracing->call, "drops"))
        tracing->terms.only_drops = true;
    else
        return false;
    return true;
}

static bool take_subscriber_word(struct tracing *tracing)
{
    return take_kind(tracing) || selection_take(tracing->call, &tracing->terms.subscriber);
}

static bool take_protocol_word(struct tracing *tracing)
{
    static const char *const words[] = {"pfcp", "gtpu", "packets", "drops", "peer", "count", "for", NULL};
    struct call *call = tracing->call;

    if (take_kind(tracing))
        return true;
    if (call_take_word(call, "gtpu")) {
        tracing->terms.kinds |= TRACE_SIGNALLING;
        return true;
    }
    if (call_take_word(call, "peer"))
        return address_parse(text_word(&call->arguments), &tracing->terms.peer) ||
               error_set(&call->error, "peer needs an address");
    return call_refuse_word(call, text_word(&call->arguments), words);
}

/* Running. */

static void show(struct tracing *tracing, struct list events)
{
    struct call *call = tracing->call;

    LIST_FOR_EACH (event, events, struct trace_event, header.link) {
        if (tracing->shown < tracing->count) {
            sighting_print(call->node->config, event, call->json, call->out);
            if (call->capture)
                pcapng_add(call->node->config, event, call->capture);
            tracing->shown++;
        }
        free(event);
    }
}

static void tell_of_missed(struct tracing *tracing, struct rate_limit *limit)
{
    uint64_t missed = trace_missed(tracing->trace);

    if (missed == tracing->missed || !rate_limit_allows(limit, clock_now(), 1, 1))
        return;
    call_remark(tracing->call, "missed %" PRIu64 " events: they came too fast", missed - tracing->missed);
    tracing->missed = missed;
}

static void follow(struct walk *walk, UNUSED struct manager *manager, struct owned_session *owned)
{
    trace_follow(CONTAINER_OF(walk, struct tracing, walk)->trace, owned);
}

static void begin(struct tracing *tracing)
{
    struct call *call = tracing->call;

    call_go_live(call);
    if (call->capture)
        pcapng_begin(call->capture);
    if (!tracing->terms.subscriber.terms) {
        call_remark(call, "monitoring for %s", duration_text(tracing->duration).text);
        return;
    }
    tracing->walk = (struct walk){.selector = tracing->terms.subscriber, .visit = follow};
    selection_walk(call, &tracing->walk);
    call_remark(call, "monitoring for %s: %" PRIu64 " matching sessions now, and any that come",
                duration_text(tracing->duration).text, tracing->walk.visited);
}

static bool run(struct tracing *tracing)
{
    struct call *call = tracing->call;
    struct rate_limit remarks = {0};
    bool goes_on = true;

    tracing->trace = trace_start(call->node, &tracing->terms, &call->error);
    if (!tracing->trace)
        return false;
    begin(tracing);
    for (nanos now = clock_now(), end = now + tracing->duration; goes_on && now < end; now = clock_now()) {
        struct list events = trace_take(tracing->trace);
        show(tracing, events);
        tell_of_missed(tracing, &remarks);
        goes_on = tracing->shown < tracing->count &&
                  (events.count > 0 || call_wait(call, trace_wakeup_fd(tracing->trace), end - now)) &&
                  call_wait(call, -1, GATHER_TIME);
    }
    show(tracing, trace_stop(tracing->trace, &tracing->missed));
    call_remark(call, "%" PRIu64 " events, %" PRIu64 " missed", tracing->shown, tracing->missed);
    return true;
}

bool monitor_subscriber(struct call *call)
{
    struct tracing tracing = {.call = call, .duration = DEFAULT_DURATION, .count = DEFAULT_COUNT};

    if (!take_arguments(&tracing, take_subscriber_word))
        return false;
    if (!tracing.terms.subscriber.terms)
        return error_set(&call->error, "name the subscriber by an IMSI, a UE address or a filter");
    if (!tracing.terms.kinds)
        tracing.terms.kinds = TRACE_PFCP | PACKETS;
    if (tracing.terms.only_drops)
        tracing.terms.kinds |= PACKETS;
    return run(&tracing);
}

bool monitor_protocol(struct call *call)
{
    struct tracing tracing = {.call = call, .duration = DEFAULT_DURATION, .count = DEFAULT_COUNT};

    if (!take_arguments(&tracing, take_protocol_word))
        return false;
    if (tracing.terms.only_drops)
        tracing.terms.kinds |= PACKETS;
    if (!tracing.terms.kinds)
        tracing.terms.kinds = TRACE_PFCP | TRACE_SIGNALLING;
    return run(&tracing);
}
