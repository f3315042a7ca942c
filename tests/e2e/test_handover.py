"""End Markers (TS 29.281 7.3.2), and what a relay passes on."""
import pytest

from harness import gtpu
from harness.gtpu import END_MARKER, Gtpu
from harness.lab import UPF_N3, host
from harness.numbers import Ie
from harness.pfcp import ie
from harness.relay import ANCHOR_TEID, DOWN, GNB_TEID, UP, Relay
from harness.rules import (ACCESS, CORE, N3, N3_FORWARDING, N9, S1_U, SNDEM, choose_teid, create_pdr, far_to,
                           pdi, remove_far, remove_pdr, sdf_filter, switch_far, update_pdr)
from harness.stream import Stream
from harness.ue import DOWNLINK, UPLINK

pytestmark = pytest.mark.signalling

PDCP = (gtpu.PDCP_NUMBER, b"\x12\x34")


@pytest.fixture
def target(lab):
    return lab.peer(host("n3", 3))


def until_end_marker(peer, teid):
    payloads = []
    while (message := peer.receive()).type != END_MARKER:
        payloads.append(message.payload)
    assert (message.teid, message.payload, message.source) == (teid, b"", (UPF_N3, gtpu.PORT))
    return payloads


@pytest.mark.all_modes
def test_handovers_under_steady_traffic_lose_and_reorder_nothing(lab, smf, ue):
    cells = [ue.gnb, *(lab.peer(host("n3", number)) for number in (3, 4, 5))]
    ue.attach(smf)
    with Stream(ue.dn.send, ue.downlink, rate=2000) as stream:
        for cell in cells[1:]:
            stream.let_pass(100)
            ue.session.modify(switch_far(DOWNLINK, cell, ue.gnb_teid, SNDEM))
        stream.let_pass(100)
    arrived = [payload for cell in cells[:-1] for payload in until_end_marker(cell, ue.gnb_teid)]
    arrived += [cells[-1].receive().payload for _ in stream.sent[len(arrived):]]
    assert arrived == stream.sent
    assert [cell.packets.drain() for cell in cells] == [[]] * 4


@pytest.mark.all_modes
def test_the_end_marker_follows_a_burst_that_is_still_on_its_way(smf, ue, target):
    ue.attach(smf)
    packets = [ue.downlink(b"%04d" % number) for number in range(300)]
    for packet in packets:
        ue.dn.send(packet)
    ue.session.modify(switch_far(DOWNLINK, target, 5, SNDEM))
    arrived = until_end_marker(ue.gnb, ue.gnb_teid)
    assert arrived + [target.receive().payload for _ in packets[len(arrived):]] == packets


def test_each_old_tunnel_gets_one_end_marker(upf, smf, ue, target):
    ue.attach(smf, [(create_pdr(n, ue.downlink_pdi(sdf_filter(f"permit out 17 from any {n} to any")), far=n),
                     far_to(n, ue.gnb, teid)) for n, teid in ((3, ue.gnb_teid), (4, 44))])
    ue.session.modify([switch_far(far, target, far, SNDEM) for far in (DOWNLINK, 3, 4)])
    markers = [ue.gnb.receive() for _ in range(2)]
    assert sorted((marker.type, marker.teid) for marker in markers) == [(END_MARKER, 44),
                                                                        (END_MARKER, ue.gnb_teid)]
    upf.wait_for_stats({"gtpu.end_marker.tx": 2})


def test_no_end_marker_comes_unasked_or_for_a_tunnel_that_stays_or_from_a_refused_request(smf, ue):
    ue.attach(smf)
    ue.session.try_modify(switch_far(DOWNLINK, ue.gnb, 4, SNDEM), remove_pdr(99))
    ue.session.modify(switch_far(DOWNLINK, ue.gnb, 5))
    ue.session.modify(switch_far(DOWNLINK, ue.gnb, 5, SNDEM))
    ue.check_downlink(teid=5)
    ue.session.modify(switch_far(DOWNLINK, ue.gnb, 6, SNDEM))
    assert until_end_marker(ue.gnb, 5) == []
    ue.session.modify(switch_far(DOWNLINK, ue.gnb, 7))
    ue.check_downlink(teid=7)


def test_a_change_of_the_n9_tunnel_ends_the_old_one(smf, gnb, anchor, target):
    relay = Relay(smf, gnb, anchor, N3, N9)
    relay.check_up()
    relay.session.modify(switch_far(UPLINK, target, 5, SNDEM))
    assert until_end_marker(anchor, ANCHOR_TEID) == []
    relay.send_up()
    target.expect(5, UP)


@pytest.mark.all_modes
def test_a_relay_passes_on_pdcp_numbers_qfis_and_end_markers(smf, gnb, anchor):
    relay = Relay(smf, gnb, anchor)
    for check, container in ((relay.check_down, gtpu.downlink_container(5)),
                             (relay.check_up, gtpu.uplink_container(6))):
        assert sorted(check(extensions=[container, PDCP]).extensions) == [container, PDCP]
    for _ in range(50):
        relay.send_down()
    relay.send_down(b"", type=END_MARKER, extensions=[gtpu.downlink_container(5)])
    assert [gnb.receive() for _ in range(51)] == [Gtpu(GNB_TEID, DOWN)] * 50 + [
        Gtpu(GNB_TEID, b"", [gtpu.downlink_container(5)], END_MARKER)]


@pytest.mark.any_mode
def test_the_container_is_removed_on_request_and_towards_an_enodeb(smf, gnb, anchor):
    extensions = [gtpu.downlink_container(5), PDCP]
    assert Relay(smf, gnb, anchor, S1_U).check_down(extensions=extensions).extensions == [PDCP]
    relay = Relay(smf, gnb, anchor)
    relay.session.modify(update_pdr(DOWNLINK, ie(Ie.OUTER_HEADER_REMOVAL, b"\0\1")))
    assert relay.check_down(extensions=extensions).extensions == [PDCP]


def test_an_end_marker_stops_at_the_anchor(upf, smf, ue):
    ue.attach(smf)
    ue.send(b"", type=END_MARKER)
    ue.check_both_ways()
    upf.wait_for_stats({"gtpu.end_marker.rx": 1, "gtpu.end_marker.tx": 0, "gtpu.error_indication.tx": 0})


@pytest.mark.parametrize("source", [ACCESS, CORE], ids=["from Access", "from Core"])
def test_an_indirect_forwarding_tunnel_leads_from_the_old_cell_to_the_new(upf, smf, ue, target, source):
    session = ue.attach(smf).session
    session.modify(create_pdr(9, pdi(source, choose_teid(), N3_FORWARDING), far=9, removal=0),
                   far_to(9, target, 99, N3_FORWARDING))
    extensions = [gtpu.downlink_container(5), PDCP]
    ue.gnb.send(session.teid(9), DOWN, extensions=extensions)
    assert sorted(target.expect(99, DOWN).extensions) == extensions
    ue.gnb.send(session.teid(9), b"", type=END_MARKER)
    assert until_end_marker(target, 99) == []
    session.modify(remove_pdr(9), remove_far(9))
    with upf.dropping("unknown_teid"):
        ue.gnb.send(session.teid(9), DOWN)
    ue.check_both_ways()
