#include "bench/sink.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench/hook.h"

enum {
    SENT_AT = R6,
    SINK = R7,
    TRAILER = -(int)sizeof(struct sink_trailer), /* on the stack */
    KEY = TRAILER - 4,
};

enum label {
    OTHER,
    DONE
};

/* Only the load's core runs it, so it needs no atomic operation. */
static void assemble(struct assembly *code, int map)
{
    // clang-format off
    EMIT(code,
         LOAD(BPF_W, R2, R1, offsetof(struct __sk_buff, len)),
         APPLY(BPF_ADD, R2, TRAILER),
         POINT_AT_STACK(R3, TRAILER),
         APPLY(BPF_MOV, R4, -TRAILER),
         CALL(skb_load_bytes),
         LOAD(BPF_DW, SENT_AT, STACK, TRAILER),
         LOAD(BPF_DW, R0, STACK, TRAILER + 8),
         COMBINE(BPF_XOR, R0, SENT_AT),
         JUMP_IF(BPF_JNE, R0, -1, OTHER),

         STORE_VALUE(BPF_W, STACK, KEY, 0),
         LOOK_UP(map, KEY),
         JUMP_IF(BPF_JEQ, R0, 0, OTHER),
         COMBINE(BPF_MOV, SINK, R0),
         LOAD(BPF_DW, R0, SINK, offsetof(struct sink, packets)),
         APPLY(BPF_ADD, R0, 1),
         STORE(BPF_DW, SINK, offsetof(struct sink, packets), R0),
         JUMP_IF(BPF_JEQ, SENT_AT, 0, DONE),

         CALL(ktime_get_ns),
         COMBINE(BPF_SUB, R0, SENT_AT),
         LOAD(BPF_DW, R1, SINK, offsetof(struct sink, longest)),
         INSTRUCTION(BPF_JMP | BPF_JLE | BPF_X, R0, R1, 1, 0),
         STORE(BPF_DW, SINK, offsetof(struct sink, longest), R0),
         APPLY(BPF_DIV, R0, MICROSECOND),
         SKIP_IF(BPF_JLT, R0, SINK_BUCKETS, 1),
         APPLY(BPF_MOV, R0, SINK_BUCKETS - 1),
         APPLY(BPF_LSH, R0, 2),
         COMBINE(BPF_ADD, SINK, R0),
         LOAD(BPF_W, R0, SINK, offsetof(struct sink, delays)),
         APPLY(BPF_ADD, R0, 1),
         STORE(BPF_W, SINK, offsetof(struct sink, delays), R0),

         LABEL(DONE), APPLY(BPF_MOV, R0, TC_ACT_STOLEN), EXIT,
         LABEL(OTHER), APPLY(BPF_MOV, R0, TC_ACT_UNSPEC), EXIT);
    // clang-format on
}

struct sink *sink_open(const char *device, struct error *error)
{
    struct bpf_map_create_opts options = {.sz = sizeof options, .map_flags = BPF_F_MMAPABLE};
    int map = bpf_map_create(BPF_MAP_TYPE_ARRAY, "bench_sink", 4, sizeof(struct sink), 1, &options);
    struct sink *sink =
        map < 0 ? MAP_FAILED : mmap(NULL, sizeof *sink, PROT_READ | PROT_WRITE, MAP_SHARED, map, 0);
    struct assembly code = {0};

    assemble(&code, map);
    if (sink == MAP_FAILED) {
        error_set(error, "cannot make a BPF map: %m");
        sink = NULL;
    } else if (!hook_attach(device, "bench_sink", &code, error)) {
        sink_close(sink);
        sink = NULL;
    }
    if (map >= 0)
        close(map);
    return sink;
}

void sink_close(struct sink *sink)
{
    if (sink)
        munmap(sink, sizeof *sink);
}

void sink_forget_delays(struct sink *sink)
{
    sink->longest = 0;
    for (unsigned i = 0; i < SINK_BUCKETS; i++)
        sink->delays[i] = 0;
}

double sink_delay(const struct sink *sink, double share)
{
    uint64_t all = 0, within = 0;

    for (unsigned i = 0; i < SINK_BUCKETS; i++)
        all += sink->delays[i];
    for (unsigned i = 0; all > 0 && i < SINK_BUCKETS - 1; i++) {
        within += sink->delays[i];
        if ((double)within >= share * (double)all)
            return i + 1;
    }
    return (double)sink->longest / MICROSECOND;
}
