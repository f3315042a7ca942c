"""The daemon and its host: addresses, warnings, privileges, the service manager, and the references."""
import re
import socket
import subprocess
from pathlib import Path

import pytest

from harness.daemon import BUILD, TOP, program
from harness.lab import CONFIG, UPF_N3, UPF_N3_V6, UPF_N4
from harness.waiting import PATIENCE

DAC_OVERRIDE, NET_BIND_SERVICE, NET_ADMIN, IPC_LOCK, SYS_NICE = (1 << bit for bit in (1, 10, 12, 14, 23))


def capabilities(status):
    return {name: int(value, 16) for name, value in re.findall(r"Cap(...):\t(\w+)", Path(status).read_text())}


def test_an_address_may_be_an_interface_or_come_from_the_environment(lab, ue):
    upf = lab.start(wrapper=["env", f"N4={UPF_N4}", "LEVEL=", "NAME=a"], pfcp={"address": "${N4}"},
                    gtpu=[{"name": "${NAME}-${NAME}", "address":
                           "${UNSET_N3:-n3}"}], log={"level": "${LEVEL:-info}"})
    [service] = upf.ctl("show", "config")["gtpu"]
    assert (service["name"], service["address"][0]) == ("a-a", UPF_N3)
    assert service["address"][1].startswith(UPF_N3_V6)
    ue.attach(lab.smf()).check_both_ways()


@pytest.mark.parametrize("text, message", [
    ("\npfcp:\n  address: ${NO_SUCH_VARIABLE}", ":3: the environment variable NO_SUCH_VARIABLE is not set"),
    ("pfcp:\n  address: ${FORGED}", ':2: pfcp.address: "127.0.0.1\\x0aworkers: 2" must be'),
    ("pfcp: {address: eth99}", "or the name of an interface"),
    ("metrics: {listen: 9090}", "a port, such as"),
    ("metrics: {listen: '::1:9090'}", "a port, such as"),
])
def test_a_bad_address_is_named(tmp_path, text, message):
    (tmp_path / "upf.yaml").write_text(text)
    result = subprocess.run([program("ringwayd"), "--check", "-c", tmp_path / "upf.yaml"],
                            capture_output=True, text=True, env={"FORGED": "127.0.0.1\nworkers: 2"})
    assert result.returncode == 1 and message in result.stderr


def test_a_metrics_port_in_use_is_named(lab):
    lab.own(lab.core.socket(socket.AF_INET, socket.SOCK_STREAM)).bind(("127.0.0.1", 9090))
    upf = lab.launch(CONFIG | {"metrics": {"listen": "127.0.0.1:9090"}})
    assert upf.wait() == 1 and "metrics.listen" in upf.log


def test_it_warns_of_the_usual_traps_and_only_of_those(lab):
    upf = lab.start()
    assert "warning" not in upf.log
    upf.stop()
    lab.core.sysctl({"ipv4/ip_forward": 0, "ipv6/conf/all/forwarding": 0})
    log = lab.start(gtpu=[{"address": "127.0.0.1"}]).log
    assert all(hint in log
               for hint in ("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1", "gtpu.address"))


@pytest.mark.parametrize("owner, more", [(0, 0), (4242, DAC_OVERRIDE)])
def test_every_thread_drops_what_is_not_needed(lab, tmp_path, owner, more):
    subprocess.run(["install", "-d", "-m", "700", "-o", str(owner), tmp_path / "usage"], check=True)
    upf = lab.start(charging={"directory": str(tmp_path / "usage")}, metrics={"listen": "127.0.0.1:9090"})
    needed = NET_BIND_SERVICE | NET_ADMIN | IPC_LOCK | SYS_NICE | more
    kept = needed & capabilities("/proc/self/status")["Prm"]
    for task in Path(f"/proc/{upf.process.pid}/task").iterdir():
        assert capabilities(task / "status") == {"Inh": 0, "Prm": kept, "Eff": kept, "Bnd": kept, "Amb": 0}
        assert "NoNewPrivs:\t1" in (task / "status").read_text()


def test_the_service_manager_hears_that_it_is_ready_once_it_serves(lab):
    manager = lab.own(lab.core.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    manager.bind("\0manager")
    manager.settimeout(PATIENCE)
    upf = lab.launch(CONFIG, wrapper=["env", "NOTIFY_SOCKET=@manager"])
    assert manager.recv(100) == b"READY=1"
    lab.smf()
    upf.stop()
    assert manager.recv(100) == b"STOPPING=1"


def test_the_reference_and_the_man_page_have_every_command_and_no_other(lab):
    commands = sorted(row["command"] for row in lab.start().ctl("help"))
    rows = re.findall(r"^\| `(.*?)` \|", (TOP / "docs/commands.md").read_text(), re.MULTILINE)
    assert sorted(row.replace("\\|", "|") for row in rows) == commands
    page = (BUILD / "man/ringwayctl.8").read_text()
    assert [command for command in commands if f"\\fB{command}\\fP" not in page] == []


def test_the_debian_package_is_built_from_the_same_packages():
    listed = subprocess.check_output(
        ["bash", "-c", 'source scripts/lib/packages.sh; echo "${BUILD_PACKAGES[@]}"'], cwd=TOP, text=True)
    libraries = [set(re.findall(r"lib\S+-dev", text)) - {"libc6-dev"}
                 for text in (listed, (TOP / "debian/control").read_text())]
    assert libraries[0] == libraries[1]
