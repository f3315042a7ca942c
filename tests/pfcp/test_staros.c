/* The expected fields are worked out by hand from the tables of the Sx interface guide. */
#include <stdlib.h>

#include "pfcp/staros.h"
#include "tests/support/check.h"

static const struct sample {
    uint16_t type;
    const char *octets, *fields;
} samples[] = {
    {176, "00001000 00002000", "{'uplink':4096,'downlink':8192}"},
    {177, "e0 02 00 2e", "{'uplink_action':0,'downlink_action':2,'uplink_dscp':0,'downlink_dscp':46}"},
    {192, "06 c0000201 18", "{'ipv4':'192.0.2.1','prefix_length':24}"},
    {198, "03 00000007 41420000", "{'poi_id':7,'xid':'AB'}"},
    {199, "0102", "{'value':258}"},
    {201, "002a 0001 01", "{'ies':[{'ie':42,'name':null,'value':{'octets':'01'}}]}"},
    {206, "01 0002 6869 0000", "{'type':1,'text':'hi'}"},
    {207, "676f6c64 1b", "{'name':'gold\\\\x1b'}"},
    {208, "03 02 3132 03 333435", "{'msisdn':'12','imsi':'345'}"},
    {210, "01 02 0001 61", "{'entity_type':1,'aggregated':1,'all':0,'name':'a'}"},
    {210, "0000 01 01 0001 61", "{'spare':0,'entity_type':1,'aggregated':0,'all':1,'name':'a'}"},
    {211, "0005 02 00000009", "{'type':5,'number':9}"},
    {213, "01 0203", "{'nack':1,'missing_parts':'0203'}"},
    {214, "05 0000000000000003 0000000000000001", "{'total':3,'downlink':1}"},
    {216, "02", "{'volume':1,'duration':0}"},
    {217, "09 08 00010100000000f1 0000002a", "{'imsi':'001010000000001','call_id':42}"},
    {217,
     "06 02 31320000000000000000000000000000 00 0000000000000000000000000000000000"
     "01 39000000000000000000000000000000 00000000",
     "{'msisdn':'12','imei':'9'}"},
    {218, "aa 00000005 00000002 6c69 c0000202 06 00000011 01",
     "{'charging_id':5,'context':'li','cp_ipv4':'192.0.2.2','s8hr_bearer_id':6,'s8hr_gtpc_teid':17,"
     "'s8hr_ims_media':1}"},
    {219, "000f4240 ff", "{'max_sessions':1000000}"},
    {222, "0100 c0000209 1388", "{'ipv4':'192.0.2.9','port':5000}"},
    {222, "0010 c0000209 1388", "{'ipv4':'192.0.2.9','port':5000}"},
    {223, "0800 01 67 00000002 00 00000003 00000004 01 61 00000005 00000006 01 07 01 63",
     "{'charging_characteristics':2048,'gtpp_group':'g','gtpp_context_id':2,'accounting_policy':'',"
     "'accounting_service_type':3,'diameter_interim_interval':4,'aaa_group':'a','aaa_context_id':5,"
     "'radius_interim_interval':6,'gy_offline_charging':1,'gtpp_dictionary':7,'cc_group':'c'}"},
    {225, "09 41 00000102", "{'qci':9,'arp':65,'charging_id':258}"},
    {226, "0081012a 03 14141411 02 abcd 14141403 01 78 00000009",
     "{'rat_type':3,'sgsn_ipv4':'20.20.20.17','uli':'abcd','ggsn_ipv4':'20.20.20.3','called_station_id':'x',"
     "'consolidated_cf_policy_id':9}"},
    {226, "00000001 08", "{'octets':'0000000108'}"},
    {228, "85", "{'type':2,'priority':5}"},
    {238, "000000000001 c0000207", "{'id':1,'ipv4':'192.0.2.7'}"},
    {241, "0002 0f 01 00000001 01 61 00000002 00000003 00000004 0f 03 00000005 00 00000000 00000000 00000000",
     "{'count':2,'groups':[{'bits':15,'operation':1,'priority':1,'name':'a','far_id':2,'qer_id':3,'urr_id':4}"
     ","
     "{'bits':15,'operation':3,'priority':5,'name':'','far_id':0,'qer_id':0,'urr_id':0}]}"},
    {242, "03 0001 61 0001 62", "{'identical':0,'ipv4_vrf':'a','ipv6_vrf':'b'}"},
    {245, "00000015 0000001c 0002 3231", "{'version':21,'gr_version':28,'staros_version':'21'}"},
    {246, "01 0010 0012 6772", "{'add':1,'first_pdr_id':16,'last_pdr_id':18,'name':'gr'}"},
};

static const char *fields_of(unsigned type, struct bytes value)
{
    json_t *json = staros_json(type, value);
    char *dump = json_dumps(json_object_get(json, "value"), JSON_COMPACT);

    REQUIRE(dump, "IE %u: %s", type, hex_of(value));
    char *text = formatted("%s", dump);
    for (char *quote = text; (quote = strchr(quote, '"'));)
        *quote = '\'';
    free(dump);
    json_decref(json);
    return text;
}

Test(staros, each_ie_is_read_as_the_guide_lays_it_out)
{
    for (size_t i = 0; i < COUNT_OF(samples); i++)
        cr_expect_str_eq(fields_of(samples[i].type, hex(samples[i].octets)), samples[i].fields, "IE %u is %s",
                         samples[i].type, fields_of(samples[i].type, hex(samples[i].octets)));
}

Test(staros, the_table_has_the_numbers_of_the_guide_and_no_other)
{
    for (unsigned type = 0; type < 1000; type++) {
        bool is_private =
            (type >= 176 && type <= 178) || type == 192 || (type >= 198 && type <= 254) || type == 256;
        REQUIRE((staros_layout_of(type) != NULL) == is_private, "%u", type);
    }
}

Test(staros, any_octets_print_as_any_ie)
{
    for (const struct staros_layout *layout = staros_layouts; layout->type; layout++) {
        for (unsigned round = 0; round < 8 * COUNT_OF(samples); round++) {
            struct bytes value = mutated(hex(samples[round % COUNT_OF(samples)].octets));
            REQUIRE(fields_of(layout->type, value)[0] == '{');
        }
    }
}

Test(staros, a_plmn_is_ascii_or_bcd)
{
    static const char *const cases[][2] = {
        {"62f210", "26201"}, {"130062", "310260"}, {"3030313031", "00101"}, {"3132", ""}};
    char plmn[7];

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        staros_plmn(hex(cases[i][0]), plmn);
        cr_expect_str_eq(plmn, cases[i][1]);
    }
}

Test(staros, an_ie_belongs_to_the_rule_around_it_and_only_in_the_dialect)
{
    /* A modification: Rulebase; Update PDR 7 with a QCI in its PDI; Update FAR 9 with two copies. */
    struct bytes wire = hex("21 34 0047 0000000000000001 00000100  00cf 0001 61"
                            "0009 0014 0002 000a 0014 0001 00 00e9 0001 05 0038 0002 0007"
                            "000a 001a 006c 0004 00000009 0069 0005 00da 0001 00 0069 0005 00da 0001 00");
    struct arena arena;
    struct pfcp_frame frame;
    struct pfcp_message message;

    cr_assert(arena_init(&arena, 1 << 16));
    for (int is_staros = 0; is_staros <= 1; is_staros++) {
        struct reader reader = reader_of(wire);
        const char *found = "";
        cr_assert_eq(pfcp_read_frame_of(&reader, is_staros, &frame), PFCP_FRAME_OK);
        cr_assert(pfcp_decode(&(struct pfcp_decoder){.arena = &arena}, &frame, &message));
        FOR_EACH (ie, message.private_ies)
            found = formatted("%s%u:%u/%u ", found, ie->type, ie->owner, ie->id);
        cr_expect_str_eq(found, is_staros ? "207:0/0 233:1/7 218:5/9 218:6/9 " : "");
    }
    arena_destroy(&arena);
}
