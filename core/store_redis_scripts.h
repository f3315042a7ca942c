/*
 * What store_redis.c has Redis do, each at once. Their keys are:
 *
 *   head     a hash: format, token, holder, serial (of the last commit), count (of the entries), seen,
 *            and fence (the latest token that was given out)
 *   entries  a hash, by the entries' keys
 *   changes  a stream of the latest commits, whose IDs are their serials
 *   staged   the entries, while they are all being written anew
 *
 * core/store_batch.h says what a batch is.
 */
#pragma once

#define LUA_KEYS "local head, entries, changes, staged = KEYS[1], KEYS[2], KEYS[3], KEYS[4]\n"

#define LUA_APPLY                                                \
    "local function apply(hash, batch)\n"                        \
    "  local at = 1\n"                                           \
    "  while at <= #batch do\n"                                  \
    "    local key, value\n"                                     \
    "    key, value, at = struct.unpack('>c8I4c0', batch, at)\n" \
    "    if value == '' then redis.call('HDEL', hash, key)\n"    \
    "    else redis.call('HSET', hash, key, value) end\n"        \
    "  end\n"                                                    \
    "end\n"

/* The fence. ARGV[1] is the caller's token. */
#define LUA_FENCE                                                  \
    "local tokens = redis.call('HMGET', head, 'token', 'fence')\n" \
    "local token = tonumber(tokens[1]) or 0\n"                     \
    "if math.max(token, tonumber(tokens[2]) or 0) > tonumber(ARGV[1]) then return 'deposed' end\n"

/* The head's fields, the entries that there really are, and commits from the serial ARGV[1] on. */
#define LUA_LOOK                                                                                \
    "local found = redis.call('HMGET', head, 'format', 'token', 'holder', 'serial', 'count')\n" \
    "found[6] = redis.call('HLEN', entries)\n"                                                  \
    "found[7] = redis.call('XRANGE', changes, ARGV[1], '+', 'COUNT', 256)\n"

#define SCRIPT_LOOK LUA_KEYS LUA_LOOK "return found"

/*
 * ARGV: the serial after the caller's copy, that copy's token, the caller's name, and its format. Returns the
 * head as it was, and the new token. That is at least the time, so that it also exceeds those which Redis has
 * forgotten. Entries that are older than the copy keep their token, or they would pass for the latest.
 */
#define SCRIPT_TAKE_OVER                                                                               \
    LUA_KEYS LUA_LOOK                                                                                  \
        "local time, token, own = redis.call('TIME'), tonumber(found[2]) or 0, tonumber(ARGV[2])\n"    \
        "found[8] = string.format('%.0f', math.max(time[1] * 1000 + math.floor(time[2] / 1000),\n"     \
        "  token + 1, own + 1, (tonumber(redis.call('HGET', head, 'fence')) or 0) + 1))\n"             \
        "redis.call('HSET', head, 'fence', found[8])\n"                                                \
        "if token > own or token == own and (tonumber(found[4]) or 0) + 1 >= tonumber(ARGV[1]) then\n" \
        "  redis.call('HSET', head, 'format', ARGV[4], 'token', found[8], 'holder', ARGV[3])\n"        \
        "end\n"                                                                                        \
        "return found"

/*
 * ARGV: the token, the serial that this makes, the oldest serial to keep, and the batch. It may be repeated.
 */
#define SCRIPT_COMMIT                                                                         \
    LUA_KEYS LUA_APPLY LUA_FENCE                                                              \
        "local found = redis.call('HMGET', head, 'serial', 'count')\n"                        \
        "local behind = ARGV[2] - (tonumber(found[1]) or 0)\n"                                \
        "if token < tonumber(ARGV[1]) or behind > math.min(#ARGV[4], 1) or\n"                 \
        "  redis.call('HLEN', entries) ~= (tonumber(found[2]) or 0) then return 'lost' end\n" \
        "redis.call('HSET', head, 'seen', redis.call('TIME')[1])\n"                           \
        "if behind < 1 then return 'done' end\n"                                              \
        "redis.call('XADD', changes, 'MINID', ARGV[3], ARGV[2] .. '-0', 'batch', ARGV[4])\n"  \
        "apply(entries, ARGV[4])\n"                                                           \
        "redis.call('HSET', head, 'serial', ARGV[2], 'count', redis.call('HLEN', entries))\n" \
        "return 'done'"

/* ARGV: the token, how many entries were staged before, and a batch. */
#define SCRIPT_STAGE                                                                         \
    LUA_KEYS LUA_APPLY LUA_FENCE "if ARGV[2] == '0' then redis.call('UNLINK', staged) end\n" \
                                 "apply(staged, ARGV[3])\n"                                  \
                                 "return 'done'"

/* ARGV: the token, the serial, how many entries were staged, the caller's name, and its format. */
#define SCRIPT_INSTALL                                                                                    \
    LUA_KEYS LUA_FENCE "if redis.call('HLEN', staged) ~= tonumber(ARGV[3]) then return 'lost' end\n"      \
                       "redis.call('UNLINK', entries, changes)\n"                                         \
                       "if ARGV[3] ~= '0' then redis.call('RENAME', staged, entries) end\n"               \
                       "redis.call('HSET', head, 'token', ARGV[1], 'serial', ARGV[2], 'count', ARGV[3], " \
                       "'holder', ARGV[4],\n"                                                             \
                       "  'format', ARGV[5])\n"                                                           \
                       "return 'done'"

#define SCRIPT_STEP_DOWN                                                                                 \
    LUA_KEYS LUA_FENCE "if token == tonumber(ARGV[1]) then redis.call('HSET', head, 'holder', '') end\n" \
                       "return 'done'"

#define SCRIPT_SET_ASIDE                                                                            \
    LUA_KEYS                                                                                        \
    "for _, key in ipairs({head, entries}) do\n"                                                    \
    "  if redis.call('EXISTS', key) == 1 then redis.call('RENAME', key, key .. ':discarded') end\n" \
    "end\n"                                                                                         \
    "redis.call('UNLINK', changes, staged)\n"                                                       \
    "return 'done'"
