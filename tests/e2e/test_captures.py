"""
Replays the captures of real control planes, without ringway-bench. Only SEIDs and the addresses of nodes are
changed. After every request, a packet goes through each PDR, and must do what harness/model.py says.
"""
import itertools

import pytest

from harness import gtpu
from harness.lab import GNB, GNB_V6, SMF, SMF_V6, UPF_N3, UPF_N3_V6
from harness.model import Model, prefix_of
from harness.numbers import Ie, Msg
from harness.pfcp import Message, read_f_seid
from harness.recording import CAPTURES, accepted_exchanges, relocated
from harness.smf import accepted
from harness.waiting import wait_for

ADDRESSES = {Ie.F_SEID: (SMF, SMF_V6), Ie.F_TEID: (UPF_N3, UPF_N3_V6),
             Ie.OUTER_HEADER_CREATION: (GNB, GNB_V6)}
NO_CAPTURES = pytest.param(None, marks=pytest.mark.skip(f"no captures in {CAPTURES}: set RINGWAY_CAPTURES"))


class Subscriber(Model):
    def __init__(self, seid):
        super().__init__()
        self.seid, self.buffered = seid, []


class Replay:
    """One recorded user plane. The data network is its TUN device alone, so no packet is routed on."""

    def __init__(self, lab, upf, smf, gnb):
        self.upf, self.smf, self.gnb, self.dn = upf, smf, gnb, lab.data_network("ue0")
        self.sessions, self.holders = {}, {}
        self.drops = self.forwarded = 0
        self._numbers = itertools.count()

    def run(self, exchanges):
        requests = [request for request, _ in exchanges]
        stamps = [int(request[Ie.RECOVERY_TIME_STAMP]) for request in requests
                  if Ie.RECOVERY_TIME_STAMP in request]
        self.smf.recovery = max(stamps, default=self.smf.recovery)
        first = next(request for request in requests if Ie.NODE_ID in request)
        if first.type != Msg.ASSOCIATION_SETUP_REQUEST:  # the capture began later
            self.smf.node_id = first[Ie.NODE_ID]
            self.smf.associate()
        for request, recorded in exchanges:
            self.play(request, recorded)
        assert len(self.upf.sessions()) == len(self.sessions)

    def play(self, request, recorded):
        print(request)
        is_new = request.type == Msg.SESSION_ESTABLISHMENT_REQUEST
        session = None if is_new or request.seid is None else self.sessions[request.seid]
        response = self.smf.exchange(Message(request.type, relocated(request, ADDRESSES), request.sequence,
                                             session.seid if session else request.seid, request.priority))
        if request.type != Msg.HEARTBEAT_REQUEST:
            assert accepted(response).seid == recorded.seid
        if is_new:
            session = Subscriber(read_f_seid(response[Ie.F_SEID])[0])
            self.sessions[read_f_seid(recorded[Ie.F_SEID])[0]] = session
        if request.type == Msg.SESSION_DELETION_REQUEST:
            self.drops += len(self.sessions.pop(request.seid).buffered)
        elif session:
            known = session.addresses
            session.apply(request, response)
            self.holders |= {prefix_of(address): session for address in session.addresses
                             if address not in known}
            self.probe(session)

    def probe(self, session):
        released, session.buffered = session.buffered, []
        outcomes = [self.follow(session, probe, packet) for probe, packet in released]
        for probe in session.probes():
            # Some captures give many UEs one IPv6 prefix. And what a redirection does to UDP is not defined.
            if (probe.teid or self.holders[prefix_of(probe.ue[0])] is session) and (
                    session.outcome(probe) != ("redirect",)):
                outcomes.append(self.follow(session, probe, self.send(probe)))
        if "buffer" in outcomes:
            self.upf.wait_for_buffer(session, len(session.buffered))
        if "drop" in outcomes:
            wait_for(lambda: sum(self.upf.drops().values()) == self.drops, f"{self.drops} drops")

    def send(self, probe):
        packet = probe.packet(b"%d" % next(self._numbers))
        if probe.teid is None:
            self.dn.send(packet)
        else:
            container = gtpu.uplink_container if probe.uplink else gtpu.downlink_container
            self.gnb.send(probe.teid, packet, extensions=[] if probe.qfi is None else [container(probe.qfi)])
        return packet

    def follow(self, session, probe, packet):
        outcome, *tunnel = session.outcome(probe)
        print(probe, outcome, tunnel)
        if outcome == "buffer":
            session.buffered.append((probe, packet))
        elif outcome == "drop":
            self.drops += 1
        elif outcome == "data network":
            assert self.dn.receive() == packet
        else:
            received = self.gnb.packets.take("a G-PDU", lambda message: message.type == gtpu.G_PDU)
            assert [received.teid, received.qfi, received.payload] == [*tunnel, packet]
        self.forwarded += outcome in ("data network", "tunnel")
        return outcome


@pytest.mark.signalling
@pytest.mark.parametrize("name", sorted(path.name for path in CAPTURES.glob("*.pcap*")) or [NO_CAPTURES])
def test_what_the_recorded_upf_accepted_is_accepted_and_forwards_as_its_rules_say(lab, start, gnb, name):
    planes = accepted_exchanges(CAPTURES / name)
    assert planes
    for exchanges in planes.values():
        upf = start(gtpu=[{"name": "n3", "address": UPF_N3}])
        replay = Replay(lab, upf, lab.smf(associate=False), gnb)
        replay.run(exchanges)
        assert replay.forwarded > 0 and sum(upf.drops().values()) == replay.drops
        upf.stop()
        replay.smf.close()
