/* ringwayctl's commands, on a node that has sessions. */
#include "admin/commands.h"
#include "admin/protocol.h"
#include "admin/reload.h"
#include "core/memory.h"
#include "tests/fuzz/node.h"

static struct operation operation;
static unsigned waits;

void commands_open(struct node *node)
{
    operation_init(&operation, node->config, "config", node->redundancy);
    reload_set_node(&operation, node);
}

void commands_close(void)
{
    operation_destroy(&operation);
    log_set_level(LOG_DEBUG);
}

/* In place of admin/server.c. A client sees some traffic, and then leaves. */

void call_go_live(UNUSED struct call *call)
{
}

bool call_wait(UNUSED struct call *call, UNUSED int fd, UNUSED nanos timeout)
{
    if (waits == 0) {
        story_play_traffic();
        outside_send_pfcp(FROM_SMF, noted("2134 [%016lx ffffff00 #49[04]]", outside.seids[0]));
    }
    world_step(clock_now() + MILLISECOND);
    return ++waits < 4;
}

void call_remark(UNUSED struct call *call, const char *format, ...)
{
    char text[256];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    check_line(text);
}

/* A live command prints one value after another. */
static void check_values(struct bytes text)
{
    for (struct reader left = reader_of(text); left.left > 1;) {
        json_error_t error;
        json_t *value = json_loadb((const char *)left.next, left.left,
                                   JSON_DISABLE_EOF_CHECK | JSON_DECODE_INT_AS_REAL, &error);
        CHECK(value, "%s", error.text);
        json_decref(value);
        read_skip(&left, (size_t)error.position);
    }
}

static bool only_looks(const char *command)
{
    return !command || strncmp(command, "show", 4) == 0 || strcmp(command, "explain") == 0 ||
           strcmp(command, "help") == 0;
}

bool commands_take(struct bytes line, unsigned options)
{
    char *text = NULL, *capture = NULL;
    size_t length = 0, capture_length = 0;
    struct call call = {.operation = &operation,
                        .node = operation.node,
                        .redundancy = operation.redundancy,
                        .json = options & COMMAND_JSON,
                        .columns = options & COMMAND_TERMINAL ? 1 + (options >> 4) * 8 : 0,
                        .rows = options & COMMAND_TERMINAL ? 1 + (options >> 4) * 3 : 0,
                        .fd = -1,
                        .out = memory_or_abort(open_memstream(&text, &length)),
                        .capture =
                            options & COMMAND_PCAPNG ? open_memstream(&capture, &capture_length) : NULL};

    waits = 0;
    call.arguments = line = fuzz_copy(line);
    call_take_terminal(&call);
    bool is_done = options & COMMAND_COMPLETE ? help_complete(&call, call.arguments)
                                              : commands_run(&call, call.arguments);
    fuzz_free(line);
    fclose(call.out);
    if (call.capture)
        fclose(call.capture);
    CHECK(is_done || call.error.text[0]);
    /* A refusal may go on with a list of commands, and `top` moves the cursor. */
    check_text(bytes_of_text(call.error.text), "\n");
    struct bytes output = {(const uint8_t *)text, length};
    check_text(output, call.columns && call.command && strcmp(call.command, "top") == 0 ? "\n\33" : "\n\t");
    if (call.json && is_done && !(options & COMMAND_COMPLETE))
        check_values(output);
    free(text);
    free(capture);
    return only_looks(call.command);
}

static void take_unless_timed(struct step step)
{
    if (step.kind != STEP_WAIT && step.kind != STEP_RESTART && step.kind != STEP_COMMAND)
        node_take(step);
}

/* Most commands leave the node as it was, so it is kept for the next. */
static void run(struct bytes input)
{
    static bool is_open;
    struct reader reader = reader_of(input);
    uint8_t options = read_u8(&reader);

    if (!is_open) {
        node_open(SETTING_STORES);
        story_tell(0, take_unless_timed);
        story_tell(5, take_unless_timed);
    }
    is_open = commands_take(read_rest(&reader), options);
    if (!is_open)
        node_close();
}

static void seed(void)
{
    static const char *const lines[] = {
        "show sessions imsi 001001123456789 peer 203.0.113.2 network internet dnn internet roaming homer",
        "show session ue 10.45.0.1 teid 0x1",
        "explain 10.45.0.1 udp ue:1 [2001:db8::1]:53 size 100 tos 46 qfi 1 tunnel 1",
        "explain 10.45.0.1 tcp 198.51.100.7:443 ue:4 downlink",
        "monitor subscriber 10.45.0.1 packets for 1s count 5",
        "monitor protocol pfcp peer 203.0.113.2",
        "top 1s count 2",
        "--terminal=65535x1 top",
        "set bfd a interval 1s",
        "set log level info",
        "clear sessions all",
        "drain 1s wait",
    };

    for (unsigned options = 0; options <= COMMAND_PCAPNG; options++)
        for (size_t i = 0; i < COUNT_OF(lines); i++)
            fuzz_keep(noted("%02x '%s'", options, lines[i]));
    for (const struct command *command = command_table; command->words; command++)
        fuzz_keep(noted("%02x '%s'", fuzz_below(2), command->words));
    fuzz_keep(noted("%02x 'top'", 0x90 | COMMAND_TERMINAL));
    fuzz_keep(noted("%02x 'show s'", COMMAND_COMPLETE));
}

const struct fuzz_target fuzz_admin = {
    .name = "admin",
    .max_length = ADMIN_MAX_COMMAND,
    .brief_runs = 500,
    .seed = seed,
    .run = run,
    .start = node_prepare,
    .words = WORDS("imsi", "ue", "seid", "teid", "peer", "network", "dnn", "roaming", "all", "10.45.0.1",
                   "10.45.0.0/16", "2001:db8:45:1::1", "0x1", "0", "65535", "18446744073709551615", "1s",
                   "1000h", "tcp", "icmp", "uplink", "downlink", "size", "tos", "qfi", "tunnel", "count",
                   "for", "drops", "gtpu"),
};
