"""A TUN device that somebody sets down or deletes, and a route that goes."""
import pytest

from harness.lab import SMF
from harness.numbers import Msg
from harness.rules import create_pdr, framed_route
from harness.ue import DOWNLINK
from harness.waiting import wait_for

pytestmark = pytest.mark.signalling


def routes(lab):
    return sorted(line.split()[0] for family in ("-4", "-6")
                  for line in lab.core.run("ip", family, "route", "show", "proto", 152).stdout.splitlines())


def attach_with_routes(attach, number, count):
    ue, prefixes = attach(number), [f"10.{100 + number}.{each}.0/24" for each in range(count)]
    for first in range(0, count, 10):
        pdi = ue.downlink_pdi(*map(framed_route, prefixes[first:first + 10]))
        ue.session.modify(create_pdr(3 + first, pdi, far=DOWNLINK))
    return ue, prefixes


def test_the_routes_come_back_with_the_device(lab, upf, smf, attach):
    subnets = routes(lab)
    (ue, many), (gone, one) = attach_with_routes(attach, 1, 100), attach_with_routes(attach, 2, 1)
    wait_for(lambda: routes(lab) == sorted(subnets + many + one), "the routes")
    lab.core.ip("link set ue0 down")
    upf.wait_for_log("warning: the TUN device ue0 is down")
    gone.session.delete()
    _, later = attach_with_routes(attach, 3, 1)
    for commands in (["link set ue0 up"], ["link set ue0 down", "link set ue0 up"]):
        lab.core.ip(*commands)
        wait_for(lambda: routes(lab) == sorted(subnets + many + later), "the routes to be back")
    for version in (4, 6):
        ue.check_both_ways(version)


def test_a_deleted_device_is_reported_once_and_its_packets_are_counted(lab, upf, smf, ue):
    ue.attach(smf).check_both_ways()
    lab.core.ip("link delete ue0")
    upf.wait_for_log("error: the TUN device ue0 was deleted")
    with upf.dropping("send_failed"):
        ue.send(ue.uplink())
    ue.session.delete()
    assert upf.log.count("was deleted") == 1


def test_an_answer_that_the_kernel_will_not_send_is_counted(lab, upf, smf):
    lab.core.ip(f"route add prohibit {SMF}/32")
    with upf.dropping("send_failed"):
        smf.send(smf.message(Msg.HEARTBEAT_REQUEST, smf.recovery_time_stamp))
    lab.core.ip(f"route delete prohibit {SMF}/32")
    smf.heartbeat()
