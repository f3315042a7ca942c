"""PDI optimisation (TS 29.244 5.2.1A.2): Traffic Endpoints hold what a bearer's PDRs share."""
import pytest

from harness import ip
from harness.lab import INTERNET, REMOTE, UPF_N3, ue_address_of
from harness.numbers import Cause, Ie
from harness.pfcp import ie, read_f_teid, read_ue_addresses, read_volume
from harness.relay import DOWN, UP
from harness.rules import (ACCESS, CORE, choose_teid, choose_ue_address, create_endpoint, create_far,
                           create_pdr, create_qer, create_urr, endpoint_id, f_teid, far_to, forwarding,
                           network_instance, pdi, remove_endpoint, remove_far, remove_pdr, remove_qer,
                           remove_urr, sdf_filter, ue_address, update_endpoint)
from harness.smf import refused

pytestmark = pytest.mark.any_mode

UE = ue_address(ue_address_of(1))
VOICE = sdf_filter("permit out 17 from any 5060 to assigned")


def bearer(ue, number, *filters, address=UE, qers=(), urrs=()):
    """A P-GW's bearer N: one endpoint for both ways, and the PDRs and FARs N1 and N2."""
    up, down = number * 10 + 1, number * 10 + 2
    return [create_endpoint(number, choose_teid(), network_instance("internet"), address),
            *(create_pdr(pdr, pdi(source, endpoint_id(number), filters), far=pdr, precedence=100 - number,
                         qers=[number, *qers], urrs=[number, *urrs])
              for pdr, source in ((up, ACCESS), (down, CORE))),
            create_far(up, forwarding(CORE)), far_to(down, ue.gnb, number),
            create_qer(number), create_urr(number)]


def created(response):
    """The chosen TEIDs, by endpoint."""
    return {int(endpoint[Ie.TRAFFIC_ENDPOINT_ID]): read_f_teid(endpoint[Ie.F_TEID])[0]
            for endpoint in response.all(Ie.CREATED_TRAFFIC_ENDPOINT)}


def rule_ids(upf, session):
    shown = upf.session(session)
    return [sorted(rule["id"] for rule in shown[kind]) for kind in ("pdrs", "fars", "qers", "urrs")]


@pytest.fixture
def session(smf, ue):
    """With the default bearer, 1."""
    session = smf.establish(bearer(ue, 1))
    ue.teid, ue.gnb_teid = created(session.response)[1], 1
    return session


@pytest.mark.signalling
def test_one_endpoint_serves_both_directions_of_a_bearer(upf, session, ue):
    [endpoint] = session.response.all(Ie.CREATED_TRAFFIC_ENDPOINT)
    assert read_f_teid(endpoint[Ie.F_TEID])[1] == [UPF_N3] and session.f_teids == {}
    ue.check_both_ways()
    with upf.dropping("spoofed_source"):
        ue.send(ip.udp(ue_address_of(2), REMOTE))


def test_an_s_gw_bearer_has_an_endpoint_on_each_side(smf, gnb, anchor):
    session = smf.establish(create_endpoint(0, choose_teid()), create_endpoint(255, choose_teid()),
                            create_pdr(1, pdi(ACCESS, endpoint_id(0)), far=1, removal=0),
                            create_pdr(2, pdi(CORE, endpoint_id(255)), far=2, removal=0),
                            far_to(1, anchor, 11, destination=CORE), far_to(2, gnb, 22))
    teids = created(session.response)
    gnb.send(teids[0], UP)
    anchor.expect(11, UP)
    anchor.send(teids[255], DOWN)
    gnb.expect(22, DOWN)


@pytest.mark.signalling
@pytest.mark.parametrize("also", [[], [remove_pdr(21), remove_pdr(22)],
                                  [remove_pdr(21), remove_pdr(22), remove_far(21), remove_far(22),
                                   remove_qer(2), remove_urr(2)]], ids=["alone", "with PDRs", "with all"])
def test_removing_an_endpoint_removes_its_rules_but_not_those_it_shares(upf, session, ue, also):
    [teid] = created(session.modify(bearer(ue, 2, VOICE, qers=[1], urrs=[1]))).values()
    up, down = ue.uplink(destination_port=5060), ue.downlink(source_port=5060)
    ue.gnb.send(teid, up)
    assert ue.dn.receive() == up
    ue.check_downlink(down, teid=2)
    [usage] = session.modify(remove_endpoint(2), also).all(Ie.USAGE_REPORT_IN_MODIFICATION)
    assert (int(usage[Ie.URR_ID]), read_volume(usage)["total"]) == (2, len(up + down))
    assert rule_ids(upf, session) == [[11, 12], [11, 12], [1], [1]]
    with upf.dropping("unknown_teid"):
        ue.gnb.send(teid, up)
    ue.check_downlink(down)
    session.modify(bearer(ue, 2, VOICE))
    upf.wait_for_stats({"rules.traffic_endpoint.created": 3, "rules.traffic_endpoint.removed": 1,
                        "rules.pdr.removed": 2})


def test_an_update_reaches_every_pdr_of_the_endpoint(upf, session, ue):
    session.modify(update_endpoint(1, ie(0x8001, b"\x00\x09private")))
    ue.check_both_ways()
    old, ue.address = ue.downlink(), ue_address_of(2)
    session.modify(update_endpoint(1, ue_address(ue.address)))
    ue.check_both_ways()
    with upf.dropping("unknown_ue"):
        ue.dn.send(old)


def test_an_endpoint_can_ask_for_the_ue_address(smf, ue):
    response = smf.establish(bearer(ue, 1, address=choose_ue_address())).response
    [ue.address] = read_ue_addresses(response[Ie.CREATED_TRAFFIC_ENDPOINT])
    ue.teid, ue.gnb_teid = created(response)[1], 1
    ue.check_both_ways()


def check_refused(upf, session, changes):
    before = rule_ids(upf, session)
    for change in changes:
        assert session.try_modify(change).cause >= Cause.REJECTED, change
    assert rule_ids(upf, session) == before


@pytest.mark.config(data_networks=[INTERNET, {"name": "ims", "tun": "ue1", "subnets": ["10.46.0.0/16"]}])
def test_a_faulty_endpoint_is_refused(upf, session):
    refused(session.try_modify(create_endpoint(2, choose_teid()).without(Ie.TRAFFIC_ENDPOINT_ID)),
            Cause.MANDATORY_IE_MISSING, Ie.TRAFFIC_ENDPOINT_ID)
    downlink = create_pdr(9, pdi(CORE, endpoint_id(2)), far=12)
    check_refused(upf, session, [
        create_endpoint(1, choose_teid()), update_endpoint(2), remove_endpoint(2),
        create_endpoint(2, f_teid(5, UPF_N3)),
        [create_endpoint(2, network_instance("nowhere"), UE), downlink],
        [create_endpoint(2, network_instance("internet"), ie(Ie.UE_IP_ADDRESS, b"\x02\x0a")), downlink],
        [create_endpoint(2, network_instance("internet"), ue_address("0.0.0.0")), downlink]])


def test_a_pdr_needs_an_endpoint_that_exists_and_repeats_none_of_it(upf, session):
    fields = (choose_teid(), network_instance("internet"), UE)
    pdis = [pdi(ACCESS, endpoint_id(7)), pdi(CORE, UE), *(pdi(ACCESS, endpoint_id(1), one) for one in fields)]
    for detection in pdis:
        refused(session.try_modify(create_pdr(9, detection, far=11)), Cause.RULE_FAILURE, rule=("PDR", 9))


def test_a_session_that_began_without_endpoints_cannot_take_them_up(upf, smf, ue):
    ue.attach(smf)
    check_refused(upf, ue.session, [bearer(ue, 2), create_pdr(9, pdi(ACCESS, endpoint_id(1)), far=1)])
    ue.check_both_ways()
