"""What AF_XDP takes, what it leaves to the kernel, and that it follows the kernel's tables."""
import json
import os
import signal
import time
from pathlib import Path

import pytest

from harness import ip
from harness.data_network import DataNetwork
from harness.gtpu import Gtpu
from harness.lab import CONFIG, GNB, GNB_V6, INTERNET, MAC, REMOTE, SERVER, UPF_N3, UPF_N3_V6, host
from harness.programs import ping
from harness.rules import (ACCESS, CORE, choose_teid, create_far, create_pdr, far_to, forwarding,
                           framed_route, network_instance, pdi, ue_address, update_pdr)
from harness.ue import DOWNLINK, UPLINK, Ue
from harness.waiting import PATIENCE, wait_for

pytestmark = [pytest.mark.xdp, pytest.mark.any_mode]

ROUTER = bytes.fromhex(MAC.replace(":", ""))


def links(upf):
    return {row["interface"]: row for row in upf.ctl("show", "xdp")}


def taken(upf, action):
    """How many frames AF_XDP received and sent meanwhile."""
    before = links(upf)
    action()
    after = links(upf)
    return tuple(sum(after[name][key] - before[name][key] for name in after) for key in ("received", "sent"))


def wait_until_taken(upf, action, expected):
    wait_for(lambda: taken(upf, action) == expected, f"AF_XDP to take {expected}")


def has_program(lab, link):
    return "xdp" in json.loads(lab.core.run("ip", "-json", "link", "show", link).stdout)[0]


def send_frame(namespace, link, packet, to=ROUTER):
    with namespace.packet_socket(link) as raw:
        raw.sendto(packet, (link, 0x86dd if ip.is_ipv6(packet) else 0x0800, 0, 0, to))


def tunnelled(ue, packet, source=GNB, destination=UPF_N3):
    return ip.udp(source, destination, bytes(Gtpu(ue.teid, packet)), 2152, 2152)


def flip(packet, offset):
    return packet[:offset] + bytes([packet[offset] ^ 1]) + packet[offset + 1:]


@pytest.mark.signalling
@pytest.mark.parametrize("kind, address", [("auto", GNB), ("generic", GNB_V6)])
def test_packets_go_round_the_kernel_straight_to_their_worker(lab, start, dn, kind, address):
    upf = start(xdp={"mode": kind})
    smf, gnb = lab.smf(), lab.peer(address)
    for number in range(1, 6):
        ue = Ue(gnb, dn, number).attach(smf)
        for version in (4, 6):
            assert taken(upf, lambda: ue.check_both_ways(version)) == (2, 2)
    assert {row["mode"] for row in links(upf).values()} == {"copy" if kind == "auto" else kind}
    tun, = json.loads(lab.core.run("ip", "-json", "-stats", "link", "show", "ue0").stdout)
    assert tun["stats64"]["rx"]["packets"] == tun["stats64"]["tx"]["packets"] == 0
    assert upf.stats()["packets.handed_off"] == upf.stats()["packets.xdp.left_to_kernel"] == 0


@pytest.mark.parametrize("address", [GNB, GNB_V6])
def test_the_outer_headers_have_their_checksums(lab, smf, dn, address):
    ue = Ue(lab.peer(address), dn).attach(smf)
    packets = [ue.downlink(bytes(range(size))) for size in (0, 1, 31, 32, 33, 255)]
    sent = [bytes(ue.check_downlink(packet)) for packet in packets]
    frames = [frame for frame in lab.tap.stop() if ip.body_of(frame)[8:] in sent]
    assert len(frames) == len(sent)
    for frame, payload in zip(frames, sent):
        identity = {} if ip.is_ipv6(frame) else {"identity": int.from_bytes(frame[4:6], "big")}
        assert frame == ip.udp(ue.gnb.upf[0], address, payload, 2152, 2152, **identity)


def test_the_host_keeps_its_own_packets(lab, upf, smf, ue):
    ue.attach(smf)
    lab.core.ip("address add 10.45.7.7/32 dev lo")
    listener = lab.own(lab.core.udp("10.45.7.7", 40001))
    listener.settimeout(0.1)

    def reaches_the_host():
        ue.dn.send(ip.udp(REMOTE, "10.45.7.7", b"mine"))
        try:
            return listener.recv(100) == b"mine"
        except TimeoutError:
            return False

    wait_for(reaches_the_host, "an address of the host inside the UEs' subnet")
    assert taken(upf, lambda: (ping(lab.ran, UPF_N3), ping(lab.ran, UPF_N3_V6))) == (0, 0)
    listener.settimeout(PATIENCE)
    ue.send(ip.udp(ue.address, "10.45.7.7", b"from a UE"))
    wait_for(lambda: listener.recv(100) == b"from a UE", "the UE's packet")


def test_what_the_kernel_would_discard_is_discarded(lab, upf, smf, ue):
    ue.attach(smf)
    good, good_v6 = tunnelled(ue, ue.uplink()), tunnelled(ue, ue.uplink(), GNB_V6, UPF_N3_V6)
    from_ran = [flip(good, 10), flip(good, len(good) - 1), good[:-1], flip(good_v6, len(good_v6) - 1),
                tunnelled(ue, ue.uplink(), source="127.0.0.1"),
                tunnelled(ue, ue.uplink(), source=host("n3", 11))]
    from_dn = [flip(ue.downlink(), 10), ue.downlink()[:-1],
               *(ip.udp(source, ue.address) for source in ("224.0.0.1", "0.0.0.0", host("n6", 1))),
               ip.udp("fe80::1", ue.address_v6)]
    with upf.dropping("xdp_invalid", len(from_ran + from_dn)):
        for packet in from_ran:
            send_frame(lab.ran, "n3", packet)
        for packet in from_dn:
            send_frame(lab.internet, "n6", packet)
    send_frame(lab.ran, "n3", good, to=bytes.fromhex("020000000099"))
    ue.check_uplink()
    ue.check_downlink()
    send_frame(lab.ran, "n3", good[:26] + bytes(2) + good[28:] + bytes(7))  # no checksum, and padded
    assert ue.dn.receive() == ue.uplink()


def test_a_tunnel_over_ipv6_may_leave_out_the_checksum(lab, smf, dn):
    ue = Ue(lab.peer(GNB_V6), dn).attach(smf)
    frame = tunnelled(ue, ue.uplink(), GNB_V6, UPF_N3_V6)
    send_frame(lab.ran, "n3", frame[:46] + bytes(2) + frame[48:])
    assert dn.receive() == ue.uplink()


def test_the_kernel_answers_a_packet_whose_time_is_up(lab, smf, ue):
    phone = ue.attach(smf).plug_in(lab)
    for namespace, address in ((phone, SERVER), (lab.internet, ue.address)):
        assert "Time to live exceeded" in namespace.run("ping", "-c1", "-t1", address, check=False).stdout


@pytest.mark.signalling
def test_fragments_and_whole_packets_of_a_flow_keep_their_order(upf, smf, ue):
    ue.attach(smf)
    sizes = [10, 10, 1472, 10, 1472, 1472, 10, 10] * 8
    packets = [ue.uplink(bytes([n]) * size) for n, size in enumerate(sizes)]
    for packet in packets:
        ue.send(packet)
    assert [ue.dn.receive() for _ in packets] == packets
    assert links(upf)["n3"]["received"] < 48
    packets = [ue.downlink(bytes([n]) * size) for n, size in enumerate(sizes)]
    for packet in packets:
        ue.dn.send(packet)
    assert [ue.gnb.receive().payload for _ in packets] == packets
    assert links(upf)["n3"]["sent"] == sizes.count(10)
    assert upf.stats()["packets.xdp.left_to_kernel"] == sizes.count(1472)
    time.sleep(0.3)  # a pause of the gNB is what ends its detour
    assert taken(upf, ue.check_uplink) == (1, 1)


@pytest.mark.config(xdp={"mode": "generic"})
def test_datagrams_that_a_veth_has_not_cut_apart_all_arrive(lab, smf, ue):
    ue.attach(smf)
    for size in (20, 1000):
        packets = [ue.uplink(bytes([n]) * size) for n in range(8)]
        ue.gnb.send_segmented([Gtpu(ue.teid, packet) for packet in packets])
        assert [ue.dn.receive() for _ in packets] == packets


def test_it_follows_routes_and_forwarding(lab, upf, smf, ue):
    ue.attach(smf)
    up, down = (lambda: ue.send(ue.uplink())), (lambda: ue.dn.send(ue.downlink()))
    for change, undo, action, expected in (
            (f"route add blackhole {REMOTE}", f"route del {REMOTE}", up, (1, 0)),
            (f"route add {REMOTE} dev n6 mtu 30", f"route del {REMOTE}", up, (1, 0)),
            (f"rule add pref 9 from {ue.address} blackhole", "rule del pref 9", up, (1, 0)),
            ("rule add pref 9 fwmark 1 blackhole", "rule del pref 9", up, (1, 0)),
            (f"route add blackhole {ue.address}", f"route del {ue.address}", down, (0, 0)),
            (f"rule add pref 9 from {REMOTE} blackhole", "rule del pref 9", down, (0, 0))):
        lab.core.ip(change)
        wait_until_taken(upf, action, expected)
        lab.core.ip(undo)
        wait_until_taken(upf, action, (1, 1))
    lab.core.sysctl({"ipv4/ip_forward": 0})
    wait_until_taken(upf, up, (1, 0))
    wait_until_taken(upf, down, (0, 0))


def test_a_framed_route_beyond_the_subnets_is_taken_while_it_lasts(upf, smf, ue):
    ue.attach(smf)
    packet = ip.udp(REMOTE, "10.99.0.9")
    ue.session.modify(update_pdr(DOWNLINK, ue.downlink_pdi([framed_route("10.99.0.0/24")])))
    wait_until_taken(upf, lambda: ue.dn.send(packet), (1, 1))
    ue.gnb.expect(ue.gnb_teid, packet)
    ue.session.delete()
    wait_until_taken(upf, lambda: ue.dn.send(packet), (0, 0))


def test_the_kernel_finds_a_neighbour_and_is_made_to_check_a_stale_one(lab, start, ue):
    for namespace in (lab.core, lab.ran):
        namespace.ip("link set n3 arp on")
    lab.ran.ip("link set n3 address 02:00:00:00:00:22")
    upf = start()
    ue.attach(lab.smf())
    ue.check_downlink()
    wait_until_taken(upf, ue.check_downlink, (1, 1))
    lab.core.sysctl({"ipv4/neigh/n3/delay_first_probe_time": 0})
    lab.core.ip(f"neigh replace {GNB} dev n3 lladdr 02:00:00:00:00:22 nud stale")

    def is_confirmed():
        ue.check_downlink()
        return "REACHABLE" in lab.core.ip(f"neigh show {GNB}")

    wait_for(is_confirmed, "a probe of the neighbour")


@pytest.mark.config(data_networks=[INTERNET | {"table": 101},
                                   INTERNET | {"name": "blue", "tun": "ue1", "table": 102}])
def test_networks_with_the_same_subnet_stay_apart_by_the_hosts_rules(lab, start, gnb, dn):
    lab.core.ip("rule add iif n6 lookup 101", "rule add iif n4 lookup 102", "rule add iif ue1 lookup 202",
                f"route add default via {host('n4', 3)} table 202")
    upf, smf = start(), lab.smf()
    blue_dn = lab.own(DataNetwork(lab.ran, "n4", router=ROUTER))
    red, blue = Ue(gnb, dn), Ue(gnb, blue_dn)
    blue.gnb_teid += 1
    for ue, name in ((red, "internet"), (blue, "blue")):
        instance = network_instance(name)
        up = pdi(ACCESS, choose_teid(), ue_address(ue.address))
        down = pdi(CORE, instance, ue_address(ue.address, destination=True))
        ue.establish(smf, create_pdr(UPLINK, up, far=UPLINK, removal=6),
                     create_pdr(DOWNLINK, down, far=DOWNLINK),
                     create_far(UPLINK, forwarding(CORE, instance)), far_to(DOWNLINK, gnb, ue.gnb_teid))
    lab.tap.stop()
    blue_dn.drain()
    for ue in (red, blue, red):
        assert taken(upf, ue.check_both_ways) == (2, 2)


def test_it_stands_aside_for_the_kernels_ipsec(lab, upf, smf, ue):
    ue.attach(smf)
    lab.core.ip(f"xfrm policy add src {UPF_N3} dst {host('n3', 9)} dir out action block")
    upf.wait_for_log("AF_XDP is idle")
    wait_until_taken(upf, ue.check_both_ways, (0, 0))
    assert links(upf)["n3"]["state"] == "idle"
    lab.core.ip("xfrm policy flush")
    wait_until_taken(upf, ue.check_both_ways, (2, 2))


def test_it_works_on_one_link_alone_and_on_every_queue(lab, start, ue):
    if os.cpu_count() < 2:
        pytest.skip("a veth has no more queues than the machine has cores")
    for namespace in (lab.core, lab.ran):
        namespace.run("ethtool", "-L", "n3", "rx", 2, "tx", 2)
    upf = start(xdp={"interfaces": ["n3"]})
    ue.attach(lab.smf())
    for port in range(3000, 3016):
        sender = lab.own(lab.ran.udp(GNB, port))
        sender.sendto(bytes(Gtpu(ue.teid, ue.uplink())), (UPF_N3, 2152))
        assert ue.dn.receive() == ue.uplink()
    assert (links(upf)["n3"]["queues"], links(upf)["n3"]["received"]) == (2, 16)
    assert taken(upf, ue.check_downlink) == (0, 1)


def test_it_outlives_a_link_that_goes_down_or_away(lab, upf, smf, ue):
    ue.attach(smf)
    lab.core.ip("link set n3 down")
    wait_for(lambda: links(upf)["n3"]["state"] == "down", "the link to be down")
    lab.core.ip("link set n3 up", "link del n6")
    wait_for(lambda: [links(upf)[name]["state"] for name in ("n3", "n6")] == ["up", "gone"], "the links")
    wait_until_taken(upf, lambda: ue.send(ue.uplink()), (1, 0))
    wait_until_taken(upf, ue.gnb.echo, (1, 1))


@pytest.mark.config(xdp={"ring": 256})
def test_a_full_ring_is_counted(lab, upf, smf, ue):
    ue.attach(smf)
    upf.process.send_signal(signal.SIGSTOP)
    try:
        wait_for(lambda: all("\nState:\tT" in (task / "status").read_text()
                             for task in Path(f"/proc/{upf.process.pid}/task").iterdir()),
                 "the daemon to stop")
        for _ in range(300):
            ue.send(ue.uplink())
    finally:
        upf.process.send_signal(signal.SIGCONT)
    upf.wait_for_drops({"xdp_overrun": 44})
    assert [ue.dn.receive() for _ in range(256)] == [ue.uplink()] * 256


def test_nothing_stays_attached_after_a_crash_and_the_next_daemon_starts(lab, start, ue):
    first = start()
    assert has_program(lab, "n3")
    first.process.kill()
    first.wait()
    wait_for(lambda: not has_program(lab, "n3") and not has_program(lab, "n6"), "the programs to go")
    second = start()
    second.process.kill()
    second.wait()
    upf = start()
    assert taken(upf, ue.attach(lab.smf()).check_both_ways) == (2, 2)


@pytest.mark.parametrize("xdp, complaint", [
    ({"interfaces": ["n3", "eth9"]}, "this host has no interface eth9"),
    ({"interfaces": ["ue0"]}, "ue0 is not an Ethernet interface"),
    ({"interfaces": ["n3", "n3"]}, "a second time"),
    ({"interfaces": ["n3"], "ring": 1000}, "1000 is not a power of two"),
    ({"interfaces": ["n3"], "mode": "zero-copy"}, "choose another xdp.mode"),
])
def test_what_cannot_work_is_refused_with_its_cause(lab, xdp, complaint):
    daemon = lab.launch(CONFIG | {"xdp": xdp})
    assert daemon.wait() != 0 and complaint in daemon.log
    assert not has_program(lab, "n3")
