"""Heartbeats, and the three ways to detect that a control plane has failed or restarted."""
import time

import pytest

from harness import ip, pfcp
from harness.lab import SMF, UPF_N4, host
from harness.numbers import Cause, Ie, Msg
from harness.pfcp import Message, u32
from harness.rules import BUFF, update_far
from harness.smf import refused
from harness.stream import Stream
from harness.ue import DOWNLINK, Ue
from harness.waiting import PATIENCE, wait_for

pytestmark = pytest.mark.any_mode

OTHER_SMF = host("n4", 3)
NTP_EPOCH = 2_208_988_800
impatient = pytest.mark.config(pfcp={"heartbeat": {"interval": "100ms", "timeout": "500ms", "retries": 2}})


def wait_for_heartbeats(upf, count=3):
    """The last but one has then been answered, and the answer read."""
    name = "pfcp.heartbeat_request.tx_initial"
    goal = upf.stats()[name] + count
    wait_for(lambda: upf.stats()[name] >= goal, "heartbeats")


# How a control plane's new time stamp can come, and the policy that looks at it.
MESSENGERS = {
    "heartbeat request": (lambda upf, smf: smf.heartbeat(), "heartbeat_restart", "1h"),
    "heartbeat response": (lambda upf, smf: wait_for_heartbeats(upf), "heartbeat_restart", "100ms"),
    "association setup": (lambda upf, smf: smf.associate(), "control_restart", "1h"),
}
each_messenger = pytest.mark.parametrize("tell, policy, interval", MESSENGERS.values(), ids=MESSENGERS)


def test_a_heartbeat_is_answered_with_the_start_time_even_to_a_stranger(lab, start):
    before = int(time.time())
    start()
    smf = lab.smf(port=0, associate=False)
    stamp = smf.heartbeat()[Ie.RECOVERY_TIME_STAMP]
    assert before - 1 <= int(stamp) - NTP_EPOCH <= time.time() + 1
    assert smf.associate()[Ie.RECOVERY_TIME_STAMP] == stamp
    assert smf.request(Msg.HEARTBEAT_REQUEST)[Ie.RECOVERY_TIME_STAMP] == stamp  # 7.6.6


@impatient
@pytest.mark.signalling
def test_a_silent_peer_is_asked_as_configured_and_then_cleared(lab, upf, smf, ue):
    ue.attach(smf)
    other = Ue(ue.gnb, ue.dn, 2).attach(lab.smf(OTHER_SMF))
    smf.answers_heartbeats = False
    upf.wait_for_stats({"sessions.active": 1, "disconnects.path_failure": 1})
    asked = smf.requests.drain()
    assert asked == asked[:1] * 3 and asked[0].source == (UPF_N4, pfcp.PORT)
    assert asked[0][Ie.RECOVERY_TIME_STAMP] == smf.heartbeat()[Ie.RECOVERY_TIME_STAMP]
    assert upf.peers() == {OTHER_SMF: "up"}
    refused(smf.try_establish(ue.rules()), Cause.NO_ASSOCIATION)
    other.check_both_ways()


@impatient
def test_an_answer_to_a_repetition_is_in_time(upf, smf, ue):
    ue.attach(smf)
    smf.answers_heartbeats = False
    smf.take_request(Msg.HEARTBEAT_REQUEST)
    smf.answers_heartbeats = True
    wait_for_heartbeats(upf)
    assert upf.stats()["pfcp.heartbeat_request.tx_retransmitted"] >= 1
    ue.check_both_ways()


@impatient
@pytest.mark.config(pfcp={"path_failure": {"sessions": "keep"}})
def test_kept_sessions_forward_while_their_peer_is_down(upf, smf, ue):
    ue.attach(smf)
    smf.answers_heartbeats = False
    wait_for(lambda: upf.peers() == {SMF: "down"}, "the failure")
    ue.check_both_ways()
    smf.answers_heartbeats = True
    wait_for(lambda: upf.peers() == {SMF: "up"}, "the recovery")
    ue.session.delete()


@pytest.mark.config(pfcp={"heartbeat": {"interval": "100ms", "timeout": "100ms", "retries": 1},
                          "path_failure": {"heartbeat_timeout": False}})
def test_silence_is_no_failure_with_that_policy_off(lab, upf, ue):
    ue.attach(lab.smf(answers_heartbeats=False))
    wait_for_heartbeats(upf)
    assert upf.peers() == {SMF: "up"}
    ue.check_both_ways()


@each_messenger
@pytest.mark.signalling
def test_a_restarted_peers_sessions_go_with_their_teids_addresses_and_buffers(lab, start, ue, tell, policy,
                                                                              interval):
    upf = start(pfcp={"heartbeat": {"interval": interval}})
    smf = lab.smf()
    old = ue.attach(smf, teid=7).session
    old.modify(update_far(DOWNLINK, action=BUFF))
    ue.dn.send(ue.downlink(b"old"))
    upf.wait_for_buffer(old, 1)
    smf.recovery += 1
    tell(upf, smf)
    ue.attach(smf, teid=7).check_both_ways()
    old.check_gone()
    upf.wait_for_stats({"sessions.active": 1, "disconnects.peer_restart": 1})
    upf.wait_for_drops({"buffer_discarded": 1})
    tell(upf, smf)
    ue.check_both_ways()


@pytest.mark.config(pfcp={"heartbeat": {"interval": "100ms"}})
def test_a_peer_whose_requests_carry_the_time_of_day_keeps_its_sessions_until_it_restarts(upf, smf, ue):
    """As OAI's SMF does in every capture of it."""
    def heartbeat(seconds):
        smf.request(Msg.HEARTBEAT_REQUEST, u32(Ie.RECOVERY_TIME_STAMP, smf.recovery + seconds))

    heartbeat(10)
    ue.attach(smf)
    for seconds in (20, 20, 30):
        heartbeat(seconds)
    wait_for_heartbeats(upf)
    ue.session.modify()
    smf.recovery += 35
    upf.wait_for_stats({"sessions.active": 0, "disconnects.peer_restart": 1})


def test_a_first_stamp_that_keeps_time_with_the_clock_is_checked_with_the_peer(upf, smf, ue):
    ue.attach(smf)
    time.sleep(4)  # the age of the association is the input
    smf.request(Msg.HEARTBEAT_REQUEST, u32(Ie.RECOVERY_TIME_STAMP, smf.recovery + 5))
    upf.wait_for_stats({"pfcp.heartbeat_response.rx_initial": 1})
    ue.session.modify()


@each_messenger
def test_a_lower_time_stamp_is_ignored(lab, start, ue, tell, policy, interval):
    upf = start(pfcp={"heartbeat": {"interval": interval}})
    smf = lab.smf()
    ue.attach(smf)
    for change in (-100, +100):  # nor is it remembered
        smf.recovery += change
        tell(upf, smf)
        ue.session.modify()
    ue.check_both_ways()


@each_messenger
@pytest.mark.parametrize("setting", ["policy off", "sessions kept"])
def test_a_restart_can_be_told_to_clear_nothing(lab, start, ue, tell, policy, interval, setting):
    path_failure = {policy: False} if setting == "policy off" else {"sessions": "keep"}
    upf = start(pfcp={"heartbeat": {"interval": interval}, "path_failure": path_failure})
    smf = lab.smf()
    ue.attach(smf)
    smf.recovery += 1
    tell(upf, smf)
    ue.session.modify()
    ue.check_both_ways()


def establish_many(lab, template, count):
    """From one request's bytes, a hundred at a time: the harness's own way would take a minute."""
    smf = lab.smf(OTHER_SMF)
    data, marker = bytes(smf.establishment(template.rules())), ip.packed(template.address)
    marker_v6 = ip.packed(template.address_v6)
    with lab.ran.udp(OTHER_SMF) as sender:
        sender.settimeout(PATIENCE)
        for first in range(0, count, 100):
            for number in range(first, first + 100):
                own = number.to_bytes(3, "big")
                request = data[:12] + own + data[15:].replace(marker, b"\x0b" + own).replace(
                    marker_v6, marker_v6[:5] + own + marker_v6[8:])
                sender.sendto(request, smf.upf)
            for _ in range(100):
                assert Message.parse(sender.recv(2000)).cause == Cause.ACCEPTED
    return smf


@pytest.mark.plain
@pytest.mark.signalling
def test_clearing_100000_sessions_costs_another_peer_no_packet_and_no_heartbeat(lab, upf, smf, ue):
    lab.tap.stop()
    crowded = establish_many(lab, Ue(ue.gnb, ue.dn, 2), 100_000)
    ue.attach(smf)
    assert upf.stats()["sessions.active"] == 100_001
    with Stream(ue.dn.send, ue.downlink) as stream:
        stream.let_pass()
        crowded.recovery += 1
        crowded.heartbeat()
        wait_for(lambda: smf.heartbeat() and ue.session.modify() and upf.stats()["sessions.active"] == 1,
                 "the clearing")
        stream.let_pass()
    assert [ue.gnb.receive().payload for _ in stream.sent] == stream.sent
    assert upf.stats()["disconnects.peer_restart"] == 100_000
