#include "session/redirect.h"

#include <ctype.h>
#include <netinet/in.h>

#include "core/hash.h"
#include "net/tcp.h"
#include "session/flows.h"
#include "session/policy.h"

#define RESPONSE_START "HTTP/1.1 302 Found\r\nLocation: "
#define RESPONSE_END "\r\nCache-Control: no-store\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
#define PORTAL_LIFETIME HOUR

enum {
    RESPONSE_MAX = sizeof RESPONSE_START + REDIRECT_MAX_URL + sizeof RESPONSE_END,
    /* To one session. They are neither policed nor charged. */
    ANSWERS_PER_SECOND = 200,
    ANSWER_BURST = 400,
};

/* RFC 3986 3.1. In "host:8080" a digit follows the colon. */
static bool has_scheme(struct bytes url)
{
    size_t length = 0;

    while (length < url.length && (isalnum(url.data[length]) || url.data[length] == '+' ||
                                   url.data[length] == '-' || url.data[length] == '.'))
        length++;
    return length > 0 && length + 1 < url.length && url.data[length] == ':' && !isdigit(url.data[length + 1]);
}

bool redirect_write_url(struct writer *out, struct bytes given)
{
    char escaped[4];

    /* Some control planes send their string's terminator. */
    while (given.length > 0 && given.data[given.length - 1] == '\0')
        given.length--;
    if (given.length > 0 && !has_scheme(given))
        write_bytes(out, bytes_of_text("http://"));
    for (size_t i = 0; i < given.length; i++) {
        if (iscntrl(given.data[i]))
            return false;
        if (isgraph(given.data[i]))
            write_u8(out, given.data[i]);
        else
            write_from(out, escaped, (size_t)snprintf(escaped, sizeof escaped, "%%%02X", given.data[i]));
    }
    return !out->failed && out->length <= REDIRECT_MAX_URL;
}

bool redirect_leads_to(const struct rules *rules, const struct site *site)
{
    struct site portal;

    FOR_EACH (far, rules->fars)
        if (far->rare->redirect.length > 0 && sniff_url(far->rare->redirect, &portal) &&
            strcmp(portal.host, site->host) == 0)
            return true;
    return false;
}

uint32_t redirect_mark(const struct site *site)
{
    return stamp_of(bytes_of_text(site->host), UINT32_MAX);
}

/* One packet in hand. */
struct redirection {
    struct session_context *context;
    struct session *session;
    const struct ip_packet *ip;
    struct bytes url;
    struct site portal; /* with no host if the URL is not one of HTTP */
    struct endpoint remote;
    bool is_strict; /* only what leads to the portal may pass */
};

static bool is_for_dns(const struct redirection *work)
{
    uint8_t protocol = work->ip->transport.protocol;

    return work->remote.port == DNS_PORT && (protocol == IPPROTO_UDP || protocol == IPPROTO_TCP) &&
           policy_trusts_dns_server(work->context->policy, work->remote.address);
}

static bool is_portal_port(const struct site *portal, uint16_t port)
{
    return portal->port ? port == portal->port : port == HTTP_PORT || port == HTTPS_PORT;
}

static bool is_for_portal(const struct redirection *work)
{
    struct address literal;

    if (!work->portal.host[0] || !is_portal_port(&work->portal, work->remote.port))
        return false;
    if (address_parse(bytes_of_text(work->portal.host), &literal))
        return address_equal(literal, work->remote.address);
    const struct marks *marks = flows_recall(work->context, work->session, work->remote.address);
    return marks && marks_have(marks, redirect_mark(&work->portal));
}

/* As the session's downlink would carry it, whatever that is doing with the packets of others just now. */
static struct verdict way_back(const struct rules *rules, const struct far *redirecting)
{
    struct verdict way = {0};

    FOR_EACH (pdr, rules->pdrs) {
        const struct far *far = &rules->fars.items[pdr->far.index];
        /* The last is that of the default QoS flow or bearer. */
        if (pdr->direction == DOWNLINK && !pdr->is_derived && pdr->source != PFCP_CP_FUNCTION &&
            far->exit != EXIT_NOWHERE && far->settings.destination != PFCP_CP_FUNCTION)
            way = (struct verdict){.pdr = pdr, .far = far};
    }
    if (redirecting->settings.destination == PFCP_ACCESS && redirecting->exit == EXIT_TUNNEL)
        way = (struct verdict){.pdr = way.pdr ? way.pdr : rules->pdrs.items, .far = redirecting};
    return way;
}

static uint32_t first_sequence(const struct ip_packet *ip)
{
    const struct flow_key key = {
        NULL,       ip->source, ip->destination, ip->transport.source_port, ip->transport.destination_port,
        IPPROTO_TCP};

    return (uint32_t)hash_bytes(&key, sizeof key);
}

static bool is_on_own_connection(const struct ip_packet *ip, const struct tcp_segment *segment)
{
    return segment->flags & TCP_ACK && segment->acknowledgment - first_sequence(ip) <= RESPONSE_MAX;
}

/* What to answer, with no flags for nothing. `response` is the data for a request. */
static struct tcp_segment answer_to(const struct ip_packet *ip, const struct tcp_segment *asked,
                                    struct bytes response)
{
    uint32_t end = asked->sequence + (uint32_t)asked->data.length + (asked->flags & TCP_FIN ? 1 : 0);
    struct tcp_segment answer = {.sequence = asked->acknowledgment, .acknowledgment = end};

    if (asked->flags & TCP_RST)
        return answer;
    if (asked->flags & TCP_SYN)
        return (struct tcp_segment){first_sequence(ip), asked->sequence + 1,
                                    .flags = asked->flags & TCP_ACK ? 0 : TCP_SYN | TCP_ACK};
    if (!(asked->flags & TCP_ACK) || end == asked->sequence)
        return answer;
    answer.data = response;
    if (response.length > 0)
        answer.flags = TCP_ACK | TCP_PSH | TCP_FIN;
    else /* To acknowledge part of an upload would tell the UE that its server has it. */
        answer.flags = asked->data.length == 0 || is_on_own_connection(ip, asked) ? TCP_ACK : TCP_RST;
    return answer;
}

static enum drop_reason send_back(const struct redirection *work, const struct far *far,
                                  const struct tcp_segment *segment)
{
    struct session_context *context = work->context;
    struct redirect_answer *answer = &context->inspector->answer;
    struct writer packet = writer_of(answer->packet, sizeof answer->packet);

    answer->way = (struct verdict){0};
    if (!segment->flags || !rate_limit_allows(&flows_of(context, work->session)->answers, context->now,
                                              ANSWERS_PER_SECOND, ANSWER_BURST))
        return DROP_REDIRECTED;
    tcp_write_answer(&packet, work->ip, segment);
    answer->length = packet.length;
    answer->way = way_back(work->session->rules, far);
    context->counters[COUNT_REDIRECTS] += answer->way.far && segment->data.length > 0;
    return DROP_REDIRECTED;
}

static enum drop_reason stand_in(const struct redirection *work, const struct far *far,
                                 const struct tcp_segment *asked, bool is_request)
{
    uint8_t buffer[RESPONSE_MAX];
    struct writer response = writer_of(buffer, sizeof buffer);

    if (is_request) {
        write_bytes(&response, bytes_of_text(RESPONSE_START));
        write_bytes(&response, work->url);
        write_bytes(&response, bytes_of_text(RESPONSE_END));
    }
    struct tcp_segment answer = answer_to(work->ip, asked, writer_bytes(&response));
    return send_back(work, far, &answer);
}

/* The UE knew the portal's address from before. Anyone can write a Host field, so it opens no closed door. */
static enum drop_reason break_loop(const struct redirection *work, const struct far *far,
                                   const struct tcp_segment *asked)
{
    if (work->is_strict)
        return send_back(work, far, &(struct tcp_segment){asked->acknowledgment, .flags = TCP_RST});
    if (!is_on_own_connection(work->ip, asked))
        return DROP_NONE;
    flows_remember(work->context, work->session, work->remote.address, redirect_mark(&work->portal),
                   PORTAL_LIFETIME);
    return stand_in(work, far, asked, true);
}

/* DROP_NONE for a segment that is not for Ringway to answer. On another port than 80, only a request is. */
static enum drop_reason intercept(const struct redirection *work, const struct far *far, bool for_portal)
{
    struct tcp_segment asked;
    struct site site;

    if (!tcp_read(work->ip, &asked))
        return DROP_NONE;
    enum sniffed found = sniff_http(asked.data, &site);
    bool names_portal = found == SNIFFED_SITE && strcmp(site.host, work->portal.host) == 0;
    bool is_own = work->remote.port == HTTP_PORT && is_on_own_connection(work->ip, &asked);
    if (for_portal && !is_own)
        return found == SNIFFED_SITE && !names_portal ? stand_in(work, far, &asked, true) : DROP_NONE;
    if (names_portal && is_portal_port(&work->portal, work->remote.port))
        return break_loop(work, far, &asked);
    if (work->remote.port != HTTP_PORT)
        return site.seen_in ? stand_in(work, far, &asked, true) : DROP_NONE;
    bool is_unanswered =
        is_own && asked.acknowledgment == first_sequence(work->ip) + 1 && asked.data.length > 0;
    return stand_in(work, far, &asked, is_unanswered || site.seen_in || found == SNIFFED_PART);
}

/*
 * Annex C.2.1.1: once the last quota is used up, a control plane may redirect by the uplink's own FAR. The
 * answers of DNS and the portal must then get past the same quota.
 */
static const struct far *far_without_quota(const struct rules *rules, const struct pdr *pdr)
{
    FOR_EACH (other, rules->pdrs) {
        const struct far *far = &rules->fars.items[other->far.index];
        if (pdr->direction == UPLINK || other->direction == DOWNLINK || !far->rare->redirect.length)
            continue;
        FOR_EACH (ref, pdr->urrs)
            if (rules->urrs.items[ref->index].exhausted && RULE_FIND(other->urrs, ref->id))
                return far;
    }
    return &rules->fars.items[pdr->far.index];
}

enum drop_reason redirect_steer(struct session_context *context, struct session *session,
                                const struct packet *packet, struct verdict *verdict)
{
    const struct far *own = &session->rules->fars.items[verdict->pdr->far.index];
    const struct far *far = verdict->far ? verdict->far : far_without_quota(session->rules, verdict->pdr);
    const struct ip_packet *ip = &packet->ip;
    bool is_uplink = verdict->pdr->direction == UPLINK, is_out_of_quota = verdict->far != own;
    /* 5.4.7 gives such a FAR the destination of its answers. */
    bool leads_back = is_uplink == (far->settings.destination == PFCP_ACCESS);

    if (!far->rare->redirect.length || !(far->settings.action & PFCP_FORW))
        return DROP_NONE;
    struct redirection work = {context, session, ip, far->rare->redirect,
                               .is_strict = is_out_of_quota || leads_back};
    enum drop_reason refusal = is_out_of_quota ? DROP_QUOTA : DROP_FAR_DROP;
    if (!packet->is_ip)
        return work.is_strict ? refusal : DROP_NONE;
    sniff_url(far->rare->redirect, &work.portal);
    work.remote = is_uplink ? (struct endpoint){ip->destination, ip->transport.destination_port}
                            : (struct endpoint){ip->source, ip->transport.source_port};
    bool is_open = policy_opens_portal(context->policy, work.remote.address),
         for_portal = is_for_portal(&work);
    if (is_uplink && !is_open && intercept(&work, far, for_portal))
        return DROP_REDIRECTED;
    if (!work.is_strict)
        return DROP_NONE;
    verdict->far = leads_back || !is_uplink || far->exit == EXIT_NOWHERE ? own : far;
    return (is_open || for_portal || is_for_dns(&work)) && !(leads_back && far == own) ? DROP_NONE : refusal;
}
