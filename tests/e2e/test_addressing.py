"""Router advertisements, routes behind a UE, address pools, NAT, and several data networks and services."""
import ipaddress

import pytest

from harness import gtpu, ip, pfcp
from harness.lab import GNB, INTERNET, REMOTE, REMOTE_V6, UPF_N3, host
from harness.numbers import Cause, Ie
from harness.pfcp import read_ue_addresses
from harness.rules import (ACCESS, CORE, CP_FUNCTION, choose_teid, choose_ue_address, create_far, create_pdr,
                           create_qer, f_teid, far_to, forwarding, framed_route, network_instance, pdi, qfi,
                           sdf_filter, ue_address, update_pdr)
from harness.smf import refused
from harness.ue import DOWNLINK, UPLINK, Ue

pytestmark = pytest.mark.any_mode

SOLICITATION, ADVERTISEMENT = 133, 134


def remote_for(address):
    return REMOTE_V6 if ":" in address else REMOTE


def check_reachable(ue, address):
    ue.check_uplink(ip.udp(address, remote_for(address)))
    ue.check_downlink(ip.udp(remote_for(address), address))


def check_unreachable(upf, ue, address):
    with upf.dropping("spoofed_source"), upf.dropping("unknown_ue"):
        ue.send(ip.udp(address, remote_for(address)))
        ue.dn.send(ip.udp(remote_for(address), address))


def rules_with(ue, uplink, downlink, instance=None):
    """The usual session, with other IEs in the place of its UE addresses."""
    instance = instance and network_instance(instance)
    return [create_pdr(UPLINK, pdi(ACCESS, choose_teid(), instance, uplink), far=UPLINK),
            create_pdr(DOWNLINK, pdi(CORE, instance, downlink), far=DOWNLINK),
            create_far(UPLINK, forwarding(CORE, instance)), ue.rules()[3]]


@pytest.mark.signalling
@pytest.mark.parametrize("up, down, routers, nodes", [
    ("permit out 58 from ff02::2/128 to assigned", None, "ff02::2", "fe80::2"),
    ("Permit in 58 from any to ff01::2 any", "Permit out 58 from any to ff01::2 any", "ff01::2", "ff01::2"),
], ids=["Open5GS", "StarOS"])
def test_solicitation_and_advertisement_go_through_the_control_plane(lab, smf, ue, up, down, routers, nodes):
    cp = lab.peer(host("n3", 8))
    ue.attach(smf, create_qer(1, qfi(9)), far_to(3, cp, 33, destination=CP_FUNCTION),
              create_pdr(3, pdi(ACCESS, choose_teid(choose_id=1), sdf_filter(up)), far=3, precedence=1),
              create_pdr(4, pdi(CP_FUNCTION, choose_teid(), down and sdf_filter(down)), far=DOWNLINK,
                         qers=[1]), qers=[1])
    solicitation = ip.icmp("fe80::2", routers, SOLICITATION)
    ue.send(solicitation, qfi=9)
    assert cp.expect(33, solicitation).extensions == []
    advertisement = ip.icmp("fe80::1", nodes, ADVERTISEMENT, bytes(12))
    cp.send(ue.session.teid(4), advertisement)
    assert ue.gnb.expect(ue.gnb_teid, advertisement).extensions == [gtpu.downlink_container(9)]
    ue.check_uplink(ip.icmp(ue.address_v6, REMOTE_V6, 128))
    ue.check_both_ways(6)
    ue.check_both_ways(4)


@pytest.mark.all_modes
def test_framed_routes_come_and_go_and_the_longest_prefix_wins(upf, attach):
    wide, narrow, inside = attach(1), attach(2), attach(0x80a)
    for ue, texts in ((wide, ["10.45.8.0/22", "2001:db8:45:800::/56"]), (narrow, ["10.45.9.0/24"])):
        routes = list(map(framed_route, texts))
        ue.session.modify(update_pdr(UPLINK, ue.uplink_pdi(routes)),
                          update_pdr(DOWNLINK, ue.downlink_pdi(routes)))
    for ue, address in ((wide, "10.45.11.255"), (wide, "2001:db8:45:8ff::1"), (wide, wide.address),
                        (narrow, "10.45.9.1"), (inside, inside.address), (inside, inside.address_v6)):
        check_reachable(ue, address)
    narrow.session.delete()
    check_reachable(wide, "10.45.9.1")
    wide.session.modify(update_pdr(UPLINK, wide.uplink_pdi()), update_pdr(DOWNLINK, wide.downlink_pdi()))
    check_unreachable(upf, wide, "10.45.9.1")


@pytest.mark.parametrize("length, inside, outside", [
    ({"delegation_bits": 4}, "2001:db8:45:1f::9", "2001:db8:45:20::1"),
    ({"prefix_length": 56}, "2001:db8:45:ff::9", "2001:db8:45:100::1"),
    ({"prefix_length": 128}, "2001:db8:45:10::1", "2001:db8:45:10::2"),
], ids=["delegated", "56", "128"])
def test_an_ipv6_prefix_may_have_another_length(upf, smf, ue, length, inside, outside):
    ue.establish(smf, rules_with(ue, *(ue_address("2001:db8:45:10::1", destination=down, **length)
                                       for down in (False, True))))
    check_reachable(ue, inside)
    check_unreachable(upf, ue, outside)


def asking(ue, instance=None, **families):
    choices = (choose_ue_address(destination=down, **families) for down in (False, True))
    return rules_with(ue, *choices, instance)


def allocated(session):
    """Both PDRs must have got the same addresses."""
    first, second = map(read_ue_addresses, session.response.all(Ie.CREATED_PDR))
    assert first == second
    return first


@pytest.mark.signalling
def test_ringway_allocates_addresses_of_its_subnets(smf, gnb, dn):
    subnets, seen = list(map(ipaddress.ip_network, INTERNET["subnets"])), set()
    for number, (v4, v6) in enumerate([(True, False), (False, True), (True, True)] * 3, 1):
        ue = Ue(gnb, dn, number)
        addresses = allocated(ue.establish(smf, asking(ue, v4=v4, v6=v6)).session)
        assert [":" in address for address in addresses] == [False] * v4 + [True] * v6
        for address in addresses:
            assert ipaddress.ip_address(address) in subnets[":" in address]
            assert ip.packed(address)[:8] not in seen
            seen.add(ip.packed(address)[:8])
            check_reachable(ue, address)


@pytest.mark.signalling
@pytest.mark.config(data_networks=[INTERNET | {"subnets": ["10.45.0.0/29"]}])
def test_a_pool_avoids_addresses_in_use_and_gets_its_own_back(smf, ue, attach):
    static = attach(2)
    for _ in range(10):
        refused(smf.try_establish(asking(ue), create_pdr(3, pdi(CORE), far=99)), Cause.RULE_FAILURE)
    answers = [smf.try_establish(asking(ue)) for _ in range(8)]
    given = [read_ue_addresses(answer[Ie.CREATED_PDR])[0] for answer in answers
             if answer.cause == Cause.ACCEPTED]
    refused(answers[-1], Cause.ALL_ADDRESSES_OCCUPIED)
    assert len(set(given)) == len(given) >= 4 and not {static.address, "10.45.0.0", "10.45.0.7"} & set(given)
    static.session.delete()
    session = smf.establish(asking(ue))
    assert allocated(session) == [static.address]
    session.delete()
    assert allocated(smf.establish(asking(ue))) == [static.address]


@pytest.mark.config(pfcp={"advertise": "198.51.100.8"},
                    gtpu=[{"name": "n3", "address": UPF_N3, "advertise": "198.51.100.9"}])
def test_behind_nat_the_advertised_addresses_are_given_out(smf, ue):
    response = ue.attach(smf).session.response
    assert smf.associate()[Ie.NODE_ID] == response[Ie.NODE_ID] == pfcp.node_id("198.51.100.8")
    assert pfcp.read_f_seid(response[Ie.F_SEID])[1] == ["198.51.100.8"]
    assert ue.session.f_teids[UPLINK][1] == ["198.51.100.9"]
    ue.check_both_ways()
    ue.gnb.send(5, ue.uplink())
    assert ue.gnb.take(gtpu.ERROR_INDICATION).payload == gtpu.tunnel_ies(5, "198.51.100.9")
    ue.establish(smf, create_pdr(UPLINK, pdi(ACCESS, f_teid(5, "198.51.100.9")), far=UPLINK), ue.rules()[2],
                 teid=5).check_uplink()


@pytest.mark.signalling
@pytest.mark.config(gtpu=[{"name": "n3", "address": UPF_N3}, {"name": "n9", "address": host("n3", 11)}])
def test_each_service_sends_from_its_own_address(lab, smf, gnb):
    anchor = lab.peer(host("n3", 9), upf=host("n3", 11))
    n3, n9 = network_instance("n3"), network_instance("n9")
    session = smf.establish(create_pdr(UPLINK, pdi(ACCESS, choose_teid(), n3), far=UPLINK),
                            create_pdr(DOWNLINK, pdi(CORE, choose_teid(), n9), far=DOWNLINK),
                            far_to(UPLINK, anchor, 1, n9, destination=CORE), far_to(DOWNLINK, gnb, 2, n3))
    packet = ip.udp(GNB, REMOTE)
    for number, sender, receiver in ((UPLINK, gnb, anchor), (DOWNLINK, anchor, gnb)):
        assert session.f_teids[number][1] == [sender.upf[0]]
        sender.send(session.teid(number), packet)
        assert receiver.expect(number, packet).source == receiver.upf
        assert sender.echo().source == sender.upf


IMS = INTERNET | {"name": "ims", "tun": "ue1", "table": 100}
two_networks = pytest.mark.config(data_networks=[INTERNET, IMS])


def in_network(smf, ue, name):
    addresses = (ue_address(ue.address, ue.address_v6, destination=down) for down in (False, True))
    return ue.establish(smf, rules_with(ue, *addresses, name))


@two_networks
@pytest.mark.all_modes
def test_two_data_networks_may_have_the_same_ue_address(lab, smf, gnb):
    ues = [Ue(gnb, lab.data_network(tun)) for tun in ("ue0", "ue1")]
    ues[1].gnb_teid += 1
    for ue, name, owner in zip(ues, ("internet", "ims"), (smf, lab.smf(host("n4", 3)))):
        in_network(owner, ue, name)
    for ue in ues * 2:
        ue.check_both_ways()
        ue.check_both_ways(6)
    ues[0].session.delete()
    ues[1].check_both_ways()
    assert [ue.dn.drain() for ue in ues] == [[], []]


@pytest.mark.signalling
@pytest.mark.config(data_networks=[INTERNET, {"name": "ims", "tun": "ue1", "subnets": ["10.46.0.0/16"]}])
def test_a_ue_cannot_reach_one_of_another_data_network(upf, smf, ue):
    other = Ue(ue.gnb, ue.dn, 2)
    other.address = "10.46.0.2"
    in_network(smf, ue, "internet")
    in_network(smf, other, "ims")
    with upf.dropping("other_network", 2):
        ue.send(ip.udp(ue.address, other.address))
        other.send(ip.udp(other.address, ue.address))
    for each in (ue, other):
        each.check_both_ways()


@two_networks
def test_with_several_data_networks_an_unknown_name_is_refused(upf, smf, ue):
    response = smf.try_establish(rules_with(ue, None, ue_address(ue.address), "nowhere"))
    assert refused(response, Cause.RULE_FAILURE).failed_rule in (("PDR", DOWNLINK), ("FAR", UPLINK))
    assert upf.sessions() == []


@pytest.mark.config(data_networks=[INTERNET, IMS | {"default": True, "subnets": ["10.46.0.0/16"]}])
def test_the_default_data_network_takes_unknown_names_and_gives_its_addresses(lab, smf, gnb):
    dn = lab.data_network("ue1")
    for number, name in enumerate(("nowhere", None), 1):
        ue = Ue(gnb, dn, number)
        [address] = allocated(ue.establish(smf, asking(ue, name)).session)
        assert address.startswith("10.46.")
        check_reachable(ue, address)
