#include "core/config_roaming.h"

#include <ctype.h>
#include <regex.h>
#include <stdio.h>

#include "core/config.h"

/* A name that ends in a digit may run into the next, as in "s5s8" and "s1us5u". */
#define NUMBERED(names) "(^|[^a-z]|u)(" names ")($|[^0-9])"
#define WORD(words) "(^|[^a-z])(" words ")($|[^a-z])"
#define GAP "[-_./]?"

static const struct {
    const char *pattern;
    unsigned sets, clears;
} spellings[] = {
    {NUMBERED("n3"), CONFIG_N3, 0},
    {NUMBERED("s1|s4|s11|s12"), CONFIG_S1_U, 0},
    {NUMBERED("n9"), CONFIG_N9, 0},
    {WORD("n9" GAP "(for" GAP ")?(r|roam|roaming)|roaming" GAP "n9"), CONFIG_N9_ROAMING, CONFIG_N9},
    {NUMBERED("s5") "|" WORD("gnu?"), CONFIG_S5_U, 0},
    {NUMBERED("s8|s5" GAP "8") "|" WORD("gpu?"), CONFIG_S8_U, 0},
    {NUMBERED("s2"), CONFIG_S2_U, 0},
    {WORD("access|ingress|ran"), CONFIG_ACCESS, 0},
    {WORD("core|egress"), CONFIG_CORE, 0},
    {WORD("cp(tunnel|function)?|sx[abc]*u?|n4u?"), CONFIG_CP, 0},
    {WORD("li(function)?|x3|sx3"), CONFIG_LI, 0},
    /* As StarOS calls them. */
    {WORD("sgw" GAP "ingress"), CONFIG_ACCESS | CONFIG_S1_U, 0},
    {WORD("sgw" GAP "egress"), CONFIG_CORE | CONFIG_S5_U | CONFIG_S8_U, 0},
    {WORD("pgw" GAP "ingress"), CONFIG_ACCESS | CONFIG_S5_U | CONFIG_S8_U | CONFIG_S2_U, 0},
};

unsigned config_interfaces_named(const char *name)
{
    unsigned interfaces = 0;

    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        regex_t pattern;
        if (regcomp(&pattern, spellings[i].pattern, REG_EXTENDED | REG_ICASE | REG_NOSUB) != 0)
            continue;
        if (regexec(&pattern, name, 0, NULL, 0) == 0)
            interfaces = (interfaces & ~spellings[i].clears) | spellings[i].sets;
        regfree(&pattern);
    }
    return interfaces;
}

/* A name, but "S5/S8" is one too. */
bool config_parse_service_name(const struct schema_scalar *scalar, struct error *why)
{
    struct schema_scalar checked = *scalar;
    uint8_t plain[CONFIG_NAME_SIZE];

    if (scalar->text.length < sizeof plain) {
        for (size_t i = 0; i < scalar->text.length; i++)
            plain[i] = scalar->text.data[i] == '/' ? '-' : scalar->text.data[i];
        checked.text.data = plain;
    }
    return config_parse_name(&checked, why) && schema_parse_string(scalar, why);
}

bool config_parse_interface(const struct schema_scalar *scalar, struct error *why)
{
    char word[CONFIG_NAME_SIZE];

    snprintf(word, sizeof word, "%.*s", (int)MIN(scalar->text.length, sizeof word), scalar->text.data);
    unsigned named = config_interfaces_named(word);
    *(unsigned *)scalar->out |= named;
    return named || error_set(why, "is not one of: n3, n9, n9-roaming, s1-u, s5-u, s8-u, s2-u, cp, li, "
                                   "access, core");
}

static bool parse_plmn(const struct schema_scalar *scalar, struct error *why)
{
    struct config_plmn *plmn = scalar->out;
    size_t count = 0, taken = 0;

    for (; taken < scalar->text.length && count < sizeof plmn->digits - 1; taken++) {
        uint8_t character = scalar->text.data[taken];
        if (isdigit(character))
            plmn->digits[count++] = (char)character;
        else if (taken != 3 || (character != '-' && character != ' ' && character != '/'))
            break;
    }
    return (taken == scalar->text.length && count >= 5) ||
           error_set(why, "is not an MCC of 3 digits and an MNC of 2 or 3, such as 001-01");
}

static const struct schema_key roaming_keys[] = {
    {SCHEMA_KEY(struct config_roaming, home_plmns),
     SCHEMA_LIST(struct config_plmn, SCHEMA_SCALAR(parse_plmn), CONFIG_MAX_PLMNS)},
    {0},
};

static const struct schema_key intercept_keys[] = {
    {SCHEMA_KEY(struct config_intercept, listing), SCHEMA_BOOL, .fallback = "false"},
    {0},
};

const struct schema config_roaming_schema = {.keys = roaming_keys};
const struct schema config_intercept_schema = {.keys = intercept_keys};
