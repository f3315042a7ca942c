"""Buffering for an idle UE, and its Downlink Data Report (TS 29.244 5.2.3, 5.2.4)."""
import time

import pytest

from harness import gtpu
from harness.lab import host
from harness.numbers import Ie
from harness.pfcp import flags_of, ie, u8, u16
from harness.relay import DOWN, GNB_TEID, Relay
from harness.rules import (BUFF, DROBU, DROP, FORW, NOCP, create_bar, create_far, create_pdr, create_qer,
                           create_urr, qfi, remove_far, remove_pdr, sdf_filter, switch_far, update_bar,
                           update_far)
from harness.stream import Stream
from harness.ue import DOWNLINK, UPLINK

pytestmark = pytest.mark.any_mode

DLDR = 1  # 8.2.21
BAR = u8(Ie.BAR_ID, 1)
VOICE = sdf_filter("permit out 17 from any 5060 to assigned")
IDLE, ACTIVE = update_far(DOWNLINK, action=BUFF | NOCP), update_far(DOWNLINK, action=FORW)


def send(ue, count, **fields):
    packets = [ue.downlink(b"%04d" % number, **fields) for number in range(count)]
    for packet in packets:
        ue.dn.send(packet)
    return packets


def wake(ue, *packets, first=()):
    """Exactly these packets must come out of the buffer."""
    ue.session.modify(first, ACTIVE)
    for packet in packets:
        ue.gnb.expect(ue.gnb_teid, packet)
    ue.check_downlink()


def data_report(session, *answer):
    report = session.take_report(*answer)
    assert flags_of(report[Ie.REPORT_TYPE]) == DLDR
    return report[Ie.DOWNLINK_DATA_REPORT]


def idle_with_bar(ue, smf, *parameters):
    ue.attach(smf, create_bar(1, parameters)).session.modify(update_far(DOWNLINK, BAR, action=BUFF | NOCP))


@pytest.mark.all_modes
def test_each_idle_period_has_one_report_and_ends_with_its_packets_in_order(upf, smf, ue):
    ue.attach(smf, create_urr(1), urrs=[1])
    for _ in range(2):
        ue.session.modify(IDLE)
        packets = send(ue, 10)
        assert int(data_report(ue.session)[Ie.PDR_ID]) == DOWNLINK
        ue.session.modify(update_far(UPLINK, action=FORW))
        packets += send(ue, 10, version=6)
        upf.wait_for_buffer(ue.session, 20)
        ue.session.check_no_report()
        ue.check_uplink()
        assert ue.gnb.packets.drain() == []
        wake(ue, *packets)
    shown = upf.session(ue.session)
    assert (shown["downlink_packets"], shown["urrs"][0]["downlink_packets"]) == (42, 42)


@pytest.mark.all_modes
@pytest.mark.config(buffering={"session_packets": 20000})
def test_going_idle_and_waking_under_steady_traffic_loses_and_reorders_nothing(upf, smf, ue):
    ue.attach(smf)
    with Stream(ue.dn.send, ue.downlink) as stream:
        for _ in range(3):
            stream.let_pass()
            ue.session.modify(IDLE)
            data_report(ue.session)
            stream.let_pass()
            ue.session.modify(ACTIVE)
        stream.let_pass()
    assert [ue.gnb.receive().payload for _ in stream.sent] == stream.sent
    ue.session.check_no_report()


def test_the_report_has_the_qfi_and_the_paging_policy_of_the_first_packet(upf, smf, ue):
    voice = ue.downlink_pdi(VOICE)
    ue.attach(smf, create_qer(1, qfi(9)), create_qer(2, qfi(1)),
              create_pdr(3, voice, far=DOWNLINK, qers=[2], precedence=1), qers=[1])
    for pdr, flow, fields in ((DOWNLINK, 9, {"tos": 10 << 2 | 1}),
                              (3, 1, {"tos": 46 << 2, "source_port": 5060, "version": 6})):
        ue.session.modify(IDLE)
        send(ue, 2, **fields)
        report = data_report(ue.session)
        assert int(report[Ie.PDR_ID]) == pdr
        assert report[Ie.DOWNLINK_DATA_SERVICE_INFORMATION].value == bytes([3, fields["tos"] >> 2, flow])
        upf.wait_for_buffer(ue.session, 2)
        ue.session.modify(ACTIVE)
        assert [ue.gnb.receive().qfi for _ in range(2)] == [flow, flow]


def test_a_far_that_keeps_nocp_while_it_forwards_reports_each_idle_period(smf, ue):
    ue.attach(smf)
    for _ in range(2):
        ue.session.modify(IDLE)
        [packet] = send(ue, 1)
        data_report(ue.session)
        ue.session.modify(update_far(DOWNLINK, action=FORW | NOCP))
        ue.gnb.expect(ue.gnb_teid, packet)
        ue.check_downlink()
        ue.session.check_no_report()


def test_a_bearer_that_stays_idle_does_not_silence_the_others(smf, ue):
    voice = ue.downlink_pdi(VOICE)
    ue.attach(smf, create_pdr(3, voice, far=3, precedence=10), create_far(3, action=BUFF | NOCP))
    for _ in range(2):
        ue.session.modify(IDLE)
        packets = send(ue, 1)
        assert int(data_report(ue.session)[Ie.PDR_ID]) == DOWNLINK
        wake(ue, *packets)
    send(ue, 1, source_port=5060)
    assert int(data_report(ue.session)[Ie.PDR_ID]) == 3


def test_a_reported_bearer_that_stays_idle_does_not_silence_the_others_either(smf, ue):
    ue.attach(smf, create_pdr(3, ue.downlink_pdi(VOICE), far=3, precedence=10),
              create_far(3, action=BUFF | NOCP))
    send(ue, 1, source_port=5060)
    assert int(data_report(ue.session)[Ie.PDR_ID]) == 3
    ue.session.modify(IDLE)
    send(ue, 1)
    data_report(ue.session)


def idle_with_three_flows(ue, smf):
    """PDR 3 has a QoS flow of its own, PDR 4 a FAR of its own, and PDR 5 neither."""
    ue.attach(smf, create_qer(1, qfi(9)), create_qer(2, qfi(1)), create_bar(1),
              create_far(4, action=BUFF | NOCP),
              [create_pdr(pdr, ue.downlink_pdi(sdf_filter(f"permit out 17 from any {pdr} to assigned")),
                          far=far, qers=[qer], precedence=pdr)
               for pdr, far, qer in ((3, DOWNLINK, 2), (4, 4, 1), (5, DOWNLINK, 1))], qers=[1])
    ue.session.modify(update_far(DOWNLINK, BAR, action=BUFF | NOCP))


@pytest.mark.parametrize("each_flow, reported", [(False, [DOWNLINK]), (True, [DOWNLINK, 3, 4])])
def test_further_flows_are_reported_only_if_that_is_configured(lab, start, ue, each_flow, reported):
    upf = start(buffering={"report_each_flow": each_flow})
    idle_with_three_flows(ue, lab.smf())
    for port in (9, 3, 4, 5) * 2:
        send(ue, 1, source_port=port)
    upf.wait_for_buffer(ue.session, 8)
    assert [int(data_report(ue.session)[Ie.PDR_ID]) for _ in reported] == reported
    ue.session.check_no_report()
    ue.session.modify(ACTIVE)
    if not each_flow:
        assert int(data_report(ue.session)[Ie.PDR_ID]) == 4
    ue.session.check_no_report()


@pytest.mark.config(buffering={"report_each_flow": True})
def test_extended_buffering_silences_every_flow(upf, smf, ue):
    idle_with_three_flows(ue, smf)
    send(ue, 1)
    data_report(ue.session, extended_buffering(3 << 5 | 1, 5))
    ue.session.modify()
    send(ue, 1, source_port=3)
    upf.wait_for_buffer(ue.session, 2)
    ue.session.check_no_report()


def test_uplink_that_is_buffered_pages_nobody(upf, smf, ue):
    ue.attach(smf).session.modify(update_far(UPLINK, action=BUFF | NOCP))
    ue.send(ue.uplink())
    upf.wait_for_buffer(ue.session, 1)
    ue.session.check_no_report()


def test_buff_alone_buffers_without_a_report(upf, smf, ue):
    ue.attach(smf).session.modify(update_far(DOWNLINK, action=BUFF))
    packets = send(ue, 3)
    upf.wait_for_buffer(ue.session, 3)
    ue.session.check_no_report()
    wake(ue, *packets)


def test_nocp_alone_notifies_all_the_same(smf, ue):
    ue.attach(smf).session.modify(update_far(DOWNLINK, action=NOCP), update_far(UPLINK, action=DROP))
    packets = send(ue, 1)
    data_report(ue.session)
    wake(ue, *packets)


def test_a_relay_buffers_with_the_extension_headers_and_pages_for_no_end_marker(upf, smf, gnb, anchor):
    relay = Relay(smf, gnb, anchor)
    relay.session.modify(IDLE)
    relay.send_down(b"", type=gtpu.END_MARKER)
    anchor.echo()
    relay.session.check_no_report()
    extensions = [gtpu.downlink_container(7), (gtpu.PDCP_NUMBER, b"\x01\x02")]
    relay.send_down(extensions=extensions)
    assert data_report(relay.session)[Ie.DOWNLINK_DATA_SERVICE_INFORMATION].value[-1] == 7
    relay.session.modify(switch_far(DOWNLINK, gnb, GNB_TEID + 1))
    received = gnb.packets.take("a G-PDU", lambda message: message.type == gtpu.G_PDU)
    assert (received.teid, received.payload) == (GNB_TEID + 1, DOWN)
    assert sorted(received.extensions) == extensions


def test_the_notification_waits_for_the_bars_delay(smf, ue):
    idle_with_bar(ue, smf, u8(Ie.DOWNLINK_DATA_NOTIFICATION_DELAY, 10))
    began = time.monotonic()
    packets = send(ue, 1)
    data_report(ue.session)
    assert time.monotonic() - began >= 0.49
    wake(ue, *packets)


def test_a_ue_that_wakes_within_the_delay_is_not_paged(upf, smf, ue, attach):
    witness = attach(2, create_bar(1))
    delay = u8(Ie.DOWNLINK_DATA_NOTIFICATION_DELAY, 40)
    idle_with_bar(ue, smf, delay)
    packets = send(ue, 1)
    upf.wait_for_buffer(ue.session, 1)
    wake(ue, *packets)
    witness.session.modify(update_bar(1, delay), update_far(DOWNLINK, BAR, action=BUFF | NOCP))
    send(witness, 1)
    data_report(witness.session)
    ue.session.check_no_report()


def test_the_bar_suggests_how_many_packets_to_keep(upf, smf, ue):
    idle_with_bar(ue, smf, u8(Ie.SUGGESTED_BUFFERING_PACKETS_COUNT, 3))
    with upf.dropping("buffer_full", 2):
        packets = send(ue, 5)
    wake(ue, *packets[:3])


def extended_buffering(duration, packets):
    return ie(Ie.UPDATE_BAR_IN_REPORT, BAR, u8(Ie.DL_BUFFERING_DURATION, duration),
              u16(Ie.DL_BUFFERING_SUGGESTED_PACKET_COUNT, packets))


def test_extended_buffering_sets_the_count_until_the_ue_wakes(upf, smf, ue):
    idle_with_bar(ue, smf, u8(Ie.SUGGESTED_BUFFERING_PACKETS_COUNT, 2))
    packets = send(ue, 1)
    data_report(ue.session, extended_buffering(3 << 5 | 1, 5))  # an hour
    ue.session.modify()
    with upf.dropping("buffer_full", 2):
        packets += send(ue, 6)
    ue.session.check_no_report()
    wake(ue, *packets[:5])
    ue.session.modify(IDLE)
    with upf.dropping("buffer_full", 4):
        send(ue, 6)
    data_report(ue.session)


def test_when_extended_buffering_runs_out_the_packets_go_and_paging_starts_anew(upf, smf, ue):
    idle_with_bar(ue, smf)
    send(ue, 1)
    began = time.monotonic()
    data_report(ue.session, extended_buffering(1, 5))  # two seconds
    upf.wait_for_drops({"buffer_discarded": 1})
    assert time.monotonic() - began >= 1.99
    packets = send(ue, 1, version=6)
    data_report(ue.session)
    wake(ue, *packets)


def test_drobu_in_a_modification_empties_the_buffer_first(upf, smf, ue):
    ue.attach(smf).session.modify(IDLE)
    send(ue, 3)
    upf.wait_for_buffer(ue.session, 3)
    with upf.dropping("buffer_discarded", 3):
        wake(ue, first=DROBU)


def test_drobu_in_the_answer_to_the_report_empties_the_buffer(upf, smf, ue):
    ue.attach(smf).session.modify(IDLE)
    with upf.dropping("buffer_discarded"):
        send(ue, 1)
        data_report(ue.session, u8(Ie.PFCPSRRSP_FLAGS, 1))
    wake(ue)


@pytest.mark.parametrize("change", [update_far(DOWNLINK, action=DROP),
                                    [remove_pdr(DOWNLINK), remove_far(DOWNLINK)]], ids=["DROP", "removal"])
def test_packets_whose_rule_stops_buffering_are_dropped_and_counted(upf, smf, ue, change):
    ue.attach(smf).session.modify(IDLE)
    send(ue, 3)
    upf.wait_for_buffer(ue.session, 3)
    ue.session.modify(change)
    assert upf.session(ue.session)["buffered_packets"] == 0 and sum(upf.drops().values()) == 3


@pytest.mark.signalling
@pytest.mark.config(buffering={"session_packets": 8})
def test_a_full_buffer_drops_and_counts_and_harms_no_other_session(upf, smf, ue, attach):
    idle_with_bar(ue, smf, u8(Ie.SUGGESTED_BUFFERING_PACKETS_COUNT, 255))
    sleeper, active = attach(2), attach(3)
    sleeper.session.modify(IDLE)
    with upf.dropping("buffer_full", 92):
        packets = send(ue, 100)
    others = send(sleeper, 8)
    upf.wait_for_buffer(sleeper.session, 8)
    active.check_both_ways()
    wake(ue, *packets[:8])
    wake(sleeper, *others)


@pytest.mark.config(workers=1, buffering={"worker_bytes": 1 << 16})
def test_a_workers_buffers_are_bounded_and_free_again_after_deletion(upf, attach):
    active, kept = attach(9), []
    for number in (1, 2):
        ue = attach(number)
        ue.session.modify(IDLE)
        for _ in range(100):
            ue.dn.send(ue.downlink(bytes(1372)))
        active.check_downlink()
        kept.append(upf.session(ue.session)["buffered_packets"])
        ue.session.delete()
    assert 20 < kept[0] == kept[1] <= (1 << 16) // 1400
    upf.wait_for_drops({"buffer_full": 200 - sum(kept), "buffer_discarded": sum(kept)})


@pytest.mark.signalling
def test_an_enodeb_f_teid_is_released_and_updated(lab, upf, smf, gnb, anchor):
    relay = Relay(smf, gnb, anchor)
    relay.session.modify(update_far(DOWNLINK, action=DROP))
    with upf.dropping("far_drop"):
        relay.send_down()
    relay.check_up()
    for teid, enodeb in enumerate((lab.peer(host("n3", 3)), lab.peer(host("n3", 3, 6))), 5):
        relay.session.modify(switch_far(DOWNLINK, enodeb, teid))
        relay.send_down()
        enodeb.expect(teid, DOWN)
    relay.session.check_no_report()
    assert gnb.packets.drain() == []
