"""Load control, overload control, self-protection, and the hold after a path failure."""
import pytest

from harness.lab import SMF, host
from harness.numbers import Cause, Ie, Msg
from harness.pfcp import u8, u32
from harness.rules import create_urr
from harness.smf import Session, accepted, refused
from harness.threads import frozen
from harness.ue import Ue
from harness.waiting import wait_for

LOAD, OVRL = 1, 2
PERIO = 1
LCI, OCI = Ie.LOAD_CONTROL_INFORMATION, Ie.OVERLOAD_CONTROL_INFORMATION

pytestmark = pytest.mark.any_mode


@pytest.fixture
def smf(lab, upf):
    smf = lab.smf(associate=False)
    smf.associate(u8(Ie.CP_FUNCTION_FEATURES, LOAD | OVRL))
    return smf


def report(information):
    return int(information[Ie.SEQUENCE_NUMBER]), int(information[Ie.METRIC])


def show_load(upf):
    return upf.ctl("show", "load")


@pytest.mark.config(max_sessions=4)
def test_the_load_goes_to_the_peers_that_support_it(lab, smf, attach, gnb, dn):
    ues = [attach(number) for number in (1, 2, 3)]
    reports = [report(ue.session.response[LCI]) for ue in ues]
    assert reports[0][1] >= 25 and reports[2][1] >= 75 and reports[0][0] < reports[2][0]

    assert LCI in ues[0].session.modify(create_urr(9, u32(Ie.MEASUREMENT_PERIOD, 1), triggers=PERIO))
    assert LCI in ues[0].session.take_report()
    request = smf.message(Msg.SESSION_DELETION_REQUEST, seid=ues[0].session.seid)
    first = accepted(smf.exchange(request))
    ues[1].session.delete()
    assert LCI in first and smf.exchange(request) == first

    plain = Ue(gnb, dn, 4).attach(lab.smf(host("n4", 3)))
    assert LCI not in plain.session.response and LCI not in smf.heartbeat()


@pytest.mark.config(max_sessions=10, overload={"start": 90, "stop": 60, "validity": "4s"})
def test_overload_is_told_from_one_threshold_down_to_the_other(upf, attach):
    sessions = [attach(number).session for number in range(1, 10)]
    upf.wait_for_log("warning: overloaded at 90% load: sessions are near max_sessions")
    told = sessions[0].modify()[OCI]
    assert report(told)[1] > 0 and int(told[Ie.TIMER]) == 2

    for _ in range(2):
        sessions.pop().delete()
    wait_for(lambda: report(sessions[0].modify()[OCI])[1] == 5, "the least reduction")
    assert show_load(upf)["state"] == "overloaded"

    sessions.pop().delete()
    upf.wait_for_log("no longer overloaded")
    ended = report(sessions[0].modify()[OCI])
    assert ended[0] > report(told)[0] and ended[1] == 0
    shown = show_load(upf)
    assert (shown["state"], shown["overloads"], shown["refused"]) == ("normal", 1, 0) and shown["last_change"]


@pytest.mark.config(overload={"max_rate": 1})
def test_past_its_rate_it_refuses_by_priority_and_serves_the_rest(upf, smf, ue, gnb, dn):
    ue.attach(smf)
    offered = (smf.try_establish(Ue(gnb, dn, number).rules(), priority=14) for number in range(2, 100))
    refusal = next(response for response in offered if response.cause != Cause.ACCEPTED)
    assert refused(refusal, Cause.CONGESTION).seid != 0 and refusal.priority == 14 and LCI in refusal
    assert accepted(smf.try_establish(Ue(gnb, dn, 100).rules(), priority=1)).priority == 1

    smf.heartbeat()
    ue.session.modify()
    ue.check_both_ways()
    ue.session.delete()
    upf.wait_for_log("overloaded .*: establishments came faster than overload.max_rate")
    assert show_load(upf)["refused_by_priority"] == [{"priority": 14, "refused": 1}]


@pytest.mark.config(workers=1, overload={"max_delay": "10ms"})
def test_a_worker_that_falls_behind_gets_no_more_sessions_until_it_has_caught_up(upf, smf, ue, gnb, dn):
    ue.attach(smf)
    requests = [smf.establishment(Ue(gnb, dn, number).rules()) for number in range(2, 1002)]
    urgent = smf.establishment(Ue(gnb, dn, 2000).rules(), priority=0)
    deletion = smf.message(Msg.SESSION_DELETION_REQUEST, seid=ue.session.seid)
    with frozen(upf, "manager"):
        sent = 0
        while show_load(upf)["refused"] == 0:
            for request in requests[sent:sent + 20]:
                smf.send(request)
            sent += 20
            smf.heartbeat()
            assert sent < len(requests)
        smf.send(urgent)
        smf.send(deletion)
        smf.heartbeat()
        early = smf.responses.drain()
        assert {response.cause for response in early} == {Cause.CONGESTION}
    Session(smf, urgent, smf.response_to(urgent))
    accepted(smf.response_to(deletion))
    assert len(upf.sessions()) == sent - len(early) + 1 and show_load(upf)["socket_overruns"] == 0
    Ue(gnb, dn, 3000).attach(smf).check_both_ways()


@pytest.mark.config(pfcp={"heartbeat": {"interval": "20ms", "timeout": "100ms", "retries": 1},
                          "path_failure": {"hold": "2s"}})
def test_sessions_outlast_a_switchover_and_go_after_the_hold(upf, smf, ue):
    ue.attach(smf)
    smf.answers_heartbeats = False
    wait_for(lambda: upf.peers() == {SMF: "down"}, "the path failure")
    smf.answers_heartbeats = True
    wait_for(lambda: upf.peers() == {SMF: "up"}, "the standby's answer")
    ue.check_both_ways()

    smf.answers_heartbeats = False
    upf.wait_for_log("answers no heartbeat: clearing its 1 sessions")
    wait_for(lambda: upf.sessions() == [], "the session's end")
