/*
 * Holds the forms to their structs, so that nobody can add a member and forget to say whether it is stored.
 */
#include "actors/stored.h"

#include "actors/account.h"
#include "actors/manager.h"
#include "session/image.h"
#include "tests/support/check.h"

static const struct image_form *const roots[] = {
    &stored_node_form,   &peer_form,           &owned_session_form,      &account_form,
    &filing_form,        &stored_answers_form, &stored_application_form, &stored_primed_form,
    &stored_request_form};

/* Each struct that has a form. */
// clang-format off
#define STORED_TYPES(X)                                                                                     \
    X(pfcp_node_id) X(stored_node) X(peer) X(session_address) X(owned_session) X(payer) X(transaction_key)  \
    X(transaction) X(parcel) X(account) X(filing) X(bytes) X(stored_application) X(stored_answer)           \
    X(stored_answers) X(stored_primed) X(stored_request)                                                                                       \
    X(volume) X(detection) X(record) X(rule_ref) X(ue_prefix) X(traffic) X(traffic_endpoint) X(filter)      \
    X(pdr) X(copy) X(far) X(qer) X(limits) X(measurement) X(urr_extra) X(urr) X(connection_set) X(watch)    \
    X(application_use) X(rules) X(session) X(pdr_rare) X(far_rare) X(qer_rare) X(urr_rare) X(rules_rare)    \
    X(session_rare)
// clang-format on

/* GCC knows which octets are padding. For that, an array at the end of a struct must be [0], and not []. */
#if __has_builtin(__builtin_clear_padding)
#define CLEAR_PADDING(type, octets) __builtin_clear_padding((struct type *)(octets))
#else
#define CLEAR_PADDING(type, octets) \
    (void)(octets);                 \
    cr_skip_test("this compiler cannot tell padding from members")
#endif

static uint8_t *octets_of_members(const char *name, size_t size)
{
    uint8_t *octets = memset(scratch(size), 0xff, size);

#define X(type)                               \
    if (strcmp(name, "struct " #type) == 0) { \
        CLEAR_PADDING(type, octets);          \
        return octets;                        \
    }
    STORED_TYPES(X)
#undef X
    REQUIRE(false, "Add %s to STORED_TYPES.", name);
}

// NOLINTNEXTLINE(misc-no-recursion)
static void check_form(const struct image_form *form, bool is_rare)
{
    size_t size = is_rare ? form->rare_size : form->size;
    char name[64];

    snprintf(name, sizeof name, "%s%s", form->name, is_rare ? "_rare" : "");
    uint8_t *uncovered = octets_of_members(name, size);

    for (const struct image_field *field = form->fields; field->kind != IMAGE_END; field++) {
        bool follows_stored = field == form->fields || (field[-1].tag && field[-1].tag < field->tag);
        REQUIRE(!field->tag || follows_stored, "In %s, tag %u is out of order.", form->name, field->tag);
        if (field->is_rare != is_rare)
            continue;
        memset(uncovered + field->offset, 0, field->size);
        memset(uncovered + field->count_offset, 0, field->count_size);
        if (field->form)
            check_form(field->form, false);
    }
    for (size_t offset = 0; offset < size; offset++)
        REQUIRE(
            !uncovered[offset],
            "The member at offset %zu of %s has no row in session/image.c or actors/stored.c. Give it a new "
            "tag, or IMAGE_UNSTORED if it is worked out anew after a restart.",
            offset, name);
    if (!is_rare && form->rare_size > 0)
        check_form(form, true);
}

Test(stored, every_member_is_stored_or_is_said_not_to_be)
{
    for (size_t i = 0; i < COUNT_OF(roots); i++)
        check_form(roots[i], false);
}
