"""A reload changes what it can, loses no session, and names the rest."""
import signal

import pytest

from harness import bfd
from harness.lab import SMF, host
from harness.numbers import Cause, Ie, Msg
from harness.operator import edit, reload
from harness.smf import refused
from harness.strongswan import StrongSwan
from harness.tunnel import KEY, SMF_INNER, UPF_INNER, Tunnel
from harness.ue import Ue
from harness.waiting import wait_for

pytestmark = pytest.mark.any_mode

SECOND, THIRD = host("n4", 3), host("n4", 4)


def states(upf):
    return {row["peer"]: (row["state"], row["downs"]) for row in upf.ctl("show", "bfd")}


@pytest.mark.signalling
@pytest.mark.config(pfcp={"peers": [{"address": SMF}], "heartbeat": {"interval": "off"}})
def test_peers_come_and_go_and_no_session_is_lost(lab, upf, smf, ue):
    ue.attach(smf)
    second, third = lab.smf(SECOND, associate=False), lab.smf(THIRD, associate=False)
    refused(second.try_associate(), Cause.REJECTED)
    answer = reload(upf, pfcp={"peers": [{"address": THIRD, "associate": True}, {"address": SECOND}]})
    assert answer == {"changed": ["pfcp.peers"], "needs_restart": []}
    second.associate()
    third.answer(third.take_request(Msg.ASSOCIATION_SETUP_REQUEST), third.node_id, third.recovery_time_stamp)
    ue.session.modify()
    ue.check_both_ways()
    refused(smf.try_establish(Ue(ue.gnb, ue.dn, 2).rules()), Cause.REJECTED)

    smf.answers_heartbeats = False
    edit(upf, pfcp={"heartbeat": {"interval": "50ms"}}, log={"format": "json"})
    upf.process.send_signal(signal.SIGHUP)
    assert Ie.RECOVERY_TIME_STAMP in smf.take_request(Msg.HEARTBEAT_REQUEST)
    upf.wait_for_log(r'"message": "reloaded: pfcp.heartbeat, pfcp.peers, log"')
    Ue(ue.gnb, ue.dn, 2).attach(smf).check_both_ways()


def test_a_key_that_needs_a_restart_is_named_and_keeps_its_value(upf, smf, ue):
    ue.attach(smf)
    before = upf.ctl("show", "config")
    networks = [upf.config["data_networks"][0] | {"mtu": 1400}]
    answer = reload(upf, workers=7, pfcp={"address": host("n4", 11)}, data_networks=networks,
                    log={"level": "debug"})
    assert answer["changed"] == ["log"]
    assert {"workers", "pfcp.address", "data_networks[0].mtu"} <= set(answer["needs_restart"])
    assert upf.ctl("show",
                   "status")["needs_restart"] == answer["needs_restart"] and "need a restart" in upf.log
    assert upf.ctl("show", "config") == before | {"log": {"level": "debug", "format": "text"}}
    ue.check_both_ways()
    assert reload(upf) == {"changed": ["log"], "needs_restart": []}


def test_a_bad_file_changes_nothing(lab, start, tmp_path):
    policy = tmp_path / "policy.yaml"
    policy.write_text("rules: []")
    upf = start(policy={"file": str(policy)})
    before, good = upf.ctl("show", "config"), {"log": {"level": "debug"}, "bfd": [{"peer": SMF}]}

    def check_refused(hint):
        result = upf.run_ctl("reload")
        assert result.returncode == 1 and hint in result.stderr
        assert hint in upf.ctl("show", "status")["reload_error"]
        assert (upf.ctl("show", "config"), upf.ctl("show", "log")["level"]) == (before, "info")
        wait_for(lambda: states(upf) == {}, "no BFD session")

    edit(upf, **good, wrokers=2)
    check_refused("upf.yaml:")
    edit(upf, **good | {"bfd": [{"peer": SMF}, {"peer": SECOND, "local": "192.0.2.99"}]})
    check_refused("192.0.2.99")
    edit(upf, **good)
    policy.write_text("nonsense: 1\n")
    check_refused("policy.yaml:1")
    (upf.directory / "upf.yaml").unlink()
    check_refused("No such file")


def test_bfd_sessions_are_added_changed_and_removed_without_a_flap(lab, upf):
    router = bfd.Scripted(lab)
    reload(upf, bfd=[{"peer": SMF}])
    router.bring_up()
    reload(upf, bfd=[{"peer": SECOND}, {"peer": SMF, "multiplier": 9}])
    assert router.receive(lambda packet: packet.multiplier == 9).state == bfd.UP
    assert states(upf) == {SMF: ("up", 0), SECOND: ("down", 0)}
    reload(upf, bfd=[{"peer": SECOND}])
    router.receive(lambda packet: packet.state == bfd.ADMIN_DOWN)
    wait_for(lambda: list(states(upf)) == [SECOND], "its removal")
    assert upf.ctl("show", "alarms") == []


def test_a_tunnel_takes_a_new_key_and_is_left_alone_without_one(lab, start, ue):
    lab.tap.stop()  # strongSwan is the judge here
    tunnel = lab.own(Tunnel(lab, start))
    swan = StrongSwan(lab)
    upf = tunnel.start()
    first = swan.wait_until_agreed(tunnel)["ike_spi_i"]
    ue.attach(lab.smf(SMF_INNER, upf=UPF_INNER))
    assert reload(upf)["changed"] == [] and tunnel.status()["ike_spi_i"] == first

    tunnel.key_file.unlink()
    assert "psk" in upf.run_ctl("reload").stderr and tunnel.status()["ike_spi_i"] == first
    tunnel.key_file.touch(0o600)
    tunnel.key_file.write_text("not the key that the peer has")
    reload(upf)
    wait_for(lambda: tunnel.status()["last_error"], "the peer's refusal")
    tunnel.key_file.write_text(KEY)
    assert reload(upf, ipsec=[tunnel.keys(mtu=1300)]) == {"changed": ["ipsec"], "needs_restart": []}
    assert swan.wait_until_agreed(tunnel)["ike_spi_i"] != first
    ue.session.modify()
    ue.check_both_ways()


def test_the_policy_file_may_be_named_changed_and_left_out(upf, tmp_path):
    def rules():
        return [rule["name"] for rule in upf.ctl("show", "policy")["rules"]]

    for name in ("first", "second"):
        path = tmp_path / f"{name}.yaml"
        path.write_text(f"rules: [{{name: {name}}}]")
        assert reload(upf, policy={"file": str(path)}) == {"changed": ["policy.file"], "needs_restart": []}
        assert rules() == [name] and upf.ctl("show", "policy")["file"] == str(path)
        path.write_text("rules: [{name: edited}]")
        assert upf.ctl("reload", "policy") == {"reloaded": str(path)} and rules() == ["edited"]
    reload(upf)
    assert rules() == [] and "set policy.file" in upf.run_ctl("reload", "policy").stderr
