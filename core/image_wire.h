/* What the writer and the reader of images share. For image_*.c only. */
#pragma once

#include "core/image.h"

enum {
    WIRE_VARINT = 0,
    WIRE_DELIMITED = 2,
    WIRE_TYPE_BITS = 3,
    VARINT_MORE = 0x80,
    VARINT_MAX_SIZE = 10,
    WINDOW_LOW_BITS = 32,
};

static inline uint64_t member_load(const void *member, size_t size)
{
    uint16_t two;
    uint32_t four;
    uint64_t eight;

    switch (size) {
    case 1:
        return *(const uint8_t *)member;
    case 2:
        return memcpy(&two, member, sizeof two), two;
    case 4:
        return memcpy(&four, member, sizeof four), four;
    default:
        return memcpy(&eight, member, sizeof eight), eight;
    }
}

static inline void member_store(void *member, size_t size, uint64_t value)
{
    switch (size) {
    case 1:
        *(uint8_t *)member = (uint8_t)value;
        break;
    case 2:
        memcpy(member, &(uint16_t){(uint16_t)value}, sizeof(uint16_t));
        break;
    case 4:
        memcpy(member, &(uint32_t){(uint32_t)value}, sizeof(uint32_t));
        break;
    default:
        memcpy(member, &value, sizeof value);
    }
}

static inline char *member_pointer(const void *member)
{
    char *pointer;

    memcpy(&pointer, member, sizeof pointer);
    return pointer;
}

/* The struct that has the field's member: `value`, or its rare part, which may be NULL. */
static inline char *holder_of(const struct image_form *form, const struct image_field *field,
                              const void *value)
{
    return field->is_rare ? member_pointer((const char *)value + form->rare_offset) : (char *)value;
}

/*
 * The instant on a clock that reads `to` when its own reads `from`. One before that clock began is its first.
 */
static inline nanos instant_moved(nanos instant, nanos from, nanos to)
{
    if (instant == 0 || instant == NEVER)
        return instant;
    return instant >= from ? to + (instant - from) : to - MIN(from - instant, to - 1);
}

static inline uint64_t window_moved(uint64_t window, nanos from, nanos to)
{
    nanos end = instant_moved((window >> WINDOW_LOW_BITS) * SECOND, from, to);

    return (end + SECOND / 2) / SECOND << WINDOW_LOW_BITS | (uint32_t)window;
}
