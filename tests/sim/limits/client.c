#include "tests/sim/limits/client.h"

#include <endian.h>
#include <netinet/in.h>
#include <sanitizer/lsan_interface.h>

#include "actors/redundancy.h"
#include "actors/restore.h"
#include "core/json.h"
#include "core/text.h"

#pragma weak __lsan_do_recoverable_leak_check

#define SMF ((struct endpoint){address("203.0.113.2"), PFCP_PORT})
#define UPF ((struct endpoint){address("203.0.113.1"), PFCP_PORT})
#define RECOVERY_TIME 3900000000

struct client client;
static struct store_map stored;

/* The network. */

static void transmit(struct pfcp_message *message)
{
    static uint8_t buffer[PFCP_MAX_MESSAGE];
    struct writer writer = writer_of(buffer, sizeof buffer);

    REQUIRE(pfcp_encode(&writer, message));
    allocations_exempt++;
    world_send_datagram(SMF, UPF, writer_bytes(&writer));
    allocations_exempt--;
}

static void take_pfcp(struct bytes data)
{
    static _Alignas(max_align_t) uint8_t memory[4 << 20];
    struct arena arena = {.memory = memory, .capacity = sizeof memory};
    struct reader reader = reader_of(data);
    struct pfcp_frame frame;
    struct pfcp_message message;

    REQUIRE(pfcp_read_frame(&reader, &frame) == PFCP_FRAME_OK &&
            pfcp_decode(&(struct pfcp_decoder){.arena = &arena}, &frame, &message));
    FOR_EACH (report, message.usage)
        client.reported_bytes += report->volume.value.values[PFCP_TOTAL_BYTES];
    client.reports += message.usage.count;
    if (pfcp_is_request(frame.header.type)) {
        transmit(&(struct pfcp_message){
            .header = {.type = frame.header.type + 1, .sequence = frame.header.sequence},
            .node_id = PFCP_IS(pfcp_node_id_of_address(SMF.address)),
            .cause = PFCP_IS(PFCP_ACCEPTED),
            .recovery_time = PFCP_IS(RECOVERY_TIME)});
        return;
    }
    client.cause = (uint8_t)message.cause.value;
    client.causes[client.cause]++;
    client.seid = message.fseid.present ? message.fseid.value.seid : client.seid;
}

static void on_datagram(struct endpoint from, UNUSED struct endpoint to, struct bytes data)
{
    struct gtpu_message message;

    if (from.port == PFCP_PORT) {
        take_pfcp(data);
    } else if (gtpu_read(data, &message) && message.type == GTPU_GPDU) {
        client.packets++;
        client.teid = message.teid;
    }
}

static void on_packet(UNUSED unsigned network, UNUSED struct bytes packet)
{
    client.packets++;
}

static bool on_lines(const char *file, struct bytes lines)
{
    allocations_exempt++;
    for (struct bytes line; strcmp(file, "usage") == 0 && (line = text_cut(&lines, '\n')).length > 0;) {
        json_t *record = json_loadb((const char *)line.data, line.length, 0, NULL);
        REQUIRE(json_array_size(json_object_get(record, "triggers")) > 0, "%.*s", (int)line.length,
                line.data);
        client.recorded_bytes += (uint64_t)(json_integer_value(json_object_get(record, "uplink_bytes")) +
                                            json_integer_value(json_object_get(record, "downlink_bytes")));
        json_decref(record);
    }
    allocations_exempt--;
    return true;
}

/* The store. */

static enum store_outcome commit(UNUSED struct store *store, struct list *entries, UNUSED struct error *error)
{
    for (struct store_entry *entry; (entry = LIST_ITEM(list_pop(entries), struct store_entry, link));)
        store_map_put(&stored, entry);
    return STORE_DONE;
}

static struct store store = {.type = &(const struct store_type){.commit = commit}};

static int by_key(const void *left, const void *right)
{
    const struct store_item *a = left, *b = right;

    return (a->key > b->key) - (a->key < b->key);
}

static store_contents contents_of_store(void)
{
    store_contents contents = {allocate((stored.entries.count + 1) * sizeof *contents.items), 0};

    LIST_FOR_EACH (entry, stored.entries, struct store_entry, link)
        if (!entry->is_removal)
            contents.items[contents.count++] = (struct store_item){entry->key, {entry->value, entry->length}};
    qsort(contents.items, contents.count, sizeof *contents.items, by_key);
    return contents;
}

/* The node. */

bool client_resume(void)
{
    static const struct world_hooks hooks = {on_datagram, on_packet, on_lines};
    static struct redundancy redundancy = {.store = &store, .lock = PTHREAD_MUTEX_INITIALIZER};
    struct error error;

    allocations_exempt++;
    store_contents contents = contents_of_store();
    client.node = world_make(&client.config, &hooks, draw());
    client.node->redundancy = &redundancy;
    allocations_exempt--;
    bool is_restored = contents.count == 0 || restore_node(client.node, &store, contents, &error);
    free(contents.items);
    if (is_restored)
        world_begin();
    else
        world_free();
    return is_restored;
}

void client_pause(void)
{
    world_stop();
    world_free();
}

void client_start(const char *keys)
{
    const char *yaml = formatted("{workers: 2, max_sessions: 4096, charging: {backlog: 4096},"
                                 " policy: {worker_flows: 16},"
                                 " pfcp: {address: 203.0.113.1, heartbeat: {interval: off}},"
                                 " gtpu: [{name: n3, address: 192.0.2.1}],"
                                 " data_networks: [{tun: ue0, subnets: [10.45.0.0/16]}], %s}",
                                 keys);
    struct error error;

    log_set_level(LOG_ERROR);
    client = (struct client){0};
    REQUIRE(config_load(&client.config, file_with(bytes_of_text(yaml)), &error), "%s", error.text);
    store_map_init(&stored);
    client_resume();
    cr_assert_eq(ASK(.header.type = PFCP_ASSOCIATION_SETUP_REQUEST, .recovery_time = PFCP_IS(RECOVERY_TIME)),
                 PFCP_ACCEPTED);
}

void client_stop(void)
{
    client_pause();
    store_map_destroy(&stored);
    config_free(&client.config);
    cr_expect(!__lsan_do_recoverable_leak_check || !__lsan_do_recoverable_leak_check(), "memory has leaked");
}

struct control *control_thread(void)
{
    return control_of(client.node->actors[node_control_lane(client.node)]);
}

struct manager *worker(unsigned lane)
{
    return manager_of(client.node->actors[lane]);
}

void pass(nanos span)
{
    for (nanos end = clock_now() + span; clock_now() < end;)
        world_step(end);
}

/* Requests. */

void post(struct pfcp_message *request)
{
    static uint32_t last_sequence;

    request->header.sequence = ++last_sequence;
    request->node_id.present = request->header.type <= PFCP_ESTABLISHMENT_REQUEST;
    request->node_id.value = pfcp_node_id_of_address(SMF.address);
    transmit(request);
}

uint8_t ask(struct pfcp_message *request)
{
    client.cause = 0;
    post(request);
    /* A sweep goes on just after now. */
    for (unsigned steps = 0; !client.cause && steps < 100; steps++)
        world_step(clock_now() + (steps > 0));
    return client.cause;
}

static struct address address_after(const char *first, unsigned count)
{
    struct address later = address(first);

    later.words[3] = htobe32(be32toh(later.words[3]) + count);
    return later;
}

struct address ue_address(unsigned subscriber)
{
    return address_after("10.45.0.0", subscriber);
}

struct pfcp_far far_to_gnb(uint32_t id, unsigned gnb, uint32_t teid)
{
    struct pfcp_outer_header tunnel = {PFCP_OUTER_GTPU_V4, teid, {.v4 = address_after("198.18.0.0", gnb)}, 0};

    return (struct pfcp_far){.id = PFCP_IS(id),
                             .action = PFCP_IS(PFCP_FORW),
                             .forwarding = PFCP_IS({.destination_interface = PFCP_IS(PFCP_ACCESS),
                                                    .outer_header = PFCP_IS(tunnel)})};
}

struct pfcp_message *establishment(unsigned subscriber, uint64_t threshold)
{
    static struct pfcp_message request;
    static struct pfcp_ue_address addresses[DIRECTIONS];
    static struct pfcp_pdr pdrs[DIRECTIONS];
    static struct pfcp_far fars[DIRECTIONS];
    static struct pfcp_qer qer;
    static struct pfcp_urr urr;
    static uint32_t first = 1;

    for (unsigned way = 0; way < DIRECTIONS; way++) {
        addresses[way] = (struct pfcp_ue_address){.addresses.v4 = ue_address(subscriber),
                                                  .is_destination = way == DOWNLINK};
        pdrs[way] = (struct pfcp_pdr){
            .id = PFCP_IS(UP + way),
            .pdi = PFCP_IS({.source_interface = PFCP_IS(way == UPLINK ? PFCP_ACCESS : PFCP_CORE),
                            .fteid = {.present = way == UPLINK,
                                      .value = {subscriber, {.v4 = address("192.0.2.1")}, .v4 = true}},
                            .ue_addresses = PFCP_ARE(&addresses[way], 1)}),
            .far_id = PFCP_IS(UP + way),
            .urr_ids = PFCP_ARE(&first, 1),
            .qer_ids = PFCP_ARE(&first, 1)};
    }
    fars[UPLINK] = (struct pfcp_far){.id = PFCP_IS(UP),
                                     .action = PFCP_IS(PFCP_FORW),
                                     .forwarding = PFCP_IS({.destination_interface = PFCP_IS(PFCP_CORE)})};
    fars[DOWNLINK] = far_to_gnb(DOWN, subscriber, subscriber);
    qer = (struct pfcp_qer){.id = PFCP_IS(1), .correlation_id = PFCP_IS(subscriber), .gates = PFCP_IS(0)};
    urr = (struct pfcp_urr){.id = PFCP_IS(1),
                            .method = PFCP_IS(PFCP_METHOD_VOLUM),
                            .triggers = PFCP_IS(PFCP_ON_VOLTH),
                            .volume_threshold = PFCP_IS({1 << PFCP_TOTAL_BYTES, {threshold}})};
    request = (struct pfcp_message){.header.type = PFCP_ESTABLISHMENT_REQUEST,
                                    .fseid = PFCP_IS({subscriber, {.v4 = SMF.address}}),
                                    .create = {.pdrs = PFCP_ARE(pdrs, 2),
                                               .fars = PFCP_ARE(fars, 2),
                                               .qers = PFCP_ARE(&qer, 1),
                                               .urrs = PFCP_ARE(&urr, 1)}};
    return &request;
}

uint64_t attach(unsigned subscriber, uint64_t threshold)
{
    REQUIRE(ask(establishment(subscriber, threshold)) == PFCP_ACCEPTED, "The cause is %u.", client.cause);
    return client.seid;
}

/* Packets. */

void send_packet(unsigned subscriber, enum direction way)
{
    const struct address ends[] = {ue_address(subscriber), address("198.51.100.2")};
    uint8_t buffer[GTPU_MAX_HEADER + PACKET_SIZE] = {0};
    struct writer out = writer_of(buffer, sizeof buffer);

    if (way == UPLINK)
        gtpu_write_header(&out, &(struct gtpu_header){.type = GTPU_GPDU, .teid = subscriber}, PACKET_SIZE);
    struct bytes wire = {buffer, out.length + PACKET_SIZE};
    write_u32(&out, 0x45000000 | PACKET_SIZE);
    write_u64(&out, 64 << 24 | IPPROTO_UDP << 16);
    write_address(&out, ends[way]);
    write_address(&out, ends[!way]);
    allocations_exempt++;
    if (way == UPLINK)
        world_send_datagram((struct endpoint){address("198.18.0.1"), GTPU_PORT},
                            (struct endpoint){address("192.0.2.1"), GTPU_PORT}, wire);
    else
        world_send_packet(0, wire);
    allocations_exempt--;
}

bool passes(unsigned subscriber, enum direction way)
{
    unsigned before = client.packets;

    send_packet(subscriber, way);
    world_settle();
    return client.packets > before;
}
