"""Gates, rates and marking (TS 29.244 5.4)."""
import struct
import time
from functools import partial

import pytest

from harness import gtpu, ip
from harness.lab import GNB, GNB_V6
from harness.numbers import Ie
from harness.pfcp import ie, u8, u32
from harness.programs import iperf3
from harness.rules import (bit_rate, create_pdr, create_qer, far_to, gates, qfi, sdf_filter, update_far,
                           update_forwarding, update_pdr, update_qer)
from harness.stream import Stream
from harness.ue import DOWNLINK, UPLINK, Ue
from harness.waiting import wait_for

pytestmark = pytest.mark.any_mode

PADDING = bytes(1000 - 28 - 8)  # with a stream's number, a packet of 8 kbit
VOICE = sdf_filter("permit out 17 from any 5060 to assigned")


class Load:
    """Offers downlink packets of 8 kbit, and judges what passes against a limit."""

    def __init__(self, upf, gnb, flows, rate=200, seconds=1):
        """Each flow is a UE and a source port, and gets `rate` packets a second."""
        began, before, turn = time.monotonic(), upf.drops().get("bit_rate", 0), iter(flows * rate * seconds)

        def make(number):
            ue, port = next(turn)
            return ue.downlink(number + PADDING, source_port=port)

        with Stream(flows[0][0].dn.send, make, rate * len(flows), seconds) as stream:
            stream.finish()
        self.arrived, self.least_seconds = [], seconds

        def all_accounted_for():
            self.arrived += gnb.packets.drain()
            return len(self.arrived) + upf.drops().get("bit_rate", 0) - before == len(stream.sent)

        wait_for(all_accounted_for, "every packet to pass or be dropped")
        self.most_seconds = time.monotonic() - began

    def passed(self, *teids):
        return sum(message.teid in teids for message in self.arrived)

    def check_limit(self, kbps, *teids):
        """Loosely, since it is short: half a second is allowed for the burst, and as much for a stall."""
        assert self.least_seconds - 0.5 <= self.passed(*teids) * 8 / kbps <= self.most_seconds + 0.5


@pytest.mark.signalling
def test_any_closed_gate_stops_its_direction_only(upf, smf, ue):
    ue.attach(smf, [create_qer(number) for number in (1, 2, 3)], qers=[1, 2, 3]).check_both_ways()
    for number in (1, 2, 3):
        ue.session.modify(update_qer(number, gates(uplink=False)))
        with upf.dropping("gate_closed"):
            ue.send(ue.uplink())
        ue.check_downlink()
        ue.session.modify(update_qer(number, gates(downlink=False)))
        with upf.dropping("gate_closed"):
            ue.dn.send(ue.downlink())
        ue.check_uplink()
        ue.session.modify(update_qer(number, gates()))


def test_three_times_the_mbr_passes_within_3_percent_of_it_over_10_seconds(lab, upf, smf, ue):
    lab.tap.stop()
    ue.attach(smf, create_qer(1, bit_rate(1000, 2000)), qers=[1])
    began = time.monotonic()
    with (Stream(ue.send, lambda number: ue.uplink(number + PADDING), 375, 10) as up,
          Stream(ue.dn.send, lambda number: ue.downlink(number + PADDING), 750, 10) as down):
        up.finish()
        down.finish()
    arrived = {1000: [], 2000: []}

    def all_accounted_for():
        arrived[1000] += ue.dn.drain()
        arrived[2000] += ue.gnb.packets.drain()
        return sum(map(len, arrived.values())) + upf.drops()["bit_rate"] == len(up.sent + down.sent)

    wait_for(all_accounted_for, "every packet to pass or be dropped")
    for kbps, packets in arrived.items():
        assert 0.97 * 10 <= len(packets) * 8 / kbps <= 1.03 * (time.monotonic() - began)


@pytest.mark.parametrize("direction", [[], ["--reverse"]], ids=["up", "down"])
def test_one_tcp_flow_reaches_90_percent_of_its_limit(lab, smf, ue, direction):
    lab.tap.stop()
    phone = ue.attach(smf, create_qer(1, bit_rate(5000, 5000)), qers=[1]).plug_in(lab)
    report = iperf3(lab, phone, "--time", 5, "--length", "8K", *direction)
    assert 0.9 <= report["end"]["sum_received"]["bits_per_second"] / 5e6 <= 1.1


@pytest.mark.parametrize("limit", [None, bit_rate(0, 0)], ids=["absent", "zero"])
def test_no_mbr_means_no_limit(smf, ue, limit):
    ue.attach(smf, create_qer(1, limit), qers=[1])
    for _ in range(300):
        ue.check_uplink(ue.uplink(PADDING))
        ue.check_downlink(ue.downlink(PADDING))


def test_a_very_low_mbr_still_passes_a_full_size_packet(smf, ue):
    ue.attach(smf, create_qer(1, bit_rate(8, 8)), qers=[1]).check_downlink(ue.downlink(bytes(1472)))


def with_voice(ue, smf, session_kbps, *voice_qer, order=(1, 2)):
    """QER 1 is the session's. Port 5060 has QER 2 as well, and goes to TEID 5060."""
    return ue.attach(smf, create_qer(1, bit_rate(session_kbps, session_kbps)), create_qer(2, voice_qer),
                     create_pdr(3, ue.downlink_pdi(VOICE), far=3, precedence=1, qers=order),
                     far_to(3, ue.gnb, 5060), qers=[1])


@pytest.mark.parametrize("order", [(1, 2), (2, 1)], ids=["session first", "flow first"])
def test_a_flow_has_its_own_limit_and_what_it_loses_costs_the_session_nothing(upf, smf, ue, order):
    with_voice(ue, smf, 2400, bit_rate(400, 400), order=order)
    load = Load(upf, ue.gnb, [(ue, 5060)] * 4 + [(ue, 80)], rate=100)
    load.check_limit(400, 5060)
    assert load.passed(ue.gnb_teid) >= 70


def test_flows_share_the_sessions_limit(upf, smf, ue):
    with_voice(ue, smf, 800, bit_rate(100_000, 100_000))
    Load(upf, ue.gnb, [(ue, 5060), (ue, 80)]).check_limit(800, 5060, ue.gnb_teid)


def test_a_gbr_flow_is_outside_the_sessions_limit(upf, smf, ue):
    with_voice(ue, smf, 400, bit_rate(16000, 16000), bit_rate(8000, 8000, Ie.GBR))
    load = Load(upf, ue.gnb, [(ue, 5060), (ue, 80)])
    assert load.passed(5060) == 200
    load.check_limit(400, ue.gnb_teid)


@pytest.mark.all_modes
def test_correlated_qers_share_one_limit_across_sessions(upf, attach, gnb):
    ues = [attach(number, create_qer(number, bit_rate(800, 800), u32(Ie.QER_CORRELATION_ID, group)),
                  qers=[number]) for number, group in enumerate([7, 7, 7, 7, 8], 1)]
    ues.pop(0).session.delete()
    load = Load(upf, gnb, [(ue, 80) for ue in ues])
    load.check_limit(800, *(ue.gnb_teid for ue in ues[:3]))
    load.check_limit(800, ues[3].gnb_teid)


def test_an_update_changes_the_limit_and_other_modifications_do_not_refill_it(upf, smf, ue):
    ue.attach(smf, create_qer(1, bit_rate(100_000, 100_000)), qers=[1]).check_both_ways()
    ue.session.modify(update_qer(1, bit_rate(400, 400)))
    with Stream(lambda _: ue.session.modify(update_qer(1, gates())), bytes, rate=50):
        Load(upf, ue.gnb, [(ue, 80)]).check_limit(400, ue.gnb_teid)
    ue.session.modify(update_qer(1, bit_rate(100_000, 100_000)))
    assert Load(upf, ue.gnb, [(ue, 80)]).passed(ue.gnb_teid) >= 199


def test_a_packet_rate_limits_each_direction(upf, smf, ue):
    per_hour = ie(Ie.PACKET_RATE, struct.pack("!BBHBH", 3, 2, 3, 2, 5))  # 8.2.63
    ue.attach(smf, create_qer(1, per_hour), qers=[1])
    for count, check, excess in ((3, ue.check_uplink, partial(ue.send, ue.uplink())),
                                 (5, ue.check_downlink, partial(ue.dn.send, ue.downlink()))):
        for _ in range(count):
            check()
        with upf.dropping("packet_rate"):
            excess()


def test_a_qfi_puts_a_container_on_the_downlink_with_reflective_qos_and_paging_policy(smf, ue):
    def container():
        [(kind, content)] = ue.check_downlink().extensions
        assert kind == gtpu.PDU_SESSION_CONTAINER
        return content

    ue.attach(smf, create_qer(1, bit_rate(9000, 9000)), create_qer(2, qfi(9)), qers=[1, 2])
    assert container() == bytes([0, 9])  # TS 38.415 5.5.2.1
    ue.session.modify(update_qer(2, u8(Ie.RQI, 1)))
    assert container() == bytes([0, 0x40 | 9])
    ue.session.modify(update_qer(2, u8(Ie.RQI, 0), u8(Ie.PAGING_POLICY_INDICATOR, 5)))
    assert container() == bytes([0, 0x80 | 9, 5 << 5, 0, 0, 0])
    ue.session.modify(update_pdr(DOWNLINK, qers=[1]))
    assert ue.check_downlink().extensions == []


def marking(dscp):
    return update_forwarding(ie(Ie.TRANSPORT_LEVEL_MARKING, bytes([dscp << 2, 0xfc])))


@pytest.mark.all_modes
def test_transport_level_marking_sets_the_outer_dscp_of_that_far_only(lab, smf, dn):
    peers = [lab.peer(GNB), lab.peer(GNB_V6)]
    dscps = {1: 46, 2: 0, 3: 10, 4: 46, 5: 0, 6: 10}
    ues = [Ue(peers[number > 3], dn, number).attach(smf) for number in dscps]
    for ue, dscp in zip(ues, dscps.values()):
        if dscp:
            ue.session.modify(update_far(DOWNLINK, marking(dscp)))
    for ue in ues * 20:
        dn.send(ue.downlink())
    for ue in ues * 20:
        assert ip.tos_of(ue.gnb.receive().payload) == 0
    seen = {(gtpu.Gtpu.parse(ip.body_of(packet)[8:]).teid, ip.tos_of(packet) >> 2)
            for packet in lab.tap.stop() if ip.body_of(packet)[9] == gtpu.G_PDU}
    assert seen == {(ue.gnb_teid, dscp) for ue, dscp in zip(ues, dscps.values())}


def test_marking_towards_the_data_network_keeps_the_ecn_bits(smf, ue):
    ue.attach(smf).session.modify(update_far(UPLINK, marking(46)))
    for version in (4, 6):
        ue.send(ue.uplink(version=version, tos=0x21))
        assert ue.dn.receive() == ue.uplink(version=version, tos=46 << 2 | 1)
