"""The User Plane Inactivity Timer (TS 29.244 5.11.2)."""
import time

import pytest

from harness.numbers import Ie
from harness.pfcp import flags_of, u32
from harness.stream import Stream

pytestmark = pytest.mark.any_mode

UPIR = 8  # 8.2.21


def timer(seconds):
    return u32(Ie.USER_PLANE_INACTIVITY_TIMER, seconds)


def take_report(ue):
    assert flags_of(ue.session.take_report()[Ie.REPORT_TYPE]) == UPIR


def test_each_silence_is_reported_once_and_the_session_goes_on(attach):
    ue = attach(1, timer(1))
    take_report(ue)
    take_report(attach(2, timer(2)))
    ue.session.check_no_report()
    began = time.monotonic()
    ue.check_both_ways()
    take_report(ue)
    assert time.monotonic() - began >= 0.99


def test_traffic_in_either_direction_or_a_timer_of_0_holds_the_report_off(attach):
    up, down, stopped, witness = map(attach, (1, 2, 3, 4))
    with Stream(up.send, up.uplink, rate=20), Stream(down.dn.send, down.downlink, rate=20):
        for ue, seconds in ((up, 2), (down, 2), (stopped, 2), (stopped, 0), (witness, 3)):
            ue.session.modify(timer(seconds))
        take_report(witness)
        assert witness.session.smf.requests.drain() == []
