/* LMDB trusts its file, and may crash on a damaged one. So a child process is the first to read it. */
#include "core/lmdb_file.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "core/memory.h"

enum {
    FREE_LIST = 0, /* the database in which LMDB lists its free pages */
    META_PAGES = 2,
    CHECK_CPU_SECONDS = 300,
};

/* Address space, not memory or disk. */
#define MAP_SIZE ((size_t)1 << (sizeof(size_t) > 4 ? 37 : 30))

int lmdb_file_open(const char *path, unsigned flags, MDB_env **env)
{
    *env = NULL;
    int code = mdb_env_create(env);
    if (code == 0)
        code = mdb_env_set_mapsize(*env, MAP_SIZE);
    if (code == 0)
        code = mdb_env_open(*env, path, flags | MDB_NOSUBDIR | MDB_NOLOCK, 0600);
    if (code != 0) {
        mdb_env_close(*env);
        *env = NULL;
    }
    return code;
}

/* In memory that the child shares. */
struct verdict {
    bool is_whole, is_short;
    struct error refusal;
};

static bool has_known_format(MDB_txn *txn, MDB_dbi dbi, const struct store *store, struct error *error)
{
    MDB_val value = {0};

    mdb_get(txn, dbi, &(MDB_val){sizeof(uint64_t), &(uint64_t){0}}, &value);
    struct reader reader = reader_of((struct bytes){value.mv_data, value.mv_size});
    bool is_marked = bytes_equal(read_bytes(&reader, strlen(LMDB_FILE_MARK)), bytes_of_text(LMDB_FILE_MARK));
    return store_check_format(store, is_marked ? read_rest(&reader) : (struct bytes){0}, error);
}

/* Each is also looked up, which is the only use that the keys of branch pages get. */
static bool has_whole_entries(MDB_txn *txn, MDB_dbi dbi, size_t expected)
{
    MDB_cursor *cursor;
    MDB_val key, value, found;
    size_t count = 0;
    uint64_t last = 0;
    int code = mdb_cursor_open(txn, dbi, &cursor);

    for (; code == 0 && (code = mdb_cursor_get(cursor, &key, &value, MDB_NEXT)) == 0; count++) {
        if (key.mv_size != sizeof last || mdb_get(txn, dbi, &key, &found) != 0 ||
            found.mv_data != value.mv_data)
            return false;
        if (count > 0 && (lmdb_key(key) <= last ||
                          !store_is_intact(lmdb_key(key), (struct bytes){value.mv_data, value.mv_size})))
            return false;
        last = lmdb_key(key);
    }
    return code == MDB_NOTFOUND && count == expected;
}

static size_t pages_of(const MDB_stat *stat)
{
    return stat->ms_branch_pages + stat->ms_leaf_pages + stat->ms_overflow_pages;
}

/* A page that is wrongly listed as free would be written over. Each value is a count, and as many pages. */
static bool has_sound_free_list(MDB_txn *txn, size_t pages, size_t used)
{
    MDB_cursor *cursor;
    MDB_val key, value;
    MDB_stat own;

    if (mdb_stat(txn, FREE_LIST, &own) != 0 || mdb_cursor_open(txn, FREE_LIST, &cursor) != 0)
        return false;
    bool *is_free = allocate(pages), is_sound = true;
    while (is_sound && mdb_cursor_get(cursor, &key, &value, MDB_NEXT) == 0) {
        struct reader reader = reader_of((struct bytes){value.mv_data, value.mv_size});
        size_t count, page;
        for (read_into(&reader, &count, sizeof count); is_sound && count > 0; count--, used++) {
            read_into(&reader, &page, sizeof page);
            is_sound = page >= META_PAGES && page < pages && !is_free[page];
            if (is_sound)
                is_free[page] = true;
        }
    }
    free(is_free);
    return is_sound && META_PAGES + pages_of(&own) + used <= pages;
}

/* The child ends after this, so it frees nothing. */
static void examine(const char *path, size_t size, bool may_be_short, const struct store *store,
                    struct verdict *verdict)
{
    MDB_env *env;
    MDB_txn *txn;
    MDB_dbi dbi;
    MDB_envinfo info;
    MDB_stat stat;

    verdict->is_short = size < META_PAGES * (size_t)getpagesize();
    int code = verdict->is_short ? MDB_INVALID : lmdb_file_open(path, MDB_RDONLY, &env);
    if (code > 0 && code != EINVAL)
        error_set(&verdict->refusal, "cannot open %s: %s", path, mdb_strerror(code));
    if (code != 0 || mdb_env_info(env, &info) != 0 || mdb_env_stat(env, &stat) != 0)
        return;
    verdict->is_short = size / stat.ms_psize <= info.me_last_pgno;
    verdict->is_whole = !(verdict->is_short && (!may_be_short || size % stat.ms_psize != 0)) &&
                        mdb_txn_begin(env, NULL, MDB_RDONLY, &txn) == 0 &&
                        mdb_dbi_open(txn, NULL, 0, &dbi) == 0 &&
                        has_known_format(txn, dbi, store, &verdict->refusal) &&
                        has_whole_entries(txn, dbi, stat.ms_entries) &&
                        has_sound_free_list(txn, info.me_last_pgno + 1, pages_of(&stat));
}

static void prepare_to_crash(void)
{
    static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGABRT};

    for (size_t i = 0; i < COUNT_OF(faults); i++)
        signal(faults[i], SIG_DFL);
    prctl(PR_SET_DUMPABLE, 0);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    setrlimit(RLIMIT_CPU, &(struct rlimit){CHECK_CPU_SECONDS, CHECK_CPU_SECONDS});
    dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
}

bool lmdb_file_check(const char *path, bool may_be_short, const struct store *store, struct error *error)
{
    struct stat status;

    if (stat(path, &status) != 0)
        return error_set(error, "cannot open %s: %m", path);
    struct verdict *shared =
        mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pid_t child = shared == MAP_FAILED ? -1 : fork();
    if (child < 0)
        return error_set(error, "cannot start a process to check %s: %m", path);
    if (child == 0) {
        prepare_to_crash();
        examine(path, (size_t)status.st_size, may_be_short, store, shared);
        _exit(0);
    }
    while (waitpid(child, NULL, 0) < 0 && errno == EINTR)
        continue;
    struct verdict verdict = *shared;
    munmap(shared, sizeof *shared);
    if (verdict.refusal.text[0])
        return error_set(error, "%s", verdict.refusal.text);
    return verdict.is_whole ||
           store_refuse(store, verdict.is_short ? "it is truncated" : "it is damaged", error);
}
