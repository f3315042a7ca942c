#include "net/udp_batch.h"

#include <netinet/udp.h>

#include "tests/support/host.h"

enum {
    PORT = 2152,
    FLOWS = 20,
    DATAGRAMS = 1000,
};

static struct udp_batch *batch;
static int receiver;

static void start(void)
{
    host_isolate();
    receiver = host_udp("127.0.0.1", PORT);
    batch = udp_batch_new(host_udp("127.0.0.1", 0), true);
}

static void stop(void)
{
    udp_batch_free(batch);
}

TestSuite(udp_batch, .init = start, .fini = stop);

static void add(uint32_t flow, struct bytes datagram)
{
    struct endpoint to = host_endpoint("127.0.0.1", PORT);

    udp_batch_add(batch, &to, 0, flow, datagram, (struct bytes){0});
}

/* Each train then arrives in one piece. */
static void flush_as_trains(void)
{
    REQUIRE(setsockopt(receiver, IPPROTO_UDP, UDP_GRO, &(int){true}, sizeof(int)) == 0);
    udp_batch_flush(batch);
}

Test(udp_batch, datagrams_of_different_flows_leave_sorted_by_size)
{
    for (uint32_t flow = 1; flow <= 4; flow++)
        add(flow, hex(formatted(flow % 2 ? "0%u aa" : "0%u", flow)));
    flush_as_trains();
    EXPECT_BYTES(host_receive(receiver), "01aa 03aa");
    EXPECT_BYTES(host_receive(receiver), "02 04");
}

Test(udp_batch, a_flows_short_datagram_ends_its_train)
{
    add(1, hex("01aa"));
    add(1, hex("02"));
    add(1, hex("03aa"));
    flush_as_trains();
    EXPECT_BYTES(host_receive(receiver), "01aa 02");
    EXPECT_BYTES(host_receive(receiver), "03aa");
}

Test(udp_batch, each_flow_keeps_its_order_and_nothing_passes_a_datagram_with_none)
{
    uint32_t flows[DATAGRAMS], last[FLOWS] = {0};

    for (uint32_t number = 0; number < DATAGRAMS; number++) {
        struct writer datagram = scratch_writer(8);
        write_u32(&datagram, number);
        write_from(&datagram, "size", draw_below(3));
        flows[number] = draw_below(FLOWS);
        add(flows[number], writer_bytes(&datagram));
    }
    udp_batch_flush(batch);
    for (uint32_t place = 0; place < DATAGRAMS; place++) {
        struct reader reader = reader_of(host_receive(receiver));
        uint32_t number = read_u32(&reader), flow = flows[number];
        cr_assert(flow != UDP_NO_FLOW || number == place, "%u came as number %u", number, place);
        cr_assert_geq(number, MAX(last[flow], last[UDP_NO_FLOW]));
        last[flow] = number;
    }
}
