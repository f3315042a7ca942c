/* Stored state, behind its checksums: a node is restored from it, and then has to work. */
#include "actors/stored.h"
#include "tests/fuzz/node.h"

/* A step is an entry: its kind, its number as the argument, and its image. */
static void run(struct bytes input)
{
    struct reader script = reader_of(input);
    struct list entries = {0};

    for (struct step step; step_next(&script, &step);) {
        uint64_t key = stored_key(1 + step.kind % STORED_KIND_LIMIT, step.argument);
        list_append(&entries, &store_entry_new(key, step.data)->link);
    }
    bool is_restored = node_open_stored(&entries);
    store_entries_free(&entries);
    if (!is_restored)
        return;
    story_play_traffic();
    node_take((struct step){STEP_COMMAND, 0, bytes_of_text("show session 10.45.0.1")});
    node_take((struct step){STEP_WAIT, 30, {0}});
    node_close();
}

static void keep_store(void)
{
    LIST_FOR_EACH (entry, *node_stored(), struct store_entry, link)
        if (!entry->is_removal)
            seed_step((uint8_t)((entry->key >> STORED_NUMBER_BITS) - 1), (uint8_t)entry->key,
                      (struct bytes){entry->value, entry->length});
    seed_end();
}

static void take_and_keep(struct step step)
{
    node_take(step);
    if (step.kind == STEP_WAIT || step.kind == STEP_RESTART || step.kind == STEP_REQUEST)
        keep_store();
}

static void seed(void)
{
    for (unsigned index = 0, is_told = true; is_told; index++) {
        node_open(SETTING_STORES);
        is_told = story_tell(index, take_and_keep);
        node_close();
    }
}

/* An image is in the wire format of Protocol Buffers. */

enum {
    HAS_LENGTH = 2
};

static uint64_t read_varint(struct reader *reader)
{
    uint64_t value = 0;

    for (unsigned shift = 0, octet = 0x80; octet & 0x80 && shift < 64; shift += 7) {
        octet = read_u8(reader);
        value |= (uint64_t)(octet & 0x7f) << shift;
    }
    return value;
}

static void write_varint(struct writer *writer, uint64_t value)
{
    for (; value > 0x7f; value >>= 7)
        write_u8(writer, (uint8_t)(value | 0x80));
    write_u8(writer, (uint8_t)value);
}

struct field {
    uint64_t key, number;
    struct bytes value, whole;
};

/* A long one more often, since it has more within. False unless `image` is all fields. */
static bool choose_field(struct bytes image, struct field *chosen)
{
    struct reader reader = reader_of(image);

    for (size_t weight = 0; reader.left > 0;) {
        struct field field = {.whole.data = reader.next, .key = read_varint(&reader)};
        field.number = read_varint(&reader);
        if (field.key < 8 || (field.key & 7 & ~HAS_LENGTH))
            return false;
        field.value = read_bytes(&reader, field.key & HAS_LENGTH ? field.number : 0);
        field.whole.length = (size_t)(reader.next - field.whole.data);
        weight += field.whole.length;
        if (fuzz_below(weight) < field.whole.length)
            *chosen = field;
    }
    return chosen->key && !reader.failed;
}

static uint64_t any_number(uint64_t old)
{
    uint64_t bit = UINT64_C(1) << fuzz_below(fuzz_below(2) ? 10 : 64);
    const uint64_t choices[] = {fuzz_below(8), old + 1, old - 1, old ^ bit, bit, bit - 1, UINT64_MAX};

    return choices[fuzz_below(COUNT_OF(choices))];
}

// NOLINTNEXTLINE(misc-no-recursion): each step down is shorter
static void mutate(struct writer *image, unsigned kind)
{
    uint8_t buffers[2][2048];
    struct writer value = writer_of(buffers[0], sizeof buffers[0]),
                  made = writer_of(buffers[1], sizeof buffers[1]);
    struct field field = {0};
    unsigned choice = fuzz_below(24);

    if (choice == 0 || !choose_field(writer_bytes(image), &field)) {
        fuzz_mutate_bytes(image);
        return;
    }
    if (choice == 1)
        write_bytes(&made, field.whole);
    if (choice == 2 || choice == 3) {
        /* One that was left out. */
        write_bytes(&made, field.whole);
        field.key = (field.key & ~UINT64_C(7)) + 8 * (1 + fuzz_below(4));
    }
    if (choice != 4) {
        write_bytes(&value, field.value);
        if (field.key & HAS_LENGTH)
            mutate(&value, kind);
        write_varint(&made, field.key);
        write_varint(&made, field.key & HAS_LENGTH ? value.length : any_number(field.number));
        write_bytes(&made, field.key & HAS_LENGTH ? writer_bytes(&value) : (struct bytes){0});
    }
    fuzz_replace(image, (size_t)(field.whole.data - image->data), field.whole.length, writer_bytes(&made));
}

const struct fuzz_target fuzz_state = {
    .name = "state",
    .max_length = 8192,
    .brief_runs = 120,
    .step_kinds = STORED_KIND_LIMIT,
    .seed = seed,
    .run = run,
    .start = node_prepare,
    .mutate = mutate,
};
