#include "session/detect.h"

#include <netinet/in.h>

#include "net/tcp.h"
#include "session/policy.h"

/* Programs use an address well beyond its TTL. */
#define DNS_GRACE (10 * MINUTE)
#define DNS_MAX_LIFETIME (24 * HOUR)

/* Over the PFDs that the policy file, and then the control plane, has for an application. */
#define FOR_EACH_PFD(pfd, use)                                            \
    for (size_t source_ = 0; source_ < COUNT_OF((use)->known); source_++) \
        if ((use)->known[source_])                                        \
            FOR_EACH (pfd, (use)->known[source_]->pfds)

void detect_resolve(const struct session_context *context, struct session *session)
{
    const struct policy *policy = context->policy;

    FOR_EACH (use, session->rules->rare->applications) {
        use->known[0] = applications_find(policy->file->detectable, use->id);
        use->known[1] = applications_find(policy->provisioned, use->id);
    }
    session->rules->resolved_for = policy->generation;
    if (session->flows)
        session->flows->epoch++;
}

/* One address serves many sites, so the name that a flow itself gives prevails over what DNS said. */
static bool is_named_by(const struct flow *flow, const struct pfd *pfd)
{
    return marks_have(&flow->by_name, pfd->mark) ||
           ((!flow->has_name || pfd->asks_for_dns) && marks_have(&flow->by_dns, pfd->mark));
}

static bool matches(const struct application_use *use, const struct flow *flow)
{
    const struct flow_key *key = &flow->key;
    const struct ip_packet uplink = {
        .source = key->ue,
        .destination = key->remote,
        .transport = {.protocol = (uint8_t)key->protocol,
                      .has_ports = key->ue_port || key->remote_port,
                      .source_port = key->ue_port,
                      .destination_port = key->remote_port},
    };

    FOR_EACH_PFD (pfd, use)
        if ((!pfd->mark || is_named_by(flow, pfd)) && pfd_covers(pfd, &uplink, UPLINK))
            return true;
    return false;
}

bool detect_has_flow(const struct session *session, const struct application_use *use)
{
    if (session->flows)
        LIST_FOR_EACH (flow, session->flows->connections, struct flow, link)
            if (matches(use, flow))
                return true;
    return false;
}

static void judge(const struct session *session, struct flow *flow)
{
    const struct rules *rules = session->rules;
    unsigned found = 0;

    memset(flow->applications, 0, sizeof flow->applications);
    for (uint32_t i = 0; i < rules->rare->applications.count && found < FLOW_MAX_MATCHES; i++)
        if (matches(&rules->rare->applications.items[i], flow))
            flow->applications[found++] = (uint16_t)(i + 1);
    flow->epoch = session->flows->epoch;
}

/* With too many, those of the applications that come first in precedence are kept. */
static void add_marks(const struct rules *rules, const struct site *site, struct marks *marks)
{
    FOR_EACH (use, rules->rare->applications)
        FOR_EACH_PFD (pfd, use)
            if (!marks->of[FLOW_MAX_MATCHES - 1] && pfd_names(pfd, site))
                marks_add(marks, pfd->mark);
}

static void learn_from_dns(struct session_context *context, struct session *session,
                           const struct ip_packet *packet)
{
    struct tcp_segment segment;
    bool is_tcp = tcp_read(packet, &segment);
    struct reader reader = reader_of(is_tcp ? segment.data : packet->payload);
    struct dns_answer answer;
    struct marks marks = {0};

    /* The length before a message on TCP, or the UDP header. */
    read_skip(&reader, is_tcp ? 2 : 8);
    if (!policy_trusts_dns_server(context->policy, packet->source) || !sniff_dns(read_rest(&reader), &answer))
        return;
    for (unsigned i = 0; i < answer.name_count; i++)
        add_marks(session->rules, &answer.names[i], &marks);
    if (redirect_leads_to(session->rules, &answer.names[0]))
        marks_add(&marks, redirect_mark(&answer.names[0]));
    nanos lifetime = MIN(answer.ttl * SECOND + DNS_GRACE, DNS_MAX_LIFETIME);
    for (unsigned mark = 0; mark < FLOW_MAX_MATCHES && marks.of[mark]; mark++)
        for (unsigned i = 0; i < answer.address_count; i++)
            flows_remember(context, session, answer.addresses[i], marks.of[mark], lifetime);
}

/* All that has come in order, now with `segment`. One gap may be open at a time. */
static struct bytes extend(struct opening *opening, const struct tcp_segment *segment)
{
    uint32_t start = segment->sequence - opening->sequence;

    if (start < sizeof opening->data) {
        uint32_t end = start + (uint32_t)MIN(segment->data.length, sizeof opening->data - start);
        memcpy(opening->data + start, segment->data.data, end - start);
        if (start <= opening->length) {
            opening->length = MAX(opening->length, end);
        } else if (start == opening->ahead_end || opening->ahead_end <= opening->length) {
            opening->ahead_start = start == opening->ahead_end ? opening->ahead_start : start;
            opening->ahead_end = end;
        }
        if (opening->ahead_start <= opening->length)
            opening->length = MAX(opening->length, opening->ahead_end);
    }
    return (struct bytes){opening->data, opening->length};
}

static void read_name(struct session_context *context, struct session *session, struct flow *flow,
                      const struct tcp_segment *segment)
{
    struct bytes stream = flow->opening ? extend(flow->opening, segment) : segment->data;
    struct site site;
    struct address literal;
    enum sniffed found = sniff_http(stream, &site);

    if (found == SNIFFED_NOTHING)
        found = sniff_tls(stream, &site);
    bool is_ahead =
        !flow->opening && flow->has_start && segment->sequence - flow->start - 1 < SNIFF_MAX_BYTES;
    if (is_ahead && found == SNIFFED_NOTHING)
        found = SNIFFED_PART;
    if (found == SNIFFED_PART && stream.length < SNIFF_MAX_BYTES) {
        if (flow->opening)
            return;
        if (flows_begin_opening(context, session->flows, flow)) {
            flow->opening->sequence = is_ahead ? flow->start : segment->sequence;
            extend(flow->opening, segment);
            return;
        }
    }
    if (found == SNIFFED_SITE) {
        add_marks(session->rules, &site, &flow->by_name);
        flow->has_name = !address_parse(bytes_of_text(site.host), &literal);
        flow->epoch = 0;
    }
    context->counters[COUNT_FLOWS_NAMED] += found == SNIFFED_SITE;
    context->counters[COUNT_FLOWS_UNREAD] += found == SNIFFED_PART;
    flow->is_read = true;
    flows_end_opening(context, session->flows, flow);
}

static const struct flow *follow(struct session_context *context, struct session *session,
                                 const struct ip_packet *packet, enum direction direction)
{
    struct tcp_segment segment;
    bool is_tcp = tcp_read(packet, &segment);
    bool opens = is_tcp && direction == UPLINK && (segment.flags & (TCP_SYN | TCP_ACK)) == TCP_SYN;
    struct flow *flow = flows_follow(context, session, packet, direction, opens);

    if (is_tcp) {
        flow->is_closing |= (segment.flags & (TCP_FIN | TCP_RST)) != 0;
        flow->has_start |= opens;
        if (opens)
            flow->start = ++segment.sequence;
        if (!flow->is_read && direction == UPLINK && segment.data.length > 0)
            read_name(context, session, flow, &segment);
    }
    if (flow->epoch != session->flows->epoch)
        judge(session, flow);
    return flow;
}

static const struct pdr *first_reached(const struct rules *rules, const struct packet *packet)
{
    FOR_EACH (pdr, rules->pdrs)
        if (packet_reaches(packet, pdr))
            return pdr;
    return NULL;
}

const struct flow *detect_inspect(struct session_context *context, struct session *session,
                                  const struct packet *packet)
{
    const struct rules *rules = session->rules;
    const struct ip_packet *ip = &packet->ip;

    if (!packet->is_ip)
        return NULL;
    bool is_dns = ip->transport.source_port == DNS_PORT && ip->fragment != IP_LATER_FRAGMENT &&
                  (ip->transport.protocol == IPPROTO_UDP || ip->transport.protocol == IPPROTO_TCP);
    const struct pdr *way_in =
        is_dns || rules->rare->applications.count > 0 ? first_reached(rules, packet) : NULL;
    if (!way_in)
        return NULL;
    if (rules->resolved_for != context->policy->generation)
        detect_tick(context, session);
    if (is_dns && way_in->direction == DOWNLINK)
        learn_from_dns(context, session, ip);
    return rules->rare->applications.count > 0 ? follow(context, session, ip, way_in->direction) : NULL;
}
