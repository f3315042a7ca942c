#include "ipsec/esp.h"

enum {
    TRAILER = 2,
    ALIGNMENT = 4,
    WORDS = ESP_WINDOW / 64 + 1,
};

bool esp_seal(struct esp_sa *sa, uint8_t next_header, struct bytes inner, struct writer *out)
{
    size_t block = MAX(cipher_block_size(&sa->suite), (size_t)ALIGNMENT);
    size_t padding = (block - (inner.length + TRAILER) % block) % block;

    /* 3.3.3: the counter must not cycle. */
    if (sa->sent == UINT32_MAX)
        return false;
    write_u32(out, sa->spi_out);
    write_u32(out, ++sa->sent);
    cipher_write_iv(&sa->suite, &sa->key_out, sa->sent, out);
    write_bytes(out, inner);
    for (size_t i = 1; i <= padding; i++)
        write_u8(out, (uint8_t)i);
    write_u8(out, (uint8_t)padding);
    write_u8(out, next_header);
    cipher_seal(&sa->suite, &sa->key_out, ESP_HEADER_SIZE, out);
    return !out->failed;
}

/* 3.4.3 */
static bool is_fresh(const struct replay_window *window, uint32_t sequence)
{
    if (sequence > window->highest)
        return true;
    return sequence != 0 && window->highest - sequence < ESP_WINDOW &&
           !(window->seen[sequence / 64 % WORDS] >> sequence % 64 & 1);
}

static void mark_seen(struct replay_window *window, uint32_t sequence)
{
    if (sequence > window->highest) {
        uint32_t top = window->highest / 64, steps = MIN(sequence / 64 - top, (uint32_t)WORDS);
        for (uint32_t i = 1; i <= steps; i++)
            window->seen[(top + i) % WORDS] = 0;
        window->highest = sequence;
    }
    window->seen[sequence / 64 % WORDS] |= UINT64_C(1) << sequence % 64;
}

/* 2.4 */
static bool strip_trailer(struct writer *text, uint8_t *next_header)
{
    size_t padding = text->data[text->length - 2];

    *next_header = text->data[text->length - 1];
    if (padding + TRAILER > text->length)
        return false;
    text->length -= padding + TRAILER;
    for (size_t i = 0; i < padding; i++)
        if (text->data[text->length + i] != i + 1)
            return false;
    return true;
}

enum ipsec_drop esp_open(struct esp_sa *sa, struct bytes packet, uint8_t *next_header, struct writer *inner)
{
    struct reader reader = reader_of(packet);
    size_t length = cipher_text_length(&sa->suite, ESP_HEADER_SIZE, packet.length);

    read_skip(&reader, sizeof sa->spi_in);
    uint32_t sequence = read_u32(&reader);
    if (length < TRAILER || length > inner->capacity)
        return IPSEC_DROP_MALFORMED;
    if (!is_fresh(&sa->window, sequence))
        return IPSEC_DROP_REPLAYED;
    if (!cipher_open(&sa->suite, &sa->key_in, ESP_HEADER_SIZE, packet, inner->data))
        return IPSEC_DROP_FORGED;
    mark_seen(&sa->window, sequence);
    inner->length = length;
    return strip_trailer(inner, next_header) ? IPSEC_ACCEPTED : IPSEC_DROP_MALFORMED;
}
