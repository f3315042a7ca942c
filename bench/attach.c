/* ringway-bench attach: one session, with a TUN device at the UE's end of its tunnel. */
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <net/if.h>
#include <unistd.h>

#include "bench/commands.h"
#include "bench/fleet.h"
#include "bench/lab.h"
#include "bench/link.h"
#include "bench/netns.h"
#include "bench/stop.h"
#include "net/ip.h"

enum {
    BURST = 64,
    MAX_MTU = 9000
};

struct settings {
    struct peers peers;
    struct fleet_settings fleet;
    const char *device, *netns;
    unsigned mtu;
    nanos duration;
};

#define FIELD(name) offsetof(struct settings, name)
static const struct option_row options[] = {
    {"tun", "NAME", OPTION_TEXT, FIELD(device), "uesim0", "the UE's interface", .max = IF_NAMESIZE - 1},
    {"netns", "NAME|PATH", OPTION_TEXT, FIELD(netns),
     .help = "make it in this network namespace, with the default routes"},
    {"mtu", "BYTES", OPTION_NUMBER, FIELD(mtu), "1400", "of the interface", 1280, MAX_MTU},
    {"seconds", "S", OPTION_DURATION, FIELD(duration), "3600", .help = "after which to detach"},
    {0},
};

static const char about[] = "Plays SMF and gNB towards the UPF at --upf (default: 127.0.0.1), and gives "
                            "programs the UE's interface.\n"
                            "Ctrl-C deletes the session. Making the interface takes root.";

struct attachment {
    struct settings settings;
    struct child none;
    struct smf *smf;
    struct gnb *gnb;
    struct fleet fleet;
    struct gnb_tunnel uplink;
    int tun;
    uint64_t uplink_packets, downlink_packets;
};

static bool add_address(const struct settings *settings, struct address address, struct error *error)
{
    bool is_v4 = address_is_v4(address);
    struct prefix all = prefix_of(address, is_v4 ? ADDRESS_V4_OFFSET_BITS : 0);

    return !address_is_set(address) ||
           (link_add_address(settings->device, address, is_v4 ? 32 : 64, error) &&
            (!settings->netns || link_add_route(settings->device, all, (struct address){0}, error)));
}

static bool make_interface(struct attachment *attachment, struct error *error)
{
    const struct settings *settings = &attachment->settings;

    attachment->tun = link_add_tun(settings->device, false, error);
    return attachment->tun >= 0 && link_bring_up(settings->device, settings->mtu, error) &&
           add_address(settings, settings->fleet.first_ue.v4, error) &&
           add_address(settings, settings->fleet.first_ue.v6, error);
}

/* Our sockets are open by now, so we need not come back. */
static bool enter_namespace(const char *name, struct error *error)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s%s", strchr(name, '/') ? "" : "/run/netns/", name);
    int netns = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (netns < 0)
        return error_set(error, "cannot open %s: %m (\"ip netns add NAME\" makes a namespace)", path);
    bool entered = netns_enter(netns, error);
    close(netns);
    return entered;
}

static bool attach(struct attachment *attachment, struct error *error)
{
    struct settings *settings = &attachment->settings;
    struct fleet_job job = {.type = PFCP_ESTABLISHMENT_REQUEST, .count = 1, .window = 1, .urrs = 1};

    if (!address_is_set(settings->peers.upf))
        settings->peers.upf = lab_address("127.0.0.1");
    if (!peers_complete(&settings->peers, error))
        return false;
    attachment->smf = smf_open(&settings->peers, &attachment->none, error);
    attachment->gnb = attachment->smf ? gnb_open(settings->peers.gnb, error) : NULL;
    return attachment->gnb && (!settings->netns || enter_namespace(settings->netns, error)) &&
           make_interface(attachment, error) &&
           fleet_open(&attachment->fleet, attachment->smf, &settings->fleet, 1, error) &&
           fleet_run(&attachment->fleet, &job, error) &&
           fleet_uplink(attachment->fleet.ues.items, attachment->gnb, &attachment->uplink, error);
}

static void announce(const struct attachment *attachment)
{
    const struct address_pair *address = &attachment->settings.fleet.first_ue;
    const struct ue *ue = attachment->fleet.ues.items;

    printf("Attached on %s as", attachment->settings.device);
    if (address_is_set(address->v4))
        printf(" %s", address_text(address->v4).text);
    if (address_is_set(address->v6))
        printf(" %s", address_text(address->v6).text);
    printf(": SEID 0x%" PRIx64 ", uplink TEID 0x%x at %s, downlink TEID 0x%x.\n", ue->seid, ue->uplink_teid,
           address_text(attachment->uplink.address).text, ue->downlink_teid);
    fflush(stdout);
}

/* The kernel's router solicitations and the like, from fe80::/10 or no address, are for this link alone. */
static bool is_for_the_link(const struct ip_packet *packet)
{
    return !address_is_set(packet->source) ||
           (packet->source.octets[0] == 0xfe && packet->source.octets[1] >> 6 == 2);
}

static void relay_uplink(struct attachment *attachment)
{
    uint8_t room[MAX_MTU];
    struct ip_packet packet;
    ssize_t length;

    for (unsigned i = 0; i < BURST && (length = read(attachment->tun, room, sizeof room)) > 0; i++)
        if (ip_read((struct bytes){room, (size_t)length}, &packet) && !is_for_the_link(&packet))
            attachment->uplink_packets += gnb_send(attachment->gnb, &attachment->uplink, packet.whole);
}

static bool relay_downlink(struct attachment *attachment, struct error *error)
{
    struct gtpu_message message;
    struct address peer;
    uint32_t teid;

    for (unsigned i = 0; i < BURST && gnb_receive(attachment->gnb, &message); i++) {
        if (message.type == GTPU_GPDU && message.teid == attachment->fleet.ues.items->downlink_teid)
            attachment->downlink_packets +=
                write(attachment->tun, message.payload.data, message.payload.length) > 0;
        if (message.type == GTPU_ERROR_INDICATION && gtpu_read_error_indication(&message, &teid, &peer) &&
            teid == attachment->uplink.teid)
            return error_set(error,
                             "the UPF has lost the session: it sent an Error Indication for the tunnel");
    }
    return true;
}

static bool relay(struct attachment *attachment, struct error *error)
{
    const int fds[] = {attachment->tun, attachment->smf->listener, attachment->gnb->fds[0],
                       attachment->gnb->fds[1]};

    announce(attachment);
    for (nanos end = clock_now() + attachment->settings.duration; !stop_signal() && clock_now() < end;) {
        if (!stop_wait(fds, COUNT_OF(fds), end))
            return error_set(error, "%s has been removed", attachment->settings.device);
        smf_serve(attachment->smf);
        relay_uplink(attachment);
        if (!relay_downlink(attachment, error))
            return false;
    }
    return true;
}

static bool detach(struct attachment *attachment, struct error *error)
{
    stop_acknowledge();
    if (!fleet_run(&attachment->fleet,
                   &(struct fleet_job){.type = PFCP_DELETION_REQUEST, .count = 1, .window = 1}, error))
        return false;
    printf("Detached after %" PRIu64 " packets up, %" PRIu64 " down and %u reports.\n",
           attachment->uplink_packets, attachment->downlink_packets, attachment->fleet.reports);
    return true;
}

bool attach_main(int argc, char **argv, struct error *error)
{
    struct attachment attachment = {.tun = -1};
    struct settings *settings = &attachment.settings;
    const struct option_group groups[] = {
        {options, settings}, {fleet_options, &settings->fleet}, {peers_options, &settings->peers}, {0}};

    bool done = options_parse(argc, argv, about, groups, error) && attach(&attachment, error) &&
                relay(&attachment, error) && detach(&attachment, error);
    fleet_close(&attachment.fleet);
    peers_close(&attachment.tun);
    gnb_close(attachment.gnb);
    smf_close(attachment.smf);
    return done;
}
