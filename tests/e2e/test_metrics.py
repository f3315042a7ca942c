"""Metrics, health routes and traps, with Prometheus and snmptrapd."""
import json
import os
import re
import signal
import socket
import subprocess
import urllib.parse

import pytest
import yaml

from harness import bfd, threads
from harness.daemon import TOP
from harness.lab import GNB, SMF, UPF_N3, UPF_N4
from harness.numbers import Ie
from harness.operator import METRICS, get, metrics
from harness.pfcp import ie
from harness.state import Redis
from harness.ue import Ue
from harness.waiting import wait_for

pytestmark = [pytest.mark.any_mode, pytest.mark.config(metrics=METRICS)]

MONITORING = TOP / "deploy/monitoring"
IMPATIENT = {"interval": "50ms", "timeout": "300ms", "retries": 1}


def promtool(*words, **options):
    result = subprocess.run(["promtool", *words], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.signalling
def test_the_metrics_count_what_happened_and_pass_promtool(lab, upf, ue, mode):
    smf = lab.smf(associate=False)
    smf.node_id = ie(Ie.NODE_ID, b'\x02\x05"\\\n\x1b}')
    smf.associate()
    ue.attach(smf, ie(Ie.APN_DNN, b'\x03"\n}')).check_uplink(ue.uplink(bytes(72)))
    with upf.dropping("unknown_ue"):
        ue.dn.send(Ue(ue.gnb, ue.dn, 2).downlink())
    expected = {
        "sessions": 1, "associations": 1, "sessions_established_total": 1, "draining": 0,
        f'peer_sessions{{address="{SMF}"}}': 1, 'dropped_packets_total{reason="unknown_ue"}': 1,
        'network_bytes_total{network="internet",direction="uplink"}': 100,
        'rule_changes_total{rule="pdr",change="created"}': 2,
        'pfcp_messages_total{message="session_establishment_response",event="accepted"}': 1,
        f'info{{version="{upf.ctl("show", "status")["version"]}",io="{mode["io"]}"}}': 1,
    }
    assert {name: value for name, value in metrics(lab).items() if name in expected} == expected
    promtool("check", "metrics", input=get(lab.core, "/metrics")[1])


def test_the_reference_has_every_metric_and_no_other(lab, upf):
    text = get(lab.core, "/metrics")[1]
    plain = re.findall(r'^# HELP (\S+) The counter (\S+) of "show stats"', text, re.MULTILINE)
    assert all(name == f"ringway_{counter.replace('.', '_')}_total" for name, counter in plain)
    described = {name: meaning for name, meaning in re.findall(r"^# HELP (\S+) (.*)", text, re.MULTILINE)
                 if name not in dict(plain)}
    rows = re.findall(r"^\| `(ringway_\w+)` \| (.*?) ?\| (.*) \|$", (TOP / "docs/metrics.md").read_text(),
                      re.MULTILINE)
    assert {name: meaning for name, _, meaning in rows} == described
    for name, labels, _ in rows:
        for sample in re.findall(rf"^{name}(\{{.*\}}| )", text, re.MULTILINE):
            assert ", ".join(re.findall(r'(\w+)="', sample)) == labels, name


def test_the_alerts_pass_promtool_and_name_only_metrics_that_exist(lab, upf):
    promtool("check", "rules", MONITORING / "alerts.yaml")
    promtool("test", "rules", TOP / "tests/e2e/alerts_test.yaml")
    known = set(re.findall(r"^# TYPE (\S+)", get(lab.core, "/metrics")[1], re.MULTILINE))
    assert set(re.findall(r"ringway_\w+", (MONITORING / "alerts.yaml").read_text())) <= known


@pytest.mark.config(bfd=[{"peer": SMF, "passive": True}],
                    gtpu=[{"name": "n3", "address": UPF_N3, "echo": IMPATIENT}])
def test_prometheus_scrapes_it_and_every_query_of_the_dashboard_has_data(lab, upf, smf, ue, tmp_path):
    def query(expression):
        status, body = get(lab.core, "/api/v1/query?" + urllib.parse.urlencode({"query": expression}),
                           port=9091)
        assert status in (200, 503, None), body
        return status == 200 and json.loads(body)["data"]["result"]

    (tmp_path / "prometheus.yaml").write_text(yaml.safe_dump({
        "global": {"scrape_interval": "500ms"}, "rule_files": [str(MONITORING / "alerts.yaml")],
        "scrape_configs": [{"job_name": "ringway", "static_configs": [{"targets": [METRICS["listen"]]}]}]}))
    lab.spawn(lab.core, "prometheus", f"--config.file={tmp_path}/prometheus.yaml",
              f"--storage.tsdb.path={tmp_path}", "--web.listen-address=127.0.0.1:9091", "--log.level=error")
    ue.attach(smf).check_both_ways()
    dashboard = json.loads((MONITORING / "dashboard.json").read_text())
    expressions = [target["expr"].replace("$instance", ".*").replace("$__rate_interval", "1m")
                   for panel in dashboard["panels"] for target in panel["targets"]]
    wait_for(lambda: query("count_over_time(ringway_gtpu_paths[1m]) > 1"), "two scrapes", timeout=60)
    assert len(expressions) > 20 and [expression for expression in expressions if not query(expression)] == []
    assert query("sum(ringway_packets_total)")[0]["value"][1] == "2"


def test_health_follows_the_threads_and_readiness_the_drain(lab, upf):
    def statuses():
        return [get(lab.core, path)[0] for path in ("/healthz", "/readyz")]

    assert statuses() == [200, 200]
    upf.ctl("drain")
    assert statuses() == [200, 503]
    upf.ctl("resume")
    with threads.frozen(upf, "manager"):
        assert statuses() == [503, 503]
    wait_for(lambda: statuses() == [200, 200], "its recovery")
    assert [get(lab.core, "/")[0], get(lab.core, "/metrics", method="POST")[0]] == [404, 405]


def test_http_clients_that_are_slow_or_rude_block_nobody(lab, upf, attach):
    for words in [b"", b"GET /met", b"\xff" * 50_000, b"GET /metrics HTTP/1.1\r\n\r\n" * 50] * 40:
        client = lab.own(lab.core.socket(socket.AF_INET, socket.SOCK_STREAM, buffer=4096))
        client.connect(("127.0.0.1", 9090))
        client.send(words, socket.MSG_DONTWAIT)
    attach(1).check_both_ways()
    assert metrics(lab)["sessions"] == 1


@pytest.mark.config(metrics={"listen": ":9090"})
def test_every_address_has_the_metrics_but_a_ue_does_not_reach_them(lab, smf, ue):
    assert [get(lab.ran, "/healthz", address=address)[0]
            for address in (UPF_N4, "2001:db8:4::1")] == [200, 200]
    phone = ue.attach(smf).plug_in(lab)
    client = lab.own(phone.socket(socket.AF_INET, socket.SOCK_STREAM))
    client.setblocking(False)
    client.connect_ex((UPF_N4, 9090))
    with pytest.raises(ConnectionRefusedError):
        lab.own(phone.socket(socket.AF_INET, socket.SOCK_STREAM)).connect((UPF_N4, 9091))
    with pytest.raises(OSError):
        client.getpeername()


class Receiver:
    """snmptrapd, with Ringway's MIB. Debian lacks the standard MIBs, so a stub stands in."""

    def __init__(self, lab, folder):
        self.log, self.taken = folder / "traps", 0
        (folder / "SNMPv2-SMI.txt").write_text("SNMPv2-SMI DEFINITIONS ::= BEGIN\n"
                                               "enterprises OBJECT IDENTIFIER ::= { iso 3 6 1 4 1 }\nEND\n")
        (folder / "snmptrapd.conf").write_text("authCommunity log hush\n")
        lab.spawn(lab.ran, "snmptrapd", "-f", "-n", "-X", "-C", "-c", folder / "snmptrapd.conf", "-Lf",
                  self.log, "-M", f"{folder}:{MONITORING}", "-m", "RINGWAY-MIB", "-Oqs", "-F", r"trap %v\n",
                  f"udp:{SMF}:162", env=os.environ | {"SNMP_PERSISTENT_DIR": str(folder)})
        wait_for(lambda: self.log.exists() and "NET-SNMP version" in self.log.read_text(), "snmptrapd")

    def take(self):
        """The next trap's name, and its local address, peer and name."""
        def traps():
            return re.findall(r"^trap (.*)\n", self.log.read_text(), re.MULTILINE)[self.taken:]

        fields = dict(field.split(" ", 1) for field in wait_for(traps, "a trap")[0].split("\t"))
        self.taken += 1
        assert fields["ringwayNodeId.0"].strip('"') == UPF_N4 and fields["ringwayReason.0"]
        return (list(fields.values())[1],
                *(fields[f"ringway{name}.0"].strip('"') for name in ("LocalAddress", "PeerAddress", "Name")))


def test_snmptrapd_hears_of_each_failure_and_recovery(lab, start, ue, tmp_path):
    receiver, router = Receiver(lab, tmp_path), bfd.Scripted(lab)
    lab.tap.stop()  # snmptrapd is the judge here
    upf = start(snmp={"receivers": [{"address": SMF, "port": 9}, {"address": SMF, "community": "hush"}]},
                pfcp={"heartbeat": IMPATIENT}, gtpu=[{"name": "n3", "address": UPF_N3, "echo": IMPATIENT}],
                bfd=[{"peer": SMF, "name": "router"}])
    router.bring_up()
    assert receiver.take() == ("ringwayBfdSessionUp", UPF_N4, SMF, "router")
    router.send(bfd.Packet(bfd.ADMIN_DOWN))
    assert receiver.take() == ("ringwayBfdSessionDown", UPF_N4, SMF, "router")

    smf = lab.smf(name="smf.example")
    ue.attach(smf)
    for ue.gnb.answers_echo, trap in ((False, "Failure"), (True, "FailureClear")):
        assert receiver.take() == (f"ringwayGtpuPath{trap}", UPF_N3, GNB, "n3")

    smf.answers_heartbeats = False
    assert receiver.take() == ("ringwayPfcpPathFailure", UPF_N4, SMF, "smf.example")
    assert [alarm["kind"] for alarm in upf.ctl("show", "alarms")] == ["bfd", "pfcp_path"]
    assert metrics(lab)['alarms{kind="pfcp_path"}'] == 1
    smf.answers_heartbeats = True
    smf.associate()
    assert receiver.take()[0] == "ringwayPfcpPathFailureClear"
    smf.recovery += 1
    smf.associate()
    assert [receiver.take()[0] for _ in range(2)] == ["ringwayPfcpPathFailure", "ringwayPfcpPathFailureClear"]
    assert len(upf.ctl("show", "events")) == 8
    assert (upf.ctl("clear", "alarms"), upf.ctl("show", "alarms")) == ({"cleared": 1}, [])


def test_snmptrapd_hears_when_the_store_fails_and_recovers(lab, start, tmp_path):
    receiver, redis = Receiver(lab, tmp_path), Redis(lab)
    lab.tap.stop()  # snmptrapd is the judge here
    start(snmp={"receivers": [{"address": SMF, "community": "hush"}]},
          state={"redis": redis.address, "timeout": "1s"})
    redis.process.send_signal(signal.SIGSTOP)
    assert receiver.take()[:3] == ("ringwayStoreFailure", "", "")
    assert metrics(lab)['alarms{kind="store"}'] == 1
    redis.process.send_signal(signal.SIGCONT)
    assert receiver.take()[0] == "ringwayStoreFailureClear"
