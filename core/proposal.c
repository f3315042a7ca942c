#include "core/proposal.h"

#include "core/text.h"

/* The numbers are IANA's, from RFC 7296 3.3.2, 5282, 7634, 4868, 3526, 5903 and 8031. */
const struct algorithm algorithms[ALGORITHM_COUNT] = {
    {"aes128", TRANSFORM_CIPHER, CIPHER_AES_CBC, 16, "AES-128-CBC", {"aes"}},
    {"aes192", TRANSFORM_CIPHER, CIPHER_AES_CBC, 24, "AES-192-CBC", {0}},
    {"aes256", TRANSFORM_CIPHER, CIPHER_AES_CBC, 32, "AES-256-CBC", {0}},
    {"aes128gcm16", TRANSFORM_CIPHER, CIPHER_AES_GCM_16, 16, "AES-128-GCM", {"aes128gcm128", "aes128gcm"}},
    {"aes192gcm16", TRANSFORM_CIPHER, CIPHER_AES_GCM_16, 24, "AES-192-GCM", {"aes192gcm128", "aes192gcm"}},
    {"aes256gcm16", TRANSFORM_CIPHER, CIPHER_AES_GCM_16, 32, "AES-256-GCM", {"aes256gcm128", "aes256gcm"}},
    {"chacha20poly1305", TRANSFORM_CIPHER, CIPHER_CHACHA20_POLY1305, 32, NULL, {0}},
    {"sha256", TRANSFORM_INTEGRITY, 12, 32, NULL, {"sha2_256"}},
    {"sha384", TRANSFORM_INTEGRITY, 13, 48, "SHA384", {"sha2_384"}},
    {"sha512", TRANSFORM_INTEGRITY, 14, 64, NULL, {"sha2_512"}},
    {"prfsha256", TRANSFORM_PRF, 5, 32, NULL, {0}},
    {"prfsha384", TRANSFORM_PRF, 6, 48, "SHA384", {0}},
    {"prfsha512", TRANSFORM_PRF, 7, 64, NULL, {0}},
    {"modp2048", TRANSFORM_GROUP, 14, 256, "modp_2048", {0}},
    {"modp3072", TRANSFORM_GROUP, 15, 384, "modp_3072", {0}},
    {"modp4096", TRANSFORM_GROUP, 16, 512, "modp_4096", {0}},
    {"ecp256", TRANSFORM_GROUP, 19, 64, "P-256", {0}},
    {"ecp384", TRANSFORM_GROUP, 20, 96, "P-384", {0}},
    {"ecp521", TRANSFORM_GROUP, 21, 132, "P-521", {0}},
    {"x25519", TRANSFORM_GROUP, GROUP_X25519, 32, NULL, {"curve25519"}},
};

const struct algorithm *algorithm_named(struct bytes name)
{
    for (const struct algorithm *each = algorithms; each < algorithms + ALGORITHM_COUNT; each++) {
        if (text_is(name, each->name))
            return each;
        for (size_t i = 0; i < COUNT_OF(each->aliases) && each->aliases[i]; i++)
            if (text_is(name, each->aliases[i]))
                return each;
    }
    return NULL;
}

const struct algorithm *proposal_first(const struct proposal *proposal, enum transform_type type)
{
    for (uint32_t i = 0; i < proposal->count; i++)
        if (proposal->items[i]->type == type)
            return proposal->items[i];
    return NULL;
}

bool proposal_has(const struct proposal *proposal, const struct algorithm *algorithm)
{
    for (uint32_t i = 0; i < proposal->count; i++)
        if (proposal->items[i] == algorithm)
            return true;
    return false;
}

static void add(struct proposal *proposal, const struct algorithm *algorithm)
{
    if (!proposal_has(proposal, algorithm))
        proposal->items[proposal->count++] = algorithm;
}

static bool refuse_name(struct bytes name, struct error *why)
{
    char shown[40], list[256] = "";

    for (size_t i = 0; i < ALGORITHM_COUNT; i++)
        snprintf(list + strlen(list), sizeof list - strlen(list), " %s", algorithms[i].name);
    return error_set(why, "has \"%s\", which Ringway lacks: choose from%s",
                     text_escape(name, shown, sizeof shown), list);
}

static bool read_names(struct bytes text, struct proposal *named, struct error *why)
{
    while (text.length > 0) {
        struct bytes name = text_cut(&text, '-');
        const struct algorithm *algorithm = algorithm_named(name);
        if (algorithm)
            add(named, algorithm);
        else if (!text_is(name, "noesn"))
            return refuse_name(name, why);
    }
    return true;
}

static void add_prf_like(struct proposal *proposal, const struct algorithm *integrity)
{
    for (size_t i = 0; i < ALGORITHM_COUNT; i++)
        if (algorithms[i].type == TRANSFORM_PRF && algorithms[i].size == integrity->size)
            add(proposal, &algorithms[i]);
}

/* As in strongSwan, a hash stands for the PRF too unless one is named, and an AEAD needs no other hash. */
static bool settle(const struct proposal *named, bool for_ike, struct proposal *proposal, struct error *why)
{
    const struct algorithm *cipher = proposal_first(named, TRANSFORM_CIPHER);

    if (!cipher)
        return error_set(why, "has a proposal with no cipher: add one, such as aes256gcm16");
    for (uint32_t i = 0; i < named->count; i++) {
        const struct algorithm *each = named->items[i];
        if (each->type == TRANSFORM_CIPHER && algorithm_is_aead(each) != algorithm_is_aead(cipher))
            return error_set(why, "has %s and %s in one proposal: part them with a comma", cipher->name,
                             each->name);
        if (each->type == TRANSFORM_INTEGRITY && for_ike && !proposal_first(named, TRANSFORM_PRF))
            add_prf_like(proposal, each);
        if (each->type == TRANSFORM_INTEGRITY ? !algorithm_is_aead(cipher)
                                              : each->type != TRANSFORM_PRF || for_ike)
            add(proposal, each);
    }
    if (!algorithm_is_aead(cipher) && !proposal_first(proposal, TRANSFORM_INTEGRITY))
        return error_set(why, "has a proposal with no integrity algorithm: add one, such as sha256");
    if (for_ike && !proposal_first(proposal, TRANSFORM_PRF))
        return error_set(why, "has a proposal with no PRF: add one, such as prfsha256");
    if (for_ike && !proposal_first(proposal, TRANSFORM_GROUP))
        return error_set(why, "has a proposal with no group: add one, such as x25519");
    return true;
}

bool proposals_parse(struct bytes text, bool for_ike, struct proposals *proposals, struct error *why)
{
    /* ipsec.conf's mark for "these alone", which is all that Ringway ever means. */
    if (text.length > 0 && text.data[text.length - 1] == '!')
        text.length--;
    do {
        struct bytes part = text_cut(&text, ',');
        struct proposal named = {0}, proposal = {0};
        if (!read_names(text_word(&part), &named, why) || !settle(&named, for_ike, &proposal, why))
            return false;
        if (text_word(&part).length > 0)
            return error_set(why, "has a blank in a proposal: join algorithms with \"-\"");
        if (proposals->count == MAX_PROPOSALS)
            return error_set(why, "has more than %d proposals", MAX_PROPOSALS);
        proposals->items[proposals->count++] = proposal;
    } while (text.length > 0);
    return true;
}
