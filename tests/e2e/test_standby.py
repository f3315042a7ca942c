"""The state in a real Redis: roles, the fence, and a Redis that fails."""
import re
import signal

import pytest

from harness.daemon import TOP, merged, program
from harness.lab import CONFIG, INTERNET, UPF_N4, host
from harness.numbers import Cause
from harness.operator import METRICS, edit, get, metrics, reload
from harness.rules import create_urr, switch_far
from harness.smf import refused
from harness.state import (Redis, crash, recovery_time, redundancy, reports_in, seids, threshold_urr,
                           with_options)
from harness.tunnel import Tunnel
from harness.ue import DOWNLINK, Ue
from harness.waiting import wait_for

pytestmark = pytest.mark.any_mode

HEAD, ENTRIES, CHANGES = (f"ringway:{{{UPF_N4}}}:{name}" for name in ("head", "entries", "changes"))


@pytest.fixture
def redis(lab):
    return Redis(lab)


@pytest.fixture
def node(start, redis):
    return lambda wrapper=(), **state: start(state={"redis": redis.address, "timeout": "5s"} | state,
                                             wrapper=wrapper)


@pytest.fixture
def upf(node):
    return node()


def wait_until_level(standby, active):
    def version(upf):
        return [redundancy(upf)[key] for key in ("token", "commit", "entries")]

    wait_for(lambda: version(standby) == version(active), "the standby to catch up")


def wait_for_alarm(upf, is_raised):
    wait_for(lambda: bool(redundancy(upf)["alarm"]) == is_raised, f"the alarm to be {is_raised}")


def test_the_standby_follows_and_the_roles_can_be_swapped_back_and_forth(node, upf, smf, attach):
    first, stamp = attach(1, create_urr(1), urrs=[1]), recovery_time(smf)
    standby = node(standby=True)
    assert "this is the standby" in standby.run_ctl("show", "sessions").stderr
    attach(2).session.delete()
    wait_until_level(standby, upf)
    for leaving, coming in ((upf, standby), (standby, upf)):
        first.check_uplink(first.uplink(bytes(72)))
        coming.process.send_signal(signal.SIGSTOP)  # it has the addresses too, so it would not wait
        demoted = leaving.ctl("demote")
        assert (demoted["role"], demoted["active_node"]) == ("standby", None)
        coming.process.send_signal(signal.SIGCONT)
        assert coming.ctl("promote")["role"] == "active"
        assert (seids(coming), recovery_time(smf)) == ({first.session.seid}, stamp)
    assert reports_in(first.session.delete()) == [(0, 200)]


@pytest.mark.no_xdp(reason="both nodes are on one link, which takes one XDP program")
def test_a_node_that_was_deposed_while_frozen_acknowledges_and_reports_nothing(lab, start, redis, gnb, dn):
    state = {"redis": redis.address, "name": "pair"}
    old, smf = start(state=state, pfcp={"node_id": "upf.test"}), lab.smf()
    ue = Ue(gnb, dn).attach(smf, threshold_urr(100), urrs=[1])
    old.process.send_signal(signal.SIGSTOP)
    new = start(state=state, pfcp={"node_id": "upf.test", "address": host("n4", 11)},
                gtpu=[{"name": "n3", "address": host("n3", 11)}], data_networks=[INTERNET | {"tun": "ue1"}])
    ue.send(ue.uplink(bytes(200)))
    smf.send(smf.establishment(Ue(gnb, dn, 2).rules()))
    old.process.send_signal(signal.SIGCONT)
    old.wait_for_log("this is the standby now: another node took over")
    wait_until_level(old, new)
    assert (smf.responses.drain(), smf.requests.drain(), seids(new)) == ([], [], {ue.session.seid})


@pytest.mark.parametrize("failure", ["killed", "frozen", "full"])
def test_while_redis_fails_changes_are_refused_and_reports_wait(lab, node, redis, ue, failure):
    upf = node(timeout="1s")
    smf = lab.smf()
    ue.attach(smf, threshold_urr(100), urrs=[1])
    fail, mend = {"killed": (redis.kill, redis.start),
                  "frozen": (lambda: redis.process.send_signal(signal.SIGSTOP),
                             lambda: redis.process.send_signal(signal.SIGCONT)),
                  "full": (lambda: redis.cli("config", "set", "maxmemory", 1),
                           lambda: redis.cli("config", "set", "maxmemory", 0))}[failure]
    fail()
    refused(ue.session.try_modify(switch_far(DOWNLINK, ue.gnb, 9)), Cause.NO_RESOURCES)
    refused(ue.session.try_delete(), Cause.NO_RESOURCES)
    refused(lab.smf(host("n4", 3), associate=False).try_associate(), Cause.NO_RESOURCES)
    ue.check_downlink(ue.downlink(bytes(72)))
    upf.wait_for_stats({"usage.reports.made": 1})
    smf.heartbeat()
    assert "Redis at 127.0.0.1:6379" in redundancy(upf)["alarm"] and smf.requests.drain() == []
    mend()
    wait_for_alarm(upf, False)
    ue.session.modify()
    crash(upf)
    assert seids(node()) == {ue.session.seid}
    assert reports_in(ue.session.take_report()) == [(0, 100)]


def test_with_availability_chosen_changes_go_on_and_are_stored_later(lab, node, redis, gnb, dn):
    upf, smf = node(on_failure="continue"), lab.smf()
    gone = Ue(gnb, dn, 1).attach(smf)
    redis.kill()
    ue = Ue(gnb, dn, 2).attach(smf, threshold_urr(100), urrs=[1])
    gone.session.delete()
    ue.check_uplink(ue.uplink(bytes(72)))
    ue.session.take_report()
    assert redundancy(upf)["alarm"]
    redis.start()
    wait_for_alarm(upf, False)
    ue.session.modify()
    crash(upf)
    assert seids(node()) == {ue.session.seid}


def test_a_standby_takes_over_from_its_copy_when_redis_has_lost_all(node, redis, upf, attach):
    standby, ue = node(standby=True), attach(1)
    wait_until_level(standby, upf)
    crash(upf)
    redis.cli("flushall")
    standby.ctl("promote")
    ue.check_both_ways()
    crash(standby)
    assert seids(node()) == {ue.session.seid}


def test_a_promotion_that_dies_before_it_has_written_back_spoils_no_other_copy(lab, node, redis, upf, attach):
    first, second, ue = node(standby=True), node(standby=True), attach(1)
    for standby in (first, second):
        wait_until_level(standby, upf)
    crash(upf)
    redis.cli("flushall")
    redis.cli("acl", "setuser", "default", "-unlink")
    lab.spawn(lab.core, program("ringwayctl"), "-s", first.admin_socket, "promote")
    wait_for_alarm(first, True)
    crash(first)
    redis.cli("acl", "setuser", "default", "+unlink")
    second.ctl("promote")
    ue.check_both_ways()


def test_a_connection_that_redis_has_closed_costs_no_request(redis, upf, attach):
    ue = attach(1)
    for _ in range(3):
        assert redis.cli("client", "kill", "type", "normal") == "1\n"
        ue.session.modify()
    assert "cannot reach" not in upf.log


def test_a_standby_that_missed_commits_reads_everything(node, redis, upf, attach):
    standby, gone = node(standby=True), attach(1)
    wait_until_level(standby, upf)
    standby.process.send_signal(signal.SIGSTOP)
    gone.session.delete()
    redis.cli("xtrim", CHANGES, "maxlen", 0)
    kept = attach(2)
    crash(upf)
    standby.process.send_signal(signal.SIGCONT)
    standby.ctl("promote")
    assert seids(standby) == {kept.session.seid}


def test_a_node_that_starts_before_redis_waits_for_it(lab, node, redis):
    redis.kill()
    upf = node()
    assert [redundancy(upf)["role"], "Connection refused" in redundancy(upf)["alarm"]] == ["promoting", True]
    redis.start()
    upf.wait_for_log("ready: PFCP")
    lab.smf()


def test_a_host_without_the_address_is_the_standby_and_cannot_be_promoted(start, redis):
    upf = start(state={"redis": redis.address}, pfcp={"address": host("n4", 77)})
    assert "does not have pfcp.address" in upf.run_ctl("promote").stderr
    assert (redundancy(upf)["role"], redis.cli("dbsize")) == ("standby", "0\n")


def test_what_cannot_be_used_is_refused_and_fresh_sets_it_aside(lab, node, redis, upf, smf, attach):
    attach(1)
    stamp = recovery_time(smf)
    upf.stop()
    first = "redis.call('HKEYS', KEYS[1])[1]"
    for damage, cause in ((("eval", f"redis.call('HSET', KEYS[1], {first}, 'other octets')", 1, ENTRIES),
                           "damaged"), (("eval", f"redis.call('HDEL', KEYS[1], {first})", 1, ENTRIES),
                                        "truncated"), (("hset", HEAD, "format", 2), "newer release")):
        redis.cli(*damage)
        before = redis.cli("hgetall", HEAD), redis.cli("hgetall", ENTRIES)
        daemon = lab.launch(merged(CONFIG, {"state": {"redis": redis.address}}))
        assert daemon.wait() == 1 and cause in daemon.log and "in Redis at 127.0.0.1:6379" in daemon.log
        assert (redis.cli("hgetall", HEAD), redis.cli("hgetall", ENTRIES)) == before
    assert node(wrapper=with_options("--fresh")).sessions() == []
    assert (recovery_time(smf) > stamp, redis.cli("hgetall", f"{ENTRIES}:discarded")) == (True, before[1])


def test_the_acl_in_the_manual_is_enough(lab, start, redis, ue):
    rules = re.search(r"ACL `(.*?)`", (TOP / "docs/standby.md").read_text(), re.DOTALL)[1].split()
    assert redis.cli("acl", "setuser", "upf", "on", ">secret", *rules) == "OK\n"
    state = {"redis": "redis://upf:secret@127.0.0.1/2"}
    upf = start(state=state, wrapper=with_options("--fresh"))
    ue.attach(lab.smf())
    redis.cli("flushall")
    ue.session.modify()
    upf.stop()
    assert seids(start(state=state)) == {ue.session.seid} and "refuses" not in upf.log


def test_a_password_and_a_database_come_from_the_url_and_are_never_shown(lab, start):
    Redis(lab, "--requirepass", "s3cr@t")
    wrong = start(state={"redis": "redis://:mistaken@127.0.0.1/2"})
    assert "WRONGPASS" in redundancy(wrong)["alarm"] and "mistaken" not in wrong.log
    upf = start(state={"redis": "redis://:s3cr%40t@127.0.0.1/2"})
    assert redundancy(upf)["role"] == "active" and "s3cr" not in upf.log


def test_a_standby_is_healthy_but_not_ready_and_takes_over_with_what_it_reloaded(lab, start, redis, tmp_path):
    standby = start(state={"redis": redis.address, "standby": True}, metrics=METRICS)
    assert (get(lab.core, "/healthz")[0], get(lab.core, "/readyz")[0]) == (200, 503)
    assert metrics(lab)
    policy = tmp_path / "policy.yaml"
    policy.write_text("nonsense: 1")
    edit(standby, policy={"file": str(policy)})
    assert "policy.yaml:1" in standby.run_ctl("reload").stderr

    policy.write_text("rules: [{name: late}]")
    tunnel = lab.own(Tunnel(lab, start)).keys(local_subnet=UPF_N4, initiate=False)
    answer = reload(standby, policy={"file": str(policy)}, ipsec=[tunnel])
    assert answer["changed"] == ["ipsec", "policy.file"]
    assert standby.ctl("promote")["role"] == "active"
    assert get(lab.core, "/readyz")[0] == 200
    assert [rule["name"] for rule in standby.ctl("show", "policy")["rules"]] == ["late"]
    assert [row["name"] for row in standby.ctl("show", "ipsec")] == ["smf"]
    reload(standby)
    assert standby.ctl("show", "ipsec") == []
    lab.smf()
