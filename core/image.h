/*
 * Structs as tagged fields that outlive any layout, as tables describe them. Any thread may call.
 *
 * The bytes are Protocol Buffers' varints and length-delimited fields, in the order of their tags. A row
 * names its member, so a struct may be rearranged at will. What is released is a promise:
 *
 *   - A tag keeps its meaning, and a row its `absent`, for ever. A new member gets a new, higher tag.
 *   - When a member goes, its row becomes IMAGE_RETIRED.
 *   - A member that is not stored has an IMAGE_UNSTORED row, so that a test can tell it from a forgotten one.
 */
#pragma once

#include "core/arena.h"
#include "core/bytes.h"
#include "core/clock.h"
#include "core/error.h"

enum image_kind {
    IMAGE_END,
    IMAGE_NUMBER,  /* unsigned, of any width */
    IMAGE_FLAG,    /* bool */
    IMAGE_SIGNED,  /* of any width */
    IMAGE_INSTANT, /* monotonic in memory, and wall time in the image. 0 and NEVER stay what they are. */
    IMAGE_WINDOW,  /* the same in whole seconds, above 32 bits of something else */
    IMAGE_ADDRESS, /* struct address */
    IMAGE_TEXT,    /* an array of char, with its NUL */
    IMAGE_OCTETS,  /* an array of uint8_t, less the zeros at its end */
    IMAGE_BYTES,   /* struct bytes */
    IMAGE_NAME,    /* a number in memory, and what `names` calls it in the image */
    IMAGE_STRUCT,
    IMAGE_POINTER, /* to one struct, or NULL */
    IMAGE_ARRAY,   /* ARRAY() of structs */
    IMAGE_LIST,    /* struct list of structs */
    IMAGE_TAIL,    /* a flexible array that has one struct if a flag is set. Only in the items of a list. */
    IMAGE_IGNORED,
};

struct config;

/* For numbers whose meaning depends on the release or the configuration. */
struct image_names {
    const char *(*name_of)(const struct config *config, uint64_t number);
    bool (*number_of)(const struct config *config, struct bytes name, uint64_t *number, struct error *error);
};

struct image_field {
    uint8_t tag;  /* from 1 */
    uint8_t kind; /* enum image_kind */
    bool runs;    /* it changes with traffic or time, or holds something that does */
    bool is_rare; /* its offsets are in what the struct's `rare` points to */
    uint32_t offset, size;
    uint32_t count_offset, count_size; /* of an array */
    uint64_t absent;                   /* the value of a number or name that is left out */
    uint64_t max;                      /* of a number or an array's length; 0 for all that fit */
    const struct image_form *form;
    const struct image_names *names;
};

struct image_form {
    const char *name;
    size_t size;
    size_t link_offset;               /* in the items of a list */
    const struct image_field *fields; /* by tag, and then the unstored */
    size_t rare_offset,
        rare_size; /* of a struct that keeps some members apart. With NULL, they are absent. */
};

#define IMAGE_FORM(type, ...)                                       \
    {                                                               \
#type, sizeof(type), .fields = (const struct image_field[]) \
        {                                                           \
            __VA_ARGS__,                                            \
            {                                                       \
                0                                                   \
            }                                                       \
        }                                                           \
    }
#define IMAGE_FORM_WITH_RARE(type, ...)                                                                   \
    {                                                                                                     \
#type, sizeof(type), 0,                                                                           \
            (const struct image_field[]){__VA_ARGS__, IMAGE_UNSTORED(rare), {0 } }, offsetof(type, rare), \
                                         sizeof(type##_rare)                                              \
    }
#define IMAGE_LINKED_FORM(type, link, ...)                                                \
    {                                                                                     \
#type, sizeof(type), offsetof(type, link), .fields = (const struct image_field[]) \
        {                                                                                 \
            __VA_ARGS__, IMAGE_UNSTORED(link),                                            \
            {                                                                             \
                0                                                                         \
            }                                                                             \
        }                                                                                 \
    }

/* For rows, with IMAGE_OF defined as their struct. Further members of struct image_field may follow. */
#define IMAGE_MEMBER_OF(type, member) .offset = offsetof(type, member), .size = sizeof(((type *)0)->member)
#define IMAGE_ITEMS_OF(type, array, of)                                        \
    .offset = offsetof(type, array.items), .size = sizeof(void *), .form = of, \
    .count_offset = offsetof(type, array.count), .count_size = sizeof(((type *)0)->array.count)
#define IMAGE_MEMBER(member) IMAGE_MEMBER_OF(IMAGE_OF, member)
#define IMAGE_FIELD(number, what, member, ...)                  \
    {                                                           \
        number, IMAGE_##what, IMAGE_MEMBER(member), __VA_ARGS__ \
    }
#define IMAGE_ITEMS(number, array, of, ...)                                   \
    {                                                                         \
        number, IMAGE_ARRAY, IMAGE_ITEMS_OF(IMAGE_OF, array, of), __VA_ARGS__ \
    }
#define IMAGE_RARE_OF __typeof__(*((IMAGE_OF *)0)->rare)
#define IMAGE_RARE_FIELD(number, what, member, ...)                                                \
    {                                                                                              \
        number, IMAGE_##what, .is_rare = true, IMAGE_MEMBER_OF(IMAGE_RARE_OF, member), __VA_ARGS__ \
    }
#define IMAGE_RARE_ITEMS(number, array, of, ...)                                                    \
    {                                                                                               \
        number, IMAGE_ARRAY, .is_rare = true, IMAGE_ITEMS_OF(IMAGE_RARE_OF, array, of), __VA_ARGS__ \
    }
#define IMAGE_RARE_UNSTORED(member) IMAGE_RARE_FIELD(0, IGNORED, member)
#define IMAGE_TAIL_IF(number, flag, tail, of)                                                             \
    {                                                                                                     \
        number, IMAGE_TAIL, .offset = offsetof(IMAGE_OF, tail), .count_offset = offsetof(IMAGE_OF, flag), \
                            .count_size = 1, .form = of                                                   \
    }
#define IMAGE_RETIRED(number)         \
    {                                 \
        number, .kind = IMAGE_IGNORED \
    }
#define IMAGE_UNSTORED(member)                 \
    {                                          \
        0, IMAGE_IGNORED, IMAGE_MEMBER(member) \
    }

struct image_context {
    const struct config *config;
    nanos now, wall; /* the same instant */
    /* Only the fields that run. They are read over what a whole image gave, whose arrays are as long. */
    bool is_running_part;
    /* For reading. What is read points into the arena, and into the image. */
    struct arena *arena;
    struct error *error;
};

void image_write(struct writer *writer, const struct image_form *form, const void *value,
                 const struct image_context *context);
/* As one more item of the array or list with that tag. */
void image_write_item(struct writer *writer, uint8_t tag, const struct image_form *form, const void *value,
                      const struct image_context *context);
/* Sets every stored member. A field that the form lacks is a later release's, and fails it. */
bool image_read(struct bytes image, const struct image_form *form, void *value,
                const struct image_context *context);
