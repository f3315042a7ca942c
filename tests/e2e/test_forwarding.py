"""Each way that a packet can take, with every number of workers and on both I/O back ends."""
import random

import pytest

from harness import gtpu, ip
from harness.gtpu import Gtpu
from harness.lab import GNB, GNB_V6, REMOTE, UPF_N3, UPF_N3_V6, host, ue_address_of
from harness.relay import DOWN, UP, Relay
from harness.rules import (ACCESS, CORE, DROP, create_far, create_pdr, create_qer, forwarding, gates, pdi,
                           qfi, ue_address, update_far, update_qer)
from harness.ue import DOWNLINK, UPLINK, Ue


def test_both_families_pass_in_tunnels_of_both_families(lab, smf, dn):
    for number, (address, source) in enumerate([(GNB, UPF_N3), (GNB_V6, UPF_N3_V6)], 1):
        ue = Ue(lab.peer(address), dn, number).attach(smf)
        for version in (4, 6):
            ue.check_uplink(ue.uplink(version=version))
            received = ue.check_downlink(ue.downlink(version=version))
            assert (received.source, received.extensions) == ((source, gtpu.PORT), [])


@pytest.mark.signalling
@pytest.mark.parametrize("version, other", [(4, 6), (6, 4)], ids=["IPv4", "IPv6"])
def test_a_ue_of_one_family_has_no_traffic_of_the_other(upf, smf, ue, version, other):
    own = ue_address_of(1, version)
    ue.establish(smf, create_pdr(UPLINK, pdi(ACCESS, ue.uplink_pdi().ies[1], ue_address(own)), far=UPLINK),
                 create_pdr(DOWNLINK, pdi(CORE, ue_address(own, destination=True)), far=DOWNLINK),
                 ue.rules()[2:])
    ue.send(ue.uplink(version=other))
    ue.dn.send(ue.downlink(version=other))
    upf.wait_for_drops({"spoofed_source": 1, "unknown_ue": 1})
    ue.check_both_ways(version)


def test_a_tunnel_leads_into_another_across_families(lab, smf, gnb, anchor):
    for far_end in (anchor, lab.peer(host("n3", 9, 6))):
        relay = Relay(smf, gnb, far_end)
        relay.check_up()
        relay.check_down()


def test_ue_to_ue_takes_the_first_ones_uplink_rules_and_the_second_ones_downlink_rules(upf, attach, gnb):
    first, second = (attach(number, create_qer(1, qfi(number)), qers=[1]) for number in (1, 2))
    packets = [ip.udp(first.address, second.address), ip.udp(first.address_v6, second.address_v6)]
    for packet in packets:
        first.send(packet)
        received = gnb.receive()
        assert (received.teid, received.qfi) == (second.gnb_teid, 2)
        assert packet in (received.payload, ip.one_hop_earlier(received.payload))
    counts = [upf.session(ue.session) for ue in (first, second)]
    assert [(shown["uplink_packets"], shown["downlink_packets"]) for shown in counts] == [(2, 0), (0, 2)]
    second.session.modify(update_qer(1, gates(downlink=False)))
    with upf.dropping("gate_closed"):
        first.send(packets[0])
    first.session.modify(update_far(UPLINK, action=DROP))
    with upf.dropping("far_drop"):
        first.send(packets[0])


@pytest.mark.signalling
def test_a_tdf_session_has_no_tunnel_on_its_way_in(upf, smf, ue):
    """Sxc: the rules name only the UE's address."""
    session = smf.establish(create_pdr(1, pdi(ACCESS, ue_address(ue.address)), far=1),
                            create_far(1, forwarding(CORE)), ue.rules()[1::2])
    ue.check_downlink()
    assert session.f_teids == {} and upf.session(session)["downlink_packets"] == 1


def by_key(packets, key):
    groups = {}
    for packet in packets:
        groups.setdefault(key(packet), []).append(packet)
    return groups


@pytest.mark.parametrize("chooser", ["Ringway", "control plane"])
def test_a_burst_of_mixed_sizes_arrives_whole_and_in_order_within_each_session(upf, attach, gnb, dn, chooser):
    ues = [attach(number, teid=number if chooser != "Ringway" else None) for number in range(1, 65)]
    chance = random.Random(2)
    for _ in range(5):
        turns = [(chance.choice(ues), chance.randbytes(chance.choice([4, 4, 36, 500, 1372, 1372])),
                  40000 + chance.randrange(8)) for _ in range(400)]
        uplink = [ue.uplink(payload, source_port=port) for ue, payload, port in turns]
        downlink = [Gtpu(ue.gnb_teid, ue.downlink(payload, source_port=port)) for ue, payload, port in turns]
        for (ue, _, _), up, down in zip(turns, uplink, downlink):
            ue.send(up)
            dn.send(down.payload)
        assert by_key([dn.receive() for _ in turns], ip.source_of) == by_key(uplink, ip.source_of)
        assert (by_key([gnb.receive() for _ in turns], lambda message: message.teid)
                == by_key(downlink, lambda message: message.teid))
    assert upf.drops() == {}


def test_one_datagram_may_hold_the_packets_of_many_sessions(attach, gnb, dn):
    """As UDP GRO makes it. Single packets between the datagrams must not overtake them."""
    ues = [attach(number) for number in range(1, 17)]
    sent = []
    for turn in range(20):
        joined = [Gtpu(ue.teid, ue.uplink(b"%04d" % turn)) for ue in ues[turn % 4:]]
        joined.append(Gtpu(ues[0].teid, ues[0].uplink(b"end")))
        single = Gtpu(ues[turn % 16].teid, ues[turn % 16].uplink(b"single"))
        gnb.send_segmented(joined)
        gnb.send_raw(single)
        sent += [message.payload for message in (*joined, single)]
    assert by_key([dn.receive() for _ in sent], ip.source_of) == by_key(sent, ip.source_of)


@pytest.mark.signalling
def test_packets_and_bytes_are_counted_for_each_pdr(upf, smf, ue):
    ue.attach(smf)
    for size in (0, 100, 1000):
        ue.check_uplink(ue.uplink(bytes(size)), qfi=9)
    ue.check_downlink(ue.downlink(bytes(52), version=6))
    ue.session.modify(update_far(UPLINK))
    shown = upf.session(ue.session)
    assert {pdr["id"]: (pdr["packets"], pdr["bytes"]) for pdr in shown["pdrs"]} == {
        UPLINK: (3, 1184), DOWNLINK: (1, 100)}
    assert [shown[f"{way}_{unit}"] for way in ("uplink", "downlink") for unit in ("packets", "bytes")] == [
        3, 1184, 1, 100]


def test_malformed_packets_are_dropped_and_counted(upf, smf, ue):
    ue.attach(smf)
    good, v6 = ue.uplink(), ue.uplink(version=6)
    whole = bytes(Gtpu(ue.teid, good, [gtpu.uplink_container(9)]))
    outer = [b"", whole[:1], whole[:7], whole[:-1], b"\x54" + whole[1:], b"\x24" + whole[1:],
             whole[:12] + b"\0" + whole[13:], whole[:12] + b"\xff" + whole[13:],
             b"\x34\xff\x00\x02" + whole[4:10]]
    inner = [good[:1], good[:19], good[:-1], b"\x44" + good[1:], b"\x4f" + good[1:], b"\x75" + good[1:],
             good[:2] + b"\x00\x10" + good[4:], v6[:39], v6[:-1]]
    for datagram in outer:
        ue.gnb.send_raw(datagram)
    for packet in inner:
        ue.send(packet)
    ue.gnb.send_raw(Gtpu(ue.teid, good, type=77))
    upf.wait_for_drops({"malformed_gtpu": len(outer), "malformed_packet": len(inner), "unknown_message": 1})
    ue.check_uplink()
    assert ue.gnb.signalling.drain() == []


def test_damaged_packets_harm_no_other_session(lab, attach, smf, gnb, anchor):
    lab.tap.stop()  # a relay passes the damage on
    bystander, relay, chance = attach(2), Relay(smf, gnb, anchor), random.Random(3)
    extensions = [gtpu.uplink_container(9), (gtpu.PDCP_NUMBER, b"\0\1")]
    for _ in range(2000):
        damaged = bytearray(bytes(Gtpu(relay.session.teid(UPLINK), chance.choice([UP, DOWN]), extensions)))
        for _ in range(chance.randint(1, 3)):
            damaged[chance.randrange(48)] = chance.choice([0, 1, 255, chance.randrange(256)])
        gnb.send_raw(damaged)
    gnb.echo()
    bystander.check_both_ways()


@pytest.mark.signalling
def test_the_optional_parts_of_the_header_are_skipped(smf, ue):
    ue.attach(smf)
    ue.check_uplink(sequence=7)
    ue.check_uplink(qfi=9, sequence=8)
    ue.check_uplink(extensions=[(gtpu.UDP_PORT, b"\x08\x68"), (gtpu.PDCP_NUMBER, b"\0\1"),
                                (0x3f, bytes(6)), gtpu.uplink_container(9)])
    ue.check_uplink(ip.udp(ue.address, REMOTE, options=b"\1\1\1\0"))
    with_sequence = bytes(Gtpu(ue.teid, ue.uplink(), sequence=1))
    ue.gnb.send_raw(with_sequence[:11] + b"\x85" + with_sequence[12:])  # means nothing without the E flag
    assert ue.dn.receive() == ue.uplink()
