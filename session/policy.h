/*
 * The policy in force: the policy file, and the PFDs that control planes have provisioned.
 *
 * A policy never changes. A reload or a PFD Management request makes a new one that shares the rest, and each
 * manager is handed that. Any thread may hold and release one. Sessions keep names, and no hold on a policy.
 */
#pragma once

#include "pfcp/codec.h"
#include "session/policy_file.h"

struct policy {
    _Atomic unsigned users;
    uint32_t generation; /* from 1 */
    struct policy_file *file;
    application_list provisioned;
};

/* All the PFD Contents that one request has for an application. With none, it is forgotten. */
struct provision {
    struct bytes id;
    ARRAY(struct bytes) contents;
};

typedef ARRAY(struct provision) provision_list;

/* By their IDs, each once. They point into the request's bytes. */
provision_list provisions_of(const struct pfcp_message *request);
void provisions_free(provision_list *provisions);

/* With one user. It takes over `file`, and has the PFDs of `old`, which may be NULL. */
struct policy *policy_with_file(const struct policy *old, struct policy_file *file);
/* Carries out a PFD Management Request (TS 29.244 6.2.5.3), whole or not at all. NULL if it is refused. */
struct policy *policy_with_provisions(const struct policy *old, provision_list provisions,
                                      struct pfcp_refusal *refusal, struct error *why);
struct policy *policy_with_pfds(const struct policy *old, const struct pfcp_message *request,
                                struct pfcp_refusal *refusal, struct error *why);

struct policy *policy_hold(struct policy *policy);
void policy_release(struct policy *policy);

bool policy_knows_application(const struct policy *policy, struct bytes id);
/* Whether the file lets the answers of this server say which addresses a name has. */
bool policy_trusts_dns_server(const struct policy *policy, struct address server);
bool policy_opens_portal(const struct policy *policy, struct address address);
