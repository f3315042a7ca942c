"""BFD against a scripted peer: bad input, the watchdog, the commands, and what BFD means for PFCP."""
import signal

import pytest

from harness import bfd, ip
from harness.bfd import (ADMIN_DOWN, AUTH, DOWN, FINAL, INIT, KEYED, MULTIHOP_PORT, MULTIPOINT, POLL,
                         SINGLE_HOP_PORT, UP, Packet, Scripted)
from harness.daemon import merged
from harness.lab import CONFIG, SMF, UPF_N4, host
from harness.threads import frozen, threads
from harness.waiting import wait_for

PATH = {"local": UPF_N4, "peer": SMF, "interval": "50ms"}
KEY = b"sesame"
STEADY = ["state", "ups", "downs", "last_change", "remote_discriminator", "remote_state", "packets_received"]

pytestmark = [pytest.mark.any_mode, pytest.mark.config(bfd=[PATH])]


@pytest.fixture
def peer(lab):
    peer = Scripted(lab)
    yield peer
    peer.send(Packet(ADMIN_DOWN))  # so that the daemon's stop waits for no answer


def check_discards(upf, cases):
    """Each case is (reason, sender, packet, TTL). It must be counted as that, and change nothing."""
    def steady():
        return [{key: row[key] for key in STEADY} for row in bfd.sessions(upf)]

    before, expected = steady(), bfd.discards(upf)
    for reason, sender, packet, ttl in cases:
        sender.send(packet, ttl)
        expected[reason] = expected.get(reason, 0) + 1
        wait_for(lambda: sum(bfd.discards(upf).values()) == sum(expected.values()), reason)
        assert bfd.discards(upf) == expected
    assert steady() == before


def test_each_discard_rule_has_its_counter_and_changes_nothing(lab, upf, peer):
    ours, stranger = peer.bring_up(), Scripted(lab, host("n4", 5))
    check_discards(upf, [
        ("bad_version", peer, Packet(version=0), 255),
        ("too_short", peer, Packet(length=23), 255),
        ("too_short", peer, Packet(flags=AUTH, section=b"\1"), 255),
        ("truncated", peer, Packet(length=25), 255),
        ("truncated", peer, b"", 255),
        ("zero_multiplier", peer, Packet(multiplier=0), 255),
        ("multipoint", peer, Packet(flags=MULTIPOINT), 255),
        ("zero_my_discriminator", peer, Packet(mine=0), 255),
        ("unknown_discriminator", peer, Packet(yours=ours ^ 1), 255),
        ("zero_your_discriminator", peer, Packet(INIT), 255),
        ("unknown_peer", stranger, Packet(), 255),
        ("wrong_path", stranger, Packet(ADMIN_DOWN, yours=ours), 255),
        ("bad_ttl", peer, Packet(yours=ours), 254),
        ("unexpected_auth", peer, Packet(yours=ours).signed(KEY, 1), 255),
    ])
    peer.send(bytes(Packet(UP, yours=ours, flags=POLL)) + bytes(1000))
    assert peer.receive(lambda packet: packet.flags == FINAL).state == UP

    upf.ctl("disable", "bfd", SMF)
    peer.send(Packet(UP, yours=ours))
    wait_for(lambda: bfd.discards(upf).get("admin_down") == 1, "the discard")


@pytest.mark.config(bfd=[PATH | {"auth": {"keys": {"key": KEY.hex(), "hex": True}}}])
def test_a_replayed_or_wrongly_keyed_packet_changes_nothing(upf, peer):
    numbers = iter([100, 101])
    ours = peer.bring_up(lambda packet: packet.signed(KEY, next(numbers)))
    down = Packet(DOWN, yours=ours)
    check_discards(upf, [
        ("auth_sequence", peer, Packet(DOWN).signed(KEY, 100), 255),
        ("auth_sequence", peer, Packet(UP, yours=ours).signed(KEY, 101), 255),
        ("auth_sequence", peer, down.signed(KEY, 102 + 3 * down.multiplier), 255),
        ("missing_auth", peer, down, 255),
        ("auth_type", peer, down.signed(KEY, 102, kind=KEYED), 255),
        ("auth_length", peer, down.signed(KEY, 102, length=24), 255),
        ("auth_key_id", peer, down.signed(KEY, 102, key_id=2), 255),
        ("auth_digest", peer, down.signed(b"barley", 110), 255),
    ])
    peer.send(down.signed(KEY, 102))
    bfd.wait_until(upf, state="down", reason="the peer said down")


@pytest.mark.config(bfd=[PATH | {"multihop": True, "min_ttl": 250}, PATH | {"peer": host("n4", 3)}])
def test_multihop_takes_a_lower_ttl_on_its_own_port_only(lab, upf, peer):
    far = Scripted(lab, port=MULTIHOP_PORT)
    ours = far.bring_up()
    check_discards(upf, [("bad_ttl", far, Packet(), 249), ("wrong_path", peer, Packet(yours=ours), 255)])
    far.send(Packet(ADMIN_DOWN, yours=ours), ttl=250)
    wait_for(lambda: bfd.sessions(upf, SMF)[0]["reason"] == "the peer was disabled", "the session's end")


def test_a_ue_cannot_reach_the_bfd_port(upf, smf, ue, peer):
    ue.attach(smf)
    ue.send(ip.udp(ue.address, UPF_N4, bytes(Packet()), destination_port=SINGLE_HOP_PORT))
    ue.check_uplink()
    peer.bring_up()
    assert bfd.discards(upf) == {}


def test_bfd_going_down_is_told_and_clears_no_session(upf, smf, ue, peer):
    ue.attach(smf)
    ours = peer.bring_up()
    peer.send(Packet(UP, yours=ours, multiplier=2, tx=50_000))
    assert peer.receive(lambda packet: packet.state == DOWN).diagnostic == 1
    upf.wait_for_log(f"warning: BFD from {UPF_N4} to {SMF} is down: the peer fell silent")
    ue.check_both_ways()
    assert upf.peers() == {SMF: "up"}


@pytest.mark.parametrize("thread", ["manager", "control"])
@pytest.mark.config(watchdog={"timeout": "600ms"})
def test_a_stuck_thread_takes_bfd_down_until_it_runs_again(upf, peer, thread):
    peer.bring_up()
    with frozen(upf, thread):
        last = peer.receive(lambda packet: packet.state != UP)
        assert (last.state, last.diagnostic) == (DOWN, 4)
        peer.send(Packet(INIT, yours=last.mine))
        wait_for(lambda: bfd.discards(upf) == {"held_down": 1}, "the discard")
        bfd.wait_until(upf, state="down", reason="a thread of Ringway is stuck")
    upf.wait_for_log("makes progress again")
    peer.bring_up()


def test_an_orderly_stop_says_admin_down_until_the_peer_has_heard(upf, peer):
    ours = peer.bring_up()
    upf.process.send_signal(signal.SIGTERM)
    last = peer.receive(lambda packet: packet.state != UP)
    assert (last.state, last.diagnostic) == (ADMIN_DOWN, 7)
    peer.send(Packet(DOWN, yours=ours))
    assert upf.wait() == 0


@pytest.mark.config(bfd=[PATH | {"name": "active"}, PATH | {"name": "standby", "peer": host("n4", 3)}])
def test_commands_act_on_the_session_that_they_name(upf, peer):
    peer.bring_up()
    assert [row["state"] for row in upf.ctl("disable", "bfd", "Active")] == ["admin-down"]
    assert [row["state"] for row in bfd.sessions(upf)] == ["admin-down", "down"]
    assert "disabled here" in upf.run_ctl("show", "bfd").stdout
    assert "remote_discriminator" in upf.run_ctl("show", "bfd", SMF).stdout
    upf.ctl("enable", "bfd", "all")
    ours = peer.bring_up()
    peer.send(Packet(UP, yours=ours, flags=FINAL))
    peer.send(Packet(UP, yours=ours))
    upf.ctl("set", "bfd", SMF, "min_rx", "70ms")
    assert peer.receive(lambda packet: packet.rx == 70_000).flags == POLL
    for words, complaint in [("show bfd nobody", "no BFD session"), ("set bfd all peer 1", "is not interval"),
                             ("set bfd all interval 1ms", "10ms"), ("set bfd all multiplier 256", "255")]:
        result = upf.run_ctl(*words.split())
        assert result.returncode != 0 and complaint in result.stderr
    upf.ctl("disable", "bfd", "all")
    peer.send(Packet(DOWN, yours=ours))


@pytest.mark.config(bfd=[{"local": host("n4", (1, 11)[number % 2]), "passive": True,
                          "peer": f"10.1.{number // 250}.{number % 250 + 1}"} for number in range(1000)])
def test_each_of_many_sessions_has_a_source_port_of_its_own(lab, upf):
    ports = [int(line.split()[3].split(":")[1]) for line in lab.core.run("ss", "-Huan4").stdout.splitlines()]
    assert len({port for port in ports if port >= 49152}) == 1000


@pytest.mark.config(bfd=[])
def test_without_bfd_there_is_no_thread_for_it(upf):
    assert (bfd.sessions(upf), bfd.discards(upf), threads(upf, "bfd")) == ([], {}, [])


@pytest.mark.parametrize("fault, complaint", [({"local": host("n4", 99)}, "is not an address of this host"),
                                              ({"interface": "nowhere"}, "cannot use the interface nowhere")])
def test_a_session_that_cannot_be_opened_stops_the_start(lab, fault, complaint):
    upf = lab.launch(merged(CONFIG, {"bfd": [PATH | {"multihop": True}, PATH | fault]}))
    assert upf.wait() == 1 and complaint in upf.log
