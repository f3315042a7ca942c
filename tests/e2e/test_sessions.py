"""Session establishment, modification and deletion (TS 29.244 6.3), and their repetition (6.4)."""
import pytest

from harness import pfcp
from harness.lab import GNB_V6, SMF_V6, UPF_N3, UPF_N3_V6, UPF_N4, UPF_N4_V6, host
from harness.numbers import Cause, Ie, Msg
from harness.pfcp import Message, join, u8
from harness.rules import (ACCESS, CORE, DROP, FORW, bit_rate, choose_teid, create_bar, create_far,
                           create_pdr, create_qer, create_urr, f_teid, far_to, gates, pdi, qfi, remove_bar,
                           remove_far, remove_pdr, remove_qer, remove_urr, sdf_filter, switch_far,
                           update_bar, update_far, update_pdr, update_qer, update_urr)
from harness.smf import Session, accepted, refused
from harness.ue import DOWNLINK, UPLINK, Ue

pytestmark = pytest.mark.signalling


def test_a_session_forwards_from_establishment_to_deletion(upf, smf, ue):
    ue.attach(smf)
    response = ue.session.response
    assert response[Ie.NODE_ID] == pfcp.node_id(UPF_N4)
    assert pfcp.read_f_seid(response[Ie.F_SEID])[1] == [UPF_N4]
    assert ue.session.seid and ue.teid and ue.session.f_teids == {UPLINK: (ue.teid, [UPF_N3])}
    ue.check_both_ways()
    ue.session.delete()
    ue.send(ue.uplink())
    ue.dn.send(ue.downlink())
    upf.wait_for_drops({"unknown_teid": 1, "unknown_ue": 1})
    assert upf.sessions() == []


@pytest.mark.config(pfcp={"address": [UPF_N4, UPF_N4_V6]})
def test_pfcp_runs_over_ipv6_beside_ipv4(lab, attach, dn):
    over_v6 = Ue(lab.peer(GNB_V6), dn, 2).attach(lab.smf(SMF_V6))
    assert UPF_N4_V6 in pfcp.read_f_seid(over_v6.session.response[Ie.F_SEID])[1]
    over_v6.check_both_ways()
    attach(1).check_both_ways()
    over_v6.gnb.send_error_indication(over_v6.gnb_teid)
    assert over_v6.session.take_report().source == (UPF_N4_V6, pfcp.PORT)
    over_v6.session.delete()


@pytest.mark.any_mode
@pytest.mark.config(pfcp={"address": UPF_N4_V6})
def test_with_only_ipv6_the_node_id_is_ipv6(lab, upf):
    smf = lab.smf(SMF_V6, associate=False)
    assert smf.associate()[Ie.NODE_ID] == pfcp.node_id(UPF_N4_V6)


@pytest.mark.any_mode
def test_a_chosen_f_teid_has_the_families_asked_for(smf):
    asked = {1: choose_teid(), 2: choose_teid(v4=False, v6=True), 3: choose_teid(v6=True)}
    session = smf.establish([create_pdr(n, pdi(ACCESS, teid), far=1) for n, teid in asked.items()],
                            create_far(1, action=DROP))
    assert [session.f_teids[n][1] for n in asked] == [[UPF_N3], [UPF_N3_V6], [UPF_N3, UPF_N3_V6]]
    assert len({session.teid(n) for n in asked}) == 3


def test_seids_and_teids_are_unique_and_not_a_count(attach):
    ues = [attach(number) for number in range(1, 65)]
    for values in ([ue.teid for ue in ues], [ue.session.seid for ue in ues]):
        assert len(set(values)) == 64
        assert len({later - earlier for earlier, later in zip(values, values[4:])}) > 30


def test_a_new_session_does_not_inherit_a_deleted_ones_identity(upf, attach):
    old = attach(1)
    old.session.delete()
    new = attach(1)
    old.session.check_gone()
    with upf.dropping("unknown_teid"):
        old.send(old.uplink())
    new.check_both_ways()


def test_a_teid_of_the_control_planes_is_free_again_after_deletion(smf, ue, attach):
    holder = attach(2, teid=7)
    refused(smf.try_establish(ue.rules(teid=7)), Cause.RULE_FAILURE, rule=("PDR", UPLINK))
    holder.check_both_ways()
    holder.session.delete()
    ue.attach(smf, teid=7).check_both_ways()


def test_a_teid_that_ringway_chose_cannot_be_taken(smf, ue, attach):
    holder = attach(2)
    refused(smf.try_establish(ue.rules(teid=holder.teid)), Cause.RULE_FAILURE, rule=("PDR", UPLINK))
    holder.check_both_ways()


def test_a_pdr_and_a_far_are_created_updated_and_removed(upf, smf, ue):
    ue.attach(smf)
    web, mail = (ue.downlink(source_port=port) for port in (80, 25))
    ue.session.modify(create_pdr(3, ue.downlink_pdi(sdf_filter("permit out 17 from any 80 to any")), far=3,
                                 precedence=10), far_to(3, ue.gnb, 33))
    ue.check_downlink(web, 33)
    ue.check_downlink(mail)
    ue.session.modify(update_pdr(3, ue.downlink_pdi(sdf_filter("permit out 17 from any 25 to any"))),
                      switch_far(3, ue.gnb, 34))
    ue.check_downlink(web)
    ue.check_downlink(mail, 34)
    ue.session.modify(update_pdr(3, precedence=200))
    ue.check_downlink(mail)
    ue.session.modify(update_pdr(DOWNLINK, far=3))
    ue.check_downlink(web, 34)
    ue.session.modify(remove_pdr(3), remove_far(3), update_pdr(DOWNLINK, far=DOWNLINK))
    ue.check_downlink(mail)
    shown = upf.session(ue.session)
    assert [sorted(rule["id"] for rule in shown[kind]) for kind in ("pdrs", "fars")] == [[1, 2], [1, 2]]


def test_a_qer_a_urr_and_a_bar_are_created_updated_and_removed(upf, smf, ue):
    ue.attach(smf)
    ue.session.modify(create_qer(5, qfi(5)), create_urr(6), create_bar(7),
                      update_pdr(DOWNLINK, qers=[5], urrs=[6]))
    assert ue.check_downlink().qfi == 5
    ue.session.modify(update_qer(5, qfi(9)), update_urr(6, u8(Ie.MEASUREMENT_METHOD, 3)),
                      update_bar(7, u8(Ie.SUGGESTED_BUFFERING_PACKETS_COUNT, 9)))
    assert ue.check_downlink().qfi == 9
    assert upf.session(ue.session)["urrs"][0]["downlink_packets"] == 2
    ue.session.modify(remove_qer(5), remove_urr(6), remove_bar(7))
    assert ue.check_downlink().qfi is None
    shown = upf.session(ue.session)
    assert shown["qers"] == shown["urrs"] == []


def test_a_new_rule_does_not_inherit_the_pdrs_of_a_removed_one_with_its_id(upf, smf, ue):
    ue.attach(smf, create_qer(5), create_urr(6), qers=[5], urrs=[6])
    ue.session.modify(remove_qer(5), remove_urr(6))
    refused(ue.session.try_modify(remove_urr(6)), Cause.RULE_FAILURE, rule=("URR", 6))
    ue.session.modify(create_qer(5, gate=gates(False, False)), create_urr(6), update_pdr(DOWNLINK, urrs=[6]))
    ue.check_both_ways()
    [urr] = upf.session(ue.session)["urrs"]
    assert (urr["uplink_packets"], urr["downlink_packets"]) == (0, 1)


def test_an_update_leaves_alone_what_it_does_not_name(upf, smf, ue):
    ue.attach(smf, create_qer(1, qfi(5), bit_rate(9000, 8000)), qers=[1])
    before = upf.session(ue.session)
    ue.session.modify(update_pdr(UPLINK), update_pdr(DOWNLINK, precedence=100), update_qer(1, gates()),
                      update_far(DOWNLINK, action=DROP))
    ue.session.modify(update_far(DOWNLINK, action=FORW))
    assert upf.session(ue.session) == before


def test_a_rule_is_removed_and_created_again_in_one_request(smf, ue):
    ue.attach(smf)
    ue.session.modify(far_to(DOWNLINK, ue.gnb, 77), remove_far(DOWNLINK))
    ue.check_downlink(teid=77)


def test_a_modification_gives_and_takes_back_teids(upf, smf, ue):
    ue.attach(smf)
    ue.session.modify(create_pdr(3, pdi(ACCESS, choose_teid()), far=UPLINK),
                      update_pdr(UPLINK, pdi(ACCESS, f_teid(9, UPF_N3))))
    with upf.dropping("unknown_teid"):
        ue.send(ue.uplink())
    for ue.teid in (9, ue.session.teid(3)):
        ue.check_uplink()
    ue.session.modify(remove_pdr(3))
    with upf.dropping("unknown_teid"):
        ue.send(ue.uplink())


def test_a_modification_moves_the_ue_address(upf, attach, gnb, dn):
    old, new = attach(1), Ue(gnb, dn, 2)
    new.teid, new.gnb_teid = old.teid, old.gnb_teid
    old.session.modify(update_pdr(UPLINK, new.uplink_pdi()), update_pdr(DOWNLINK, new.downlink_pdi()))
    new.check_both_ways()
    with upf.dropping("unknown_ue"):
        dn.send(old.downlink())


def test_a_failed_establishment_keeps_no_teid_and_no_address(lab, upf, smf, ue):
    orphan = create_pdr(3, pdi(CORE), far=99)
    response = refused(smf.try_establish(ue.rules(teid=7), orphan), Cause.RULE_FAILURE, rule=("PDR", 3))
    assert Ie.F_SEID not in response and Ie.CREATED_PDR not in response
    assert upf.sessions() == []
    ue.attach(lab.smf(host("n4", 3)), teid=7).check_both_ways()


def test_a_failed_modification_changes_nothing(upf, smf, ue, attach):
    attach(2, teid=7)
    ue.attach(smf, create_qer(1), create_urr(1), qers=[1], urrs=[1]).check_both_ways()
    before = upf.session(ue.session)
    good = [switch_far(DOWNLINK, ue.gnb, 77), update_qer(1, gates(False, False)), remove_urr(1),
            remove_pdr(UPLINK), create_pdr(4, pdi(ACCESS, f_teid(8, UPF_N3)), far=UPLINK)]
    for bad in (create_pdr(5, pdi(CORE), far=99), create_pdr(5, pdi(ACCESS, f_teid(7, UPF_N3)), far=UPLINK)):
        response = refused(ue.session.try_modify(good, bad), Cause.RULE_FAILURE, rule=("PDR", 5))
        assert response.seid == ue.session.cp_seid and Ie.USAGE_REPORT_IN_MODIFICATION not in response
        assert upf.session(ue.session) == before
    ue.check_both_ways()
    attach(3, teid=8).check_both_ways()


def test_a_repeated_request_gets_the_first_answer_and_is_done_once(upf, smf, ue):
    establishment = smf.establishment(ue.rules())
    session = Session(smf, establishment, smf.exchange(establishment))
    assert len(upf.sessions()) == 1
    requests = [smf.message(Msg.SESSION_MODIFICATION_REQUEST, remove_pdr(DOWNLINK), seid=session.seid),
                smf.message(Msg.SESSION_MODIFICATION_REQUEST, remove_pdr(99), seid=session.seid),
                smf.message(Msg.SESSION_DELETION_REQUEST, seid=session.seid)]
    answers = [smf.exchange(request) for request in requests]
    assert [answer.cause for answer in answers] == [Cause.ACCEPTED, Cause.RULE_FAILURE, Cause.ACCEPTED]
    assert [smf.exchange(request) for request in (establishment, *requests)] == [session.response, *answers]
    assert upf.sessions() == []


def test_repetitions_that_overtake_the_answer_make_one_session(upf, smf, ue):
    request = smf.establishment(ue.rules())
    for _ in range(20):
        smf.send(request)
    first = smf.response_to(request)
    Session(smf, request, first).modify()
    assert all(response == first for response in smf.responses.drain())
    assert len(upf.sessions()) == 1


@pytest.mark.any_mode
def test_a_sequence_number_alone_does_not_make_a_repetition(lab, upf, smf, gnb, dn):
    other = lab.smf(host("n4", 3))
    for number, sender in enumerate((smf, smf, other), 1):
        request = sender.establishment(Ue(gnb, dn, number).rules())
        request.sequence = 0xffffff
        Session(sender, request, sender.exchange(request))
    assert len(upf.sessions()) == 3


def test_requests_sent_without_waiting_are_applied_in_order(smf, ue):
    ue.attach(smf)
    requests = [Message(Msg.SESSION_MODIFICATION_REQUEST, join(switch_far(DOWNLINK, ue.gnb, teid)),
                        0x800000 + teid, ue.session.seid) for teid in range(1, 101)]
    for request in requests:
        smf.send(request)
    for request in requests:
        accepted(smf.response_to(request))
    ue.check_downlink(teid=100)


@pytest.mark.config(max_sessions=8)
def test_the_session_limit_refuses_until_one_is_deleted(smf, ue, attach):
    ues = [attach(number) for number in range(2, 10)]
    refused(smf.try_establish(ue.rules()), Cause.NO_RESOURCES)
    ues[3].session.delete()
    ue.attach(smf).check_both_ways()
