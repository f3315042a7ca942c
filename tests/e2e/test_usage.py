"""Usage is reported when it is asked for, and when its URR or session goes (TS 29.244 5.2.2.3)."""
import pytest

from harness.numbers import Ie
from harness.pfcp import flags_of, read_volume, u8
from harness.rules import (IMMER, MNOP, QAURR, TERMR, create_urr, query_urr, remove_pdr, remove_urr,
                           update_pdr)
from harness.ue import DOWNLINK, UPLINK

pytestmark = pytest.mark.any_mode


def use(ue, uplink, downlink):
    """One packet of each size."""
    ue.check_uplink(ue.uplink(bytes(uplink - 28)))
    ue.check_downlink(ue.downlink(bytes(downlink - 28)))


def usage_in(response):
    """By URR: the sequence number, the trigger, and the octets up and down."""
    reports = response.all(Ie.USAGE_REPORT_IN_MODIFICATION) + response.all(Ie.USAGE_REPORT_IN_DELETION)
    assert all(Ie.START_TIME in report and Ie.END_TIME in report for report in reports)
    return {int(report[Ie.URR_ID]): (int(report[Ie.UR_SEQN]), flags_of(report[Ie.USAGE_REPORT_TRIGGER]),
                                     read_volume(report)["uplink"], read_volume(report)["downlink"])
            for report in reports}


@pytest.mark.signalling
def test_deleting_a_session_reports_each_urr(smf, ue):
    ue.attach(smf, create_urr(1), create_urr(2, u8(Ie.MEASUREMENT_INFORMATION, MNOP)), urrs=[1, 2])
    ue.session.modify(update_pdr(DOWNLINK, urrs=[2]))
    use(ue, 100, 1000)
    response = ue.session.delete()
    assert usage_in(response) == {1: (0, TERMR, 100, 0), 2: (0, TERMR, 100, 1000)}
    assert {"total": 1100, "uplink": 100, "downlink": 1000, "total_packets": 2, "uplink_packets": 1,
            "downlink_packets": 1} in map(read_volume, response.all(Ie.USAGE_REPORT_IN_DELETION))


def test_each_report_has_what_came_since_the_last_and_the_next_number(upf, smf, ue):
    ue.attach(smf, create_urr(1), create_urr(2), urrs=[1, 2])
    use(ue, 100, 200)
    assert usage_in(ue.session.modify(query_urr(1))) == {1: (0, IMMER, 100, 200)}
    use(ue, 30, 40)
    assert usage_in(ue.session.modify(QAURR)) == {1: (1, IMMER, 30, 40), 2: (0, IMMER, 130, 240)}
    use(ue, 50, 60)
    assert usage_in(ue.session.modify(remove_urr(1))) == {1: (2, TERMR, 50, 60)}
    assert usage_in(ue.session.delete()) == {2: (1, TERMR, 50, 60)}
    upf.wait_for_stats({"rules.urr.queried": 3})


def test_removing_a_urrs_last_pdr_reports_it(smf, ue):
    ue.attach(smf, create_urr(1), urrs=[1])
    use(ue, 100, 200)
    assert usage_in(ue.session.modify(remove_pdr(UPLINK))) == {}
    assert usage_in(ue.session.modify(remove_pdr(DOWNLINK))) == {1: (0, TERMR, 100, 200)}
