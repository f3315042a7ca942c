"""Every byte is charged once when PFCP is lossy, and when all sessions report together."""
import collections
import socket
import struct
import time

import pytest

from harness import ip, pfcp
from harness.lab import SMF, UPF_N4
from harness.numbers import Cause, Ie, Msg
from harness.pfcp import Message, f_seid, flags, join, u8, u32
from harness.rules import ACCESS, DROP, create_far, create_pdr, f_teid, pdi, query_urr, update_urr
from harness.smf import Smf
from harness.stream import Stream
from harness.ue import Ue
from harness.usage import ledger, urr, usage_in, volume
from harness.waiting import PATIENCE, wait_for

LOSE_PFCP = """table inet lossy { chain input { type filter hook input priority 0;
               udp dport 8805 numgen random mod 100 < 30 counter drop; }; }"""


class StubbornSmf(Smf):
    """Asks until it is answered, and keeps each report once."""

    def __init__(self, *arguments):
        self.reports, self.repeats = {}, 0
        super().__init__(*arguments)

    def _arrived(self, data, source):
        message = Message.parse(data, source)
        for report in usage_in(message):
            key = (message.seid, report.urr, report.sequence)
            self.repeats += key in self.reports
            assert self.reports.setdefault(key, report).ies.value == report.ies.value
        if message.type == Msg.SESSION_REPORT_REQUEST:
            self.answer(message, seid=0)
        else:
            super()._arrived(data, source)

    def exchange(self, request):
        def answered():
            self.send(request)
            time.sleep(0.005)
            return [response for response in self.responses.drain() if response.sequence == request.sequence]

        return wait_for(answered, "an answer")[0]

    def billed(self, ue, urr_id):
        reports = [report for key, report in list(self.reports.items())
                   if key[:2] == (ue.session.cp_seid, urr_id)]
        return sum(report.uplink for report in reports), sum(report.downlink for report in reports)


@pytest.mark.signalling
@pytest.mark.config(pfcp={"retransmit": {"timeout": "20ms", "retries": 1}})
def test_the_bill_is_what_the_far_ends_received_though_30_percent_of_pfcp_is_lost(lab, upf, gnb, dn):
    for namespace in (lab.ran, lab.core):
        namespace.run("nft", LOSE_PFCP)
    smf = lab.own(StubbornSmf(lab.ran, SMF, pfcp.PORT, UPF_N4))
    smf.associate()
    rules = [urr(1, "VOLTH PERIO", volume(Ie.VOLUME_THRESHOLD, 5000), u32(Ie.MEASUREMENT_PERIOD, 1)),
             urr(2, "LIUSA", u32(Ie.LINKED_URR_ID, 1)), urr(3, "VOLQU", volume(Ie.VOLUME_QUOTA, 20_000))]
    ues = [Ue(gnb, dn, number).attach(smf, rules, urrs=[1, 2, 3]) for number in range(1, 11)]

    def send(number):
        ue = ues[number % len(ues)]
        ue.send(ue.uplink(bytes(number * 37 % 1300)))
        dn.send(ue.downlink(bytes(number * 53 % 1300)))

    with Stream(send, int, rate=500) as stream:
        for ue in ues * 2:
            stream.let_pass(30)
            ue.session.modify(query_urr(2), update_urr(3, volume(Ie.VOLUME_QUOTA, 20_000)))
        for ue in ues:
            ue.session.delete()

    gnb.echo()
    uplink, downlink = collections.Counter(), collections.Counter()
    for packet in dn.drain():
        uplink[ip.unpacked(packet[12:16])] += len(packet)
    for message in gnb.packets.drain():
        downlink[message.teid] += len(message.payload)
    for ue in ues:
        received = (uplink[ue.address], downlink[ue.gnb_teid])
        assert [smf.billed(ue, urr_id) for urr_id in (1, 2, 3)] == [received] * 3
    total = 3 * (uplink.total() + downlink.total())
    assert ledger(upf) == {"counted": total, "acknowledged": total}
    assert smf.repeats > 0 and upf.stats()["usage.reports.returned"] > 0 and upf.drops()["quota"] > 0


class Crowd:
    """A control plane that patches bytes, so that Python keeps up. Its socket has Linux's default buffer."""
    WINDOW = 64

    def __init__(self, lab, count):
        self.count, self.sequence, self.heartbeats = count, 0, []
        self.socket = lab.own(lab.ran.socket(socket.AF_INET, socket.SOCK_DGRAM, buffer=212_992 // 2))
        self.socket.bind((SMF, pfcp.PORT))
        self.socket.connect((UPF_N4, pfcp.PORT))
        self.socket.settimeout(PATIENCE)
        self.stamp = bytes(u32(Ie.RECOVERY_TIME_STAMP, 1))
        self.socket.send(bytes(Message(Msg.ASSOCIATION_SETUP_REQUEST, join(pfcp.node_id(SMF), self.stamp))))
        assert Message.parse(self.receive()).cause == Cause.ACCEPTED

    def receive(self):
        while (data := self.socket.recv(2048))[1] == Msg.HEARTBEAT_REQUEST:
            self.heartbeats.append(Message.parse(data).sequence)
            self.socket.send(bytes(Message(Msg.HEARTBEAT_RESPONSE, self.stamp, self.heartbeats[-1])))
        return data

    def send(self, kind, seid, sequence, ies):
        self.socket.send(struct.pack("!BBHQI", 0x21, kind, len(ies) + 12, seid, sequence << 8) + ies)

    def ask_all(self, kind, make):
        """make(N) gives the SEID and the IEs for session N. Yields the responses."""
        for number in range(self.count + self.WINDOW):
            if number >= self.WINDOW:
                yield self.receive()
            if number < self.count:
                self.sequence += 1
                seid, ies = make(number)
                self.send(kind, seid, self.sequence, ies)

    def establish(self):
        """Returns the user plane's SEIDs. Session N has SEID and TEID N + 1."""
        mark = 0x7a7a7a7a
        parts = join(pfcp.node_id(SMF), f_seid(mark, SMF), urr(1), create_far(1, action=DROP),
                     create_pdr(1, pdi(ACCESS, f_teid(mark, "192.0.2.1")), far=1, urrs=[1])).split(b"zzzz")
        seids = {}
        for response in self.ask_all(Msg.SESSION_ESTABLISHMENT_REQUEST,
                                     lambda number: (0, struct.pack("!I", number + 1).join(parts))):
            at = response.index(struct.pack("!HH", Ie.F_SEID, 13), 16) + 5
            seids[int.from_bytes(response[4:12], "big")] = int.from_bytes(response[at:at + 8], "big")
        return seids

    def make_due_at(self, seids, instant):
        """A period is in whole seconds, so the reports fall due within the second before `instant`."""
        ies = join(update_urr(1, flags(Ie.REPORTING_TRIGGERS, 1, 3), u32(Ie.MEASUREMENT_PERIOD, 0)))[:-4]
        for response in self.ask_all(Msg.SESSION_MODIFICATION_REQUEST, lambda number: (
                seids[number + 1], ies + struct.pack("!I", int(instant - time.monotonic())))):
            assert response[1] == Msg.SESSION_MODIFICATION_RESPONSE and response[20] == Cause.ACCEPTED


@pytest.mark.plain
def test_the_periodic_reports_of_100000_sessions_are_paced_and_delay_no_heartbeat(lab):
    lab.tap.stop()
    upf = lab.start(workers=2, pfcp={"heartbeat": {"interval": "100ms"}})
    crowd, began = Crowd(lab, 100_000), time.monotonic()
    seids = crowd.establish()
    crowd.make_due_at(seids, time.monotonic() + 2 * (time.monotonic() - began) + 2)

    first_report, accepted = bytes(u32(Ie.UR_SEQN, 0)), bytes(u8(Ie.CAUSE, Cause.ACCEPTED))
    reported, asked_at, waits = collections.Counter(), None, []
    crowd.heartbeats.clear()
    while len(reported) < crowd.count:
        data = crowd.receive()
        if data[1] == Msg.HEARTBEAT_RESPONSE:
            waits.append(len(reported) - asked_at)
            asked_at = None
            continue
        cp_seid, sequence = struct.unpack_from("!QI", data, 4)
        if first_report in data:
            reported[cp_seid] += 1
        if asked_at is None:
            asked_at = len(reported)
            crowd.socket.send(bytes(Message(Msg.HEARTBEAT_REQUEST, crowd.stamp, len(waits))))
        crowd.send(Msg.SESSION_REPORT_RESPONSE, seids[cp_seid], sequence >> 8, accepted)

    # Nothing was sent twice, so nothing overran the socket. No heartbeat stood behind more than a window.
    assert set(reported.values()) == {1} and len(set(crowd.heartbeats)) == len(crowd.heartbeats) > 0
    assert len(waits) >= crowd.count // (2 * Crowd.WINDOW) and max(waits) <= 2 * Crowd.WINDOW
    stats = upf.stats()
    assert stats["pfcp.session_report_request.tx_retransmitted"] == stats["pfcp.requests_unanswered"] == 0
    assert upf.peers() == {SMF: "up"}
