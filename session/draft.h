/* What the steps of a change share. For session/ only. A step that returns false has set the refusal. */
#pragma once

#include "session/change.h"

bool draft_refuse(struct change *change, uint8_t cause, uint16_t offending_ie);
/* A cause that is set already stays, and gets the Failed Rule ID (6.3.2.3). */
bool draft_refuse_rule(struct change *change, enum pfcp_rule_type type, uint32_t id);

/* Zeroed memory that lasts as long as the change. NULL once that has been refused for the lack of it. */
void *draft_take(struct change *change, size_t count, size_t size);
void *draft_grow(struct change *change, void *items, uint32_t count, size_t size, uint32_t more);

/* Makes room for `more` items after the last. False once the change has been refused for the lack of it. */
#define DRAFT_RESERVE(change, array, more) \
    ((more) == 0 ||                        \
     ((array).items = draft_grow(change, (array).items, (array).count, sizeof *(array).items, more)))
/* Room for one more in a list of the draft that grows item by item, to `most`. It doubles. */
#define DRAFT_RESERVE_ONE(change, owner, kind, most)                                              \
    (((owner)->kind.count < (most) &&                                                             \
      ((change)->room.kind-- > 0 ||                                                               \
       DRAFT_RESERVE(change, (owner)->kind, ((change)->room.kind = (owner)->kind.count) + 1))) || \
     draft_refuse(change, PFCP_NO_RESOURCES, 0))
/* A zeroed item, in room that was reserved. */
#define DRAFT_APPEND(array) \
    ((__typeof__((array).items))memset(&(array).items[(array).count++], 0, sizeof *(array).items))
/* Gives a new rule its rare part, zeroed. False once the change has been refused. */
#define DRAFT_ADD_RARE(change, rule) (((rule)->rare = draft_take(change, 1, sizeof *(rule)->rare)) != NULL)
/* The last item takes its place. */
#define DRAFT_REMOVE(array, item) (*(item) = (array).items[--(array).count])
/* It compares bytes, as SAME_ITEMS() does. */
#define SAME_SETTINGS(a, b)                                                           \
    bytes_equal((struct bytes){(const uint8_t *)&(a)->settings, sizeof(a)->settings}, \
                (struct bytes){(const uint8_t *)&(b)->settings, sizeof(b)->settings})

/* Replaces a list of references, leaving out repeats. */
bool draft_set_refs(struct change *change, rule_refs *refs, const pfcp_numbers *ids);
bool draft_same_refs(rule_refs a, rule_refs b);
/* Ends a Create whose ID is taken. Some control planes repeat one, which is harmless if it says the same. */
bool draft_repeat(struct change *change, bool is_same, enum pfcp_rule_type type, uint32_t id);

/*
 * draft_traffic.c. `owner` is the refusal for what is wrong with it. `before` is what it replaces, or NULL.
 */
bool draft_set_traffic(struct change *change, struct traffic *traffic, const struct pfcp_pdi *pdi,
                       const struct traffic *before, struct pfcp_refusal owner);
bool draft_create_endpoint(struct change *change, const struct pfcp_pdi *source);
bool draft_update_endpoint(struct change *change, const struct pfcp_pdi *source);
bool draft_remove_endpoint(struct change *change, const struct pfcp_pdi *source);

/* draft_pdr.c */
bool draft_create_pdr(struct change *change, const struct pfcp_pdr *source);
bool draft_update_pdr(struct change *change, const struct pfcp_pdr *source);
bool draft_remove_pdr(struct change *change, const struct pfcp_pdr *source);
void draft_drop_pdr(struct change *change, struct pdr *pdr);
/* Once the request's FARs are removed and created, and its PDRs updated. */
void draft_release_removed_fars(struct change *change);

/* draft_filters.c. A PDR is linked once it has its direction. */
bool draft_set_filters(struct change *change, struct pdr *pdr, const struct pfcp_pdi *pdi);
bool draft_link_filters(struct change *change, struct pdr *pdr);

/* draft_addresses.c. `before` is as for draft_set_traffic(). False may leave the refusal to the caller. */
bool draft_set_addresses(struct change *change, struct traffic *traffic, const struct pfcp_pdi *pdi,
                         const struct traffic *before);
bool draft_asks_for_address(const struct pfcp_pdi *pdi);
/* Once PDRs and FARs have their data networks. */
bool draft_allocate_addresses(struct change *change);

/* draft_far.c */
bool draft_create_far(struct change *change, const struct pfcp_far *source);
bool draft_update_far(struct change *change, const struct pfcp_far *source);
bool draft_remove_far(struct change *change, const struct pfcp_far *source);
bool draft_create_bar(struct change *change, const struct pfcp_bar *source);
bool draft_update_bar(struct change *change, const struct pfcp_bar *source);
bool draft_remove_bar(struct change *change, const struct pfcp_bar *source);

/* draft_copies.c. For a FAR whose Apply Action is set. */
bool draft_set_copies(struct change *change, struct far *far, const struct pfcp_far *source);
bool draft_same_copies(const struct far *a, const struct far *b);

/* draft_qer.c */
bool draft_create_qer(struct change *change, const struct pfcp_qer *source);
bool draft_update_qer(struct change *change, const struct pfcp_qer *source);
bool draft_remove_qer(struct change *change, const struct pfcp_qer *source);

/* draft_urr.c */
bool draft_create_urr(struct change *change, const struct pfcp_urr *source);
bool draft_update_urr(struct change *change, const struct pfcp_urr *source);
/* Reports the URRs that the request queries or removes, as they were before it, and removes the latter. */
bool draft_report_urrs(struct change *change);
/* Reports the URRs that have lost their last PDR, and removes those that went with a Traffic Endpoint. */
void draft_retire_urrs(struct change *change);

/* draft_policy.c. PDRs are derived once the request's own are final, and before other rules are updated. */
bool draft_name_rules(struct change *change, struct pdr *pdr, const struct pfcp_pdr *source);
bool draft_derive_pdrs(struct change *change);

/* draft_predefined.c */
bool draft_bring_predefined(struct change *change);
bool draft_bring_quota_fars(struct change *change);
void draft_find_session_urrs(struct change *change);

/* draft_application.c */
bool draft_set_application(struct change *change, struct pdr *pdr, const struct pfcp_pdi *pdi);
bool draft_use_application(struct change *change, struct pdr *pdr, struct bytes id);
bool draft_compile_inspection(struct change *change);

/* compile_exits.c: the data network of each PDR, and the way out of each FAR. */
bool draft_place(struct change *change);

/* compile.c: resolves references and directions, and runs the other steps that compile. */
bool draft_compile(struct change *change);
