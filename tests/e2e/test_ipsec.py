"""IPsec against scapy's ESP, in the clear, and with bad input."""
import json
import operator
import os
import struct
import subprocess
import threading
from pathlib import Path

import pytest

from harness import gtpu, ip, pfcp
from harness.daemon import program
from harness.ike import DELETE, ESP_SUITES, INFORMATIONAL, Initiator
from harness.lab import GNB, GNB_V6, SMF, SMF_V6, UPF_N3, UPF_N3_V6, UPF_N4, UPF_N4_V6, host
from harness.numbers import Ie, Msg
from harness.pfcp import Message
from harness.rules import SNDEM, switch_far
from harness.smf import RECOVERY
from harness.tunnel import KEY, SMF_INNER, SMF_INNER_V6, UPF_INNER, UPF_INNER_V6
from harness.ue import DOWNLINK, Ue
from harness.waiting import wait_for

pytestmark = pytest.mark.any_mode

# The peer here only asks.
QUIET = {"initiate": False, "dpd_interval": "off"}


@pytest.fixture
def peer(lab, tunnel):
    tunnel.start(**QUIET)
    return Initiator(lab).connect()


def heartbeat(sequence, padding=0, source=SMF_INNER, destination=UPF_INNER):
    ies = pfcp.join(pfcp.u32(Ie.RECOVERY_TIME_STAMP, RECOVERY), pfcp.ie(30000, bytes(padding)))
    return ip.udp(source, destination, bytes(Message(Msg.HEARTBEAT_REQUEST, ies, sequence)), pfcp.PORT,
                  pfcp.PORT)


def expect_answer(peer, sequence, source=UPF_INNER, destination=SMF_INNER):
    """It must be the next packet, with right checksums."""
    packet = peer.receive()
    payload = ip.body_of(packet)[8:]
    answer = Message.parse(payload, None)
    assert (answer.type, answer.sequence) == (Msg.HEARTBEAT_RESPONSE, sequence)
    assert (ip.source_of(packet), ip.destination_of(packet)) == (source, destination)
    assert ip.body_of(packet) == ip.body_of(ip.udp(source, destination, payload, pfcp.PORT, pfcp.PORT))
    assert ip.is_ipv6(packet) or ip.checksum(packet[:20]) == 0


def check_alive(peer, sequence=999):
    peer.send(heartbeat(sequence))
    expect_answer(peer, sequence)


@pytest.mark.signalling
@pytest.mark.parametrize("local, address", [(UPF_N4, SMF), (UPF_N4_V6, SMF_V6)], ids=["in IPv4", "in IPv6"])
def test_plain_esp_agrees_with_scapy_for_every_cipher(lab, tunnel, local, address):
    tunnel.start({"pfcp": {"address": [UPF_INNER, UPF_INNER_V6]}}, local=local, peer=address,
                 esp=list(ESP_SUITES),
                 local_subnet=[UPF_INNER, UPF_INNER_V6], peer_subnet=[SMF_INNER, SMF_INNER_V6], **QUIET)
    for number, suite in enumerate(ESP_SUITES):
        peer = Initiator(lab, address, local).connect(suite)
        assert tunnel.wait_for(esp=suite)["encapsulation"] == "none"
        for padding in (*range(16), 3000):
            ends = (SMF_INNER_V6, UPF_INNER_V6) if padding % 2 else (SMF_INNER, UPF_INNER)
            peer.send(heartbeat(10000 * number + padding, padding, *ends))
            expect_answer(peer, 10000 * number + padding, *reversed(ends))
    assert tunnel.drops() == {}


def test_bad_esp_is_counted_and_dropped(lab, tunnel, peer):
    first, late, ahead = (peer.encrypt(heartbeat(number), number) for number in (1, 2, 2000))
    peer.send_esp(first)
    expect_answer(peer, 1)
    for packet in (first, ahead[:-1] + bytes([ahead[-1] ^ 1]), ahead[:4] + b"\xff" * 4 + ahead[8:],
                   ahead[:-20],
                   ahead[:20], ahead[:3], b"\1\2\3\4" + ahead[4:], ahead + bytes(60000),
                   peer.encrypt(heartbeat(3, source="172.20.0.3"), 3),
                   peer.encrypt(heartbeat(4, destination=UPF_N4), 4),
                   peer.encrypt(ip.udp(SMF_INNER, UPF_INNER), 5)):
        peer.send_esp(packet)
    Initiator(lab, host("n4", 3)).send_esp(late)
    for packet, sequence in ((late, 2), (ahead, 2000)):
        peer.send_esp(packet)
        expect_answer(peer, sequence)
    peer.send_esp(peer.encrypt(heartbeat(6), 6))
    expected = {"replayed": 2, "forged": 4, "malformed": 2, "unknown_spi": 1, "selector": 2, "no_service": 1,
                "unknown_peer": 1}
    tunnel.upf.wait_for_drops({"ipsec": sum(expected.values())})
    assert tunnel.drops() == expected and tunnel.status()["ups"] == 1


def test_esp_that_the_kernel_will_not_send_is_counted(lab, tunnel, peer):
    check_alive(peer, 1)
    lab.core.ip(f"route add prohibit {SMF}/32")
    with tunnel.upf.dropping("send_failed"):
        peer.send(heartbeat(2))
    lab.core.ip(f"route delete prohibit {SMF}/32")
    check_alive(peer, 3)


def test_bad_ike_is_counted_and_tears_nothing_down(tunnel, peer):
    old = peer.last_request
    peer.request(INFORMATIONAL, [])
    deletion = peer.sealed(INFORMATIONAL, [(DELETE, b"\1\0\0\0")])
    for message in (old, deletion[:-1] + bytes([deletion[-1] ^ 1]), deletion[:-1], deletion[:10], b"",
                    os.urandom(16) + deletion[16:], deletion + bytes(9000)):
        peer.send_ike(message)
    assert peer.request(INFORMATIONAL, []) == {}
    assert tunnel.drops() == {"replayed": 1, "forged": 1, "malformed": 3, "unknown_spi": 1, "oversized": 1}
    check_alive(peer)
    peer.request(INFORMATIONAL, [(DELETE, b"\1\0\0\0")])
    tunnel.wait_for(state="down")


def test_a_flood_of_openings_disturbs_neither_the_tunnel_nor_heartbeats(lab, tunnel, peer):
    lab.tap.stop()
    stranger, flooded = Initiator(lab), threading.Event()
    rest = stranger.opening()[8:]

    def flood():
        for number in range(1, 20001):
            stranger.udp.sendto(*((struct.pack("!Q", number) + rest, (UPF_N4, 500)) if number % 2 else
                                  (struct.pack("!4xQ", number) + rest, (UPF_N4, 4500))))
        flooded.set()

    threading.Thread(target=flood, daemon=True).start()
    for sequence in range(1, 100000):
        check_alive(peer, sequence)
        assert peer.request(INFORMATIONAL, []) == {}
        if flooded.is_set():
            break
    fates = operator.itemgetter("dropped", "cookies_sent", "half_open")
    wait_for(lambda: sum(fates(tunnel.status())) == 20000, "every opening to be counted")
    status = tunnel.status()
    assert status["half_open"] == 3 and status["cookies_sent"] > 0 and status["ups"] == 1
    assert len(tunnel.upf.log.splitlines()) < 30


@pytest.mark.parametrize("is_assigned", [False, True], ids=["unassigned", "assigned"])
@pytest.mark.parametrize("is_up", [False, True], ids=["down", "up"])
def test_clear_pfcp_and_gtpu_get_no_answer(lab, tunnel, is_assigned, is_up):
    lab.ran.ip(f"address add {SMF_INNER}/32 dev lo", f"route add {UPF_INNER} via {UPF_N4}")
    lab.core.ip(f"route add {SMF_INNER} via {SMF}", *[f"address add {UPF_INNER}/32 dev lo"] * is_assigned)
    upf = tunnel.start({"pfcp": {"address": UPF_INNER, "peers": [{"address": each, "associate": not is_up}
                                                                 for each in (SMF_INNER, SMF)]}}, **QUIET)
    peer = Initiator(lab).connect() if is_up else None
    askers = [lab.smf(address, upf=UPF_INNER, associate=False) for address in (SMF_INNER, SMF)]
    for smf in askers:
        smf.send(smf.message(Msg.HEARTBEAT_REQUEST, smf.recovery_time_stamp))
        lab.peer(smf.address, upf=UPF_INNER).send_raw(gtpu.Gtpu(0, type=gtpu.ECHO_REQUEST, sequence=1))
    # While it is down, Ringway's own two requests are dropped too. What is not assigned, the kernel routes.
    dropped = {"unprotected": 4 * is_assigned + (not is_up), "ipsec": int(not is_up)}
    upf.wait_for_drops({reason: packets for reason, packets in dropped.items() if packets})
    if peer:
        check_alive(peer)
    assert [smf.responses.drain() + smf.requests.drain() for smf in askers] == [[], []]


def test_a_service_on_the_protected_address_still_serves_other_peers_in_the_clear(lab, tunnel):
    lab.ran.ip(f"address add {SMF_INNER}/32 dev lo")
    tunnel.start({"pfcp": {"address": UPF_N4}, "gtpu": [{"name": "all"}]}, local_subnet=UPF_N4, **QUIET)
    with tunnel.upf.dropping("unprotected"):
        lab.peer(SMF_INNER, upf=UPF_N4).send_raw(gtpu.Gtpu(0, type=gtpu.ECHO_REQUEST, sequence=1))
    lab.peer(host("n4", 3), upf=UPF_N4).echo()
    peer = Initiator(lab).connect()
    peer.send(ip.udp(SMF_INNER, UPF_N4, bytes(gtpu.Gtpu(0, type=gtpu.ECHO_REQUEST, sequence=7)), 2152, 2152))
    assert gtpu.Gtpu.parse(ip.body_of(peer.receive())[8:]).sequence == 7


def gtpu_in_tunnel(peer, service):
    packet = peer.receive()
    assert (ip.source_of(packet), ip.body_of(packet)[:4]) == (service, struct.pack("!HH", 2152, 2152))
    return gtpu.Gtpu.parse(ip.body_of(packet)[8:])


@pytest.mark.xdp
@pytest.mark.parametrize("service, address", [(UPF_N3, GNB), (UPF_N3_V6, GNB_V6)], ids=["IPv4", "IPv6"])
def test_af_xdp_lets_nothing_that_a_selector_covers_pass_in_the_clear(lab, tunnel, dn, service, address):
    def frames():
        rows = upf.ctl("show", "xdp")
        return [sum(row[key] for row in rows if row["interface"] == "n3") for key in ("received", "sent")]

    upf = tunnel.start({"pfcp": {"address": UPF_N4}}, local_subnet=service, peer_subnet=address, **QUIET)
    smf, covered = lab.smf(), lab.peer(address)
    ue = Ue(covered, dn).attach(smf)
    other = Ue(lab.peer(host("n3", 3, 6 if ":" in address else 4)), dn, 2).attach(smf)
    other.check_both_ways()
    assert frames() == [1, 1]
    with upf.dropping("ipsec"):
        dn.send(ue.downlink(b"while it is down"))
    peer = Initiator(lab).connect()
    with upf.dropping("unprotected", 3):
        ue.send(ue.uplink())
        covered.send(ue.teid + 1, ue.uplink())
        covered.send_raw(gtpu.Gtpu(0, type=gtpu.ECHO_REQUEST, sequence=1))
    assert frames() == [4, 1]

    for message, answer in ((gtpu.Gtpu(0, type=gtpu.ECHO_REQUEST, sequence=2), gtpu.ECHO_RESPONSE),
                            (gtpu.Gtpu(ue.teid + 1, ue.uplink()), gtpu.ERROR_INDICATION)):
        peer.send(ip.udp(address, service, bytes(message), 2152, 2152))
        assert gtpu_in_tunnel(peer, service).type == answer
    peer.send(ip.udp(address, service, bytes(gtpu.Gtpu(ue.teid, ue.uplink(b"inside"))), 2152, 2152))
    assert dn.receive() == ue.uplink(b"inside")
    dn.send(ue.downlink())
    assert gtpu_in_tunnel(peer, service).payload == ue.downlink()
    ue.session.modify(switch_far(DOWNLINK, other.gnb, 9, SNDEM))
    assert gtpu_in_tunnel(peer, service).type == gtpu.END_MARKER
    other.check_both_ways()
    assert frames() == [5, 2] and covered.packets.drain() + covered.signalling.drain() == []


def test_bfd_between_inner_addresses_runs_inside_the_tunnel(lab, tunnel):
    lab.ran.ip(f"address add {SMF_INNER}/32 dev lo", f"route add {UPF_INNER} via {UPF_N4}")
    lab.core.ip(f"address add {UPF_INNER}/32 dev lo")
    upf = tunnel.start({"bfd": [{"local": UPF_INNER, "peer": SMF_INNER, "multihop": True}]}, **QUIET)
    down = struct.pack("!4B5I", 0x20, 0x40, 3, 24, 77, 0, 10000000, 1000000, 0)
    with lab.ran.udp(SMF_INNER) as clear:
        clear.sendto(down, (UPF_INNER, 4784))
    wait_for(lambda: upf.ctl("show", "bfd")[0]["last_discard"] == "unprotected", "the discard")
    peer = Initiator(lab).connect()
    peer.send(ip.udp(SMF_INNER, UPF_INNER, down, 49152, 4784))
    answer = wait_for(lambda: (packet := peer.receive())[36:40] == down[4:8] and packet, "an answer")
    assert answer[8] == 255 and upf.ctl("show", "bfd")[0]["state"] == "init"


def test_behind_a_nat_it_encapsulates_and_keeps_the_mapping_alive(lab, tunnel):
    tunnel.start(nat_keepalive="500ms", **QUIET)
    peer = Initiator(lab, fakes_nat=True).connect()
    assert [peer.nat.recv(100) for _ in range(2)] == [b"\xff"] * 2
    peer.send_esp(b"\xff")
    peer.send(heartbeat(1))
    status = tunnel.wait_for(packets_out=1)
    assert status["behind_nat"] and status["encapsulation"] == "udp" and status["dropped"] == 0


@pytest.mark.no_xdp("AF_XDP needs CAP_NET_RAW")
def test_without_a_raw_socket_it_asks_for_udp(lab, tunnel):
    upf = tunnel.start({"wrapper": ["setpriv", "--bounding-set", "-net_raw"]}, **QUIET)
    peer = Initiator(lab).connect()
    check_alive(peer)
    assert peer.is_floated and "CAP_NET_RAW" in upf.log


def test_each_peer_has_its_own_tunnel_and_thread(lab, tunnel):
    other = tunnel.keys(name="other", peer=host("n4", 3), peer_subnet="172.20.0.3", **QUIET)
    upf = tunnel.start({"ipsec": [tunnel.keys(**QUIET), other]})
    first, second = Initiator(lab).connect(), Initiator(lab, host("n4", 3)).connect()
    second.send(heartbeat(1))
    second.send(heartbeat(2, source="172.20.0.3"))
    expect_answer(second, 2, destination="172.20.0.3")
    check_alive(first)
    assert [(row["name"], row["dropped"]) for row in upf.ctl("show", "ipsec")] == [("smf", 0), ("other", 1)]
    assert threads_of(upf).count("ipsec-sa") == 2
    assert "no tunnel has the name" in upf.run_ctl("ipsec", "rekey", "third").stderr


def threads_of(upf):
    return [path.read_text().strip() for path in Path(f"/proc/{upf.process.pid}/task").glob("*/comm")]


def test_without_a_tunnel_there_is_no_thread(upf):
    assert upf.ctl("show", "ipsec") == [] and not [name for name in threads_of(upf) if "ipsec" in name]
    assert "no IPsec tunnel" in upf.run_ctl("ipsec", "rekey").stderr


@pytest.mark.plain
def test_the_key_is_only_in_memory_that_is_locked_and_never_dumped(lab, tunnel):
    tunnel.key_file.chmod(0o644)
    upf = tunnel.start({"log": {"level": "debug"}}, **QUIET)
    check_alive(Initiator(lab).connect())
    holders = []
    with open(f"/proc/{upf.process.pid}/mem", "rb", buffering=0) as memory:
        for line in Path(f"/proc/{upf.process.pid}/smaps").read_text().splitlines():
            name, *values = line.split()
            if "-" in name:
                start, end = (int(address, 16) for address in name.split("-"))
            elif name == "Anonymous:":
                is_touched = int(values[0]) > 0
            elif name == "VmFlags:" and is_touched and {"rd", "wr"} <= set(values) and "io" not in values:
                chunks = (os.pread(memory.fileno(), min(end - at, (1 << 24) + 64), at)
                          for at in range(start, end, 1 << 24))
                if any(KEY.encode() in chunk for chunk in chunks):
                    holders.append({"dd", "lo"} <= set(values))
    assert holders == [True]
    assert "can be read by others" in upf.log


@pytest.mark.plain
def test_the_benchmark_compares_the_session_rates():
    words = [program("ringway-bench"), "sessions", "--sessions", "300", "--ipsec", "--json", "--esp"]
    rows = json.loads(subprocess.run([*words, "aes256-sha256"], capture_output=True, check=True).stdout)
    assert [row["ipsec_ratio"] for row in rows] == pytest.approx(
        [row["ipsec_per_second"] / row["per_second"] for row in rows], abs=0.01)
    assert len(rows) == 3 and b'has "des"' in subprocess.run([*words, "des"], capture_output=True).stderr
