"""
The converged datapath. Each call flow runs with the feature on and off, and both must deliver every packet
once, in order, and charge each leg for exactly the packets that crossed it.
"""
import itertools
import json

import pytest

from harness import gtpu
from harness.lab import GNB, GNB_V6, SMF, SMF_V6, UPF_N3, host
from harness.legs import (DL_FORWARDING, N3, S1_U, S2B_U, S5_U, anchor_uplink, duplicating, end_of, enter_by,
                          establish_anchor, establish_relay, far_towards, point, ran_end, usage_in, user_id,
                          volume_of)
from harness.numbers import Ie, Msg
from harness.pfcp import Message, ie, read_f_seid, read_f_teid, read_ue_addresses, u32
from harness.recording import CAPTURES, accepted_exchanges, relocated
from harness.rules import (ACCESS, BUFF, CORE, DUPL, FORW, NOCP, choose_teid, create_pdr, create_qer, f_teid,
                           pdi, qfi, remove_far, remove_pdr, tunnel, update_far)
from harness.smf import accepted
from harness.stream import Stream
from harness.ue import DOWNLINK, UPLINK, Ue

S5 = host("n3", 11)
SERVICES = [{"name": "s1-u", "address": UPF_N3}, {"name": "S5/S8", "address": S5}]
IMSI = user_id("001010000000001")
pytestmark = [pytest.mark.config(gtpu=SERVICES), pytest.mark.any_mode]
on_and_off = pytest.mark.parametrize("converged", [True, False], ids=["on", "off"])


class Epc:
    """One Ringway under an SGW-C and an SMF. It notes what each leg must have counted."""

    def __init__(self, lab, upf, ue):
        self.lab, self.upf, self.ue = lab, upf, ue
        self.smf, self.sgw_c = lab.smf(), lab.smf(host("n4", 3))
        self.sgw = self.pgw = None
        self.crossed = {}
        self._numbers = itertools.count()

    def attach(self, *more):
        self.sgw = establish_relay(self.sgw_c, more)
        self.pgw = establish_anchor(self.smf, self.ue, end_of(self.sgw, DOWNLINK), more)
        self.sgw.modify(point(UPLINK, end_of(self.pgw, UPLINK)))
        self.sgw.modify(point(DOWNLINK, ran_end(self.ue)))
        enter_by(self.ue, end_of(self.sgw, UPLINK))
        return self

    def charge(self, legs, uplink=(), downlink=()):
        for leg in legs:
            for packets, more in zip(self.crossed.setdefault(leg, ([], [])), (uplink, downlink)):
                packets += more

    def burst(self, make):
        return [make(b"%d" % next(self._numbers) * size) for size in (1, 9, 200, 3)]

    def uplink(self, *legs):
        packets = self.burst(self.ue.uplink)
        for packet in packets:
            self.ue.send(packet)
        assert [self.ue.dn.receive() for _ in packets] == packets
        self.charge(legs or (self.sgw, self.pgw), uplink=packets)

    def send_downlink(self, *legs):
        packets = self.burst(self.ue.downlink)
        for packet in packets:
            self.ue.dn.send(packet)
        self.charge(legs or (self.sgw, self.pgw), downlink=packets)
        return packets

    def expect(self, packets, gnb=None):
        return [(gnb or self.ue.gnb).expect(self.ue.gnb_teid, packet) for packet in packets]

    def both_ways(self, *legs):
        self.uplink(*legs)
        return self.expect(self.send_downlink(*legs))

    def switch_downlink(self, switch, old, new):
        """Under a stream. Returns what came by the old way, up to its End Marker, and what by the new."""
        with Stream(self.ue.dn.send, self.ue.downlink) as stream:
            stream.let_pass(20)
            switch()
            stream.let_pass(20)
        before = [got.payload for got in itertools.takewhile(lambda got: got.type != gtpu.END_MARKER,
                                                             iter(old.receive, None))]
        assert before == stream.sent[:len(before)]
        self.expect(stream.sent[len(before):], new)
        assert old.packets.drain() == []
        return before, stream.sent[len(before):]

    def check_links(self, links):
        converged = self.upf.config["converged"]
        rows = {int(row["seid"], 16): row for row in self.upf.sessions()}
        for leg, peers in links.items():
            wanted = {peer.seid for peer in peers if converged}
            assert {int(seid, 16) for seid in rows[leg.seid]["peer_legs"]} == wanted
            assert rows[leg.seid]["converged"] == bool(wanted)
            assert all(rows[seid]["worker"] == rows[leg.seid]["worker"] for seid in wanted)

    def delete(self, leg):
        assert usage_in(leg.delete())[1] == volume_of(*self.crossed.pop(leg))

    def loopback_packets(self):
        link, = json.loads(self.lab.core.run("ip", "-json", "-stats", "link", "show", "lo").stdout)
        return link["stats64"]["rx"]["packets"]

    def finish(self):
        self.check_links({self.sgw: [self.pgw], self.pgw: [self.sgw]})
        self.delete(self.sgw)
        self.check_links({self.pgw: []})
        self.delete(self.pgw)
        assert not self.crossed and not self.upf.drops()
        assert (self.loopback_packets() == 0) == self.upf.config["converged"]


@pytest.fixture
def epc(lab, start, ue, converged):
    return Epc(lab, start(converged=converged), ue)


@on_and_off
@pytest.mark.all_modes
def test_attach(epc, ue):
    epc.sgw = establish_relay(epc.sgw_c)
    epc.check_links({epc.sgw: []})
    epc.pgw = establish_anchor(epc.smf, ue, end_of(epc.sgw, DOWNLINK))
    early = epc.send_downlink()
    epc.upf.wait_for_buffer(epc.sgw, len(early))
    epc.sgw.modify(point(UPLINK, end_of(epc.pgw, UPLINK)))
    enter_by(ue, end_of(epc.sgw, UPLINK))
    epc.uplink()
    epc.sgw.modify(point(DOWNLINK, ran_end(ue)))
    assert {got.source[0] for got in epc.expect(early) + epc.both_ways()} == {UPF_N3}
    epc.finish()


@on_and_off
def test_5g_to_4g(epc, lab, ue):
    gnb, enb = ue.gnb, lab.peer(host("n3", 3))
    epc.pgw = establish_anchor(epc.smf, ue, ran_end(ue), create_qer(1, qfi(5)), access=N3, qers=[1])
    enter_by(ue, end_of(epc.pgw, UPLINK))
    assert {got.qfi for got in epc.both_ways(epc.pgw)} == {5}
    epc.pgw.modify(anchor_uplink(ue, 3, S5_U))
    epc.sgw = establish_relay(epc.sgw_c, anchor=end_of(epc.pgw, 3))
    epc.sgw.modify(point(DOWNLINK, ran_end(ue, enb)))
    enter_by(ue, end_of(epc.sgw, UPLINK), enb)
    epc.uplink()
    before, after = epc.switch_downlink(
        lambda: epc.pgw.modify(point(DOWNLINK, end_of(epc.sgw, DOWNLINK), S5_U, end_marker=True)), gnb, enb)
    epc.charge([epc.pgw], downlink=before + after)
    epc.charge([epc.sgw], downlink=after)
    assert {got.qfi for got in epc.both_ways()} == {None}
    epc.finish()


@on_and_off
def test_intra_sgw_handover(epc, lab, ue):
    source, target = ue.gnb, lab.peer(host("n3", 3))
    epc.attach().both_ways()
    before, after = epc.switch_downlink(
        lambda: epc.sgw.modify(point(DOWNLINK, ran_end(ue, target), end_marker=True)), source, target)
    epc.charge([epc.sgw, epc.pgw], downlink=before + after)
    enter_by(ue, end_of(epc.sgw, UPLINK), target)
    epc.both_ways()
    epc.finish()


@on_and_off
def test_idle_with_paging(epc, ue):
    epc.attach().both_ways()
    epc.sgw.modify(update_far(DOWNLINK, action=BUFF | NOCP))
    held = epc.send_downlink()
    assert int(epc.sgw.take_report()[Ie.DOWNLINK_DATA_REPORT][Ie.PDR_ID]) == DOWNLINK
    epc.upf.wait_for_buffer(epc.sgw, len(held))
    epc.pgw.check_no_report()
    with Stream(ue.dn.send, ue.downlink) as stream:
        stream.let_pass(10)
        ue.gnb_teid += 1
        epc.sgw.modify(point(DOWNLINK, ran_end(ue)))
        stream.let_pass(10)
    epc.expect(held + stream.sent)
    epc.charge([epc.sgw, epc.pgw], downlink=stream.sent)
    epc.sgw.check_no_report()
    epc.finish()


@on_and_off
def test_indirect_forwarding(epc, lab, ue):
    source, target = ue.gnb, lab.peer(host("n3", 3))
    epc.attach().both_ways()
    epc.sgw.modify(create_pdr(3, pdi(ACCESS, choose_teid(), DL_FORWARDING), far=3, removal=6),
                   far_towards(3, ACCESS, (0xf0f0, target.address), DL_FORWARDING))
    number = [(gtpu.PDCP_NUMBER, b"\x01\x02")]
    for got in epc.both_ways():
        source.send(epc.sgw.teid(3), got.payload, extensions=number)
        assert target.expect(0xf0f0, got.payload).extensions == number
    before, after = epc.switch_downlink(
        lambda: epc.sgw.modify(point(DOWNLINK, ran_end(ue, target), end_marker=True)), source, target)
    epc.charge([epc.sgw, epc.pgw], downlink=before + after)
    source.send(epc.sgw.teid(3), b"", type=gtpu.END_MARKER)
    assert target.receive() == gtpu.Gtpu(0xf0f0, type=gtpu.END_MARKER)
    epc.sgw.modify(remove_pdr(3), remove_far(3))
    enter_by(ue, end_of(epc.sgw, UPLINK), target)
    epc.both_ways()
    epc.finish()


@on_and_off
@pytest.mark.signalling
def test_sgw_relocation(epc, lab, ue):
    source, target = ue.gnb, lab.peer(host("n3", 3))
    epc.attach().both_ways()
    old, epc.sgw = epc.sgw, establish_relay(lab.smf(host("n4", 4)), anchor=end_of(epc.pgw, UPLINK))
    epc.sgw.modify(point(DOWNLINK, ran_end(ue, target)))
    epc.uplink(old, epc.pgw)
    enter_by(ue, end_of(epc.sgw, UPLINK), target)
    epc.uplink()
    epc.check_links({epc.pgw: [old, epc.sgw], old: [epc.pgw], epc.sgw: [epc.pgw]})
    before, after = epc.switch_downlink(
        lambda: epc.pgw.modify(point(DOWNLINK, end_of(epc.sgw, DOWNLINK), end_marker=True)), source, target)
    epc.charge([old, epc.pgw], downlink=before)
    epc.charge([epc.sgw, epc.pgw], downlink=after)
    epc.delete(old)
    epc.both_ways()
    epc.finish()


@on_and_off
@pytest.mark.signalling
def test_wifi_to_lte(epc, lab, ue):
    epdg, enb = ue.gnb, lab.peer(host("n3", 3))
    epc.pgw = establish_anchor(epc.smf, ue, ran_end(ue), IMSI, access=S2B_U)
    enter_by(ue, end_of(epc.pgw, UPLINK))
    epc.both_ways(epc.pgw)
    epc.sgw = establish_relay(epc.sgw_c, IMSI)
    epc.check_links({epc.sgw: [], epc.pgw: []})
    epc.pgw.modify(anchor_uplink(ue, 3, S5_U))
    epc.sgw.modify(point(UPLINK, end_of(epc.pgw, 3)), point(DOWNLINK, ran_end(ue, enb)))
    enter_by(ue, end_of(epc.sgw, UPLINK), enb)
    epc.uplink()
    before, after = epc.switch_downlink(
        lambda: epc.pgw.modify(point(DOWNLINK, end_of(epc.sgw, DOWNLINK), S5_U, end_marker=True)), epdg, enb)
    epc.charge([epc.pgw], downlink=before + after)
    epc.charge([epc.sgw], downlink=after)
    epc.finish()


@on_and_off
def test_the_sgw_leg_keeps_its_own_counters_timer_and_duplication(epc, lab, ue):
    agency = lab.peer(host("n3", 8))
    epc.attach()
    epc.sgw.modify(update_far(UPLINK, duplicating(agency, 7, kind=Ie.UPDATE_DUPLICATING_PARAMETERS),
                              action=FORW | DUPL))
    spoofed = Ue(ue.gnb, ue.dn, 2).uplink()
    with epc.upf.dropping("spoofed_source"):
        ue.send(spoofed)
    agency.expect(7, spoofed)
    epc.sgw.modify(u32(Ie.USER_PLANE_INACTIVITY_TIMER, 1))
    assert int(epc.sgw.take_report()[Ie.REPORT_TYPE]) == 8
    assert usage_in(epc.sgw.delete())[1] == volume_of([spoofed], [])
    assert usage_in(epc.pgw.delete())[1] == volume_of([], [])


@on_and_off
def test_a_leg_whose_peer_is_gone_is_told_of_the_error(epc, ue):
    epc.attach().sgw.delete()
    with epc.upf.dropping("unknown_teid"):
        ue.dn.send(ue.downlink())
    teid, address = end_of(epc.sgw, DOWNLINK)
    assert read_f_teid(epc.pgw.take_report()[Ie.ERROR_INDICATION_REPORT][Ie.F_TEID]) == (teid, [address])
    assert (epc.loopback_packets() == 0) == epc.upf.config["converged"]


@on_and_off
@pytest.mark.signalling
def test_a_loop_ends_in_a_counted_drop(epc, ue):
    first, second = establish_relay(epc.sgw_c), establish_relay(epc.sgw_c)
    first.modify(point(UPLINK, end_of(second, UPLINK)))
    second.modify(point(UPLINK, end_of(first, UPLINK)))
    with epc.upf.dropping("leg_loop", 2):
        ue.gnb.send(first.teid(UPLINK), ue.uplink())
        ue.gnb.send(first.teid(UPLINK), b"", type=gtpu.END_MARKER)
    assert usage_in(first.delete())[1]["uplink_packets"] == 7

    # This one goes round through the data network.
    anchor = epc.smf.establish(create_pdr(UPLINK, pdi(ACCESS, f_teid(77, UPF_N3)), far=UPLINK),
                               ue.rules()[1:3],
                               far_towards(DOWNLINK, ACCESS, (77, UPF_N3), None))
    with epc.upf.dropping("leg_loop"):
        ue.dn.send(ue.downlink())
    epc.check_links({anchor: []})


@on_and_off
def test_legs_meet_at_an_advertised_address(lab, start, ue, converged):
    behind_nat = [SERVICES[0], SERVICES[1] | {"advertise": "198.18.0.1"}]
    epc = Epc(lab, start(converged=converged, gtpu=behind_nat), ue).attach()
    assert end_of(epc.pgw, UPLINK)[1] == "198.18.0.1"
    epc.both_ways()
    epc.finish()


def test_legs_on_different_workers_cross_by_mailbox(lab, start, ue):
    epc = Epc(lab, start(converged=True, workers=2), ue)
    epc.sgw, epc.pgw = establish_relay(epc.sgw_c, ran=ran_end(ue)), establish_anchor(epc.smf, ue, None)
    epc.sgw.modify(point(UPLINK, end_of(epc.pgw, UPLINK)))
    epc.pgw.modify(point(DOWNLINK, end_of(epc.sgw, DOWNLINK)))
    enter_by(ue, end_of(epc.sgw, UPLINK))
    epc.both_ways()
    assert {(row["worker"], row["converged"]) for row in epc.upf.sessions()} == {(0, True), (1, True)}
    epc.upf.wait_for_stats({"packets.converged.by_mailbox": 8, "packets.converged.in_place": 0})
    assert f"{epc.pgw.seid:x}" in epc.upf.run_ctl("show", "session", hex(epc.sgw.seid)).stdout
    epc.delete(epc.sgw)
    epc.delete(epc.pgw)
    assert epc.loopback_packets() == 0


def test_a_teid_that_the_control_plane_chose_draws_the_leg_that_was_waited_for(lab, start, ue):
    upf, smf = start(converged=True, workers=4), lab.smf()
    establish_relay(smf, anchor=(77, S5))
    smf.establish(create_pdr(1, pdi(ACCESS, f_teid(77, S5)), far=1), far_towards(1, CORE, None, None))
    assert len({(row["worker"], row["converged"]) for row in upf.sessions()}) == 1
    for number in range(40):
        establish_relay(smf, user_id(f"0010100000{number:05}"), access=S1_U)
    assert len({row["worker"] for row in upf.sessions()}) > 2


def with_our_ends(request, ends):
    """A recorded request, where each tunnel to a recorded user plane ends at what Ringway chose instead."""
    wire = relocated(request,
                     {Ie.F_SEID: (SMF, SMF_V6), Ie.F_TEID: (), Ie.OUTER_HEADER_CREATION: (GNB, GNB_V6)})
    for recorded, ours in ends.items():
        if bytes(tunnel(*recorded)) in request.value:
            at = request.value.index(bytes(tunnel(*recorded)))
            wire = wire[:at] + bytes(tunnel(*ours)) + wire[at + len(bytes(tunnel(*ours))):]
    return wire


@pytest.mark.skipif(not CAPTURES.exists(), reason=f"no captures in {CAPTURES}: set RINGWAY_CAPTURES")
def test_the_sgw_c_and_smf_of_open5gs_converge(lab, start, gnb):
    upf = start(converged=True, workers=4, gtpu=[{"name": "gtpu", "address": UPF_N3}])
    planes = accepted_exchanges(CAPTURES / "open5gs-epc-srsenb.pcap")
    sxa, sxb = ([pair for pair in planes[plane] if pair[0].seid is not None]
                for plane in ("127.0.0.6", "127.0.0.7"))
    controls = {id(steps): lab.smf(port=port, associate=False) for steps, port in ((sxa, 8805), (sxb, 0))}
    seids, ends = {}, {}
    for steps, (request, recorded) in [(sxa, sxa[0]), (sxb, sxb[0]), (sxa, sxa[1]), (sxa, sxa[2])]:
        smf = controls[id(steps)]
        if request.type == Msg.SESSION_ESTABLISHMENT_REQUEST:
            smf.node_id = ie(Ie.NODE_ID, request[Ie.NODE_ID].value)
            smf.associate()
        response = accepted(smf.exchange(Message(request.type, with_our_ends(request, ends), request.sequence,
                                                 seids.get(smf, 0))))
        seids.setdefault(smf, Ie.F_SEID in response and read_f_seid(response[Ie.F_SEID])[0])
        for then, now in zip(recorded.all(Ie.CREATED_PDR), response.all(Ie.CREATED_PDR)):
            then, now = read_f_teid(then[Ie.F_TEID]), read_f_teid(now[Ie.F_TEID])
            ends[then[0], then[1][0]] = now[0], now[1][0]

    sgw, pgw = sorted(upf.sessions(), key=lambda row: row["pdrs"])
    assert (sgw["peer_legs"], pgw["peer_legs"], sgw["worker"]) == ([pgw["seid"]], [sgw["seid"]],
                                                                   pgw["worker"])
    ue = Ue(gnb, lab.data_network("ue0"))
    ue.address = read_ue_addresses(sxb[0][0][Ie.CREATE_PDR][Ie.PDI])[0]
    ue.teid, ue.gnb_teid = ends[2, "127.0.0.6"][0], 1
    ue.check_both_ways()
    upf.wait_for_stats({"packets.converged.in_place": 2})
