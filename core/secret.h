/*
 * Memory for keys: between guard pages, locked against swapping as far as RLIMIT_MEMLOCK allows, left out of
 * core dumps, and wiped when it is freed. Any thread may call.
 */
#pragma once

#include "core/bytes.h"
#include "core/error.h"

enum {
    SECRET_KEY_MAX_LENGTH = 4096
};

struct secret_key {
    size_t length;
    uint8_t data[SECRET_KEY_MAX_LENGTH + 8]; /* with room for a byte-order mark and a line ending */
};

/* Zeroed. Like allocate(), it ends the process if there is no memory. */
void *secret_new(size_t size);
void secret_free(void *secret);

/*
 * Reads a key straight into such memory. A byte-order mark and one final line ending are no part of it.
 * NULL on failure. With a key, `remark` is empty or says what the user should be warned of.
 */
struct secret_key *secret_key_read(const char *path, struct error *remark);
