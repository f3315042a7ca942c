#include "pfcp/overload.h"

enum {
    FULL = 100,
    STEP = 5, /* 6.2.3.3.2.2 and 6.2.4.3.2.3: smaller changes are not worth a peer's while */
};

/* Some requests must still come, since only their answers can say that the overload is over. */
#define MIN_SHARE 0.1
/* While nothing has to be refused. The load may be users' packets, which no reduction cures. */
#define MIN_SHARE_WHILE_COPING 0.5

void overload_init(struct overload *overload, const struct config_overload *config, uint32_t first_sequence)
{
    *overload = (struct overload){
        .config = config, .load_sequence = first_sequence, .sequence = first_sequence, .share = 1};
}

void overload_note_load(struct overload *overload, unsigned load)
{
    unsigned told = overload->load_metric, metric = MIN(load, FULL);
    bool is_at_an_end = metric == 0 || metric == FULL;

    if (metric == told || (metric < told + STEP && told < metric + STEP && !is_at_an_end))
        return;
    overload->load_metric = metric;
    overload->load_sequence++;
}

/* The load that there would be if nothing were refused. */
static double demand_of(struct overload_sample sample)
{
    if (sample.refused == 0)
        return MAX(sample.load, 1);
    return (double)FULL * (double)(sample.admitted + sample.refused) / (double)MAX(sample.admitted, 1);
}

static double next_share(const struct overload *overload, struct overload_sample sample)
{
    double target = (overload->config->start + overload->config->stop) / 2.0;
    double share = overload->share * target / demand_of(sample);
    double least = sample.refused > 0 ? MIN_SHARE : MIN(overload->share, MIN_SHARE_WHILE_COPING);

    return MIN(1, MAX(share, least));
}

static unsigned reduction_of(const struct overload *overload)
{
    unsigned steps = (unsigned)((1 - overload->share) * FULL + STEP / 2.0) / STEP;

    return overload->is_overloaded ? MAX(steps, 1) * STEP : 0;
}

/* 6.2.4.3.2.1: only a new sequence number restarts the peer's period of validity. */
static void tell(struct overload *overload, nanos now)
{
    nanos validity = pfcp_timer_duration(pfcp_timer_octet(overload->config->validity));
    unsigned reduction = reduction_of(overload);

    if (reduction == overload->reduction && (reduction == 0 || now < overload->renew_at))
        return;
    overload->reduction = reduction;
    overload->sequence++;
    overload->renew_at = now + validity / 2;
    overload->told_until = now + validity;
}

void overload_take_sample(struct overload *overload, struct overload_sample sample, nanos now)
{
    if (overload->is_overloaded || sample.refused > 0 || sample.load >= overload->config->start) {
        overload->share = next_share(overload, sample);
        overload->is_overloaded = overload->share < 1 || sample.load > overload->config->stop;
    }
    tell(overload, now);
}

void overload_describe(const struct overload *overload, uint32_t features, nanos now,
                       struct pfcp_message *message)
{
    message->load.present = features & PFCP_CP_LOAD;
    message->load.value = (struct pfcp_load_report){.sequence = PFCP_IS(overload->load_sequence),
                                                    .metric = PFCP_IS(overload->load_metric)};
    message->overload.present = features & PFCP_CP_OVRL && now < overload->told_until;
    message->overload.value =
        (struct pfcp_load_report){.sequence = PFCP_IS(overload->sequence),
                                  .metric = PFCP_IS(overload->reduction),
                                  .validity = PFCP_IS(pfcp_timer_octet(overload->config->validity)),
                                  .flags = PFCP_IS(PFCP_AOCI)};
}
