/*
 * The store in Redis, which an active node and its standby share.
 *
 * Each node keeps a copy of the entries. The standby's follows the stream of commits, and is what it starts
 * from. The active node's is written back whole if Redis comes up empty or old. Of two versions, the later is
 * the one with the higher token, or else the higher serial.
 */
#include <unistd.h>

#include "core/memory.h"
#include "core/redis.h"
#include "core/store_batch.h"
#include "core/store_redis_scripts.h"
#include "core/text.h"

enum {
    KEY_HEAD,
    KEY_ENTRIES,
    KEY_CHANGES,
    KEY_STAGED,
    KEYS,
    STAGED_AT_ONCE = 2000,
    LOOK_WORK = 4 << 20,
    /* Redis takes no string above 512 MiB, and serves nobody else while a script runs. */
    MAX_COMMIT = 32 << 20,
};

/* The fields of what LUA_LOOK gives. */
enum {
    LOOK_FORMAT,
    LOOK_TOKEN,
    LOOK_HOLDER,
    LOOK_SERIAL,
    LOOK_COUNT,
    LOOK_LENGTH,
    LOOK_CHANGES,
    LOOK_NEW_TOKEN,
};

/* A commit stays in the stream for one or two of these. A standby that is further behind reads everything. */
#define STREAM_PERIOD (10 * SECOND)

/* The entries as they were after the commit `serial` of the node that had `token`. */
struct copy {
    struct store_map map;
    uint64_t token, serial;
};

struct redis_store {
    struct store store;
    struct redis redis;
    char keys[KEYS][sizeof((struct config_state *)0)->name + 32];
    char own_name[sizeof((struct store *)0)->holder];
    struct copy copy;
    uint64_t own_token; /* the last that this process had */
    uint64_t oldest_kept, next_oldest_kept;
    nanos trimmed_at;
};

static struct redis_store *redis_of(struct store *store)
{
    return CONTAINER_OF(store, struct redis_store, store);
}

#define TEXT(text) bytes_of_text(text)
#define NUMBER(number) bytes_of_text(decimal_of(number).text)
#define RUN(shared, script, work, error, ...)                                          \
    REDIS_ASK(&(shared)->redis, work, error, TEXT("EVAL"), TEXT(script), NUMBER(KEYS), \
              TEXT((shared)->keys[KEY_HEAD]), TEXT((shared)->keys[KEY_ENTRIES]),       \
              TEXT((shared)->keys[KEY_CHANGES]), TEXT((shared)->keys[KEY_STAGED]), __VA_ARGS__)

static enum store_outcome publish(struct redis_store *shared, enum store_outcome outcome)
{
    shared->store.token = shared->copy.token;
    shared->store.serial = shared->copy.serial;
    shared->store.entries = shared->copy.map.entries.count;
    return outcome;
}

/* Writing. */

/* Frees the reply of a script that is behind the fence. `is_lost` says that Redis lacks what it was given. */
static enum store_outcome judge(const struct redis_store *shared, redisReply *reply, bool *is_lost,
                                struct error *error)
{
    bool is_done = text_is(redis_bytes(reply), "done"), is_deposed = text_is(redis_bytes(reply), "deposed");

    *is_lost = reply && !is_done && !is_deposed;
    freeReplyObject(reply);
    if (is_deposed)
        error_set(error, "another node has taken over %s", shared->store.name);
    else if (*is_lost)
        error_set(error, "%s is not what was written there", shared->store.name);
    return is_done ? STORE_DONE : is_deposed ? STORE_DEPOSED : STORE_FAILED;
}

static enum store_outcome write_whole_copy(struct redis_store *shared, struct error *error)
{
    struct copy *copy = &shared->copy;
    struct list_link *next = copy->map.entries.first;
    enum store_outcome outcome;
    size_t staged = 0;
    bool is_lost;

    log_limited(LOG_WARNING, "%s is gone, old or far behind: writing all of it anew", shared->store.name);
    /* The gap makes a standby read it all, and the next commit come here again if this fails. */
    copy->serial += 2;
    do {
        struct writer batch = store_batch_of(&next, STAGED_AT_ONCE);
        outcome = judge(
            shared,
            RUN(shared, SCRIPT_STAGE, 0, error, NUMBER(copy->token), NUMBER(staged), writer_bytes(&batch)),
            &is_lost, error);
        staged += STAGED_AT_ONCE;
        free(batch.data);
    } while (outcome == STORE_DONE && next);
    if (outcome != STORE_DONE)
        return outcome;
    return judge(shared,
                 RUN(shared, SCRIPT_INSTALL, 0, error, NUMBER(copy->token), NUMBER(copy->serial),
                     NUMBER(copy->map.entries.count), TEXT(shared->own_name), NUMBER(STORE_FORMAT)),
                 &is_lost, error);
}

static uint64_t oldest_to_keep(struct redis_store *shared)
{
    if (clock_now() - shared->trimmed_at >= STREAM_PERIOD) {
        shared->trimmed_at = clock_now();
        shared->oldest_kept = shared->next_oldest_kept;
        shared->next_oldest_kept = shared->copy.serial;
    }
    return shared->oldest_kept;
}

static enum store_outcome commit(struct store *store, struct list *entries, struct error *error)
{
    struct redis_store *shared = redis_of(store);
    struct copy *copy = &shared->copy;
    struct writer batch = store_batch_of(&(struct list_link *){entries->first}, SIZE_MAX);
    uint64_t serial = copy->serial + (entries->count > 0);
    bool is_lost = batch.length > MAX_COMMIT;
    enum store_outcome outcome = STORE_FAILED;

    if (!is_lost)
        outcome = judge(shared,
                        RUN(shared, SCRIPT_COMMIT, 0, error, NUMBER(copy->token), NUMBER(serial),
                            NUMBER(oldest_to_keep(shared)), writer_bytes(&batch)),
                        &is_lost, error);
    if (outcome == STORE_DONE || is_lost) {
        store_batch_apply(&copy->map, writer_bytes(&batch));
        copy->serial = serial;
    }
    free(batch.data);
    return publish(shared, is_lost ? write_whole_copy(shared, error) : outcome);
}

static void step_down(struct store *store)
{
    struct redis_store *shared = redis_of(store);
    struct error error;

    freeReplyObject(RUN(shared, SCRIPT_STEP_DOWN, 0, &error, NUMBER(shared->own_token)));
}

/* Reading. */

static uint64_t field(const redisReply *look, unsigned index)
{
    return redis_number(redis_item(look, index));
}

static enum store_outcome unusable(const struct redis_store *shared, const char *why, struct error *error)
{
    store_refuse(&shared->store, why, error);
    return STORE_UNUSABLE;
}

static bool is_older_than_copy(const redisReply *look, const struct copy *copy)
{
    uint64_t token = field(look, LOOK_TOKEN);

    return token < copy->token || (token == copy->token && field(look, LOOK_SERIAL) < copy->serial);
}

static enum store_outcome check_head(struct redis_store *shared, const redisReply *look, struct error *error)
{
    struct bytes format = redis_bytes(redis_item(look, LOOK_FORMAT));
    struct store *store = &shared->store;

    text_escape(redis_bytes(redis_item(look, LOOK_HOLDER)), store->holder, sizeof store->holder);
    store->is_vacant = !store->holder[0] && format.length > 0 && field(look, LOOK_TOKEN) != shared->own_token;
    if (is_older_than_copy(look, &shared->copy) || (format.length == 0 && field(look, LOOK_LENGTH) == 0))
        return STORE_DONE;
    if (!store_check_format(store, format, error))
        return STORE_UNUSABLE;
    return field(look, LOOK_COUNT) == field(look, LOOK_LENGTH)
               ? STORE_DONE
               : unusable(shared, "it is truncated (it has another number of entries than were written)",
                          error);
}

/* False if the next commit is not among them. */
static bool apply_changes(struct copy *copy, const redisReply *changes)
{
    for (size_t i = 0; i < redis_count(changes); i++) {
        struct bytes id = redis_bytes(redis_item(redis_item(changes, i), 0));
        struct bytes batch = redis_bytes(redis_item(redis_item(redis_item(changes, i), 1), 1));
        if (!bytes_equal(text_cut(&id, '-'), NUMBER(copy->serial + 1)) || !store_batch_is_whole(batch))
            return false;
        store_batch_apply(&copy->map, batch);
        copy->serial++;
    }
    return redis_count(changes) > 0;
}

/*
 * Applies the stream until the copy has the commit `serial`. Fails with no error if the stream cannot tell.
 */
static bool catch_up(struct redis_store *shared, struct copy *copy, uint64_t serial, struct error *error)
{
    bool goes_on = true;

    error->text[0] = '\0';
    while (goes_on && copy->serial < serial) {
        redisReply *look = RUN(shared, SCRIPT_LOOK, LOOK_WORK, error, NUMBER(copy->serial + 1));
        goes_on =
            field(look, LOOK_TOKEN) == copy->token && apply_changes(copy, redis_item(look, LOOK_CHANGES));
        freeReplyObject(look);
    }
    return goes_on;
}

static enum store_outcome scan_entries(struct redis_store *shared, struct copy *copy, struct error *error)
{
    struct decimal cursor = {"0"};
    bool is_intact = true;

    do {
        redisReply *page =
            REDIS_ASK(&shared->redis, LOOK_WORK, error, TEXT("HSCAN"), TEXT(shared->keys[KEY_ENTRIES]),
                      TEXT(cursor.text), TEXT("COUNT"), NUMBER(STAGED_AT_ONCE));
        if (!page)
            return STORE_FAILED;
        text_escape(redis_bytes(redis_item(page, 0)), cursor.text, sizeof cursor.text);
        for (size_t i = 0; is_intact && i < redis_count(redis_item(page, 1)); i += 2) {
            struct reader name = reader_of(redis_bytes(redis_item(redis_item(page, 1), i)));
            struct bytes sealed = redis_bytes(redis_item(redis_item(page, 1), i + 1));
            uint64_t key = read_u64(&name);
            is_intact = store_is_intact(key, sealed);
            if (is_intact)
                store_map_put_sealed(&copy->map, key, sealed);
        }
        freeReplyObject(page);
    } while (is_intact && strcmp(cursor.text, "0") != 0);
    return is_intact ? STORE_DONE : unusable(shared, "it is damaged", error);
}

/* A scan sees commits in part, so those that were made meanwhile are applied over it. */
static enum store_outcome complete_scan(struct redis_store *shared, struct copy *copy, struct error *error)
{
    redisReply *look = RUN(shared, SCRIPT_LOOK, 0, error, TEXT("+"));

    if (!look)
        return STORE_FAILED;
    bool is_complete =
        field(look, LOOK_TOKEN) == copy->token && catch_up(shared, copy, field(look, LOOK_SERIAL), error);
    freeReplyObject(look);
    if (!is_complete)
        error_set(error, "%s changed too fast to be read", shared->store.name);
    return is_complete ? STORE_DONE : STORE_FAILED;
}

/* The old copy stays until the new one is whole. */
static enum store_outcome read_whole_copy(struct redis_store *shared, uint64_t token, uint64_t serial,
                                          struct error *error)
{
    struct copy copy = {.token = token, .serial = serial};

    store_map_init(&copy.map);
    enum store_outcome outcome = scan_entries(shared, &copy, error);
    if (outcome == STORE_DONE)
        outcome = complete_scan(shared, &copy, error);
    store_map_destroy(outcome == STORE_DONE ? &shared->copy.map : &copy.map);
    if (outcome == STORE_DONE)
        shared->copy = copy;
    return outcome;
}

/* To what `look` shows, which is not older. `token` is the one that Redis has now. */
static enum store_outcome update_copy(struct redis_store *shared, const redisReply *look, uint64_t token,
                                      struct error *error)
{
    struct copy *copy = &shared->copy;
    uint64_t serial = field(look, LOOK_SERIAL), had = copy->token;

    if (field(look, LOOK_TOKEN) == had) {
        apply_changes(copy, redis_item(look, LOOK_CHANGES));
        copy->token = token;
        if (catch_up(shared, copy, serial, error))
            return STORE_DONE;
        copy->token = had;
        if (error->text[0])
            return STORE_FAILED;
    }
    return read_whole_copy(shared, token, serial, error);
}

static enum store_outcome follow(struct store *store, struct error *error)
{
    struct redis_store *shared = redis_of(store);
    redisReply *look = RUN(shared, SCRIPT_LOOK, LOOK_WORK, error, NUMBER(shared->copy.serial + 1));
    enum store_outcome outcome = look ? check_head(shared, look, error) : STORE_FAILED;

    if (outcome == STORE_DONE && !is_older_than_copy(look, &shared->copy))
        outcome = update_copy(shared, look, field(look, LOOK_TOKEN), error);
    freeReplyObject(look);
    return publish(shared, outcome);
}

static int by_key(const void *a, const void *b)
{
    uint64_t left = ((const struct store_item *)a)->key, right = ((const struct store_item *)b)->key;

    return (left > right) - (left < right);
}

static store_contents contents_of(const struct copy *copy)
{
    store_contents contents = {allocate((copy->map.entries.count + 1) * sizeof *contents.items), 0};

    LIST_FOR_EACH (entry, copy->map.entries, struct store_entry, link)
        contents.items[contents.count++] = (struct store_item){entry->key, {entry->value, entry->length}};
    qsort(contents.items, contents.count, sizeof *contents.items, by_key);
    return contents;
}

/* It looks first, so that it deposes nobody for what it cannot use. */
static enum store_outcome take_over(struct store *store, store_contents *contents, struct error *error)
{
    struct redis_store *shared = redis_of(store);
    struct copy *copy = &shared->copy;
    enum store_outcome outcome = follow(store, error);

    if (outcome != STORE_DONE)
        return outcome;
    redisReply *look = RUN(shared, SCRIPT_TAKE_OVER, LOOK_WORK, error, NUMBER(copy->serial + 1),
                           NUMBER(copy->token), TEXT(shared->own_name), NUMBER(STORE_FORMAT));
    if (!look)
        return STORE_FAILED;
    shared->own_token = field(look, LOOK_NEW_TOKEN);
    if (is_older_than_copy(look, copy)) {
        copy->token = shared->own_token;
        copy->serial = MAX(copy->serial, field(look, LOOK_SERIAL));
        outcome = write_whole_copy(shared, error);
    } else {
        outcome = update_copy(shared, look, shared->own_token, error);
    }
    freeReplyObject(look);
    shared->oldest_kept = shared->next_oldest_kept = copy->serial;
    memcpy(store->holder, shared->own_name, sizeof store->holder);
    store->is_vacant = false;
    if (outcome == STORE_DONE)
        *contents = contents_of(copy);
    return publish(shared, outcome);
}

static void close_store(struct store *store)
{
    struct redis_store *shared = redis_of(store);

    redis_close(&shared->redis);
    store_map_destroy(&shared->copy.map);
    free(shared);
}

static bool set_aside(struct redis_store *shared, struct error *error)
{
    bool is_lost;

    if (judge(shared, RUN(shared, SCRIPT_SET_ASIDE, 0, error, TEXT("")), &is_lost, error) != STORE_DONE)
        return false;
    log_warning("starting afresh: the old state is now %s:discarded", shared->keys[KEY_ENTRIES]);
    return true;
}

struct store *store_open_redis(const struct config_state *config, bool afresh, struct error *error)
{
    static const struct store_type type = {take_over, commit, close_store, follow, step_down};
    static const char *const suffixes[KEYS] = {"head", "entries", "changes", "staged"};
    struct redis_store *shared = allocate(sizeof *shared);
    char host[65] = "";

    shared->store = (struct store){.type = &type, .is_shared = true};
    shared->redis.config = config;
    store_map_init(&shared->copy.map);
    for (unsigned key = 0; key < KEYS; key++)
        snprintf(shared->keys[key], sizeof shared->keys[key], "ringway:{%s}:%s", config->name, suffixes[key]);
    gethostname(host, sizeof host - 1);
    snprintf(shared->own_name, sizeof shared->own_name, "%s/%d", host, getpid());
    snprintf(shared->store.name, sizeof shared->store.name, "the state of %.100s in Redis at %.180s",
             config->name, redis_name(&config->redis).text);
    if (!afresh || set_aside(shared, error))
        return &shared->store;
    close_store(&shared->store);
    return NULL;
}
