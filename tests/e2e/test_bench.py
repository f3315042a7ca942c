"""ringway-bench and scripts/demo, as a user runs them. No test judges a speed."""
import json
import os
import signal
import struct
import subprocess
from pathlib import Path

import pytest

from harness import ip
from harness.daemon import TOP, program
from harness.lab import SERVER, SERVER_V6, UPF_N3, UPF_N3_V6, UPF_N4
from harness.numbers import Ie, Msg
from harness.pfcp import Message, f_seid, join, node_id, u8, u32
from harness.recording import CAPTURES
from harness.rules import (ACCESS, BUFF, CORE, FORW, NOCP, create_far, create_pdr, f_teid, forwarding, pdi,
                           tunnel, ue_address, update_far)
from harness.waiting import PATIENCE, wait_for

pytestmark = pytest.mark.plain

QUICK = ["--sessions", 20, "--seconds", 0.05, "--repeats", 1]
LAB_UPF = ["--upf", UPF_N4, "--n3", UPF_N3]
NO_PRIVILEGE = ["setpriv", "--bounding-set", "-sys_admin,-net_admin", "--inh-caps", "-all"]
DEMO = TOP / "scripts/demo"


def run(*command, status=0):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120)
    assert result.returncode == status, result.stdout + result.stderr
    return result


def bench(*words, status=0):
    return run(program("ringway-bench"), *words, status=status)


def results(*words, status=0):
    return json.loads(bench(*words, "--json", status=status).stdout)


def complaint(result):
    assert len(result.stderr.splitlines()) == 1, result.stderr
    return result.stderr


def children(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def are_gone(pids):
    return not any(Path("/proc", pid).exists() for pid in pids)


def read_until(process, text):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if text in line:
            return line
    raise AssertionError(f"no {text!r} in:\n{''.join(lines)}")


@pytest.mark.parametrize("command", ["attach", "replay", "packets", "sessions"])
def test_each_command_has_help_and_refuses_an_unknown_option(command):
    assert command in bench("--help").stdout
    assert f"Usage: ringway-bench {command}" in bench(command, "--help").stdout
    assert '"--nonsense"' in complaint(bench(command, "--nonsense", status=1))


@pytest.mark.parametrize("command", ["packets", "sessions"])
def test_a_missing_privilege_is_named(command):
    assert "CAP_SYS_ADMIN" in complaint(run(*NO_PRIVILEGE, program("ringway-bench"), command, status=1))


def test_a_upf_that_does_not_start_is_quoted():
    result = bench("sessions", "--command", "echo no licence; exit 3", status=1)
    assert "status 3: no licence" in complaint(result)


@pytest.mark.parametrize("io", ["uring", "epoll"])
def test_packets_compares_every_case_with_the_baseline_and_with_one_urr(io):
    cases = results("packets", *QUICK, "--io", io, "--urrs", 3)["cases"]
    assert [(case["direction"], case["size"]) for case in cases] == [
        ("up", 64), ("down", 64), ("up", 1400), ("down", 1400)]
    for case in cases:
        for other, ratio in (("baseline", "ratio"), ("one_urr", "urr_ratio")):
            assert not case[other] or case[ratio] == pytest.approx(case["rate"] / case[other], 0.01, 0.01)
    assert all(any(case[key] for case in cases) for key in ("rate", "baseline", "one_urr"))


def test_packets_compares_two_legs_with_one_with_the_converged_datapath_on_and_off():
    words = ["packets", *QUICK, "--converged", "--no-baseline", "--sizes", 100]
    assert "not converged" in bench(*words, "--direction", "up").stdout
    cases = results(*words)["cases"]
    for key in ("converged", "loopback"):
        assert any(case[key] for case in cases)
        for case in cases:
            ratio = case[f"{key}_ratio"]
            assert not case["rate"] or ratio == pytest.approx(case[key] / case["rate"], 0.01, 0.01)


def test_packets_counts_no_more_than_a_running_upf_forwarded(lab):
    upf = lab.start()
    lab.tap.stop()
    # This host is then gNB and data network in one, and reaches the UEs through the UPF.
    lab.ran.ip(f"route add 10.45.0.0/16 via {UPF_N3}")
    result = lab.ran.run(program("ringway-bench"), "packets", *QUICK, *LAB_UPF, "--seconds", 0.2,
                         "--sizes", 100, "--direction", "down", "--no-baseline", "--json")
    case, = json.loads(result.stdout)["cases"]
    link, = json.loads(lab.core.run("ip", "-json", "-stats", "link", "show", "n3").stdout)
    assert 0 < case["delivered"] * 0.2 <= link["stats64"]["tx"]["packets"]
    assert case["baseline"] is None and case["busy"] is None
    assert upf.stats()["sessions.established"] == 20 and not upf.sessions()


def test_packets_sends_nothing_by_a_default_route(lab):
    upf = lab.start()
    lab.ran.ip(f"route add default via {UPF_N3}")
    result = lab.ran.run(program("ringway-bench"), "packets", *QUICK, *LAB_UPF, check=False)
    assert "no route for UE 10.45.0.2" in complaint(result) and not upf.drops()


def test_ctrl_c_ends_packets_and_all_that_it_started():
    with subprocess.Popen([program("ringway-bench"), "packets", "--seconds", "60"]) as process:
        try:
            started = wait_for(lambda: len(children(process)) == 2 and children(process), "both forwarders")
            config = Path(Path("/proc", started[0], "cmdline").read_text().split("\0")[2])
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
    assert are_gone(started) and not config.parent.exists()


def test_sessions_measures_each_procedure_and_the_daemon():
    rows = results("sessions", "--sessions", 300, "--workers", 2)
    assert [(row["procedure"], row["requests"]) for row in rows] == [
        ("establishment", 300), ("modification", 300), ("deletion", 300)]
    assert all(row[key] > 0 for row in rows for key in ("per_second", "per_cpu_second", "resident_mib"))


def test_sessions_names_a_refusal_and_leaves_nothing_behind(lab):
    upf = lab.start(max_sessions=10)
    result = lab.ran.run(program("ringway-bench"), "sessions", *LAB_UPF, "--sessions", 15, check=False)
    assert "refused 5 of 15" in complaint(result)
    assert not upf.sessions() and not upf.ctl("show", "peers")


def attach(lab, *words):
    ue = lab.namespace()
    process = lab.spawn(lab.ran, program("ringway-bench"), "attach", "--upf", UPF_N4, "--netns", ue.path,
                        *words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    read_until(process, "Attached")
    return ue, process


@pytest.mark.parametrize("n3", [UPF_N3, UPF_N3_V6])
def test_attach_carries_both_ip_versions_and_deletes_its_session(lab, n3):
    upf = lab.start()
    ue, process = attach(lab, "--n3", n3, "--ue", "10.45.0.7,2001:db8:45:7::1")
    for server in (SERVER, SERVER_V6):
        ue.run("ping", "-c", 1, "-w", 10, server)
    session, = upf.sessions()
    assert session["uplink_packets"] >= 2 and session["downlink_packets"] >= 2 and not upf.drops()
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 0 and "Detached" in process.stdout.read()
    assert upf.stats()["disconnects.deleted"] == 1 and "uesim0" not in ue.ip("link show")


def test_attach_answers_heartbeats_and_echo_requests(lab):
    often = {"interval": "100ms"}
    upf = lab.start(pfcp={"heartbeat": often}, gtpu=[{"name": "n3", "address": UPF_N3, "echo": often}])
    attach(lab, "--n3", UPF_N3)
    wait_for(lambda: min(upf.stats()[counter] for counter in (
        "pfcp.heartbeat_response.rx_initial", "gtpu.echo_response.rx")) >= 2, "answers")


def test_attach_ends_by_itself(lab):
    upf = lab.start()
    _, process = attach(lab, "--n3", UPF_N3, "--seconds", 0.1)
    assert process.wait(PATIENCE) == 0 and not upf.sessions()


class Story:
    """Writes the capture of one control plane and one UPF, whose addresses exist nowhere."""

    def __init__(self, packets, cp="172.16.0.1", up="172.16.0.2"):
        self.packets, self.cp, self.up, self.sequence = packets, cp, up, 0

    def say(self, source, destination, message):
        self.packets.append(ip.udp(source, destination, bytes(message), 8805, 8805))

    def ask(self, kind, *ies, seid=None, cause=1, answer=(), times=1):
        self.sequence += 1
        for _ in range(times):
            self.say(self.cp, self.up, Message(kind, join(ies), self.sequence, seid))
        if cause:
            response = Message(kind + 1, join(u8(Ie.CAUSE, cause), answer), self.sequence, seid)
            self.say(self.up, self.cp, response)

    def associate(self):
        self.ask(Msg.ASSOCIATION_SETUP_REQUEST, node_id(self.cp), u32(Ie.RECOVERY_TIME_STAMP, 1000))

    def establish(self, seid=0x77, far=2, **options):
        """Always with the same TEID and UE."""
        self.ask(Msg.SESSION_ESTABLISHMENT_REQUEST, node_id(self.cp), f_seid(5, self.cp),
                 create_pdr(1, pdi(ACCESS, f_teid(9, self.up), ue_address("100.64.0.1")), far=1, removal=0),
                 create_pdr(2, pdi(CORE, ue_address("100.64.0.1", destination=True)), far=far),
                 create_far(1, forwarding(CORE)), create_far(2, forwarding(ACCESS, tunnel(0xbb, self.cp))),
                 seid=0, answer=f_seid(seid, self.up), **options)

    def set_action(self, action, seid=0x77):
        self.ask(Msg.SESSION_MODIFICATION_REQUEST, update_far(2, action=action), seid=seid)


@pytest.fixture
def story():
    return Story([])


@pytest.fixture
def capture(story, tmp_path):
    """Writes what the story has told so far."""
    def write():
        path = tmp_path / "story.pcap"
        path.write_bytes(struct.pack("=IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0, 65535, 101) + b"".join(
            struct.pack("=4I", 0, 0, len(packet), len(packet)) + packet for packet in story.packets))
        return path

    return write


def column(report, table, key):
    return [row[key] for conversation in report["conversations"] for row in conversation[table]]


@pytest.mark.parametrize("path", sorted(CAPTURES.glob("*.pcap*")) or [pytest.param(
    CAPTURES, marks=pytest.mark.skip(f"no captures in {CAPTURES}: set RINGWAY_CAPTURES"))],
    ids=lambda path: path.stem)
def test_a_real_capture_replays(path):
    report = results("replay", path, "--settle", 0.005)
    assert report["sessions"] > 0 and report["packets"]["ok"] > 0 and report["requests"]["not_sent"] == 0


def test_replay_follows_a_session_through_idle_to_its_deletion(story, capture):
    story.associate()
    story.establish(times=3)
    story.set_action(BUFF | NOCP)
    story.set_action(FORW)
    story.ask(Msg.SESSION_DELETION_REQUEST, seid=0x77)
    story.ask(Msg.SESSION_DELETION_REQUEST, seid=0x77, cause=65)
    report = results("replay", capture())
    assert column(report, "requests", "cause") == [1, 1, 1, 1, 1, 65] and report["requests"]["repeats"] == 2
    assert column(report, "packets", "expected")[1::2] == ["TEID 0xbb", "buffered", "TEID 0xbb"]
    assert report["packets"] == {"ok": 6, "wrong": 0, "unchecked": 0}
    assert "Requests: 6 sent, 0 of them failed" in bench("replay", capture()).stdout


def test_replay_keeps_apart_nodes_that_use_the_same_numbers(story, capture):
    stories = [story, Story(story.packets, up="172.16.0.3"), Story(story.packets, "fd00::1", "fd00::2")]
    for step in (Story.associate, Story.establish, lambda each: each.set_action(BUFF)):
        for each in stories:
            step(each)
    story.packets[:] = [piece for number, packet in enumerate(story.packets)
                        for piece in ip.fragments(packet, 64, number)]
    report = results("replay", capture())
    assert column(report, "requests", "cause") == [1] * 9 and report["packets"]["ok"] == 12


def test_replay_associates_where_the_upf_asked_and_skips_a_session_that_it_never_saw(story, capture):
    upf = Story(story.packets, cp=story.up, up=story.cp)
    upf.associate()
    story.set_action(BUFF, seid=0x66)
    story.establish(cause=None)
    story.set_action(BUFF)
    assert column(results("replay", capture()), "requests", "verdict") == ["not sent", "added", "ok", "ok"]


def test_replay_clears_the_sessions_that_a_restarted_upf_lost(story, capture):
    for stamp in (1, 2):
        story.ask(Msg.ASSOCIATION_SETUP_REQUEST, node_id(story.cp), u32(Ie.RECOVERY_TIME_STAMP, 1000),
                  answer=u32(Ie.RECOVERY_TIME_STAMP, stamp))
        story.establish()
    assert column(results("replay", capture()), "requests", "cause") == [1] * 4


@pytest.mark.parametrize("recorded, verdict, status", [(1, "FAILED", 1), (73, "ok", 0)])
def test_replay_fails_only_for_a_refusal_of_what_was_accepted(story, capture, recorded, verdict, status):
    story.establish(far=99, cause=recorded)
    row = results("replay", capture(), status=status)["conversations"][0]["requests"][-1]
    assert (row["recorded"], row["cause"], row["verdict"]) == (recorded, 73, verdict)
    assert "PDR 2" in row["note"]


def test_replay_sees_packets_that_a_running_upf_loses_and_leaves_nothing_behind(lab, story, capture):
    lab.tap.stop()  # the data network is on the peers' side here
    upf = lab.start(data_networks=[{"name": "internet", "tun": "ue0", "subnets": ["100.64.0.0/16"]}])
    lab.ran.ip(f"route add 100.64.0.0/16 via {UPF_N3}")
    story.establish()

    def replay():
        result = lab.ran.run(program("ringway-bench"), "replay", capture(), *LAB_UPF, "--json", check=False)
        return result.returncode, column(json.loads(result.stdout), "packets", "verdict")

    assert replay() == (0, ["ok", "ok"])
    lab.core.sysctl({"ipv4/ip_forward": 0})
    assert replay() == (1, ["WRONG", "WRONG"])
    assert not upf.sessions() and not upf.ctl("show", "peers")


def test_replay_plays_what_precedes_the_damage_of_a_file_and_fails(story, capture):
    story.establish()
    story.set_action(BUFF)
    path = capture()
    path.write_bytes(path.read_bytes()[:-3])
    result = bench("replay", path, status=1)
    assert "damaged after frame 3" in complaint(result) and "Requests: 2 sent" in result.stdout


def test_replay_says_what_is_wrong_with_a_file(story, capture, tmp_path):
    assert "No such file" in complaint(bench("replay", tmp_path / "absent\n.pcap", status=1))
    assert "Is a directory" in complaint(bench("replay", tmp_path, status=1))
    assert "not a pcap" in complaint(bench("replay", __file__, status=1))
    story.packets.append(ip.udp(story.cp, story.up))
    assert "no PFCP" in complaint(bench("replay", capture(), status=1))


def test_the_demo_shows_traffic_both_ways_and_the_session():
    output = run(DEMO, "--seconds", 1).stdout
    assert output.count("3 received") == 2 and output.endswith("Cleaned up.\n")
    for direction in ("Uplink:", "Downlink:"):
        assert float(output.split("\n" + direction)[1].split()[0]) > 0
    assert "10.45.0.2" in output.split("show sessions")[1]


def test_ctrl_c_ends_the_demo_and_all_that_it_started():
    with subprocess.Popen([DEMO, "--seconds", "60"], stdout=subprocess.PIPE, text=True,
                          start_new_session=True) as process:
        try:
            read_until(process, "== iperf3")
            wait_for(lambda: len(children(process)) >= 4, "iperf3")
            started = children(process)
        finally:
            os.killpg(process.pid, signal.SIGINT)
        assert process.wait(PATIENCE) == 130 and "Cleaned up." in process.stdout.read()
    assert are_gone(started) and not Path("/run/netns/upf").exists()


def test_the_demo_names_the_privileges_that_it_lacks():
    assert "lacks CAP_NET_ADMIN CAP_SYS_ADMIN" in complaint(run(*NO_PRIVILEGE, DEMO, status=1))
