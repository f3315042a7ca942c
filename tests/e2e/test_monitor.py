"""`monitor subscriber` and `monitor protocol`."""
import random
import re
import struct
import subprocess

import pytest

from harness import pfcp, staros
from harness.daemon import program
from harness.lab import GNB, SMF, UPF_N3, UPF_N4
from harness.legs import duplicating, user_id
from harness.numbers import Ie
from harness.operator import Monitor
from harness.pfcp import ie
from harness.rules import (BUFF, CORE, DROP, DUPL, FORW, choose_ue_address, create_far, create_pdr, pdi,
                           update_far)
from harness.ue import DOWNLINK, UPLINK, Ue
from harness.waiting import PATIENCE, wait_for

DATA, CONTROL = 0x04, 0x08

pytestmark = pytest.mark.any_mode

IMSI = "001010123456789"


def expect_exchange(monitor, name):
    return [monitor.expect(message=f"session_{name}_{kind}", sent=kind == "response", peer=SMF)
            for kind in ("request", "response")]


def value_of(event, name):
    return next(element["value"] for element in event["ies"] if element["ie"] == name)


def dissect(capture, *fields):
    result = subprocess.run([
        "tshark", "-r", "-", "-o", "udp.check_checksum:TRUE", "-o", "ip.check_checksum:TRUE", "-T", "fields",
        *(f"-e{field}" for field in ("_ws.expert.message", *fields))
    ], input=capture, capture_output=True, check=True)
    rows = [line.split("\t") for line in result.stdout.decode().splitlines()]
    assert all(row[0] in ("", row[-1]) for row in rows), "tshark may repeat the comment, and find no fault"
    return [tuple(row[1:]) for row in rows]


@pytest.mark.signalling
def test_a_subscriber_is_followed_from_before_attaching_and_nobody_else_is(lab, upf, smf, ue, attach):
    monitor = Monitor(lab, upf, "subscriber", IMSI)
    assert "0 matching" in monitor.greeting
    other = attach(2, user_id("001010000000002"))
    smf.try_establish(user_id(IMSI), create_pdr(UPLINK, ue.uplink_pdi(), far=9), create_far(1))
    request, response = expect_exchange(monitor, "establishment")
    assert (value_of(request, "user_id"), value_of(response, "cause")) == (f"imsi:{IMSI}", "73,rule-failure")

    ue.attach(smf, user_id(IMSI))
    expect_exchange(monitor, "establishment")
    other.check_both_ways()
    other.session.modify()
    ue.check_uplink(qfi=9)
    monitor.expect(protocol="gtpu", peer=GNB, qfi=9, pdr=UPLINK, outcome="forwarded", imsi=IMSI,
                   packet=f"udp {ue.address}:40000 > 198.51.100.77:40001")
    for action, outcome, reason in ((DROP, "dropped", "far_drop"), (BUFF, "buffered", None)):
        ue.session.modify(update_far(DOWNLINK, action=action))
        expect_exchange(monitor, "modification")
        ue.dn.send(ue.downlink())
        monitor.expect(protocol="ip", interface="internet", pdr=DOWNLINK, outcome=outcome, reason=reason)

    ue.session.delete()
    expect_exchange(monitor, "deletion")
    heir = Ue(ue.gnb, ue.dn, 3)
    heir.establish(smf, heir.rules(), f_seid=pfcp.f_seid(ue.session.cp_seid, SMF)).session.modify()
    assert monitor.finish() == []


@pytest.mark.signalling
def test_an_address_is_followed_with_no_session_and_when_ringway_chooses_it(lab, upf, smf, ue, attach):
    attached = attach(2)
    monitor = Monitor(lab, upf, "subscriber", "ue", "10.45.0.0/16")
    assert "1 matching" in monitor.greeting
    attached.session.modify()
    expect_exchange(monitor, "modification")
    ue.dn.send(ue.downlink())
    monitor.expect(seid=None, reason="unknown_ue")
    ue.gnb.send(77, ue.uplink())
    monitor.expect(seid=None, reason="unknown_teid", teid="0x0000004d")
    smf.establish(create_pdr(1, pdi(CORE, choose_ue_address(destination=True)), far=1),
                  create_far(1, action=DROP))
    expect_exchange(monitor, "establishment")
    assert monitor.finish() == []


def test_tshark_opens_a_trace_which_shows_no_intercept(lab, upf, smf, ue, tmp_path):
    monitor = Monitor(lab, upf, "subscriber", ue.address, "-w", tmp_path / "ue.pcapng", "count", 7,
                      plain=True)
    ue.attach(smf, ie(Ie.APN_DNN, b"\x08a\x1b[2J\n\"\xff"))
    ue.session.modify(
        update_far(UPLINK, duplicating(lab.peer("192.0.2.8"), 7, kind=Ie.UPDATE_DUPLICATING_PARAMETERS),
                   action=FORW | DUPL))
    ue.check_both_ways(version=6)
    ue.send(Ue(ue.gnb, ue.dn, 2).uplink())
    text = "".join(monitor.finish(interrupt=False))
    assert "update_far{far_id=1 apply_action=FORW}" in text and "dropped: spoofed_source" in text
    assert text.replace("\n", "").isprintable() and "192.0.2.8" not in text
    assert (tmp_path / "ue.pcapng").stat().st_mode & 0o077 == 0
    rows = dissect((tmp_path / "ue.pcapng").read_bytes(), "ip.dst", "pfcp.msg_type", "pfcp.ie_type",
                   "pfcp.apply_action.dupl", "frame.comment")
    assert [row[:2] for row in rows[:4]] == [(UPF_N4, "50"), (SMF, "51"), (UPF_N4, "52"), (SMF, "53")]
    assert rows[2][2:4] == ("10,108,44", "0")
    assert [(row[0], row[4]) for row in rows[4:6]] == [
        (UPF_N3, "PDR 1, FAR 1: forwarded to internet"),
        ("", f"PDR 2, FAR 2: forwarded on n3 to {GNB}, TEID {ue.gnb_teid:#x}")]


def test_a_protocol_trace_goes_down_a_pipe(lab, upf, smf, gnb):
    monitor = lab.spawn(lab.ran, program("ringwayctl"), "-s", upf.admin_socket, "-w", "-", "monitor",
                        "protocol", "count", 4, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    monitor.stderr.readline()
    smf.heartbeat()
    gnb.echo()
    assert dissect(monitor.communicate(timeout=PATIENCE)[0], "ip.src", "pfcp.msg_type", "gtp.message") == [
        (SMF, "1", ""), (UPF_N4, "2", ""), (GNB, "", "0x01"), (UPF_N3, "", "0x02")]


def test_damaged_messages_are_shown_and_filters_narrow(lab, upf, smf, ue):
    everything = Monitor(lab, upf, "protocol", "pfcp", "peer", SMF)
    drops = Monitor(lab, upf, "protocol", "drops")
    lab.smf("203.0.113.3")
    smf.send(b"\x21\x32\xff")
    everything.expect(message="bad_header")
    ue.attach(smf).check_both_ways()
    ue.gnb.send_raw(b"\x30\xff\x7f")
    drops.expect(reason="malformed_gtpu")
    assert [event["protocol"] for event in everything.finish()] == ["pfcp"] * 2 and drops.finish() == []


def test_any_damage_to_a_message_is_shown_as_text(lab, upf, smf, ue, tmp_path):
    lab.tap.stop()
    monitor = Monitor(lab, upf, "protocol", "pfcp", "-w", tmp_path / "all.pcapng", plain=True)
    subscriber = Monitor(lab, upf, "subscriber", IMSI)
    chance, whole = random.Random(1), bytes(smf.establishment(ue.rules(), user_id(IMSI)))
    for _ in range(300):
        damaged = bytearray(whole)
        for _ in range(3):
            damaged[chance.randrange(4, len(whole))] = chance.choice([0, 1, 3, 255, chance.randrange(256)])
        smf.send(damaged)
    smf.heartbeat()
    text = "".join(monitor.finish())
    assert text.count("session_establishment_request") == 300 and text.replace("\n", "").isprintable()
    assert subscriber.finish()


def test_a_reader_that_stalls_misses_events_and_traffic_goes_on(lab, upf, smf, ue):
    ue.attach(smf)
    monitor, packets = Monitor(lab, upf, "subscriber", ue.address), 8000
    for _ in range(packets):
        ue.send(ue.uplink())
    assert all(ue.dn.receive() == ue.uplink() for _ in range(packets))
    events = monitor.finish()
    shown, missed = map(int, re.search(r"(\d+) events, (\d+) missed", monitor.remarks).groups())
    assert (shown, shown + missed) == (len(events), packets) and missed > 0


def test_traces_are_limited_and_end_by_themselves_or_with_their_client(lab, upf):
    assert upf.run_ctl("monitor", "protocol", "for", "10ms").stderr.endswith("0 events, 0 missed\n")
    monitors = [Monitor(lab, upf, "protocol") for _ in range(8)]
    assert "limit" in upf.run_ctl("monitor", "protocol").stderr
    monitors[0].process.kill()
    wait_for(lambda: upf.run_ctl("monitor", "protocol", "for", "10ms").returncode == 0, "room for a trace")


def order(session, flags, size=None, options=()):
    """Starts a trace as the Sx guide's IE 229 does, and returns the status of the report."""
    data = b"" if size is None else struct.pack("!BH5x", 0, size)
    session.modify(ie(229, bytes([flags | 2]), data, sum(1 << bit for bit in options).to_bytes(16, "little")))
    report = bytes(session.take_report()[230].value)
    assert len(report) == 20
    return report[0]


def start_for_staros(lab, start, directory):
    lab.tap.stop()  # tshark reads the dialect's numbers as 3GPP's
    return start(pfcp={"peers": [{"address": SMF, "dialect": "staros"}]},
                 monitor={"directory": str(directory)})


def test_a_staros_peer_starts_and_stops_a_trace(lab, start, ue, tmp_path):
    upf, smf = start_for_staros(lab, start, tmp_path / "new"), lab.smf()
    other = Ue(ue.gnb, ue.dn, 2).attach(smf)
    ue.attach(smf, ie(229, b"\x02"))
    assert ue.session.take_report()[230].value[0] == 0
    other.check_both_ways()
    ue.check_uplink()
    ue.session.modify(ie(218, b"\x01SPY!"))
    ue.session.modify(ie(229, b"\x01"))
    upf.wait_for_log("trace has ended")
    capture = (tmp_path / "new/monitored.pcapng").read_bytes()
    assert capture.count(b"forwarded to") == 1 and ue.uplink(b"marker") in capture
    assert bytes(ie(229, b"\x01")) in capture and b"SPY!" not in capture


def test_a_staros_peer_says_what_is_traced(lab, start, ue, tmp_path):
    upf, smf = start_for_staros(lab, start, tmp_path), lab.smf()
    other = Ue(ue.gnb, ue.dn, 2).attach(smf)
    ue.attach(smf)
    assert order(other.session, 0) == 0
    cases = [((DATA, 40), {"head"}), ((CONTROL,), {"pfcp"}), ((CONTROL, None, [19]), {"head", "tail"}),
             ((DATA | CONTROL, 0, [49]), {"head", "tail", "pfcp"}), (None, set())]
    for number, (terms, _) in enumerate(cases):
        if terms:
            assert order(ue.session, *terms) == 0
        else:
            ue.session.modify(ie(229, b"\x01"))
        ue.check_uplink(ue.uplink(b"in the head%dand the tail%d" % (number, number)))
        ue.session.modify(ie(30000, b"pfcp%d" % number))
    other.session.delete()
    upf.wait_for_log("trace has ended")
    capture = (tmp_path / "monitored.pcapng").read_bytes()
    assert [{part for part in ("head", "tail", "pfcp") if f"{part}{number}".encode() in capture}
            for number in range(len(cases))] == [seen for _, seen in cases]


def test_a_staros_peer_hears_that_its_trace_cannot_be_written(lab, start, ue):
    start_for_staros(lab, start, "/dev/null/traces")
    assert order(ue.attach(lab.smf()).session, CONTROL) == 2


def test_a_staros_subscriber_who_is_refused_is_traced_by_imsi(lab, start, ue, tmp_path):
    upf, smf = start_for_staros(lab, start, tmp_path), lab.smf()
    monitor = Monitor(lab, upf, "subscriber", "001010000000007", "pfcp", "count", "2")
    smf.try_establish(ue.rules(), create_pdr(9, ue.uplink_pdi(), far=99),
                      staros.subscriber("001010000000007"))
    assert len(monitor.finish(interrupt=False)) == 2
