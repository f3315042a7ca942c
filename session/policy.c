#include "session/policy.h"

#include "core/memory.h"
#include "core/text.h"

/* 8.2.39 */
enum {
    HAS_FLOW = 1 << 0,
    HAS_URL = 1 << 1,
    HAS_DOMAIN = 1 << 2,
    HAS_CUSTOM = 1 << 3,
    HAS_PROTOCOL = 1 << 4,
    MORE_FLOWS = 1 << 5,
    MORE_URLS = 1 << 6,
    MORE_DOMAINS = 1 << 7,
};

/* With room for `more` applications. */
static struct policy *successor(const struct policy *old, struct policy_file *file, size_t more)
{
    struct policy *policy = allocate(sizeof *policy);

    policy->users = 1;
    policy->generation = old ? old->generation + 1 : 1;
    policy->file = file;
    policy->provisioned.items =
        allocate(((old ? old->provisioned.count : 0) + more + 1) * sizeof(struct application *));
    return policy;
}

static void share(struct policy *policy, struct application *application)
{
    application->users++;
    policy->provisioned.items[policy->provisioned.count++] = application;
}

struct policy *policy_with_file(const struct policy *old, struct policy_file *file)
{
    struct policy *policy = successor(old, file, 0);

    if (old)
        FOR_EACH (application, old->provisioned)
            share(policy, *application);
    return policy;
}

/* Reads one PFD Contents IE. */
struct contents {
    struct pfd *pfd;
    struct bytes value; /* the one to blame */
    uint8_t cause;
    struct error why;
};

static struct bytes read_field(struct reader *reader, bool is_there)
{
    return read_bytes(reader, is_there ? read_u16(reader) : 0);
}

/* The names are those of TS 29.122's DomainNameProtocol, and what peers say for short. */
static uint8_t seen_in_for(struct bytes protocol)
{
    if (protocol.length == 0)
        return SEEN_ANYWHERE;
    if (text_is(protocol, "DNS_QNAME") || text_is(protocol, "dns"))
        return SEEN_IN_DNS;
    if (text_is(protocol, "TLS_SNI") || text_is(protocol, "tls") || text_is(protocol, "https"))
        return SEEN_IN_TLS;
    return text_is(protocol, "http") ? SEEN_IN_HTTP : 0;
}

static bool lacks(struct contents *contents, struct bytes value, const char *what)
{
    contents->value = value;
    contents->cause = PFCP_SERVICE_NOT_SUPPORTED;
    return error_set(&contents->why, "is %s that Ringway cannot match", what);
}

static bool add_value(struct contents *contents, unsigned kind, struct bytes value, struct bytes protocol)
{
    contents->value = value;
    if (kind == HAS_FLOW)
        return pfd_add_flow(contents->pfd, value, &contents->why);
    if (kind == HAS_URL)
        return pfd_add_url(contents->pfd, value, &contents->why);
    if (!seen_in_for(protocol))
        return lacks(contents, protocol, "a Domain Name Protocol");
    return pfd_add_domain(contents->pfd, value, seen_in_for(protocol), &contents->why);
}

static bool add_further_values(struct contents *contents, unsigned kind, struct bytes field)
{
    for (struct reader reader = reader_of(field); reader.left > 0;) {
        struct bytes value = read_field(&reader, true);
        struct bytes protocol = read_field(&reader, kind == HAS_DOMAIN && reader.left > 0);
        if (!add_value(contents, kind, reader.failed ? (struct bytes){0} : value, protocol))
            return false;
    }
    return true;
}

static bool read_contents(struct contents *contents, struct bytes ie)
{
    struct reader reader = reader_of(ie);
    unsigned flags = read_u16(&reader) >> 8;
    struct bytes fields[8], none = {0};

    for (unsigned bit = 0; bit < COUNT_OF(fields); bit++)
        fields[bit] = read_field(&reader, flags >> bit & 1);
#define FIELD(flag) fields[__builtin_ctz(flag)]
    if (reader.failed || !(flags & ~HAS_PROTOCOL))
        return error_set(&contents->why, "is cut short, or has no property");
    if (FIELD(HAS_CUSTOM).length > 0)
        return lacks(contents, FIELD(HAS_CUSTOM), "Custom PFD Content");
    return (!(flags & HAS_FLOW) || add_value(contents, HAS_FLOW, FIELD(HAS_FLOW), none)) &&
           (!(flags & HAS_URL) || add_value(contents, HAS_URL, FIELD(HAS_URL), none)) &&
           (!(flags & HAS_DOMAIN) ||
            add_value(contents, HAS_DOMAIN, FIELD(HAS_DOMAIN), FIELD(HAS_PROTOCOL))) &&
           add_further_values(contents, HAS_FLOW, FIELD(MORE_FLOWS)) &&
           add_further_values(contents, HAS_URL, FIELD(MORE_URLS)) &&
           add_further_values(contents, HAS_DOMAIN, FIELD(MORE_DOMAINS));
#undef FIELD
}

/* One request in hand. */
struct provisioning {
    provision_list provisions;
    struct policy *policy;
    struct pfcp_refusal *refusal;
    struct error *why;
};

static bool add_pfd(struct provisioning *work, struct application *application, uint32_t index,
                    struct bytes ie)
{
    struct contents contents = {.pfd = &application->pfds.items[index], .cause = PFCP_MANDATORY_IE_INCORRECT};
    char id[64], value[64];

    if (read_contents(&contents, ie))
        return true;
    *work->refusal = (struct pfcp_refusal){.cause = contents.cause, .offending_ie = PFCP_IE_PFD_CONTENTS};
    return error_set(work->why, "a PFD of \"%s\": \"%s\" %s", text_escape(application->id, id, sizeof id),
                     text_escape(contents.value, value, sizeof value), contents.why.text);
}

static int by_id(const void *left, const void *right)
{
    return application_id_order(((const struct provision *)left)->id, ((const struct provision *)right)->id);
}

static struct provision *provision_for(provision_list provisions, struct bytes id)
{
    return bsearch(&(struct provision){.id = id}, provisions.items, provisions.count,
                   sizeof *provisions.items, by_id);
}

/* An ID that a request repeats gets the PFDs of all its IEs. */
provision_list provisions_of(const struct pfcp_message *request)
{
    provision_list list = {.items = allocate((request->pfds.count + 1) * sizeof *list.items)};

    for (uint32_t i = 0; i < request->pfds.count; i++)
        list.items[i].id = request->pfds.items[i].application_id.value;
    qsort(list.items, request->pfds.count, sizeof *list.items, by_id);
    for (uint32_t i = 0; i < request->pfds.count; i++)
        if (i == 0 || by_id(&list.items[i], &list.items[list.count - 1]) != 0)
            list.items[list.count++] = list.items[i];
    FOR_EACH (source, request->pfds) {
        struct provision *provision = provision_for(list, source->application_id.value);
        FOR_EACH (context, source->contexts)
            FOR_EACH (ie, context->contents)
                ARRAY_APPEND(provision->contents, *ie);
    }
    return list;
}

void provisions_free(provision_list *provisions)
{
    FOR_EACH (provision, *provisions)
        free(provision->contents.items);
    free(provisions->items);
}

static bool add_application(struct provisioning *work, const struct provision *provision)
{
    struct bytes id = provision->id;
    bool is_valid = true;

    if (id.length == 0 || id.length >= APPLICATION_ID_SIZE) {
        *work->refusal = (struct pfcp_refusal){.cause = PFCP_MANDATORY_IE_INCORRECT,
                                               .offending_ie = PFCP_IE_APPLICATION_ID};
        return error_set(work->why, "an Application ID must have from 1 to %d octets",
                         APPLICATION_ID_SIZE - 1);
    }
    if (provision->contents.count == 0)
        return true;
    struct application *application = application_new(id, provision->contents.count);
    work->policy->provisioned.items[work->policy->provisioned.count++] = application;
    for (uint32_t i = 0; i < provision->contents.count && is_valid; i++)
        is_valid = add_pfd(work, application, i, provision->contents.items[i]);
    application_seal(application);
    return is_valid;
}

static bool is_within_limits(struct provisioning *work)
{
    size_t values = 0, expressions = 0;

    FOR_EACH (application, work->policy->provisioned) {
        values += (*application)->values;
        expressions += (*application)->expressions;
    }
    if (work->policy->provisioned.count <= POLICY_MAX_APPLICATIONS && values <= POLICY_MAX_VALUES &&
        expressions <= POLICY_MAX_EXPRESSIONS)
        return true;
    *work->refusal = (struct pfcp_refusal){.cause = PFCP_NO_RESOURCES};
    return error_set(work->why, "the limit is %d applications, with %d values, %d of them not plain",
                     POLICY_MAX_APPLICATIONS, POLICY_MAX_VALUES, POLICY_MAX_EXPRESSIONS);
}

/* Both lists are in order, so one pass merges them. */
static bool provision(struct provisioning *work, const struct policy *old)
{
    application_list kept = old->provisioned;
    uint32_t next = 0;

    FOR_EACH (named, work->provisions) {
        for (int order;
             next < kept.count && (order = application_id_order(kept.items[next]->id, named->id)) <= 0;
             next++)
            if (order < 0)
                share(work->policy, kept.items[next]);
        if (!add_application(work, named))
            return false;
    }
    while (work->provisions.count > 0 && next < kept.count)
        share(work->policy, kept.items[next++]);
    return is_within_limits(work);
}

struct policy *policy_with_provisions(const struct policy *old, provision_list provisions,
                                      struct pfcp_refusal *refusal, struct error *why)
{
    struct provisioning work = {provisions, successor(old, old->file, provisions.count), refusal, why};

    old->file->users++;
    if (provision(&work, old))
        return work.policy;
    policy_release(work.policy);
    return NULL;
}

struct policy *policy_with_pfds(const struct policy *old, const struct pfcp_message *request,
                                struct pfcp_refusal *refusal, struct error *why)
{
    provision_list provisions = provisions_of(request);
    struct policy *policy = policy_with_provisions(old, provisions, refusal, why);

    provisions_free(&provisions);
    return policy;
}

struct policy *policy_hold(struct policy *policy)
{
    policy->users++;
    return policy;
}

void policy_release(struct policy *policy)
{
    if (!policy || atomic_fetch_sub(&policy->users, 1) > 1)
        return;
    policy_file_release(policy->file);
    applications_release(&policy->provisioned);
    free(policy);
}

bool policy_knows_application(const struct policy *policy, struct bytes id)
{
    return applications_find(policy->file->detectable, id) || applications_find(policy->provisioned, id);
}

static bool is_in(policy_subnets subnets, struct address address)
{
    FOR_EACH (subnet, subnets)
        if (prefix_contains(subnet, address))
            return true;
    return false;
}

bool policy_trusts_dns_server(const struct policy *policy, struct address server)
{
    return policy->file->dns_servers.count == 0 || is_in(policy->file->dns_servers, server);
}

bool policy_opens_portal(const struct policy *policy, struct address address)
{
    return is_in(policy->file->portal_subnets, address);
}
