#include <sodium.h>

#include "core/hash.h"
#include "core/secret.h"
#include "ipsec/ike_state.h"

#define FIRST_BACKOFF (500 * MILLISECOND)
#define MIN_GRACE (30 * SECOND)
#define BRIEF_RETRY (100 * MILLISECOND)
#define LONG_RETRY (2 * SECOND)
/* 2.2: message IDs must not wrap. */
#define WORN_MESSAGE_ID (UINT32_C(1) << 31)

struct ike *ike_new(const struct config_tunnel *config, struct bytes psk, bool encapsulates,
                    const struct ike_hooks *hooks, void *owner)
{
    struct ike *ike = secret_new(sizeof *ike);

    *ike = (struct ike){.config = config,
                        .psk = psk,
                        .encapsulates = encapsulates,
                        .hooks = hooks,
                        .owner = owner,
                        .up_since = NEVER,
                        .ike_group = proposal_first(config->ike.items, TRANSFORM_GROUP)};
    randombytes_buf(ike->cookie_secret, sizeof ike->cookie_secret);
    return ike;
}

static void ignore_order(UNUSED void *owner, UNUSED struct esp_order order)
{
}

void ike_free(struct ike *ike)
{
    static const struct ike_hooks silent = {.order = ignore_order};

    if (!ike)
        return;
    ike->hooks = &silent;
    LIST_FOR_EACH (child, ike->children, struct child_sa, link)
        child_free(ike, child);
    LIST_FOR_EACH (sa, ike->sas, struct ike_sa, link)
        ike_sa_free(sa);
    secret_free(ike);
}

void ike_tell(struct ike *ike, enum ike_news news, const char *format, ...)
{
    struct error words;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(words.text, sizeof words.text, format, arguments);
    va_end(arguments);
    if (news == IKE_NEWS_FAILURE) {
        ike->last_error = words;
        ike->counters.failures++;
    }
    ike->hooks->tell(ike->owner, news, words.text);
}

void ike_explain(struct ike *ike, uint16_t error, const char *what, const struct proposals *own)
{
    struct selectors local = selectors_of(&ike->config->local_subnet);
    struct selectors peer = selectors_of(&ike->config->peer_subnet);

    if (error == NOTIFY_NO_PROPOSAL_CHOSEN)
        ike_tell(ike, IKE_NEWS_FAILURE, "the peer accepts no proposal for the %s (NO_PROPOSAL_CHOSEN) of: %s",
                 what, proposals_text(own).text);
    else if (error == NOTIFY_INVALID_KE_PAYLOAD)
        ike_tell(ike, IKE_NEWS_FAILURE, "the peer wants a group for the %s that is in no proposal of: %s",
                 what, proposals_text(own).text);
    else if (error == NOTIFY_TS_UNACCEPTABLE || error == NOTIFY_SINGLE_PAIR_REQUIRED)
        ike_tell(ike, IKE_NEWS_FAILURE,
                 "the peer does not accept the traffic selectors (%s): local_subnet %s, peer_subnet %s",
                 ike_notify_name(error), selectors_text(&local).text, selectors_text(&peer).text);
    else if (error == NOTIFY_AUTHENTICATION_FAILED)
        ike_tell(ike, IKE_NEWS_FAILURE,
                 "the peer refused our authentication (AUTHENTICATION_FAILED): the pre-shared key is wrong, "
                 "or it expects another local_id or peer_id");
    else if (ike_notify_name(error))
        ike_tell(ike, IKE_NEWS_FAILURE, "the peer refused the %s with %s", what, ike_notify_name(error));
    else
        ike_tell(ike, IKE_NEWS_FAILURE, "the peer refused the %s with error %u", what, error);
}

void ike_explain_mismatch(struct ike *ike, const char *what, struct bytes offered,
                          const struct proposals *own)
{
    ike_tell(ike, IKE_NEWS_FAILURE, "no proposal for the %s matches: the peer has %s; Ringway has %s", what,
             proposals_wire_text(offered).text, proposals_text(own).text);
}

/* Less by up to one part in `parts`. */
static nanos jittered(nanos duration, unsigned parts)
{
    return duration - random_u64() % (duration / parts + 1);
}

static nanos grace_of(nanos rekey_interval)
{
    return MAX(rekey_interval / 10, MIN_GRACE);
}

void lifetime_begin(struct ike *ike, struct lifetime *life, nanos rekey_interval)
{
    *life = (struct lifetime){SA_ESTABLISHED, ike->now, NEVER, NEVER, 0};
    if (rekey_interval == 0)
        return;
    life->rekey_at = ike->now + jittered(rekey_interval, 10);
    life->ends_at = ike->now + rekey_interval + grace_of(rekey_interval);
}

void lifetime_retry(struct ike *ike, struct lifetime *life, bool is_brief)
{
    nanos delay = (is_brief ? BRIEF_RETRY : LONG_RETRY) << MIN(life->setbacks, 5U);

    life->setbacks++;
    ike->counters.refused_rekeys += !is_brief;
    life->rekey_at = ike->now + jittered(delay, 2);
}

/* Whoever is told true must act so that the same is not due again. */
static bool is_due(struct ike *ike, nanos when)
{
    if (when > ike->now) {
        ike->next = MIN(ike->next, when);
        return false;
    }
    ike->has_acted = true;
    return true;
}

static void run_child(struct ike *ike, struct child_sa *child)
{
    if (!is_due(ike, child->life.ends_at))
        return;
    if (child->life.state == SA_ESTABLISHED)
        ike_tell(ike, IKE_NEWS_STATE, "a child SA expired before it could be rekeyed");
    if (child->life.state == SA_CLOSED)
        child_free(ike, child);
    else
        child_retire(ike, child, SA_CLOSING);
}

static void give_up(struct ike_sa *sa)
{
    struct ike *ike = sa->ike;
    enum task task = sa->request.task;

    if (task == TASK_AUTH || (task == TASK_INIT && !sa->has_explained))
        ike_tell(ike, IKE_NEWS_FAILURE, "%s gives no answer to %s on UDP port %u",
                 address_text(ike->config->peer).text, task == TASK_INIT ? "IKE_SA_INIT" : "IKE_AUTH",
                 sa->path.port);
    else if (sa->life.state == SA_ESTABLISHED && !rekey_yield(sa))
        ike_tell(ike, IKE_NEWS_FAILURE, "the peer is dead: it no longer answers IKE requests");
    ike_sa_free(sa);
}

static struct child_sa *child_to_rekey(struct ike_sa *sa)
{
    LIST_FOR_EACH (child, sa->ike->children, struct child_sa, link)
        if (child->parent == sa && child->life.state == SA_ESTABLISHED &&
            is_due(sa->ike, child->life.rekey_at))
            return child;
    return NULL;
}

/* For an established SA with no request out. Neither kind of rekey starves the other. */
static void start_task(struct ike_sa *sa)
{
    struct ike *ike = sa->ike;
    nanos interval = ike->config->dpd_interval;
    struct child_sa *child = child_to_rekey(sa);

    if (MAX(sa->next_id, sa->next_peer_id) >= WORN_MESSAGE_ID && sa->life.setbacks == 0)
        sa->life.rekey_at = ike->now;
    if (child && child->life.rekey_at <= sa->life.rekey_at)
        child_ask(sa, child);
    else if (is_due(ike, sa->life.rekey_at))
        rekey_ask(sa);
    else if (interval && is_due(ike, sa->heard_at + interval))
        informational_ask_liveness(sa);
}

/* RFC 3948 4 */
static void keep_nat_open(struct ike_sa *sa)
{
    struct ike *ike = sa->ike;

    if (!sa->is_behind_nat || !sa->path.is_floated || !ike->config->nat_keepalive ||
        !is_due(ike, sa->keepalive_at))
        return;
    sa->keepalive_at = ike->now + ike->config->nat_keepalive;
    ike->hooks->send(ike->owner, sa->path, (struct bytes){0});
}

static void expire(struct ike_sa *sa)
{
    if (sa->life.state == SA_ESTABLISHED)
        ike_tell(sa->ike, IKE_NEWS_STATE, "the IKE SA expired before it could be rekeyed");
    if (sa->life.state == SA_ESTABLISHED || sa->life.state == SA_REPLACED)
        ike_sa_close(sa, SA_CLOSING);
    else
        ike_sa_free(sa);
}

static void run_sa(struct ike *ike, struct ike_sa *sa)
{
    if (sa->life.state == SA_ESTABLISHED)
        keep_nat_open(sa);
    if (is_due(ike, sa->life.ends_at)) {
        expire(sa);
    } else if (sa->request.task == TASK_NONE) {
        if (informational_ask_deletion(sa))
            ike->has_acted = true;
        else if (sa->life.state == SA_ESTABLISHED)
            start_task(sa);
    } else if (is_due(ike, sa->request.due)) {
        if (sa->request.retries < ike->config->retransmit.retries)
            ike_sa_retransmit(sa);
        else
            give_up(sa);
    }
}

static void come_up(struct ike *ike, const struct child_sa *child)
{
    ike->up_since = ike->now;
    ike->connect_at = NEVER;
    ike->backoff = 0;
    ike->last_error.text[0] = '\0';
    ike->counters.connects++;
    /* The peer got there first. */
    LIST_FOR_EACH (sa, ike->sas, struct ike_sa, link)
        if (sa->request.task == TASK_INIT)
            ike_sa_free(sa);
    ike_tell(ike, IKE_NEWS_STATE, "up: %s to %s, IKE %s, ESP %s%s", selectors_text(&child->local).text,
             selectors_text(&child->peer).text, suite_text(&child->parent->suite).text,
             suite_text(&child->suite).text, child->parent->is_encapsulated ? " in UDP" : "");
}

/* On an IKE SA that is there, or else on a new one. */
static void reconnect(struct ike *ike)
{
    struct ike_sa *established = NULL;

    LIST_FOR_EACH (sa, ike->sas, struct ike_sa, link) {
        if (sa->life.state == SA_OPENING || (sa->life.state == SA_ESTABLISHED && sa->request.task))
            return;
        if (sa->life.state == SA_ESTABLISHED)
            established = sa;
    }
    if (ike->connect_at == NEVER) {
        ike->backoff = MIN(ike->backoff ? 2 * ike->backoff : FIRST_BACKOFF, ike->config->max_backoff);
        ike->connect_at = ike->now + jittered(ike->backoff, 4);
    }
    if (!is_due(ike, ike->connect_at))
        return;
    ike->connect_at = NEVER;
    if (established)
        child_ask(established, NULL);
    else
        init_ask(ike);
}

static void run_tunnel(struct ike *ike)
{
    const struct child_sa *child = child_in_use(ike);

    if (child && ike->up_since == NEVER)
        come_up(ike, child);
    if (!child && ike->up_since != NEVER) {
        ike->up_since = NEVER;
        ike_tell(ike, IKE_NEWS_STATE, "down: its traffic is dropped until it is up again");
    }
    if (!child && ike->config->initiate)
        reconnect(ike);
}

nanos ike_run(struct ike *ike, nanos now)
{
    ike->now = now;
    do {
        ike->next = NEVER;
        ike->has_acted = false;
        LIST_FOR_EACH (child, ike->children, struct child_sa, link)
            run_child(ike, child);
        LIST_FOR_EACH (sa, ike->sas, struct ike_sa, link)
            run_sa(ike, sa);
        run_tunnel(ike);
    } while (ike->has_acted);
    return ike->next;
}

void ike_take_report(struct ike *ike, struct esp_report report, nanos now)
{
    struct child_sa *child = child_find(ike, report.spi, true);
    struct ike_sa *sa = child ? child->parent : NULL;

    ike->now = now;
    if (!sa)
        return;
    if (!report.is_worn) {
        sa->heard_at = now;
        /* 2.23: the peer's NAT has changed its mapping. */
        if (report.port && sa->is_encapsulated && !sa->is_behind_nat)
            ike_sa_move(sa, (struct ike_path){report.port, true});
    } else if (child->life.state == SA_ESTABLISHED) {
        child->life.rekey_at = now;
        child->life.ends_at = MIN(child->life.ends_at, now + grace_of(ike->config->rekey.esp));
    }
}

static bool make_due(struct lifetime *life, nanos now)
{
    if (life->state == SA_ESTABLISHED)
        life->rekey_at = now;
    return life->state == SA_ESTABLISHED;
}

bool ike_rekey(struct ike *ike, enum ike_protocol which, nanos now)
{
    bool has_any = false;

    LIST_FOR_EACH (sa, ike->sas, struct ike_sa, link)
        has_any |= which == PROTOCOL_IKE && make_due(&sa->life, now);
    LIST_FOR_EACH (child, ike->children, struct child_sa, link)
        has_any |= which == PROTOCOL_ESP && make_due(&child->life, now);
    return has_any;
}

void ike_leave(struct ike *ike, nanos now)
{
    ike->now = now;
    LIST_FOR_EACH (sa, ike->sas, struct ike_sa, link) {
        if (sa->life.state != SA_ESTABLISHED)
            continue;
        /* If the request that is out has arrived, the deletion is the next that the peer expects. */
        if (sa->request.task)
            request_end(sa);
        ike_sa_close(sa, SA_CLOSING);
        informational_ask_deletion(sa);
    }
    LIST_FOR_EACH (child, ike->children, struct child_sa, link)
        child_free(ike, child);
}

void ike_get_status(const struct ike *ike, struct ike_status *status)
{
    const struct child_sa *child = child_in_use(ike);

    *status = (struct ike_status){
        .is_up = child,
        .is_connecting = !child && ike_sa_count(ike, SA_OPENING) > 0,
        .ike_sas = ike_sa_count(ike, SA_ESTABLISHED),
        .half_open = ike_sa_count(ike, SA_HALF_OPEN) + ike_sa_count(ike, SA_REFUSED),
        .counters = ike->counters,
        .last_error = ike->last_error,
    };
    LIST_FOR_EACH (each, ike->children, struct child_sa, link)
        status->child_sas += each->life.state == SA_ESTABLISHED;
    if (!child)
        return;
    const struct ike_sa *sa = child->parent;
    status->is_initiator = sa->role == IKE_INITIATOR;
    status->is_behind_nat = sa->is_behind_nat;
    status->is_encapsulated = sa->is_encapsulated;
    status->peer_port = sa->path.port;
    memcpy(status->ike_spis, sa->spis, sizeof sa->spis);
    status->spi_in = child->spi_in;
    status->spi_out = child->spi_out;
    status->ike_suite = sa->suite;
    status->esp_suite = child->suite;
    status->local = child->local;
    status->peer = child->peer;
    status->up_since = MIN(ike->up_since, ike->now);
    status->ike_rekey_at = sa->life.rekey_at;
    status->child_rekey_at = child->life.rekey_at;
}
