/* The file of a pre-shared key, as any editor saves it. */
#include "core/secret.h"
#include "tests/fuzz/fuzz.h"

__typeof__(secret_key_read) real_key_read __asm__("__real_secret_key_read");

static void check_key(const struct secret_key *key, struct bytes input)
{
    struct reader reader = reader_of(input);

    if (input.length >= 3 && memcmp(input.data, "\xef\xbb\xbf", 3) == 0)
        read_skip(&reader, 3);
    CHECK(key->length > 0 && key->length <= SECRET_KEY_MAX_LENGTH);
    CHECK(bytes_equal(read_bytes(&reader, key->length), (struct bytes){key->data, key->length}));
    struct bytes rest = read_rest(&reader);
    CHECK(rest.length == 0 || bytes_equal(rest, noted("0a")) || bytes_equal(rest, noted("0d")) ||
          bytes_equal(rest, noted("0d0a")));
}

static void run(struct bytes input)
{
    struct error remark;
    struct secret_key *key = real_key_read(fuzz_file_with(input), &remark);

    check_line(remark.text);
    CHECK(key || remark.text[0]);
    if (key)
        check_key(key, input);
    secret_free(key);
}

static void seed(void)
{
    static uint8_t longest[SECRET_KEY_MAX_LENGTH];

    fuzz_keep(noted("'open sesame' 0a"));
    fuzz_keep(noted("efbbbf ' open sesame' 0d0a"));
    fuzz_keep(noted("fffe 'k'00 'e'00 'y'00 0a00"));
    fuzz_keep(noted("8f01 00ff 0d"));
    fuzz_keep((struct bytes){memset(longest, 'k', sizeof longest), sizeof longest});
}

const struct fuzz_target fuzz_key = {
    .name = "key",
    .max_length = SECRET_KEY_MAX_LENGTH + 32,
    .brief_runs = 3000,
    .seed = seed,
    .run = run,
    .words = WORDS("\xef\xbb\xbf", "\r\n", "\n", " "),
};
