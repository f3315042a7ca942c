"""kill -9 at random moments, under churn and traffic. RINGWAY_KILLS says how often, and RINGWAY_SEED when."""
import collections
import itertools
import os
import random
import threading

import pytest

from harness.numbers import Ie, Msg
from harness.pfcp import read_f_seid
from harness.rules import query_urr, switch_far
from harness.smf import Session, accepted
from harness.state import Redis, crash, recovery_time, reports_in, threshold_urr
from harness.ue import DOWNLINK, UPLINK, Ue
from harness.waiting import wait_for

KILLS = int(os.environ.get("RINGWAY_KILLS", 10))
WINDOW, CROWD, PACKET = 8, 30, 100


class Churn:
    """A control plane that keeps books: what was acknowledged, what is in flight, and all usage."""

    def __init__(self, smf, gnb, dn, dice):
        self.smf, self.gnb, self.dn, self.dice = smf, gnb, dn, dice
        self.ues, self.in_flight = {}, {}  # by the control plane's SEID, and by sequence number
        self.numbers = itertools.count(1)
        self.sent = collections.Counter()
        self.usage = collections.defaultdict(dict)  # by SEID and UR-SEQN: the octets
        self.carriers = {}  # by both: the sequence number of the report

    def ask(self):
        busy = [ue for _, ue in self.in_flight.values()]
        idle = [ue for ue in self.ues.values() if ue not in busy]
        if len(idle) < self.dice.randrange(1, CROWD):
            ue = Ue(self.gnb, self.dn, next(self.numbers) % 60_000)
            request = self.smf.establishment(ue.rules(urrs=[1]), threshold_urr(3 * PACKET))
        elif self.dice.random() < 0.4:
            ue = self.dice.choice(idle)
            request = self.smf.message(Msg.SESSION_DELETION_REQUEST, seid=ue.session.seid)
        else:
            ue = self.dice.choice(idle)
            ue.next_teid = self.dice.randrange(1, 1 << 32)
            request = self.smf.message(Msg.SESSION_MODIFICATION_REQUEST,
                                       switch_far(DOWNLINK, self.gnb, ue.next_teid),
                                       self.dice.choice([query_urr(1), None]), seid=ue.session.seid)
        self.in_flight[request.sequence] = request, ue
        self.smf.send(request)

    def book(self, message):
        for number, octets in reports_in(message):
            assert self.usage[message.seid].setdefault(number, octets) == octets, "a UR-SEQN was used again"
            if message.is_request:
                assert self.carriers.setdefault((message.seid, number), message.sequence) == message.sequence

    def take_answer(self, response):
        request, ue = self.in_flight.pop(response.sequence)
        self.book(accepted(response))
        if request.type == Msg.SESSION_ESTABLISHMENT_REQUEST:
            ue.session = Session(self.smf, request, response)
            ue.teid = ue.session.teid(UPLINK)
            self.ues[response.seid] = ue
        elif request.type == Msg.SESSION_DELETION_REQUEST:
            del self.ues[response.seid]
        else:
            ue.gnb_teid = ue.next_teid

    def listen(self):
        for report in self.smf.requests.drain():
            self.book(report)
            self.smf.answer(report, seid=0)
        for response in self.smf.responses.drain():
            if response.sequence in self.in_flight:
                self.take_answer(response)
        return not self.in_flight

    def step(self):
        if len(self.in_flight) < WINDOW:
            self.ask()
        for seid, ue in self.dice.choices(list(self.ues.items()), k=2) if self.ues else []:
            self.sent[seid] += PACKET
            ue.send(ue.uplink(bytes(PACKET - 28)))
        self.listen()

    def check_sessions(self, upf):
        self.listen()
        unsure = {
            ue.session.cp_seid if ue.session else read_f_seid(request[Ie.F_SEID])[0]
            for request, ue in self.in_flight.values() if request.type != Msg.SESSION_MODIFICATION_REQUEST
        }
        shown = [int(row["cp_seid"], 16) for row in upf.sessions()]
        assert len(shown) == len(set(shown)) and set(shown) - unsure == set(self.ues) - unsure

    def finish_requests(self):
        for request, _ in list(self.in_flight.values()):
            self.smf.send(request)
        wait_for(self.listen, "the answers to what was in flight")


@pytest.mark.parametrize("store", ["directory", "redis"])
def test_the_sessions_are_the_acknowledged_ones_and_no_usage_comes_twice(lab, gnb, dn, store):
    def start():
        return lab.start(state=state, workers=dice.randint(1, 4), io=dice.choice(["uring", "epoll"]))

    lab.tap.stop()
    dice = random.Random(os.environ.get("RINGWAY_SEED", 1))
    state = {
        store: Redis(lab).address if store == "redis" else str(lab.directory / "state"), "timeout": "20s"
    }
    upf, smf = start(), lab.smf()
    churn, stamp = Churn(smf, gnb, dn, dice), recovery_time(smf)
    for _ in range(KILLS):
        killer = threading.Timer(dice.uniform(0, 0.15), upf.process.kill)
        killer.start()
        while killer.is_alive():
            churn.step()
        crash(upf)
        upf = start()
        churn.check_sessions(upf)
        churn.finish_requests()
        churn.check_sessions(upf)
        for ue in churn.ues.values():
            ue.check_downlink()
            churn.sent[ue.session.cp_seid] += len(ue.downlink(b"marker"))
    assert recovery_time(smf) == stamp
    for ue in churn.ues.values():
        churn.listen()
        churn.book(ue.session.delete())
    churn.listen()
    assert churn.usage and upf.ctl("show", "charging")["balanced"]
    for seid, reports in churn.usage.items():
        assert sorted(reports) == list(range(len(reports))), "a report was lost"
        assert sum(reports.values()) <= churn.sent[seid], "usage was reported twice"
