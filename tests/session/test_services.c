#include "session/services.h"
#include "tests/support/check.h"

static struct config config;

static bool load(const char *text, struct error *error)
{
    config_free(&config);
    return config_load(&config, file_with(bytes_of_text(text)), error);
}

/* One IPv4 service for each name. */
static void have(const char *const *names)
{
    const char *text = "gtpu:\n";
    struct error error;

    for (unsigned i = 0; names[i]; i++)
        text = formatted("%s- {name: %s, address: 192.0.2.%u}\n", text, names[i], i + 1);
    cr_assert(load(text, &error), "%s", error.text);
}

#define HAVE(...) have((const char *const[]){__VA_ARGS__, NULL})

static const char *chosen(uint8_t type, uint8_t interface, uint8_t named)
{
    return config.gtpu
        .items[services_choose(&config, (struct service_wish){type, named, UNSET, interface}, true)]
        .name;
}

Test(services, every_usual_spelling_names_its_interface)
{
    static const struct {
        unsigned interfaces;
        const char *names[8];
    } cases[] = {
        {CONFIG_N3, {"n3", "N3", "gtpu-n3", "n3_gtpu", "upf.n3", "gtpun3"}},
        {CONFIG_S1_U, {"s1-u", "S1U", "s1_u", "s1", "s1.u", "s11-u"}},
        {CONFIG_N9, {"n9", "N9-public"}},
        {CONFIG_N9_ROAMING, {"n9-roaming", "N9_for_roaming", "n9r", "roaming-n9"}},
        {CONFIG_S5_U, {"s5-u", "S5U", "s5", "gn"}},
        {CONFIG_S8_U, {"s8-u", "s8u", "Gp-U"}},
        {CONFIG_S5_U | CONFIG_S8_U, {"s5s8", "S5/S8-U", "s5-s8", "s5u_s8u", "s5us8u", "s5/8"}},
        {CONFIG_N3 | CONFIG_S1_U, {"n3-s1u", "s1un3"}},
        {CONFIG_N9 | CONFIG_CORE, {"n9-egress"}},
        {CONFIG_CP, {"cp", "cp-tunnel", "CP_Tunnel", "cptunnel", "sx-u", "sxu", "n4-u"}},
        {0, {"default", "gtpu3", "lan3", "n30", "internet", "tcp", "public", "dns1"}},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++)
        for (size_t n = 0; n < COUNT_OF(cases[i].names) && cases[i].names[n]; n++)
            cr_expect_eq(config_interfaces_named(cases[i].names[n]), cases[i].interfaces, "%s",
                         cases[i].names[n]);
}

Test(services, the_type_goes_before_the_network_instance_and_that_before_the_interface)
{
    HAVE("n9", "n3", "other");
    cr_expect_str_eq(chosen(PFCP_TYPE_N9, PFCP_ACCESS, 2), "n9");
    cr_expect_str_eq(chosen(PFCP_TYPE_N9_ROAMING, PFCP_ACCESS, 1), "n9");
    cr_expect_str_eq(chosen(UNSET, PFCP_ACCESS, 2), "other");
    cr_expect_str_eq(chosen(UNSET, PFCP_ACCESS, UNSET), "n3");
    cr_expect_str_eq(chosen(UNSET, PFCP_CORE, UNSET), "n9");
    cr_expect_str_eq(chosen(UNSET, PFCP_CP_FUNCTION, UNSET), "other");
}

Test(services, a_type_with_no_service_of_its_own_stays_on_its_side_of_the_network)
{
    HAVE("n9", "n3");
    cr_expect_str_eq(chosen(PFCP_TYPE_S1_U, PFCP_ACCESS, UNSET), "n3");
    cr_expect_str_eq(chosen(PFCP_TYPE_S8_U, PFCP_ACCESS, UNSET), "n9");
    cr_expect_str_eq(chosen(UNSET, PFCP_CP_FUNCTION, UNSET), "n3");
    HAVE("n3", "public");
    cr_expect_str_eq(chosen(PFCP_TYPE_N9_ROAMING, PFCP_ACCESS, UNSET), "public");
}

Test(services, the_side_decides_between_two_for_one_type)
{
    HAVE("sgw-ingress", "sgw-egress", "pgw-ingress", "n9-egress", "n9-ingress");
    cr_expect_str_eq(chosen(PFCP_TYPE_S5_U, PFCP_CORE, UNSET), "sgw-egress");
    cr_expect_str_eq(chosen(PFCP_TYPE_S5_U, PFCP_ACCESS, UNSET), "pgw-ingress");
    cr_expect_str_eq(chosen(PFCP_TYPE_N9, PFCP_ACCESS, UNSET), "n9-ingress");
}

Test(services, a_lone_one_serves_every_type_and_interface)
{
    HAVE("s8-u");
    for (uint8_t type = 0; type < 64; type++)
        for (uint8_t interface = 0; interface < 16; interface++)
            REQUIRE(services_choose(&config, (struct service_wish){type, UNSET, UNSET, interface}, true) == 0,
                    "%u", type);
}

Test(services, the_key_replaces_what_the_name_says)
{
    struct error error;

    cr_assert(load("gtpu: {name: n3, interfaces: [N9, s8-u]}", &error));
    cr_expect_eq(config.gtpu.items[0].interfaces, CONFIG_N9 | CONFIG_S8_U);
    cr_assert_not(load("gtpu: {interfaces: n7}", &error));
    EXPECT_CONTAINS(error.text, "is not one of: n3, n9");
}

Test(services, a_home_plmn_is_five_or_six_digits)
{
    static const char *const wrong[] = {"0010", "0010100", "00-101", "abcde", "001--01"};
    struct error error;

    cr_assert(load("roaming: {home_plmns: [001-01, 310260]}", &error));
    cr_expect_str_eq(config.roaming.home_plmns.items[0].digits, "00101");
    cr_expect_str_eq(config.roaming.home_plmns.items[1].digits, "310260");
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        cr_expect_not(load(formatted("roaming: {home_plmns: %s}", wrong[i]), &error), "%s", wrong[i]);
}
