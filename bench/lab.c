#include "bench/lab.h"

#include <unistd.h>

#include "bench/link.h"
#include "bench/netns.h"

enum {
    LINK_PREFIX_LENGTH = 24
};

const uint8_t lab_upf_mac[ETH_ALEN] = {0x02, 0, 0, 0, 0, 0x01};

struct address lab_address(const char *text)
{
    struct address address = {0};

    address_parse(bytes_of_text(text), &address);
    return address;
}

struct prefix lab_ue_subnet(void)
{
    struct prefix subnet = {0};

    prefix_parse(bytes_of_text(LAB_UE_SUBNET), &subnet);
    return subnet;
}

static bool add_namespace(int *netns, struct error *error)
{
    *netns = netns_create(error);
    return *netns >= 0 && link_bring_up("lo", 0, error);
}

/* A physical link carries single packets, so a batch must be split before it crosses a veth too. */
static bool set_up_end(const char *device, const char *address, struct error *error)
{
    return link_set_features(device, "tx-tcp*-segmentation", false, error) &&
           link_set_features(device, "tx-udp-segmentation", false, error) &&
           link_add_address(device, lab_address(address), LINK_PREFIX_LENGTH, error) &&
           link_bring_up(device, 0, error);
}

/* What the forwarder sends would otherwise be received on its own core. */
static bool receive_on(const char *device, unsigned core, struct error *error)
{
    char path[64], mask[CPU_SETSIZE / 32 * sizeof ",00000000"];
    int length = snprintf(mask, sizeof mask, "%x", 1U << core % 32);

    for (unsigned word = 0; word < core / 32; word++)
        length += snprintf(mask + length, sizeof mask - (size_t)length, ",00000000");
    snprintf(path, sizeof path, "%s/queues/rx-0/rps_cpus", device);
    return netns_set_sysfs(path, mask, error);
}

/*
 * As a network card does. Without it, the two cores interrupt each other for every packet, and in a virtual
 * machine that costs more than forwarding does.
 */
bool lab_moderate_interrupts(const char *device, unsigned microseconds, struct error *error)
{
    char timeout[64], rounds[64], value[24];

    snprintf(timeout, sizeof timeout, "%s/gro_flush_timeout", device);
    snprintf(rounds, sizeof rounds, "%s/napi_defer_hard_irqs", device);
    snprintf(value, sizeof value, "%u000", microseconds);
    return microseconds == 0 ||
           (netns_set_sysfs(timeout, value, error) && netns_set_sysfs(rounds, "2", error));
}

struct cable {
    const char *device; /* at both ends */
    const char *upf_address, *far_address;
    int far_netns;
};

/*
 * The forwarder's end receives on the core that sends to it, which is the load's. Ends in the far namespace.
 */
static bool add_cable(const struct lab *lab, struct cable cable, const struct cores *cores,
                      struct error *error)
{
    return netns_enter(lab->upf, error) &&
           link_add_veth(cable.device, lab_upf_mac, cable.device, cable.far_netns, error) &&
           link_set_features(cable.device, "rx-gro", true, error) &&
           lab_moderate_interrupts(cable.device, cores->moderation, error) &&
           set_up_end(cable.device, cable.upf_address, error) && netns_enter(cable.far_netns, error) &&
           set_up_end(cable.device, cable.far_address, error) && receive_on(cable.device, cores->load, error);
}

static bool begin(struct lab *lab, struct error *error)
{
    *lab = (struct lab){.is_open = true, .home = netns_current(error), .ran = -1, .upf = -1, .dn = -1};
    return lab->home >= 0 && add_namespace(&lab->upf, error);
}

bool lab_open(struct lab *lab, const struct cores *cores, struct error *error)
{
    return begin(lab, error) && netns_set_sysctl("ipv4/ip_forward", "1", error) &&
           add_namespace(&lab->dn, error) && add_namespace(&lab->ran, error) &&
           add_cable(lab, (struct cable){LAB_N6_DEVICE, LAB_UPF_N6, LAB_SERVER, lab->dn}, cores, error) &&
           link_add_route(LAB_N6_DEVICE, lab_ue_subnet(), lab_address(LAB_UPF_N6), error) &&
           add_cable(lab, (struct cable){LAB_N3_DEVICE, LAB_UPF, LAB_RAN, lab->ran}, cores, error);
}

bool lab_open_flat(struct lab *lab, struct error *error)
{
    static const char *const addresses[] = {LAB_UPF, LAB_RAN, LAB_UPF_V6, LAB_RAN_V6};

    if (!begin(lab, error))
        return false;
    for (size_t i = 0; i < COUNT_OF(addresses); i++) {
        struct address address = lab_address(addresses[i]);
        if (!link_add_address("lo", address, prefix_length(prefix_of(address, ADDRESS_BITS)), error))
            return false;
    }
    return true;
}

void lab_close(struct lab *lab)
{
    const int namespaces[] = {lab->home, lab->ran, lab->upf, lab->dn};
    struct error ignored;

    if (!lab->is_open)
        return;
    netns_enter(lab->home, &ignored);
    for (size_t i = 0; i < COUNT_OF(namespaces); i++)
        if (namespaces[i] >= 0)
            close(namespaces[i]);
    lab->is_open = false;
}
