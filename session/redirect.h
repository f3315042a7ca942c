/*
 * HTTP redirection by a FAR (TS 29.244 5.4.7).
 *
 * Ringway stands in for the web server, and keeps no state for it: it accepts a connection with a sequence
 * number that it can work out again, and answers the request with a 302 and a FIN.
 */
#pragma once

#include "session/packet.h"
#include "session/sniff.h"

enum {
    REDIRECT_MAX_URL = 1024 /* so that the answer fits the smallest IPv6 packet */
};

/* What goes back to the UE for a packet that was dropped as DROP_REDIRECTED. */
struct redirect_answer {
    struct verdict way; /* with no FAR, there is nothing to send */
    size_t length;
    uint8_t packet[1280];
};

/* As a Location field needs it: with a scheme, and escaped. False for a control character, or if it is too
 * long. */
bool redirect_write_url(struct writer *out, struct bytes given);

/* For a session whose rules have `redirects`, once the quota has had its say. It may change the verdict's
 * FAR. */
enum drop_reason redirect_steer(struct session_context *context, struct session *session,
                                const struct packet *packet, struct verdict *verdict);

/* Whether a FAR redirects to that site, and the mark under which its addresses are then remembered. */
bool redirect_leads_to(const struct rules *rules, const struct site *site);
uint32_t redirect_mark(const struct site *site);
