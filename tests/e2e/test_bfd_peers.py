"""BFD against BIRD and FRR. Detection times are long, so that a busy machine causes no flap."""
import pytest

from harness import bfd
from harness.bfd import Bird, Frr
from harness.lab import SMF, UPF_N4, host
from harness.waiting import wait_for

pytestmark = pytest.mark.any_mode


def paths(**more):
    """Single-hop and multihop, in both families."""
    return [{"local": host("n4", local, version), "peer": host("n4", peer, version), "multihop": far} | more
            for local, peer, far in [(1, 2, False), (11, 3, True)] for version in (4, 6)]


def wait_for_view(router, state, detection_time=None):
    def seen():
        right = [row for row in router.view() if row[0] == state and detection_time in (None, row[1])]
        return len(right) == len(router.paths)

    wait_for(seen, f"{state} and {detection_time} at the peer")


@pytest.mark.parametrize("kind", [Bird, Frr])
def test_sessions_come_up_change_timers_and_go_down(lab, start, kind):
    upf = start(bfd=paths(interval="50ms", multiplier=40))
    router = kind(lab, paths(), 60, 30)
    bfd.wait_until(upf, state="up", polling=False, tx_interval_ms=60, detection_time_ms=1800)
    wait_for_view(router, "up", 2400)

    router.set_timers(80, 20)
    bfd.wait_until(upf, tx_interval_ms=80, detection_time_ms=1600)
    upf.ctl("set", "bfd", "all", "interval", "100ms")
    upf.ctl("set", "bfd", "all", "multiplier", 15)
    bfd.wait_until(upf, state="up", polling=False, tx_interval_ms=100, ups=1, downs=0)
    wait_for_view(router, "up", 1500)

    lab.ran.run("nft", "add table inet cut; "
                "add chain inet cut out { type filter hook output priority 0; policy drop; }")
    bfd.wait_until(upf, state="down", diagnostic="control-detection-time-expired",
                   reason="the peer fell silent")
    lab.ran.run("nft", "delete table inet cut")
    bfd.wait_until(upf, state="up", ups=2, downs=1)

    wait_for_view(router, "up")
    upf.stop()
    wait_for_view(router, "down")


@pytest.mark.parametrize("theirs, ours", [("keyed sha1", "keyed-sha1"),
                                          ("meticulous keyed sha1", "meticulous-keyed-sha1")])
def test_bird_comes_up_with_the_right_key_only(lab, start, theirs, ours):
    (key_file := lab.directory / "key").write_bytes(b"\xef\xbb\xbfopen sesame\r\n")
    right = paths(auth={"type": ours, "keys": {"id": 7, "file": str(key_file)}})
    wrong = {"local": host("n4", 12), "peer": host("n4", 4), "multihop": True, "name": "wrong",
             "auth": {"type": ours, "keys": {"id": 7, "key": "open barley"}}}
    upf = start(bfd=[path | {"interval": "20ms", "multiplier": 100} for path in [*right, wrong]])
    options = f'authentication {theirs}; password "open sesame" {{ id 7; }};'
    bird = Bird(lab, [*right, wrong], 20, 100, options)
    wait_for(lambda: all(row["packets_received"] > 20 for row in bfd.sessions(upf)[:4]), "steady packets")
    wait_for(lambda: bfd.sessions(upf, "wrong")[0]["last_discard"] == "auth_digest", "the discard")
    assert [(row["state"], row["downs"]) for row in bfd.sessions(upf)] == [("up", 0)] * 4 + [("down", 0)]
    assert sorted(state for state, _ in bird.view()) == ["down"] + ["up"] * 4
    assert set(bfd.discards(upf)) == {"auth_digest"}


@pytest.mark.parametrize("ours, theirs", [(True, ""), (False, "passive;")])
def test_either_end_may_be_passive(lab, start, ours, theirs):
    upf = start(bfd=paths(passive=ours))
    Bird(lab, paths(), 300, 10, theirs)
    bfd.wait_until(upf, state="up")


def test_a_session_may_be_link_local(lab, start):
    lab.core.ip("address add fe80::1/64 dev n4 nodad")
    lab.ran.ip("address add fe80::2/64 dev n4 nodad")
    path = [{"local": "fe80::1", "peer": "fe80::2", "interface": "n4"},
            {"local": UPF_N4, "peer": SMF, "interface": "n4"}]
    upf = start(bfd=path)
    Bird(lab, path, 300, 10)
    bfd.wait_until(upf, state="up")
