#include "ipsec/proposals.h"

enum {
    MORE_PROPOSALS = 2,
    MORE_TRANSFORMS = 3,
    SUBSTRUCTURE_HEADER = 4,
    ATTRIBUTE_IS_SHORT = 0x8000,
    ATTRIBUTE_KEY_LENGTH = ATTRIBUTE_IS_SHORT | 14,
};

struct transform {
    uint16_t id, key_bits;
    uint8_t type;
    bool has_unknown_attribute;
};

/* One proposal of the peer's. The sets of types have a bit for each. */
struct offer {
    uint8_t number, protocol;
    struct bytes spi, transforms;
    struct proposal known;
    unsigned types, optional_types;
    bool has_unknown_type;
};

static const struct {
    uint8_t protocol, spi_size;
} forms[] = {
    [PROPOSE_FIRST_IKE] = {PROTOCOL_IKE, 0},
    [PROPOSE_NEXT_IKE] = {PROTOCOL_IKE, 8},
    [PROPOSE_FIRST_ESP] = {PROTOCOL_ESP, 4},
    [PROPOSE_NEXT_ESP] = {PROTOCOL_ESP, 4},
};

/* RFC 7634 4: ChaCha20 has one key length, so it has no such attribute. */
static uint16_t key_bits_of(const struct algorithm *algorithm)
{
    bool has_choice = algorithm->type == TRANSFORM_CIPHER && algorithm->id != CIPHER_CHACHA20_POLY1305;

    return has_choice ? 8 * algorithm->size : 0;
}

static const struct algorithm *algorithm_of(const struct transform *transform)
{
    for (const struct algorithm *each = algorithms; each < algorithms + ALGORITHM_COUNT; each++)
        if (each->type == transform->type && each->id == transform->id &&
            key_bits_of(each) == transform->key_bits && !transform->has_unknown_attribute)
            return each;
    return NULL;
}

/* Its length says where it ends, so the mark for the last one adds nothing (3.3.1). */
static struct reader read_substructure(struct reader *list)
{
    read_skip(list, 2);
    return reader_of(read_bytes(list, (size_t)read_u16(list) - SUBSTRUCTURE_HEADER));
}

/* 3.3.2 and 3.3.5 */
static bool read_transform(struct reader *list, struct transform *transform)
{
    struct reader reader = read_substructure(list);

    *transform = (struct transform){.type = read_u8(&reader)};
    read_skip(&reader, 1);
    transform->id = read_u16(&reader);
    while (reader.left > 0) {
        uint16_t attribute = read_u16(&reader), value = read_u16(&reader);
        if (attribute == ATTRIBUTE_KEY_LENGTH)
            transform->key_bits = value;
        else
            transform->has_unknown_attribute = true;
        if (!(attribute & ATTRIBUTE_IS_SHORT))
            read_skip(&reader, value);
    }
    return !reader.failed;
}

static void add_transform(struct offer *offer, const struct transform *transform)
{
    const struct algorithm *algorithm = algorithm_of(transform);

    if (transform->type < TRANSFORM_CIPHER || transform->type > TRANSFORM_ESN) {
        offer->has_unknown_type = true;
        return;
    }
    offer->types |= 1U << transform->type;
    /* Zero is NONE, or "no extended sequence numbers". */
    if (transform->id == 0)
        offer->optional_types |= 1U << transform->type;
    if (algorithm && !proposal_has(&offer->known, algorithm))
        offer->known.items[offer->known.count++] = algorithm;
}

/* 3.3.1 */
static bool read_offer(struct reader *list, struct offer *offer)
{
    struct reader reader = read_substructure(list);
    struct transform transform;

    *offer = (struct offer){.number = read_u8(&reader)};
    offer->protocol = read_u8(&reader);
    size_t spi_size = read_u8(&reader), count = read_u8(&reader);
    offer->spi = read_bytes(&reader, spi_size);
    offer->transforms = (struct bytes){reader.next, reader.left};
    for (size_t i = 0; i < count; i++) {
        if (!read_transform(&reader, &transform))
            return false;
        add_transform(offer, &transform);
    }
    return !reader.failed && reader.left == 0;
}

bool proposals_are_well_formed(struct bytes body)
{
    struct reader list = reader_of(body);
    struct offer offer;

    while (read_offer(&list, &offer))
        if (list.left == 0)
            return true;
    return false;
}

static bool can_do_without(const struct offer *offer, enum transform_type type)
{
    return !((offer->types & ~offer->optional_types) & 1U << type);
}

static bool agree(const struct proposal *own, const struct offer *offer, enum transform_type type,
                  uint16_t preferred, const struct algorithm **agreed)
{
    *agreed = NULL;
    if (!proposal_first(own, type))
        return can_do_without(offer, type);
    for (uint32_t i = 0; i < own->count; i++) {
        const struct algorithm *each = own->items[i];
        if (each->type == type && proposal_has(&offer->known, each) && (!*agreed || each->id == preferred))
            *agreed = each;
    }
    return *agreed;
}

/* 3.3.6: a proposal with a type that is not understood is unacceptable, and one with such an ID is not. */
static bool match(const struct proposal *own, const struct offer *offer, enum proposal_kind kind,
                  uint16_t group, struct choice *choice)
{
    struct reader spi = reader_of(offer->spi);
    struct suite *suite = &choice->suite;

    if (offer->protocol != forms[kind].protocol || offer->has_unknown_type ||
        offer->spi.length != forms[kind].spi_size)
        return false;
    *choice = (struct choice){
        .nones = offer->optional_types, .number = offer->number, .spi = read_uint(&spi, offer->spi.length)};
    if (kind != PROPOSE_FIRST_IKE && choice->spi == 0)
        return false;
    return agree(own, offer, TRANSFORM_CIPHER, 0, &suite->cipher) &&
           agree(own, offer, TRANSFORM_INTEGRITY, 0, &suite->integrity) &&
           agree(own, offer, TRANSFORM_PRF, 0, &suite->prf) && can_do_without(offer, TRANSFORM_ESN) &&
           (kind == PROPOSE_FIRST_ESP || agree(own, offer, TRANSFORM_GROUP, group, &suite->group));
}

static bool is_single_choice(struct bytes body)
{
    struct reader list = reader_of(body);
    struct offer offer;

    return read_offer(&list, &offer) && list.left == 0 &&
           offer.known.count <= (unsigned)__builtin_popcount(offer.types & ~offer.optional_types);
}

bool proposals_choose(const struct proposals *own, enum proposal_kind kind, struct bytes body, uint16_t group,
                      bool is_answer, struct choice *choice)
{
    struct offer offer;

    if (is_answer && !is_single_choice(body))
        return false;
    for (uint32_t i = 0; i < own->count; i++)
        for (struct reader list = reader_of(body); read_offer(&list, &offer);)
            if (match(&own->items[i], &offer, kind, group, choice))
                return true;
    return false;
}

const struct algorithm *proposals_group(const struct proposals *own, uint16_t id)
{
    const struct algorithm *group = algorithm_of(&(struct transform){.type = TRANSFORM_GROUP, .id = id});

    for (uint32_t i = 0; i < own->count; i++)
        if (proposal_has(&own->items[i], group))
            return group;
    return NULL;
}

static void write_transform(struct writer *out, const struct transform *transform, bool is_last)
{
    write_u8(out, is_last ? 0 : MORE_TRANSFORMS);
    write_u8(out, 0);
    write_u16(out, transform->key_bits ? 12 : 8);
    write_u8(out, transform->type);
    write_u8(out, 0);
    write_u16(out, transform->id);
    if (transform->key_bits) {
        write_u16(out, ATTRIBUTE_KEY_LENGTH);
        write_u16(out, transform->key_bits);
    }
}

/* A type in `nones` that has no algorithm gets NONE: an answer has each type that was offered (2.7). */
static size_t list_transforms(const struct proposal *proposal, enum proposal_kind kind, unsigned nones,
                              struct transform *transforms)
{
    size_t count = 0;

    for (uint32_t i = 0; i < proposal->count; i++) {
        const struct algorithm *each = proposal->items[i];
        if (!each || (each->type == TRANSFORM_GROUP && kind == PROPOSE_FIRST_ESP))
            continue;
        transforms[count++] =
            (struct transform){.id = each->id, .key_bits = key_bits_of(each), .type = each->type};
        nones &= ~(1U << each->type);
    }
    for (unsigned type = TRANSFORM_CIPHER; type <= TRANSFORM_ESN; type++)
        if (nones >> type & 1)
            transforms[count++] = (struct transform){.type = (uint8_t)type};
    return count;
}

static void write_proposal(struct writer *out, const struct proposal *proposal, enum proposal_kind kind,
                           unsigned nones, uint8_t number, uint64_t spi, bool is_last)
{
    struct transform transforms[ALGORITHM_COUNT + TRANSFORM_ESN];
    size_t start = out->length, count = list_transforms(proposal, kind, nones, transforms);

    write_u8(out, is_last ? 0 : MORE_PROPOSALS);
    write_uint(out, 0, 3);
    write_u8(out, number);
    write_u8(out, forms[kind].protocol);
    write_u8(out, forms[kind].spi_size);
    write_u8(out, (uint8_t)count);
    write_uint(out, spi, forms[kind].spi_size);
    for (size_t i = 0; i < count; i++)
        write_transform(out, &transforms[i], i + 1 == count);
    write_uint_at(out, start + 2, out->length - start, 2);
}

void proposals_write(struct writer *out, const struct proposals *own, enum proposal_kind kind, uint64_t spi)
{
    unsigned nones = forms[kind].protocol == PROTOCOL_ESP ? 1U << TRANSFORM_ESN : 0;

    for (uint32_t i = 0; i < own->count; i++)
        write_proposal(out, &own->items[i], kind, nones, (uint8_t)(i + 1), spi, i + 1 == own->count);
}

void proposals_write_choice(struct writer *out, const struct choice *choice, enum proposal_kind kind,
                            uint64_t spi)
{
    const struct suite *suite = &choice->suite;
    struct proposal proposal = {{suite->cipher, suite->prf, suite->integrity, suite->group}, 4};

    write_proposal(out, &proposal, kind, choice->nones, choice->number, spi, true);
}

static void add_word(struct proposals_text *out, bool starts_proposal, const char *word)
{
    size_t used = strlen(out->text), room = sizeof out->text - used;
    const char *separator = starts_proposal ? ", " : "-";

    if ((size_t)snprintf(out->text + used, room, "%s%s", used ? separator : "", word) >= room)
        memcpy(out->text + sizeof out->text - sizeof "...", "...", sizeof "...");
}

struct proposals_text proposals_text(const struct proposals *own)
{
    struct proposals_text out = {""};

    for (uint32_t i = 0; i < own->count; i++)
        for (uint32_t j = 0; j < own->items[i].count; j++)
            add_word(&out, j == 0, own->items[i].items[j]->name);
    return out;
}

/* Names for what peers often offer and Ringway lacks. */
static const char *name_of_lacking(const struct transform *transform)
{
    static const struct {
        uint8_t type;
        uint16_t id;
        const char *name;
    } names[] = {
        {TRANSFORM_CIPHER, 3, "3des"},    {TRANSFORM_CIPHER, 11, "null"},   {TRANSFORM_PRF, 1, "prfmd5"},
        {TRANSFORM_PRF, 2, "prfsha1"},    {TRANSFORM_INTEGRITY, 1, "md5"},  {TRANSFORM_INTEGRITY, 2, "sha1"},
        {TRANSFORM_GROUP, 1, "modp768"},  {TRANSFORM_GROUP, 2, "modp1024"}, {TRANSFORM_GROUP, 5, "modp1536"},
        {TRANSFORM_GROUP, 0, "modpnone"}, {TRANSFORM_ESN, 0, "noesn"},      {TRANSFORM_ESN, 1, "esn"},
    };

    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (names[i].type == transform->type && names[i].id == transform->id)
            return names[i].name;
    return NULL;
}

static void add_transform_word(struct proposals_text *out, bool is_first, const struct transform *transform)
{
    static const char *const types[] = {"transform", "cipher", "prf", "integrity", "group"};
    const struct algorithm *algorithm = algorithm_of(transform);
    const char *name = algorithm ? algorithm->name : name_of_lacking(transform);
    char numbered[24];

    snprintf(numbered, sizeof numbered, "%s#%u",
             types[transform->type < COUNT_OF(types) ? transform->type : 0], transform->id);
    add_word(out, is_first, name ? name : numbered);
}

struct proposals_text proposals_wire_text(struct bytes body)
{
    struct proposals_text out = {""};
    struct transform transform;
    struct offer offer;

    for (struct reader list = reader_of(body); read_offer(&list, &offer);) {
        struct reader transforms = reader_of(offer.transforms);
        for (bool is_first = true; read_transform(&transforms, &transform); is_first = false)
            add_transform_word(&out, is_first, &transform);
    }
    return out;
}
