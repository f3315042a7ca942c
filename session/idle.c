#include "session/idle.h"

#include "core/memory.h"
#include "session/roaming.h"
#include "session/usage.h"

enum {
    FEW_PACKETS = 8 /* that a session may still buffer while memory is short */
};

#define DELAY_UNIT (50 * MILLISECOND) /* 8.2.28 */

enum {
    MAX_NOTICES = 16 /* in one idle period */
};

static const struct bar *bar_of(const struct rules *rules, const struct far *far)
{
    bool named = rules->bar.present && far->settings.has_bar && far->settings.bar_id == rules->bar.id;

    return named ? &rules->bar : NULL;
}

static size_t packet_limit(const struct config *config, const struct session *session, const struct far *far)
{
    const struct bar *bar = bar_of(session->rules, far);
    size_t limit = config->buffering.session_packets;

    if (session_rare(session)->idle.extended_count)
        return MIN(limit, session_rare(session)->idle.extended_count);
    return bar && bar->has_suggested_count ? MIN(limit, bar->suggested_count) : limit;
}

/* One that is buffered anew gives its old block back. */
static bool has_memory_for(const struct session_context *context, const struct session *session,
                           const struct packet *packet)
{
    return context->memory == MEMORY_AMPLE || packet->held_since ||
           (context->memory == MEMORY_SHORT && session_rare(session)->idle.held.count < FEW_PACKETS);
}

enum drop_reason idle_hold(struct session_context *context, struct session *session,
                           const struct packet *packet, struct verdict verdict)
{
    size_t size = sizeof(struct held_packet) + packet_wire_length(packet);

    if (session_rare(session)->idle.held.count >= packet_limit(context->config, session, verdict.far) ||
        context->buffered_packets >= context->config->buffering.worker_packets ||
        context->buffered_bytes + size > context->config->buffering.worker_bytes ||
        !has_memory_for(context, session, packet))
        return DROP_BUFFER_FULL;
    struct held_packet *held = calloc(1, size);
    if (!held)
        return DROP_BUFFER_FULL;
    held->since = packet->held_since ? packet->held_since : context->now;
    held->entry = packet->entry;
    held->pdr_id = (uint16_t)verdict.pdr->id;
    held->was_copied =
        packet->was_copied || session->rules->fars.items[verdict.pdr->far.index].settings.action & PFCP_DUPL;
    held->length = (uint32_t)packet_wire_length(packet);
    held->data_length = (uint32_t)packet->data.length;
    packet_copy_wire(packet, held->wire);
    list_append(&session_own_rare(session)->idle.held, &held->link);
    context->buffered_bytes += size;
    context->buffered_packets++;
    context->counters[COUNT_PACKETS_BUFFERED] += !packet->held_since;
    return DROP_NONE;
}

static uint8_t qfi_of(const struct packet *packet, const struct pdr *pdr)
{
    if (pdr->container.present)
        return pdr->container.qfi;
    return packet->tunnel && packet->tunnel->container.present ? packet->tunnel->container.qfi : UNSET;
}

/* Some control planes leave NOCP set on a FAR that forwards again. */
static bool notifies(const struct far *far)
{
    return far && far->settings.action & PFCP_NOCP &&
           !(far->settings.action & PFCP_FORW && far->exit != EXIT_NOWHERE);
}

/* 5.2.3.1: a flow is a FAR, and in the 5GC a QFI of it. A period that was restored has lost its list. */
static bool is_further_flow(const struct config *config, const struct idle *idle, const struct notice *notice)
{
    for (unsigned i = 0; i < idle->notice_count; i++)
        if (idle->notices[i].far_id == notice->far_id && idle->notices[i].qfi == notice->qfi)
            return false;
    return config->buffering.report_each_flow && !idle->extended_until && idle->notice_count > 0 &&
           idle->notice_count < MAX_NOTICES;
}

void idle_notify(struct session_context *context, struct session *session, const struct packet *packet,
                 struct verdict verdict)
{
    struct idle *idle = &session_own_rare(session)->idle;
    const struct bar *bar = bar_of(session->rules, verdict.far);
    const struct notice notice = {
        .due = context->now + (bar ? bar->notification_delay * DELAY_UNIT : 0),
        .far_id = verdict.far->id,
        .pdr_id = pdr_own_id(verdict.pdr),
        .qfi = qfi_of(packet, verdict.pdr),
        .dscp = packet->is_ip ? packet->ip.tos >> 2 : UNSET,
    };

    /* 8.2.26: NOCP is for the downlink. A UE that sends needs no paging. */
    if (!notifies(verdict.far) || verdict.pdr->source == PFCP_ACCESS ||
        (idle->notified && !is_further_flow(context->config, idle, &notice)))
        return;
    idle->notified = true;
    idle->notices = memory_or_abort(reallocarray(idle->notices, idle->notice_count + 1U, sizeof notice));
    idle->notices[idle->notice_count++] = notice;
    session_wake_by(session, notice.due);
}

static void start_period(struct idle *idle)
{
    free(idle->notices);
    *idle = (struct idle){.held = idle->held};
}

uint16_t idle_tick(struct session_context *context, struct session *session)
{
    if (!session->rare)
        return 0;
    struct idle *idle = &session->rare->idle;
    uint16_t due = 0;

    if (idle->extended_until && context->now >= idle->extended_until)
        idle_reset(context, session);
    if (idle->extended_until)
        session_wake_by(session, idle->extended_until);
    for (unsigned i = 0; i < idle->notice_count; i++) {
        struct notice *notice = &idle->notices[i];
        if (notice->due > context->now) {
            session_wake_by(session, notice->due);
        } else if (notice->due) {
            notice->due = 0;
            due |= 1U << i;
        }
    }
    return due;
}

struct list idle_release(struct session_context *context, struct session *session)
{
    if (!session->rare)
        return (struct list){0};
    LIST_FOR_EACH (held, session->rare->idle.held, struct held_packet, link)
        context->buffered_bytes -= sizeof *held + held->length;
    context->buffered_packets -= session->rare->idle.held.count;
    return list_take(&session->rare->idle.held);
}

static void discard(struct session_context *context, struct session *session)
{
    struct list packets = idle_release(context, session);

    LIST_FOR_EACH (held, packets, struct held_packet, link) {
        const struct pdr *pdr = RULE_FIND(session->rules->pdrs, held->pdr_id);
        if (pdr && held->data_length > 0)
            usage_count_drop(context, session, pdr, held->data_length);
        context->drops[DROP_BUFFER_DISCARDED]++;
        roaming_count_discarded(context, session->rules, pdr, held->entry, held->data_length);
        free(held);
    }
}

void idle_reset(struct session_context *context, struct session *session)
{
    discard(context, session);
    if (session->rare)
        start_period(&session->rare->idle);
}

/* Whether the FAR of that PDR does. */
static bool pdr_notifies(const struct rules *rules, uint32_t id)
{
    const struct pdr *pdr = RULE_FIND(rules->pdrs, id);

    return pdr && notifies(&rules->fars.items[pdr->far.index]);
}

/* Forgets the notices of the flows that have woken. False if that leaves none. */
static bool keep_idle_flows(struct idle *idle, const struct rules *old, const struct rules *rules)
{
    unsigned count = idle->notice_count;

    idle->notice_count = 0;
    for (unsigned i = 0; i < count; i++)
        if (!pdr_notifies(old, idle->notices[i].pdr_id) || pdr_notifies(rules, idle->notices[i].pdr_id))
            idle->notices[idle->notice_count++] = idle->notices[i];
    if (idle->notice_count < count)
        idle->extended_until = idle->extended_count = 0;
    return count == 0 || idle->notice_count > 0;
}

/*
 * An idle period lasts for as long as some FAR goes on asking for notification. But a flow that stays idle
 * while the others wake and fall idle again must not keep those from being reported.
 */
void idle_follow_change(struct session_context *context, struct session *session, const struct rules *old,
                        bool drop_buffered)
{
    bool goes_on = false, begins = false;

    if (!session->rare)
        return;
    FOR_EACH (far, session->rules->fars) {
        const struct far *before = notifies(far) ? RULE_FIND(old->fars, far->id) : NULL;
        goes_on |= notifies(before);
        begins |= before && !notifies(before);
    }
    if (drop_buffered)
        idle_reset(context, session);
    else if (!goes_on || begins || !keep_idle_flows(&session->rare->idle, old, session->rules))
        start_period(&session->rare->idle);
}

static void update_bar(struct session_context *context, struct session *session,
                       const struct pfcp_bar *update)
{
    nanos duration = pfcp_timer_duration((uint8_t)update->extended_duration.value);

    bar_update(&session->rules->bar, update);
    /* The UE may have woken while the answer was on its way. */
    if (!session->rare->idle.notified)
        return;
    session->rare->idle.extended_count = (uint16_t)update->extended_count.value;
    if (update->extended_duration.present && duration > 0) {
        session->rare->idle.extended_until = duration == NEVER ? NEVER : context->now + duration;
        session_wake_by(session, session->rare->idle.extended_until);
    }
}

void idle_take_answer(struct session_context *context, struct session *session,
                      const struct pfcp_message *answer)
{
    struct idle *idle = &session_own_rare(session)->idle;

    idle->was_answered = answer && idle->notified;
    if (answer && answer->flags.value & PFCP_DROBU)
        discard(context, session);
    if (answer && answer->update.bar.present)
        update_bar(context, session, &answer->update.bar.value);
    /* The next packet is worth a report again. */
    if ((!answer || answer->flags.value & PFCP_DROBU) && !idle->extended_until)
        start_period(idle);
}
