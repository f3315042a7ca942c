"""Duplication for lawful intercept (TS 29.244 5.7.2)."""
import json

import pytest

from harness.lab import UPF_N3, host
from harness.legs import LI_FUNCTION, counting_urr, duplicating, usage_in, volume_of
from harness.numbers import Cause, Ie
from harness.pfcp import ie, u8
from harness.rules import BUFF, DROP, DUPL, FORW, create_qer, gates, tunnel, update_far, update_qer
from harness.smf import refused
from harness.ue import DOWNLINK, UPLINK

AGENCY, TEID = host("n3", 8), 0x7e57ab1e
pytestmark = pytest.mark.any_mode


@pytest.fixture
def agency(lab):
    return lab.peer(AGENCY)


def intercept(far_id, *targets, action=FORW):
    return update_far(far_id,
                      [duplicating(*target, kind=Ie.UPDATE_DUPLICATING_PARAMETERS) for target in targets],
                      action=action | DUPL)


@pytest.mark.signalling
def test_each_destination_gets_a_copy_and_nothing_else_changes(lab, smf, ue, agency):
    second = lab.peer(host("n3", 7))
    ue.attach(smf, counting_urr(), urrs=[1])
    ue.session.modify(intercept(UPLINK, (agency, 1), (second, 3)), intercept(DOWNLINK, (agency, 2)))
    ue.check_both_ways()
    second.expect(3, ue.uplink())
    agency.expect(1, ue.uplink())
    agency.expect(2, ue.downlink())
    ue.session.modify(update_far(UPLINK, action=FORW))
    ue.check_both_ways()
    agency.expect(2, ue.downlink())
    assert usage_in(ue.session.delete())[1] == volume_of([ue.uplink()] * 2, [ue.downlink()] * 2)


def test_what_the_far_buffers_or_drops_is_copied_once_and_what_a_gate_stops_is_not(upf, smf, ue, agency):
    ue.attach(smf, create_qer(1), qers=[1])
    ue.session.modify(intercept(DOWNLINK, (agency, 2), action=BUFF))
    ue.dn.send(ue.downlink(b"held"))
    agency.expect(2, ue.downlink(b"held"))
    ue.session.modify(update_far(DOWNLINK, action=FORW | DUPL))
    ue.gnb.expect(ue.gnb_teid, ue.downlink(b"held"))
    ue.session.modify(update_qer(1, gates(downlink=False)))
    with upf.dropping("gate_closed"):
        ue.dn.send(ue.downlink(b"gated"))
    ue.session.modify(update_qer(1, gates()), update_far(DOWNLINK, action=DROP | DUPL))
    with upf.dropping("far_drop"):
        ue.dn.send(ue.downlink(b"dropped"))
    agency.expect(2, ue.downlink(b"dropped"))


@pytest.mark.config(log={"level": "debug"})
def test_no_log_listing_or_counter_tells_of_it(upf, smf, ue, agency):
    def observe():
        ue.check_both_ways()
        return [upf.session(ue.session), *(upf.ctl("show", what) for what in
                                           ("sessions", "paths", "services", "qos", "roaming", "drops"))]

    ue.attach(smf)
    fars = observe()[0]["fars"]
    ue.session.modify(intercept(UPLINK, (agency, TEID)))
    shown = observe()
    agency.expect(TEID, ue.uplink())
    assert shown[0]["fars"] == fars and shown[3][0]["uplink_packets"] == 2
    for secret in (AGENCY, f"{TEID:x}", str(TEID), "dupl", "li-function"):
        assert secret not in (json.dumps([shown, upf.stats()]) + upf.log).lower()
    assert "intercept.listing" in upf.run_ctl("show", "intercepts").stderr


@pytest.mark.config(intercept={"listing": True})
def test_the_listing_can_be_allowed(upf, smf, ue, agency):
    ue.attach(smf).session.modify(intercept(UPLINK, (agency, TEID)))
    ue.check_both_ways()
    row, = upf.ctl("show", "intercepts")
    assert (row["peer"], int(row["teid"], 16), row["active"], row["packets"]) == (AGENCY, TEID, True, 1)


def test_duplication_that_cannot_be_done_is_refused(smf, ue, agency):
    def parameters(*more):
        return update_far(UPLINK,
                          ie(Ie.UPDATE_DUPLICATING_PARAMETERS, u8(Ie.DESTINATION_INTERFACE, LI_FUNCTION),
                             more), action=FORW | DUPL)

    modify = ue.attach(smf).session.try_modify
    refused(modify(intercept(UPLINK)), Cause.CONDITIONAL_IE_MISSING, Ie.DUPLICATING_PARAMETERS)
    refused(modify(parameters()), Cause.CONDITIONAL_IE_MISSING, Ie.OUTER_HEADER_CREATION)
    refused(modify(parameters(tunnel(ue.teid, UPF_N3))), Cause.RULE_FAILURE, rule=("FAR", UPLINK))
    refused(modify(intercept(UPLINK, *[(agency, 1)] * 9)), Cause.NO_RESOURCES)
    ue.check_both_ways()
    assert agency.packets.drain() == []
