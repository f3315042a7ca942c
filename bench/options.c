#include "bench/options.h"

#include <stdlib.h>

#include "core/clock.h"
#include "core/text.h"

static bool parse_number(const struct option_row *row, struct bytes text, unsigned *number)
{
    uint64_t value;

    if (!text_to_number(text, row->max, &value) || value < row->min)
        return false;
    *number = (unsigned)value;
    return true;
}

static bool parse_numbers(const struct option_row *row, struct bytes text, struct option_numbers *numbers)
{
    numbers->count = 0;
    do {
        if (numbers->count == OPTION_MAX_NUMBERS ||
            !parse_number(row, text_cut(&text, ','), &numbers->items[numbers->count++]))
            return false;
    } while (text.length > 0);
    return true;
}

static bool parse_seconds(const char *text, nanos *duration)
{
    char *end;
    double seconds = strtod(text, &end);

    if (*end != '\0' || !(seconds >= 0.001 && seconds <= 604800))
        return false;
    *duration = (nanos)(seconds * SECOND);
    return true;
}

static bool parse_choice(const struct option_row *row, const char *text, unsigned *choice)
{
    struct bytes words = bytes_of_text(row->value);

    for (*choice = 0; words.length > 0; ++*choice)
        if (text_is(text_cut(&words, '|'), text))
            return true;
    return false;
}

static bool parse_address(struct bytes text, struct address *address)
{
    return address_parse(text, address) && address_is_set(*address);
}

static bool parse_addresses(struct bytes text, struct address_pair *pair)
{
    *pair = (struct address_pair){0};
    do {
        struct address address;
        if (!parse_address(text_cut(&text, ','), &address) ||
            address_is_set(address_pair_like(pair, address)))
            return false;
        *(address_is_v4(address) ? &pair->v4 : &pair->v6) = address;
    } while (text.length > 0);
    return true;
}

/* On failure, `wanted` says what would have been right. */
static bool parse_value(const struct option_row *row, const char *text, void *field, struct error *wanted)
{
    struct bytes bytes = bytes_of_text(text);

    switch (row->kind) {
    case OPTION_FLAG:
        return *(bool *)field = true;
    case OPTION_NUMBER:
        return parse_number(row, bytes, field) ||
               error_set(wanted, "a number from %u to %u", row->min, row->max);
    case OPTION_NUMBERS:
        return parse_numbers(row, bytes, field) ||
               error_set(wanted, "up to %d numbers from %u to %u, with commas between", OPTION_MAX_NUMBERS,
                         row->min, row->max);
    case OPTION_DURATION:
        return parse_seconds(text, field) ||
               error_set(wanted, "a number of seconds from 0.001 to 604800 (a week)");
    case OPTION_CHOICE:
        return parse_choice(row, text, field) || error_set(wanted, "one of %s", row->value);
    case OPTION_ADDRESS:
        return parse_address(bytes, field) || error_set(wanted, "the IPv4 or IPv6 address of a host");
    case OPTION_ADDRESSES:
        return parse_addresses(bytes, field) ||
               error_set(wanted, "an IPv4 address, an IPv6 address, or one of each with a comma between");
    case OPTION_TEXT:
    case OPTION_OPERAND:
        break;
    }
    *(const char **)field = text;
    if (bytes.length == 0)
        return error_set(wanted, "some text");
    return row->max == 0 || bytes.length <= row->max || error_set(wanted, "at most %u characters", row->max);
}

/* A row, and the field that it fills. */
struct option {
    const struct option_row *row;
    void *field;
};

static struct option option_of(const struct option_group *group, const struct option_row *row)
{
    return (struct option){row, (char *)group->settings + row->offset};
}

static bool set(struct option option, const char *text, struct error *error)
{
    struct error wanted;

    return parse_value(option.row, text, option.field, &wanted) ||
           error_set(error, "%s%s takes %s, not \"%s\"", option.row->kind == OPTION_OPERAND ? "" : "--",
                     option.row->name, wanted.text, text);
}

/* With no `name`, finds the operand. */
static struct option find(const struct option_group *groups, const struct bytes *name)
{
    for (const struct option_group *group = groups; group->rows; group++)
        for (const struct option_row *row = group->rows; row->name; row++)
            if (row->kind == OPTION_OPERAND ? !name : name && bytes_equal(*name, bytes_of_text(row->name)))
                return option_of(group, row);
    return (struct option){0};
}

static void print_row(const struct option_row *row)
{
    char left[64];

    snprintf(left, sizeof left, "%s%s %s", row->kind == OPTION_OPERAND ? "" : "--", row->name,
             row->value ? row->value : "");
    printf("  %-27s %s", left, row->help);
    if (row->initial)
        printf(" (default: %s)", row->initial);
    putchar('\n');
}

static void print_help(const char *command, const char *about, const struct option_group *groups)
{
    struct option operand = find(groups, NULL);

    printf("Usage: ringway-bench %s [OPTION...]%s%s\n\n%s\n\n", command, operand.row ? " " : "",
           operand.row ? operand.row->name : "", about);
    for (const struct option_group *group = groups; group->rows; group++)
        for (const struct option_row *row = group->rows; row->name; row++)
            print_row(row);
    print_row(&(struct option_row){.name = "help", .help = "print this"});
}

/* Takes "--name", "--name value" or "--name=value" from `words`. */
static bool take_option(char ***words, const struct option_group *groups, struct error *error)
{
    const char *word = *(*words)++;
    const char *equals = strchrnul(word, '=');
    struct bytes name = {(const uint8_t *)word + 2, (size_t)(equals - word) - 2};
    struct option option = word[1] == '-' ? find(groups, &name) : (struct option){0};

    if (!option.row)
        return error_set(error, "unknown option \"%s\" (--help lists them)", word);
    if (option.row->kind == OPTION_FLAG)
        return *equals ? error_set(error, "--%s takes no value", option.row->name) : set(option, "", error);
    if (*equals)
        return set(option, equals + 1, error);
    if (!**words)
        return error_set(error, "--%s needs a value: %s", option.row->name, option.row->value);
    return set(option, *(*words)++, error);
}

static bool take_operand(char ***words, struct option operand, struct error *error)
{
    if (!operand.row || *(const char **)operand.field)
        return error_set(error, "unexpected word \"%s\" (--help shows the usage)", **words);
    return set(operand, *(*words)++, error);
}

bool options_parse(int argc, char **argv, const char *about, const struct option_group *groups,
                   struct error *error)
{
    struct option operand = find(groups, NULL);

    for (const struct option_group *group = groups; group->rows; group++)
        for (const struct option_row *row = group->rows; row->name; row++)
            if (row->initial && !set(option_of(group, row), row->initial, error))
                return false;
    for (char **words = argv + 1; words < argv + argc && *words;) {
        if (strcmp(*words, "--help") == 0 || strcmp(*words, "-h") == 0) {
            print_help(argv[0], about, groups);
            exit(EXIT_SUCCESS);
        }
        bool is_option = (*words)[0] == '-' && (*words)[1] != '\0';
        if (!(is_option ? take_option(&words, groups, error) : take_operand(&words, operand, error)))
            return false;
    }
    if (operand.row && !*(const char **)operand.field)
        return error_set(error, "%s is missing: %s", operand.row->name, operand.row->help);
    return true;
}
