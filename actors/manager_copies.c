/* Lawful intercept (TS 29.244 5.7.2). A copy leaves no trace in a log, a counter or the list of paths. */
#include "actors/manager.h"

void manager_send_copies(struct manager *manager, const struct far *far, const struct packet *packet)
{
    FOR_EACH (copy, far->rare->copies) {
        uint8_t buffer[GTPU_MAX_HEADER];
        struct writer header = writer_of(buffer, sizeof buffer);
        gtpu_write_header(&header, &(struct gtpu_header){.type = GTPU_GPDU, .teid = copy->teid},
                          packet->data.length);
        if (header.failed)
            continue;
        manager_send_gtpu(manager, copy->service, (struct endpoint){copy->peer, GTPU_PORT}, copy->tos,
                          writer_bytes(&header), packet->data);
        copy->packets++;
        copy->bytes += packet->data.length;
    }
}
