"""An N+2 pool: a control plane spreads sessions by reported load, and moves them when its BFD says so."""
import itertools

from harness import bfd
from harness.bfd import Bird
from harness.lab import SMF, host
from harness.numbers import Ie
from harness.pfcp import u8
from harness.ue import Ue
from harness.waiting import wait_for

LOAD = 1


class Member:
    """One Ringway, and what the control plane knows of it."""

    def __init__(self, lab, index, number, capacity):
        self.path = {"local": host("n4", number), "peer": SMF, "multihop": True,
                     "interval": "50ms", "multiplier": 20}
        self.upf = lab.start(
            max_sessions=capacity, bfd=[self.path], pfcp={"address": host("n4", number)},
            gtpu=[{"address": host("n3", number)}],
            data_networks=[{"tun": f"ue{index}", "subnets": [f"10.45.{index}.0/24"]}])
        self.smf = lab.smf(host("n4", 4 + index), upf=host("n4", number), associate=False)
        self.smf.associate(u8(Ie.CP_FUNCTION_FEATURES, LOAD))
        self.gnb = lab.peer(host("n3", 2 + index), upf=host("n3", number))
        self.numbers = itertools.count(256 * index + 1)
        self.load, self.ues = 0, []

    def attach(self, dn):
        self.ues.append(Ue(self.gnb, dn, next(self.numbers)).attach(self.smf))
        self.load = int(self.ues[-1].session.response[Ie.LOAD_CONTROL_INFORMATION][Ie.METRIC])


def spread(count, members, dn):
    for _ in range(count):
        min(members, key=lambda member: member.load).attach(dn)


def check_shares(members, expected):
    counts = [len(member.upf.sessions()) for member in members]
    assert sum(counts) == sum(expected)
    assert all(abs(got - share) <= 3 for got, share in zip(counts, expected)), counts
    for ue in itertools.chain(*(member.ues for member in members)):
        ue.check_both_ways()


def test_the_sessions_of_a_killed_member_come_up_on_the_other_two(lab, dn):
    pool = [Member(lab, index, *spec) for index, spec in enumerate([(1, 20), (11, 20), (12, 40)])]
    bird = Bird(lab, [member.path for member in pool], 50, 20)
    wait_for(lambda: bird.view() == [("up", 1000)] * 3, "BFD with the whole pool")
    spread(44, pool, dn)
    check_shares(pool, [11, 11, 22])

    pool[0].upf.process.kill()
    pool[0].upf.wait()
    lost = wait_for(lambda: [member for member, seen in zip(pool, bird.view()) if seen[0] != "up"], "BFD")
    assert lost == pool[:1]
    survivors = pool[1:]
    spread(len(lost[0].ues), survivors, dn)
    check_shares(survivors, [15, 29])
    assert [bfd.sessions(member.upf)[0]["downs"] for member in survivors] == [0, 0]
