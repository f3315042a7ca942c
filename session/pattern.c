#include "session/pattern.h"

#define PCRE2_CODE_UNIT_WIDTH 8

#include <ctype.h>
#include <pcre2.h>

#include "core/memory.h"

/* An expression that has backtracked so often counts as no match, so that no URL can hold a worker up. */
#define MATCH_LIMIT "(*LIMIT_MATCH=20000)"

enum {
    SUBJECT_SIZE = 1024 /* an expression sees so much of a URL */
};

struct pattern {
    char *host; /* and after its NUL, the start of a URL's path */
    pcre2_code *expression;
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

/* One with no anchor of its own must match a whole name, or the start of a URL. */
static bool add_expression(struct pattern_set *set, const char *text, struct pattern pattern,
                           struct error *why)
{
    uint8_t source[6 * PATTERN_MAX_LENGTH + 64], reason[128];
    struct writer out = writer_of(source, sizeof source);
    bool is_anchored = text[0] == '^' || text[strlen(text) - 1] == '$';
    uint32_t anchors = is_anchored ? 0 : PCRE2_ANCHORED | (pattern.is_url ? 0 : PCRE2_ENDANCHORED);
    size_t offset;
    int fault;

    write_text(&out, MATCH_LIMIT);
    if (is_expression(text))
        write_text(&out, text);
    else
        translate_stars(text, &out);
    for (unsigned tries = 0;; memory_make_room(tries++)) {
        pattern.expression =
            pcre2_compile(source, out.length, PCRE2_CASELESS | anchors, &fault, &offset, NULL);
        if (pattern.expression || fault != PCRE2_ERROR_HEAP_FAILED)
            break;
    }
    if (!pattern.expression) {
        pcre2_get_error_message(fault, reason, sizeof reason);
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
        return add_expression(set, text, pattern, why);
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
    FOR_EACH (pattern, set->expressions)
        pcre2_code_free(pattern->expression);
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

static bool is_found(const struct pattern *pattern, const char *subject, pcre2_match_data *work)
{
    return pcre2_match(pattern->expression, (PCRE2_SPTR)subject, PCRE2_ZERO_TERMINATED, 0, 0, work, NULL) >=
           0;
}

/* A URL is tried with its scheme and without. */
static bool any_expression_matches(const struct pattern_set *set, const struct site *site)
{
    pcre2_match_data *work = memory_or_abort(pcre2_match_data_create(1, NULL));
    struct bytes path = path_of(site);
    char url[SUBJECT_SIZE];
    bool found = false;

    snprintf(url, sizeof url, "%s://%s%.*s", site->seen_in == SEEN_IN_TLS ? "https" : "http", site->host,
             (int)path.length, (const char *)path.data);
    FOR_EACH (pattern, set->expressions)
        if (!found && pattern->seen_in & site->seen_in)
            found = pattern->is_url
                        ? is_found(pattern, url, work) || is_found(pattern, strchr(url, '/') + 2, work)
                        : is_found(pattern, site->host, work);
    pcre2_match_data_free(work);
    return found;
}

bool pattern_set_matches(const struct pattern_set *set, const struct site *site)
{
    for (const char *domain = site->host; *domain; domain += *domain == '.') {
        if (domain_matches(set, site, domain))
            return true;
        domain = strchrnul(domain, '.');
    }
    return set->expressions.count > 0 && any_expression_matches(set, site);
}
