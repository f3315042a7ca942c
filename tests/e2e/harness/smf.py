"""A control plane: SMF, SGW-C, PGW-C or TDF-C."""
import itertools

from . import pfcp
from .endpoint import Endpoint
from .numbers import Cause, Ie, Msg
from .pfcp import Message, join, u8, u32
from .waiting import PATIENCE, Inbox

RECOVERY = 3_900_000_000  # in seconds since 1900: August 2023

# Shared by all control planes, so that one which takes another's place repeats none of its requests.
_sequences = itertools.count(1)
_seids = itertools.count(0x1000)


def accepted(response):
    assert response.cause == Cause.ACCEPTED, f"{response.cause!r} in {response}"
    return response


def refused(response, cause, offending=None, rule=None):
    """`rule` is the Failed Rule ID, as ("PDR", 1)."""
    assert response.cause == cause, f"{response.cause!r} in {response}"
    assert offending is None or response.offending_ie == offending
    assert rule is None or response.failed_rule == rule
    return response


class Smf(Endpoint):
    """Answers heartbeats while `answers_heartbeats`. The UPF's other requests wait for take_request()."""

    def __init__(self, namespace, address, port, upf, name=None, recovery=RECOVERY, answers_heartbeats=True):
        self.upf = (upf, pfcp.PORT)
        self.node_id = pfcp.node_id(name or address)
        self.recovery = recovery
        self.answers_heartbeats = answers_heartbeats
        self.requests, self.responses = Inbox(), Inbox()
        super().__init__(namespace, address, port)

    def _arrived(self, data, source):
        message = Message.parse(data, source)
        if message.type == Msg.HEARTBEAT_REQUEST and self.answers_heartbeats:
            self.answer(message, self.recovery_time_stamp, cause=None)
        else:
            (self.requests if message.is_request else self.responses).put(message)

    @property
    def recovery_time_stamp(self):
        return u32(Ie.RECOVERY_TIME_STAMP, self.recovery)

    def message(self, kind, *ies, **header):
        return Message(kind, join(ies), next(_sequences), **header)

    def send(self, message):
        """A Message, or any bytes."""
        self.socket.sendto(bytes(message), self.upf)

    def response_to(self, request):
        return self.responses.take(f"the answer to request {request.sequence}",
                                   lambda response: response.sequence == request.sequence)

    def exchange(self, request):
        self.send(request)
        response = self.response_to(request)
        assert (response.type, response.source) == (request.type + 1, self.upf)
        return response

    def request(self, kind, *ies, **header):
        return self.exchange(self.message(kind, *ies, **header))

    def take_request(self, kind, timeout=PATIENCE):
        return self.requests.take(kind.name, lambda request: request.type == kind, timeout)

    def answer(self, request, *ies, cause=Cause.ACCEPTED, seid=None):
        response = Message(request.type + 1, join(u8(Ie.CAUSE, cause), ies), request.sequence, seid)
        self.socket.sendto(bytes(response), request.source)

    def heartbeat(self):
        """Also a marker: what the demux answered to earlier messages has arrived when this returns."""
        return self.request(Msg.HEARTBEAT_REQUEST, self.recovery_time_stamp)

    def try_associate(self, *ies):
        return self.request(Msg.ASSOCIATION_SETUP_REQUEST, self.node_id, self.recovery_time_stamp, ies)

    def associate(self, *ies):
        return accepted(self.try_associate(*ies))

    def release(self):
        return accepted(self.request(Msg.ASSOCIATION_RELEASE_REQUEST, self.node_id))

    def establishment(self, *rules, f_seid=None, seid=0, **header):
        """The request, not yet sent."""
        f_seid = f_seid or pfcp.f_seid(next(_seids), self.address)
        return self.message(Msg.SESSION_ESTABLISHMENT_REQUEST, self.node_id, f_seid, rules, seid=seid,
                            **header)

    def try_establish(self, *rules, **options):
        return self.exchange(self.establishment(*rules, **options))

    def establish(self, *rules, **options):
        request = self.establishment(*rules, **options)
        return Session(self, request, self.exchange(request))


class Session:
    """An accepted session. The methods named try_ return a refusal, and the others fail the test on one."""

    def __init__(self, smf, request, response):
        self.smf, self.response = smf, response
        self.cp_seid = pfcp.read_f_seid(request[Ie.F_SEID])[0]
        self.f_teids = {}  # those that the UPF chose, by PDR ID
        self._accepted(response)
        self.seid = pfcp.read_f_seid(response[Ie.F_SEID])[0]

    def _accepted(self, response):
        assert accepted(response).seid == self.cp_seid
        for created in response.all(Ie.CREATED_PDR):
            if Ie.F_TEID in created:
                self.f_teids[int(created[Ie.PDR_ID])] = pfcp.read_f_teid(created[Ie.F_TEID])
        return response

    def teid(self, pdr_id=1):
        return self.f_teids[pdr_id][0]

    def try_modify(self, *ies):
        return self.smf.request(Msg.SESSION_MODIFICATION_REQUEST, ies, seid=self.seid)

    def modify(self, *ies):
        return self._accepted(self.try_modify(*ies))

    def try_delete(self):
        return self.smf.request(Msg.SESSION_DELETION_REQUEST, seid=self.seid)

    def delete(self):
        return self._accepted(self.try_delete())

    def take_report(self, *answer_ies, answer=True, timeout=PATIENCE):
        """This session's next Session Report Request."""
        wanted = (Msg.SESSION_REPORT_REQUEST, self.cp_seid)
        report = self.smf.requests.take("a session report", lambda got: (got.type, got.seid) == wanted,
                                        timeout)
        if answer:
            self.smf.answer(report, answer_ies, seid=self.seid)
        return report

    def check_no_report(self):
        """A modification is the marker: it returns by the way that an earlier report would have taken."""
        self.modify()
        assert [request for request in self.smf.requests.drain() if request.seid == self.cp_seid] == []

    def check_gone(self):
        assert refused(self.try_modify(), Cause.SESSION_NOT_FOUND).seid == 0
