"""Sessions and usage across a crash and an orderly stop, with the state in a directory."""
import json
import shutil
import stat
import time

import pytest

from harness import staros
from harness.lab import CONFIG, INTERNET, SMF, UPF_N3, host
from harness.legs import end_of, enter_by, establish_anchor, establish_relay, point, ran_end
from harness.numbers import Ie, Msg
from harness.pfcp import u32
from harness.policy import pfd, provision, usage, volume_quota
from harness.rules import BUFF, FORW, NOCP, create_urr, network_instance, query_urr, switch_far, update_far
from harness.smf import Session, accepted
from harness.state import (PERIO, POLICY, attach_assorted, crash, described, recovery_time, redundancy,
                           reports_in, seids, threshold_urr)
from harness.ue import DOWNLINK, UPLINK, Ue
from harness.waiting import wait_for

pytestmark = pytest.mark.any_mode


@pytest.fixture
def directory(lab):
    return lab.directory / "state"


@pytest.fixture
def again(start, lab, directory):
    """Starts a daemon on the one directory."""
    (lab.directory / "policy.yaml").write_text(POLICY)
    return lambda **overrides: start(
        **{
            "state": {"directory": str(directory)}, "policy": {"file": str(lab.directory / "policy.yaml")},
            "charging": {"directory": str(lab.directory / "charging")}
        } | overrides)


@pytest.fixture
def upf(again):
    return again()


def wait_until_stored(upf, change):
    """For what traffic changes, which no answer follows."""
    before = upf.stats()["state.commits"]
    change()
    wait_for(lambda: upf.stats()["state.commits"] > before, "a commit")


@pytest.mark.parametrize("before, after", [(1, 1), (4, 3), (2, 5)])
def test_every_kind_of_session_is_the_same_after_an_orderly_stop(lab, again, gnb, dn, before, after):
    upf, smf = again(workers=before), lab.smf()
    ues = attach_assorted(lab, smf, gnb, dn)
    for ue in ues:
        ue.check_both_ways()
    ues[2].check_downlink(ues[2].downlink(source_port=5060))
    ues[3].check_uplink(ues[3].uplink(destination_port=7))
    ues[3].session.take_report()
    sessions, peers, stamp = described(upf), upf.peers(), recovery_time(smf)
    upf.stop()
    upf = again(workers=after)
    assert (described(upf), upf.peers(), recovery_time(smf)) == (sessions, peers, stamp)
    for ue in ues:
        ue.check_both_ways()
    assert ues[2].check_downlink(ues[2].downlink(source_port=5060)).qfi == 5
    assert "ue0" in lab.core.ip("route show 10.99.0.0/24")
    ues[3].check_uplink(ues[3].uplink(destination_port=7))
    ues[3].session.check_no_report()  # the application has started already
    assert usage(ues[1].session.delete())[1][1:] == (2 * len(ues[1].uplink()), 2 * len(ues[1].downlink()))
    assert upf.ctl("show", "charging")["balanced"]


def test_a_crash_keeps_each_acknowledged_change(lab, again, upf, smf, attach, gnb):
    kept, moved, gone = attach(1), attach(2), attach(3)
    stamp = recovery_time(smf)
    moved.session.modify(switch_far(DOWNLINK, gnb, 99))
    gone.session.delete()
    accepted(provision(smf, a=[pfd(domain="a.test")], b=[pfd(domain="b.test")]))
    accepted(provision(smf, a=[]))
    crash(upf)
    upf = again()
    assert (seids(upf), recovery_time(smf)) == ({kept.session.seid, moved.session.seid}, stamp)
    kept.check_both_ways()
    moved.check_downlink(teid=99)
    gone.session.check_gone()
    assert [row["id"] for row in upf.ctl("show", "policy")["applications"]] == ["b"]


def test_a_request_that_is_repeated_after_a_crash_gets_its_first_answer(again, upf, smf, ue):
    def across_a_crash(request):
        nonlocal upf
        first = accepted(smf.exchange(request))
        crash(upf)
        upf = again()
        assert bytes(smf.exchange(request)) == bytes(first)
        return first

    request = smf.establishment(ue.rules(urrs=[1]), create_urr(1))
    ue.session = Session(smf, request, across_a_crash(request))
    ue.teid = ue.session.teid(UPLINK)
    ue.check_uplink(ue.uplink(bytes(72)))
    query = smf.message(Msg.SESSION_MODIFICATION_REQUEST, query_urr(1), seid=ue.session.seid)
    assert reports_in(across_a_crash(query)) == [(0, 100)]
    assert reports_in(across_a_crash(smf.message(Msg.SESSION_DELETION_REQUEST,
                                                 seid=ue.session.seid))) == [(1, 0)]
    across_a_crash(smf.message(Msg.ASSOCIATION_RELEASE_REQUEST, smf.node_id))
    assert (upf.sessions(), upf.peers()) == ([], {})


def test_a_report_that_was_not_answered_comes_again_as_a_repetition(again, upf, smf, ue):
    ue.attach(smf, threshold_urr(100), urrs=[1]).check_uplink(ue.uplink(bytes(72)))
    first = ue.session.take_report(answer=False)
    crash(upf)
    upf = again()
    assert bytes(ue.session.take_report()) == bytes(first)
    ue.check_uplink(ue.uplink(bytes(172)))
    assert reports_in(first) + reports_in(ue.session.take_report()) == [(0, 100), (1, 200)]
    upf.stop()
    again()
    assert reports_in(ue.session.delete()) == [(2, 0)]
    assert smf.requests.drain() == []


def test_a_quota_goes_on_from_where_it_was_stored(again, upf, smf, ue):
    ue.attach(smf, create_urr(1, volume_quota(250)), urrs=[1])
    for _ in range(2):
        wait_until_stored(upf, lambda: ue.check_uplink(ue.uplink(bytes(72))))
    crash(upf)
    upf = again()
    with upf.dropping("quota"):
        ue.send(ue.uplink(bytes(72)))
    assert reports_in(ue.session.take_report()) == [(0, 200)]


def test_only_sessions_with_traffic_are_written(upf, attach):
    ues = [attach(number, create_urr(1), urrs=[1]) for number in range(1, 21)]
    before = upf.stats()["state.entries_written"]
    wait_until_stored(upf, ues[7].check_uplink)
    assert upf.stats()["state.entries_written"] == before + 1


def test_a_period_runs_on_while_the_daemon_is_away(again, upf, smf, ue):
    ue.attach(smf, create_urr(1, u32(Ie.MEASUREMENT_PERIOD, 1), triggers=PERIO), urrs=[1]).check_uplink()
    due = time.monotonic() + 1
    upf.stop()
    wait_for(lambda: time.monotonic() > due, "the end of the period")
    again()
    ue.session.modify()
    assert [reports_in(report) for report in smf.requests.drain()][0] == [(0, len(ue.uplink(b"marker")))]


@pytest.mark.parametrize("answer", [True, False])
def test_an_idle_ue_is_paged_again_only_if_the_report_was_not_answered(again, upf, smf, ue, answer):
    ue.attach(smf).session.modify(update_far(DOWNLINK, action=BUFF | NOCP))
    ue.dn.send(ue.downlink(b"lost"))
    ue.session.take_report(answer=answer)
    ue.session.modify()
    upf.stop()
    upf = again()
    ue.dn.send(ue.downlink(b"held"))
    upf.wait_for_buffer(ue.session, 1)
    ue.session.check_no_report() if answer else ue.session.take_report()
    ue.session.modify(update_far(DOWNLINK, action=FORW))
    ue.gnb.expect(ue.gnb_teid, ue.downlink(b"held"))


def test_converged_legs_are_joined_again(lab, again, ue):
    upf, smf = again(converged=True, workers=4), lab.smf()
    relay = establish_relay(smf, ran=ran_end(ue))
    anchor = establish_anchor(smf, ue, end_of(relay, DOWNLINK))
    relay.modify(point(UPLINK, end_of(anchor, UPLINK)))
    enter_by(ue, end_of(relay, UPLINK))
    crash(upf)
    upf = again(converged=True, workers=3)
    ue.check_both_ways()
    assert sum(value for name, value in upf.stats().items() if name.startswith("packets.converged.")) == 2


def test_primed_policy_survives_and_so_does_a_text_that_lacks_a_part(lab, again, ue):
    def restarted(old):
        crash(old)
        return again(pfcp=peers)

    lab.tap.stop()  # tshark cannot read the messages of StarOS
    peers = {"peers": [{"address": SMF, "dialect": "staros"}]}
    upf, smf = again(pfcp=peers), lab.smf()
    assert staros.prime(smf, "rulebases: [{name: gold, ", index=1, total=2)
    upf = restarted(upf)
    assert staros.prime(smf, "rules: [voice]}]", index=2, total=2)
    ue.attach(smf, staros.rulebase("gold"))
    sessions = described(upf)
    assert described(restarted(upf)) == sessions
    assert ue.check_downlink(ue.downlink(source_port=5060)).qfi == 5


def test_the_newest_session_keeps_an_address_that_two_name(again, upf, smf, gnb, dn):
    ues = [Ue(gnb, dn) for _ in range(6)]
    for number, ue in enumerate(ues):
        ue.gnb_teid += number
        ue.attach(smf)
    crash(upf)
    again()
    ues[-1].check_downlink()


def test_services_and_data_networks_are_known_by_name(lab, again, ue):
    n3, n9 = CONFIG["gtpu"][0], {"name": "n9", "address": host("n3", 11)}
    ims = {"name": "ims", "tun": "ue1", "subnets": ["10.46.0.0/16"]}
    upf = again(gtpu=[n3, n9], data_networks=[INTERNET, ims])
    ue.establish(lab.smf(), ue.rules(), network_instance("internet"))
    assert end_of(ue.session, UPLINK)[1] == UPF_N3
    upf.stop()
    upf = again(gtpu=[n9, n3], data_networks=[ims, INTERNET])
    ue.check_both_ways()
    upf.stop()
    refused_start = lab.launch(upf.config | {"gtpu": [n9, n3 | {"name": "access"}]})
    assert refused_start.wait() == 1
    assert 'the GTP-U service "n3", which the configuration no longer has' in refused_start.log


def test_a_control_plane_that_restarted_meanwhile_loses_its_sessions_and_their_usage_is_recorded(
        lab, again, upf, smf, ue):
    ue.attach(smf, create_urr(1), urrs=[1]).check_uplink(ue.uplink(bytes(72)))
    upf.stop()
    smf.recovery += 10
    upf = again()
    smf.associate()
    records = lab.directory / "charging" / "usage.jsonl"
    wait_for(lambda: upf.stats()["usage.reports.written"], "the record")
    crash(upf)
    upf = again()
    assert upf.sessions() == []
    upf.stop()
    assert [json.loads(line)["uplink_bytes"] for line in records.read_text().splitlines()] == [100]


def test_a_record_that_was_written_just_before_a_crash_is_not_written_again(lab, again, directory, upf, smf,
                                                                            ue):
    records = lab.directory / "charging"
    records.write_text("not a directory")
    ue.attach(smf, create_urr(1), urrs=[1]).check_uplink()
    smf.release()
    upf.wait_for_log("Usage stays pending")
    crash(upf)
    records.unlink()
    shutil.copytree(directory, lab.directory / "before")
    for state in (directory, lab.directory / "before"):
        upf = again(state={"directory": str(state)})
        wait_for(lambda: upf.ctl("show", "charging")["backlog"] == 0, "the record")
        upf.stop()
        assert len((records / "usage.jsonl").read_text().splitlines()) == 1


def test_the_files_are_private_and_the_records_lie_beside_them(lab, directory, ue):
    upf = lab.start(state={"directory": str(directory), "sync": True}, charging=None,
                    wrapper=["sh", "-c", 'umask 0; exec "$@"', "sh"])
    smf = lab.smf()
    ue.attach(smf, create_urr(1), urrs=[1]).check_uplink()
    smf.release()
    wait_for((directory / "charging" / "usage.jsonl").exists, "the record file")
    assert {stat.S_IMODE(path.stat().st_mode)
            for path in (directory, *directory.rglob("*"))} == {0o700, 0o600}
    assert [redundancy(upf)[key] for key in ("role", "store", "alarm")] == ["active", "lmdb", None]
