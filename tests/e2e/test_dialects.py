"""What real control planes send, though the specification or its newest release would not."""
import pytest

from harness import ip, pfcp
from harness.lab import GNB_V6, INTERNET, REMOTE, REMOTE_V6, UPF_N3, UPF_N3_V6, host
from harness.numbers import Cause, Ie
from harness.pfcp import flags, ie, labels, u8
from harness.rules import (ACCESS, CORE, SGI_LAN, choose_teid, create_far, create_pdr,
                           create_qer, create_urr, f_teid, far_to, forwarding, framed_route, pdi, qfi,
                           sdf_filter, switch_far, tunnel, ue_address, update_far, update_forwarding)
from harness.smf import refused
from harness.ue import DOWNLINK, UPLINK, Ue

pytestmark = pytest.mark.any_mode

GROUPED = {Ie.CREATE_PDR, Ie.PDI, Ie.CREATE_FAR, Ie.FORWARDING_PARAMETERS, Ie.CREATE_QER, Ie.CREATE_URR}


def rewritten(rules, change):
    """The rules with change(IE) in the place of each IE that is not grouped."""
    return [ie(rule.type, rewritten(rule.ies, change)) if rule.type in GROUPED else change(rule)
            for rule in rules]


def check_variants(smf, gnb, dn, kind, variants):
    """The usual session must work with each variant in the place of its IEs of that kind."""
    for number, variant in enumerate(variants, 1):
        ue = Ue(gnb, dn, number)
        rules = rewritten([*ue.rules(urrs=[1]), create_urr(1)],
                          lambda element: variant(element) if element.type == kind else element)
        ue.establish(smf, rules).check_both_ways()
        ue.check_both_ways(6)


@pytest.mark.parametrize("kind, sizes", [(Ie.APPLY_ACTION, (1, 2, 3)), (Ie.REPORTING_TRIGGERS, (2, 3, 4))])
def test_flags_have_the_length_of_any_release(smf, gnb, dn, kind, sizes):
    check_variants(smf, gnb, dn, kind, [lambda element, size=size: flags(kind, pfcp.flags_of(element), size)
                                        for size in sizes])


def test_outer_header_removal_is_0_or_6_or_longer_or_absent(smf, gnb, dn):
    check_variants(smf, gnb, dn, Ie.OUTER_HEADER_REMOVAL,
                   [lambda element, value=value: value and ie(element.type, value)
                    for value in (b"\0", b"\6", b"\0\0", b"\6\1", None)])


def test_unknown_ies_and_trailing_octets_are_skipped(upf, smf, ue):
    unknown = [ie(32000, b"new"), ie(0x8123, b"\x00\x09vendor"), ie(32001)]
    rules = rewritten([*ue.rules(qers=[1], urrs=[1]), create_qer(1, qfi(9)), create_urr(1)],
                      lambda element: [unknown, ie(element.type, element.value, b"\0\0")])
    ue.establish(smf, unknown, rules, unknown).check_uplink()
    assert ue.check_downlink().qfi == 9
    assert upf.stats()["pfcp.skipped_ie.other"] > 0


def session_in(smf, ue, instance):
    instance = None if instance is None else ie(Ie.NETWORK_INSTANCE, instance)
    return ue.establish(smf, create_pdr(UPLINK, ue.uplink_pdi(instance), far=UPLINK),
                        create_pdr(DOWNLINK, ue.downlink_pdi(instance), far=DOWNLINK),
                        create_far(UPLINK, forwarding(CORE, instance)),
                        far_to(DOWNLINK, ue.gnb, ue.gnb_teid, instance))


def test_with_one_data_network_every_network_instance_means_it(smf, gnb, dn):
    for number, instance in enumerate([labels("internet"), labels("a.b"), "plain", b"", b"\0", None], 1):
        session_in(smf, Ue(gnb, dn, number), instance).check_both_ways()


@pytest.mark.config(data_networks=[{"name": "other", "tun": "ue1", "subnets": ["10.46.0.0/16"]},
                                   INTERNET | {"name": "Corp.example"}])
def test_a_network_instance_is_labels_or_text_in_any_case(lab, smf, gnb):
    dn = lab.data_network("ue0")
    names = [labels("corp.example"), labels("CORP.Example"), "corp.example", "CORP.EXAMPLE",
             labels("corp.example") + b"\0"]
    for number, instance in enumerate(names, 1):
        session_in(smf, Ue(gnb, dn, number), instance).check_both_ways()


def test_a_node_id_is_any_address_or_name(lab, upf, gnb, dn):
    names = ["smf.invalid", "620b55cf : customer1", "198.51.100.200", "2001:db8::200", "0.0.0.0"]
    for number, name in enumerate(names, 2):
        Ue(gnb, dn, number).attach(lab.smf(host("n4", number), name=name)).check_both_ways()
    assert sorted(row["node_id"] for row in upf.ctl("show", "peers")) == sorted(names)


def test_requests_come_from_any_port_and_reports_go_to_8805(lab, upf, ue):
    listener = lab.smf(associate=False)
    lab.smf(port=0)
    ue.attach(lab.smf(port=0, associate=False))
    ue.session.smf = lab.smf(port=0, associate=False)
    ue.session.modify()
    ue.session.smf = listener
    ue.gnb.send_error_indication(ue.gnb_teid)
    ue.session.take_report()


def test_with_an_f_seid_of_0_0_0_0_reports_go_to_the_association(smf, ue):
    ue.establish(smf, ue.rules(), f_seid=pfcp.f_seid(5, "0.0.0.0")).check_both_ways()
    ue.gnb.send_error_indication(ue.gnb_teid)
    ue.session.take_report()
    ue.session.delete()


def test_an_establishment_may_have_a_header_seid_a_priority_and_any_size(upf, smf, gnb, dn, attach):
    first = attach(1)
    for number, header in enumerate([{"seid": first.session.seid}, {"seid": 1}, {"priority": 12}], 2):
        ue = Ue(gnb, dn, number)
        ue.establish(smf, ue.rules(), **header).check_both_ways()
    ue = Ue(gnb, dn, 9)
    many = [create_pdr(port, ue.downlink_pdi(sdf_filter(f"permit out 17 from any {port} to assigned")),
                       far=3, precedence=port) for port in range(10, 70)]
    assert len(pfcp.join(many)) > 6000
    ue.attach(smf, many, far_to(3, gnb, 3)).check_downlink(ue.downlink(source_port=69), 3)
    first.check_both_ways()


@pytest.mark.signalling
def test_the_control_planes_f_teid_may_have_both_families(lab, smf, ue):
    ue.establish(smf, create_pdr(UPLINK, pdi(ACCESS, f_teid(1, UPF_N3, UPF_N3_V6)), far=UPLINK, removal=6),
                 ue.rules()[1:], teid=1)
    assert ue.session.f_teids == {}
    for ue.gnb in (ue.gnb, lab.peer(GNB_V6)):
        ue.check_uplink()


def test_an_f_teid_is_chosen_with_no_family_and_shared_by_its_choose_id(smf, ue):
    asked = {UPLINK: choose_teid(v4=False), 3: choose_teid(v4=False, choose_id=0),
             4: choose_teid(v4=False, choose_id=0), 5: choose_teid(choose_id=42),
             6: choose_teid(choose_id=42)}
    ue.establish(smf, [create_pdr(n, pdi(ACCESS, teid), far=UPLINK) for n, teid in asked.items()],
                 ue.rules()[1:])
    teids = [ue.session.teid(n) for n in asked]
    assert teids[1] == teids[2] and teids[3] == teids[4] and len(set(teids)) == 3
    assert UPF_N3 in ue.session.f_teids[UPLINK][1]
    for ue.teid in teids:
        ue.check_uplink()


def test_a_tunnel_with_both_families_uses_one_that_the_service_has(lab, start, ue):
    start(gtpu=[{"name": "n3", "address": UPF_N3}])
    both = create_far(DOWNLINK, forwarding(ACCESS, tunnel(ue.gnb_teid, ue.gnb.address, GNB_V6)))
    ue.establish(lab.smf(), ue.rules()[:3], both).check_both_ways()


@pytest.mark.parametrize("parameters", [None, forwarding(ACCESS)], ids=["no parameters", "no tunnel"])
def test_a_far_with_nowhere_to_go_drops_until_it_is_updated(upf, smf, ue, parameters):
    ue.establish(smf, ue.rules()[:2], create_far(UPLINK), create_far(DOWNLINK, parameters))
    with upf.dropping("no_destination", 2):
        ue.send(ue.uplink(b"early"))
        ue.dn.send(ue.downlink(b"early"))
    ue.session.modify(update_far(UPLINK, update_forwarding(destination=CORE)),
                      switch_far(DOWNLINK, ue.gnb, ue.gnb_teid, u8(Ie.DESTINATION_INTERFACE, ACCESS)))
    ue.check_both_ways()


def test_a_pdr_may_have_id_0_and_no_precedence(smf, ue):
    session = smf.establish(create_pdr(0, ue.uplink_pdi(), far=0, precedence=None),
                            create_pdr(0xffff, ue.downlink_pdi(), far=0x40000000, precedence=None),
                            create_far(0, forwarding(CORE)), far_to(0x40000000, ue.gnb, ue.gnb_teid))
    ue.teid = session.teid(0)
    ue.check_both_ways()


@pytest.mark.parametrize("n6", [CORE, SGI_LAN])
def test_n6_is_core_or_sgi_lan_and_its_ue_address_may_lack_the_s_d_flag(smf, ue, n6):
    ue.establish(smf, ue.rules()[::3], create_far(UPLINK, forwarding(n6)),
                 create_pdr(DOWNLINK, pdi(n6, ue_address(ue.address, ue.address_v6)), far=DOWNLINK))
    ue.check_both_ways()
    ue.check_both_ways(6)


def test_a_repeated_far_and_an_unknown_urr_are_accepted_and_counted(upf, smf, ue):
    ue.attach(smf, ue.rules()[3])
    ue.session.modify(ue.rules()[2], create_pdr(3, ue.downlink_pdi(), far=DOWNLINK, urrs=[77], precedence=1))
    ue.check_both_ways()
    upf.wait_for_stats({"rules.repeated": 2, "rules.unknown_urr": 1, "rules.far.created": 2})
    refused(ue.session.try_modify(far_to(DOWNLINK, ue.gnb, 5)), Cause.RULE_FAILURE, rule=("FAR", DOWNLINK))


def test_a_framed_route_is_a_bare_prefix_or_has_a_gateway_and_a_metric(upf, smf, ue):
    routes = [framed_route(text) for text in ("10.45.8.0/24", "10.45.9.0/24 0.0.0.0 1",
                                              "10.45.10.7/24 10.45.0.2 1 2 -1", "2001:db8:45:f0::/60 :: 1")]
    ue.establish(smf, create_pdr(UPLINK, ue.uplink_pdi(routes), far=UPLINK),
                 create_pdr(DOWNLINK, ue.downlink_pdi(routes), far=DOWNLINK), ue.rules()[2:])
    for address in ("10.45.8.1", "10.45.9.255", "10.45.10.1", "2001:db8:45:ff::9"):
        remote = REMOTE_V6 if ":" in address else REMOTE
        ue.check_uplink(ip.udp(address, remote))
        ue.check_downlink(ip.udp(remote, address))
    with upf.dropping("unknown_ue"):
        ue.dn.send(ip.udp(REMOTE, "10.45.11.1"))
