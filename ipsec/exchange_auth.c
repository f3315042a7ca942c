/* IKE_AUTH (1.2) with a pre-shared key (2.15). */
#include <ctype.h>
#include <sodium.h>

#include "core/text.h"
#include "ipsec/ike_state.h"

enum {
    AUTH_SHARED_KEY = 2,
    ID_HEADER = 4,
};

struct identity_text {
    char text[100];
};

static struct identity_text identity_text(uint8_t type, struct bytes data)
{
    struct reader reader = reader_of(data);
    struct identity_text out;
    char name[72];

    if (type == IDENTITY_IPV4 && data.length == 4)
        snprintf(out.text, sizeof out.text, "%s", address_text(read_address_v4(&reader)).text);
    else if (type == IDENTITY_IPV6 && data.length == 16)
        snprintf(out.text, sizeof out.text, "%s", address_text(read_address_v6(&reader)).text);
    else if (type == IDENTITY_DOMAIN || type == IDENTITY_EMAIL || type == IDENTITY_KEY_ID)
        snprintf(out.text, sizeof out.text, "\"%s%s\"", type == IDENTITY_KEY_ID ? "keyid:" : "",
                 text_escape(data, name, sizeof name));
    else
        snprintf(out.text, sizeof out.text, "of type %u", type);
    return out;
}

static bool is_identity(const struct config_identity *expected, uint8_t type, struct bytes data)
{
    bool is_name = type == IDENTITY_DOMAIN || type == IDENTITY_EMAIL;

    if (type != expected->type || data.length != expected->length)
        return false;
    for (size_t i = 0; i < data.length; i++)
        if (is_name ? tolower(data.data[i]) != tolower(expected->data[i]) : data.data[i] != expected->data[i])
            return false;
    return true;
}

/* Returns the body. */
static struct bytes write_identity(struct ike_writer *writer, enum ike_role role,
                                   const struct config_identity *identity)
{
    struct writer *out = ike_write_payload(writer, role == IKE_INITIATOR ? PAYLOAD_ID_I : PAYLOAD_ID_R);
    size_t start = out->length;

    write_u32(out, (uint32_t)identity->type << 24);
    write_from(out, identity->data, identity->length);
    return (struct bytes){out->data + start, out->length - start};
}

static void sign(const struct ike_sa *sa, enum ike_role role, struct bytes identity, uint8_t *out)
{
    struct auth_input input = {role, copy_bytes(sa->init_messages[role]),
                               nonce_bytes(&sa->nonces[other_role(role)]), identity};

    keys_authenticate(sa->suite.prf, &sa->keys, sa->ike->psk, &input, out);
}

static void write_proof(const struct ike_sa *sa, struct ike_writer *writer)
{
    const struct config_tunnel *config = sa->ike->config;
    uint8_t auth[HMAC_MAX_SIZE];

    sign(sa, sa->role, write_identity(writer, sa->role, &config->local_id), auth);
    if (sa->role == IKE_INITIATOR)
        write_identity(writer, IKE_RESPONDER, &config->peer_id);
    struct writer *out = ike_write_payload(writer, PAYLOAD_AUTH);
    write_u32(out, AUTH_SHARED_KEY << 24);
    write_from(out, auth, sa->suite.prf->size);
}

static bool check_proof(const struct ike_sa *sa, const struct ike_payloads *payloads, struct error *why)
{
    const struct config_identity *expected = &sa->ike->config->peer_id;
    struct bytes identity = payloads->identities[other_role(sa->role)];
    struct reader reader = reader_of(identity);
    uint8_t type = read_u8(&reader), auth[HMAC_MAX_SIZE];

    read_skip(&reader, ID_HEADER - 1);
    struct bytes data = read_rest(&reader);
    if (reader.failed || !payloads->auth.data || payloads->auth_method != AUTH_SHARED_KEY)
        return error_set(why, "the peer does not use a pre-shared key, which is all that Ringway has");
    if (!is_identity(expected, type, data))
        return error_set(
            why, "the peer's identity is %s, but peer_id is %s", identity_text(type, data).text,
            identity_text(expected->type, (struct bytes){expected->data, expected->length}).text);
    sign(sa, other_role(sa->role), identity, auth);
    bool is_right = payloads->auth.length == sa->suite.prf->size &&
                    sodium_memcmp(auth, payloads->auth.data, payloads->auth.length) == 0;
    sodium_memzero(auth, sizeof auth);
    return is_right || error_set(why, "the pre-shared key is wrong: the peer has another than psk_file");
}

static bool verify(const struct ike_sa *sa, const struct ike_payloads *payloads)
{
    struct error why;

    if (check_proof(sa, payloads, &why))
        return true;
    ike_tell(sa->ike, IKE_NEWS_FAILURE, "authentication failed: %s", why.text);
    return false;
}

/* 2.4: the peer has lost its other SAs. One that was made alongside this one is not among them. */
static void establish(struct ike_sa *sa, const struct ike_payloads *payloads)
{
    bool is_first_contact = ike_find_notify(payloads, NOTIFY_INITIAL_CONTACT).type;

    LIST_FOR_EACH (other, sa->ike->sas, struct ike_sa, link)
        if (is_first_contact && other->established_serial && other->established_serial < sa->opened_serial)
            ike_sa_free(other);
    ike_sa_establish(sa);
}

static bool is_only_sa(const struct ike_sa *sa)
{
    return ike_sa_count(sa->ike, SA_ESTABLISHED) + ike_sa_count(sa->ike, SA_REPLACED) == 0;
}

void auth_ask(struct ike_sa *sa)
{
    struct ike_writer writer;

    ike_sa_begin_request(sa, IKE_AUTH, &writer);
    write_proof(sa, &writer);
    if (is_only_sa(sa))
        ike_write_notify(&writer, NOTIFY_INITIAL_CONTACT, (struct bytes){0});
    child_write_offer(sa, PROPOSE_FIRST_ESP, NULL, &writer);
    ike_sa_send_request(sa, TASK_AUTH, &writer);
}

void auth_answer(struct ike_sa *sa, const struct ike_message *request, struct ike_writer *writer)
{
    if (!verify(sa, &request->payloads)) {
        ike_write_notify(writer, NOTIFY_AUTHENTICATION_FAILED, (struct bytes){0});
        ike_sa_close(sa, SA_REFUSED);
        return;
    }
    write_proof(sa, writer);
    establish(sa, &request->payloads);
    /* If the child SA fails, or none was asked for, the IKE SA stands all the same. */
    if (request->payloads.sa.data)
        child_answer(sa, request, writer);
}

/* 2.21.2: the responder holds the SA to be up, so it is told. */
static void report_failure(struct ike_sa *sa)
{
    struct ike_writer writer;

    request_end(sa);
    ike_sa_begin_request(sa, IKE_INFORMATIONAL, &writer);
    ike_write_notify(&writer, NOTIFY_AUTHENTICATION_FAILED, (struct bytes){0});
    ike_sa_send_request(sa, TASK_DELETE_IKE, &writer);
}

void auth_take(struct ike_sa *sa, const struct ike_message *response)
{
    const struct ike_payloads *payloads = &response->payloads;
    uint16_t error = ike_find_error(payloads).type;

    if (error && !payloads->auth.data) {
        ike_explain(sa->ike, error, "IKE SA", &sa->ike->config->ike);
    } else if (!verify(sa, payloads)) {
        report_failure(sa);
    } else {
        establish(sa, payloads);
        child_take(sa, response);
        return;
    }
    ike_sa_close(sa, SA_REFUSED);
}
