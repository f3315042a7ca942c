#include "bench/player.h"

#include <stdlib.h>

#include "bench/rewrite.h"
#include "bench/stop.h"
#include "pfcp/name.h"

enum {
    MAX_UNANSWERED = 3
};

struct played {
    uint64_t seid, cp_seid;
    bool was_accepted, is_live;
    struct rulebook book;
    json_t *packets;
};

struct play {
    struct player *player;
    struct smf *smf;
    const struct conversation *conversation;
    struct played *sessions; /* from 1, as they are numbered */
    unsigned first_owner;
    struct arena arena; /* the requests as they were sent, for the rulebooks */
    json_t *requests;
    unsigned reports;
};

/* One request, there and back. */
struct turn {
    const struct recorded_request *recorded;
    struct played *session; /* or NULL */
    struct bytes sent;
    struct pfcp_message request, response;
    unsigned cause; /* 0: no answer */
};

static uint64_t on_report(void *context, const struct pfcp_message *report)
{
    struct play *play = context;

    play->reports++;
    for (unsigned i = play->conversation->session_count; i > 0; i--)
        if (play->sessions[i].is_live && play->sessions[i].cp_seid == report->header.seid)
            return play->sessions[i].seid;
    return 0;
}

static void end_session(struct played *session)
{
    session->is_live = false;
    rulebook_free(&session->book);
}

static bool delete_session(struct play *play, struct played *session, struct error *error)
{
    struct pfcp_message request = {.header = {.type = PFCP_DELETION_REQUEST, .seid = session->seid}},
                        response;
    bool is_answered = !session->is_live || smf_ask(play->smf, &request, 0, &response, error);

    end_session(session);
    return is_answered;
}

static bool delete_sessions(struct play *play, struct error *error)
{
    for (unsigned i = 1; i <= play->conversation->session_count; i++)
        if (!delete_session(play, &play->sessions[i], error))
            return false;
    return true;
}

static json_t *number_or_null(unsigned number)
{
    return number ? json_integer(number) : json_null();
}

/* Takes `note`. */
static void add_row(struct play *play, const struct turn *turn, const char *verdict, json_t *note)
{
    const struct recorded_request *recorded = turn->recorded;

    // clang-format off
    json_array_append_new(play->requests, json_pack("{so ss so so so ss so?}",
        "frame", number_or_null(recorded->frame),
        "request", pfcp_message_label(recorded->pfcp.header.type),
        "session", number_or_null(recorded->session),
        "recorded", number_or_null(recorded->cause),
        "cause", number_or_null(turn->cause),
        "verdict", verdict,
        "note", note));
    // clang-format on
}

static bool has_setup(const struct conversation *conversation)
{
    LIST_FOR_EACH (request, conversation->requests, struct recorded_request, link)
        if (request->pfcp.header.type == PFCP_ASSOCIATION_SETUP_REQUEST)
            return true;
    return false;
}

/* The capture began after the association, or the UPF asked for it. */
static bool associate_if_needed(struct play *play, const struct recorded_request *next, struct error *error)
{
    static const struct recorded_request setup = {.pfcp.header.type = PFCP_ASSOCIATION_SETUP_REQUEST};
    unsigned type = next->pfcp.header.type;

    if (play->smf->is_associated || (type == PFCP_HEARTBEAT_REQUEST && has_setup(play->conversation)) ||
        type == PFCP_ASSOCIATION_SETUP_REQUEST || next->cause == PFCP_NO_ASSOCIATION)
        return true;
    if (!smf_associate(play->smf, error))
        return false;
    add_row(play, &(struct turn){.recorded = &setup, .cause = PFCP_ACCEPTED}, "added",
            json_string("the control plane asks for none in the capture"));
    return true;
}

static const char *reason_not_to_send(const struct turn *turn)
{
    if (turn->recorded->is_cut_short)
        return "the capture holds only its start";
    if (turn->recorded->pfcp.header.type <= PFCP_ESTABLISHMENT_REQUEST)
        return NULL;
    if (!turn->session)
        return "the capture lacks the establishment of its session";
    return turn->session->was_accepted ? NULL : "its session was not established";
}

static bool prepare(struct play *play, struct turn *turn, struct error *error)
{
    uint8_t room[PFCP_MAX_MESSAGE];
    struct writer out = writer_of(room, sizeof room);
    struct rewrite rewrite = {play->smf->peers, &play->smf->node_id, turn->session ? turn->session->seid : 0};
    struct pfcp_frame frame;

    if (!rewrite_request(&out, &turn->recorded->pfcp, &rewrite))
        return error_set(error, "frame %u is too long with our addresses in it", turn->recorded->frame);
    uint8_t *copy = arena_reserve(&play->arena, out.length, 1);
    if (!copy)
        return error_set(error, "out of memory");
    turn->sent = (struct bytes){memcpy(copy, room, out.length), out.length};
    struct reader reader = reader_of(turn->sent);
    recording_next_frame(&reader, &frame);
    pfcp_decode(&(struct pfcp_decoder){.arena = &play->arena}, &frame, &turn->request);
    /* Our answers to the UPF's heartbeats must tell the same. */
    if (turn->request.recovery_time.present)
        play->smf->recovery_time = turn->request.recovery_time.value;
    return true;
}

static void write_turn(void *context, UNUSED unsigned index, struct writer *request)
{
    write_bytes(request, ((struct turn *)context)->sent);
}

static void take_turn(void *context, UNUSED unsigned index, const struct pfcp_message *response)
{
    struct turn *turn = context;

    turn->response = *response;
    turn->cause = response->header.type == PFCP_HEARTBEAT_RESPONSE ? PFCP_ACCEPTED : response->cause.value;
}

/* Silence is a result too, unless the UPF is not there at all. */
static bool exchange(struct play *play, struct turn *turn, struct error *error)
{
    struct player *player = play->player;
    struct smf_batch batch = {.first_sequence = turn->recorded->pfcp.header.sequence,
                              .count = 1,
                              .window = 1,
                              .write = write_turn,
                              .take = take_turn,
                              .context = turn};
    bool is_answered = smf_exchange(play->smf, &batch, error);

    player->unanswered = play->smf->is_unanswered ? player->unanswered + 1 : 0;
    player->counts.sent++;
    return is_answered ||
           (play->smf->is_unanswered && player->counts.sent > 1 && player->unanswered < MAX_UNANSWERED);
}

static void judge(struct play *play, const struct turn *turn)
{
    bool accepted = smf_cause_accepts(turn->cause), recorded = smf_cause_accepts(turn->recorded->cause);
    json_t *note = accepted                     ? NULL
                   : turn->response.header.type ? json_string(smf_cause_text(&turn->response).text)
                                                : json_string("no answer");

    play->player->counts.failed += recorded && !accepted;
    add_row(play, turn,
            recorded && !accepted                                          ? "FAILED"
            : accepted == recorded || (accepted && !turn->recorded->cause) ? "ok"
                                                                           : "differs",
            note);
}

static bool follow_session(struct play *play, const struct turn *turn, struct error *error)
{
    const struct recorded_request *recorded = turn->recorded;
    struct played *session = turn->session;

    if (turn->request.fseid.present)
        session->cp_seid = turn->request.fseid.value.seid;
    if (recorded->pfcp.header.type == PFCP_ESTABLISHMENT_REQUEST) {
        session->seid = turn->response.fseid.value.seid;
        session->was_accepted = session->is_live = true;
        play->player->counts.sessions++;
        /* The control plane goes on as if it were not there, and may use its TEIDs again. */
        if (recorded->cause >= PFCP_REJECTED)
            return delete_session(play, session, error);
    }
    if (!rulebook_apply(&session->book, &turn->request, &turn->response))
        return error_set(error, "frame %u gives a session more than %d rules of a kind", recorded->frame,
                         RULEBOOK_MAX_RULES);
    if (!session->packets)
        session->packets = json_array();
    struct probed probed = {&session->book, recorded->session, recorded->frame,
                            play->first_owner + recorded->session, session->packets};
    return !play->player->prober || prober_run(play->player->prober, &probed, error);
}

static bool follow(struct play *play, const struct turn *turn, struct error *error)
{
    unsigned type = turn->recorded->pfcp.header.type;

    if (type == PFCP_ASSOCIATION_SETUP_REQUEST || type == PFCP_ASSOCIATION_RELEASE_REQUEST)
        play->smf->is_associated = type == PFCP_ASSOCIATION_SETUP_REQUEST;
    if (!turn->session)
        return true;
    if (type != PFCP_DELETION_REQUEST)
        return follow_session(play, turn, error);
    end_session(turn->session);
    return true;
}

static bool play_request(struct play *play, const struct recorded_request *recorded, struct error *error)
{
    struct turn turn = {.recorded = recorded,
                        .session = recorded->session ? &play->sessions[recorded->session] : NULL};

    if (recorded->follows_restart && !(delete_sessions(play, error) && smf_change_port(play->smf, error)))
        return false;
    if (reason_not_to_send(&turn)) {
        play->player->counts.not_sent++;
        add_row(play, &turn, "not sent", json_string(reason_not_to_send(&turn)));
        return true;
    }
    if (!associate_if_needed(play, recorded, error) || !prepare(play, &turn, error) ||
        !exchange(play, &turn, error))
        return false;
    judge(play, &turn);
    return !smf_cause_accepts(turn.cause) || follow(play, &turn, error);
}

static bool begin(struct play *play, struct error *error)
{
    const struct conversation *conversation = play->conversation;
    struct smf *smf = play->smf;
    bool has_name = conversation->has_node_id && conversation->node_id.type == PFCP_NODE_FQDN;

    smf->node_id = has_name ? conversation->node_id : pfcp_node_id_of_address(smf->peers->smf);
    if (conversation->has_recovery_time)
        smf->recovery_time = conversation->recovery_time;
    smf->on_report = on_report;
    smf->report_context = play;
    return (arena_init(&play->arena, RECORDING_MAX_BYTES) || error_set(error, "out of memory")) &&
           smf_change_port(smf, error);
}

static json_t *describe(const struct play *play)
{
    const struct conversation *conversation = play->conversation;
    json_t *packets = json_array();

    for (unsigned i = 1; i <= conversation->session_count; i++)
        json_array_extend(packets, play->sessions[i].packets);
    // clang-format off
    return json_pack("{ss ss ss? si sO so}",
        "control_plane", address_text(conversation->cp).text,
        "upf", address_text(conversation->up).text,
        "node_id", conversation->has_node_id ? pfcp_node_id_text(&conversation->node_id).text : NULL,
        "reports", play->reports,
        "requests", play->requests,
        "packets", packets);
    // clang-format on
}

static void end(struct play *play)
{
    struct error ignored;

    stop_acknowledge();
    if (play->player->unanswered < MAX_UNANSWERED) {
        delete_sessions(play, &ignored);
        stop_acknowledge();
        smf_release(play->smf);
    }
    play->smf->is_associated = false;
    play->smf->on_report = NULL;
    for (unsigned i = 1; i <= play->conversation->session_count; i++) {
        rulebook_free(&play->sessions[i].book);
        json_decref(play->sessions[i].packets);
    }
    json_decref(play->requests);
    arena_destroy(&play->arena);
    free(play->sessions);
}

json_t *player_play(struct player *player, const struct conversation *conversation, struct error *error)
{
    struct play play = {.player = player,
                        .smf = player->bed->smf,
                        .conversation = conversation,
                        .sessions = calloc(conversation->session_count + 1, sizeof *play.sessions),
                        .first_owner = player->owners};

    if (!play.sessions) {
        error_set(error, "out of memory");
        return NULL;
    }
    player->owners += conversation->session_count;
    play.requests = json_array();
    bool done = begin(&play, error);
    LIST_FOR_EACH (recorded, conversation->requests, struct recorded_request, link)
        done = done && play_request(&play, recorded, error);
    json_t *result = done ? describe(&play) : NULL;
    end(&play);
    return result;
}
