"""A state directory that is damaged, taken, full, from another release, or left by a failed host."""
import json
import os
import shutil
import subprocess
import time
import uuid

import pytest

from harness import staros
from harness.daemon import TOP, merged
from harness.lab import CONFIG, SMF, host
from harness.numbers import Cause, Msg
from harness.policy import usage
from harness.rules import create_urr, switch_far
from harness.smf import Session, refused
from harness.state import (POLICY, attach_assorted, crash, described, recovery_time, redundancy, reports_in,
                           seids, threshold_urr, with_options)
from harness.ue import DOWNLINK, Ue
from harness.waiting import wait_for

SAMPLES = TOP / "tests" / "samples" / "state"
SAMPLE_UES = (1, 2, 3, 4, 20)


@pytest.fixture
def directory(lab):
    return lab.directory / "state"


@pytest.fixture
def state(directory):
    return {"directory": str(directory)}


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir() if path.is_file()}


def refusal(lab, directory, **overrides):
    """The log of a daemon that must not start, nor touch the directory."""
    before = contents(directory)
    upf = lab.launch(merged(CONFIG, {"state": {"directory": str(directory)}} | overrides))
    assert (upf.wait(), contents(directory)) == (1, before)
    assert str(directory) in upf.log
    return upf.log


def test_a_store_that_cannot_be_used_is_refused_and_fresh_sets_it_aside(lab, directory, state, gnb, dn):
    upf, smf = lab.start(state=state), lab.smf()
    for number in range(1, 41):
        Ue(gnb, dn, number).attach(smf)
    stamp = recovery_time(smf)
    upf.stop()
    assert "more sessions than max_sessions" in refusal(lab, directory, max_sessions=39)
    assert "that of the node 203.0.113.1, and this is 203.0.113.11" in refusal(
        lab, directory, pfcp={"address": host("n4", 11)})
    data = directory / "data.mdb"
    good = data.read_bytes()
    for bad, cause in ((b"", "truncated"), (good[:9000], "truncated"), (good[:-4096], "truncated"),
                       (b"text\n" * 4000, "damaged"), (good[:8192] + b"\xff" * (len(good) - 8192), "damaged"),
                       (good.replace(bytes([10, 45, 0, 20]), bytes([10, 45, 0, 99])), "damaged"),
                       (good.replace(b"ringway state 1", b"ringway state 2"), "newer release")):
        data.write_bytes(bad)
        log = refusal(lab, directory)
        assert cause in log and "--fresh" in log
    upf = lab.start(state=state, wrapper=with_options("--fresh"))
    assert (upf.sessions(), upf.peers()) == ([], {})
    assert recovery_time(smf) > stamp
    assert [path.read_bytes() for path in directory.glob("data.mdb.discarded-*")] == [bad]


def test_damage_to_every_file_does_not_pass_for_a_failure_of_the_host(lab, directory, state, ue):
    upf = lab.start(state=state)
    ue.attach(lab.smf())
    crash(upf)
    for path in directory.iterdir():
        os.truncate(path, path.stat().st_size // 2 + 1)
    assert "truncated" in refusal(lab, directory)


def test_a_second_daemon_is_refused_also_with_fresh(lab, directory, state, ue):
    lab.start(state=state)
    ue.attach(lab.smf())
    second = lab.launch({"state": state}, with_options("--fresh"))
    assert second.wait() == 1
    assert f"{directory} is in use by another ringwayd" in second.log
    assert sorted(contents(directory)) == ["data.mdb", "unsynced"]
    ue.check_both_ways()


@pytest.mark.parametrize("is_torn", [False, True])
def test_after_a_failure_of_the_host_it_has_a_new_time_stamp(lab, directory, state, ue, is_torn):
    upf, smf = lab.start(state=state), lab.smf()
    ue.attach(smf, create_urr(1), urrs=[1]).check_uplink(ue.uplink(bytes(72)))
    ue.session.modify()
    stamp = recovery_time(smf)
    crash(upf)
    (directory / "unsynced").write_text(str(uuid.uuid4()))
    if is_torn:
        os.truncate(directory / "data.mdb", 9000)
        second = int(time.time())
        wait_for(lambda: time.time() >= second + 1, "as long as any boot takes")
    upf = lab.start(state=state)
    wait_for(lambda: not upf.peers(), "the end of the association")
    assert (upf.sessions(), recovery_time(smf) > stamp) == ([], True)
    smf.associate()
    later = Ue(ue.gnb, ue.dn).attach(smf)
    crash(upf)
    assert seids(lab.start(state=state)) == {later.session.seid}
    records = upf.directory / "charging" / "usage.jsonl"
    assert is_torn or json.loads(records.read_text())["uplink_bytes"] == 100


@pytest.fixture
def small_disk(lab, directory):
    """A wrapper that gives the daemon a disk of its own. The function gives the path of a file on it."""
    directory.mkdir()
    wrapper = [
        "unshare", "--mount", "sh", "-c", 'mount -t tmpfs -o size=4m none "$0" && exec "$@"', directory
    ]
    return wrapper, lambda upf: f"/proc/{upf.process.pid}/root{directory}/ballast"


def fill(path):
    subprocess.run(["dd", "if=/dev/zero", f"of={path}", "bs=4k", "count=2048"], capture_output=True)


def establish_until(smf, gnb, dn, is_enough):
    """The sessions that were accepted, and the last response."""
    sessions = []
    for number in range(2, 5000):
        request = smf.establishment(
            Ue(gnb, dn, number).rules(urrs=range(1, 21)), *map(create_urr, range(1, 21)))
        response = smf.exchange(request)
        if is_enough(response):
            return sessions, response
        sessions.append(Session(smf, request, response))
    pytest.fail("the disk never filled")


def test_on_a_full_disk_changes_are_refused_and_forwarding_goes_on(lab, state, small_disk, ue):
    wrapper, ballast = small_disk
    upf, smf = lab.start(state=state, wrapper=wrapper), lab.smf()
    ue.attach(smf)
    fill(ballast(upf))
    sessions, response = establish_until(smf, ue.gnb, ue.dn, lambda answer: answer.cause != Cause.ACCEPTED)
    refused(response, Cause.NO_RESOURCES)
    assert refused(ue.session.try_modify(switch_far(DOWNLINK, ue.gnb, 9)),
                   Cause.NO_RESOURCES).seid == ue.session.cp_seid
    ue.check_both_ways()
    assert "No space left on device" in redundancy(upf)["alarm"] and "changes are refused" in upf.log
    sessions.pop().delete()
    assert len(upf.sessions()) == len(sessions) + 1
    os.unlink(ballast(upf))
    wait_for(lambda: not redundancy(upf)["alarm"], "the end of the alarm")
    ue.session.modify(switch_far(DOWNLINK, ue.gnb, 9))


def test_with_availability_chosen_a_full_disk_refuses_nothing(lab, state, small_disk, gnb, dn):
    wrapper, ballast = small_disk
    upf, smf = lab.start(state=state | {"on_failure": "continue"}, wrapper=wrapper), lab.smf()
    fill(ballast(upf))
    answers = iter(range(5000))
    sessions, last = establish_until(smf, gnb, dn,
                                     lambda _: next(answers) % 50 == 0 and upf.stats()["state.failures"])
    assert last.cause == Cause.ACCEPTED
    sessions.pop().delete()
    os.unlink(ballast(upf))
    wait_for(lambda: not redundancy(upf)["alarm"], "the end of the alarm")
    sessions[0].modify()
    copy = lab.directory / "copy"
    shutil.copytree(os.path.dirname(ballast(upf)), copy)
    expected = seids(upf)
    crash(upf)
    assert seids(lab.start(state={"directory": str(copy)})) == expected


def sample_config(lab, state):
    (lab.directory / "policy.yaml").write_text(POLICY)
    return {"state": state, "policy": {"file": str(lab.directory / "policy.yaml")},
            "pfcp": {"peers": [{"address": SMF}, {"address": host("n4", 3), "dialect": "staros"}]}}


def is_part_of(part, whole):
    """A later release may show more."""
    if isinstance(part, dict):
        return all(key in whole and is_part_of(value, whole[key]) for key, value in part.items())
    if isinstance(part, list):
        return len(part) == len(whole) and all(map(is_part_of, part, whole))
    return part == whole


def without_times(sessions):
    return {seid: session | {"urrs": [{key: value for key, value in urr.items() if "seconds" not in key}
                                      for urr in session["urrs"]]} for seid, session in sessions.items()}


@pytest.mark.parametrize("release", sorted(path.name for path in SAMPLES.iterdir()))
def test_the_sample_of_each_release_opens(lab, directory, state, gnb, dn, release):
    expected = json.loads((SAMPLES / release / "expected.json").read_text())
    directory.mkdir()
    subprocess.run(["mdb_load", "-n", "-f", SAMPLES / release / "data.dump", directory / "data.mdb"],
                   check=True)
    smf = lab.smf(associate=False)
    upf = lab.start(workers=3, **sample_config(lab, state))
    assert is_part_of(expected["sessions"], described(upf)), described(upf)
    assert recovery_time(smf) == expected["recovery_time"]
    assert bytes(smf.take_request(Msg.SESSION_REPORT_REQUEST)).hex() == expected["pending_report"]
    assert [row["id"] for row in upf.ctl("show", "policy")["applications"]] == ["game"]
    for number, teid in zip(SAMPLE_UES, expected["teids"]):
        ue = Ue(gnb, dn, number)
        ue.teid = teid
        ue.check_both_ways()
    assert ue.check_downlink(ue.downlink(source_port=5060)).qfi == 5  # by a primed rulebase
    deletion = smf.request(Msg.SESSION_DELETION_REQUEST, seid=expected["metered"])
    assert usage(deletion)[1][1:] == (2 * len(ue.uplink()), 2 * len(ue.downlink()))


def test_a_sample_can_be_made(lab, directory, state, gnb, dn):
    """RINGWAY_NEW_SAMPLE=RELEASE keeps it. A sample that is released never changes."""
    lab.tap.stop()  # tshark cannot read the messages of StarOS
    upf, smf = lab.start(workers=4, **sample_config(lab, state)), lab.smf()
    ues, cisco = attach_assorted(lab, smf, gnb, dn), lab.smf(host("n4", 3))
    assert staros.prime(cisco, "rulebases: [{name: gold, rules: [voice]}]")
    assert staros.prime(cisco, "rulebases: ", correlation=8, index=1, total=2)
    ues.append(Ue(gnb, dn, SAMPLE_UES[-1]).attach(cisco, staros.rulebase("gold")))
    for ue in ues:
        ue.check_both_ways()
    late = Ue(gnb, dn, 9).attach(smf, threshold_urr(100), urrs=[1])
    late.check_uplink(late.uplink(bytes(72)))
    report = late.session.take_report(answer=False)
    expected = {"sessions": without_times(described(upf)), "recovery_time": recovery_time(smf),
                "pending_report": bytes(report).hex(), "teids": [ue.teid for ue in ues],
                "metered": ues[1].session.seid}
    upf.stop()
    dump = subprocess.run(["mdb_dump", "-n", directory / "data.mdb"], check=True, capture_output=True,
                          text=True).stdout
    assert reports_in(report) == [(0, 100)] and b"ringway state".hex() in dump
    if release := os.environ.get("RINGWAY_NEW_SAMPLE"):
        (SAMPLES / release).mkdir()
        (SAMPLES / release / "data.dump").write_text(dump)
        (SAMPLES / release / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
