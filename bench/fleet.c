#include "bench/fleet.h"

#include <stdlib.h>

#include "bench/lab.h"
#include "bench/stop.h"
#include "core/hash.h"
#include "pfcp/name.h"

enum {
    UPLINK = 1, /* the ID of that PDR and FAR */
    DOWNLINK = 2,
    QER = 1,
    PRECEDENCE = 100,
    CLEANING_WINDOW = 64,
    MAX_DNN = 63,
};

/* The meter and the thresholds do their work for each packet, and are never reached. */
#define MBR_KBITS 100000000
#define THRESHOLD_BYTES (UINT64_C(1) << 50)

#define FIELD(name) offsetof(struct fleet_settings, name)
const struct option_row fleet_options[] = {
    {"ue", "ADDRESS[,ADDRESS]", OPTION_ADDRESSES, FIELD(first_ue), LAB_FIRST_UE,
     .help = "the (first) UE's address: IPv4, IPv6 or both"},
    {"dnn", "NAME", OPTION_TEXT, FIELD(dnn), "internet", "the data network", .max = MAX_DNN},
    {0},
};

static struct address advance(struct address address, size_t offset, unsigned steps)
{
    struct reader old = reader_of((struct bytes){address.octets + offset, 4});
    struct writer new = writer_of(address.octets + offset, 4);

    if (address_is_set(address))
        write_u32(&new, read_u32(&old) + steps);
    return address;
}

struct address_pair fleet_address(const struct fleet_settings *settings, unsigned index)
{
    return (struct address_pair){advance(settings->first_ue.v4, 12, index),
                                 advance(settings->first_ue.v6, 4, index)};
}

/* Our SEID of a session is its index and 1. */
static uint64_t on_report(void *context, const struct pfcp_message *report)
{
    struct fleet *fleet = context;

    fleet->reports++;
    return report->header.seid - 1 < fleet->ues.count ? fleet->ues.items[report->header.seid - 1].seid : 0;
}

bool fleet_open(struct fleet *fleet, struct smf *smf, const struct fleet_settings *settings, unsigned count,
                struct error *error)
{
    *fleet = (struct fleet){.smf = smf, .settings = *settings, .teid_base = (1 + random_u64() % 127) << 24};
    fleet->ues.items = calloc(count, sizeof *fleet->ues.items);
    if (!fleet->ues.items)
        return error_set(error, "out of memory");
    fleet->ues.count = count;
    smf->on_report = on_report;
    smf->report_context = fleet;
    return smf_associate(smf, error);
}

/* The room that an establishment's lists point into. */
struct profile {
    struct pfcp_node_id dnn; /* for its DNS labels */
    struct pfcp_ue_address as_source, as_destination;
    uint32_t qfi, qer_id, urr_ids[FLEET_MAX_URRS];
    struct pfcp_pdr pdrs[2];
    struct pfcp_far fars[2];
    struct pfcp_qer qer;
    struct pfcp_urr urrs[FLEET_MAX_URRS];
    struct pfcp_sdf_filter filters[FLEET_MAX_FILTERS];
    char descriptions[FLEET_MAX_FILTERS][64];
};

static struct bytes dnn_of(const struct profile *profile)
{
    return (struct bytes){profile->dnn.value, profile->dnn.length};
}

static struct pfcp_fteid uplink_fteid(const struct fleet *fleet, const struct ue *ue)
{
    const struct address_pair *gnb = &fleet->smf->peers->gnb;

    return (struct pfcp_fteid){.teid = ue->uplink_teid,
                               .addresses = ue->n3,
                               .choose = fleet->smf->up_features & PFCP_FEATURE_FTUP,
                               .v4 = address_is_set(gnb->v4),
                               .v6 = address_is_set(gnb->v6)};
}

static void fill_pdrs(struct profile *profile, struct pfcp_fteid fteid, unsigned urrs)
{
    for (unsigned id = UPLINK; id <= DOWNLINK; id++) {
        bool up = id == UPLINK;
        profile->pdrs[id - 1] = (struct pfcp_pdr){
            .id = PFCP_IS(id),
            .precedence = PFCP_IS(PRECEDENCE),
            .pdi = PFCP_IS({
                .source_interface = PFCP_IS(up ? PFCP_ACCESS : PFCP_CORE),
                .fteid = {.present = up, .value = fteid},
                .network_instance = PFCP_IS(dnn_of(profile)),
                .ue_addresses = PFCP_ARE(up ? &profile->as_source : &profile->as_destination, 1),
                .qfis = PFCP_ARE(&profile->qfi, up ? 1 : 0),
                .interface_type = PFCP_IS(up ? PFCP_TYPE_N3 : PFCP_TYPE_N6),
            }),
            .header_removal = {.present = up,
                               .value.description = !fteid.v6  ? PFCP_REMOVE_GTPU_V4
                                                    : fteid.v4 ? PFCP_REMOVE_GTPU
                                                               : PFCP_REMOVE_GTPU_V6},
            .far_id = PFCP_IS(id),
            .urr_ids = PFCP_ARE(profile->urr_ids, urrs),
            .qer_ids = PFCP_ARE(&profile->qer_id, 1),
        };
    }
}

static void add_filters(struct profile *profile, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        char *text = profile->descriptions[i];
        snprintf(text, sizeof profile->descriptions[i], "permit out %d from 203.0.113.%u %u to assigned",
                 i % 2 ? 6 : 17, i + 1, 5000 + i);
        profile->filters[i] = (struct pfcp_sdf_filter){
            .fields = PFCP_SDF_FD,
            .description =
                bytes_of_text(i + 1 < count ? text : "permit out 17 from " LAB_SERVER " to assigned")};
    }
    for (size_t i = 0; count > 0 && i < COUNT_OF(profile->pdrs); i++)
        profile->pdrs[i].pdi.value.filters =
            (__typeof__(profile->pdrs[i].pdi.value.filters))PFCP_ARE(profile->filters, count);
}

static struct pfcp_far far_to(unsigned id, unsigned interface, unsigned type)
{
    return (struct pfcp_far){
        .id = PFCP_IS(id),
        .action = PFCP_IS(PFCP_FORW),
        .forwarding = PFCP_IS({.destination_interface = PFCP_IS(interface), .interface_type = PFCP_IS(type)}),
    };
}

static struct pfcp_far into_tunnel(struct pfcp_far far, const struct address_pair *peer, uint32_t teid)
{
    bool v4 = address_is_set(peer->v4);

    far.forwarding.value.outer_header.present = true;
    far.forwarding.value.outer_header.value =
        (struct pfcp_outer_header){.description = v4 ? PFCP_OUTER_GTPU_V4 : PFCP_OUTER_GTPU_V6,
                                   .teid = teid,
                                   .addresses = address_pair_of(v4 ? peer->v4 : peer->v6)};
    return far;
}

static struct pfcp_far downlink_far(const struct fleet *fleet, uint32_t teid)
{
    return into_tunnel(far_to(DOWNLINK, PFCP_ACCESS, PFCP_TYPE_N3), &fleet->smf->peers->gnb, teid);
}

/* It relays between the gNB and `anchor`. It is charged, and knows no UE address and no QER. */
static void make_sgw(struct profile *profile, struct pfcp_fteid from_anchor, const struct ue *anchor)
{
    struct pfcp_pdr *up = &profile->pdrs[UPLINK - 1], *down = &profile->pdrs[DOWNLINK - 1];

    for (struct pfcp_pdr *pdr = up; pdr <= down; pdr++)
        pdr->pdi.value.ue_addresses.present = pdr->pdi.value.qfis.present = pdr->qer_ids.present = false;
    down->header_removal = up->header_removal;
    down->pdi.value.interface_type.value = PFCP_TYPE_N9;
    down->pdi.value.fteid.present = true;
    down->pdi.value.fteid.value = from_anchor;
    profile->fars[UPLINK - 1] =
        into_tunnel(far_to(UPLINK, PFCP_CORE, PFCP_TYPE_N9), &anchor->n3, anchor->uplink_teid);
}

/* The S-GW's end of the tunnel between the legs is of our choosing, so that neither needs a modification. */
static void join_legs(const struct fleet *fleet, const struct fleet_job *job, unsigned index,
                      struct profile *profile)
{
    const struct address_pair *upf = &fleet->smf->peers->n3;
    unsigned anchor = job->leg == FLEET_SGW ? index - job->count : index;
    uint32_t teid = (fleet->teid_base + anchor) | 1U << 31;

    if (job->leg == FLEET_SGW)
        make_sgw(profile, (struct pfcp_fteid){.teid = teid, .addresses = *upf}, &fleet->ues.items[anchor]);
    else if (job->leg == FLEET_ANCHOR)
        profile->fars[DOWNLINK - 1] = into_tunnel(far_to(DOWNLINK, PFCP_ACCESS, PFCP_TYPE_N9), upf, teid);
}

static void fill_meters(struct profile *profile, unsigned urrs)
{
    profile->qfi = FLEET_QFI;
    profile->qer_id = QER;
    profile->qer = (struct pfcp_qer){.id = PFCP_IS(QER),
                                     .gates = PFCP_IS(0),
                                     .mbr = PFCP_IS({MBR_KBITS, MBR_KBITS}),
                                     .qfi = PFCP_IS(FLEET_QFI)};
    for (unsigned i = 0; i < urrs; i++) {
        profile->urr_ids[i] = i + 1;
        profile->urrs[i] = (struct pfcp_urr){
            .id = PFCP_IS(i + 1),
            .method = PFCP_IS(PFCP_METHOD_VOLUM),
            .triggers = PFCP_IS(PFCP_ON_VOLTH),
            .volume_threshold = PFCP_IS({1 << PFCP_TOTAL_BYTES, {THRESHOLD_BYTES}}),
        };
    }
}

void fleet_write_establishment(const struct fleet *fleet, const struct fleet_job *job, unsigned index,
                               struct ue *ue, struct writer *writer)
{
    unsigned urrs = job->urrs;
    struct address_pair address = fleet_address(&fleet->settings, index);
    struct profile profile;

    *ue = (struct ue){.n3 = fleet->smf->peers->n3,
                      .uplink_teid = fleet->teid_base + index,
                      .downlink_teid = fleet->teid_base + index};
    profile.dnn = pfcp_node_id_of_name(fleet->settings.dnn);
    profile.as_source = (struct pfcp_ue_address){.addresses = address};
    profile.as_destination = (struct pfcp_ue_address){.addresses = address, .is_destination = true};
    fill_pdrs(&profile, uplink_fteid(fleet, ue), urrs);
    add_filters(&profile, job->filters);
    fill_meters(&profile, urrs);
    profile.fars[0] = far_to(UPLINK, PFCP_CORE, PFCP_TYPE_N6);
    profile.fars[0].forwarding.value.network_instance = (pfcp_octets)PFCP_IS(dnn_of(&profile));
    profile.fars[1] = downlink_far(fleet, ue->downlink_teid);
    join_legs(fleet, job, index, &profile);
    struct pfcp_message request = {
        .header.type = PFCP_ESTABLISHMENT_REQUEST,
        .node_id = PFCP_IS(fleet->smf->node_id),
        .fseid = PFCP_IS({index + 1, address_pair_of(fleet->smf->peers->smf)}),
        .create = {.pdrs = PFCP_ARE(profile.pdrs, 2),
                   .fars = PFCP_ARE(profile.fars, 2),
                   .urrs = PFCP_ARE(profile.urrs, urrs),
                   .qers = PFCP_ARE(&profile.qer, job->leg == FLEET_SGW ? 0 : 1)},
        /* 8.2.79: 1 is IPv4, 2 is IPv6, and 3 is both. */
        .pdn_type = PFCP_IS(address_is_set(address.v4) + 2 * address_is_set(address.v6)),
        .dnn = PFCP_IS(dnn_of(&profile)),
    };
    pfcp_encode(writer, &request);
}

struct running {
    struct fleet *fleet;
    struct fleet_job *job;
};

static uint32_t teid_after_handover(const struct ue *ue)
{
    return ue->downlink_teid ^ 1U << 31;
}

static void write_request(void *context, unsigned index, struct writer *writer)
{
    const struct running *running = context;
    const struct fleet_job *job = running->job;
    struct ue *ue = &running->fleet->ues.items[job->first + index];

    if (job->type == PFCP_ESTABLISHMENT_REQUEST) {
        fleet_write_establishment(running->fleet, job, job->first + index, ue, writer);
        return;
    }
    /* A deletion has no IEs, so it leaves the FAR out. */
    struct pfcp_far far = downlink_far(running->fleet, teid_after_handover(ue));
    pfcp_encode(writer, &(struct pfcp_message){.header = {.type = job->type, .seid = ue->seid},
                                               .update.fars = PFCP_ARE(&far, 1)});
}

static void take_established(struct ue *ue, const struct pfcp_message *response)
{
    ue->seid = response->fseid.value.seid;
    FOR_EACH (created, response->created_pdrs) {
        if (created->id.value == UPLINK && created->fteid.present) {
            ue->uplink_teid = created->fteid.value.teid;
            ue->n3 = created->fteid.value.addresses;
        }
    }
}

static void take_response(void *context, unsigned index, const struct pfcp_message *response)
{
    const struct running *running = context;
    struct fleet_job *job = running->job;
    struct ue *ue = &running->fleet->ues.items[job->first + index];

    if (!smf_cause_accepts(response->cause.value)) {
        if (job->refused++ == 0)
            job->first_refusal = smf_cause_text(response);
        return;
    }
    job->accepted++;
    if (job->type == PFCP_ESTABLISHMENT_REQUEST)
        take_established(ue, response);
    else if (job->type == PFCP_MODIFICATION_REQUEST)
        ue->downlink_teid = teid_after_handover(ue);
    else
        ue->seid = 0;
}

bool fleet_run(struct fleet *fleet, struct fleet_job *job, struct error *error)
{
    struct smf_batch batch = {.first_sequence = smf_take_sequences(fleet->smf, job->count),
                              .count = job->count,
                              .window = job->window,
                              .deadline = job->deadline,
                              .write = write_request,
                              .take = take_response,
                              .context = &(struct running){fleet, job}};

    if (!smf_exchange(fleet->smf, &batch, error))
        return false;
    return job->refused == 0 ||
           error_set(error, "the UPF refused %u of %u of our %ss, the first with cause %s", job->refused,
                     batch.count, pfcp_message_label(job->type), job->first_refusal.text);
}

/* Each run of UEs that have a session is one job. A UPF that has stopped answering ends it. */
static void delete_all(struct fleet *fleet)
{
    struct error ignored;

    for (unsigned next = 0; next < fleet->ues.count; next++) {
        struct fleet_job job = {.type = PFCP_DELETION_REQUEST, .first = next, .window = CLEANING_WINDOW};
        for (; next < fleet->ues.count && fleet->ues.items[next].seid; next++)
            job.count++;
        if (job.count > 0 && !fleet_run(fleet, &job, &ignored) && job.accepted + job.refused < job.count)
            return;
    }
}

void fleet_close(struct fleet *fleet)
{
    if (!fleet->ues.items)
        return;
    stop_acknowledge();
    delete_all(fleet);
    smf_release(fleet->smf);
    fleet_abandon(fleet);
}

void fleet_abandon(struct fleet *fleet)
{
    if (fleet->smf)
        fleet->smf->on_report = NULL;
    free(fleet->ues.items);
    *fleet = (struct fleet){0};
}

bool fleet_uplink(const struct ue *ue, const struct gnb *gnb, struct gnb_tunnel *tunnel, struct error *error)
{
    *tunnel = (struct gnb_tunnel){
        gnb_choose(gnb, &ue->n3), ue->uplink_teid, {.present = true, .uplink = true, .qfi = FLEET_QFI}};
    return address_is_set(tunnel->address) ||
           error_set(error, "the UPF's end of the tunnel has no address of the IP version of --gnb");
}
