#include "tests/session/subscriber.h"

TestSuite(sieve, .init = subscriber_attach);

static const char *any_of(const char *const *words, size_t count)
{
    return words[draw_below((uint32_t)count)];
}

#define ANY_OF(...) any_of((const char *const[]){__VA_ARGS__}, COUNT_OF(((const char *const[]){__VA_ARGS__})))

static void add_random_pdr(uint32_t id)
{
    enum direction way = draw_below(2);
    struct pfcp_pdi pdi = pdi_of(way);
    struct pfcp_sdf_filter filters[3];

    for (size_t i = 0; i < COUNT_OF(filters); i++)
        filters[i] = (struct pfcp_sdf_filter){
            .fields = PFCP_SDF_FD,
            .description = TEXT(
                formatted("permit out %s from %s %s to assigned %s", ANY_OF("6", "17"),
                          ANY_OF("any", "198.51.100.0/24", "198.51.100.2", "198.51.0.0/17", "2001:db8::/20"),
                          ANY_OF("", "80", "50-90", "53,443"), ANY_OF("", "", "40000", "1-1023")))};
    pdi.filters = (__typeof__(pdi.filters))PFCP_ARE(filters, 1 + draw_below(3));
    struct pfcp_pdr pdr = {.id = PFCP_IS(id),
                           .precedence = PFCP_IS(draw_below(50)),
                           .pdi = PFCP_IS(pdi),
                           .far_id = PFCP_IS(way == UPLINK ? UP : DOWN)};
    REQUIRE(MODIFY(.create.pdrs = PFCP_ARE(&pdr, 1)) == PFCP_ACCEPTED);
}

Test(sieve, it_finds_the_pdr_that_a_search_of_all_finds)
{
    static const uint16_t ports[] = {49, 50, 53, 80, 90, 91, 443, 1023, 1024, 40000};
    unsigned sifted = 0;

    for (uint32_t id = 10; id < 70; id++) {
        add_random_pdr(id);
        uint32_t rows = session.rules->sieve.count;
        for (unsigned i = 0; i < 100; i++) {
            enum direction way = draw_below(2);
            struct segment segment = {.remote =
                                          ANY_OF("198.51.100.2", "198.51.100.3", "198.51.1.1", "203.0.113.1"),
                                      .port = ports[draw_below(COUNT_OF(ports))],
                                      .ue_port = ports[draw_below(COUNT_OF(ports))],
                                      .is_udp = draw_below(2)};
            const struct pdr *found = carry(way, segment).pdr;
            session.rules->sieve.count = 0;
            REQUIRE(found && carry(way, segment).pdr == found);
            session.rules->sieve.count = rows;
            sifted += rows > 0;
        }
    }
    cr_expect_gt(sifted, 3000);
}
