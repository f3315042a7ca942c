#include <sodium.h>

#include "core/hash.h"
#include "core/memory.h"
#include "core/secret.h"
#include "ipsec/ike_state.h"

void copy_set(struct copy *copy, struct bytes bytes)
{
    free(copy->data);
    *copy = (struct copy){0};
    if (bytes.length > 0)
        *copy = (struct copy){memcpy(allocate(bytes.length), bytes.data, bytes.length), bytes.length};
}

struct nonce nonce_new(void)
{
    struct nonce nonce = {.length = NONCE_SIZE};

    randombytes_buf(nonce.data, nonce.length);
    return nonce;
}

struct nonce nonce_of(struct bytes bytes)
{
    struct nonce nonce = {.length = bytes.length};

    memcpy(nonce.data, bytes.data, bytes.length);
    return nonce;
}

static bool is_lower(struct bytes a, struct bytes b)
{
    int order = memcmp(a.data, b.data, MIN(a.length, b.length));

    return order < 0 || (order == 0 && a.length < b.length);
}

struct nonce nonce_lower(struct bytes a, struct bytes b)
{
    return nonce_of(is_lower(a, b) ? a : b);
}

bool request_has_lost(const struct request *request, const struct key_seed *seed)
{
    struct nonce ours = nonce_lower(seed->nonces[IKE_INITIATOR], seed->nonces[IKE_RESPONDER]);

    return request->rival_spi && is_lower(nonce_bytes(&ours), nonce_bytes(&request->rival_nonce));
}

bool request_prepare(struct ike_sa *sa, const struct algorithm *group)
{
    struct request *request = &sa->request;

    dh_free(request->dh);
    request->dh = group ? dh_new(group) : NULL;
    if (request->nonce.length == 0)
        request->nonce = nonce_new();
    if (group && !request->dh)
        ike_tell(sa->ike, IKE_NEWS_FAILURE, "libcrypto cannot make a key in the group %s", group->name);
    return !group || request->dh;
}

void request_end(struct ike_sa *sa)
{
    struct request *request = &sa->request;
    struct ike *ike = sa->ike;
    uint32_t spi = (uint32_t)request->new_spi;

    if ((request->task == TASK_AUTH || request->task == TASK_CHILD) && !child_find(ike, spi, true))
        ike->hooks->order(ike->owner, (struct esp_order){.kind = ESP_REMOVE, .spi = spi});
    dh_free(request->dh);
    free(request->wire.data);
    *request = (struct request){0};
}

uint64_t ike_sa_new_spi(void)
{
    uint64_t spi;

    do
        spi = random_u64();
    while (spi == 0);
    return spi;
}

static bool is_stranger(enum sa_state state)
{
    return state == SA_HALF_OPEN || state == SA_REFUSED;
}

/* An SA that is not authenticated only ever displaces its like. Of the others, the furthest gone goes. */
static void make_room(struct ike *ike, enum sa_state state, const struct ike_sa *spared)
{
    struct ike_sa *victim = NULL;
    unsigned count = 0;

    LIST_FOR_EACH (sa, ike->sas, struct ike_sa, link) {
        if (is_stranger(sa->life.state) != is_stranger(state))
            continue;
        count++;
        if (sa != spared && (!victim || sa->life.state > victim->life.state))
            victim = sa;
    }
    if (victim && count >= (is_stranger(state) ? IKE_MAX_HALF_OPEN : IKE_MAX_SAS))
        ike_sa_free(victim);
}

struct ike_sa *ike_sa_new(struct ike *ike, enum ike_role role, enum sa_state state,
                          const struct ike_sa *spared)
{
    struct ike_sa *sa = secret_new(sizeof *sa);

    make_room(ike, state, spared);
    sa->ike = ike;
    sa->role = role;
    sa->spis[role] = ike_sa_new_spi();
    sa->life = (struct lifetime){state, ike->now, NEVER, NEVER, 0};
    if (state == SA_HALF_OPEN)
        sa->life.ends_at = ike->now + IKE_HALF_OPEN_TIME;
    sa->opened_serial = ++ike->serial;
    list_append(&ike->sas, &sa->link);
    return sa;
}

static void close_children(struct ike_sa *sa)
{
    LIST_FOR_EACH (child, sa->ike->children, struct child_sa, link)
        if (child->parent == sa)
            child_retire(sa->ike, child, SA_CLOSED);
}

void ike_sa_free(struct ike_sa *sa)
{
    close_children(sa);
    request_end(sa);
    free(sa->response.data);
    free(sa->cookie.data);
    free(sa->init_messages[IKE_INITIATOR].data);
    free(sa->init_messages[IKE_RESPONDER].data);
    list_remove(&sa->ike->sas, &sa->link);
    secret_free(sa);
}

struct ike_sa *ike_sa_find(const struct ike *ike, uint64_t own_spi)
{
    LIST_FOR_EACH (sa, ike->sas, struct ike_sa, link)
        if (sa->spis[sa->role] == own_spi)
            return sa;
    return NULL;
}

unsigned ike_sa_count(const struct ike *ike, enum sa_state state)
{
    unsigned count = 0;

    LIST_FOR_EACH (sa, ike->sas, struct ike_sa, link)
        count += sa->life.state == state;
    return count;
}

void ike_sa_establish(struct ike_sa *sa)
{
    struct ike *ike = sa->ike;

    if (sa->life.state == SA_HALF_OPEN)
        make_room(ike, SA_ESTABLISHED, sa);
    lifetime_begin(ike, &sa->life, ike->config->rekey.ike);
    sa->established_serial = ++ike->serial;
    sa->heard_at = ike->now;
    if (sa->keepalive_at == 0)
        sa->keepalive_at = ike->now + ike->config->nat_keepalive;
    ike->ike_group = sa->suite.group;
}

void ike_sa_close(struct ike_sa *sa, enum sa_state state)
{
    close_children(sa);
    sa->life.state = state;
    sa->life.ends_at = state == SA_CLOSING ? NEVER : sa->ike->now + LINGER_TIME;
    if (state != SA_CLOSING)
        request_end(sa);
}

uint16_t ike_sa_esp_port(const struct ike_sa *sa)
{
    if (!sa->is_encapsulated)
        return 0;
    return sa->path.is_floated ? sa->path.port : IKE_NAT_PORT;
}

void ike_sa_move(struct ike_sa *sa, struct ike_path path)
{
    struct ike *ike = sa->ike;
    uint16_t old_port = ike_sa_esp_port(sa);

    sa->path = path;
    uint16_t port = ike_sa_esp_port(sa);
    LIST_FOR_EACH (child, ike->children, struct child_sa, link)
        if (child->parent == sa && port != old_port)
            ike->hooks->order(ike->owner, (struct esp_order){ESP_MOVE, child->spi_in, port, NULL});
}

static void begin(struct ike_sa *sa, uint8_t exchange, uint8_t flags, uint32_t id, struct ike_writer *writer)
{
    struct ike_header header = {
        .spis = {sa->spis[IKE_INITIATOR], sa->spis[IKE_RESPONDER]},
        .exchange = exchange,
        .flags = flags | (sa->role == IKE_INITIATOR ? IKE_FLAG_INITIATOR : 0),
        .id = id,
    };

    ike_write_header(writer, &header);
    if (exchange != IKE_SA_INIT)
        encrypted_begin(writer, &sa->suite, &sa->keys.sending[sa->role], ++sa->sealed);
}

static struct bytes end(struct ike_sa *sa, bool is_init, struct ike_writer *writer)
{
    return is_init ? ike_end_message(writer, 0)
                   : encrypted_end(writer, &sa->suite, &sa->keys.sending[sa->role]);
}

static void transmit(struct ike_sa *sa, struct ike_path path, struct copy message)
{
    if (message.length > 0)
        sa->ike->hooks->send(sa->ike->owner, path, copy_bytes(message));
}

void ike_sa_begin_request(struct ike_sa *sa, enum ike_exchange exchange, struct ike_writer *writer)
{
    /* 2.2: each try of IKE_SA_INIT has the ID zero. */
    if (exchange == IKE_SA_INIT)
        sa->next_id = 0;
    begin(sa, exchange, 0, sa->next_id++, writer);
}

void ike_sa_send_request(struct ike_sa *sa, enum task task, struct ike_writer *writer)
{
    struct request *request = &sa->request;

    copy_set(&request->wire, end(sa, task == TASK_INIT, writer));
    request->task = task;
    request->retries = 0;
    request->timeout = sa->ike->config->retransmit.timeout;
    request->due = sa->ike->now + request->timeout;
    transmit(sa, sa->path, request->wire);
}

/* 2.4: the waits grow exponentially. */
void ike_sa_retransmit(struct ike_sa *sa)
{
    struct request *request = &sa->request;

    request->retries++;
    request->timeout = MIN(request->timeout * 3 / 2, MINUTE);
    request->due = sa->ike->now + request->timeout;
    sa->ike->counters.retransmissions++;
    transmit(sa, sa->path, request->wire);
}

void ike_sa_begin_response(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer)
{
    begin(sa, request->header.exchange, IKE_FLAG_RESPONSE, request->header.id, writer);
}

void ike_sa_send_response(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer)
{
    copy_set(&sa->response, end(sa, request->header.exchange == IKE_SA_INIT, writer));
    sa->next_peer_id++;
    transmit(sa, request->from, sa->response);
}

void ike_write_key_exchange(struct ike_writer *writer, const struct nonce *nonce, const struct dh *dh)
{
    write_bytes(ike_write_payload(writer, PAYLOAD_NONCE), nonce_bytes(nonce));
    if (dh)
        ike_write_public_value(writer, dh_group(dh)->id, dh_public(dh));
}

struct dh *ike_answer_key_exchange(struct ike *ike, const struct ike_message *request,
                                   const struct algorithm *group, struct key_seed *seed,
                                   struct ike_writer *writer)
{
    if (request->payloads.group != group->id) {
        ike_write_notify(writer, NOTIFY_INVALID_KE_PAYLOAD, (struct bytes){0});
        write_u16(&writer->out, group->id);
        return NULL;
    }
    struct dh *dh = dh_new(group);
    if (dh)
        seed->shared = dh_agree(dh, request->payloads.public_value);
    if (seed->shared.length > 0)
        return dh;
    dh_free(dh);
    ike_tell(ike, IKE_NEWS_FAILURE, "the peer's public value is not valid in the group %s", group->name);
    ike_write_notify(writer, NOTIFY_NO_PROPOSAL_CHOSEN, (struct bytes){0});
    return NULL;
}

const struct algorithm *ike_wanted_group(const struct ike_notify *error, const struct proposals *own)
{
    struct reader data = reader_of(error->data);

    return error->type == NOTIFY_INVALID_KE_PAYLOAD ? proposals_group(own, read_u16(&data)) : NULL;
}
