"""Fragments, packets that outgrow the tunnel, and the clamping of TCP's segment size."""
import struct

import pytest

from harness import ip
from harness.lab import GNB, GNB_V6, INTERNET, REMOTE, REMOTE_V6
from harness.relay import Relay
from harness.rules import CORE, create_pdr, create_qer, far_to, qfi, sdf_filter
from harness.ue import Ue

SYN, SYN_ACK, ACK = 0x02, 0x12, 0x10


@pytest.mark.signalling
@pytest.mark.parametrize("version", [4, 6])
def test_later_fragments_follow_the_rule_of_their_first(smf, ue, anchor, version):
    voice = sdf_filter("permit out 17 from any 5060 to assigned")
    ue.attach(smf, create_pdr(3, ue.uplink_pdi(voice), far=3, precedence=1),
              create_pdr(4, ue.downlink_pdi(voice), far=4, precedence=1),
              far_to(3, anchor, 3, destination=CORE), far_to(4, ue.gnb, 4))
    looks_like_ports = struct.pack("!HH", 5060, 5060) * 600

    def interleaved(make, port):
        return zip(*(ip.fragments(make(looks_like_ports, version, **{port: number}), 800, identity=number)
                     for number in (5060, 80)))

    for matching, other in interleaved(ue.downlink, "source_port"):
        ue.check_downlink(matching, teid=4)
        ue.check_downlink(other)
    for matching, other in interleaved(ue.uplink, "destination_port"):
        ue.send(matching)
        anchor.expect(3, matching)
        ue.check_uplink(other)


@pytest.mark.parametrize("address", [GNB, GNB_V6])
def test_full_size_packets_survive_a_1500_byte_n3(lab, smf, dn, address):
    ue = Ue(lab.peer(address), dn).attach(smf, create_qer(1, qfi(9)), qers=[1])
    for version, header, fields in ((4, 28, {"flags": ip.DONT_FRAGMENT}), (6, 48, {})):
        packets = [ue.downlink(bytes([n]) * (size - header), version, **fields)
                   for n, size in enumerate([1500] * 10 + [100] + list(range(1430, 1470)) + [1500] * 10)]
        for packet in packets:
            dn.send(packet)
        assert [ue.gnb.receive().payload for _ in packets] == packets
        ue.check_uplink(ue.uplink(bytes(1500 - header), version, **fields), qfi=9)


def test_a_relay_passes_full_size_and_jumbo_packets(smf, gnb, anchor):
    relay = Relay(smf, gnb, anchor)
    for size in (1500, 2100, 9000):
        relay.check_down(ip.udp(REMOTE, "10.45.0.2", bytes(size - 28)))


@pytest.mark.any_mode
@pytest.mark.config(data_networks=[INTERNET | {"mtu": 1400}])
def test_with_a_lower_mtu_the_sender_is_told_that_its_packet_is_too_big(smf, ue):
    ue.attach(smf)
    for version, kind in ((4, b"\x03\x04"), (6, b"\x02\x00")):
        ue.dn.send(ue.downlink(bytes(1400), version, flags=ip.DONT_FRAGMENT))
        answer = ip.body_of(ue.dn.receive())
        assert (answer[:2], answer[6:8]) == (kind, struct.pack("!H", 1400))
        ue.check_downlink(ue.downlink(bytes(1352), version))


def segment(source, destination, control, mss, padding):
    options = (b"\1" * padding + struct.pack("!BBH", 2, 4, mss)).ljust(8, b"\1")
    return ip.tcp(source, destination, control=control, tcp_options=options)


@pytest.mark.any_mode
@pytest.mark.parametrize("limit", [None, 1300])
def test_the_mss_of_a_syn_is_clamped_only_on_request(lab, start, ue, limit):
    start(data_networks=[INTERNET | ({"tcp_mss": limit} if limit else {})])
    ue.attach(lab.smf())
    cases = [(SYN, 1460, limit or 1460), (SYN_ACK, 1460, limit or 1460), (SYN, 1200, 1200), (ACK, 1460, 1460)]
    for ends in ((ue.address, REMOTE), (ue.address_v6, REMOTE_V6)):
        for control, mss, expected in cases:
            for padding in (0, 1):  # the checksum is harder to mend at an odd offset
                ue.send(segment(*ends, control, mss, padding))
                assert ue.dn.receive() == segment(*ends, control, expected, padding)
                ue.dn.send(segment(*ends[::-1], control, mss, padding))
                ue.gnb.expect(ue.gnb_teid, segment(*ends[::-1], control, expected, padding))
