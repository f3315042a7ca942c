#include "session/application.h"

#include <sodium.h>

#include "core/memory.h"

uint32_t stamp_of(struct bytes content, uint32_t seed)
{
    uint8_t key[crypto_shorthash_KEYBYTES] = {0}, hash[crypto_shorthash_BYTES];
    uint32_t stamp;

    memcpy(key, &seed, sizeof seed);
    crypto_shorthash(hash, content.length > 0 ? content.data : key, content.length, key);
    memcpy(&stamp, hash, sizeof stamp);
    return stamp ? stamp : 1;
}

static void append_filters(filter_list *filters, filter_list more)
{
    filters->items = reallocate_items(filters->items, filters->count + more.count, sizeof *more.items);
    memcpy(filters->items + filters->count, more.items, more.count * sizeof *more.items);
    filters->count += more.count;
}

bool filters_add(filter_list *filters, struct bytes description, struct error *why)
{
    struct pfcp_sdf_filter source = {.fields = PFCP_SDF_FD, .description = description};
    size_t most = (size_t)FILTER_MAX_RANGES * FILTER_MAX_RANGES * sizeof(struct filter);
    struct arena arena = {.memory = memory_or_abort(malloc(most)), .capacity = most};
    filter_list more;
    bool is_valid = filter_compile(&source, &arena, &more);
    bool fits = is_valid && filters->count + more.count <= PFD_MAX_FILTERS;
    if (fits)
        append_filters(filters, more);
    arena_destroy(&arena);
    if (!is_valid)
        return error_set(
            why, "must be a flow description such as \"permit out tcp from 192.0.2.0/24 443 to assigned\"");
    return fits || error_set(why, "makes more than %d filters", PFD_MAX_FILTERS);
}

struct application *application_new(struct bytes id, uint32_t pfd_count)
{
    struct application *application = allocate(sizeof *application + id.length);

    application->users = 1;
    application->id = (struct bytes){memcpy(application + 1, id.data, id.length), id.length};
    application->pfds.items = allocate(MAX(pfd_count, 1) * sizeof(struct pfd));
    application->pfds.count = pfd_count;
    return application;
}

static bool is_open(const struct filter_end *end)
{
    return prefix_length(end->prefix) == 0 && end->first_port == 0 && end->last_port == UINT16_MAX;
}

/* TS 29.251 6.4.3.7: a PFD describes a server, so the one end that it spells out is that, on either side. */
bool pfd_add_flow(struct pfd *pfd, struct bytes description, struct error *why)
{
    uint32_t first = pfd->filters.count;

    if (!filters_add(&pfd->filters, description, why))
        return false;
    bool places_ue = memmem(description.data, description.length, "assigned", strlen("assigned"));
    for (uint32_t i = first; i < pfd->filters.count && !places_ue; i++) {
        struct filter *filter = &pfd->filters.items[i];
        struct filter_end remote = filter->remote;
        if (is_open(&remote)) {
            filter->remote = filter->ue;
            filter->ue = remote;
        }
    }
    return true;
}

bool pfd_add_domain(struct pfd *pfd, struct bytes domain, uint8_t seen_in, struct error *why)
{
    pfd->mark = stamp_of(domain, pfd->mark + seen_in);
    pfd->asks_for_dns |= seen_in == SEEN_IN_DNS;
    return pattern_add_domain(&pfd->domains, domain, seen_in, why);
}

bool pfd_add_url(struct pfd *pfd, struct bytes url, struct error *why)
{
    pfd->mark = stamp_of(url, pfd->mark);
    return pattern_add_url(&pfd->urls, url, why);
}

void application_seal(struct application *application)
{
    FOR_EACH (pfd, application->pfds) {
        size_t expressions = pfd->domains.expressions.count + pfd->urls.expressions.count;
        pattern_set_seal(&pfd->domains);
        pattern_set_seal(&pfd->urls);
        application->expressions += expressions;
        application->values +=
            pfd->filters.count + pfd->domains.plain.count + pfd->urls.plain.count + expressions;
    }
}

static void application_release(struct application *application)
{
    if (!application || atomic_fetch_sub(&application->users, 1) > 1)
        return;
    FOR_EACH (pfd, application->pfds) {
        free(pfd->filters.items);
        pattern_set_free(&pfd->domains);
        pattern_set_free(&pfd->urls);
    }
    free(application->pfds.items);
    free(application);
}

bool pfd_names(const struct pfd *pfd, const struct site *site)
{
    return pfd->mark && (pattern_set_is_empty(&pfd->domains) || pattern_set_matches(&pfd->domains, site)) &&
           (pattern_set_is_empty(&pfd->urls) || pattern_set_matches(&pfd->urls, site));
}

bool pfd_covers(const struct pfd *pfd, const struct ip_packet *packet, enum direction direction)
{
    FOR_EACH (filter, pfd->filters)
        if (filter_matches(filter, packet, direction))
            return true;
    return pfd->filters.count == 0 && pfd->mark;
}

int application_id_order(struct bytes a, struct bytes b)
{
    int order = a.length > 0 && b.length > 0 ? memcmp(a.data, b.data, MIN(a.length, b.length)) : 0;

    return order ? order : (a.length > b.length) - (a.length < b.length);
}

static int by_id(const void *left, const void *right)
{
    return application_id_order((*(struct application *const *)left)->id,
                                (*(struct application *const *)right)->id);
}

void applications_sort(application_list list)
{
    if (list.count > 1)
        qsort(list.items, list.count, sizeof *list.items, by_id);
}

struct application *applications_find(application_list list, struct bytes id)
{
    const struct application *key = &(struct application){.id = id};
    struct application **found =
        list.count > 0 ? bsearch(&key, list.items, list.count, sizeof key, by_id) : NULL;

    return found ? *found : NULL;
}

void applications_release(application_list *list)
{
    FOR_EACH (application, *list)
        application_release(*application);
    free(list->items);
    *list = (application_list){0};
}
