/* A GTP-U service whose address is in a tunnel's local_subnet. No other service's packets come here. */
#include "actors/ipsec.h"
#include "actors/manager.h"
#include "net/udp_batch.h"

void manager_take_clear(struct manager *manager, uint8_t service, const struct loop_burst *burst)
{
    struct loop_burst allowed = {0};

    for (unsigned i = 0; i < burst->count; i++) {
        if (!ipsec_allows_clear_gtpu(manager->context.config, service, burst->from[i].address))
            continue;
        allowed.data[allowed.count] = burst->data[i];
        allowed.from[allowed.count++] = burst->from[i];
    }
    manager->context.drops[DROP_UNPROTECTED] += burst->count - allowed.count;
    manager_take_datagrams(manager, service, &allowed);
}

static void on_clear_burst(struct loop_source *source, const struct loop_burst *burst)
{
    const struct port *port = CONTAINER_OF(source, struct port, source);

    manager_take_clear(port->manager, port->via, burst);
}

static bool divert(void *owner, const struct endpoint *to, uint8_t tos, struct bytes header,
                   struct bytes payload)
{
    const struct port *port = owner;
    struct manager *manager = port->manager;
    enum ipsec_outcome outcome = ipsec_send_gtpu(&manager->actor, port->via, *to, tos, header, payload);

    manager->context.drops[DROP_HANDOFF_FULL] += outcome == IPSEC_CONGESTED;
    manager->context.drops[DROP_UNPROTECTED] += outcome == IPSEC_REFUSED;
    return outcome != IPSEC_NOT_COVERED;
}

/* A service that has lost its tunnel goes on being checked, and passes every check. */
void manager_protect_ports(struct manager *manager)
{
    const struct config *config = manager->context.config;

    for (unsigned i = 0; i < config->gtpu.count * FAMILIES; i++) {
        uint8_t via = (uint8_t)(i / FAMILIES);
        const struct config_service *service = &config->gtpu.items[via];
        struct port *port = &manager->services[via][i % FAMILIES];
        if (service->is_inner && !port->output) /* it needs no socket, so a reload opens none */
            *port = (struct port){{LOOP_UDP, .fd = -1}, manager, via, .output = udp_batch_new(-1, false)};
        if (!port->output || !(service->is_inner || config_service_is_protected(config, service)))
            continue;
        manager->protected_services |= 1U << via;
        port->source.handle_burst = on_clear_burst;
        udp_batch_divert(port->output, divert, port);
    }
}
