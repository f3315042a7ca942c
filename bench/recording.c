/*
 * Two passes. The first keeps the PFCP messages, and learns who controls whom, which a heartbeat or an
 * Association Setup does not say. The second sorts the control planes' requests into conversations.
 */
#include "bench/recording.h"

#include "bench/capture.h"
#include "bench/stop.h"
#include "core/table.h"

enum {
    MAX_NOTES = 1 << 22,
    SCRATCH_SIZE = 16 << 20,
};

struct message {
    struct recorded_request request; /* also of a response, until it is matched */
    struct list_link link;
    struct address source, destination;
    struct dialogue *dialogue;
    unsigned epoch;
};

/* A conversation, with what only the reading needs. */
struct dialogue {
    struct conversation conversation;
    unsigned epoch; /* counts Association Setups, after which sequence numbers may start again */
    bool has_up_time, up_restarted;
    uint32_t up_time;
    struct message *unanswered; /* the last establishment, until it is answered */
};

enum note_kind {
    CONTROLS, /* `from` is the control plane of `to` */
    ASKED,    /* the last request from `from` to `to` whose type and sequence number are `number` */
    SEID,     /* the establishment of the session that `to` calls `number` */
};

struct key {
    struct address from, to;
    uint64_t kind, number;
};

struct note {
    struct table_link link;
    struct key key;
    struct message *message;
};

struct reading {
    struct recording *recording;
    struct list messages;
    struct table notes;
    struct arena scratch;
    bool is_full;
};

static void *take(struct reading *reading, size_t size)
{
    void *room = arena_take(&reading->recording->arena, 1, size);

    reading->is_full |= !room;
    return room;
}

static struct message *recall(const struct reading *reading, struct key key)
{
    const struct note *note = table_find(&reading->notes, &key);

    return note ? note->message : NULL;
}

static void remember(struct reading *reading, struct key key, struct message *message)
{
    struct note *note = table_find(&reading->notes, &key);

    if (!note && (note = take(reading, sizeof *note))) {
        note->key = key;
        table_insert(&reading->notes, note);
    }
    if (note)
        note->message = message;
}

static void decode(struct reading *reading, const struct message *message, struct pfcp_message *decoded)
{
    arena_reset(&reading->scratch);
    pfcp_decode(&(struct pfcp_decoder){.arena = &reading->scratch}, &message->request.pfcp, decoded);
}

static bool only_control_planes_send(unsigned type)
{
    if (pfcp_is_session_message(type))
        return pfcp_is_request(type) != (type >= PFCP_REPORT_REQUEST);
    return type == PFCP_PFD_MANAGEMENT_REQUEST || type == PFCP_ASSOCIATION_RELEASE_REQUEST ||
           type == PFCP_NODE_REPORT_RESPONSE || type == PFCP_SET_MODIFICATION_REQUEST;
}

static void learn_roles(struct reading *reading, struct message *message)
{
    unsigned type = message->request.pfcp.header.type;
    struct pfcp_message decoded;

    decode(reading, message, &decoded);
    if (only_control_planes_send(type) || (decoded.cp_features.present && !decoded.up_features.present))
        remember(reading, (struct key){message->source, message->destination, CONTROLS, 0}, message);
    else if (pfcp_is_session_message(type) || decoded.up_features.present)
        remember(reading, (struct key){message->destination, message->source, CONTROLS, 0}, message);
}

bool recording_next_frame(struct reader *datagram, struct pfcp_frame *frame)
{
    enum pfcp_framing framing = pfcp_read_frame(datagram, frame);

    if (framing == PFCP_FRAME_BAD_LENGTH) {
        struct reader whole = reader_of(frame->whole);
        read_skip(&whole, pfcp_is_session_message(frame->header.type) ? 16 : 8);
        frame->ies = read_rest(&whole);
    }
    return framing == PFCP_FRAME_OK || framing == PFCP_FRAME_BAD_LENGTH;
}

static void keep(struct reading *reading, const struct captured *datagram)
{
    uint8_t *copy = take(reading, datagram->payload.length);
    struct pfcp_frame frame;

    if (!copy)
        return;
    memcpy(copy, datagram->payload.data, datagram->payload.length);
    for (struct reader rest = reader_of((struct bytes){copy, datagram->payload.length}); rest.left > 0;) {
        struct message *message = recording_next_frame(&rest, &frame) ? take(reading, sizeof *message) : NULL;
        if (!message) {
            reading->recording->unreadable++;
            return;
        }
        message->request = (struct recorded_request){
            .frame = datagram->frame, .pfcp = frame, .is_cut_short = datagram->is_cut_short};
        message->source = datagram->source.address;
        message->destination = datagram->destination.address;
        list_append(&reading->messages, &message->link);
        learn_roles(reading, message);
    }
}

static bool keep_all(struct reading *reading, const char *path, uint16_t port, struct error *error)
{
    struct recording *recording = reading->recording;
    struct capture *capture = capture_open(path, error);
    enum capture_step step = CAPTURE_END;
    struct captured datagram;

    if (!capture)
        return false;
    while (!reading->is_full && stop_check(error) &&
           (step = capture_next(capture, &datagram, &recording->damage)) == CAPTURE_DATAGRAM)
        if (datagram.source.port == port || datagram.destination.port == port)
            keep(reading, &datagram);
    capture_close(capture);
    recording->is_damaged = step == CAPTURE_FAULT;
    return stop_check(error);
}

static bool controls(const struct reading *reading, struct address cp, struct address up)
{
    return recall(reading, (struct key){cp, up, CONTROLS, 0}) != NULL;
}

/* With nothing else to go by, whoever asks for the association is taken for the control plane. */
static bool is_from_control_plane(struct reading *reading, struct message *message)
{
    unsigned type = message->request.pfcp.header.type;

    if (pfcp_is_session_message(type) || only_control_planes_send(type))
        return only_control_planes_send(type);
    if (controls(reading, message->destination, message->source))
        return false;
    if (type == PFCP_ASSOCIATION_SETUP_REQUEST)
        remember(reading, (struct key){message->source, message->destination, CONTROLS, 0}, message);
    return controls(reading, message->source, message->destination);
}

static struct dialogue *dialogue_at(const struct reading *reading, unsigned index)
{
    return CONTAINER_OF(reading->recording->conversations[index], struct dialogue, conversation);
}

/* The Node ID decides where both have one. The latest comes first. */
static struct dialogue *find_dialogue(const struct reading *reading, struct address cp, struct address up,
                                      const struct pfcp_node_id *node_id)
{
    for (unsigned i = reading->recording->conversation_count; i-- > 0;) {
        const struct conversation *known = reading->recording->conversations[i];
        if (address_equal(known->up, up) &&
            (node_id && known->has_node_id ? memcmp(&known->node_id, node_id, sizeof *node_id) == 0
                                           : address_equal(known->cp, cp)))
            return dialogue_at(reading, i);
    }
    return NULL;
}

static struct dialogue *add_dialogue(struct reading *reading, const struct message *message)
{
    struct recording *recording = reading->recording;

    reading->is_full |= recording->conversation_count == RECORDING_MAX_CONVERSATIONS;
    struct dialogue *dialogue = reading->is_full ? NULL : take(reading, sizeof *dialogue);
    if (dialogue) {
        dialogue->conversation = (struct conversation){.cp = message->source, .up = message->destination};
        recording->conversations[recording->conversation_count++] = &dialogue->conversation;
    }
    return dialogue;
}

static struct dialogue *dialogue_of(struct reading *reading, const struct message *message,
                                    const struct pfcp_message *decoded)
{
    bool has_node_id = decoded->node_id.value.length > 0;
    struct dialogue *dialogue = find_dialogue(reading, message->source, message->destination,
                                              has_node_id ? &decoded->node_id.value : NULL);

    if (!dialogue && !(dialogue = add_dialogue(reading, message)))
        return NULL;
    struct conversation *conversation = &dialogue->conversation;
    if (has_node_id) {
        conversation->has_node_id = true;
        conversation->node_id = decoded->node_id.value;
    }
    if (decoded->recovery_time.present && !conversation->has_recovery_time) {
        conversation->has_recovery_time = true;
        conversation->recovery_time = decoded->recovery_time.value;
    }
    return dialogue;
}

static struct key seid_key(struct address up, uint64_t seid)
{
    return (struct key){.to = up, .kind = SEID, .number = seid};
}

static struct key asked_key(struct address from, struct address to, unsigned type, uint32_t sequence)
{
    return (struct key){from, to, ASKED, (uint64_t)type << 32 | sequence};
}

/* Where the capture lacks the response to an establishment, the next SEID that is new must be its. */
static struct message *establishment_of(struct reading *reading, const struct message *message)
{
    struct key key = seid_key(message->destination, message->request.pfcp.header.seid);
    struct dialogue *dialogue = find_dialogue(reading, message->source, message->destination, NULL);

    if (!recall(reading, key) && dialogue && dialogue->unanswered) {
        remember(reading, key, dialogue->unanswered);
        dialogue->unanswered = NULL;
    }
    return recall(reading, key);
}

static bool is_repeat(struct reading *reading, struct message *message)
{
    const struct pfcp_frame *frame = &message->request.pfcp;
    struct key key =
        asked_key(message->source, message->destination, frame->header.type, frame->header.sequence);
    const struct message *earlier = recall(reading, key);

    if (earlier && earlier->dialogue && earlier->epoch == earlier->dialogue->epoch &&
        bytes_equal(earlier->request.pfcp.whole, frame->whole))
        return true;
    remember(reading, key, message);
    return false;
}

static void add_request(struct reading *reading, struct message *message, const struct pfcp_message *decoded)
{
    unsigned type = decoded->header.type;
    const struct message *establishment =
        type > PFCP_ESTABLISHMENT_REQUEST ? establishment_of(reading, message) : NULL;
    struct dialogue *dialogue =
        establishment ? establishment->dialogue : dialogue_of(reading, message, decoded);

    if (!dialogue)
        return;
    if (establishment)
        message->request.session = establishment->request.session;
    if (type == PFCP_ESTABLISHMENT_REQUEST) {
        message->request.session = ++dialogue->conversation.session_count;
        dialogue->unanswered = message;
    }
    dialogue->epoch += type == PFCP_ASSOCIATION_SETUP_REQUEST;
    message->dialogue = dialogue;
    message->epoch = dialogue->epoch;
    message->request.follows_restart = dialogue->up_restarted;
    dialogue->up_restarted = false;
    list_append(&dialogue->conversation.requests, &message->request.link);
}

/* Later requests go to where the establishment went, or to an address of the UPF's F-SEID. */
static void learn_seid(struct reading *reading, struct message *establishment, const struct pfcp_fseid *fseid)
{
    const struct address addresses[] = {establishment->destination, fseid->addresses.v4, fseid->addresses.v6};

    for (size_t i = 0; i < COUNT_OF(addresses); i++)
        if (address_is_set(addresses[i]))
            remember(reading, seid_key(addresses[i], fseid->seid), establishment);
}

static void add_response(struct reading *reading, const struct message *message,
                         const struct pfcp_message *decoded)
{
    const struct pfcp_header *header = &decoded->header;
    struct message *request = recall(
        reading, asked_key(message->destination, message->source, header->type - 1U, header->sequence));

    if (!request || !request->dialogue || request->request.cause)
        return;
    request->request.cause = header->type == PFCP_HEARTBEAT_RESPONSE ? PFCP_ACCEPTED : decoded->cause.value;
    if (request->dialogue->unanswered == request)
        request->dialogue->unanswered = NULL;
    if (header->type == PFCP_ESTABLISHMENT_RESPONSE && decoded->fseid.present)
        learn_seid(reading, request, &decoded->fseid.value);
}

static void watch_for_restart(const struct reading *reading, const struct message *message,
                              const struct pfcp_message *decoded)
{
    struct dialogue *dialogue = find_dialogue(reading, message->destination, message->source, NULL);

    if (!dialogue || !decoded->recovery_time.present)
        return;
    if (dialogue->has_up_time && dialogue->up_time != decoded->recovery_time.value) {
        dialogue->up_restarted = true;
        dialogue->epoch++;
    }
    dialogue->has_up_time = true;
    dialogue->up_time = decoded->recovery_time.value;
}

static void sort(struct reading *reading, struct message *message)
{
    unsigned type = message->request.pfcp.header.type;
    bool is_setup = type == PFCP_ASSOCIATION_SETUP_REQUEST || type == PFCP_ASSOCIATION_SETUP_RESPONSE;
    struct pfcp_message decoded;

    decode(reading, message, &decoded);
    if (!is_from_control_plane(reading, message)) {
        if (!pfcp_is_request(type))
            add_response(reading, message, &decoded);
        if (is_setup)
            watch_for_restart(reading, message, &decoded);
    } else if (!pfcp_is_request(type)) {
        if (is_setup) /* the UPF asked for the association */
            dialogue_of(reading, message, &decoded);
    } else if (is_repeat(reading, message)) {
        reading->recording->repeats++;
    } else {
        add_request(reading, message, &decoded);
    }
}

static bool check(const struct reading *reading, const char *path, uint16_t port, struct error *error)
{
    const struct recording *recording = reading->recording;

    if (reading->is_full)
        return error_set(error, "%s has more than %d MiB of PFCP or %d associations: cut it with editcap",
                         path, RECORDING_MAX_BYTES >> 20, RECORDING_MAX_CONVERSATIONS);
    for (unsigned i = 0; i < recording->conversation_count; i++)
        if (recording->conversations[i]->requests.count > 0)
            return true;
    if (recording->is_damaged)
        return error_set(error, "%s", recording->damage.text);
    if (reading->messages.count == 0)
        return error_set(error, "%s has no PFCP on UDP port %u (--port names another)", path, port);
    return error_set(error, "%s has PFCP, but no request of a control plane", path);
}

bool recording_read(struct recording *recording, const char *path, uint16_t port, struct error *error)
{
    struct reading reading = {.recording = recording};

    *recording = (struct recording){0};
    bool done =
        (arena_init(&recording->arena, RECORDING_MAX_BYTES) && arena_init(&reading.scratch, SCRATCH_SIZE) &&
         TABLE_INIT(&reading.notes, MAX_NOTES, struct note, link, key)) ||
        error_set(error, "out of memory");
    done = done && keep_all(&reading, path, port, error);
    if (done)
        LIST_FOR_EACH (message, reading.messages, struct message, link)
            sort(&reading, message);
    done = done && check(&reading, path, port, error);
    table_destroy(&reading.notes, NULL);
    arena_destroy(&reading.scratch);
    return done;
}

void recording_free(struct recording *recording)
{
    arena_destroy(&recording->arena);
}
