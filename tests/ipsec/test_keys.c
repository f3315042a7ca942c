/* Each value is from the log of strongSwan 5.9.8, for aes256-sha256-x25519. */
#include "ipsec/keys.h"
#include "tests/support/check.h"

#define NONCE_I "e96a665f07b7fbd49941c5e4baa408552c9575a41a53ba9e7e5de5960f0a1abc"
#define NONCE_R "7fb4050428e791c29b767b4f0bf5c98e07b7c590f9945238f82983ee78a57530"

#define EXPECT_KEY(key, expected) EXPECT_BYTES(((struct bytes){key, 32}), expected)

static struct suite suite;
static struct ike_keys keys;

static void set_up(void)
{
    struct key_seed seed = {hex("e86a335314ec0ec8be89f3da6fc00975bb4c3ae1704defd76bccbd4511cd1c68"),
                            {hex(NONCE_I), hex(NONCE_R)}};

    suite = (struct suite){.cipher = algorithm_named(bytes_of_text("aes256")),
                           .integrity = algorithm_named(bytes_of_text("sha256")),
                           .prf = algorithm_named(bytes_of_text("prfsha256"))};
    keys_derive_ike(&suite, &seed, (uint64_t[]){0xe3cb01fff535d753, 0x12827e034524089f}, NULL, NULL, &keys);
}

TestSuite(ike_keys, .init = set_up);

Test(ike_keys, of_the_ike_sa)
{
    EXPECT_KEY(keys.derive, "5c1c2217813676c8e4d66d4c2005f1de59e69caa0e0b22c9f9ee02d0f27cf07c");
    EXPECT_KEY(keys.sending[0].integrity, "796491b8dba3e981ff833bc921769dfb475388f9a54444ec726419c54f7b983b");
    EXPECT_KEY(keys.sending[1].integrity, "56634e1bba7696c0d33969d37896263b571fe6eb7c3dc47e3a4bde08c96ee2a0");
    EXPECT_KEY(keys.sending[0].cipher, "3b4e2838f5641542a7783cc530e412fd8b4a37c451732095c87ab31284f6f307");
    EXPECT_KEY(keys.sending[1].cipher, "4bf1e51d330c834ec2928cce0377689feed46c9a55043245d8d0b542eb388764");
    EXPECT_KEY(keys.identifying[0], "b54d94dfa51682199c7d43c80a4a9a1516d4ae4aab19d3fbe19398170826d806");
    EXPECT_KEY(keys.identifying[1], "f80cf9024c292f6b61fe2b76d7a59daa70a4f583c4f9915c2ee96fe7106ec70c");
}

Test(ike_keys, of_the_first_child_sa_and_of_one_with_pfs)
{
    struct key_seed first = {.nonces = {hex(NONCE_I), hex(NONCE_R)}};
    struct key_seed next = {hex("f2196bbbfc6550113b4c6a851c70bc7159d7f60c8aa5001324af216a6020ab3e"),
                            {hex("2034004e54bf60321dacfea4324ecf20caabf4c9ac0fbb2001eecb7115619574"),
                             hex("8ebe10be3d4c018764edc71a20752938eb40b127cb9572376fd087ab3d10e983")}};
    struct cipher_key initiator = {0}, responder = {0}, *const sending[] = {&initiator, &responder};

    keys_derive_child(suite.prf, &keys, &suite, &first, sending);
    EXPECT_KEY(initiator.cipher, "f3ff61b373f9ad6f5c42ed805a9d4993b0d5381d283a56cace2ed91503f0d010");
    EXPECT_KEY(initiator.integrity, "999bc6caf25c196e5219086254d44bebddc0621985f76655a70a16eca614e83c");
    EXPECT_KEY(responder.cipher, "3c19c198c5a838346a6950ac94b99d338237fa84c3b9d9cae3d034085e339a26");
    EXPECT_KEY(responder.integrity, "c68b4bdfb513872f82035aeefd931245ed0c6e6f1e84ac2bbc53e9e8d7e26124");
    keys_derive_child(suite.prf, &keys, &suite, &next, sending);
    EXPECT_KEY(initiator.cipher, "67a6b0bc7d0671b9da023b36d54805cab645a088916d2f8d8ba04d74af65140e");
    EXPECT_KEY(responder.integrity, "7defe13e6faaeb87cf77eaab08cedfdfdeba44511a2ff9cd39e8343f5e71f572");
}

Test(ike_keys, prove_the_pre_shared_key)
{
    struct auth_input input = {
        IKE_INITIATOR,
        hex("e3cb01fff535d753 0000000000000000 21202208 00000000 000000d0"
            "22000030 0000002c01010004 0300000c0100000c800e0100 0300000802000005 030000080300000c"
            "000000080400001f"
            "28000028 001f0000 5d5243de7cdc6ab0097f72bed6bae3eccf143f549d629aaf2a28c1cee15c811c"
            "29000024" NONCE_I "2900001c 00004004 eac113238a04f9f028d116614c2c8589a7bda17e"
            "0000001c 00004005 4f4f98d21ad397fac2c588d5e11cbf4291c9557b"),
        hex(NONCE_R), hex("01000000cb007101")};
    uint8_t auth[HMAC_MAX_SIZE];

    keys_authenticate(suite.prf, &keys, bytes_of_text("correct horse battery staple"), &input, auth);
    EXPECT_KEY(auth, "4b0c3785f4f6c5f5d56c37290b1ae8eabdf25dfc7f4daafac451f16d7af7cb71");
}
