/*
 * The reader and the writer of each form of value, as struct pfcp_value_codec takes them. For pfcp/values*.c.
 * A reader leaves alone the octets that later releases add.
 */
#pragma once

#include "pfcp/tables.h"

#define READER(name) bool pfcp_read_##name(struct reader *reader, void *out, UNUSED unsigned width)
#define WRITER(name) void pfcp_write_##name(struct writer *writer, const void *in, UNUSED unsigned width)
#define CODEC_FUNCTIONS(name) \
    READER(name);             \
    WRITER(name)

/* values.c */
CODEC_FUNCTIONS(number);
CODEC_FUNCTIONS(flags);
CODEC_FUNCTIONS(octets);
CODEC_FUNCTIONS(short_count);
CODEC_FUNCTIONS(counts);

/* values_addresses.c */
CODEC_FUNCTIONS(addresses);
CODEC_FUNCTIONS(node_id);
CODEC_FUNCTIONS(fseid);
CODEC_FUNCTIONS(fteid);
CODEC_FUNCTIONS(ue_address);
CODEC_FUNCTIONS(outer_header);
CODEC_FUNCTIONS(fq_csid);

/* values_rules.c */
CODEC_FUNCTIONS(sdf_filter);
CODEC_FUNCTIONS(header_removal);
CODEC_FUNCTIONS(bit_rate);
CODEC_FUNCTIONS(packet_rate);
CODEC_FUNCTIONS(redirect);
CODEC_FUNCTIONS(flow_information);
CODEC_FUNCTIONS(dl_service);
CODEC_FUNCTIONS(rule_id);

static inline unsigned bit_if(bool condition, unsigned bit)
{
    return condition ? bit : 0;
}
