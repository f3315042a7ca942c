"""What is measured, what makes a report, and quotas (TS 29.244 5.2.2)."""
import time

import pytest

from harness.numbers import Cause, Ie
from harness.pfcp import read_volume, u32
from harness.rules import (BUFF, CORE, DROP, DURAT, QAURR, VOLUM, create_far, create_qer, far_to, forwarding,
                           gates, query_urr, remove_far, remove_urr, update_far, update_pdr, update_qer,
                           update_urr)
from harness.smf import refused
from harness.ue import DOWNLINK
from harness.usage import (ARDR, HEADERS, Usage, ledger, measuring, next_usage, time_stamp, urr, usage_in,
                           use, volume)
from harness.waiting import wait_for

pytestmark = pytest.mark.any_mode


def quota(total=None, **ways):
    return volume(Ie.VOLUME_QUOTA, total, **ways)


def threshold(total=None, **ways):
    return volume(Ie.VOLUME_THRESHOLD, total, **ways)


def next_reports(ue, count):
    """In however many messages they come."""
    reports = []
    while len(reports) < count:
        reports += next_usage(ue)
    return reports[:count]


def check_no_quota(upf, ue, size=HEADERS):
    with upf.dropping("quota"):
        ue.send(ue.uplink(bytes(size - HEADERS)))


def test_a_report_has_packets_and_the_times_of_the_first_and_the_last(smf, ue):
    began = time_stamp()
    ue.attach(smf, urr(1, "PERIO", u32(Ie.MEASUREMENT_PERIOD, 1)), urr(2, "", measuring("MNOP")), urrs=[1, 2])
    use(ue, 100, 200)
    first = time_stamp()
    next_reports(ue, 2)
    last = time_stamp()
    use(ue, 50)
    [report] = usage_in(ue.session.modify(query_urr(2), u32(Ie.QUERY_URR_REFERENCE, 77)))
    assert read_volume(report.ies) == {"total": 350, "uplink": 150, "downlink": 200, "total_packets": 3,
                                       "uplink_packets": 2, "downlink_packets": 1}
    assert (began <= report[Ie.START_TIME] <= report[Ie.TIME_OF_FIRST_PACKET] <= first
            and last <= report[Ie.TIME_OF_LAST_PACKET] <= report[Ie.END_TIME] <= time_stamp())
    assert report[Ie.QUERY_URR_REFERENCE] == 77 and Ie.DURATION_MEASUREMENT not in report.ies


def test_periodic_reports_come_also_without_traffic(smf, ue):
    began = time.monotonic()
    ue.attach(smf, urr(1, "PERIO", u32(Ie.MEASUREMENT_PERIOD, 1)), urrs=[1])
    first, second = next_reports(ue, 2)
    assert time.monotonic() - began >= 2
    assert [first, second] == [Usage(1, 0, "PERIO", 0, 0), Usage(1, 1, "PERIO", 0, 0)]
    assert first[Ie.END_TIME] == second[Ie.START_TIME] and Ie.TIME_OF_FIRST_PACKET not in first.ies


def test_time_runs_from_the_first_packet_or_at_once_and_stops_in_silence(smf, ue):
    """URR 1 is the clock. URR 4 has no traffic."""
    ue.attach(smf, urr(1, "TIMTH", u32(Ie.TIME_THRESHOLD, 3), method=DURAT),
              urr(2, "LIUSA", u32(Ie.LINKED_URR_ID, 1), u32(Ie.INACTIVITY_DETECTION_TIME, 1), method=DURAT),
              urr(3, "TIMTH", u32(Ie.TIME_THRESHOLD, 4), measuring("ISTM"), method=DURAT),
              urr(4, "LIUSA", u32(Ie.LINKED_URR_ID, 1), method=DURAT | VOLUM), urrs=[1, 2])
    ue.session.modify(update_pdr(DOWNLINK, urrs=[3, 4]))
    use(ue, 100)
    reports = {report.urr: report for report in next_reports(ue, 4)}
    assert [(reports[n].trigger, reports[n].uplink) for n in (1, 2, 3, 4)] == [
        ("TIMTH", None), ("LIUSA", None), ("TIMTH", None), ("LIUSA", 0)]
    seconds = {number: report[Ie.DURATION_MEASUREMENT] for number, report in reports.items()}
    assert seconds[1] >= 3 and seconds[2] == 1 and seconds[3] >= 4 and seconds[4] == 0


def test_a_volume_threshold_applies_again_and_a_query_does_not_move_it(smf, ue):
    ue.attach(smf, urr(1, "VOLTH", threshold(1000)), urr(2, "VOLTH", threshold(downlink=2000)), urrs=[1, 2])
    use(ue, 499, 500)
    ue.session.check_no_report()
    use(ue, 100)
    assert next_usage(ue) == [Usage(1, 0, "VOLTH", 599, 500)]
    use(ue, 600)
    assert usage_in(ue.session.modify(query_urr(1))) == [Usage(1, 1, "IMMER", 600, 0)]
    use(ue, downlink=400)
    assert next_usage(ue) == [Usage(1, 2, "VOLTH", 0, 400)]
    use(ue, downlink=1100)
    assert next_usage(ue) == [Usage(1, 3, "VOLTH", 0, 1100), Usage(2, 0, "VOLTH", 1199, 2000)]


def test_usage_before_qos_enforcement_has_a_report_of_its_own(upf, smf, ue):
    ue.attach(smf, urr(1, "", measuring("MBQE")), urr(2), create_qer(1), urrs=[1, 2], qers=[1])
    use(ue, 100, 200)
    ue.session.modify(update_qer(1, gates(uplink=False)))
    with upf.dropping("gate_closed"):
        ue.send(ue.uplink(bytes(1000 - HEADERS)))
    assert usage_in(ue.session.delete()) == [
        Usage(1, 0, "TERMR", 100, 200, "UAE"), Usage(1, 1, "TERMR", 1100, 200, "UBE"),
        Usage(2, 0, "TERMR", 100, 200)]


def test_an_inactive_urr_keeps_its_count_and_measures_nothing(smf, ue):
    ue.attach(smf, urr(1), urrs=[1])
    use(ue, 100)
    assert usage_in(ue.session.modify(update_urr(1, measuring("INAM")))) == []
    use(ue, 1000)
    ue.session.modify(update_urr(1, measuring("")))
    use(ue, 50)
    assert usage_in(ue.session.delete()) == [Usage(1, 0, "TERMR", 150, 0)]


def test_start_and_stop_of_traffic(smf, ue):
    ue.attach(smf, urr(1, "START STOPT", u32(Ie.INACTIVITY_DETECTION_TIME, 1)), urrs=[1])
    ue.session.check_no_report()
    for sequence in (0, 2):
        use(ue, 100)
        assert next_reports(ue, 2) == [Usage(1, sequence, "START"), Usage(1, sequence + 1, "STOPT", 100, 0)]


@pytest.mark.parametrize("limit", [{"total": 3}, {"uplink": 300}], ids=["packets", "bytes"])
def test_dropped_downlink_is_reported_at_its_threshold(upf, smf, ue, limit):
    ue.attach(smf, urr(1, "DROTH", volume(Ie.DROPPED_DL_TRAFFIC_THRESHOLD, **limit)), urrs=[1])
    ue.session.modify(update_far(DOWNLINK, action=DROP))
    for _ in range(3):
        ue.session.check_no_report()
        with upf.dropping("far_drop"):
            ue.dn.send(ue.downlink(bytes(100 - HEADERS)))
    assert next_usage(ue) == [Usage(1, 0, "DROTH")]
    assert usage_in(ue.session.delete()) == [Usage(1, 1, "TERMR", 0, 0)]


def test_a_monitoring_time_splits_the_usage_and_brings_the_subsequent_limits(upf, smf, ue):
    ue.attach(smf, urr(1, "VOLTH VOLQU", threshold(5000), quota(5000)), urrs=[1])
    use(ue, 100, 200)
    instant = time_stamp() + 2
    ue.session.modify(update_urr(1, u32(Ie.MONITORING_TIME, instant),
                                 volume(Ie.SUBSEQUENT_VOLUME_THRESHOLD, 400),
                                 volume(Ie.SUBSEQUENT_VOLUME_QUOTA, 700)))
    before, after = next_usage(ue)
    assert [before, after] == [Usage(1, 0, "MONIT", 100, 200, "BEF"), Usage(1, 1, "MONIT", 0, 0, "AFT")]
    assert before[Ie.END_TIME] == after[Ie.START_TIME] >= instant
    use(ue, 400)
    assert next_usage(ue) == [Usage(1, 2, "VOLTH", 400, 0, "AFT")]
    use(ue, 300)
    assert next_usage(ue) == [Usage(1, 3, "VOLQU", 300, 0)]
    check_no_quota(upf, ue)


def test_linked_urrs_report_together_and_a_cycle_ends(smf, ue):
    def link(number):
        return u32(Ie.LINKED_URR_ID, number)

    ue.attach(smf, urr(1, "VOLTH LIUSA", threshold(500), link(3)), urr(2, "LIUSA", link(1), link(2)),
              urr(3, "LIUSA", link(2), link(99)), urr(4, "", link(1)), urrs=[1, 2, 3, 4])
    use(ue, 500)
    assert next_usage(ue) == [Usage(1, 0, "VOLTH", 500, 0), Usage(2, 0, "LIUSA", 500, 0),
                              Usage(3, 0, "LIUSA", 500, 0)]
    use(ue, 100)
    assert usage_in(ue.session.modify(remove_urr(2))) == [
        Usage(1, 1, "LIUSA", 100, 0), Usage(2, 1, "TERMR", 100, 0), Usage(3, 1, "LIUSA", 100, 0)]
    ue.session.check_no_report()


def test_a_trigger_that_is_not_supported_is_counted_and_the_others_work(upf, smf, ue):
    ue.attach(smf, urr(1, "ENVCL VOLTH", threshold(100)), urrs=[1])
    use(ue, 100)
    assert next_usage(ue) == [Usage(1, 0, "VOLTH", 100, 0)]
    upf.wait_for_stats({"rules.unsupported_trigger": 1})


@pytest.mark.all_modes
def test_a_burst_passes_up_to_the_quota_and_not_a_byte_beyond(upf, smf, ue):
    ue.attach(smf, urr(1, "VOLQU", quota(10_050)), urr(2), urrs=[1, 2])
    for _ in range(300):
        ue.send(ue.uplink(bytes(100 - HEADERS)))
    upf.wait_for_drops({"quota": 200})
    assert next_usage(ue) == [Usage(1, 0, "VOLQU", 10_000, 0)]
    assert [len(ue.dn.receive()) for _ in range(100)] == [100] * 100

    ue.session.modify(update_urr(1, quota(500)))
    use(ue, 300, 200)
    assert next_usage(ue) == [Usage(1, 1, "VOLQU", 300, 200)]
    check_no_quota(upf, ue)
    assert usage_in(ue.session.delete()) == [Usage(1, 2, "TERMR", 0, 0), Usage(2, 0, "TERMR", 10_300, 200)]
    assert ue.dn.drain() == []


def test_a_new_quota_counts_from_the_last_report(upf, smf, ue):
    ue.attach(smf, urr(1, "VOLTH", threshold(600), quota(1000)), urrs=[1])
    use(ue, 600)
    assert next_usage(ue) == [Usage(1, 0, "VOLTH", 600, 0)]
    use(ue, 200)
    ue.session.modify(update_urr(1, quota(uplink=500)))
    use(ue, 300)
    check_no_quota(upf, ue)
    ue.session.check_no_report()


def test_a_zero_quota_holds_traffic_until_the_grant_that_its_start_asks_for(upf, smf, ue):
    ue.attach(smf, urr(1, "START VOLQU", quota(0), u32(Ie.FAR_ID, 3)), create_far(3, action=BUFF), urrs=[1])
    packets = [ue.downlink(bytes([number]) * (100 - HEADERS)) for number in range(5)]
    for packet in packets:
        ue.dn.send(packet)
    assert next_usage(ue) == [Usage(1, 0, "START")]
    upf.wait_for_buffer(ue.session, 5)
    for sequence, granted in enumerate([packets[:3], packets[3:]], 1):
        ue.session.modify(update_urr(1, quota(100 * len(granted))))
        for packet in granted:
            ue.gnb.expect(ue.gnb_teid, packet)
        assert next_usage(ue) == [Usage(1, sequence, "VOLQU", 0, 100 * len(granted))]


def test_the_far_for_quota_action_takes_over_until_the_next_grant(smf, ue, anchor):
    ue.attach(smf, urr(1, "VOLQU", quota(100), u32(Ie.FAR_ID, 3)), urr(2), far_to(3, anchor, 77),
              urrs=[1, 2])
    use(ue, 100)
    assert next_usage(ue) == [Usage(1, 0, "VOLQU", 100, 0)]
    packet = ue.uplink(bytes(1000 - HEADERS))
    ue.send(packet)
    anchor.expect(77, packet)
    ue.session.modify(update_urr(1, quota(1000)))
    use(ue, 50)
    assert usage_in(ue.session.delete()) == [Usage(1, 1, "TERMR", 50, 0), Usage(2, 0, "TERMR", 1150, 0)]


def test_a_far_for_quota_action_into_the_data_network_takes_no_downlink_and_may_be_removed(upf, smf, ue):
    ue.attach(smf, urr(1, "", quota(0), u32(Ie.FAR_ID, 3)), urr(2), create_far(3, forwarding(CORE)),
              urrs=[1, 2])
    use(ue, 100)
    with upf.dropping("quota"):
        ue.dn.send(ue.downlink())
    ue.session.modify(remove_far(3))
    check_no_quota(upf, ue)
    refused(ue.session.try_modify(update_urr(1, u32(Ie.FAR_ID, 3))), Cause.RULE_FAILURE, rule=("URR", 1))
    assert usage_in(ue.session.delete())[1] == Usage(2, 0, "TERMR", 100, 0)


@pytest.mark.parametrize("trigger, kind", [("TIMQU", Ie.TIME_QUOTA), ("QUHTI", Ie.QUOTA_HOLDING_TIME),
                                           ("QUVTI", Ie.QUOTA_VALIDITY_TIME)],
                         ids=["time", "holding", "validity"])
def test_a_quota_ends_with_its_time_and_a_grant_renews_it(upf, smf, ue, trigger, kind):
    ue.attach(smf, urr(1, trigger, quota(9000), u32(kind, 600), method=VOLUM | DURAT), urrs=[1])
    use(ue, 100)
    ue.session.modify(update_urr(1, u32(kind, 1)))
    [report] = next_usage(ue)
    assert report == Usage(1, 0, trigger, 100, 0) and report[Ie.DURATION_MEASUREMENT] >= 1
    check_no_quota(upf, ue)
    ue.session.modify(update_urr(1, quota(9000), u32(kind, 600)))
    ue.check_both_ways()


def attach_with_urrs(smf, ue, count, *more):
    ue.attach(smf, [urr(number, "", more) for number in range(1, count + 1)], urrs=range(1, count + 1))
    use(ue, 100, 200)


def take_promised(ue, response):
    """The response, and the reports that it promises."""
    messages, left = [response], int(response[Ie.ADDITIONAL_USAGE_REPORTS_INFORMATION])
    while left > 0:
        messages.append(ue.session.take_report())
        left -= len(usage_in(messages[-1]))
    assert left == 0 and all(len(bytes(message)) <= 8000 for message in messages)
    return messages


def test_what_a_modification_response_cannot_hold_follows_in_reports(smf, ue):
    attach_with_urrs(smf, ue, 100, measuring("MBQE MNOP"))
    messages = take_promised(ue, ue.session.modify(QAURR, u32(Ie.QUERY_URR_REFERENCE, 5)))
    reports = [report for message in messages for report in usage_in(message)]
    assert reports == [Usage(number, sequence, "IMMER", 100, 200, side)
                       for number in range(1, 101) for sequence, side in enumerate(["UAE", "UBE"])]
    assert all(report[Ie.QUERY_URR_REFERENCE] == 5 for report in reports)
    assert all(usage_in(message)[-1].information == "UBE" for message in messages)


def test_a_deletion_has_more_reports_to_send_only_to_a_peer_that_takes_them(upf, smf, ue):
    expected = [Usage(number, 0, "TERMR", 100, 200) for number in range(1, 151)]
    attach_with_urrs(smf, ue, 150)
    assert usage_in(ue.session.delete()) == expected

    smf.associate(ARDR)
    ue.teid = None
    attach_with_urrs(smf, ue, 150)
    response, *reports = messages = take_promised(ue, ue.session.try_delete())
    assert response.cause == Cause.MORE_USAGE_REPORT_TO_SEND
    assert [report for message in messages for report in usage_in(message)] == expected
    assert [Ie.PFCPSRREQ_FLAGS in report for report in reports] == [False, True]
    wait_for(lambda: ledger(upf) == {"counted": 90_000, "acknowledged": 90_000}, "the ledger")
