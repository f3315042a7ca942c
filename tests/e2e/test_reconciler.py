"""Usage survives a control plane that is slow, refuses or is gone, and a full disk. See docs/charging.md."""
import json
import re
from pathlib import Path

import pytest

from harness.daemon import TOP
from harness.numbers import Cause, Ie, Msg
from harness.pfcp import f_seid, ie, labels
from harness.rules import query_urr
from harness.usage import ARDR, Usage, ledger, next_usage, records, urr, usage_in, use, volume
from harness.waiting import wait_for

pytestmark = pytest.mark.any_mode
impatient = pytest.mark.config(pfcp={"retransmit": {"timeout": "50ms", "retries": 1}})
SAMPLE = Path(__file__).parent / "samples" / "usage-version-1.jsonl"
EVERY_PACKET = urr(1, "VOLTH", volume(Ie.VOLUME_THRESHOLD, 1))


def wait_for_ledger(upf, **entries):
    wait_for(lambda: ledger(upf) == entries, f"the ledger to be {entries}")


def wait_for_records(directory, count, name="usage"):
    wait_for(lambda: len(records(directory, name)) >= count, f"{count} records")
    return records(directory, name)


def gist(lines):
    return [(line["status"], line["reason"], line["ur_seqn"], line["uplink_bytes"]) for line in lines]


def test_the_ledger_follows_each_byte(upf, smf, ue):
    ue.attach(smf, urr(1, "VOLTH", volume(Ie.VOLUME_THRESHOLD, 1000)), urrs=[1])
    use(ue, 100, 200)
    assert ledger(upf) == {"counted": 300, "running": 300}
    use(ue, 700)
    report = ue.session.take_report(answer=False)
    assert ledger(upf) == {"counted": 1000, "pending": 1000}
    smf.answer(report, seid=ue.session.seid)
    use(ue, 50)
    smf.release()
    wait_for_ledger(upf, counted=1050, acknowledged=1000, recorded=50)
    assert re.search(r"recorded +50 +50 +0 +1 +0\n", upf.run_ctl("show", "charging").stdout)


@impatient
def test_a_report_whose_retries_are_spent_comes_again_as_it_was(upf, smf, ue):
    ue.attach(smf, EVERY_PACKET, urrs=[1])
    use(ue, 100)
    first, repeated, again = (ue.session.take_report(answer=False) for _ in range(3))
    assert first == repeated and again.sequence != first.sequence and again.value == first.value
    assert usage_in(again) == [Usage(1, 0, "VOLTH", 100, 0)]

    def is_acknowledged():
        for report in smf.requests.drain():
            smf.answer(report, seid=ue.session.seid)
        return ledger(upf) == {"counted": 100, "acknowledged": 100}

    wait_for(is_acknowledged, "the acknowledgement")
    assert usage_in(ue.session.delete()) == [Usage(1, 1, "TERMR", 0, 0)]


@impatient
def test_the_deletion_response_has_all_that_was_never_acknowledged(upf, smf, ue):
    ue.attach(smf, EVERY_PACKET, urrs=[1])
    use(ue, 100, 200)
    wait_for(lambda: upf.stats()["usage.reports.returned"] >= 2, "the retries to be spent")
    request = smf.message(Msg.SESSION_DELETION_REQUEST, seid=ue.session.seid)
    response = smf.exchange(request)
    assert sorted(usage_in(response), key=lambda report: report.sequence) == [
        Usage(1, 0, "VOLTH", 100, 0), Usage(1, 1, "VOLTH", 0, 200), Usage(1, 2, "TERMR", 0, 0)]
    assert smf.exchange(request) == response
    assert ledger(upf) == {"counted": 300, "acknowledged": 300}


@pytest.mark.config(pfcp={"retransmit": {"timeout": "10ms", "retries": 20}})
@pytest.mark.parametrize("cause, reason", [(Cause.SESSION_NOT_FOUND, "unknown_session"),
                                           (Cause.REJECTED, "refused")], ids=["unknown", "refused"])
def test_a_report_that_is_refused_for_good_is_written_down(upf, smf, ue, cause, reason):
    ue.attach(smf, EVERY_PACKET, urrs=[1])
    use(ue, 100)

    def refuse_until_written():
        for report in smf.requests.drain():
            smf.answer(report, cause=cause, seid=0)
        return records(upf.directory / "charging")

    assert gist(wait_for(refuse_until_written, "the record")) == [("unacknowledged", reason, 0, 100)]
    assert usage_in(ue.session.delete()) == [Usage(1, 1, "TERMR", 0, 0)]


@pytest.mark.config(pfcp={"retransmit": {"timeout": "10ms", "retries": 1}})
def test_reports_that_follow_a_deletion_and_are_never_answered_are_written_down(upf, smf, ue):
    smf.associate(ARDR)
    ue.attach(smf, [urr(number) for number in range(150)], urrs=range(150))
    use(ue, 100)
    sent = [report.urr for report in usage_in(ue.session.try_delete())]
    lines = wait_for_records(upf.directory / "charging", 150 - len(sent))
    assert sent + [line["urr_id"] for line in lines] == list(range(150))
    assert {line["reason"] for line in lines} == {"unanswered"}


@pytest.mark.config(pfcp={"heartbeat": {"interval": "100ms", "timeout": "100ms", "retries": 9}})
@pytest.mark.parametrize("reason", ["peer_restart", "path_failure", "association_release", "shutdown"])
def test_the_usage_of_a_lost_control_plane_is_written_down(upf, smf, ue, reason):
    ue.attach(smf, urr(1, "VOLTH", volume(Ie.VOLUME_THRESHOLD, 1000)), urrs=[1])
    use(ue, 100)
    ue.session.modify(query_urr(1))
    use(ue, 900)
    next_usage(ue, answer=False)
    use(ue, 50)
    smf.recovery += reason == "peer_restart"
    smf.answers_heartbeats = reason != "path_failure"
    {"association_release": smf.release, "shutdown": upf.stop}.get(reason, lambda: None)()
    directory = upf.directory / "charging"
    assert gist(wait_for_records(directory, 2)) == [("unacknowledged", reason, 1, 900),
                                                    ("undelivered", reason, 2, 50)]
    assert gist(wait_for_records(directory, 1, "unconfirmed")) == [("unconfirmed", None, 0, 100)]


@pytest.mark.config(pfcp={"heartbeat": {"interval": "100ms", "timeout": "100ms", "retries": 20}})
def test_usage_in_a_response_is_copied_to_a_file_when_a_heartbeat_goes_astray(upf, smf, ue):
    ue.attach(smf, urr(1), urrs=[1])
    use(ue, 100)
    ue.session.delete()
    smf.answers_heartbeats = False
    smf.take_request(Msg.HEARTBEAT_REQUEST)
    smf.answers_heartbeats = True
    lines = wait_for_records(upf.directory / "charging", 1, "unconfirmed")
    assert gist(lines) == [("unconfirmed", None, 0, 100)]
    assert ledger(upf) == {"counted": 100, "acknowledged": 100} and upf.peers() == {smf.address: "up"}


def test_a_record_is_as_version_1_of_the_format_has_it(upf, smf, ue):
    imsi = ie(Ie.USER_ID, bytes.fromhex("01 08 00010121436587f9"))
    ue.establish(smf, ue.rules(urrs=[7]), urr(7), imsi, ie(Ie.APN_DNN, labels("internet")),
                 f_seid=f_seid(0x1234, smf.address))
    use(ue, 100, 1200)
    smf.release()
    [line], sample = wait_for_records(upf.directory / "charging", 1), json.loads(SAMPLE.read_text())
    times = ["start", "first_packet", "last_packet", "end"]
    assert all(re.sub(r"\d", "0", line[name]) == re.sub(r"\d", "0", sample[name]) for name in times)
    assert [line[name] for name in times] == sorted(line[name] for name in times)
    assert {name: line[name] for name in sample} == (
        sample | {name: line[name] for name in times} | {"seid": f"{ue.session.seid:#018x}"})
    manual = (TOP / "docs" / "charging.md").read_text()
    assert [name for name in line if f"`{name}`" not in manual] == []


@pytest.mark.config(charging={"record": "all", "rotate": {"size": "1KiB"}})
def test_all_usage_can_be_written_down_in_files_that_rotate(upf, smf, ue):
    directory = upf.directory / "charging"
    ue.attach(smf, EVERY_PACKET, urrs=[1])
    for number in range(6):
        use(ue, 100 + number)
        next_usage(ue)
        lines = wait_for_records(directory, number + 1)
    assert gist(lines) == [("acknowledged", None, number, 100 + number) for number in range(6)]
    assert [re.sub(r"\d", "0", path.name) for path in sorted(directory.iterdir())] == [
        "usage-00000000T000000.000000Z.jsonl"] * 2 + ["usage.jsonl"]
    assert ledger(upf) == {"counted": 615, "acknowledged": 615}


def test_a_full_disk_raises_an_alarm_and_keeps_the_usage_pending(lab, ue):
    disk = lab.directory / "disk"
    disk.mkdir()
    mount = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs -o size=8k disk "$0" && exec "$@"', disk]
    upf = lab.start(wrapper=mount, charging={"directory": str(disk)})
    disk = Path(f"/proc/{upf.process.pid}/root{disk}")
    (disk / "ballast").write_bytes(bytes(4096))
    smf = lab.smf()
    # More than the one page that is left, so the write fails half way.
    ue.attach(smf, [urr(number) for number in range(1, 11)], urrs=range(1, 11))
    use(ue, 100)
    smf.release()
    upf.wait_for_log("error: cannot write .*usage.jsonl: No space left on device")
    assert "No space left" in upf.ctl("show", "charging")["alarm"]
    assert ledger(upf) == {"counted": 1000, "pending": 1000}

    (disk / "ballast").unlink()
    wait_for_ledger(upf, counted=1000, recorded=1000)
    assert [line["urr_id"] for line in records(disk)] == list(range(1, 11))
    assert upf.ctl("show", "charging")["alarm"] is None and "can be written again" in upf.log


@pytest.mark.config(charging={"directory": "/dev/null/charging"})
def test_usage_that_no_file_takes_at_the_end_goes_to_the_log(upf, smf, ue):
    ue.attach(smf, urr(1), urrs=[1])
    use(ue, 100)
    upf.stop()
    assert gist(json.loads(line) for line in upf.log.splitlines() if line.startswith("{")) == [
        ("undelivered", "shutdown", 0, 100)]


@pytest.mark.config(charging={"backlog": 10})
def test_at_the_bound_of_the_backlog_usage_is_merged(upf, smf, ue):
    ue.attach(smf, EVERY_PACKET, urrs=[1])
    for _ in range(200):
        use(ue, 100)
    shown = upf.ctl("show", "charging")
    assert shown["backlog_limit"] == 10 <= shown["backlog"] <= 14  # one more for each message on its way
    reports = usage_in(ue.session.delete())
    assert sum(report.uplink for report in reports) == 20_000
    assert len({report.sequence for report in reports}) == len(reports) == shown["backlog"]
    upf.wait_for_stats({"usage.reports.merged": 201 - len(reports)})
