"""The harness's own checks can fail, and its packets are what other programs take them for."""
import pytest
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6

from harness import gtpu, ip, pfcp
from harness.gtpu import Gtpu
from harness.lab import GNB, REMOTE, REMOTE_V6, SMF, UPF_N3, UPF_N4
from harness.numbers import Ie, Msg
from harness.pfcp import Message, join, u32
from harness.rules import (bit_rate, create_bar, create_pdr, create_qer, create_urr, network_instance,
                           qfi, sdf_filter)
from harness.ue import Ue
from harness.wire import Record

HEARTBEAT = bytes(Message(Msg.HEARTBEAT_RESPONSE, join(u32(Ie.RECOVERY_TIME_STAMP, 1))))
INNER = ip.udp(REMOTE, "10.45.0.2", b"not DNS", source_port=53)


def faults_in(tmp_path, port, payload):
    record = Record(tmp_path / "sent.pcap")
    record.add("innocent", [ip.udp(UPF_N4, SMF, HEARTBEAT, pfcp.PORT, pfcp.PORT)])
    record.add("suspect", [ip.udp(UPF_N3, GNB, bytes(payload), port, port)])
    return [fault.split(":")[0] for fault in record.faults()]


@pytest.mark.parametrize("port, payload", [
    (pfcp.PORT, HEARTBEAT[:-1]),
    (pfcp.PORT, Message(Msg.HEARTBEAT_RESPONSE, join(pfcp.ie(Ie.RECOVERY_TIME_STAMP, b"\1")))),
    (gtpu.PORT, bytes(Gtpu(1, INNER, [gtpu.downlink_container(9)]))[:13]),
    (gtpu.PORT, Gtpu(1, INNER[:-3])),
    (gtpu.PORT, b"\xff" * 20),
], ids=["cut message", "short IE", "cut extension", "cut packet", "no GTP-U"])
def test_tshark_names_the_test_that_saw_a_malformed_packet(tmp_path, port, payload):
    assert faults_in(tmp_path, port, payload) == ["suspect"]


def test_tshark_leaves_the_subscribers_payload_alone(tmp_path):
    assert faults_in(tmp_path, gtpu.PORT, Gtpu(1, INNER, [gtpu.downlink_container(9)])) == []


def test_tshark_accepts_the_rules_that_the_harness_builds(tmp_path, lab, gnb, dn):
    ue = Ue(gnb, dn)
    detection = ue.downlink_pdi(network_instance("a.b"), qfi(9),
                                sdf_filter("permit out ip from any to any", (4, 252), 1, 2, 3))
    request = lab.smf(associate=False).establishment(
        ue.rules(qers=[1], urrs=[1]), create_pdr(3, detection, far=1), create_qer(1, bit_rate(1, 2)),
        create_urr(1), create_bar(1))
    assert faults_in(tmp_path, pfcp.PORT, request) == []


def test_what_leaves_the_upfs_namespace_is_recorded(lab, gnb):
    with lab.core.udp(UPF_N3, gtpu.PORT) as sender:
        sender.sendto(bytes(Gtpu(7, INNER)), (GNB, gtpu.PORT))
    assert gnb.receive() == Gtpu(7, INNER)
    assert [ip.body_of(packet)[8:] for packet in lab.tap.stop()] == [bytes(Gtpu(7, INNER))]


def test_ip_packets_equal_scapys():
    ports = {"sport": 40000, "dport": 40001}
    assert ip.udp(REMOTE, GNB, b"odd") == bytes(IP(src=REMOTE, dst=GNB) / UDP(**ports) / b"odd")
    assert ip.tcp(REMOTE_V6, "::1", b"data", tos=8, flow_label=5) == bytes(
        IPv6(src=REMOTE_V6, dst="::1", tc=8, fl=5) / TCP(**ports, seq=1, ack=1, flags="A") / b"data")
