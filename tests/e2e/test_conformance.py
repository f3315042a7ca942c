"""Clauses of TS 29.244 that no control plane of the other tests exercises. Flags are from the figures."""
import ipaddress

import pytest

from harness import gtpu, ip, pfcp, staros
from harness.gtpu import END_MARKER, PDU_SESSION_CONTAINER, Gtpu
from harness.lab import INTERNET, REMOTE_V6, SMF, UPF_N3, host, ue_address_of
from harness.numbers import Cause, Ie, Msg
from harness.pfcp import ie, read_ue_addresses, u8
from harness.relay import Relay
from harness.rules import (ACCESS, CORE, CP_FUNCTION, N3_FORWARDING, N9, QAURR, choose_teid,
                           choose_ue_address, create_endpoint, create_far, create_pdr, create_qer, create_urr,
                           endpoint_id, f_teid, far_to, forwarding, network_instance, pdi, qfi, remove_far,
                           remove_pdr, sdf_filter, ue_address, update_pdr, update_urr)
from harness.smf import accepted, refused
from harness.ue import DOWNLINK, UPLINK, Ue
from harness.usage import measuring, usage_in

pytestmark = pytest.mark.any_mode

UPF_N9 = host("n3", 11)
RESTI = u8(186, 1)  # 8.2.136
BLOCKING = create_far(9, action=1)


def port(number):
    return f"permit out 17 from any {number} to assigned"


def check_blocked(upf, ue, blocked, free):
    with upf.dropping("far_drop"):
        ue.send(ue.uplink(destination_port=blocked))
    with upf.dropping("far_drop"):
        ue.dn.send(ue.downlink(source_port=blocked))
    ue.check_uplink(ue.uplink(destination_port=free))
    ue.check_downlink(ue.downlink(source_port=free))


def test_5_2_1a_3_a_shared_filter_changes_for_all_and_outlives_the_pdr_that_defined_it(upf, smf, ue):
    ue.attach(smf, BLOCKING,
              create_pdr(3, ue.uplink_pdi(sdf_filter(port(7), filter_id=5)), far=9, precedence=1),
              create_pdr(4, ue.downlink_pdi(sdf_filter(filter_id=5)), far=9, precedence=1))
    check_blocked(upf, ue, 7, 9)
    ue.session.modify(update_pdr(3, ue.uplink_pdi(sdf_filter(port(9), filter_id=5))))
    check_blocked(upf, ue, 9, 7)
    ue.session.modify(remove_pdr(3), remove_pdr(4),
                      create_pdr(5, ue.uplink_pdi(sdf_filter(filter_id=5)), far=9, precedence=1),
                      create_pdr(6, ue.downlink_pdi(sdf_filter(filter_id=5)), far=9, precedence=1))
    check_blocked(upf, ue, 9, 7)


def test_5_2_1a_2a_a_filter_for_packets_from_the_control_plane_is_read_as_written(lab, smf, ue):
    cp, request = lab.peer(host("n3", 8)), ue.uplink(source_port=68, destination_port=67)
    dhcp = sdf_filter("permit out 17 from any 68 to any 67")
    ue.attach(smf, create_pdr(3, pdi(CP_FUNCTION, choose_teid(), dhcp), far=UPLINK, removal=0))
    cp.send(ue.session.teid(3), ue.uplink(source_port=67, destination_port=68))
    cp.send(ue.session.teid(3), request)
    assert ue.dn.receive() == request


def test_5_2_2_5_an_end_marker_is_reported_and_goes_no_further(smf, gnb, anchor):
    relay = Relay(smf, gnb, anchor)
    relay.session.modify(create_urr(1, triggers=1 << 16), update_pdr(DOWNLINK, urrs=[1]))
    relay.send_down(b"", type=END_MARKER)
    assert relay.session.take_report()[Ie.USAGE_REPORT][Ie.USAGE_REPORT_TRIGGER].value == b"\x00\x00\x10"
    relay.check_down()


def asking_for(ue, choice):
    return [create_pdr(UPLINK, pdi(ACCESS, choose_teid(), choice(0)), far=UPLINK),
            create_pdr(DOWNLINK, pdi(CORE, choice(4)), far=DOWNLINK), ue.rules()[2:]]


def prefix_in(group):
    [element] = group.all(Ie.UE_IP_ADDRESS)
    first, last = element.value[0], element.value[-1]
    assert first in (0x01, 0x09, 0x41)
    return ipaddress.ip_network((element.value[1:17], {0x01: 64, 0x09: 64 - last, 0x41: last}[first]))


@pytest.mark.config(data_networks=[{**INTERNET, "subnets": ["2001:db8:45::/58"]}])
def test_5_14_ringway_allocates_delegated_prefixes_that_overlap_no_other(smf, gnb, dn):
    plain, sixty = (lambda sd: bytes([0x20 | sd])), (lambda sd: bytes([0x28 | sd, 4]))
    given = []
    for number, (choice, length) in enumerate([(plain, 64), (sixty, 60), (plain, 64), (sixty, 60)], 1):
        ue = Ue(gnb, dn, number)
        ue.establish(smf, rules := asking_for(ue, lambda sd: ie(Ie.UE_IP_ADDRESS, choice(sd))))
        [prefix] = {prefix_in(created) for created in ue.session.response.all(Ie.CREATED_PDR)}
        assert prefix.prefixlen == length and not any(map(prefix.overlaps, given))
        given.append(prefix)
        ue.check_uplink(ip.udp(str(prefix[-2]), REMOTE_V6))
        ue.check_downlink(ip.udp(REMOTE_V6, str(prefix[-2])))
    refused(smf.try_establish(rules), Cause.ALL_ADDRESSES_OCCUPIED, rule=("PDR", UPLINK))
    too_large = asking_for(ue, lambda sd: ie(Ie.UE_IP_ADDRESS, bytes([0x28 | sd, 17])))
    refused(smf.try_establish(too_large), Cause.RULE_FAILURE, rule=("PDR", UPLINK))


def test_5_21_3_1_asking_for_a_further_address_keeps_the_first(smf, ue):
    ue.establish(smf, asking_for(ue, lambda sd: choose_ue_address(destination=bool(sd))))
    [ue.address] = read_ue_addresses(ue.session.response.all(Ie.CREATED_PDR)[0])
    response = ue.session.modify(update_pdr(DOWNLINK, pdi(CORE, choose_ue_address(False, True, True))))
    first, ue.address_v6 = read_ue_addresses(response[256])
    assert first == ue.address
    for version in (4, 6):
        ue.check_downlink(ue.downlink(version=version))


def test_5_17_3_an_end_marker_on_a_forwarding_tunnel_gets_the_qfi_of_its_packets(lab, smf, gnb):
    target = lab.peer(host("n3", 8))
    session = smf.establish(create_pdr(1, pdi(ACCESS, choose_teid()), far=1, qers=[1], removal=0),
                            create_qer(1, qfi(7)), far_to(1, target, 44, N3_FORWARDING))
    gnb.send(session.teid(1), b"", type=END_MARKER)
    assert target.receive() == Gtpu(44, extensions=[gtpu.downlink_container(7)], type=END_MARKER)


def test_5_36_1_a_relays_qer_changes_only_what_it_names_in_the_container(smf, gnb, anchor):
    relay, reflective = Relay(smf, gnb, anchor), [(PDU_SESSION_CONTAINER, bytes([0, 0x40 | 9]))]
    relay.session.modify(create_qer(1, u8(158, 5)), create_qer(2, qfi(3)), update_pdr(DOWNLINK, qers=[1]))
    assert relay.check_down(extensions=reflective).extensions == [
        (PDU_SESSION_CONTAINER, bytes([0, 0xc0 | 9, 5 << 5, 0, 0, 0]))]
    relay.session.modify(update_pdr(DOWNLINK, qers=[2]))
    assert relay.check_down(extensions=reflective).extensions == [
        (PDU_SESSION_CONTAINER, bytes([0, 0x40 | 3]))]


def test_6_3_3_3_a_pdr_whose_far_is_removed_drops_until_it_gets_another(upf, smf, ue):
    ue.attach(smf).session.modify(remove_far(DOWNLINK))
    with upf.dropping("far_drop"):
        ue.dn.send(ue.downlink())
    ue.session.modify(far_to(7, ue.gnb, 77), update_pdr(DOWNLINK, far=7))
    ue.check_downlink(teid=77)


def bearer(ue, *fields):
    return [create_endpoint(1, fields, network_instance("internet"), ue_address(ue.address)),
            create_pdr(UPLINK, pdi(ACCESS, endpoint_id(1)), far=UPLINK), ue.rules()[2]]


def test_7_5_2_1_a_restored_session_gets_its_f_teid_back_unless_it_is_taken(smf, ue):
    ue.establish(smf, bearer(ue, f_teid(55, UPF_N3)), RESTI, teid=55).check_uplink()
    ue.address = ue_address_of(2)
    refused(smf.try_establish(bearer(ue, f_teid(55, UPF_N3)), RESTI), Cause.RESTORATION_FAILURE)


@pytest.mark.config(gtpu=[{"name": "n3", "address": UPF_N3}, {"name": "n9", "address": UPF_N9}])
def test_7_5_2_7_an_endpoints_interface_type_chooses_its_service(smf, ue):
    response = smf.establish(bearer(ue, choose_teid(), N9)).response
    assert pfcp.read_f_teid(response[Ie.CREATED_TRAFFIC_ENDPOINT][Ie.F_TEID])[1] == [UPF_N9]


def test_of_two_ies_for_one_endpoint_the_first_counts(upf, smf, ue):
    response = smf.establish(bearer(ue, choose_teid()), create_endpoint(1, choose_teid())).response
    ue.teid = pfcp.read_f_teid(response[Ie.CREATED_TRAFFIC_ENDPOINT][Ie.F_TEID])[0]
    ue.check_uplink()
    upf.wait_for_stats({"rules.repeated": 1})


def test_7_5_4_4_an_update_urr_does_not_end_mbqe_or_mnop(smf, ue):
    ue.attach(smf, create_urr(1, measuring("MBQE MNOP")), urrs=[1])
    ue.session.modify(update_urr(1, measuring("")))
    ue.check_uplink()
    reports = usage_in(ue.session.modify(QAURR))
    assert sorted(report.information for report in reports) == ["UAE", "UBE"]
    assert all(report.ies[Ie.VOLUME_MEASUREMENT].value[0] == 0x3f for report in reports)


def test_8_2_43_an_fq_csid_of_null_length_takes_the_session_out_of_its_sets(upf, smf, attach):
    fq_csid = ie(Ie.FQ_CSID, b"\x01", ip.packed(SMF), b"\x00\x01")
    staying, _ = attach(1, fq_csid), attach(2, fq_csid)
    staying.session.modify(ie(Ie.FQ_CSID))
    accepted(smf.request(Msg.SESSION_SET_DELETION_REQUEST, smf.node_id, fq_csid))
    upf.wait_for_stats({"disconnects.set_deletion": 1})
    staying.check_both_ways()


def outer_header(description, *more):
    return create_far(7, forwarding(ACCESS, ie(Ie.OUTER_HEADER_CREATION, description, bytes([0, 0, 0, 1]),
                                               ip.packed(host("n3", 8)), more)))


def test_6_3_2_3_each_refusal_of_a_rule_names_it(smf, ue):
    session = ue.attach(smf).session
    refused(session.try_modify(update_pdr(UPLINK, removal=9)), Cause.MANDATORY_IE_INCORRECT,
            Ie.OUTER_HEADER_REMOVAL, ("PDR", UPLINK))
    refused(session.try_modify(create_far(7, forwarding(CORE, ie(Ie.FORWARDING_POLICY, b"\x01x")))),
            Cause.INVALID_FORWARDING_POLICY, rule=("FAR", 7))
    refused(session.try_modify(update_pdr(UPLINK, ie(106, "unknown"))), Cause.UNKNOWN_PREDEFINED_RULE,
            rule=("PDR", UPLINK))
    refused(session.try_modify(update_pdr(UPLINK, ue.uplink_pdi(ie(24, "unknown")))),
            Cause.UNKNOWN_APPLICATION_ID, rule=("PDR", UPLINK))
    refused(session.try_modify(outer_header(b"\x41\x00", bytes(3))), Cause.RULE_FAILURE, rule=("FAR", 7))


def test_flags_and_sessions_that_have_no_effect_are_counted(upf, smf, ue):
    session = ue.attach(smf, u8(186, 2)).session
    for change in (u8(Ie.PFCPSMREQ_FLAGS, 0x08), create_urr(1, u8(Ie.MEASUREMENT_INFORMATION, 0x20)),
                   outer_header(b"\x01\x01")):
        session.modify(change)
    smf.establish(create_pdr(1, pdi(CORE), far=9), BLOCKING)
    upf.wait_for_stats({"rules.unsupported_flag": 4, "rules.wildcard_session": 1})
    ue.check_both_ways()


@pytest.mark.config(pfcp={"peers": [{"address": SMF, "dialect": "staros"}]}, max_sessions=5000)
def test_staros_is_told_our_capacity_and_gives_classes_by_endpoint_or_bli(lab, upf, ue):
    """tshark reads these numbers as 3GPP's."""
    lab.tap.stop()
    smf = lab.smf(associate=False)
    assert smf.associate()[219].value == (5000).to_bytes(4, "big")
    session = smf.establish(
        [create_endpoint(number, choose_teid(), more) for number, more in
         ((1, staros.bearer(9)), (2, staros.bearer(1)), (3, None))],
        [create_pdr(number, pdi(ACCESS, endpoint_id(number)), more, far=UPLINK) for number, more in
         ((1, None), (2, None), (3, u8(232, 1)))],
        ie(231, u8(232, 1), u8(234, 5)), ue.rules()[2])
    session.modify(ie(231, u8(232, 2), u8(234, 6)))
    for endpoint in session.response.all(Ie.CREATED_TRAFFIC_ENDPOINT):
        ue.teid = pfcp.read_f_teid(endpoint[Ie.F_TEID])[0]
        ue.check_uplink()
    assert [(row["qci"], row["uplink_packets"]) for row in upf.ctl("show", "qos")] == [(1, 1), (5, 1), (9, 1)]
