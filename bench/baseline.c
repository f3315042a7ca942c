/* Each direction has a thread that blocks in its read, so that no third call is needed to wait. */
#include "bench/baseline.h"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include "bench/fleet.h"
#include "bench/lab.h"
#include "bench/link.h"
#include "net/ip.h"

enum {
    HEADER = 16, /* of a G-PDU with a PDU Session Container */
    ROOM = 2048,
};

#define DEVICE "ue0"

struct ends {
    int gtpu, tun;
};

static void *forward_uplink(void *context)
{
    const struct ends *ends = context;
    uint8_t datagram[ROOM];
    struct gtpu_message message;

    for (ssize_t length; (length = read(ends->gtpu, datagram, sizeof datagram)) >= 0;)
        if (gtpu_read((struct bytes){datagram, (size_t)length}, &message) && message.type == GTPU_GPDU)
            (void)!write(ends->tun, message.payload.data, message.payload.length);
    return NULL;
}

static void forward_downlink(const struct ends *ends)
{
    struct gtpu_header header = {.type = GTPU_GPDU, .container = {.present = true, .qfi = FLEET_QFI}};
    struct endpoint gnb = {lab_address(LAB_RAN), GTPU_PORT};
    uint8_t datagram[HEADER + ROOM];
    struct ip_packet packet;

    for (ssize_t length; (length = read(ends->tun, datagram + HEADER, ROOM)) >= 0;) {
        if (!ip_read((struct bytes){datagram + HEADER, (size_t)length}, &packet))
            continue;
        struct writer front = writer_of(datagram, HEADER);
        header.teid = baseline_teid(packet.destination);
        gtpu_write_header(&front, &header, (size_t)length);
        peers_send(ends->gtpu, gnb, (struct bytes){datagram, HEADER + (size_t)length});
    }
}

void baseline_run(UNUSED const void *unused, struct error *error)
{
    static struct ends ends;
    pthread_t thread;

    ends.tun = link_add_tun(DEVICE, true, error);
    if (ends.tun < 0 || !link_bring_up(DEVICE, 0, error) ||
        !link_add_route(DEVICE, lab_ue_subnet(), (struct address){0}, error))
        return;
    ends.gtpu = peers_open((struct endpoint){lab_address(LAB_UPF), GTPU_PORT}, "the baseline", error);
    if (ends.gtpu < 0)
        return;
    if (fcntl(ends.gtpu, F_SETFL, 0) == 0 && pthread_create(&thread, NULL, forward_uplink, &ends) == 0)
        forward_downlink(&ends);
    error_set(error, "the baseline cannot go on: %m");
}
