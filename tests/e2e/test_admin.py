"""ringwayctl's filters, clear, help, shell and top."""
import fcntl
import json
import os
import select
import socket
import struct
import subprocess
import termios

import pytest
import yaml

from harness.daemon import TOP, program
from harness.lab import GNB, INTERNET, SMF, host
from harness.legs import user_id
from harness.numbers import Ie, Msg
from harness.operator import METRICS, metrics
from harness.pfcp import ie, labels
from harness.stream import Stream
from harness.ue import Ue
from harness.usage import ledger, records, urr, usage_in, use
from harness.waiting import PATIENCE, wait_for

pytestmark = pytest.mark.any_mode

PSDBU, USAR, UISR = 1, 2, 64  # TS 29.244 8.2.119, 8.2.21


def imsi_of(number):
    return f"0010100000000{number:02}"


@pytest.mark.signalling
@pytest.mark.config(
    data_networks=[INTERNET | {"default": True}, {"name": "ims", "subnets": ["10.46.0.0/16"]}])
def test_each_filter_finds_its_sessions(lab, upf, attach, gnb, dn):
    ues = [attach(number, user_id(imsi_of(number))) for number in (1, 2, 3)]
    other = lab.smf(host("n4", 3), name="smf.example")
    ues.append(Ue(lab.peer(host("n3", 3)), dn, 300).attach(other, ie(Ie.APN_DNN, labels("Corporate"))))
    numbers = {ue.session.seid: number for number, ue in enumerate(ues)}
    cases = {
        f"imsi {imsi_of(2)}": [1],
        imsi_of(2): [1],
        f"imsi-{imsi_of(3)}": [2],
        f"imsi {imsi_of(9)}": [],
        f"ue {ues[0].address}": [0],
        ues[1].address_v6 + "234": [1],
        "ue 10.45.0.0/24": [0, 1, 2],
        f"seid {hex(ues[2].session.seid)}": [2],
        str(ues[2].session.seid): [2],
        f"seid {ues[3].session.cp_seid}": [3],
        f"teid {hex(ues[1].teid)}": [1],
        f"teid {ues[0].gnb_teid}": [0],
        f"peer {SMF}": [0, 1, 2],
        "peer SMF.example": [3],
        f"peer {GNB}": [0, 1, 2],
        "network internet": [0, 1, 2, 3],
        "network ims": [],
        "dnn corporate": [3],
        "roaming homer": [0, 1, 2, 3],
        "roaming roamer": [],
        f"peer {SMF} ue {ues[2].address}": [2],
        f"peer {SMF} ue {ues[3].address}": [],
    }
    assert {
        words: sorted(numbers[int(row["seid"], 16)] for row in upf.ctl("show", "sessions", *words.split()))
        for words in cases
    } == cases
    assert upf.ctl("show", "session", imsi_of(2)) == upf.session(ues[1].session)
    assert upf.run_ctl("show", "session", "peer", SMF).stdout.count("\npdrs:\n") == 3
    assert "several" in upf.run_ctl("--json", "show", "session", "peer", SMF).stderr


def test_a_mistake_gets_the_nearest_right_word(upf):
    cases = {
        "shwo sessions": '"show sessions"',
        "show sesions imsi 00101": '"show sessions"',
        "sh peer": '"show peers"',
        "explian 10.45.0.2": '"explain"',
        "show": "sessions, session",
        "monitor subscribers 1": '"monitor subscriber"',
        "show sessions imis 00101": '"imsi"',
        "monitor protocol pcfp": '"pfcp"',
        "explain 10.45.0.2 uplnik": '"uplink"',
        "show sessions imsi": "a value",
        "show sessions network none": "show networks",
        "show sessions teid 0x100000000": "TEID",
        "show sessions ue 10.0.0.1 ue 10.0.0.2": "once",
        "clear sessions": "usage",
        "set log level loud": "debug",
        "explain 10.45.0.2 udp 10.45.0.2 2001:db8::1": "families",
        "top 1ms": "100ms",
        "monitor protocol count 0": "count",
        "monitor subscriber drops": "IMSI",
        "drain 1s now": "wait",
        "-w unused.pcapng show peers": "monitor",
        "explain 10.45.0.2": "no session",
    }
    for words, hint in cases.items():
        result = upf.run_ctl(*words.split())
        assert (result.returncode, result.stdout) == (1, "") and hint in result.stderr, words


@pytest.mark.signalling
def test_clearing_tells_the_control_plane_with_the_last_usage(upf, attach):
    charged, free, spared = attach(1, urr(7), urrs=[7]), attach(2), attach(3)
    use(charged, 300, 500)
    for ue, kind in ((charged, USAR), (free, UISR)):
        assert upf.ctl("clear", "sessions", ue.address) == {"cleared": 1}
        report = ue.session.take_report()
        assert (int(report[Ie.REPORT_TYPE]), int(report[Ie.PFCPSRREQ_FLAGS])) == (kind, PSDBU)
        assert [(usage.uplink, usage.downlink)
                for usage in usage_in(report)] == [(300, 500)] * (ue is charged)
        ue.session.check_gone()
    spared.check_both_ways()
    wait_for(lambda: ledger(upf).get("acknowledged") == 800, "the ledger")
    assert upf.ctl("clear", "sessions", "all") == {"cleared": 1}
    assert (upf.sessions(), upf.stats()["disconnects.cleared"]) == ([], 3)


@pytest.mark.config(pfcp={"retransmit": {"timeout": "10ms", "retries": 0}})
def test_cleared_usage_that_nobody_takes_is_written_down(upf, attach):
    use(attach(1, urr(7), urrs=[7]), 300, 500)
    upf.ctl("clear", "sessions", "all")
    wait_for(lambda: ledger(upf).get("recorded") == 800, "the record")
    assert len(records(upf.directory / "charging")) == 1


@pytest.mark.config(metrics=METRICS)
def test_clearing_statistics_restarts_the_listings_and_leaves_the_metrics(lab, upf, attach, gnb, dn):
    ue, stranger = attach(1), Ue(gnb, dn, 2)
    ue.check_both_ways()
    with upf.dropping("unknown_ue"):
        dn.send(stranger.downlink())
    upf.ctl("clear", "stats")
    assert upf.drops() == {}
    assert {name: value for name, value in upf.stats().items() if value} == {"sessions.active": 1}
    ue.check_uplink()
    [network] = upf.ctl("show", "networks")
    assert (network["active"], network["uplink_packets"], network["downlink_packets"]) == (1, 1, 0)
    assert metrics(lab)['dropped_packets_total{reason="unknown_ue"}'] == 1


def test_the_configuration_is_shown_whole_and_without_secrets(lab, start):
    upf = start(snmp={"receivers": [{"address": "::1", "community": "hush-1"}]},
                bfd=[{"peer": SMF, "passive": True, "auth": {"keys": [{"key": "hush-2"}]}}])
    shown, text = upf.ctl("show", "config"), upf.run_ctl("show", "config").stdout
    assert "hush" not in text + json.dumps(shown)
    assert (shown["pfcp"]["heartbeat"]["interval"], shown["bfd"][0]["min_rx"]) == ("10s", "300ms")
    assert yaml.safe_load(text)["data_networks"][0]["subnets"] == INTERNET["subnets"]


@pytest.mark.config(log={"format": "json"})
def test_the_log_is_json_and_its_level_can_be_set(lab, upf):
    hostile = b'a"\\\x1b\n\xff'
    smf = lab.smf(associate=False)
    smf.node_id = ie(Ie.NODE_ID, bytes([2, len(hostile)]), hostile)
    smf.associate()
    assert upf.ctl("set", "log", "level", "debug") == {"level": "debug", "format": "json"}
    smf.heartbeat()
    events = [json.loads(line) for line in upf.log.splitlines()]
    assert all(
        list(event) == ["time", "level", "message"] and event["message"].isprintable() for event in events)
    assert [event["message"].split()[0] for event in events
            if event["level"] == "debug"] == ["heartbeat_request"]


def test_a_drain_can_wait_for_the_last_session(lab, upf, smf, attach):
    attach(1)
    drain = lab.spawn(lab.ran, program("ringwayctl"), "-s", upf.admin_socket, "--json", "drain", "1m", "wait",
                      stdout=subprocess.PIPE)
    smf.answer(smf.take_request(Msg.ASSOCIATION_UPDATE_REQUEST), smf.node_id)
    assert len(upf.sessions()) == 1 and drain.poll() is None
    smf.release()
    assert json.loads(drain.communicate(timeout=PATIENCE)[0]) == {"draining": True, "sessions": 0}


def test_a_listing_that_nobody_reads_holds_nothing_up(lab, upf, attach):
    ues = [attach(number) for number in range(1, 1001)]
    client = lab.own(socket.socket(socket.AF_UNIX))
    client.connect(str(upf.admin_socket))
    client.send(b"--json show sessions\n")
    assert select.select([client], [], [], PATIENCE)[0]
    ues[-1].check_both_ways()
    ues[0].session.delete()
    assert len(upf.sessions()) == 999


class Terminal:
    def __init__(self, lab, upf, *words):
        # libedit never frees the names of the functions that are added to it.
        settings = {"RINGWAY_SOCKET": upf.admin_socket, "TERM": "xterm", "ASAN_OPTIONS": "detect_leaks=0"}
        self.fd, other = os.openpty()
        fcntl.ioctl(other, termios.TIOCSWINSZ, struct.pack("4H", 40, 120, 0, 0))
        self.process = lab.spawn(lab.ran, "setsid", "--ctty", program("ringwayctl"), *words, stdin=other,
                                 stdout=other, stderr=other,
                                 env=os.environ | settings)
        os.close(other)
        lab.callback(os.close, self.fd)
        self.unread = b""

    def type(self, keys, until):
        """What appears, up to `until`."""
        os.write(self.fd, keys.encode())
        while until.encode() not in self.unread:
            assert select.select([self.fd], [], [], PATIENCE)[0], self.unread
            self.unread += os.read(self.fd, 65536)
        seen, _, self.unread = self.unread.partition(until.encode())
        return seen.decode()


def test_the_shell_completes_helps_and_outlives_ctrl_c(lab, upf, smf):
    shell, prompt = Terminal(lab, upf), "ringway> "
    shell.type("", prompt)
    assert SMF in shell.type("sho\tpee\t\n", prompt)
    assert "sessions stats alarms" in shell.type("clear \t", prompt)
    assert "clear alarms" in shell.type("?", prompt)
    assert '"clear stats"' in shell.type("stast\n", prompt)
    shell.type("monitor protocol\n", "monitoring")
    assert "0 missed" in shell.type("\x03", prompt)
    shell.type("exit\n", "exit")
    assert shell.process.wait(PATIENCE) == 0


def test_a_script_stops_at_its_first_failure(upf):
    result = subprocess.run([program("ringwayctl"), "-s", upf.admin_socket, "shell"], capture_output=True,
                            text=True, input="# a comment\r\n\r\n--json show peers\r\nnonsense\r\ndrain\r\n")
    assert (result.returncode, result.stdout) == (1, "[]\n") and not upf.ctl("show", "status")["draining"]


def test_bash_completes_commands_and_filters(upf):
    def completed(*words):
        script = f'source {TOP}/deploy/system/completion.sh; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); ' \
                 '_ringwayctl; echo "${COMPREPLY[@]}"'
        return subprocess.check_output(
            ["bash", "-c", script, "-",
             program("ringwayctl"), "-s", upf.admin_socket, *words], text=True).split()

    assert completed("--json", "mon") == ["monitor"]
    assert completed("monitor", "") == ["subscriber", "protocol"]
    assert completed("show", "sessions", "i") == ["imsi"]


def test_top_shows_rates_drops_and_the_busiest_sessions(lab, upf, attach, gnb, dn):
    _, light, heavy, stranger = attach(1), attach(2), attach(3), Ue(gnb, dn, 4)

    def send(_):
        light.send(light.uplink(bytes(10)))
        heavy.send(heavy.uplink(bytes(972)))
        dn.send(stranger.downlink())

    with Stream(send, lambda number: number, rate=300):
        top = Terminal(lab, upf, "top", "100ms")
        top.type("", heavy.address)
        os.write(top.fd, b"q")
        frame = wait_for(lambda: (frame := upf.ctl("top", "300ms", "count", 1))["uplink_pps"] > 100 and frame,
                         "traffic")
    assert top.process.wait(PATIENCE) == 0
    assert [int(row["seid"], 16) for row in frame["busiest"]] == [heavy.session.seid, light.session.seid]
    assert [row["reason"] for row in frame["drops"]] == ["unknown_ue"]
    assert frame["uplink_bps"] / frame["uplink_pps"] == pytest.approx(8 * (1000 + 38) / 2, rel=0.2)
    assert (frame["sessions"], frame["downlink_pps"]) == (3, 0)
