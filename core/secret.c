#include "core/secret.h"

#include <ctype.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/log.h"

#define UTF8_MARK "\xef\xbb\xbf"

void *secret_new(size_t size)
{
    /* The block ends at the guard page, so its size decides its alignment. */
    size_t rounded = (size + 15) & ~(size_t)15;
    void *secret = sodium_init() < 0 ? NULL : sodium_malloc(rounded);

    if (!secret) {
        log_error("out of memory for keys");
        abort();
    }
    return memset(secret, 0, rounded);
}

void secret_free(void *secret)
{
    sodium_free(secret);
}

static bool read_regular(int fd, const char *path, struct secret_key *key, struct error *remark)
{
    struct stat status;

    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode))
        return error_set(remark, "%s is not a regular file", path);
    ssize_t length = read(fd, key->data, sizeof key->data);
    if (length < 0)
        return error_set(remark, "cannot read %s: %m", path);
    key->length = (size_t)length;
    if (status.st_mode & (S_IRGRP | S_IROTH))
        error_set(remark, "the key file %s can be read by others (mode %03o): run chmod 600 on it", path,
                  status.st_mode & ACCESSPERMS);
    return true;
}

/* With or without a mark: every other octet is zero. Random octets do not look so. */
static bool is_wide_text(const struct secret_key *key)
{
    size_t zeros[2] = {0};

    for (size_t i = 2; i < key->length; i++)
        zeros[i % 2] += key->data[i] == 0;
    return key->length >= 6 && MAX(zeros[0], zeros[1]) >= key->length / 2 - 1;
}

static void drop_final(struct secret_key *key, char character)
{
    if (key->length > 0 && key->data[key->length - 1] == (uint8_t)character)
        key->length--;
}

static bool is_text(const struct secret_key *key)
{
    for (size_t i = 0; i < key->length; i++)
        if (!isprint(key->data[i]) && !isspace(key->data[i]))
            return false;
    return true;
}

static bool trim(const char *path, struct secret_key *key, struct error *remark)
{
    size_t mark = strlen(UTF8_MARK);

    if (is_wide_text(key))
        return error_set(remark, "%s is UTF-16 or UTF-32 text: save it as UTF-8", path);
    if (key->length >= mark && memcmp(key->data, UTF8_MARK, mark) == 0) {
        key->length -= mark;
        memmove(key->data, key->data + mark, key->length);
    }
    size_t whole = key->length;
    drop_final(key, '\n');
    if (key->length < whole || is_text(key))
        drop_final(key, '\r');
    if (key->length == 0)
        return error_set(remark, "%s is empty: put the key in it", path);
    if (key->length > SECRET_KEY_MAX_LENGTH)
        return error_set(remark, "%s is longer than a key may be, %d bytes", path, SECRET_KEY_MAX_LENGTH);
    if (!remark->text[0] && is_text(key) && (isspace(key->data[0]) || isspace(key->data[key->length - 1])))
        error_set(remark, "the key in %s starts or ends with a blank or an empty line, which is part of it",
                  path);
    return true;
}

struct secret_key *secret_key_read(const char *path, struct error *remark)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

    remark->text[0] = '\0';
    if (fd < 0) {
        error_set(remark, "cannot open %s: %m", path);
        return NULL;
    }
    struct secret_key *key = secret_new(sizeof *key);
    bool is_good = read_regular(fd, path, key, remark) && trim(path, key, remark);
    close(fd);
    if (is_good)
        return key;
    secret_free(key);
    return NULL;
}
