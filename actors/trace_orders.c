/* The layouts are those of the Sx guide's IEs 229 and 230. */
#include "actors/trace_orders.h"

#include <sys/eventfd.h>

#include "actors/alarms.h"
#include "actors/manager.h"
#include "actors/trace.h"
#include "pfcp/staros.h"

enum {
    MONITOR_SUBSCRIBER_INFO = 229,
    MONITOR_SUBSCRIBER_REPORT = 230,
    REPORT_SIZE = 20,

    ACTION_MASK = 0x03,
    STOP = 1,
    START = 2,
    /* The guide's figure has the flags in bits 3 and 4, and its text in bits 6 and 5. */
    FLAG_DATA = 0x04 | 0x20,
    FLAG_CONTROL = 0x08 | 0x10,

    DATA_PARAMETERS_SIZE = 8,
    PROTOCOLS_SIZE = 16,
    OPTION_USER_PACKETS = 19,
    OPTION_PFCP = 49,
    PACKET_KINDS = TRACE_SIGNALLING | TRACE_TUNNELLED | TRACE_PLAIN,
};

static bool has_bit(struct bytes map, unsigned number)
{
    return map.data[number / 8] & (1U << number % 8 | 0x80U >> number % 8);
}

/* The guide says "the 49th bit", but not from which end of an octet, nor whether it counts from 0. */
static bool has_option(struct bytes protocols, unsigned option)
{
    return has_bit(protocols, option) || has_bit(protocols, option - 1);
}

static bool names_protocols(struct bytes protocols)
{
    static const uint8_t none[PROTOCOLS_SIZE];

    return protocols.length == PROTOCOLS_SIZE && memcmp(protocols.data, none, sizeof none) != 0;
}

/* One that asks for neither data nor control gets both. */
static struct trace_order read_order(uint8_t flags, struct reader rest)
{
    bool has_data = flags & FLAG_DATA, has_control = flags & FLAG_CONTROL;
    struct reader data = reader_of(read_bytes(&rest, has_data ? DATA_PARAMETERS_SIZE : 0));
    struct bytes protocols = read_bytes(&rest, PROTOCOLS_SIZE);
    unsigned wanted = has_data ? PACKET_KINDS : 0;

    if (has_control && (!names_protocols(protocols) || has_option(protocols, OPTION_PFCP)))
        wanted |= TRACE_PFCP;
    if (has_control && names_protocols(protocols) && has_option(protocols, OPTION_USER_PACKETS))
        wanted |= PACKET_KINDS;
    read_skip(&data, 1);
    unsigned units = (read_u16(&data) + TRACE_ORDER_UNIT - 1) / TRACE_ORDER_UNIT;
    unsigned unwanted = has_data || has_control ? (TRACE_PFCP | PACKET_KINDS) & ~wanted : 0;
    return (struct trace_order){units <= UINT8_MAX ? (uint8_t)units : 0,
                                (uint8_t)(unwanted | TRACE_ORDER_UNANSWERED)};
}

static void wake_main_thread(struct node *node)
{
    eventfd_write(alarms_wakeup_fd(node->alarms), 1);
}

void trace_set_monitored(struct manager *manager, struct owned_session *owned, bool is_monitored)
{
    struct node *node = manager->actor.node;

    if (owned->is_monitored == is_monitored)
        return;
    owned->is_monitored = is_monitored;
    node->monitored_sessions += is_monitored ? 1 : -1;
    wake_main_thread(node);
}

void trace_take_orders(struct manager *manager, struct owned_session *owned,
                       const struct pfcp_message *request)
{
    FOR_EACH (ie, request->private_ies) {
        struct reader value = reader_of(ie->value);
        uint8_t flags = ie->type == MONITOR_SUBSCRIBER_INFO ? read_u8(&value) : 0;
        if ((flags & ACTION_MASK) == STOP)
            trace_set_monitored(manager, owned, false);
        if ((flags & ACTION_MASK) != START)
            continue;
        owned->trace_order = read_order(flags, value);
        trace_set_monitored(manager, owned, true);
        manager->actor.node->trace_orders++;
        wake_main_thread(manager->actor.node);
    }
}

/*
 * The guide gives this report no bit in the Report Type. Ringway knows no CLI instance, and moves no files.
 */
void trace_send_receipt(struct manager *manager, struct owned_session *owned, struct trace_receipt receipt)
{
    uint8_t buffer[REPORT_SIZE];
    struct writer value = writer_of(buffer, sizeof buffer);

    if (!(owned->trace_order.flags & TRACE_ORDER_UNANSWERED))
        return;
    owned->trace_order.flags ^= TRACE_ORDER_UNANSWERED;
    write_u8(&value, (uint8_t)receipt.status);
    write_u32(&value, 0); /* the CLI instance */
    write_u16(&value, 0); /* congestion */
    write_u8(&value, receipt.missed > 0);
    write_u32(&value, (uint32_t)receipt.written);
    write_u32(&value, (uint32_t)receipt.missed);
    write_u32(&value, 0); /* the rate of file transfer */
    manager_report_to_staros(manager, owned, MONITOR_SUBSCRIBER_REPORT, writer_bytes(&value));
    if (receipt.status != TRACE_ACCEPTED)
        trace_set_monitored(manager, owned, false);
}
