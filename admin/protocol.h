/*
 * Between ringwayctl and ringwayd, on a Unix stream socket. A connection carries one command: a line of
 * words, which may start with --json, --pcapng, --terminal=COLUMNSxROWS or --complete. The answer is a series
 * of chunks: a kind, a length of four octets, and the data.
 */
#pragma once

enum {
    ADMIN_MAX_COMMAND = 4096,
    ADMIN_CHUNK_HEADER = 5,
};

enum admin_chunk {
    ADMIN_OUTPUT = 'o',
    ADMIN_REMARK = 'r',  /* for standard error */
    ADMIN_CAPTURE = 'c', /* pcapng */
    ADMIN_LIVE = 'l',    /* the command goes on until the client shuts down its sending side */
    /* One of these two ends the answer. */
    ADMIN_DONE = '.',
    ADMIN_FAILED = '!', /* its data says why */
};
