"""Which PDR a packet matches (TS 29.244 5.2.1), and how SDF filters are read (5.2.1A.2A)."""
import struct

import pytest

from harness import ip
from harness.lab import REMOTE, REMOTE_V6, ue_address_of
from harness.rules import (ACCESS, CORE, choose_teid, create_pdr, far_to, pdi, qfi, remove_pdr, sdf_filter,
                           ue_address, update_pdr)
from harness.ue import DOWNLINK, UPLINK

pytestmark = pytest.mark.any_mode

UE, UE_V6 = ue_address_of(1), ue_address_of(1, 6)
OTHER, OTHER_V6 = "198.51.100.130", "2001:db8:7::77"
MATCHED = 0x33


def flow(make=ip.udp, remote=REMOTE, remote_port=1000, ue_port=2000, **fields):
    """Its downlink and its uplink packet."""
    ue = UE_V6 if ":" in remote else UE
    return (make(remote, ue, source_port=remote_port, destination_port=ue_port, **fields),
            make(ue, remote, source_port=ue_port, destination_port=remote_port, **fields))


def portless(protocol, body, remote=REMOTE):
    ue = UE_V6 if ":" in remote else UE
    return ip.packet(remote, ue, protocol, body), ip.packet(ue, remote, protocol, body)


def behind_options(packets):
    """The IPv6 packets with a Destination Options header."""
    return [ip.packet(ip.source_of(packet), ip.destination_of(packet), 60,
                      bytes([ip.protocol_of(packet), 0, 1, 4, 0, 0, 0, 0]) + ip.body_of(packet))
            for packet in packets]


PING = portless(ip.ICMP, ip.body_of(ip.icmp(REMOTE, UE, 8)))
ESP = [portless(ip.ESP, struct.pack("!II8x", spi, 1)) for spi in (0x1234, 0x1235)]

# The filters of one PDI, the flows that match, and those that do not.
CASES = {
    "any": (["permit out ip from any to any"], [flow(), flow(remote=REMOTE_V6), PING], []),
    "assigned": ([f"permit out ip from {REMOTE} to assigned"], [flow()],
                 [flow(remote=OTHER), flow(remote=REMOTE_V6)]),
    "the UE's address": ([f"permit out ip from any to {UE}"], [flow()], [flow(remote=REMOTE_V6)]),
    "host bits": (["permit out ip from 198.51.100.99/25 to any"], [flow()], [flow(remote=OTHER)]),
    "IPv6 prefix": (["permit out ip from 2001:db8:6::1/48 to assigned"], [flow(remote=REMOTE_V6)],
                    [flow(remote=OTHER_V6), flow()]),
    "protocol number": (["permit out 6 from any to assigned"], [flow(ip.tcp)], [flow(), PING]),
    "protocol names": (["permit out tcp from any to any", "permit out icmp from any to any"],
                       [flow(ip.tcp), PING], [flow()]),
    "ports": (["permit out udp from any 1000 to assigned 2000"], [flow(), flow(remote=REMOTE_V6)],
              [flow(remote_port=2000, ue_port=1000), flow(ue_port=2001), flow(ip.tcp)]),
    "lists and ranges": (["permit out 17 from any 80,443,1000-1002 to any 1-65535"],
                         [flow(remote_port=port) for port in (80, 443, 1000, 1002)],
                         [flow(remote_port=port) for port in (81, 999, 1003)]),
    "ports of any protocol": (["permit out ip from any 1000 to any"], [flow(), flow(ip.tcp)], [PING]),
    "permit in": ([f"permit in 17 from assigned 2000 to {REMOTE} 1000"], [flow()],
                  [flow(remote_port=2000, ue_port=1000), flow(remote=OTHER)]),
    "ports behind options": (["permit out 17 from any 1000 to any"],
                             [behind_options(flow(remote=REMOTE_V6)), flow(options=b"\1\1\1\0")],
                             [behind_options(flow(remote=REMOTE_V6, remote_port=9))]),
    "traffic class": ([sdf_filter(tos=(0xb8, 0xfc))], [flow(tos=0xb9), flow(remote=REMOTE_V6, tos=0xb8)],
                      [flow(tos=0xb4), flow(remote=REMOTE_V6)]),
    "SPI": ([sdf_filter("permit out 50 from any to any", spi=0x1234)], ESP[:1], [ESP[1], flow()]),
    "flow label": ([sdf_filter(flow_label=0xabcde)], [flow(remote=REMOTE_V6, flow_label=0xabcde)],
                   [flow(remote=REMOTE_V6, flow_label=0xabcdf), flow()]),
}


@pytest.mark.parametrize("filters, matching, others", CASES.values(), ids=CASES)
def test_a_filter_selects_its_flows_in_both_directions(smf, ue, anchor, filters, matching, others):
    filters = [sdf_filter(item) if isinstance(item, str) else item for item in filters]
    ue.attach(smf, create_pdr(3, ue.uplink_pdi(filters), far=3, precedence=10),
              create_pdr(4, ue.downlink_pdi(filters), far=4, precedence=10),
              far_to(3, anchor, MATCHED, destination=CORE), far_to(4, ue.gnb, MATCHED))
    for down, up in matching:
        ue.check_downlink(down, MATCHED)
        ue.send(up)
        anchor.expect(MATCHED, up)
    for down, up in others:
        ue.check_downlink(down)
        ue.check_uplink(up)


def test_a_filter_is_shared_by_its_id(smf, ue, anchor):
    definition = sdf_filter("permit out 17 from any 1000 to any", filter_id=5)
    ue.attach(smf, create_pdr(3, ue.downlink_pdi(definition), far=DOWNLINK, precedence=10),
              create_pdr(4, ue.uplink_pdi(sdf_filter(filter_id=5)), far=4, precedence=10),
              far_to(4, anchor, MATCHED, destination=CORE))
    ue.send(flow()[1])
    anchor.expect(MATCHED, flow()[1])
    ue.check_uplink(flow(remote_port=9)[1])


@pytest.mark.signalling
def test_the_lowest_precedence_value_wins_whatever_the_order_of_creation(smf, ue):
    precedences = {3: 70, 4: 0, 5: 0xffffffff, 6: 0x80000000, 7: 50}
    ue.attach(smf, [(create_pdr(n, ue.downlink_pdi(), far=n, precedence=precedence), far_to(n, ue.gnb, n))
                    for n, precedence in precedences.items()])
    for winner in (4, 7, 3, DOWNLINK, 6, 5):
        ue.check_downlink(teid=ue.gnb_teid if winner == DOWNLINK else winner)
        ue.session.modify(remove_pdr(winner))


@pytest.mark.signalling
def test_the_qfi_selects_among_the_pdrs_of_a_tunnel(upf, smf, ue, anchor):
    ue.attach(smf, create_pdr(3, ue.uplink_pdi(qfi(5), qfi(63)), far=3, precedence=10),
              far_to(3, anchor, MATCHED, destination=CORE))
    for value in (5, 63):
        ue.send(ue.uplink(), qfi=value)
        anchor.expect(MATCHED, ue.uplink())
    ue.check_uplink(qfi=6)
    ue.check_uplink()
    ue.session.modify(update_pdr(UPLINK, ue.uplink_pdi(qfi(9))))
    with upf.dropping("no_pdr"):
        ue.send(ue.uplink(), qfi=6)


@pytest.mark.signalling
def test_each_tunnel_of_a_session_has_its_own_pdrs(smf, ue, anchor):
    ue.attach(smf, create_pdr(3, pdi(ACCESS, choose_teid()), far=3, precedence=1),
              far_to(3, anchor, MATCHED, destination=CORE))
    ue.check_uplink()
    ue.gnb.send(ue.session.teid(3), ue.uplink())
    anchor.expect(MATCHED, ue.uplink())


def test_each_address_of_a_session_has_its_own_pdrs(smf, ue):
    second = ue_address_of(2)
    ue.attach(smf, create_pdr(3, pdi(CORE, ue_address(second, destination=True)), far=3, precedence=1),
              far_to(3, ue.gnb, MATCHED))
    ue.check_downlink()
    ue.check_downlink(ip.udp(REMOTE, second), MATCHED)


def test_a_downlink_packet_that_matches_no_filter_is_counted(upf, smf, ue):
    ue.attach(smf)
    ue.session.modify(update_pdr(DOWNLINK, ue.downlink_pdi(sdf_filter("permit out tcp from any to any"))))
    with upf.dropping("no_pdr"):
        ue.dn.send(ue.downlink())
