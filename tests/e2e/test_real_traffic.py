"""Real programs and the kernel's own TCP, with its unfinished checksums, through a tunnel."""
import hashlib
import random
import socket
import threading

import pytest

from harness.lab import GNB_V6, SERVER, SERVER_V6
from harness.netns import family_of
from harness.programs import iperf3, ping
from harness.rules import create_qer, qfi
from harness.ue import Ue
from harness.waiting import PATIENCE


def test_ping_works_both_ways_in_both_families(lab, smf, ue):
    phone = ue.attach(smf, create_qer(1, qfi(9)), qers=[1]).plug_in(lab, qfi=9)
    for server, address in ((SERVER, ue.address), (SERVER_V6, ue.address_v6)):
        ping(phone, server)
        ping(lab.internet, address)
        ping(phone, server, "-s", 4000)


@pytest.mark.signalling
def test_one_ue_pings_another(lab, attach):
    first, second = attach(1), attach(2)
    phone, _ = first.plug_in(lab), second.plug_in(lab)
    ping(phone, second.address)
    ping(phone, second.address_v6)


@pytest.mark.parametrize("direction", [[], ["--reverse"]], ids=["up", "down"])
def test_iperf3_moves_its_bytes(lab, upf, smf, ue, direction):
    lab.tap.stop()
    iperf3(lab, ue.attach(smf).plug_in(lab), "--bytes", "4M", "--window", "128K", *direction)
    assert upf.session(ue.session)["downlink_bytes" if direction else "uplink_bytes"] > 3 << 20


@pytest.mark.parametrize("server", [SERVER, SERVER_V6])
def test_tcp_carries_a_file_both_ways_unchanged_in_full_size_packets(lab, smf, dn, server):
    lab.tap.stop()
    phone = Ue(lab.peer(GNB_V6), dn).attach(smf).plug_in(lab, mtu=1500)
    content = random.Random(4).randbytes(1 << 20)
    listener, client = (lab.own(side.socket(family_of(server), socket.SOCK_STREAM, buffer=64 << 10))
                        for side in (lab.internet, phone))
    listener.bind((server, 5000))
    listener.listen()
    client.settimeout(PATIENCE)
    client.connect((server, 5000))
    accepted = lab.own(listener.accept()[0])
    accepted.settimeout(PATIENCE)
    for sender, receiver in ((client, accepted), (accepted, client)):
        threading.Thread(target=sender.sendall, args=(content,), daemon=True).start()
        with receiver.makefile("rb") as stream:
            assert hashlib.sha256(stream.read(len(content))).digest() == hashlib.sha256(content).digest()


def test_a_servers_segmented_udp_reaches_the_ue_with_valid_checksums(lab, smf, ue):
    phone = ue.attach(smf).plug_in(lab)
    for server, address in ((SERVER, ue.address), (SERVER_V6, ue.address_v6)):
        with lab.internet.udp(server) as sender, phone.udp(address, 5000) as receiver:
            receiver.settimeout(PATIENCE)
            sender.sendto(b"single", (address, 5000))
            sender.setsockopt(socket.SOL_UDP, 103, 1000)  # UDP_SEGMENT
            sender.sendto(b"a" * 1000 + b"b" * 1000 + b"c", (address, 5000))
            assert [receiver.recv(4000) for _ in range(4)] == [b"single", b"a" * 1000, b"b" * 1000, b"c"]
