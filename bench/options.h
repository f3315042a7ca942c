/*
 * Command lines. An option is a row, from which its parsing, its default and its line of help follow.
 * Options that several commands share are a group of their own.
 */
#pragma once

#include "core/address.h"
#include "core/error.h"

enum {
    OPTION_MAX_NUMBERS = 8
};

struct option_numbers {
    unsigned items[OPTION_MAX_NUMBERS];
    unsigned count;
};

/* Each names the type of the field that it fills. */
enum option_kind {
    OPTION_FLAG,      /* bool */
    OPTION_NUMBER,    /* unsigned, from `min` to `max` */
    OPTION_NUMBERS,   /* struct option_numbers, each from `min` to `max` */
    OPTION_DURATION,  /* nanos */
    OPTION_CHOICE,    /* unsigned: the place of the word in `value`, which reads "one|two|three" */
    OPTION_TEXT,      /* const char *, of at most `max` bytes unless that is 0 */
    OPTION_ADDRESS,   /* struct address */
    OPTION_ADDRESSES, /* struct address_pair */
    OPTION_OPERAND,   /* const char *: the one word that follows no option, and must be there */
};

struct option_row {
    const char *name; /* NULL ends a table */
    const char *value;
    enum option_kind kind;
    size_t offset;
    const char *initial; /* as a user would write it; NULL leaves the field alone */
    const char *help;
    unsigned min, max;
};

struct option_group {
    const struct option_row *rows; /* NULL ends a list */
    void *settings;
};

/* `argv[0]` is the command's name. With --help, prints `about` and the options, and exits. */
bool options_parse(int argc, char **argv, const char *about, const struct option_group *groups,
                   struct error *error);
