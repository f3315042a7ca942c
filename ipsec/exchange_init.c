/* IKE_SA_INIT (1.2), with cookies (2.6) and NAT detection (2.23). Nothing here is authenticated yet. */
#include <openssl/sha.h>
#include <sodium.h>

#include "ipsec/ike_state.h"

enum {
    MAX_RESTARTS = 5, /* for a cookie or another group */
    /* A second, and at once. They bound what a flood costs, and what it has us send. */
    KEY_EXCHANGE_RATE = 20,
    REFUSAL_RATE = 1000,
    COOKIE_SIZE = crypto_auth_hmacsha256_BYTES,
};

#define COOKIE_PERIOD (30 * SECOND)

struct nat_hash {
    uint8_t octets[SHA_DIGEST_LENGTH];
};

static struct nat_hash nat_hash(const uint64_t spis[2], struct address address, uint16_t port)
{
    uint8_t buffer[2 * sizeof *spis + sizeof address + sizeof port];
    struct writer input = writer_of(buffer, sizeof buffer);
    struct nat_hash hash = {0};

    write_u64(&input, spis[IKE_INITIATOR]);
    write_u64(&input, spis[IKE_RESPONDER]);
    write_address(&input, address);
    write_u16(&input, port);
    SHA1(buffer, input.length, hash.octets);
    return hash;
}

static uint16_t own_port(struct ike_path path)
{
    return path.is_floated ? IKE_NAT_PORT : IKE_PORT;
}

/* A source that cannot match makes the peer see a NAT, and so encapsulate. */
static void write_nat_detection(const struct ike_sa *sa, struct ike_writer *writer)
{
    const struct ike *ike = sa->ike;
    struct nat_hash source =
        nat_hash(sa->spis, ike->config->local, ike->encapsulates ? 0 : own_port(sa->path));
    struct nat_hash destination = nat_hash(sa->spis, ike->config->peer, sa->path.port);

    ike_write_notify(writer, NOTIFY_NAT_DETECTION_SOURCE_IP, (struct bytes){source.octets, sizeof source});
    ike_write_notify(writer, NOTIFY_NAT_DETECTION_DESTINATION_IP,
                     (struct bytes){destination.octets, sizeof destination});
}

static bool has_nat_hash(const struct ike_message *message, enum ike_notify_type type, struct endpoint end)
{
    struct nat_hash hash = nat_hash(message->header.spis, end.address, end.port);
    struct ike_notify notify;

    for (struct ike_cursor cursor = message->payloads.start; ike_next_notify(&cursor, &notify);)
        if (notify.type == type && bytes_equal(notify.data, (struct bytes){hash.octets, sizeof hash}))
            return true;
    return false;
}

/* False if the peer does not traverse NATs. */
static bool detect_nat(struct ike_sa *sa, const struct ike_message *message)
{
    const struct config_tunnel *config = sa->ike->config;
    struct endpoint local = {config->local, own_port(message->from)},
                    peer = {config->peer, message->from.port};

    if (!ike_find_notify(&message->payloads, NOTIFY_NAT_DETECTION_SOURCE_IP).type ||
        !ike_find_notify(&message->payloads, NOTIFY_NAT_DETECTION_DESTINATION_IP).type)
        return false;
    sa->is_behind_nat = !has_nat_hash(message, NOTIFY_NAT_DETECTION_DESTINATION_IP, local);
    sa->is_encapsulated = sa->is_behind_nat || sa->ike->encapsulates ||
                          !has_nat_hash(message, NOTIFY_NAT_DETECTION_SOURCE_IP, peer);
    return true;
}

static void derive(struct ike_sa *sa, const struct ike_message *message, const struct nonce *own,
                   struct bytes shared)
{
    sa->nonces[sa->role] = *own;
    sa->nonces[other_role(sa->role)] = nonce_of(message->payloads.nonce);
    copy_set(&sa->init_messages[other_role(sa->role)], message->wire);
    struct key_seed seed = {shared, {nonce_bytes(&sa->nonces[0]), nonce_bytes(&sa->nonces[1])}};
    keys_derive_ike(&sa->suite, &seed, sa->spis, NULL, NULL, &sa->keys);
}

/* The initiator. */

static void send_request(struct ike_sa *sa)
{
    struct request *request = &sa->request;
    struct ike_writer writer;

    ike_sa_begin_request(sa, IKE_SA_INIT, &writer);
    if (sa->cookie.data)
        ike_write_notify(&writer, NOTIFY_COOKIE, copy_bytes(sa->cookie));
    proposals_write(ike_write_payload(&writer, PAYLOAD_SA), &sa->ike->config->ike, PROPOSE_FIRST_IKE, 0);
    ike_write_public_value(&writer, dh_group(request->dh)->id, dh_public(request->dh));
    write_bytes(ike_write_payload(&writer, PAYLOAD_NONCE), nonce_bytes(&request->nonce));
    write_nat_detection(sa, &writer);
    ike_sa_send_request(sa, TASK_INIT, &writer);
}

static void try_group(struct ike_sa *sa, const struct algorithm *group)
{
    if (request_prepare(sa, group))
        send_request(sa);
    else
        ike_sa_free(sa);
}

void init_ask(struct ike *ike)
{
    struct ike_sa *sa = ike_sa_new(ike, IKE_INITIATOR, SA_OPENING, NULL);

    sa->path = (struct ike_path){IKE_PORT, false};
    try_group(sa, ike->ike_group);
}

/* 2.21.1: an error may be forged, so the request stays out, in case a true answer comes. */
static enum ipsec_drop take_refusal(struct ike_sa *sa, const struct ike_payloads *payloads)
{
    const struct proposals *own = &sa->ike->config->ike;
    struct ike_notify cookie = ike_find_notify(payloads, NOTIFY_COOKIE), error = ike_find_error(payloads);
    const struct algorithm *group = ike_wanted_group(&error, own);

    if (cookie.type ? cookie.data.length == 0 || cookie.data.length > MAX_COOKIE : !error.type)
        return IPSEC_DROP_MALFORMED;
    if (!cookie.type && !group) {
        if (!sa->has_explained)
            ike_explain(sa->ike, error.type, "IKE SA", own);
        sa->has_explained = true;
        return IPSEC_ACCEPTED;
    }
    /* The answer to a retransmission of the try before. */
    if (cookie.type ? bytes_equal(cookie.data, copy_bytes(sa->cookie)) : group == dh_group(sa->request.dh))
        return IPSEC_DROP_REPLAYED;
    if (sa->restarts == MAX_RESTARTS)
        return IPSEC_DROP_UNEXPECTED;
    sa->restarts++;
    if (cookie.type) {
        copy_set(&sa->cookie, cookie.data);
        send_request(sa);
    } else {
        try_group(sa, group);
    }
    return IPSEC_ACCEPTED;
}

enum ipsec_drop init_take(struct ike_sa *sa, const struct ike_message *response)
{
    const struct ike_payloads *payloads = &response->payloads;
    const struct algorithm *group = dh_group(sa->request.dh);
    struct ike *ike = sa->ike;
    struct choice choice;

    if (!payloads->sa.data)
        return take_refusal(sa, payloads);
    if (!payloads->nonce.data || response->header.spis[IKE_RESPONDER] == 0 || payloads->unknown_critical)
        return IPSEC_DROP_MALFORMED;
    if (!proposals_choose(&ike->config->ike, PROPOSE_FIRST_IKE, payloads->sa, group->id, true, &choice)) {
        ike_explain_mismatch(ike, "IKE SA", payloads->sa, &ike->config->ike);
        sa->has_explained = true;
        return IPSEC_DROP_UNEXPECTED;
    }
    if (choice.suite.group != group || payloads->group != group->id)
        return IPSEC_DROP_UNEXPECTED;
    struct bytes shared = dh_agree(sa->request.dh, payloads->public_value);
    if (shared.length == 0)
        return IPSEC_DROP_MALFORMED;

    sa->spis[IKE_RESPONDER] = response->header.spis[IKE_RESPONDER];
    sa->suite = choice.suite;
    derive(sa, response, &sa->request.nonce, shared);
    copy_set(&sa->init_messages[IKE_INITIATOR], copy_bytes(sa->request.wire));
    if (detect_nat(sa, response) && sa->is_encapsulated)
        sa->path = (struct ike_path){IKE_NAT_PORT, true};
    request_end(sa);
    auth_ask(sa);
    return IPSEC_ACCEPTED;
}

/* The responder. */

void init_refuse(struct ike *ike, const struct ike_message *request, enum ike_notify_type error,
                 struct bytes data)
{
    struct ike_header header = {
        .spis = {request->header.spis[IKE_INITIATOR]}, .exchange = IKE_SA_INIT, .flags = IKE_FLAG_RESPONSE};
    struct ike_writer writer;

    if (!rate_limit_allows(&ike->refusals, ike->now, REFUSAL_RATE, REFUSAL_RATE)) {
        ike->counters.drops[IPSEC_DROP_THROTTLED]++;
        return;
    }
    ike->counters.cookies += error == NOTIFY_COOKIE;
    ike_write_header(&writer, &header);
    ike_write_notify(&writer, error, data);
    ike->hooks->send(ike->owner, request->from, ike_end_message(&writer, 0));
}

/* The peer's address is the same for all, so it has no part. The period stands for a changing secret. */
static void make_cookie(const struct ike *ike, const struct ike_message *request, uint64_t period,
                        uint8_t *out)
{
    uint8_t buffer[2 * sizeof(uint64_t) + IKE_MAX_NONCE];
    struct writer input = writer_of(buffer, sizeof buffer);

    write_u64(&input, period);
    write_u64(&input, request->header.spis[IKE_INITIATOR]);
    write_bytes(&input, request->payloads.nonce);
    crypto_auth_hmacsha256(out, buffer, input.length, ike->cookie_secret);
}

static bool demand_cookie(struct ike *ike, const struct ike_message *request)
{
    struct bytes shown = ike_find_notify(&request->payloads, NOTIFY_COOKIE).data;
    uint64_t period = ike->now / COOKIE_PERIOD;
    uint8_t cookie[COOKIE_SIZE];

    if (ike_sa_count(ike, SA_HALF_OPEN) + ike_sa_count(ike, SA_REFUSED) < IKE_COOKIE_THRESHOLD)
        return false;
    for (uint64_t age = 0; age < 2 && shown.length == COOKIE_SIZE; age++) {
        make_cookie(ike, request, period - age, cookie);
        if (sodium_memcmp(cookie, shown.data, COOKIE_SIZE) == 0)
            return false;
    }
    make_cookie(ike, request, period, cookie);
    init_refuse(ike, request, NOTIFY_COOKIE, (struct bytes){cookie, COOKIE_SIZE});
    return true;
}

/* 2.1: known by the whole message, since two initiators may pick one SPI. */
static bool is_repeated(struct ike *ike, const struct ike_message *request)
{
    LIST_FOR_EACH (sa, ike->sas, struct ike_sa, link) {
        if (sa->role != IKE_RESPONDER ||
            !bytes_equal(copy_bytes(sa->init_messages[IKE_INITIATOR]), request->wire))
            continue;
        if (sa->life.state == SA_HALF_OPEN &&
            rate_limit_allows(&ike->refusals, ike->now, REFUSAL_RATE, REFUSAL_RATE))
            ike->hooks->send(ike->owner, request->from, copy_bytes(sa->response));
        return true;
    }
    return false;
}

static void open_half(struct ike *ike, const struct ike_message *request, const struct choice *choice,
                      const struct dh *dh, struct bytes shared)
{
    struct ike_sa *sa = ike_sa_new(ike, IKE_RESPONDER, SA_HALF_OPEN, NULL);
    struct nonce nonce = nonce_new();
    struct ike_writer writer;

    sa->spis[IKE_INITIATOR] = request->header.spis[IKE_INITIATOR];
    sa->suite = choice->suite;
    sa->path = request->from;
    derive(sa, request, &nonce, shared);
    ike_sa_begin_response(sa, request, &writer);
    proposals_write_choice(ike_write_payload(&writer, PAYLOAD_SA), choice, PROPOSE_FIRST_IKE, 0);
    ike_write_public_value(&writer, sa->suite.group->id, dh_public(dh));
    write_bytes(ike_write_payload(&writer, PAYLOAD_NONCE), nonce_bytes(&nonce));
    if (detect_nat(sa, request))
        write_nat_detection(sa, &writer);
    ike_sa_send_response(sa, request, &writer);
    copy_set(&sa->init_messages[IKE_RESPONDER], copy_bytes(sa->response));
}

static bool choose(struct ike *ike, const struct ike_message *request, struct choice *choice)
{
    const struct ike_payloads *payloads = &request->payloads;

    if (!proposals_choose(&ike->config->ike, PROPOSE_FIRST_IKE, payloads->sa, payloads->group, false,
                          choice)) {
        ike_explain_mismatch(ike, "IKE SA", payloads->sa, &ike->config->ike);
        init_refuse(ike, request, NOTIFY_NO_PROPOSAL_CHOSEN, (struct bytes){0});
        return false;
    }
    uint16_t id = choice->suite.group->id;
    if (id != payloads->group)
        init_refuse(ike, request, NOTIFY_INVALID_KE_PAYLOAD,
                    (struct bytes){(uint8_t[]){id >> 8, id & 0xff}, 2});
    return id == payloads->group;
}

enum ipsec_drop init_answer(struct ike *ike, const struct ike_message *request)
{
    const struct ike_payloads *payloads = &request->payloads;
    const struct ike_header *header = &request->header;
    struct choice choice;

    if (!(header->flags & IKE_FLAG_INITIATOR) || header->spis[IKE_INITIATOR] == 0 ||
        header->spis[IKE_RESPONDER] != 0)
        return IPSEC_DROP_MALFORMED;
    if (payloads->unknown_critical)
        init_refuse(ike, request, NOTIFY_UNSUPPORTED_CRITICAL_PAYLOAD,
                    (struct bytes){&payloads->unknown_critical, 1});
    if (payloads->unknown_critical || !payloads->sa.data || !payloads->public_value.data ||
        !payloads->nonce.data)
        return IPSEC_DROP_MALFORMED;
    if (is_repeated(ike, request))
        return IPSEC_DROP_REPLAYED;
    if (demand_cookie(ike, request) || !choose(ike, request, &choice))
        return IPSEC_ACCEPTED;
    if (payloads->public_value.length != choice.suite.group->size)
        return IPSEC_DROP_MALFORMED;
    if (!rate_limit_allows(&ike->key_exchanges, ike->now, KEY_EXCHANGE_RATE, KEY_EXCHANGE_RATE))
        return IPSEC_DROP_THROTTLED;

    struct dh *dh = dh_new(choice.suite.group);
    struct bytes shared = dh ? dh_agree(dh, payloads->public_value) : (struct bytes){0};
    if (shared.length > 0)
        open_half(ike, request, &choice, dh, shared);
    dh_free(dh);
    return shared.length > 0 ? IPSEC_ACCEPTED : IPSEC_DROP_MALFORMED;
}
