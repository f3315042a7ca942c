"""Association setup, update and release from either side (TS 29.244 6.2), and Ringway's own requests."""
import struct

import pytest

from harness import ip, pfcp
from harness.lab import SMF, UPF_N4, host
from harness.numbers import Cause, Ie, Msg
from harness.pfcp import flags_of, ie, u8
from harness.rules import DROP, update_far
from harness.smf import accepted, refused
from harness.ue import UPLINK, Ue
from harness.waiting import wait_for

pytestmark = pytest.mark.any_mode

OTHER_SMF = host("n4", 3)
# 8.2.25
FEATURES = {"DDND": 1, "DLBD": 2, "FTUP": 4, "EMPU": 8, "PDIU": 9, "UDBC": 10, "FRRT": 13, "UEIP": 18,
            "PFDM": 5, "TREU": 7, "PFDE": 14, "ADPDP": 17}
SARR = 1  # 8.2.77
calling_out = pytest.mark.config(pfcp={"peers": [{"address": SMF, "associate": True}],
                                       "retransmit": {"timeout": "200ms", "retries": 2},
                                       "heartbeat": {"interval": "200ms"}})


def check_introduction(message):
    assert message[Ie.NODE_ID] == pfcp.node_id(UPF_N4) and int(message[Ie.RECOVERY_TIME_STAMP])
    offered = flags_of(message[Ie.UP_FUNCTION_FEATURES])
    assert [name for name, bit in FEATURES.items() if not offered >> bit & 1] == []


def answer_setups(upf, smf):
    """Until one answer is in time."""
    def answered():
        for request in smf.requests.drain():
            smf.answer(request, smf.node_id, smf.recovery_time_stamp)
        return upf.peers() == {SMF: "up"}

    wait_for(answered, "the association")


def test_the_control_plane_sets_up_an_association(lab, upf):
    check_introduction(lab.smf(associate=False).associate(u8(Ie.CP_FUNCTION_FEATURES, 3)))
    assert upf.peers() == {SMF: "up"}


@pytest.mark.config(pfcp={"node_id": "upf.example"})
def test_ringways_node_id_may_be_a_name(smf, ue):
    assert smf.associate()[Ie.NODE_ID] == ue.attach(smf).session.response[Ie.NODE_ID] == ie(
        Ie.NODE_ID, b"\x02\x03upf\x07example")


@calling_out
def test_ringway_keeps_asking_until_the_peer_appears_and_agrees(lab, upf, ue):
    wait_for(lambda: upf.stats()["pfcp.association_setup_request.tx_initial"] >= 2, "a second attempt")
    assert upf.peers() == {SMF: "connecting"}
    smf = lab.smf(associate=False)
    request = smf.take_request(Msg.ASSOCIATION_SETUP_REQUEST)
    assert request.source == (UPF_N4, pfcp.PORT)
    check_introduction(request)
    smf.answer(request, smf.node_id, smf.recovery_time_stamp, cause=Cause.REJECTED)
    refused(smf.try_establish(ue.rules()), Cause.NO_ASSOCIATION)
    answer_setups(upf, smf)
    ue.attach(smf).check_both_ways()


@calling_out
def test_setups_that_cross_make_one_association(lab, upf, ue):
    smf = lab.smf(associate=False)
    request = smf.take_request(Msg.ASSOCIATION_SETUP_REQUEST)
    smf.associate()
    ue.attach(smf)
    smf.answer(request, smf.node_id, smf.recovery_time_stamp)
    ue.session.modify()
    assert [row["state"] for row in upf.ctl("show", "peers")] == ["up"]


@calling_out
@pytest.mark.config(pfcp={"heartbeat": {"timeout": "500ms", "retries": 2}})
def test_ringway_associates_again_after_losing_its_peer(lab, upf):
    smf = lab.smf(associate=False)
    answer_setups(upf, smf)
    smf.answers_heartbeats = False
    wait_for(lambda: upf.peers() == {SMF: "connecting"}, "the failure")
    smf.answers_heartbeats = True
    answer_setups(upf, smf)


def test_there_is_one_association_for_a_node_id(lab, upf, ue):
    smf = lab.smf(name="smf.example")
    ue.attach(smf)
    smf.associate()
    lab.smf(port=0, name="SMF.Example")
    assert [row["sessions"] for row in upf.ctl("show", "peers")] == [1]
    lab.smf(OTHER_SMF, name="smf.example", recovery=smf.recovery + 1)
    assert [(row["address"], row["sessions"]) for row in upf.ctl("show", "peers")] == [(OTHER_SMF, 0)]


def test_two_node_ids_at_one_address_are_two_associations(lab, upf, gnb, dn):
    smfs = [lab.smf(port=0, name=name) for name in ("sgw-c.example", "pgw-c.example")]
    first, second = (Ue(gnb, dn, number).attach(smf) for number, smf in enumerate(smfs, 1))
    smfs[0].release()
    first.session.check_gone()
    second.session.modify()
    assert [row["node_id"] for row in upf.ctl("show", "peers")] == ["pgw-c.example"]


def test_an_update_by_the_control_plane_keeps_its_sessions(smf, ue):
    ue.attach(smf)
    response = smf.request(Msg.ASSOCIATION_UPDATE_REQUEST, smf.node_id, u8(Ie.CP_FUNCTION_FEATURES, 1))
    assert accepted(response)[Ie.NODE_ID] == pfcp.node_id(UPF_N4)
    ue.check_both_ways()


@pytest.mark.signalling
def test_a_release_deletes_that_peers_sessions_and_no_others(lab, upf, smf, attach, gnb, dn):
    released = [attach(number) for number in range(1, 9)]
    kept = Ue(gnb, dn, 9).attach(lab.smf(OTHER_SMF))
    assert smf.release()[Ie.NODE_ID] == pfcp.node_id(UPF_N4)
    refused(smf.try_establish(released[0].rules()), Cause.NO_ASSOCIATION)
    upf.wait_for_stats({"sessions.active": 1, "disconnects.association_release": 8})
    with upf.dropping("unknown_teid"):
        released[0].send(released[0].uplink())
    assert upf.peers() == {OTHER_SMF: "up"}
    kept.check_both_ways()
    smf.associate()
    attach(1).check_both_ways()


@pytest.mark.signalling
def test_drain_asks_each_peer_to_release_and_forwards_until_it_does(lab, upf, smf, ue):
    ue.attach(smf)
    peers = [smf, lab.smf(OTHER_SMF)]
    assert upf.run_ctl("drain", "10m").returncode == 0
    for peer in peers:
        request = peer.take_request(Msg.ASSOCIATION_UPDATE_REQUEST)
        assert request[Ie.NODE_ID] == pfcp.node_id(UPF_N4)
        assert flags_of(request[Ie.ASSOCIATION_RELEASE_REQUEST]) == SARR
        assert int(request[Ie.GRACEFUL_RELEASE_PERIOD]) in (1 << 5 | 10, 2 << 5 | 1)  # 8.2.78
        peer.answer(request, peer.node_id)
    assert set(upf.peers().values()) == {"releasing"}
    assert smf.try_establish(Ue(ue.gnb, ue.dn, 2).rules()).cause >= Cause.REJECTED
    ue.check_both_ways()
    ue.session.delete()
    for peer in peers:
        peer.release()
    assert upf.peers() == {}


def test_when_the_period_of_a_drain_ends_ringway_releases_by_itself(upf, smf, ue):
    ue.attach(smf)
    assert upf.run_ctl("drain", "2s").returncode == 0
    request = smf.take_request(Msg.ASSOCIATION_UPDATE_REQUEST)
    assert int(request[Ie.GRACEFUL_RELEASE_PERIOD]) == 1
    smf.answer(request, smf.node_id)
    upf.wait_for_stats({"sessions.active": 0, "disconnects.drain": 1})
    assert upf.peers() == {}


def fq_csid(node, *csids):
    """8.2.43."""
    return ie(Ie.FQ_CSID, bytes([(":" in node) << 4 | len(csids)]), ip.packed(node),
              struct.pack(f"!{len(csids)}H", *csids))


@pytest.mark.signalling
def test_a_set_deletion_takes_the_peers_sessions_of_those_sets(lab, upf, smf, attach, gnb, dn):
    mme = "2001:db8::99"
    going = [attach(1, fq_csid(SMF, 1)), attach(2, fq_csid(SMF, 2)),
             attach(3, fq_csid(SMF, 3), fq_csid(mme, 7)), attach(4)]
    going[3].session.modify(fq_csid(SMF, 1))
    staying = [attach(5), attach(6, fq_csid(SMF, 3)), attach(7, fq_csid(OTHER_SMF, 1)),
               Ue(gnb, dn, 8).attach(lab.smf(OTHER_SMF), fq_csid(SMF, 1))]
    response = smf.request(Msg.SESSION_SET_DELETION_REQUEST, smf.node_id, fq_csid(SMF, 1, 2), fq_csid(mme, 7))
    assert accepted(response)[Ie.NODE_ID] == pfcp.node_id(UPF_N4)
    upf.wait_for_stats({"sessions.active": 4, "disconnects.set_deletion": 4})
    for ue in going:
        ue.session.check_gone()
    for ue in staying:
        ue.check_both_ways()
    attach(9, fq_csid(SMF, 1)).check_both_ways()


@pytest.mark.signalling
def test_a_session_moves_to_another_cp_f_seid(lab, smf, ue):
    session = ue.attach(smf).session
    successor = lab.smf(OTHER_SMF, associate=False)
    session.cp_seid = 0x7777
    session.modify(pfcp.f_seid(0x7777, OTHER_SMF))
    session.smf = successor
    ue.gnb.send_error_indication(ue.gnb_teid)
    session.take_report()
    session.modify(update_far(UPLINK, action=DROP))
    session.delete()
    assert smf.requests.drain() == []


@pytest.mark.config(pfcp={"retransmit": {"timeout": "100ms", "retries": 3}})
def test_an_unanswered_request_is_repeated_as_often_as_configured(lab, upf, smf, attach):
    """The second report's whole life is the proof that the first has ended."""
    for number in (1, 2):
        ue = attach(number)
        ue.gnb.send_error_indication(ue.gnb_teid)
        copies = [ue.session.take_report(answer=False) for _ in range(4)]
        assert copies == copies[:1] * 4
    assert smf.requests.drain() == []
    upf.wait_for_stats({"pfcp.session_report_request.tx_initial": 2,
                        "pfcp.session_report_request.tx_retransmitted": 6})


@pytest.mark.config(pfcp={"retransmit": {"timeout": "200ms", "retries": 15}})
def test_only_the_peers_own_answer_ends_the_repetition(lab, upf, smf, attach):
    answered, unanswered = attach(1), attach(2)
    answered.gnb.send_error_indication(answered.gnb_teid)
    report = answered.session.take_report(answer=False)
    lab.smf(OTHER_SMF).answer(report, seid=answered.session.seid)
    upf.wait_for_stats({"pfcp.session_report_response.discarded": 1})
    smf.requests.drain()
    assert answered.session.take_report() == report
    smf.heartbeat()
    smf.requests.drain()
    unanswered.gnb.send_error_indication(unanswered.gnb_teid)
    for _ in range(3):
        unanswered.session.take_report(answer=False)
    answered.session.check_no_report()
