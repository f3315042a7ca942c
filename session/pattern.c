#include "session/pattern.h"

#include <ctype.h>
#include <regex.h>

#include "core/memory.h"

enum {
    /* The C library unrolls a counted repetition, and nested ones multiply. */
    MAX_REPETITIONS = 4096,
    SUBJECT_SIZE = 1024, /* an expression sees so much of a URL */
};

struct pattern {
    char *host; /* and after its NUL, the start of a URL's path */
    regex_t *expression;
    uint8_t seen_in;
    bool is_url, needs_subdomain;
};

static bool has_any(const char *text, const char *characters)
{
    return text[strcspn(text, characters)] != '\0';
}

static bool is_expression(const char *text)
{
    return has_any(text, "^$\\()|+{") || strstr(text, ".*") || (strchr(text, '[') && !strstr(text, "/["));
}

static bool add_plain(struct pattern_set *set, const char *text, struct pattern pattern, struct error *why)
{
    struct site site;

    if (!sniff_url(bytes_of_text(text), &site))
        return error_set(why, "is not a valid %s (write a name outside ASCII in its xn-- form)",
                         pattern.is_url ? "http or https URL" : "domain name");
    if (!pattern.is_url && (site.seen_in || site.port || site.path.length > 0))
        return error_set(why, "is a URL, and must be a domain name alone");
    size_t host_size = strlen(site.host) + 1;
    pattern.host = allocate(host_size + site.path.length + 1);
    memcpy(pattern.host, site.host, host_size);
    memcpy(pattern.host + host_size, site.path.data, site.path.length);
    pattern.seen_in = site.seen_in ? site.seen_in : pattern.seen_in;
    ARRAY_APPEND(set->plain, pattern);
    return true;
}

static void write_text(struct writer *out, const char *text)
{
    write_bytes(out, bytes_of_text(text));
}

/* In a host, a star stands for no slash, so that a path cannot pose as a domain. */
static void translate_stars(const char *text, struct writer *out)
{
    const char *scheme_end = strstr(text, "://");
    const char *path = strchrnul(scheme_end ? scheme_end + 3 : text, '/');

    for (const char *next = text; *next; next++) {
        if (*next == '*') {
            write_text(out, next < path ? "[^/]*" : ".*");
            continue;
        }
        if (strchr(".?[", *next))
            write_u8(out, '\\');
        write_u8(out, (uint8_t)*next);
    }
    if (!*path)
        write_text(out, "(/|$)");
}

static unsigned long repetitions_at(const char *brace)
{
    char *end;
    unsigned long least = strtoul(brace + 1, &end, 10), most = *end == ',' ? strtoul(end + 1, NULL, 10) : 0;

    return MIN(MAX(MAX(least, most), 1), MAX_REPETITIONS + 1);
}

/* Peers write expressions in Perl's manner. This gives POSIX the two things of it that they use most. */
static bool translate_expression(const char *text, struct writer *out)
{
    unsigned long repetitions = 1;
    bool in_brackets = false;

    for (const char *next = text; *next && repetitions <= MAX_REPETITIONS; next++) {
        if (next[0] == '\\' && isdigit((uint8_t)next[1]))
            return false;
        if (next[0] == '\\' && (next[1] == 'd' || (next[1] == 'w' && in_brackets))) {
            write_text(out, !in_brackets ? "[0-9]" : next[1] == 'd' ? "0-9" : "[:alnum:]_");
            next++;
            continue;
        }
        write_u8(out, (uint8_t)*next);
        repetitions *= *next == '{' ? repetitions_at(next) : 1;
        in_brackets = *next == '[' || (in_brackets && *next != ']');
        if (next[0] == '\\' && next[1] && !in_brackets)
            write_u8(out, (uint8_t) * ++next);
        else if (strncmp(next, "(?:", 3) == 0)
            next += 2;
    }
    return repetitions <= MAX_REPETITIONS;
}

/* One with no anchor of its own must match a whole name, or the start of a URL. */
static bool add_expression(struct pattern_set *set, const char *text, struct pattern pattern,
                           struct error *why)
{
    char source[6 * PATTERN_MAX_LENGTH + 16], reason[128];
    struct writer out = writer_of(source, sizeof source);
    bool is_anchored = text[0] == '^' || text[strlen(text) - 1] == '$';

    write_text(&out, is_anchored ? "(" : "^(");
    if (!is_expression(text))
        translate_stars(text, &out);
    else if (!translate_expression(text, &out))
        return error_set(why, "has a back-reference, or repeats too often, to be matched in good time");
    write_text(&out, is_anchored || pattern.is_url ? ")" : ")$");
    write_u8(&out, '\0');

    pattern.expression = allocate(sizeof *pattern.expression);
    int fault = regcomp(pattern.expression, source, REG_EXTENDED | REG_ICASE | REG_NOSUB);
    if (fault) {
        regerror(fault, pattern.expression, reason, sizeof reason);
        free(pattern.expression);
        return error_set(why, "is not a valid regular expression: %s", reason);
    }
    ARRAY_APPEND(set->expressions, pattern);
    return true;
}

static bool add(struct pattern_set *set, struct bytes given, struct pattern pattern, struct error *why)
{
    char buffer[PATTERN_MAX_LENGTH + 1] = "";
    const char *text = buffer;

    if (given.length == 0 || given.length > PATTERN_MAX_LENGTH)
        return error_set(why, "must have from 1 to %d characters", PATTERN_MAX_LENGTH);
    for (size_t i = 0; i < given.length; i++)
        if (!isgraph(given.data[i]))
            return error_set(why,
                             "may hold only printable ASCII, with no space (write a name in its xn-- form)");
    memcpy(buffer, given.data, given.length);
    if (is_expression(text))
        return add_expression(set, strncmp(text, "(?i)", 4) == 0 && text[4] ? text + 4 : text, pattern, why);
    pattern.needs_subdomain = !pattern.is_url && (text[0] == '.' || strncmp(text, "*.", 2) == 0);
    const char *rest = pattern.needs_subdomain ? strchr(text, '.') + 1 : text;
    return strchr(rest, '*') ? add_expression(set, text, pattern, why) : add_plain(set, rest, pattern, why);
}

bool pattern_add_domain(struct pattern_set *set, struct bytes text, uint8_t seen_in, struct error *why)
{
    return add(set, text, (struct pattern){.seen_in = seen_in}, why);
}

bool pattern_add_url(struct pattern_set *set, struct bytes text, struct error *why)
{
    return add(set, text, (struct pattern){.seen_in = SEEN_IN_TLS | SEEN_IN_HTTP, .is_url = true}, why);
}

static int by_host(const void *a, const void *b)
{
    return strcmp(((const struct pattern *)a)->host, ((const struct pattern *)b)->host);
}

void pattern_set_seal(struct pattern_set *set)
{
    if (set->plain.count > 1)
        qsort(set->plain.items, set->plain.count, sizeof *set->plain.items, by_host);
}

void pattern_set_free(struct pattern_set *set)
{
    FOR_EACH (pattern, set->plain)
        free(pattern->host);
    FOR_EACH (pattern, set->expressions) {
        regfree(pattern->expression);
        free(pattern->expression);
    }
    free(set->plain.items);
    free(set->expressions.items);
    *set = (struct pattern_set){0};
}

/* TLS hides the path, so it counts as the root. */
static struct bytes path_of(const struct site *site)
{
    return site->path.length > 0 ? site->path : bytes_of_text("/");
}

static bool plain_matches(const struct pattern *pattern, const struct site *site, bool is_subdomain)
{
    struct bytes start = bytes_of_text(pattern->host + strlen(pattern->host) + 1), path = path_of(site);

    if (!(pattern->seen_in & site->seen_in))
        return false;
    if (!pattern->is_url)
        return is_subdomain || !pattern->needs_subdomain;
    return !is_subdomain && bytes_equal(start, (struct bytes){path.data, MIN(path.length, start.length)});
}

static bool domain_matches(const struct pattern_set *set, const struct site *site, const char *domain)
{
    uint32_t first = 0;

    for (uint32_t end = set->plain.count; first < end;) {
        uint32_t middle = first + (end - first) / 2;
        if (strcmp(set->plain.items[middle].host, domain) < 0)
            first = middle + 1;
        else
            end = middle;
    }
    for (; first < set->plain.count && strcmp(set->plain.items[first].host, domain) == 0; first++)
        if (plain_matches(&set->plain.items[first], site, domain != site->host))
            return true;
    return false;
}

static bool is_found(const struct pattern *pattern, const char *subject)
{
    return regexec(pattern->expression, subject, 0, NULL, 0) == 0;
}

static bool expression_matches(const struct pattern *pattern, const struct site *site)
{
    struct bytes path = path_of(site);
    char url[SUBJECT_SIZE];

    if (!pattern->is_url)
        return is_found(pattern, site->host);
    snprintf(url, sizeof url, "%s://%s%.*s", site->seen_in == SEEN_IN_TLS ? "https" : "http", site->host,
             (int)path.length, (const char *)path.data);
    return is_found(pattern, url) || is_found(pattern, strchr(url, '/') + 2);
}

bool pattern_set_matches(const struct pattern_set *set, const struct site *site)
{
    for (const char *domain = site->host; *domain; domain += *domain == '.') {
        if (domain_matches(set, site, domain))
            return true;
        domain = strchrnul(domain, '.');
    }
    FOR_EACH (pattern, set->expressions)
        if (pattern->seen_in & site->seen_in && expression_matches(pattern, site))
            return true;
    return false;
}
