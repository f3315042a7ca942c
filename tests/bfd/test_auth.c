#include "bfd/auth.h"

#include "tests/support/check.h"

#define HEADER "20 c4 03 34 00000001 00000002 000f4240 000493e0 00000000"
/* The hash is from Python's hashlib, with the key "secret". */
#define SIGNED HEADER "05 1c 07 00 01020304 db4288b59a8282f1283899a282d41441abfa2a4c"

static struct config_bfd_key keys[] = {{.id = 7, .secret = "secret"}, {.id = 8, .secret = "another"}};
static const struct config_bfd_auth meticulous = {CONFIG_BFD_METICULOUS_KEYED_SHA1, {keys, 2}};
static const struct config_bfd_auth keyed = {CONFIG_BFD_KEYED_SHA1, {keys, 2}};
static struct bfd_auth auth;

static struct bytes signed_as(const struct config_bfd_auth *config, uint32_t sequence)
{
    struct writer writer = scratch_writer(BFD_MAX_SIZE);

    write_bytes(&writer, hex(HEADER));
    bfd_auth_sign(&(struct bfd_auth){.next_sent = sequence}, config, &writer);
    return writer_bytes(&writer);
}

static enum bfd_verdict check(const struct config_bfd_auth *config, struct bytes wire)
{
    struct bfd_packet packet;
    enum bfd_verdict verdict = bfd_decode(wire, &packet);

    return verdict == BFD_ACCEPTED ? bfd_auth_check(&auth, config, &packet) : verdict;
}

Test(bfd_auth, the_hash_is_that_of_the_packet_with_the_key_in_its_place)
{
    EXPECT_BYTES(signed_as(&meticulous, 0x01020304), SIGNED);
    cr_expect_eq(check(&meticulous, hex(SIGNED)), BFD_ACCEPTED);
    cr_expect(auth.is_known && auth.last_received == 0x01020304);
}

Test(bfd_auth, any_of_the_keys_is_accepted)
{
    struct config_bfd_auth second = {meticulous.type, {keys + 1, 1}};

    cr_expect_eq(check(&meticulous, signed_as(&second, 1)), BFD_ACCEPTED);
}

Test(bfd_auth, each_fault_has_its_own_verdict_and_leaves_the_sequence_unknown)
{
    struct config_bfd_auth stranger = {meticulous.type, {&(struct config_bfd_key){.id = 9}, 1}};
    struct config_bfd_auth wrong = {meticulous.type,
                                    {&(struct config_bfd_key){.id = 7, .secret = "Secret"}, 1}};

    cr_expect_eq(check(&(struct config_bfd_auth){0}, hex(SIGNED)), BFD_DISCARD_UNEXPECTED_AUTH);
    cr_expect_eq(check(&keyed, hex("20 c0 03 18 00000001 00000002 000f4240 000493e0 00000000")),
                 BFD_DISCARD_MISSING_AUTH);
    cr_expect_eq(check(&keyed, hex(SIGNED)), BFD_DISCARD_AUTH_TYPE);
    cr_expect_eq(check(&keyed, hex("20 c4 03 1a 00000001 00000002 000f4240 000493e0 00000000 04 1c")),
                 BFD_DISCARD_AUTH_LENGTH);
    cr_expect_eq(check(&meticulous, signed_as(&stranger, 1)), BFD_DISCARD_AUTH_KEY_ID);
    cr_expect_eq(check(&meticulous, signed_as(&wrong, 1)), BFD_DISCARD_AUTH_DIGEST);
    cr_expect_not(auth.is_known);
}

Test(bfd_auth, the_window_is_three_multipliers_wide_and_wraps)
{
    static const uint32_t starts[] = {0, 1000, UINT32_MAX - 4, UINT32_MAX};

    for (size_t i = 0; i < COUNT_OF(starts); i++)
        for (int ahead = -2; ahead < 12; ahead++) {
            auth = (struct bfd_auth){.is_known = true, .last_received = starts[i]};
            cr_expect_eq(check(&keyed, signed_as(&keyed, starts[i] + ahead)),
                         ahead >= 0 && ahead <= 9 ? BFD_ACCEPTED : BFD_DISCARD_AUTH_SEQUENCE);
            auth.last_received = starts[i];
            cr_expect_eq(check(&meticulous, signed_as(&meticulous, starts[i] + ahead)),
                         ahead >= 1 && ahead <= 9 ? BFD_ACCEPTED : BFD_DISCARD_AUTH_SEQUENCE);
        }
}

Test(bfd_auth, no_damaged_packet_is_accepted)
{
    struct bytes original = hex(SIGNED);

    for (unsigned i = 0; i < 20000; i++) {
        struct bytes wire = mutated(original);
        auth.is_known = false;
        REQUIRE((check(&meticulous, wire) == BFD_ACCEPTED) == bytes_equal(wire, original), "%s",
                hex_of(wire));
    }
}
