/* One LMDB file, and whether it is whole. For store_lmdb.c only. */
#pragma once

#include <lmdb.h>

#include "core/store.h"

/* The value under key 0 is this, and then the format in decimal. */
#define LMDB_FILE_MARK "ringway state "

/* Returns LMDB's code. The caller keeps other processes out. */
int lmdb_file_open(const char *path, unsigned flags, MDB_env **env);

/*
 * Reads all of it, and writes nothing. The error is a refusal of `store`. No other thread may be running.
 * With `may_be_short`, free pages at its end may be missing, as LMDB itself leaves them.
 */
bool lmdb_file_check(const char *path, bool may_be_short, const struct store *store, struct error *error);

static inline uint64_t lmdb_key(MDB_val key)
{
    struct reader reader = reader_of((struct bytes){key.mv_data, key.mv_size});

    return read_u64(&reader);
}
