#include "tests/fuzz/node.h"

#include "actors/manager.h"
#include "actors/redundancy.h"
#include "actors/restore.h"
#include "core/memory.h"
#include "pfcp/describe.h"
#include "session/flows.h"
#include "tests/fuzz/pfcp_mutate.h"
#include "tests/fuzz/traffic.h"

enum {
    TIMERS_IN_A_RUN = 400 /* after so many, time stands still */
};

/* Its limits are low, so that a script can reach them. */
static const char common_yaml[] =
    "workers: 2\nmax_sessions: 6\n"
    "pfcp:\n  address: [203.0.113.1, '2001:db8:4::1']\n"
    "  peers: [{address: 203.0.113.2}, {address: 203.0.113.3, dialect: staros}, {address: 203.0.113.4},\n"
    "          {address: '2001:db8:4::2'}]\n"
    "gtpu: [{name: n3, address: [192.0.2.1, '2001:db8::1']}, {name: n9, address: 192.0.2.9}]\n"
    "data_networks:\n"
    "  - {name: internet, default: true, tcp_mss: 1200, subnets: [10.45.0.0/16, '2001:db8:45::/48']}\n"
    "  - {name: ims, subnets: 10.46.0.0/30}\n"
    "charging: {backlog: 32}\nbuffering: {session_packets: 4, report_each_flow: true}\nintercept: {listing: "
    "true}\n"
    "policy: {file: policy, session_flows: 16}\n";

static struct config *configs[NODE_SETTINGS];
static char yamls[NODE_SETTINGS][1024];
static struct policy_file *policies[NODE_SETTINGS];

static struct {
    unsigned setting;
    struct node *node;
    struct store_map stored;
    bool is_killed;
    uint32_t sequence;
    unsigned timers;
    uint64_t packets_in;
    bool may_copy;
} play;

static enum store_outcome commit(UNUSED struct store *store, struct list *entries, UNUSED struct error *error)
{
    LIST_FOR_EACH (entry, *entries, struct store_entry, link) {
        struct store_entry *copy = store_entry_new(entry->key, (struct bytes){entry->value, entry->length});
        copy->is_removal = entry->is_removal;
        copy->is_first = !entry->is_removal;
        if (play.is_killed)
            free(copy);
        else
            store_map_put(&play.stored, copy);
    }
    return STORE_DONE;
}

static struct store store = {.type = &(const struct store_type){.commit = commit}, .name = "memory"};
static struct redundancy redundancy = {.lock = PTHREAD_MUTEX_INITIALIZER, .status.reason = "it started so"};

void node_prepare(void)
{
    static char policy[8192];
    FILE *file = fopen(SOURCE_ROOT "/deploy/policy.yaml", "re");
    struct error error;

    CHECK(file && fread(policy, 1, sizeof policy - 1, file) > 0 && fclose(file) == 0);
    fuzz_set_file("policy", bytes_of_text(policy));
    for (unsigned i = 0; i < NODE_SETTINGS; i++) {
        snprintf(yamls[i], sizeof yamls[i], "%s%s%s", common_yaml,
                 i & SETTING_STORES ? "state: {directory: /nonexistent}\n" : "",
                 i & SETTING_CONVERGED ? "converged: true\n" : "");
        fuzz_set_file("config", bytes_of_text(yamls[i]));
        configs[i] = allocate(sizeof(struct config));
        CHECK(config_load(configs[i], "config", &error) && (policies[i] = policies_read(configs[i], &error)),
              "%s", error.text);
    }
    outside_prepare();
}

static int by_key(const void *a, const void *b)
{
    uint64_t left = ((const struct store_item *)a)->key, right = ((const struct store_item *)b)->key;

    return (left > right) - (left < right);
}

static bool restore(struct error *error)
{
    store_contents contents = {0};

    LIST_FOR_EACH (entry, play.stored.entries, struct store_entry, link)
        if (!entry->is_removal)
            ARRAY_APPEND(contents, ((struct store_item){
                                       entry->key, fuzz_copy((struct bytes){entry->value, entry->length})}));
    if (contents.count > 0)
        qsort(contents.items, contents.count, sizeof *contents.items, by_key);
    bool is_restored = restore_node(play.node, &store, contents, error);
    FOR_EACH (item, contents)
        fuzz_free(item->value);
    free(contents.items);
    return is_restored;
}

static struct control *control(void)
{
    return control_of(play.node->actors[node_control_lane(play.node)]);
}

struct totals {
    uint64_t sessions, buffered, drops, answered, end_markers;
};

static struct totals totals(void)
{
    struct totals sum = {0};

    for (unsigned worker = 0; worker < play.node->config->workers; worker++) {
        const struct manager *manager = manager_of(play.node->actors[worker]);
        sum.sessions += manager->sessions.count;
        sum.buffered += manager->context.buffered_packets;
        sum.answered += manager->context.drops[DROP_REDIRECTED];
        sum.end_markers += manager->context.counters[COUNT_END_MARKER_TX];
        for (int reason = DROP_NONE + 1; reason < DROP_REASON_LIMIT; reason++)
            sum.drops += manager->context.drops[reason];
    }
    return sum;
}

static bool begin(struct error *error)
{
    nanos now = clock_now();
    bool stores = play.setting & SETTING_STORES, is_again = play.node;

    play.node = world_make(configs[play.setting], &outside_hooks, 1 + play.sequence);
    if (is_again)
        world_step(now);
    fuzz_set_file("config", bytes_of_text(yamls[play.setting]));
    redundancy.config = play.node->config;
    redundancy.store = stores ? &store : NULL;
    play.node->redundancy = &redundancy;
    policies_preset(play.node, policies[play.setting]);
    if (stores && !restore(error)) {
        world_free();
        return false;
    }
    play.packets_in = outside.packets_out = outside.other_packets_in = 0;
    world_begin();
    commands_open(play.node);
    return true;
}

static void reset(unsigned setting)
{
    memset(&play, 0, sizeof play);
    outside = (struct outside){0};
    play.setting = setting % NODE_SETTINGS;
    store_map_init(&play.stored);
}

void node_open(unsigned setting)
{
    struct error error;

    reset(setting);
    CHECK(begin(&error), "%s", error.text);
    outside_send_pfcp(FROM_SMF, noted("2005 [fffffe00 #60[00 <192.0.2.1>] #96[00000001] #89[43]]"));
    outside_send_pfcp(FROM_STAROS, noted("2005 [fffffe00 #60[02 ('smf')] #96[00000001]]"));
    world_settle();
}

bool node_open_stored(struct list *entries)
{
    struct error error;

    reset(SETTING_STORES);
    commit(&store, entries, &error);
    play.may_copy = true;
    if (begin(&error))
        return true;
    check_line(error.text);
    store_map_destroy(&play.stored);
    return false;
}

const struct list *node_stored(void)
{
    return &play.stored.entries;
}

/* Each user's packet has left, was counted as dropped, or is buffered. Beyond those there are only the
 * answers of a redirection, copies, and GTP-U's own messages. */
static void check_balance(void)
{
    struct totals sum = totals();
    uint64_t accounted = outside.packets_out + sum.drops + sum.buffered;
    uint64_t others = sum.answered + sum.end_markers + outside.other_packets_in;

    CHECK(accounted >= play.packets_in && (play.may_copy || accounted <= play.packets_in + others),
          "%lu in, %lu out, %lu dropped, %lu buffered", play.packets_in, outside.packets_out, sum.drops,
          sum.buffered);
    CHECK(sum.sessions <= control()->sessions && control()->sessions <= play.node->config->max_sessions);
}

static void release(void)
{
    world_free();
    commands_close();
}

/* What it stored it can restore, and a node that was stopped in order has all its sessions again. */
static void restart(bool is_killed)
{
    struct error error;

    world_settle();
    uint64_t sessions = totals().sessions;
    bool are_all_up = true;
    FOR_EACH_PEER (peer, &control()->peers)
        are_all_up &= peer->state == PEER_UP;
    play.is_killed = is_killed;
    world_stop();
    release();
    play.is_killed = false;
    CHECK(begin(&error), "%s", error.text);
    CHECK(is_killed || !are_all_up || totals().sessions == sessions);
}

static void send_request(struct step step)
{
    static uint8_t buffers[2][UINT16_MAX];
    struct writer wire = writer_of(buffers[0], UINT16_MAX), concealed = writer_of(buffers[1], UINT16_MAX);
    bool has_seid = step.data.length > 0 && step.data.data[0] & 1;

    write_bytes(&wire, step.data);
    if (!(step.argument & AS_IT_IS) && wire.length >= (has_seid ? 16 : 8)) {
        pfcp_set_sequence(&wire, ++play.sequence);
        if (has_seid)
            pfcp_set_seid(&wire, outside.seids[step.argument >> 2 & 7]);
    }
    pfcp_conceal(step.data, &concealed);
    play.may_copy |= concealed.length != step.data.length;
    outside_send_pfcp(step.argument & 3, writer_bytes(&wire));
}

static void send_response(struct bytes data)
{
    static uint8_t buffer[UINT16_MAX];
    struct writer wire = writer_of(buffer, sizeof buffer);

    write_bytes(&wire, data);
    if (wire.length < 16 || !outside.asked.header.type)
        return;
    buffer[1] = outside.asked.header.type + 1;
    pfcp_set_sequence(&wire, outside.asked.header.sequence);
    world_send_datagram(outside.asked.to, outside.asked.from, writer_bytes(&wire));
}

static void send_gtpu(uint8_t way, struct bytes datagram)
{
    struct endpoint from = {fuzz_address(way & OVER_IPV6 ? "2001:db8::2" : "192.0.2.2"), GTPU_PORT};
    const char *to = way & OVER_IPV6 ? "2001:db8::1" : way & ON_N9 ? "192.0.2.9" : "192.0.2.1";
    struct gtpu_message message;

    if (!gtpu_read(datagram, &message) || message.type == GTPU_GPDU)
        play.packets_in++;
    else
        outside.other_packets_in++;
    world_send_datagram(from, (struct endpoint){fuzz_address(to), GTPU_PORT}, datagram);
}

static void send_uplink(struct step step)
{
    static uint8_t buffer[UINT16_MAX];
    struct writer wire = writer_of(buffer, sizeof buffer);
    uint32_t teid = step.argument & CHOSEN(0) ? outside.teids[step.argument & 3] : step.argument & 3;
    struct gtpu_container container = {
        .present = step.argument & WITH_QFI, .uplink = true, .qfi = 1 + (step.argument >> 6)};

    gtpu_write_header(&wire, &(struct gtpu_header){.type = GTPU_GPDU, teid, container}, step.data.length);
    write_bytes(&wire, step.data);
    send_gtpu(step.argument, writer_bytes(&wire));
}

static void pass_time(nanos duration)
{
    world_settle();
    for (nanos end = clock_now() + duration; clock_now() < end && play.timers < TIMERS_IN_A_RUN;
         play.timers++)
        world_step(end);
}

void node_take(struct step step)
{
    switch ((enum node_step)(step.kind % NODE_STEPS)) {
    case STEP_REQUEST:
        send_request(step);
        break;
    case STEP_RESPONSE:
        send_response(step.data);
        break;
    case STEP_UPLINK:
        send_uplink(step);
        break;
    case STEP_TUNNEL:
        send_gtpu(step.argument, step.data);
        break;
    case STEP_DOWNLINK:
        play.packets_in++;
        world_send_packet(step.argument & 1, step.data);
        break;
    case STEP_WAIT:
        pass_time((nanos)step.argument * step.argument * 10 * MILLISECOND);
        break;
    case STEP_MOOD:
        outside.mood = step.argument;
        break;
    case STEP_COMMAND:
        commands_take(step.data, step.argument);
        break;
    default:
        if (play.setting & SETTING_STORES)
            restart(step.argument);
    }
    if (!(outside.mood & MOOD_HASTY)) {
        world_settle();
        check_balance();
    }
}

static void check_nothing_left(void)
{
    CHECK(control()->sessions == 0 && play.node->monitored_sessions == 0);
    for (unsigned worker = 0; worker < play.node->config->workers; worker++) {
        const struct manager *manager = manager_of(play.node->actors[worker]);
        const struct session_context *context = &manager->context;
        CHECK(manager->sessions.count == 0 && context->records.count == 0 &&
              context->inspector->flows.count == 0);
        CHECK(context->buffered_packets == 0 && context->buffered_bytes == 0);
    }
}

static void check_ledger(void)
{
    struct ledger ledger = reconciler_ledger(control());
    const struct volume none = {0};
    struct volume settled = ledger.acknowledged;

    volume_add(&settled, &ledger.recorded);
    volume_add(&settled, &ledger.pending);
    CHECK(memcmp(&ledger.running, &none, sizeof none) == 0 &&
          memcmp(&settled, &ledger.counted, sizeof none) == 0);
}

void node_close(void)
{
    outside.mood = 0;
    world_settle();
    for (unsigned i = 0; i < MIN(outside.seid_count, COUNT_OF(outside.seids)); i += 2)
        node_take((struct step){STEP_REQUEST, SESSION(i), noted("2136 [0000000000000000 00000000]")});
    if (totals().sessions > 0)
        commands_take(bytes_of_text("clear sessions all"), 0);
    world_settle();
    check_balance();
    check_nothing_left();
    world_stop();
    check_ledger();
    release();
    store_map_destroy(&play.stored);
}

void node_mutate_step(struct writer *data, unsigned kind)
{
    if (kind == STEP_REQUEST || kind == STEP_RESPONSE)
        mutate_message(data);
    else if (kind == STEP_UPLINK || kind == STEP_DOWNLINK)
        mutate_packet(data);
    else if (kind == STEP_COMMAND || kind == STEP_TUNNEL)
        fuzz_mutate_bytes(data);
    if (kind == STEP_TUNNEL && data->length >= 8 && fuzz_below(8))
        write_uint_at(data, 2, data->length - 8, 2);
}
