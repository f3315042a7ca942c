#include "pfcp/name.h"

#include "tests/support/check.h"

#define EXPECT_NAME(octets, expected)                                                                    \
    cr_expect_str_eq(pfcp_name_text((struct bytes){(const uint8_t *)(octets), sizeof(octets) - 1}).text, \
                     expected)

static const char *imsi_in(const char *user_id)
{
    char *imsi = scratch(PFCP_IMSI_SIZE);

    pfcp_user_imsi(hex(user_id), imsi);
    return imsi;
}

Test(pfcp_name, labels_and_plain_text_give_the_same_name)
{
    EXPECT_NAME("\3ims\6mnc001", "ims.mnc001");
    EXPECT_NAME("\3ims\6mnc001\0", "ims.mnc001");
    EXPECT_NAME("\12ims.mnc001", "ims.mnc001");
    EXPECT_NAME("ims.mnc001", "ims.mnc001");
    EXPECT_NAME("ims.mnc001\0", "ims.mnc001");
    EXPECT_NAME("5gnet", "5gnet");
    cr_expect_str_eq(pfcp_name_text((struct bytes){0}).text, "");
}

Test(pfcp_name, control_characters_are_escaped)
{
    EXPECT_NAME("\4i\n\33s", "i\\x0a\\x1bs");
    EXPECT_NAME("\7ims", "\\x07ims");
}

Test(pfcp_name, any_octets_give_printable_text)
{
    struct bytes labels = hex(formatted("3f%0126d 03696d73 3f%0126d 3f%0126d 3f%0126d", 1, 2, 3, 4));

    for (int round = 0; round < 5000; round++) {
        struct pfcp_text name = pfcp_name_text(mutated(labels));
        for (const char *next = name.text; *next; next++)
            REQUIRE(*next >= ' ' && *next <= '~');
    }
}

Test(pfcp_name, a_node_id_of_a_name_is_lower_case_labels)
{
    struct pfcp_node_id id = pfcp_node_id_of_name("UPF.example"), expected = {2, 12, "\3upf\7example"};

    cr_expect_arr_eq(&id, &expected, sizeof id);
    cr_expect_str_eq(pfcp_node_id_text(&id).text, "upf.example");
}

Test(pfcp_name, the_longest_domain_name_fits_a_node_id)
{
    const char *name = formatted("%063d.%063d.%063d.%061d", 1, 2, 3, 4);
    struct pfcp_node_id id = pfcp_node_id_of_name(name);

    cr_expect_str_eq(pfcp_node_id_text(&id).text, name);
}

Test(pfcp_name, a_node_id_of_an_address_has_its_family)
{
    struct pfcp_node_id v4 = pfcp_node_id_of_address(address("192.0.2.1")), expected = {0, 4, {192, 0, 2, 1}};
    struct pfcp_node_id v6 = pfcp_node_id_of_address(address("2001:db8::1"));

    cr_expect_arr_eq(&v4, &expected, sizeof v4);
    cr_expect_str_eq(pfcp_node_id_text(&v4).text, "192.0.2.1");
    cr_expect_eq(v6.type, 1);
    cr_expect_str_eq(pfcp_node_id_text(&v6).text, "2001:db8::1");
}

Test(pfcp_name, an_imsi_has_its_low_digit_first)
{
    cr_expect_str_eq(imsi_in("03 08 00010121436587f9 01 21"), "001010123456789");
    cr_expect_str_eq(imsi_in("01 03 214365"), "123456");
    cr_expect_str_eq(imsi_in("01 09 111111111111111111"), "111111111111111");
    cr_expect_str_eq(imsi_in("02 03 214365"), "");
    cr_expect_str_eq(imsi_in("01 08 2143"), "");
    cr_expect_str_eq(imsi_in(""), "");
}
