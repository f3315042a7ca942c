"""Who may do what: control planes to sessions, and UEs to addresses."""
import pytest

from harness import gtpu, ip, pfcp
from harness.gtpu import Gtpu
from harness.lab import (REMOTE, REMOTE_V6, SMF, UPF_N3, UPF_N3_V6, UPF_N4, UPF_N4_V6, host, ue_address_of)
from harness.numbers import Cause, Msg
from harness.rules import ACCESS, DROP, choose_teid, create_pdr, framed_route, pdi, update_far, update_pdr
from harness.smf import Session, refused
from harness.ue import UPLINK, Ue

pytestmark = pytest.mark.signalling

OTHER_SMF = host("n4", 3)


@pytest.mark.any_mode
@pytest.mark.config(pfcp={"peers": [{"address": SMF}]})
def test_with_a_list_only_its_peers_associate(lab, upf, smf, ue):
    for name in (OTHER_SMF, SMF):
        stranger = lab.smf(OTHER_SMF, port=0, name=name, associate=False)
        assert stranger.try_associate().cause >= Cause.REJECTED
        refused(stranger.try_establish(ue.rules()), Cause.NO_ASSOCIATION)
    assert upf.peers() == {SMF: "up"}
    ue.attach(smf).check_both_ways()


@pytest.mark.parametrize("address, name", [(OTHER_SMF, None), (host("n4", 4), "other.example")])
def test_a_peer_touches_only_its_own_sessions(lab, smf, ue, address, name):
    session = ue.attach(smf).session
    session.smf = lab.smf(address, name=name)
    for response in (session.try_modify(update_far(UPLINK, action=DROP)), session.try_delete()):
        assert refused(response, Cause.SESSION_NOT_FOUND).seid == 0
    session.smf.release()
    assert session.try_delete().cause in (Cause.NO_ASSOCIATION, Cause.SESSION_NOT_FOUND)
    ue.check_both_ways()


@pytest.mark.any_mode
def test_anothers_node_id_gives_no_power_over_its_association(lab, upf, smf, ue):
    ue.attach(smf)
    impostor = lab.smf(OTHER_SMF, name=SMF, associate=False, recovery=smf.recovery + 1)
    refused(impostor.try_establish(ue.rules()), Cause.NO_ASSOCIATION)
    for kind in (Msg.ASSOCIATION_UPDATE_REQUEST, Msg.SESSION_SET_DELETION_REQUEST,
                 Msg.ASSOCIATION_RELEASE_REQUEST):
        impostor.request(kind, impostor.node_id)
    impostor.heartbeat()
    ue.session.modify()
    ue.check_both_ways()
    assert upf.peers() == {SMF: "up"}


def test_a_peer_cannot_take_anothers_ue_address(lab, smf, ue):
    ue.attach(smf)
    other = lab.smf(OTHER_SMF)
    assert refused(other.try_establish(Ue(ue.gnb, ue.dn).rules()), Cause.RULE_FAILURE).failed_rule[0] == "PDR"
    ue.check_both_ways()


def test_within_an_association_the_newest_session_gets_the_address(smf, ue):
    stale = smf.establishment(ue.rules())
    stale = Session(smf, stale, smf.exchange(stale))
    ue.gnb_teid += 1
    ue.attach(smf).check_both_ways()
    stale.modify(update_far(UPLINK, action=DROP))
    ue.check_both_ways()
    stale.delete()
    ue.check_both_ways()


def test_a_ue_sends_only_from_its_own_address_or_prefix(upf, smf, ue, attach):
    ue.attach(smf)
    neighbour = attach(2)
    forged = [ip.udp(source, REMOTE) for source in (neighbour.address, "10.45.0.77", "0.0.0.0")]
    forged += [ip.udp(source, REMOTE_V6) for source in (neighbour.address_v6, "fe80::1")]
    with upf.dropping("spoofed_source", len(forged)):
        for packet in forged:
            ue.send(packet)
    ue.check_uplink(ip.udp("2001:db8:45:1:aaaa:bbbb:cccc:dddd", REMOTE_V6))
    ue.check_downlink(ip.udp(REMOTE_V6, "2001:db8:45:1:aaaa:bbbb:cccc:dddd"))


@pytest.mark.any_mode
def test_the_source_is_checked_only_where_the_pdi_has_an_address_or_a_route(upf, smf, ue):
    ue.attach(smf, create_pdr(3, pdi(ACCESS, choose_teid()), far=UPLINK),
              create_pdr(4, pdi(ACCESS, choose_teid(), framed_route("10.45.8.0/24")), far=UPLINK))
    ue.session.modify(update_pdr(UPLINK, ue.uplink_pdi(framed_route("10.45.8.0/24"))))
    own, routed, foreign = (ip.udp(source, REMOTE) for source in (ue.address, "10.45.8.9", ue_address_of(9)))
    for pdr, passing, failing in ((UPLINK, [own, routed], [foreign]), (3, [own, foreign], []),
                                  (4, [routed], [foreign])):
        ue.teid = ue.session.teid(pdr)
        with upf.dropping("spoofed_source", len(failing)):
            for packet in failing:
                ue.send(packet)
        for packet in passing:
            ue.check_uplink(packet)


@pytest.mark.config(pfcp={"address": [UPF_N4, UPF_N4_V6]})
def test_a_ue_cannot_reach_the_listeners_through_its_tunnel(upf, smf, ue):
    ue.attach(smf)
    heartbeat = bytes(smf.message(Msg.HEARTBEAT_REQUEST, smf.recovery_time_stamp))
    echo = bytes(Gtpu(0, type=gtpu.ECHO_REQUEST, sequence=1))
    packets = [ip.udp(source, listener, payload, destination_port=port)
               for source, n4, n3 in ((ue.address, UPF_N4, UPF_N3), (ue.address_v6, UPF_N4_V6, UPF_N3_V6))
               for listener, payload, port in ((n4, heartbeat, pfcp.PORT), (n3, echo, gtpu.PORT))]
    with upf.dropping("own_listener", len(packets)):
        for packet in packets:
            ue.send(packet)
    for identity, packet in enumerate(packets):
        for fragment in reversed(ip.fragments(packet, 8, identity)):
            ue.send(fragment)
    ue.check_both_ways()
    ue.session.modify()
    ue.gnb.echo()
    upf.wait_for_stats({"pfcp.heartbeat_request.rx_initial": 0, "gtpu.echo_request.rx": 1})
    ue.check_uplink(ue.uplink(destination_port=gtpu.PORT))


@pytest.mark.any_mode
def test_the_admin_socket_is_closed_to_other_users(upf):
    assert upf.admin_socket.stat().st_mode & 0o007 == 0
