/* What control planes have added to the policy. It comes first, since sessions are compiled against it. */
#include "actors/restore.h"
#include "core/json.h"
#include "core/memory.h"
#include "session/primer.h"

static bool add_application(struct restoration *restoration, struct pfcp_message *request, struct bytes image)
{
    struct stored_application stored;
    struct pfcp_pfd_context *context =
        memory_or_abort(arena_take(restoration->context.arena, 1, sizeof *context));

    if (!image_read(image, &stored_application_form, &stored, &restoration->context))
        return false;
    context->contents = (pfcp_strings)PFCP_ARE(stored.contents.items, stored.contents.count);
    struct pfcp_application_pfds source = {PFCP_IS(stored.id), PFCP_ARE(context, 1)};
    ARRAY_APPEND(request->pfds, source);
    return true;
}

/* As one PFD Management Request, since each makes a new policy. */
static bool restore_applications(struct restoration *restoration)
{
    struct pfcp_message request = {0};
    struct policy *policy = NULL;
    bool is_well = true;

    FOR_EACH (item, restoration->contents)
        if (item->key >> STORED_NUMBER_BITS == STORED_APPLICATION)
            is_well = is_well && add_application(restoration, &request, item->value);
    if (is_well)
        policy = policy_with_pfds(restoration->control->policies.current, &request, &(struct pfcp_refusal){0},
                                  restoration->context.error);
    free(request.pfds.items);
    if (policy)
        policies_preset_whole(restoration->node, policy);
    return policy != NULL;
}

static bool restore_primed(struct restoration *restoration, struct bytes image)
{
    struct policy_file *file = restoration->control->policies.current->file;
    struct error *error = restoration->context.error, why;
    struct stored_primed stored;

    if (!image_read(image, &stored_primed_form, &stored, &restoration->context))
        return false;
    if (stored.text.length == 0)
        return true;
    json_t *primed = json_loadb((const char *)stored.text.data, stored.text.length, JSON_ALLOW_NUL, NULL);
    if (!primed)
        return error_set(error, "it is damaged (in the primed policy)");
    file->users++;
    file = primer_carry_over(restoration->node->config, &(struct policy_file){.primed = primed}, file, &why);
    json_decref(primed);
    if (!file)
        return error_set(error, "its primed policy does not go with the policy file: %s", why.text);
    policies_preset(restoration->node, file);
    policy_file_release(file);
    return true;
}

bool restore_policy(struct restoration *restoration)
{
    FOR_EACH (item, restoration->contents)
        if (item->key == stored_key(STORED_PRIMED, 0) && !restore_primed(restoration, item->value))
            return false;
    return restore_applications(restoration);
}

/* It is taken as if it came again, and so is stored anew. */
bool restore_priming_part(struct restoration *restoration, uint64_t number, struct bytes image)
{
    struct control *control = restoration->control;
    struct stored_request stored;
    struct pfcp_frame frame;

    if (!image_read(image, &stored_request_form, &stored, &restoration->context))
        return false;
    const struct peer *peer = &control->peers.slots[stored.association];
    struct reader reader = reader_of(stored.wire);
    keeping_drop_priming_part(control, number);
    if (peer_is_associated(peer) && peer->epoch == stored.epoch &&
        pfcp_read_frame_of(&reader, true, &frame) == PFCP_FRAME_OK)
        staros_restore_part(control, &frame, peer);
    return true;
}
