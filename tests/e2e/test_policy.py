"""The policy file, and predefined and static rules (TS 29.244 5.4.9 and 5.19)."""
import signal
import subprocess

import pytest

from harness.daemon import TOP, program
from harness.numbers import Cause, Ie
from harness.pfcp import u32
from harness.policy import LIUSA, PREDEFINED, activate, deactivate, usage
from harness.rules import create_pdr, create_qer, create_urr, qfi, query_urr, sdf_filter, update_pdr
from harness.smf import refused
from harness.ue import DOWNLINK, UPLINK

pytestmark = pytest.mark.any_mode

POLICY = """\
rules:
  - {name: voice, filters: permit out udp from any 5060 to assigned, rating_group: 7, qers: 1}
  - {name: games, priority: 20, filters: permit out udp from any 3000-3999 to assigned, rating_group: 8}
  - {name: banned, priority: 10, filters: permit out udp from any 3333 to assigned, far: 1, force_far: yes}
rulebases:
  - {name: base, rules: [games, banned]}
fars: {id: 1, action: drop}
qers: {id: 1, qfi: 5}
"""


@pytest.fixture
def policy(lab):
    path = lab.directory / "policy.yaml"
    path.write_text(POLICY)
    return path


@pytest.fixture
def upf(start, policy):
    return start(policy={"file": str(policy)})


def use(ue, port, size=100):
    """One packet each way. Returns the G-PDU."""
    ue.check_uplink(ue.uplink(bytes(size - 28), destination_port=port))
    return ue.check_downlink(ue.downlink(bytes(size - 28), source_port=port))


def attach_to_rulebase(smf, ue, *more, **fields):
    rules = ue.rules()
    return ue.establish(smf, create_pdr(UPLINK, ue.uplink_pdi(), activate("base"), far=UPLINK, **fields),
                        create_pdr(DOWNLINK, ue.downlink_pdi(), activate("base"), far=DOWNLINK, **fields),
                        rules[2:], more)


def pdr_pair(ue, first_id, in_pdi=(), in_pdr=(), **fields):
    return [create_pdr(first_id + way - 1, pdi(in_pdi), in_pdr, precedence=10, far=way, **fields)
            for way, pdi in ((UPLINK, ue.uplink_pdi), (DOWNLINK, ue.downlink_pdi))]


def test_check_reads_the_policy_beside_the_configuration(tmp_path):
    def check():
        return subprocess.run([program("ringwayd"), "-c", tmp_path / "upf.yaml", "--check"], cwd="/",
                              capture_output=True, text=True)

    (tmp_path / "upf.yaml").write_text("policy: {file: rules.yaml}")
    assert (check().returncode, check().stderr.split(":")[0]) == (1, str(tmp_path / "rules.yaml"))
    (tmp_path / "rules.yaml").write_text(POLICY.replace("banned]", "baned]"))
    assert check().stderr == (f'{tmp_path}/rules.yaml:6: rulebases[0].rules[1]: no rule is called "baned" '
                              '(did you mean "banned"?)\n')
    (tmp_path / "rules.yaml").write_text("\n")
    assert "rules.yaml:1: the file is empty" in check().stderr
    (tmp_path / "rules.yaml").write_bytes((TOP / "deploy/policy.yaml").read_bytes())
    assert check().returncode == 0


@pytest.mark.signalling
def test_dynamic_predefined_and_static_rules_charge_their_flow_qos_flow_and_session(upf, smf, ue):
    session, default_flow, voice_flow, dynamic = 1, 2, 3, 4
    attach_to_rulebase(smf, ue, create_urr(session), create_urr(default_flow), create_qer(1, qfi(9)),
                       urrs=[default_flow, session], qers=[1])
    ue.session.modify(
        create_urr(voice_flow), create_urr(dynamic, u32(Ie.LINKED_URR_ID, session), triggers=LIUSA),
        pdr_pair(ue, 11, in_pdr=activate("voice"), urrs=[voice_flow, session]),
        pdr_pair(ue, 21, in_pdi=sdf_filter("permit out udp from any 4000 to assigned"),
                 urrs=[dynamic, default_flow, session], qers=[1]))
    qfis = [use(ue, port, size).qfi for port, size in ((5060, 100), (3000, 200), (4000, 400), (9, 800))]
    assert qfis == [5, 9, 9, 9]
    with upf.dropping("far_drop"):
        ue.send(ue.uplink(destination_port=3333))
    assert usage(ue.session.modify(query_urr(default_flow))) == {default_flow: ("IMMER", 1400, 1400)}
    assert usage(ue.session.modify(query_urr(session))) == {
        session: ("IMMER", 1500, 1500), dynamic: ("LIUSA", 400, 400), PREDEFINED | 7: ("LIUSA", 100, 100),
        PREDEFINED | 8: ("LIUSA", 200, 200)}
    assert usage(ue.session.delete())[voice_flow] == ("TERMR", 100, 100)
    upf.wait_for_stats({"rules.pdr.predefined": 4})


def test_an_unknown_name_changes_nothing_and_a_deactivated_rule_reports(upf, smf, ue):
    refused(smf.try_establish(ue.rules(), pdr_pair(ue, 11, in_pdr=activate("nothing"))),
            Cause.UNKNOWN_PREDEFINED_RULE, Ie.ACTIVATE_PREDEFINED_RULES)
    assert upf.sessions() == []
    attach_to_rulebase(smf, ue)
    use(ue, 3000)
    refused(ue.session.try_modify(update_pdr(UPLINK, deactivate("base"), activate("nothing"))),
            Cause.UNKNOWN_PREDEFINED_RULE)
    use(ue, 3000)
    shown = upf.session(ue.session)
    assert [pdr["rules"] for pdr in shown["pdrs"]] == [["base"], ["base"]]
    assert [(pdr["rules"], pdr["bytes"]) for pdr in shown["derived_pdrs"] if pdr["id"] == UPLINK] == [
        (["banned"], 0), (["games"], 200), ([], 0)]
    response = ue.session.modify([update_pdr(pdr, deactivate("base")) for pdr in (UPLINK, DOWNLINK)])
    assert usage(response) == {PREDEFINED | 8: ("TERMR", 200, 200)}
    use(ue, 3333)


@pytest.mark.signalling
def test_a_reload_reaches_every_session_and_a_bad_file_none(upf, smf, ue, policy):
    others = [attach_to_rulebase(smf, type(ue)(ue.gnb, ue.dn, number)) for number in range(2, 10)]
    use(attach_to_rulebase(smf, ue), 3000)
    policy.write_text(POLICY + "qers: {id: 2}\n")
    failed = upf.run_ctl("reload", "policy")
    assert failed.returncode != 0 and f"{policy}:9: " in failed.stderr
    assert upf.ctl("show", "policy")["reload_error"].startswith(f"{policy}:9: ")
    use(ue, 3000)

    policy.write_text(POLICY.replace("3333", "3000"))
    upf.ctl("reload", "policy")
    with upf.dropping("far_drop", len(others)):
        for other in others:
            other.send(other.uplink(destination_port=3000))
    assert upf.ctl("show", "policy")["reload_error"] is None

    policy.write_text(POLICY.replace("[games, banned]", "[voice]"))
    upf.process.send_signal(signal.SIGHUP)
    assert usage(ue.session.take_report()) == {PREDEFINED | 8: ("TERMR", 200, 200)}
    assert use(ue, 5060).qfi == 5
    assert upf.ctl("show", "policy")["rulebases"] == [
        {"name": "base", "unmatched": "forward", "rules": ["voice"]}]
    assert "voice" in upf.run_ctl("show", "policy").stdout
    upf.wait_for_stats({"policy.reloads": 2, "policy.reloads_failed": 1})


def test_with_no_policy_file_a_reload_says_so(start):
    upf = start()
    assert "policy.file" in upf.run_ctl("reload", "policy").stderr
    upf.process.send_signal(signal.SIGHUP)
    assert upf.ctl("show", "policy")["rules"] == []
