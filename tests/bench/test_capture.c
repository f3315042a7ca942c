#include "bench/capture.h"

#include "tests/support/check.h"

/* "hi", from 10.0.0.1:1 to 10.0.0.2:2. */
#define PACKET "4500001e 00000000 40110000 0a000001 0a000002 00010002 000a0000 6869"
#define ETHERNET "020000000001 020000000002 0800"

/* Interface 0 is Ethernet and 1 is raw IP, with other snapshot lengths. The second section is big-endian. */
static const char mixed[] =
    "0a0d0d0a 1c000000 4d3c2b1a 01000000 ffffffffffffffff 1c000000"
    "01000000 14000000 01000000 00000400 14000000"
    "01000000 14000000 65000000 ffff0000 14000000"
    "06000000 40000000 01000000 0000000000000000 1e000000 1e000000" PACKET "0000 40000000"
    "05000000 0c000000 0c000000"
    "03000000 3c000000 2c000000" ETHERNET PACKET "3c000000"
    "0a0d0d0a 0000001c 1a2b3c4d 00010000 ffffffffffffffff 0000001c"
    "00000001 00000014 00e40000 0000ffff 00000014"
    "00000006 00000040 00000000 0000000000000000 0000001e 0000001e" PACKET "0000 00000040";

static struct error error;

/* Such as "1:hi 2:hi ", and the fault after them. */
static const char *datagrams_of(struct bytes file)
{
    struct capture *capture = capture_open(file_with(file), &error);
    enum capture_step step = CAPTURE_FAULT;
    struct captured datagram;
    const char *all = "";

    while (capture && (step = capture_next(capture, &datagram, &error)) == CAPTURE_DATAGRAM)
        all =
            formatted("%s%u:%.*s ", all, datagram.frame, (int)datagram.payload.length, datagram.payload.data);
    if (capture)
        capture_close(capture);
    return step == CAPTURE_END ? all : formatted("%s%s", all, error.text);
}

static struct bytes pcap(unsigned link_type, const char *const *frames)
{
    const char *all = formatted("a1b2c3d4 00020004 0000000000000000 0000ffff %08x", link_type);

    for (; *frames; frames++)
        all = formatted("%s 0000000000000000 %08zx %08zx %s", all, hex(*frames).length, hex(*frames).length,
                        *frames);
    return hex(all);
}

#define PCAP(link_type, ...) pcap(link_type, (const char *[]){__VA_ARGS__, NULL})

Test(bench_capture, every_framing_gives_the_same_datagram)
{
    const struct bytes files[] = {
        PCAP(1, ETHERNET PACKET "00000000"),
        PCAP(1, "020000000001 020000000002 88a8 0001 8100 0002 0800" PACKET),
        PCAP(113, "0000 0001 0006 0200000000010000 0800" PACKET),
        PCAP(276, "0800 0000 00000001 0001 00 06 0200000000010000" PACKET),
        PCAP(0, "00000002" PACKET),
        PCAP(101, PACKET),
    };

    for (size_t i = 0; i < COUNT_OF(files); i++)
        cr_expect_str_eq(datagrams_of(files[i]), "1:hi ", "file %zu", i);
}

Test(bench_capture, a_pcapng_file_may_mix_framings_and_byte_orders)
{
    cr_expect_str_eq(datagrams_of(hex(mixed)), "1:hi 2:hi 3:hi ");
}

Test(bench_capture, fragments_make_a_datagram_in_any_order_and_only_when_all_are_there)
{
    const char *first = "4500001c 00072000 40110000 0a000001 0a000002 00010002 00120000";
    const char *middle = "4500001c 00072001 40110000 0a000001 0a000002 6162636465666768";
    const char *last = "45000016 00070002 40110000 0a000001 0a000002 696a";

    cr_expect_str_eq(datagrams_of(PCAP(101, last, first, first, middle)), "4:abcdefghij ");
    cr_expect_str_eq(datagrams_of(PCAP(101, first, last)), "");
}

Test(bench_capture, a_bad_file_is_named_for_what_it_is)
{
    struct bytes cut = hex(mixed);

    cut.length -= 5;
    EXPECT_CONTAINS(datagrams_of(cut), "1:hi 2:hi ");
    EXPECT_CONTAINS(datagrams_of(cut), "damaged after frame 2");
    EXPECT_CONTAINS(datagrams_of(bytes_of_text("")), "is empty");
    EXPECT_CONTAINS(datagrams_of(bytes_of_text("some text that is long enough for a header")), "not a pcap");
    EXPECT_CONTAINS(datagrams_of(bytes_of_text("\nsome text after an empty line")), "not a pcap");
    EXPECT_CONTAINS(datagrams_of(hex("1f8b0800")), "gunzip");
    EXPECT_CONTAINS(datagrams_of(PCAP(105, PACKET)), "802.11");
}

Test(bench_capture, a_damaged_file_is_read_or_refused_and_never_overrun)
{
    struct bytes original = hex(mixed);
    unsigned refused = 0;

    for (unsigned i = 0; i < 300; i++)
        refused += strstr(datagrams_of(mutated(original)), "/proc/") != NULL;
    cr_expect(refused > 0 && refused < 300);
}
