/*
 * An application, as its PFDs describe it (TS 29.244 5.2.1A.4). It is built by one thread, and is read-only
 * from when it is sealed. Policies share it, and the last of them frees it.
 */
#pragma once

#include <stdatomic.h>

#include "session/filter.h"
#include "session/pattern.h"

enum {
    APPLICATION_ID_SIZE = 256,
    PFD_MAX_FILTERS = 65536,
};

/* Traffic must match each property that it has, by any one value. */
struct pfd {
    filter_list filters;
    struct pattern_set domains, urls;
    /* Stands for its domains and URLs, or is 0 for none. A flow keeps this, and not the name that it saw. */
    uint32_t mark;
    bool asks_for_dns; /* an answer counts even where the flow itself names another site */
};

struct application {
    _Atomic unsigned users;
    ARRAY(struct pfd) pfds;
    size_t values, expressions; /* what it costs */
    struct bytes id;
};

typedef ARRAY(struct application *) application_list;

/* With one user, and `pfd_count` empty PFDs. */
struct application *application_new(struct bytes id, uint32_t pfd_count);
/* `why` completes a sentence that starts with the quoted text. */
bool pfd_add_flow(struct pfd *pfd, struct bytes description, struct error *why);
bool pfd_add_domain(struct pfd *pfd, struct bytes domain, uint8_t seen_in, struct error *why);
bool pfd_add_url(struct pfd *pfd, struct bytes url, struct error *why);
void application_seal(struct application *application);

bool pfd_names(const struct pfd *pfd, const struct site *site);
bool pfd_covers(const struct pfd *pfd, const struct ip_packet *packet, enum direction direction);

int application_id_order(struct bytes a, struct bytes b);
void applications_sort(application_list list);
/* In a sorted list. NULL for none. */
struct application *applications_find(application_list list, struct bytes id);
void applications_release(application_list *list);

/* Adds the filters of a flow description to a list from malloc. */
bool filters_add(filter_list *filters, struct bytes description, struct error *why);
/* A hash that is never 0, and is the same in every process. `seed` chains several. */
uint32_t stamp_of(struct bytes content, uint32_t seed);
