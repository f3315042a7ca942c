#include "bench/smf.h"

#include <stdlib.h>

#include "bench/stop.h"
#include "core/hash.h"
#include "pfcp/name.h"

enum {
    USUAL_TRIES = 4,
    ARENA_SIZE = 16 << 20,
    SERVE_BUDGET = 64,
};

#define TIMEOUT SECOND

/* A batch under way. Requests from `oldest` up to `next` have been sent. */
struct exchange {
    struct smf_batch *batch;
    unsigned oldest, next;
    unsigned tries;
    nanos resend_at;
    struct {
        uint8_t response_type;
        bool is_answered;
    } slots[SMF_MAX_WINDOW];
};

struct smf *smf_open(const struct peers *peers, const struct child *child, struct error *error)
{
    struct smf *smf = calloc(1, sizeof *smf);

    if (!smf || !arena_init(&smf->arena, ARENA_SIZE)) {
        free(smf);
        error_set(error, "out of memory");
        return NULL;
    }
    smf->peers = peers;
    smf->child = child;
    smf->node_id = pfcp_node_id_of_address(peers->smf);
    smf->recovery_time = pfcp_time_stamp(clock_wall());
    /* So that the UPF takes nothing for a repetition from an earlier run. */
    smf->next_sequence = random_u64() & PFCP_MAX_SEQUENCE;
    smf->requester = -1;
    smf->listener = peers_open((struct endpoint){peers->smf, PFCP_PORT}, "--smf", error);
    if (smf->listener >= 0)
        return smf;
    smf_close(smf);
    return NULL;
}

void smf_close(struct smf *smf)
{
    if (!smf)
        return;
    tunnel_close(smf->tunnel);
    peers_close(&smf->listener);
    peers_close(&smf->requester);
    arena_destroy(&smf->arena);
    free(smf);
}

bool smf_change_port(struct smf *smf, struct error *error)
{
    int fd = peers_open((struct endpoint){smf->peers->smf, 0}, "--smf", error);

    peers_close(&smf->requester);
    smf->requester = fd;
    return fd >= 0;
}

uint32_t smf_take_sequences(struct smf *smf, unsigned count)
{
    uint32_t first = smf->next_sequence;

    smf->next_sequence = (first + count) & PFCP_MAX_SEQUENCE;
    return first;
}

static void transmit(struct smf *smf, int fd, struct endpoint to, struct bytes message)
{
    if (smf->tunnel)
        tunnel_send(smf->tunnel, to, message);
    else
        peers_send(fd, to, message);
}

/* The tables leave out the members that a type of response does not have. */
static void answer(struct smf *smf, const struct pfcp_message *request, int fd, struct endpoint from)
{
    uint8_t buffer[512];
    struct writer writer = writer_of(buffer, sizeof buffer);
    struct pfcp_message response = {
        .header = {.type = request->header.type + 1, .sequence = request->header.sequence},
        .node_id = PFCP_IS(smf->node_id),
        .cause = PFCP_IS(PFCP_ACCEPTED),
        .recovery_time = PFCP_IS(smf->recovery_time),
    };

    if (request->header.type == PFCP_REPORT_REQUEST) {
        response.header.seid = smf->on_report ? smf->on_report(smf->report_context, request) : 0;
        response.cause.value = response.header.seid ? PFCP_ACCEPTED : PFCP_SESSION_NOT_FOUND;
    }
    if (pfcp_encode(&writer, &response))
        transmit(smf, fd, from, writer_bytes(&writer));
}

static void take_response(struct exchange *exchange, const struct pfcp_message *response)
{
    struct smf_batch *batch = exchange->batch;
    unsigned index = (response->header.sequence - batch->first_sequence) & PFCP_MAX_SEQUENCE;
    __typeof__(&exchange->slots[0]) slot = &exchange->slots[index % SMF_MAX_WINDOW];

    if (index < exchange->oldest || index >= exchange->next || slot->is_answered ||
        response->header.type != slot->response_type)
        return;
    slot->is_answered = true;
    batch->take(batch->context, index, response);
    while (exchange->oldest < exchange->next &&
           exchange->slots[exchange->oldest % SMF_MAX_WINDOW].is_answered)
        exchange->oldest++;
    exchange->tries = 1;
    exchange->resend_at = clock_now() + TIMEOUT;
}

static bool is_done(const struct exchange *exchange)
{
    return exchange && exchange->oldest == exchange->batch->count;
}

/* Handles one datagram, if there is one. It stops at the last response, which so stays in the arena. */
static bool receive(struct smf *smf, int fd, struct exchange *exchange)
{
    struct writer datagram = writer_of(smf->datagram, sizeof smf->datagram);
    struct pfcp_frame frame;
    struct pfcp_message message;
    struct endpoint from;

    if (!(smf->tunnel ? tunnel_receive(smf->tunnel, &datagram, &from) : peers_receive(fd, &datagram, &from)))
        return false;
    for (struct reader rest = reader_of(writer_bytes(&datagram));
         !is_done(exchange) && pfcp_read_frame(&rest, &frame) == PFCP_FRAME_OK;) {
        arena_reset(&smf->arena);
        pfcp_decode(&(struct pfcp_decoder){.arena = &smf->arena}, &frame, &message);
        if (pfcp_is_request(message.header.type))
            answer(smf, &message, fd, from);
        else if (exchange)
            take_response(exchange, &message);
    }
    return true;
}

static bool receive_any(struct smf *smf, struct exchange *exchange)
{
    return receive(smf, smf->requester, exchange) || receive(smf, smf->listener, exchange);
}

void smf_serve(struct smf *smf)
{
    for (unsigned i = 0; i < SERVE_BUDGET && receive_any(smf, NULL); i++)
        ;
}

static void send_request(struct smf *smf, struct exchange *exchange, unsigned index)
{
    const struct smf_batch *batch = exchange->batch;
    struct writer request = writer_of(smf->datagram, PFCP_MAX_MESSAGE);

    batch->write(batch->context, index, &request);
    pfcp_set_sequence(&request, (batch->first_sequence + index) & PFCP_MAX_SEQUENCE);
    exchange->slots[index % SMF_MAX_WINDOW].response_type = request.data[1] + 1;
    exchange->slots[index % SMF_MAX_WINDOW].is_answered = false;
    transmit(smf, smf->requester >= 0 ? smf->requester : smf->listener,
             (struct endpoint){smf->peers->upf, PFCP_PORT}, writer_bytes(&request));
}

static void fill_window(struct smf *smf, struct exchange *exchange)
{
    struct smf_batch *batch = exchange->batch;

    if (batch->deadline && exchange->next > 0 && clock_now() >= batch->deadline)
        batch->count = exchange->next;
    while (exchange->next < batch->count && exchange->next - exchange->oldest < batch->window)
        send_request(smf, exchange, exchange->next++);
}

static bool resend(struct smf *smf, struct exchange *exchange, struct error *error)
{
    unsigned type = exchange->slots[exchange->oldest % SMF_MAX_WINDOW].response_type - 1U;

    smf->is_unanswered = exchange->tries >= (exchange->batch->tries ? exchange->batch->tries : USUAL_TRIES);
    if (smf->is_unanswered)
        return error_set(error, "%s does not answer our %s: is a UPF running there, and may %s talk to it?",
                         endpoint_text((struct endpoint){smf->peers->upf, PFCP_PORT}).text,
                         pfcp_message_label(type), address_text(smf->peers->smf).text);
    for (unsigned index = exchange->oldest; index < exchange->next; index++) {
        if (!exchange->slots[index % SMF_MAX_WINDOW].is_answered) {
            send_request(smf, exchange, index);
            smf->retransmissions++;
        }
    }
    exchange->tries++;
    exchange->resend_at = clock_now() + TIMEOUT;
    return true;
}

bool smf_exchange(struct smf *smf, struct smf_batch *batch, struct error *error)
{
    struct exchange exchange = {.batch = batch, .tries = 1, .resend_at = clock_now() + TIMEOUT};

    smf->is_unanswered = false;
    for (fill_window(smf, &exchange); !is_done(&exchange); fill_window(smf, &exchange)) {
        if (!stop_check(error))
            return false;
        if (!receive_any(smf, &exchange)) {
            if (!child_check(smf->child, error))
                return false;
            stop_wait((int[]){smf->tunnel ? tunnel_fd(smf->tunnel) : smf->listener, smf->requester}, 2,
                      exchange.resend_at);
        } else if (is_done(&exchange)) {
            break;
        }
        if (clock_now() >= exchange.resend_at && !resend(smf, &exchange, error))
            return false;
    }
    return true;
}

struct question {
    const struct pfcp_message *request;
    struct pfcp_message *response;
};

static void write_question(void *context, UNUSED unsigned index, struct writer *request)
{
    pfcp_encode(request, ((struct question *)context)->request);
}

static void take_answer(void *context, UNUSED unsigned index, const struct pfcp_message *response)
{
    *((struct question *)context)->response = *response;
}

bool smf_ask(struct smf *smf, const struct pfcp_message *request, unsigned tries,
             struct pfcp_message *response, struct error *error)
{
    struct smf_batch batch = {.first_sequence = smf_take_sequences(smf, 1),
                              .count = 1,
                              .window = 1,
                              .tries = tries,
                              .write = write_question,
                              .take = take_answer,
                              .context = &(struct question){request, response}};

    *response = (struct pfcp_message){0};
    return smf_exchange(smf, &batch, error);
}

static bool ask_as_node(struct smf *smf, uint8_t type, unsigned tries, struct pfcp_message *response,
                        struct error *error)
{
    struct pfcp_message request = {
        .header.type = type, .node_id = PFCP_IS(smf->node_id), .recovery_time = PFCP_IS(smf->recovery_time)};

    return smf_ask(smf, &request, tries, response, error);
}

bool smf_heartbeat(struct smf *smf, struct error *error)
{
    struct pfcp_message response;

    return ask_as_node(smf, PFCP_HEARTBEAT_REQUEST, 0, &response, error);
}

bool smf_associate(struct smf *smf, struct error *error)
{
    struct pfcp_message response;

    if (!ask_as_node(smf, PFCP_ASSOCIATION_SETUP_REQUEST, 0, &response, error))
        return false;
    smf->up_features = response.up_features.value;
    smf->is_associated = smf_cause_accepts(response.cause.value);
    return smf->is_associated ||
           error_set(error, "the UPF refuses an association from %s with cause %s",
                     address_text(smf->peers->smf).text, smf_cause_text(&response).text);
}

void smf_release(struct smf *smf)
{
    struct pfcp_message response;
    struct error ignored;

    if (smf->is_associated)
        ask_as_node(smf, PFCP_ASSOCIATION_RELEASE_REQUEST, 1, &response, &ignored);
    smf->is_associated = false;
}

/* TS 29.244 8.2.1 */
static const char *cause_name(unsigned cause)
{
    static const char *const names[] = {
        [PFCP_SESSION_NOT_FOUND] = "session context not found",
        [PFCP_MANDATORY_IE_MISSING] = "mandatory IE missing",
        [PFCP_CONDITIONAL_IE_MISSING] = "conditional IE missing",
        [PFCP_INVALID_LENGTH] = "invalid length",
        [PFCP_MANDATORY_IE_INCORRECT] = "mandatory IE incorrect",
        [PFCP_INVALID_FORWARDING_POLICY] = "invalid forwarding policy",
        [PFCP_INVALID_FTEID_OPTION] = "invalid F-TEID allocation option",
        [PFCP_NO_ASSOCIATION] = "no established PFCP association",
        [PFCP_RULE_FAILURE] = "rule creation/modification failure",
        [PFCP_CONGESTION] = "PFCP entity in congestion",
        [PFCP_NO_RESOURCES] = "no resources available",
        [PFCP_SERVICE_NOT_SUPPORTED] = "service not supported",
        [PFCP_ADDRESSES_OCCUPIED] = "all dynamic addresses are occupied",
        [PFCP_UNKNOWN_PREDEFINED_RULE] = "unknown pre-defined rule",
        [PFCP_UNKNOWN_APPLICATION] = "unknown Application ID",
    };
    if (cause < COUNT_OF(names) && names[cause])
        return names[cause];
    return cause == 0 ? "no Cause IE" : smf_cause_accepts(cause) ? "accepted" : "rejected";
}

struct error smf_cause_text(const struct pfcp_message *response)
{
    static const char *const kinds[] = {"PDR", "FAR", "QER", "URR", "BAR"};
    const struct pfcp_rule_id *rule = &response->failed_rule.value;
    struct error detail = {""}, text;

    if (response->failed_rule.present)
        error_set(&detail, ", %s %u", rule->type < COUNT_OF(kinds) ? kinds[rule->type] : "rule", rule->id);
    else if (response->offending_ie.present)
        error_set(&detail, ", IE %u", response->offending_ie.value);
    error_set(&text, "%u (%s)%s", response->cause.value, cause_name(response->cause.value), detail.text);
    return text;
}
