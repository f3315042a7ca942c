"""The parts of a soak: subscribers who come and go, their traffic, and what the daemon holds meanwhile."""
import collections
import contextlib
import itertools
import os
import random
import re
from pathlib import Path

from .numbers import Ie, Msg
from .pfcp import Message, u32
from .policy import activate
from .rules import (BUFF, DROP, FORW, NOCP, SNDEM, bit_rate, create_far, create_pdr, create_qer, framed_route,
                    qfi, query_urr, sdf_filter, switch_far, update_far)
from .smf import Smf
from .ue import DOWNLINK, Ue
from .usage import records, urr, usage_in, volume

BLOCKED_PORT, VOICE_PORT = 25, 5060
POLICY = "rules: {name: voice, filters: permit out udp from any %d to assigned, priority: %%d}" % VOICE_PORT


class BillingSmf(Smf):
    """Accepts every report, and enters each in `bill` once."""

    def __init__(self, bill, *arguments):
        self.bill = bill
        super().__init__(*arguments)

    def _arrived(self, data, source):
        message = Message.parse(data, source)
        for report in usage_in(message):
            self.bill[message.seid, report.sequence] = report.uplink + report.downlink
        if message.type == Msg.SESSION_REPORT_REQUEST:
            self.answer(message, seid=0)
        else:
            super()._arrived(data, source)


def billed(bill, upf):
    """The bytes of the control planes' reports and of the record file, each report once."""
    filed = {(int(line["cp_seid"], 16), line["ur_seqn"]): line["uplink_bytes"] + line["downlink_bytes"]
             for line in records(upf.directory / "charging")}
    return sum((bill | filed).values())


class Subscriber(Ue):
    """Each of its PDRs has the one URR, so a forwarded byte is counted once."""

    def __init__(self, gnb, dn, number):
        super().__init__(gnb, dn, number)
        self.number, self.is_idle = number, False
        sizes = random.choices([0, 100, 1300], k=3)
        self.uplinks = [self.uplink(bytes(sizes[0])), self.uplink(bytes(sizes[1]), 6),
                        self.uplink(bytes(sizes[2]), destination_port=VOICE_PORT),
                        self.uplink(destination_port=BLOCKED_PORT)]
        self.downlinks = [self.downlink(bytes(sizes[0])), self.downlink(bytes(sizes[1]), 6)]

    def join(self, smf):
        fields = {"qers": [1], "urrs": [1]}
        blocked = [sdf_filter(f"permit out udp from any {BLOCKED_PORT + port} to assigned")
                   for port in range(random.choice([1, 20]))]
        route = framed_route(f"100.64.{self.number >> 8}.{self.number & 255}/32")
        return self.attach(
            smf, create_qer(1, qfi(9), bit_rate(*[random.choice([20, 100_000])] * 2)),
            urr(1, "VOLTH PERIO", volume(Ie.VOLUME_THRESHOLD, 8000), u32(Ie.MEASUREMENT_PERIOD, 5)),
            create_far(3, action=DROP),
            create_pdr(3, self.uplink_pdi(blocked), far=3, precedence=10, **fields),
            create_pdr(4, self.uplink_pdi(), activate("voice"), far=1, precedence=20, **fields),
            [create_pdr(5, self.downlink_pdi(route), far=DOWNLINK, precedence=30, **fields)]
            if self.number % 4 == 0 else [], **fields)

    def set_idle(self, is_idle):
        self.session.modify(update_far(DOWNLINK, action=BUFF | NOCP if is_idle else FORW))
        self.is_idle = is_idle

    def hand_over(self, gnb):
        self.session.modify(switch_far(DOWNLINK, gnb, self.gnb_teid, SNDEM), query_urr(1))
        self.gnb, self.is_idle = gnb, False


class Crowd:
    """Traffic also goes to those who have just left, and counts what goes in and what comes out."""

    def __init__(self, gnbs, dn):
        self.gnbs, self.dn = gnbs, dn
        self.attached, self.left = [], collections.deque(maxlen=10)
        self.sessions = self.packets_in = self.packets_out = self.bytes_out = 0
        self._numbers = itertools.cycle(range(1, 60_000))
        self._targets = []

    def fill(self, smfs, size):
        while len(self.attached) < size:
            self.attached.append(Subscriber(self.gnbs[0], self.dn, next(self._numbers)).join(
                smfs[self.sessions % len(smfs)]))
            self.sessions += 1
        self._targets = [*self.attached, *self.left]

    def delete(self, subscriber):
        subscriber.session.delete()
        self.attached.remove(subscriber)
        self.left.append(subscriber)

    def forget(self, smf):
        self.left += [subscriber for subscriber in self.attached if subscriber.session.smf is smf]
        self.attached = [subscriber for subscriber in self.attached if subscriber.session.smf is not smf]

    def wake_all(self):
        for subscriber in self.attached:
            if subscriber.is_idle:
                subscriber.set_idle(False)

    def send_packets(self, _):
        subscriber = random.choice(self._targets)
        subscriber.send(random.choice(subscriber.uplinks))
        self.dn.send(random.choice(subscriber.downlinks))
        self.packets_in += 2

    def count_arrivals(self):
        arrivals = self.dn.drain()
        for gnb in self.gnbs:
            gnb.signalling.drain()
            arrivals += [message.payload for message in gnb.packets.drain() if message.payload]
        self.packets_out += len(arrivals)
        self.bytes_out += sum(map(len, arrivals))
        return self.packets_out


def handles(upf):
    """Its descriptors by kind, and its threads by name. io_uring's workers are the kernel's."""
    process, found = Path(f"/proc/{upf.process.pid}"), collections.Counter()
    for path in [*process.glob("fd/*"), *process.glob("task/*")]:
        with contextlib.suppress(OSError):  # it has just gone
            name = os.readlink(path) if path.is_symlink() else "thread " + (path / "comm").read_text().strip()
            found[re.sub(r":\[\d+\]$", "", name)] += "iou-wrk" not in name
    return +found


def kibibytes(upf, state):
    """Its memory, but for the pages of files, and the disk that its state takes."""
    status = Path(f"/proc/{upf.process.pid}/status").read_text()
    return {"memory": int(re.search(r"RssAnon:\s*(\d+) kB", status)[1]),
            "state": sum(path.stat().st_blocks for path in state.iterdir() if path.is_file()) // 2}
