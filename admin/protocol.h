/*
 * Between ringwayctl and ringwayd, on a Unix stream socket. A connection carries one command: a line of
 * words, which may start with --json. The answer is a series of chunks: a kind, a length of four octets, and
 * the data.
 */
#pragma once

enum {
    ADMIN_MAX_COMMAND = 4096,
    ADMIN_CHUNK_HEADER = 5,
};

enum admin_chunk {
    ADMIN_OUTPUT = 'o',
    /* One of these two ends the answer. */
    ADMIN_DONE = '.',
    ADMIN_FAILED = '!', /* its data says why */
};
