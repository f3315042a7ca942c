"""Separate GTP-U services: which one a tunnel gets, and that it is open on no other."""
import pytest

from harness import gtpu
from harness.lab import UPF_N3, UPF_N3_V6, host
from harness.legs import N3, N9, N9_ROAMING, S1_U, S5_U, S8_U, end_of, establish_relay, far_towards
from harness.rules import (ACCESS, CORE, CP_FUNCTION, choose_teid, create_endpoint, create_pdr, endpoint_id,
                           f_teid, network_instance, pdi)
from harness.numbers import Ie
from harness.pfcp import read_f_teid
from harness.ue import DOWNLINK, UPLINK

ADDRESS = {"N9": host("n3", 11), "n3": UPF_N3, "s5u": host("n3", 12), "S8_U": host("n3", 13),
           "cp-tunnel": host("n3", 14)}
SERVICES = [{"name": name, "address": [address, UPF_N3_V6] if name == "n3" else address}
            for name, address in ADDRESS.items()]
pytestmark = [pytest.mark.config(gtpu=SERVICES), pytest.mark.any_mode]


def test_a_tunnel_receives_and_sends_on_the_service_of_its_interface(smf, ue, anchor):
    for source, more, service in [
            (ACCESS, [N3], "n3"), (ACCESS, [N9_ROAMING], "N9"), (CORE, [N9], "N9"), (ACCESS, [S5_U], "s5u"),
            (CORE, [S8_U, network_instance("n3")], "S8_U"), (ACCESS, [S1_U], "n3"), (ACCESS, [], "n3"),
            (CORE, [], "N9"), (ACCESS, [network_instance("s5u")], "s5u"), (CP_FUNCTION, [], "cp-tunnel")]:
        session = smf.establish(create_pdr(1, pdi(source, choose_teid(), more), far=1),
                                far_towards(1, source, (9, anchor.address), more))
        teid, address = end_of(session, 1)
        ue.gnb.send_raw(gtpu.Gtpu(teid, ue.uplink()), (address, gtpu.PORT))
        assert (address, anchor.expect(9, ue.uplink()).source[0]) == (ADDRESS[service],) * 2


def test_a_traffic_endpoint_takes_the_interface_type_of_its_pdr(smf):
    response = smf.establish(create_endpoint(1, choose_teid()), far_towards(1, ACCESS, None, None),
                             create_pdr(1, pdi(CORE, endpoint_id(1), S8_U), far=1)).response
    assert read_f_teid(response[Ie.CREATED_TRAFFIC_ENDPOINT][Ie.F_TEID])[1] == [ADDRESS["S8_U"]]


def test_a_public_tunnel_borrows_no_address_from_a_private_service(smf):
    session = smf.establish(create_pdr(1, pdi(CORE, choose_teid(v6=True, choose_id=1), N9), far=1),
                            far_towards(1, ACCESS, None, None))
    session.modify(create_pdr(2, pdi(CORE, choose_teid(choose_id=1), S8_U), far=1))
    assert [session.f_teids[number][1] for number in (1, 2)] == [[ADDRESS["N9"]], [ADDRESS["S8_U"]]]


def test_a_partner_reaches_no_tunnel_of_another_service(lab, upf, smf, ue):
    partner = lab.peer(host("n3", 9), upf=ADDRESS["N9"])
    relay = establish_relay(smf, ran=(5, ue.gnb.address), anchor=(9, partner.address), access=N3, core=N9)
    with upf.dropping("unknown_teid"):
        partner.send(relay.teid(UPLINK), ue.uplink())
    assert partner.take(gtpu.ERROR_INDICATION).source[0] == ADDRESS["N9"]
    partner.send_raw(gtpu.Gtpu(0, gtpu.tunnel_ies(5, ue.gnb.address), type=gtpu.ERROR_INDICATION, sequence=0))
    upf.wait_for_stats({"gtpu.error_indication.discarded": 1})
    relay.check_no_report()
    partner.send(relay.teid(DOWNLINK), ue.downlink())
    ue.gnb.expect(5, ue.downlink())


def test_two_services_may_each_have_the_same_teid(smf, ue, anchor):
    for teid, name in enumerate(("n3", "N9"), 1):
        smf.establish(create_pdr(1, pdi(ACCESS, f_teid(77, ADDRESS[name])), far=1),
                      far_towards(1, CORE, (teid, anchor.address), None))
    for teid, name in enumerate(("n3", "N9"), 1):
        ue.gnb.send_raw(gtpu.Gtpu(77, ue.uplink()), (ADDRESS[name], gtpu.PORT))
        anchor.expect(teid, ue.uplink())
