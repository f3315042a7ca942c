"""GTP-U path management and Error Indications (TS 29.281 7.2, 7.3.1), and their reports."""
import time

import pytest

from harness import gtpu, pfcp
from harness.gtpu import ECHO_REQUEST, ERROR_INDICATION, SUPPORTED_EXTENSIONS, Gtpu
from harness.lab import GNB, GNB_V6, UPF_N3, UPF_N3_V6, UPF_N4, host
from harness.numbers import Ie, Msg
from harness.pfcp import flags_of, read_addresses, read_f_teid
from harness.relay import ANCHOR_TEID, UP, Relay
from harness.rules import sdf_filter, switch_far, update_pdr
from harness.ue import DOWNLINK, UPLINK, Ue
from harness.waiting import wait_for

pytestmark = pytest.mark.signalling

ERIR = 4  # TS 29.244 8.2.21
FAILURE, RECOVERY = (1, Ie.USER_PLANE_PATH_FAILURE_REPORT), (2, Ie.USER_PLANE_PATH_RECOVERY_REPORT)  # 8.2.69
probing = pytest.mark.config(gtpu=[{"name": "n3", "address": [UPF_N3, UPF_N3_V6],
                                    "echo": {"interval": "100ms", "timeout": "500ms", "retries": 2}}])


def paths(upf):
    return {row["peer"]: (row["state"], row["tunnels"]) for row in upf.ctl("show", "paths")}


def peers_in_node_report(smf, kind):
    request = smf.take_request(Msg.NODE_REPORT_REQUEST)
    smf.answer(request, smf.node_id)
    assert (request[Ie.NODE_ID], request.seid) == (pfcp.node_id(UPF_N4), None)
    assert flags_of(request[Ie.NODE_REPORT_TYPE]) == kind[0]
    return [address for peer in request[kind[1]].all(Ie.REMOTE_GTP_U_PEER)
            for address in read_addresses(peer.value[1:], peer.value[0] & 2, peer.value[0] & 1)]


@pytest.mark.all_modes
def test_an_echo_is_answered_from_2152_to_the_askers_port(lab, upf):
    for address, own in ((GNB, UPF_N3), (GNB_V6, UPF_N3_V6)):
        peer = lab.peer(address, port=0)
        for sequence in (0, 0xbeef):
            peer.send_raw(Gtpu(0, type=ECHO_REQUEST, sequence=sequence))
            answer = peer.take(gtpu.ECHO_RESPONSE)
            assert answer == Gtpu(0, gtpu.RECOVERY, type=gtpu.ECHO_RESPONSE, sequence=sequence)
            assert answer.source == (own, gtpu.PORT)
    upf.wait_for_stats({"gtpu.echo_request.rx": 4, "gtpu.echo_response.tx": 4})


@probing
@pytest.mark.parametrize("version", [4, 6])
def test_a_path_that_fails_and_recovers_is_reported_once_each_time(lab, upf, smf, attach, dn, version):
    failing = lab.peer(host("n3", 3, version))
    ues = [Ue(failing, dn, number).attach(smf) for number in range(1, 9)]
    attach(9)
    failing.answers_echo = False
    assert peers_in_node_report(smf, FAILURE) == [failing.address]
    echoes = failing.signalling.drain()
    assert len(echoes) >= 3 and echoes[0] == echoes[2] and echoes[0].source == failing.upf
    assert (echoes[0].type, echoes[0].teid) == (ECHO_REQUEST, 0)
    assert paths(upf) == {failing.address: ("down", 8), GNB: ("up", 1)}
    ues[0].check_both_ways()
    failing.answers_echo = True
    assert peers_in_node_report(smf, RECOVERY) == [failing.address]
    upf.wait_for_stats({"gtpu.path_failures": 1, "gtpu.path_recoveries": 1,
                        "pfcp.node_report_request.tx_initial": 2, "pfcp.node_report_response.accepted": 2})


@probing
def test_every_control_plane_with_a_tunnel_on_a_failed_path_hears_of_it(lab, smf, gnb, dn):
    smfs = [smf, lab.smf(host("n4", 3))]
    for number, each in enumerate(smfs, 1):
        Ue(gnb, dn, number).attach(each)
    gnb.answers_echo = False
    assert [peers_in_node_report(each, FAILURE) for each in smfs] == [[GNB], [GNB]]


@probing
def test_a_peer_gets_echoes_only_while_it_has_a_tunnel(lab, upf, smf, ue, anchor):
    ue.attach(smf)
    wait_for(lambda: upf.stats()["gtpu.echo_response.rx"], "an echo")
    ue.session.modify(switch_far(DOWNLINK, anchor, 5))
    wait_for(lambda: paths(upf) == {anchor.address: ("up", 1)}, "the new path")
    ue.gnb.echo()
    ue.gnb.answers_echo = False
    goal = upf.stats()["gtpu.echo_response.rx"] + 4
    wait_for(lambda: upf.stats()["gtpu.echo_response.rx"] >= goal, "more echoes")
    assert ue.gnb.signalling.drain() == []
    ue.session.delete()
    wait_for(lambda: paths(upf) == {}, "the end of the path")


@pytest.mark.all_modes
def test_an_unknown_teid_gets_an_error_indication_at_2152_from_the_first_second_on(lab, start):
    listeners = [lab.peer(address) for address in (GNB, GNB_V6)]
    senders = [lab.peer(listener.address, port=0) for listener in listeners]
    start()
    for listener, sender in zip(listeners, senders):
        sender.send(0x1234, UP)
        indication = listener.take(ERROR_INDICATION)
        assert (indication.teid, indication.source) == (0, listener.upf) and indication.sequence is not None
        assert indication.payload == gtpu.tunnel_ies(0x1234, listener.upf[0])
        assert indication.extensions in ([], [(gtpu.UDP_PORT, sender.port.to_bytes(2, "big"))])


def test_no_error_indication_for_teid_0_an_end_marker_or_a_packet_that_matches_no_filter(upf, smf, ue):
    ue.attach(smf)
    ue.session.modify(update_pdr(UPLINK, ue.uplink_pdi(sdf_filter("permit out tcp from any to any"))))
    with upf.dropping("no_pdr"), upf.dropping("unknown_teid"):
        ue.send(ue.uplink())
        ue.gnb.send(0, ue.uplink())
    ue.gnb.send(0x77, b"", type=gtpu.END_MARKER)
    upf.wait_for_stats({"gtpu.end_marker.rx": 1})
    ue.gnb.send(0x99, ue.uplink())
    assert ue.gnb.take(ERROR_INDICATION).payload == gtpu.tunnel_ies(0x99, UPF_N3)
    upf.wait_for_stats({"gtpu.error_indication.tx": 1})


@pytest.mark.all_modes
def test_an_error_indication_is_reported_for_the_session_of_that_tunnel(lab, upf, smf, attach, dn):
    ues = [*(attach(number) for number in range(1, 5)), Ue(lab.peer(GNB_V6), dn, 5).attach(smf)]
    lab.peer(host("n3", 3)).send_error_indication(ues[0].gnb_teid)
    ues[0].gnb.send_error_indication(0x5555)
    for ue in reversed(ues):
        ue.gnb.send_error_indication(ue.gnb_teid)
        report = ue.session.take_report()
        assert flags_of(report[Ie.REPORT_TYPE]) == ERIR
        assert read_f_teid(report[Ie.ERROR_INDICATION_REPORT][Ie.F_TEID]) == (ue.gnb_teid, [ue.gnb.address])
        ue.check_both_ways()
    upf.wait_for_stats({"gtpu.error_indication.rx": 7, "pfcp.session_report_request.tx_initial": 5})


def test_an_error_indication_follows_the_tunnel_not_the_one_before(smf, gnb, anchor):
    relay = Relay(smf, gnb, anchor)
    relay.session.modify(switch_far(UPLINK, anchor, 5))
    for teid in (ANCHOR_TEID, 5):
        anchor.send_error_indication(teid)
    report = relay.session.take_report()
    assert read_f_teid(report[Ie.ERROR_INDICATION_REPORT][Ie.F_TEID]) == (5, [anchor.address])
    relay.session.check_no_report()


def flood(counter, messages, send):
    """In portions that no socket overruns. Returns the seconds that it took, rounded up."""
    began = time.monotonic()
    for sent, message in enumerate(messages, 1):
        send(message)
        if sent % 1000 == 0:
            wait_for(lambda: counter() == sent, "the flood to be read")
    return int(time.monotonic() - began) + 1


def test_a_flood_of_unknown_teids_gets_few_answers_and_no_report(upf, smf, ue):
    ue.attach(smf)
    seconds = flood(lambda: upf.drops().get("unknown_teid"), range(1, 10001),
                    lambda teid: ue.gnb.send(teid, UP))
    assert 0 < upf.stats()["gtpu.error_indication.tx"] <= 1000 * seconds
    assert upf.stats()["pfcp.session_report_request.tx_initial"] == 0
    ue.check_both_ways()


def test_a_flood_of_error_indications_makes_few_reports(upf, smf, ue, attach):
    ue.attach(smf)
    seconds = flood(lambda: upf.stats()["gtpu.error_indication.rx"], [ue.gnb_teid] * 5000,
                    ue.gnb.send_error_indication)
    ue.session.take_report()
    assert upf.stats()["pfcp.session_report_request.tx_initial"] <= 2 * seconds
    other = attach(2)
    wait_for(lambda: other.gnb.send_error_indication(other.gnb_teid) or any(
        request.seid == other.session.cp_seid for request in smf.requests.drain()), "its report")


def test_an_extension_that_must_be_understood_and_is_not_gets_the_list_of_those_that_are(upf, smf, ue):
    ue.attach(smf)
    with upf.dropping("unknown_extension"):
        ue.send(ue.uplink(), extensions=[(0xf7, bytes(2))])
    notification = ue.gnb.take(SUPPORTED_EXTENSIONS)
    kind, length, *listed = notification.payload  # TS 29.281 8.5
    assert (notification.teid, kind, length) == (0, 141, len(listed))
    assert {gtpu.PDU_SESSION_CONTAINER, gtpu.PDCP_NUMBER} <= set(listed)
    ue.gnb.send_raw(Gtpu(0, notification.payload, type=SUPPORTED_EXTENSIONS, sequence=0))
    upf.wait_for_stats({"gtpu.supported_extensions.tx": 1, "gtpu.supported_extensions.rx": 1})
    ue.check_uplink()


@pytest.mark.any_mode
def test_a_damaged_error_indication_reports_nothing(upf, smf, ue):
    ue.attach(smf)
    whole = gtpu.tunnel_ies(ue.gnb_teid, GNB)
    damaged = [*(whole[:size] for size in range(len(whole))), whole[:6] + b"\0\3" + whole[8:11]]
    with upf.dropping("malformed_gtpu", len(damaged)):
        for content in damaged:
            ue.gnb.send_raw(Gtpu(0, content, type=ERROR_INDICATION, sequence=0))
    ue.session.check_no_report()
