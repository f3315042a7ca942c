"""A bad request gets the cause that TS 29.244 7.6 names, and changes nothing."""
import random

import pytest

from harness import pfcp
from harness.lab import host
from harness.lab import GNB, SMF, UPF_N3
from harness.numbers import Cause, Ie, Msg
from harness.pfcp import Message, ie, join, u8
from harness.rules import (ACCESS, BUFF, CORE, DROP, FORW, bit_rate, choose_teid, create_bar, create_far,
                           create_pdr, create_qer, create_urr, forwarding, framed_route, pdi,
                           remove_bar, remove_far, remove_pdr, remove_qer, remove_urr, sdf_filter,
                           update_bar, update_far, update_pdr, update_qer, update_urr)
from harness.smf import refused
from harness.ue import DOWNLINK, UPLINK

pytestmark = pytest.mark.any_mode

PDR = create_pdr(9, pdi(ACCESS, choose_teid()), far=UPLINK)
MISSING, INCORRECT, FAILURE = Cause.MANDATORY_IE_MISSING, Cause.MANDATORY_IE_INCORRECT, Cause.RULE_FAILURE


def filtered(flow):
    return create_pdr(9, pdi(ACCESS, choose_teid(), sdf_filter(flow)), far=UPLINK)


def check_refusals(upf, smf, ue, cases):
    """Each case is a rule and the arguments of refused(). It is tried in both kinds of request."""
    ue.attach(smf)
    before = upf.session(ue.session)
    for rule, cause, details in cases:
        print(rule)
        refused(ue.session.try_modify(update_far(UPLINK, action=DROP), rule), cause, **details)
        refused(smf.try_establish(ue.rules(), rule), cause, **details)
    assert len(upf.sessions()) == 1 and upf.session(ue.session) == before
    ue.check_both_ways()


def test_a_rule_without_a_mandatory_ie_names_it(upf, smf, ue):
    wholes = [(PDR, Ie.PDR_ID), (PDR, Ie.PDI), (create_far(9), Ie.FAR_ID), (create_far(9), Ie.APPLY_ACTION),
              (create_qer(9), Ie.QER_ID), (create_qer(9), Ie.GATE_STATUS), (create_urr(9), Ie.URR_ID),
              (create_urr(9), Ie.MEASUREMENT_METHOD), (create_bar(9), Ie.BAR_ID)]
    check_refusals(upf, smf, ue, [
        *((rule.without(kind), MISSING, {"offending": kind}) for rule, kind in wholes),
        (create_pdr(9, ie(Ie.PDI, choose_teid()), far=UPLINK), MISSING, {"offending": Ie.SOURCE_INTERFACE}),
        (create_far(9, ie(Ie.FORWARDING_PARAMETERS, u8(Ie.INTERFACE_TYPE, 11))), MISSING,
         {"offending": Ie.DESTINATION_INTERFACE})])


def test_contradictory_actions_are_incorrect(upf, smf, ue):
    check_refusals(upf, smf, ue, [(create_far(9, forwarding(CORE), action=action), INCORRECT,
                                   {"offending": Ie.APPLY_ACTION})
                                  for action in (DROP | FORW, FORW | BUFF, DROP | BUFF)])


def test_a_rule_that_cannot_be_installed_is_named(upf, smf, ue):
    flows = ["permit", "deny out ip from any to any", "permit out ip from any",
             "permit out ip from 10.0.0.256 to any", "permit out ip from 10.0.0.0/33 to any",
             "permit out 256 from any to any", "permit out 17 from any 65536 to any",
             "permit out 17 from any 9-1 to any", "permit out nonsense from any to any"]
    pdrs = [*map(filtered, flows), create_pdr(9, PDR[Ie.PDI], far=99),
            create_pdr(9, PDR[Ie.PDI], far=UPLINK, qers=[99]),
            create_pdr(9, pdi(CORE, framed_route("no route")), far=DOWNLINK),
            *(create_pdr(9, pdi(CORE, framed_route(node + "/32")), far=DOWNLINK)
              for node in (SMF, GNB, UPF_N3))]
    check_refusals(upf, smf, ue, [(pdr, FAILURE, {"rule": ("PDR", 9)}) for pdr in pdrs])


def test_an_id_that_is_repeated_with_other_content_is_refused(upf, smf, ue):
    check_refusals(upf, smf, ue, [
        (create_pdr(UPLINK, pdi(CORE), far=UPLINK), FAILURE, {"rule": ("PDR", UPLINK)}),
        (create_far(DOWNLINK, action=DROP), FAILURE, {"rule": ("FAR", DOWNLINK)}),
        ([create_qer(9), create_qer(9, bit_rate(1, 1))], FAILURE, {"rule": ("QER", 9)}),
        ([create_urr(9), create_urr(9, method=3)], FAILURE, {"rule": ("URR", 9)})])


def test_an_ie_that_overruns_or_is_cut_short_is_named(upf, smf, ue):
    overrun = bytes(u8(Ie.GATE_STATUS, 0))[:2] + b"\x01\x00\x00"
    ue.attach(smf)
    refused(ue.session.try_modify(create_qer(9, overrun)), Cause.INVALID_LENGTH, Ie.GATE_STATUS)
    refused(ue.session.try_modify(bytes(PDR)[:-1]), Cause.INVALID_LENGTH, Ie.CREATE_PDR)
    cut = ue.session.try_modify(create_pdr(9, pdi(ACCESS, ie(Ie.F_TEID, b"\x01\0\0\0\x09\xc0")), far=UPLINK))
    assert cut.cause in (Cause.INVALID_LENGTH, INCORRECT) and cut.offending_ie == Ie.F_TEID
    assert len(upf.session(ue.session)["pdrs"]) == 2


def test_a_rule_that_does_not_exist_cannot_be_updated_or_removed(smf, ue):
    ue.attach(smf)
    for kind, changes in {"PDR": (update_pdr, remove_pdr), "FAR": (update_far, remove_far),
                          "QER": (update_qer, remove_qer), "URR": (update_urr, remove_urr),
                          "BAR": (update_bar, remove_bar)}.items():
        for change in changes:
            refused(ue.session.try_modify(change(9)), FAILURE, rule=(kind, 9))
    ue.check_both_ways()


def test_a_request_without_a_mandatory_ie_names_it(lab, upf, smf, ue):
    for kind in (Ie.NODE_ID, Ie.F_SEID, Ie.CREATE_PDR, Ie.CREATE_FAR):
        request = smf.establishment(ue.rules())
        request.value = join([element for element in request.ies if element.type != kind])
        assert Ie.NODE_ID in refused(smf.exchange(request), MISSING, kind)
    stranger = lab.smf(host("n4", 3), associate=False)
    refused(stranger.request(Msg.ASSOCIATION_SETUP_REQUEST, stranger.node_id), MISSING,
            Ie.RECOVERY_TIME_STAMP)
    refused(stranger.request(Msg.ASSOCIATION_SETUP_REQUEST, stranger.recovery_time_stamp), MISSING,
            Ie.NODE_ID)
    assert upf.sessions() == [] and list(upf.peers()) == [smf.address]


def test_without_an_association_the_cause_is_72(lab, upf, ue):
    smf = lab.smf(associate=False)
    request = smf.establishment(ue.rules(), f_seid=pfcp.f_seid(77, smf.address))
    assert refused(smf.exchange(request), Cause.NO_ASSOCIATION).seid in (0, 77)
    for kind in (Msg.ASSOCIATION_UPDATE_REQUEST, Msg.SESSION_SET_DELETION_REQUEST):
        refused(smf.request(kind, smf.node_id), Cause.NO_ASSOCIATION)
    assert upf.sessions() == [] and upf.peers() == {}


@pytest.mark.signalling
def test_an_unknown_session_gets_65_with_seid_0(smf, attach):
    deleted, live = attach(1).session, attach(2)
    deleted.delete()
    near_misses = [live.session.seid ^ 1 << bit for bit in range(64)]
    for seid in (0, 1, 2**64 - 1, deleted.seid, *near_misses):
        for kind in (Msg.SESSION_MODIFICATION_REQUEST, Msg.SESSION_DELETION_REQUEST):
            assert refused(smf.request(kind, seid=seid), Cause.SESSION_NOT_FOUND).seid == 0
    live.check_both_ways()


def test_another_version_is_answered_as_not_supported(smf):
    request = smf.message(Msg.HEARTBEAT_REQUEST, smf.recovery_time_stamp)
    smf.send(b"\x40" + bytes(request)[1:])
    response = smf.response_to(request)
    assert (response.type, response.value) == (Msg.VERSION_NOT_SUPPORTED_RESPONSE, b"")


def test_a_request_shorter_than_its_header_says_has_an_invalid_length(upf, smf, ue):
    request = smf.establishment(ue.rules())
    smf.send(bytes(request)[:-10])
    refused(smf.response_to(request), Cause.INVALID_LENGTH)
    assert upf.sessions() == []


def test_what_cannot_be_answered_is_discarded_and_counted(upf, smf):
    junk = [b"", b"\x20", b"\x20\x01\x00\x04\x00", b"\x21\x32\x00\x0c" + bytes(6), Message(99, b"", 5)]
    for datagram in junk:
        smf.send(datagram)
    smf.send(Message(Msg.SESSION_REPORT_RESPONSE, join(u8(Ie.CAUSE, 1)), 6, seid=1))
    smf.send(Message(Msg.SESSION_REPORT_REQUEST, join(u8(Ie.REPORT_TYPE, 8)), 7, seid=1))
    smf.heartbeat()
    assert smf.responses.drain() == []
    stats = upf.stats()
    assert sum(value for name, value in stats.items() if name.startswith("pfcp.header_errors.")) == len(junk)
    assert stats["pfcp.session_report_response.discarded"] == 1
    assert stats["pfcp.session_report_request.discarded"] == 1


def test_a_procedure_that_is_not_offered_is_refused(smf):
    refused(smf.request(Msg.SESSION_SET_MODIFICATION_REQUEST, smf.node_id), Cause.SERVICE_NOT_SUPPORTED)


@pytest.mark.signalling
def test_damaged_requests_are_all_answered_and_harm_no_other_session(smf, ue, attach):
    bystander, chance = attach(200), random.Random(1)
    rules = join(ue.rules(qers=[1], urrs=[1]), filtered("permit out 17 from 10.0.0.0/8 1-9,11 to assigned"),
                 create_qer(1, bit_rate(5, 5)), create_urr(1), create_bar(1))
    causes = set()
    for _ in range(1000):
        damaged = bytearray(rules)
        for _ in range(chance.randint(1, 3)):
            damaged[chance.randrange(len(damaged))] = chance.choice([0, 1, 255, chance.randrange(256)])
        response = smf.try_establish(damaged)
        causes.add(response.cause)
        if response.cause == Cause.ACCEPTED:
            smf.request(Msg.SESSION_DELETION_REQUEST, seid=pfcp.read_f_seid(response[Ie.F_SEID])[0])
    assert {Cause.ACCEPTED, MISSING, Cause.INVALID_LENGTH, FAILURE} <= causes
    bystander.check_both_ways()
