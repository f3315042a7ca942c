/* ringway-bench replay: plays each conversation of a capture in turn, since their TEIDs and UEs may clash. */
#include "bench/commands.h"
#include "bench/player.h"
#include "bench/stop.h"

struct settings {
    struct testbed_settings testbed;
    struct prober_settings prober;
    const char *path;
    unsigned port;
    bool no_packets, json;
};

#define FIELD(name) offsetof(struct settings, name)
static const struct option_row options[] = {
    {"FILE", NULL, OPTION_OPERAND, FIELD(path), .help = "a pcap or pcapng file"},
    {"port", "N", OPTION_NUMBER, FIELD(port), "8805", "the UDP port of PFCP in the file", 1, UINT16_MAX},
    {"no-packets", NULL, OPTION_FLAG, FIELD(no_packets), .help = "send the requests only"},
    {"settle", "S", OPTION_DURATION, FIELD(prober.settle), "0.03",
     .help = "seconds to watch for a packet that must not come"},
    {"json", NULL, OPTION_FLAG, FIELD(json), .help = "print JSON"},
    {"server", "ADDRESS[,ADDRESS]", OPTION_ADDRESSES, FIELD(prober.server),
     .help = "with --upf: ours in the data network (default: ours towards the UE)"},
    {0},
};

static const char about[] = "Sends the PFCP requests of a capture, with only SEIDs and node addresses "
                            "rewritten. After each change to a\n"
                            "session it sends packets through it. It fails if the UPF refuses a request that "
                            "the recorded one accepted,\n"
                            "or forwards against its rules. Without --upf it starts the ringwayd beside it "
                            "in a network namespace of\n"
                            "its own, which takes root.";

struct run {
    struct settings settings;
    struct recording recording;
    struct testbed bed;
    struct player player;
    json_t *conversations;
};

static const char *text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "unknown";
}

static void print_requests(const json_t *requests)
{
    static const struct column columns[] = {
        {"frame", "frame"}, {"request", "request"}, {"session", "session"}, {"recorded", "recorded cause"},
        {"cause", "cause"}, {"verdict", "verdict"}, {"note", "note"},       {0},
    };
    json_t *shown = json_array();

    for (size_t i = 0; i < json_array_size(requests); i++) {
        json_t *row = json_array_get(requests, i);
        if (strcmp(text_at(row, "request"), pfcp_message_label(PFCP_HEARTBEAT_REQUEST)) != 0 ||
            strcmp(text_at(row, "verdict"), "ok") != 0)
            json_array_append(shown, row);
    }
    report_table(shown, columns, "  ");
    if (json_array_size(shown) < json_array_size(requests))
        printf("  Heartbeats answered: %zu.\n", json_array_size(requests) - json_array_size(shown));
    json_decref(shown);
}

static void print_conversation(const json_t *conversation)
{
    static const struct column columns[] = {
        {"session", "session"}, {"frame", "after frame"},
        {"entry", "sent into"}, {"packet", "packet"},
        {"pdr", "PDR"},         {"expected", "the rules say"},
        {"seen", "seen"},       {"released", "released later"},
        {"verdict", "verdict"}, {0},
    };
    const json_t *packets = json_object_get(conversation, "packets");

    printf("Control plane %s (Node ID %s) to UPF %s\n\n", text_at(conversation, "control_plane"),
           text_at(conversation, "node_id"), text_at(conversation, "upf"));
    print_requests(json_object_get(conversation, "requests"));
    if (json_array_size(packets) > 0)
        putchar('\n');
    report_table(packets, columns, "  ");
    putchar('\n');
    fflush(stdout);
}

static bool play_all(struct run *run, struct error *error)
{
    const struct settings *settings = &run->settings;

    run->player.bed = &run->bed;
    if (!testbed_open(&run->bed, &settings->testbed, NULL, error) ||
        !(settings->no_packets || (run->player.prober = prober_open(&run->bed, &settings->prober, error))))
        return false;
    for (unsigned i = 0; i < run->recording.conversation_count; i++) {
        if (run->recording.conversations[i]->requests.count == 0)
            continue;
        json_t *result = player_play(&run->player, run->recording.conversations[i], error);
        if (!result)
            return false;
        if (!settings->json)
            print_conversation(result);
        json_array_append_new(run->conversations, result);
        if (stop_signal())
            return error_set(error, "interrupted");
    }
    return true;
}

static void print_summary(const struct run *run, struct player_counts requests, struct prober_counts packets)
{
    if (!run->settings.json) {
        printf("Requests: %u sent, %u of them failed. %u not sent, %u repeats, %u unreadable.\n"
               "Packets through %u sessions: %u as the rules say, %u wrong, %u unchecked.\n",
               requests.sent, requests.failed, requests.not_sent, run->recording.repeats,
               run->recording.unreadable, requests.sessions, packets.right, packets.wrong, packets.unchecked);
        return;
    }
    // clang-format off
    json_t *all = json_pack("{sO s{si si si si si} si s{si si si}}",
        "conversations", run->conversations,
        "requests", "sent", requests.sent, "failed", requests.failed, "not_sent", requests.not_sent,
                    "repeats", run->recording.repeats, "unreadable", run->recording.unreadable,
        "sessions", requests.sessions,
        "packets", "ok", packets.right, "wrong", packets.wrong, "unchecked", packets.unchecked);
    // clang-format on
    report_json(all);
    json_decref(all);
}

static bool conclude(const struct run *run, struct error *error)
{
    struct player_counts requests = run->player.counts;
    struct prober_counts packets =
        run->player.prober ? prober_counts(run->player.prober) : (struct prober_counts){0};

    print_summary(run, requests, packets);
    if (requests.failed > 0)
        return error_set(error, "the UPF did not accept %u of the requests that the recorded one did",
                         requests.failed);
    if (packets.wrong > 0)
        return error_set(error, "%u of the packets did not go where the rules say", packets.wrong);
    if (run->recording.is_damaged)
        return error_set(error, "%s", run->recording.damage.text);
    return requests.sent > 0 || error_set(error, "no request of %s could be sent", run->settings.path);
}

bool replay_main(int argc, char **argv, struct error *error)
{
    struct run run = {.conversations = json_array()};
    struct settings *settings = &run.settings;
    const struct option_group groups[] = {{options, settings},
                                          {testbed_options, &settings->testbed},
                                          {peers_options, &settings->testbed.peers},
                                          {0}};

    bool done = options_parse(argc, argv, about, groups, error) &&
                recording_read(&run.recording, settings->path, (uint16_t)settings->port, error) &&
                play_all(&run, error) && conclude(&run, error);
    prober_close(run.player.prober);
    testbed_close(&run.bed);
    recording_free(&run.recording);
    json_decref(run.conversations);
    return done;
}
