#include "core/image.h"
#include "tests/support/check.h"

struct part {
    uint16_t id;
    uint64_t count;
};

struct whole {
    uint32_t number, limit;
    int32_t debt;
    nanos due;
    struct address address;
    char text[8];
    ARRAY(struct part) parts;
};

/* The same in a later release: rearranged, narrowed, with one member gone and one new. */
struct later {
    ARRAY(struct part) parts;
    uint8_t added;
    uint16_t number;
};

// clang-format off
#define IMAGE_OF struct part
static const struct image_form part_form = IMAGE_FORM(struct part,
    IMAGE_FIELD(1, NUMBER, id),
    IMAGE_FIELD(2, NUMBER, count, .runs = true));
#undef IMAGE_OF

#define IMAGE_OF struct whole
static const struct image_form whole_form = IMAGE_FORM(struct whole,
    IMAGE_FIELD(1, NUMBER, number),
    IMAGE_FIELD(2, TEXT, text),
    IMAGE_ITEMS(3, parts, &part_form, .runs = true),
    IMAGE_FIELD(4, SIGNED, debt),
    IMAGE_FIELD(5, NUMBER, limit, .absent = UINT32_MAX),
    IMAGE_FIELD(6, ADDRESS, address),
    IMAGE_FIELD(7, INSTANT, due));
#undef IMAGE_OF

#define IMAGE_OF struct later
static const struct image_form later_form = IMAGE_FORM(struct later,
    IMAGE_FIELD(1, NUMBER, number),
    IMAGE_RETIRED(2),
    IMAGE_ITEMS(3, parts, &part_form),
    IMAGE_FIELD(20, NUMBER, added, .absent = 7));
#undef IMAGE_OF
// clang-format on

static struct error error;

static struct image_context context_at(nanos now, nanos wall)
{
    static struct arena arena;

    arena = (struct arena){.memory = arena.memory ? arena.memory : scratch(1 << 16), .capacity = 1 << 16};
    return (struct image_context){.now = now, .wall = wall, .arena = &arena, .error = &error};
}

static struct bytes image_of(const struct image_form *form, const void *value, struct image_context context)
{
    struct writer writer = scratch_writer(4096);

    image_write(&writer, form, value, &context);
    cr_assert(!writer.failed);
    return writer_bytes(&writer);
}

static bool reads(struct bytes image, const struct image_form *form, void *value,
                  struct image_context context)
{
    return image_read(image, form, value, &context);
}

/* The first three fields are the examples of Protocol Buffers' guide to its encoding. */
#define SAMPLE "08 9601 12 07 74657374696e67 1a 03 089601 20 03 28 00 32 04 c0000201"

Test(image, is_in_the_wire_format_of_protocol_buffers)
{
    struct whole whole = {150, 0, -2, 0, address("192.0.2.1"), "testing", {&(struct part){150, 0}, 1}}, read;

    EXPECT_BYTES(image_of(&whole_form, &whole, context_at(1, 1)), SAMPLE);
    cr_assert(reads(hex(SAMPLE), &whole_form, &read, context_at(1, 1)), "%s", error.text);
    cr_expect(read.number == 150 && read.limit == 0 && read.debt == -2 && read.parts.items[0].id == 150);
    EXPECT_BYTES(image_of(&whole_form, &read, context_at(1, 1)), SAMPLE);
}

Test(image, opens_in_a_later_layout_and_a_later_one_is_refused_by_name)
{
    struct later later;
    struct whole whole;

    cr_assert(reads(hex("08 9601 12 01 78 1a 02 0805"), &later_form, &later, context_at(1, 1)));
    cr_expect(later.number == 150 && later.added == 7 && later.parts.count == 1 &&
              later.parts.items->id == 5);
    later.added = 8;
    cr_expect(!reads(image_of(&later_form, &later, context_at(1, 1)), &whole_form, &whole, context_at(1, 1)));
    EXPECT_CONTAINS(error.text, "newer release");
    cr_expect(!reads(hex("08 808004"), &later_form, &later, context_at(1, 1)));
    EXPECT_CONTAINS(error.text, "damaged");
}

Test(image, an_instant_keeps_its_wall_time_on_another_clock)
{
    static const nanos cases[][2] = {
        {0, 0}, {NEVER, NEVER}, {60 * SECOND, 9 * SECOND}, {54 * SECOND, 3 * SECOND}, {SECOND, 1}};
    struct whole read;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct bytes image =
            image_of(&whole_form, &(struct whole){.due = cases[i][0]}, context_at(50 * SECOND, HOUR));
        cr_assert(reads(image, &whole_form, &read, context_at(2 * SECOND, HOUR + 3 * SECOND)));
        cr_expect_eq(read.due, cases[i][1]);
    }
}

Test(image, a_running_part_replaces_only_what_runs)
{
    struct part parts[] = {{1, 10}, {2, 20}};
    struct whole whole = {.number = 5, .parts = {parts, 2}}, read;
    struct image_context running = context_at(1, 1);

    running.is_running_part = true;
    cr_assert(reads(image_of(&whole_form, &whole, context_at(1, 1)), &whole_form, &read, context_at(1, 1)));
    parts[0].count = 0;
    parts[1].count = 21;
    EXPECT_BYTES(image_of(&whole_form, &whole, running), "1a 00 1a 02 1015");
    cr_assert(reads(hex("1a 00 1a 02 1015"), &whole_form, &read, running));
    cr_expect(read.number == 5 && read.parts.items[1].id == 2);
    cr_expect(read.parts.items[0].count == 0 && read.parts.items[1].count == 21);
    cr_expect(!reads(hex("1a 00"), &whole_form, &read, running));
}

Test(image, any_octets_are_read_or_refused)
{
    struct bytes sample = hex(SAMPLE);
    unsigned refused = 0;

    for (unsigned i = 0; i < 50000; i++) {
        struct whole read;
        bool is_read = reads(mutated(sample), &whole_form, &read, context_at(1, 1));
        REQUIRE(is_read ? memchr(read.text, 0, sizeof read.text) != NULL : error.text[0] != '\0');
        refused += !is_read;
    }
    cr_expect(refused > 1000);
}
