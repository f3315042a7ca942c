#include "ipsec/encrypted.h"

void encrypted_begin(struct ike_writer *writer, const struct suite *suite, struct cipher_key *key,
                     uint64_t counter)
{
    cipher_write_iv(suite, key, counter, ike_write_payload(writer, PAYLOAD_ENCRYPTED));
    /* It stays open while others begin and end within it. */
    writer->payload = 0;
}

struct bytes encrypted_end(struct ike_writer *writer, const struct suite *suite, struct cipher_key *key)
{
    struct writer *out = &writer->out;
    size_t header = IKE_HEADER_SIZE + IKE_PAYLOAD_HEADER_SIZE, block = cipher_block_size(suite);
    size_t padding = block - 1 - (out->length - header - cipher_iv_size(suite)) % block;

    ike_end_payload(writer);
    for (size_t i = 0; i < padding; i++)
        write_u8(out, 0);
    write_u8(out, (uint8_t)padding);
    write_uint_at(out, IKE_HEADER_SIZE + 2, out->length + cipher_icv_size(suite) - IKE_HEADER_SIZE, 2);
    ike_end_message(writer, cipher_icv_size(suite));
    cipher_seal(suite, key, header, out);
    cipher_rest(key);
    return out->failed ? (struct bytes){0} : writer_bytes(out);
}

enum ipsec_drop encrypted_open(const struct suite *suite, struct cipher_key *key, struct bytes wire,
                               struct bytes body, struct writer *chain)
{
    size_t header = wire.length - body.length, length = cipher_text_length(suite, header, wire.length);

    if (length == 0 || length > chain->capacity)
        return IPSEC_DROP_MALFORMED;
    bool is_authentic = cipher_open(suite, key, header, wire, chain->data);
    cipher_rest(key);
    if (!is_authentic)
        return IPSEC_DROP_FORGED;
    size_t padding = chain->data[length - 1];
    if (padding >= length)
        return IPSEC_DROP_MALFORMED;
    chain->length = length - 1 - padding;
    return IPSEC_ACCEPTED;
}
