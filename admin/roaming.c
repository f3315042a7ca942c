/* `show roaming`, `show services` and `show qos`: each manager's tallies, added up. */
#include "actors/manager.h"
#include "admin/render.h"
#include "core/memory.h"

#define TRAFFIC_COLUMNS "uplink_packets uplink_bytes downlink_packets downlink_bytes discarded_packets"

static void add_tallies(struct actor *actor, void *argument)
{
    const struct session_context *context = &manager_of(actor)->context;
    struct tallies *sum = argument;

    for (unsigned network = 0; network <= TALLY_NO_NETWORK; network++)
        for (unsigned status = 0; status < ROAMING_STATUS_LIMIT; status++)
            tally_add_group(&sum->groups[network][status], &context->tallies.groups[network][status]);
    for (unsigned service = 0; service < context->config->gtpu.count; service++)
        for (unsigned qos = 0; qos < QOS_CLASS_LIMIT; qos++)
            tally_add(&sum->services[service][qos], &context->tallies.services[service][qos]);
}

/* For the caller to free. */
static struct tallies *gather(struct call *call)
{
    struct tallies *sum = allocate(sizeof *sum);

    call_managers(call, add_tallies, sum);
    return sum;
}

bool show_roaming(struct call *call)
{
    struct listing listing = listing_begin(call, "status active setup released " TRAFFIC_COLUMNS);
    struct tallies *tallies = gather(call);

    for (unsigned status = 0; status < ROAMING_STATUS_LIMIT; status++) {
        struct tally_group sum = {0};
        for (unsigned network = 0; network <= TALLY_NO_NETWORK; network++)
            tally_add_group(&sum, &tallies->groups[network][status]);
        listing_add(&listing,
                    render_with_traffic(JSON_FIELDS({"status", json_string(roaming_status_label(status))},
                                                    {"active", json_count(sum.setup - sum.released)},
                                                    {"setup", json_count(sum.setup)},
                                                    {"released", json_count(sum.released)}),
                                        &sum.traffic));
    }
    free(tallies);
    return listing_end(&listing);
}

static json_t *service_json(const struct config_service *service)
{
    /* In the order of enum config_interface. */
    static const char *const names[] = {"n3",   "s1-u",   "n9",   "n9-roaming", "s5-u", "s8-u",
                                        "s2-u", "access", "core", "cp",         "li"};
    json_t *addresses = json_array(), *interfaces = json_array();

    for (unsigned family = 0; family < FAMILIES; family++)
        if (address_is_set(address_in_family(&service->address, family)))
            json_array_append_new(addresses, json_address(address_in_family(&service->address, family)));
    for (unsigned bit = 0; bit < COUNT_OF(names); bit++)
        if (service->interfaces >> bit & 1)
            json_array_append_new(interfaces, json_string(names[bit]));
    return JSON_FIELDS({"service", json_text(service->name)}, {"addresses", addresses},
                       {"interfaces", interfaces});
}

/* A reload may have added the one inside IPsec. */
static unsigned count_services(struct call *call)
{
    pthread_mutex_lock(&call->operation->lock);
    unsigned count = operation_config(call->operation)->gtpu.count;
    pthread_mutex_unlock(&call->operation->lock);
    return count;
}

bool show_services(struct call *call)
{
    const struct config *config = call->node->config;
    struct listing listing = listing_begin(call, "service addresses interfaces " TRAFFIC_COLUMNS);
    struct tallies *tallies = gather(call);

    for (unsigned service = 0, count = count_services(call); service < count; service++) {
        struct tally sum = {0};
        for (unsigned qos = 0; qos < QOS_CLASS_LIMIT; qos++)
            tally_add(&sum, &tallies->services[service][qos]);
        listing_add(&listing, render_with_traffic(service_json(&config->gtpu.items[service]), &sum));
    }
    free(tallies);
    return listing_end(&listing);
}

static json_t *class_json(const struct config_service *service, unsigned qos)
{
    bool is_qci = qos >= QOS_CLASS_FIRST_QCI;

    return JSON_FIELDS({"service", json_text(service->name)},
                       {"qci", is_qci ? json_count(qos - QOS_CLASS_FIRST_QCI) : json_null()},
                       {"qfi", qos > 0 && !is_qci ? json_count(qos) : json_null()});
}

bool show_qos(struct call *call)
{
    const struct config *config = call->node->config;
    struct listing listing = listing_begin(call, "service qci qfi " TRAFFIC_COLUMNS);
    struct tallies *tallies = gather(call);

    for (unsigned service = 0, count = count_services(call); service < count; service++) {
        for (unsigned qos = 0; qos < QOS_CLASS_LIMIT; qos++) {
            const struct tally *tally = &tallies->services[service][qos];
            if (memcmp(tally, &(struct tally){0}, sizeof *tally) != 0)
                listing_add(&listing,
                            render_with_traffic(class_json(&config->gtpu.items[service], qos), tally));
        }
    }
    free(tallies);
    return listing_end(&listing);
}
