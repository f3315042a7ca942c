/*
 * The store in a directory: data.mdb, and the lock on the directory itself.
 *
 * Without `sync`, a commit is in the kernel's cache, which outlives the process and not the host. The file
 * `unsynced` then names the host's boot, so that the next start can tell the one failure from the other.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/files.h"
#include "core/lmdb_file.h"
#include "core/memory.h"

#define DATA "data.mdb"
#define UNSYNCED "unsynced"

enum {
    /*
     * Disk that is kept in hand for the changes under way when it fills: this, and a part of what is in use.
     */
    MIN_RESERVE = 256 << 10,
    RESERVE_DIVISOR = 4,
    BOOT_ID_LENGTH = 36,
    LOCK_TRIES = 50, /* a process that was killed takes a moment to go */
    LOCK_PAUSE_MICROSECONDS = 10000,
};

struct lmdb_store {
    struct store store;
    const struct config_state *config;
    char path[PATH_MAX];
    int directory;
    MDB_env *env; /* NULL while it cannot be opened again */
    bool has_written;
    size_t allotted; /* octets of disk that the file has */
};

static struct lmdb_store *lmdb_of(struct store *store)
{
    return CONTAINER_OF(store, struct lmdb_store, store);
}

/* The host's boot. */

struct boot {
    char id[BOOT_ID_LENGTH + 1];
};

/* False unless the file has a UUID: damage to it must not pass for a failure of the host. */
static bool read_boot(int directory, const char *name, struct boot *boot)
{
    int fd = openat(directory, name, O_RDONLY | O_CLOEXEC);

    *boot = (struct boot){""};
    if (fd < 0)
        return false;
    bool has_id = read(fd, boot->id, BOOT_ID_LENGTH) > 0 &&
                  strspn(boot->id, "0123456789abcdef-") == BOOT_ID_LENGTH && boot->id[8] == '-';
    close(fd);
    return has_id;
}

static struct boot this_boot(void)
{
    struct boot boot;

    read_boot(AT_FDCWD, "/proc/sys/kernel/random/boot_id", &boot);
    return boot;
}

static bool has_host_failed(const struct lmdb_store *lmdb)
{
    struct boot then;

    return read_boot(lmdb->directory, UNSYNCED, &then) && strcmp(then.id, this_boot().id) != 0;
}

static int mark_unsynced(const struct lmdb_store *lmdb)
{
    struct boot boot = this_boot(), then;

    if (read_boot(lmdb->directory, UNSYNCED, &then) && strcmp(then.id, boot.id) == 0)
        return 0;
    int fd = openat(lmdb->directory, UNSYNCED, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0)
        return errno;
    int code =
        write(fd, boot.id, strlen(boot.id)) >= 0 && fsync(fd) == 0 && fsync(lmdb->directory) == 0 ? 0 : errno;
    close(fd);
    return code;
}

/* LMDB does not write free pages at the end of its file. With them there, a short file is a truncated one. */
static int fill_out(const struct lmdb_store *lmdb)
{
    MDB_envinfo info;
    MDB_stat stat;
    int fd;

    mdb_env_info(lmdb->env, &info);
    mdb_env_stat(lmdb->env, &stat);
    mdb_env_get_fd(lmdb->env, &fd);
    off_t size = (off_t)((info.me_last_pgno + 1) * stat.ms_psize);
    return lseek(fd, 0, SEEK_END) >= size || ftruncate(fd, size) == 0 ? 0 : errno;
}

static int mark_synced(const struct lmdb_store *lmdb)
{
    int code = fill_out(lmdb);

    code = code ? code : mdb_env_sync(lmdb->env, true);
    if (code == 0 && unlinkat(lmdb->directory, UNSYNCED, 0) == 0 && fsync(lmdb->directory) != 0)
        return errno;
    return code;
}

/* Commits. */

static int apply(MDB_cursor *cursor, struct store_entry *entry)
{
    uint64_t wire;
    struct writer writer = writer_of(&wire, sizeof wire);
    MDB_val key = {sizeof wire, &wire};

    write_u64(&writer, entry->key);
    if (!entry->is_removal) {
        struct bytes sealed = store_seal(entry);
        return mdb_cursor_put(cursor, &key, &(MDB_val){sealed.length, (void *)sealed.data}, 0);
    }
    int code = mdb_cursor_get(cursor, &key, NULL, MDB_SET);
    return code == MDB_NOTFOUND ? 0 : code ? code : mdb_cursor_del(cursor, 0);
}

static int open_env(struct lmdb_store *lmdb)
{
    return lmdb_file_open(lmdb->path, lmdb->config->sync ? 0 : MDB_NOSYNC, &lmdb->env);
}

/* After a meta page could not be written, LMDB refuses everything until the file is opened anew. */
static int begin_writing(struct lmdb_store *lmdb, MDB_txn **txn)
{
    int code = mdb_txn_begin(lmdb->env, NULL, 0, txn);

    if (code != MDB_PANIC)
        return code;
    mdb_env_close(lmdb->env);
    code = open_env(lmdb);
    return code ? code : mdb_txn_begin(lmdb->env, NULL, 0, txn);
}

static int open_cursor(MDB_txn *txn, MDB_cursor **cursor)
{
    MDB_dbi dbi;
    int code = mdb_dbi_open(txn, NULL, 0, &dbi);

    return code ? code : mdb_cursor_open(txn, dbi, cursor);
}

static int write_entries(struct lmdb_store *lmdb, struct list *entries)
{
    MDB_txn *txn;
    MDB_cursor *cursor = NULL;
    int code = begin_writing(lmdb, &txn);

    if (code != 0)
        return code;
    code = open_cursor(txn, &cursor);
    LIST_FOR_EACH (entry, *entries, struct store_entry, link)
        code = code ? code : apply(cursor, entry);
    if (code == 0)
        return mdb_txn_commit(txn);
    mdb_txn_abort(txn);
    return code;
}

/* On a file system that cannot allot ahead, a full disk shows only when a commit fails. */
static int allot(struct lmdb_store *lmdb, size_t size)
{
    struct rlimit limit;
    int fd;

    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && size > limit.rlim_cur)
        return EFBIG;
    mdb_env_get_fd(lmdb->env, &fd);
    if (fallocate(fd, FALLOC_FL_KEEP_SIZE, (off_t)lmdb->allotted, (off_t)(size - lmdb->allotted)) != 0 &&
        errno != EOPNOTSUPP)
        return errno;
    lmdb->allotted = size;
    return 0;
}

static int keep_reserve(struct lmdb_store *lmdb)
{
    MDB_stat stat;

    mdb_env_stat(lmdb->env, &stat);
    lmdb->store.entries = stat.ms_entries - 1;
    size_t used = (stat.ms_branch_pages + stat.ms_leaf_pages + stat.ms_overflow_pages) * stat.ms_psize;
    size_t reserve = MIN_RESERVE + used / RESERVE_DIVISOR;
    return used + reserve <= lmdb->allotted || allot(lmdb, used + 2 * reserve) == 0
               ? 0
               : allot(lmdb, used + reserve);
}

/* The mark of a failed host stays until the first commit has dealt with that. */
static int write_first(struct lmdb_store *lmdb, struct list *entries)
{
    int code = lmdb->config->sync || lmdb->store.may_lag ? 0 : mark_unsynced(lmdb);

    code = code ? code : write_entries(lmdb, entries);
    if (code == 0 && (lmdb->config->sync || lmdb->store.may_lag))
        code = lmdb->config->sync ? mark_synced(lmdb) : mark_unsynced(lmdb);
    lmdb->has_written = code == 0;
    return code;
}

static enum store_outcome commit(struct store *store, struct list *entries, struct error *error)
{
    struct lmdb_store *lmdb = lmdb_of(store);
    int code = lmdb->env ? 0 : open_env(lmdb);

    if (code == 0 && entries->count > 0)
        code = lmdb->has_written ? write_entries(lmdb, entries) : write_first(lmdb, entries);
    if (code != 0) {
        error_set(error, "cannot write %s: %s", lmdb->path, mdb_strerror(code));
        return STORE_FAILED;
    }
    code = keep_reserve(lmdb);
    if (code == 0)
        return STORE_DONE;
    error_set(error, "%s cannot grow: %s", lmdb->path, mdb_strerror(code));
    return STORE_TIGHT;
}

/* The values stay in the map after their transaction, since nobody else writes. */
static enum store_outcome take_over(struct store *store, store_contents *contents, struct error *error)
{
    struct lmdb_store *lmdb = lmdb_of(store);
    MDB_txn *txn = NULL;
    MDB_cursor *cursor = NULL;
    MDB_val key, value;
    MDB_stat stat;

    mdb_env_stat(lmdb->env, &stat);
    *contents = (store_contents){allocate(stat.ms_entries * sizeof *contents->items), 0};
    int code = mdb_txn_begin(lmdb->env, NULL, MDB_RDONLY, &txn);
    code = code ? code : open_cursor(txn, &cursor);
    while (code == 0 && (code = mdb_cursor_get(cursor, &key, &value, MDB_NEXT)) == 0)
        if (lmdb_key(key) != 0)
            contents->items[contents->count++] =
                (struct store_item){lmdb_key(key), {value.mv_data, value.mv_size - STORE_CHECKSUM_SIZE}};
    mdb_cursor_close(cursor);
    mdb_txn_abort(txn);
    if (code == MDB_NOTFOUND)
        return STORE_DONE;
    store_refuse(store, mdb_strerror(code), error);
    return STORE_UNUSABLE;
}

static void close_store(struct store *store)
{
    struct lmdb_store *lmdb = lmdb_of(store);
    int code = lmdb->env && lmdb->has_written ? mark_synced(lmdb) : 0;

    if (code != 0)
        log_error("cannot write %s to its disk: %s", lmdb->path, mdb_strerror(code));
    if (lmdb->env)
        mdb_env_close(lmdb->env);
    if (lmdb->directory >= 0)
        close(lmdb->directory);
    free(lmdb);
}

/* Opening. */

static bool lock_directory(struct lmdb_store *lmdb, struct error *error)
{
    const char *path = lmdb->config->directory;

    lmdb->directory = make_directories(path, 0700) ? open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (lmdb->directory < 0)
        return error_set(error, "cannot use the state directory %s: %m: check state.directory", path);
    for (unsigned tries = 0; flock(lmdb->directory, LOCK_EX | LOCK_NB) != 0;
         usleep(LOCK_PAUSE_MICROSECONDS)) {
        if (errno != EWOULDBLOCK)
            return error_set(error, "cannot lock the state directory %s: %m", path);
        if (++tries == LOCK_TRIES)
            return error_set(error,
                             "the state directory %s is in use by another ringwayd: stop that one, or change "
                             "state.directory",
                             path);
    }
    return true;
}

static bool has_data(const struct lmdb_store *lmdb)
{
    return faccessat(lmdb->directory, DATA, F_OK, AT_SYMLINK_NOFOLLOW) == 0 || errno != ENOENT;
}

static bool set_aside(struct lmdb_store *lmdb, struct error *error)
{
    char name[NAME_MAX];

    snprintf(name, sizeof name, DATA ".discarded-%llu", (unsigned long long)(clock_wall() / MILLISECOND));
    /* A torn file must not outlast the mark that excuses it. */
    if (renameat(lmdb->directory, DATA, lmdb->directory, name) != 0 || fsync(lmdb->directory) != 0)
        return error_set(error, "cannot set %s aside: %m", lmdb->path);
    log_warning("starting afresh: the old state is now %s/%s", lmdb->config->directory, name);
    return true;
}

static int write_mark(MDB_env *env)
{
    char mark[sizeof LMDB_FILE_MARK + 8];
    MDB_val value = {(size_t)snprintf(mark, sizeof mark, LMDB_FILE_MARK "%d", STORE_FORMAT), mark};
    MDB_txn *txn;
    MDB_dbi dbi;
    int code = mdb_txn_begin(env, NULL, 0, &txn);

    if (code != 0)
        return code;
    code = mdb_dbi_open(txn, NULL, 0, &dbi);
    code = code ? code : mdb_put(txn, dbi, &(MDB_val){sizeof(uint64_t), &(uint64_t){0}}, &value, 0);
    if (code == 0)
        return mdb_txn_commit(txn);
    mdb_txn_abort(txn);
    return code;
}

/* Under another name until it is whole, so that an empty or unmarked file can only be a damaged one. */
static bool create(struct lmdb_store *lmdb, struct error *error)
{
    char draft[sizeof lmdb->path + 8];
    MDB_env *env;

    snprintf(draft, sizeof draft, "%s.new", lmdb->path);
    unlink(draft);
    unlinkat(lmdb->directory, UNSYNCED, 0);
    lmdb->store.may_lag = false;
    int code = lmdb_file_open(draft, 0, &env);
    if (code == 0) {
        code = write_mark(env);
        mdb_env_close(env);
    }
    if (code == 0 && (rename(draft, lmdb->path) != 0 || fsync(lmdb->directory) != 0))
        code = errno;
    return code == 0 || error_set(error, "cannot make %s: %s", lmdb->path, mdb_strerror(code));
}

/* What a failed host has torn is no surprise, and must not keep the node down until somebody comes. */
static bool check_or_set_aside(struct lmdb_store *lmdb, bool afresh, struct error *error)
{
    bool may_be_short = lmdb->config->sync || faccessat(lmdb->directory, UNSYNCED, F_OK, 0) == 0;

    if (!afresh && lmdb_file_check(lmdb->path, may_be_short, &lmdb->store, error))
        return true;
    if (!afresh && lmdb->store.may_lag)
        log_error("the host failed before %s was on its disk. To survive that, set state.sync", lmdb->path);
    return (afresh || lmdb->store.may_lag) && set_aside(lmdb, error);
}

static bool open_file(struct lmdb_store *lmdb, bool afresh, struct error *error)
{
    lmdb->store.may_lag = has_host_failed(lmdb);
    if ((has_data(lmdb) && !check_or_set_aside(lmdb, afresh, error)) ||
        (!has_data(lmdb) && !create(lmdb, error)))
        return false;
    int code = open_env(lmdb);
    /* A copy that was put back may have come with a wider mode. */
    if (code == 0 && chmod(lmdb->path, 0600) != 0)
        log_warning("cannot make %s private: %m", lmdb->path);
    return code == 0 || error_set(error, "cannot open %s: %s", lmdb->path, mdb_strerror(code));
}

struct store *store_open_lmdb(const struct config_state *config, bool afresh, struct error *error)
{
    static const struct store_type type = {.take_over = take_over, .commit = commit, .close = close_store};
    struct lmdb_store *lmdb = allocate(sizeof *lmdb);

    lmdb->store.type = &type;
    lmdb->config = config;
    snprintf(lmdb->path, sizeof lmdb->path, "%s/" DATA, config->directory);
    snprintf(lmdb->store.name, sizeof lmdb->store.name, "the state in %s/" DATA, config->directory);
    if (lock_directory(lmdb, error) && open_file(lmdb, afresh, error))
        return &lmdb->store;
    close_store(&lmdb->store);
    return NULL;
}
