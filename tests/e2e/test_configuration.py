"""`ringwayd --check`, and what a start with a bad file or on a wrong host says."""
import re
import subprocess

import pytest

from harness.daemon import SANITIZER_REPORT, TOP, program
from harness.lab import CONFIG, UPF_N4
from harness.waiting import PATIENCE

EXAMPLE = (TOP / "deploy/ringway.yaml").read_text()


def ringwayd(*arguments):
    result = subprocess.run([program("ringwayd"), *arguments], capture_output=True, text=True,
                            timeout=PATIENCE)
    assert result.returncode >= 0 and not SANITIZER_REPORT.search(result.stderr), result.stderr
    return result


@pytest.fixture
def path(tmp_path):
    return tmp_path / "upf.yaml"


def check(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return ringwayd("-c", path, "--check")


def the_one_line(result):
    assert result.returncode != 0 and len(result.stderr.splitlines()) == 1, result.stderr
    return result.stderr


def test_the_defaults_pass():
    assert ringwayd("--check").returncode == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_example_passes_however_it_is_saved(path, encoding, newline):
    result = check(path, EXAMPLE.replace("\n", newline).encode(encoding))
    assert result.returncode == 0, result.stderr


def test_the_examples_in_the_manual_pass(path):
    examples = re.findall(r"```yaml\n(.*?)```", (TOP / "docs/configuration.md").read_text(), re.DOTALL)
    assert examples
    for example in examples:
        result = check(path, example)
        assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("content, line, words", [
    ("pfcp:\n  adress: 192.0.2.1\n", 2, 'unknown key "adress" (did you mean "address"?)'),
    ("io: auto\nworkers: 0\n", 2, "workers"),
    ("pfcp:\n  heartbeat:\n    interval: 10\n", 3, "pfcp.heartbeat.interval"),
    ("data_networks:\n- subnets:\n  - 10.45.0.0/16\n  - 10.46.0.0/33\n", 4, "data_networks[0].subnets[1]"),
    ("pfcp:\n\taddress: 192.0.2.1\n", 2, "tab"),
    (b"workers: 1\n# caf\xe9\n", 2, "UTF-8"),
    ("bfd:\n- peer: 192.0.2.2\n  multiplier: 0\n", 3, "bfd[0].multiplier"),
])
def test_a_bad_file_gets_its_name_the_line_and_the_cause(path, content, line, words):
    message = the_one_line(check(path, content))
    assert message.startswith(f"{path}:{line}: ") and words in message
    assert the_one_line(ringwayd("-c", path)) == message


def test_a_missing_file_is_named(path):
    assert the_one_line(ringwayd("-c", path, "--check")).startswith(f"{path}: cannot open")


def test_checking_leaves_a_running_daemon_alone(lab):
    upf = lab.start()
    lab.core.run(program("ringwayd"), "-c", upf.directory / "upf.yaml", "--check")
    assert upf.sessions() == []


def failure_of(daemon):
    assert daemon.wait() != 0
    errors = [line for line in daemon.log.splitlines() if " info: " not in line]
    assert len(errors) == 1, daemon.log
    return errors[0]


def test_an_address_of_another_host_names_its_key(lab):
    message = failure_of(lab.launch(CONFIG | {"gtpu": [{"address": "192.0.2.99"}]}))
    assert "192.0.2.99 is not an address of this host" in message and "gtpu" in message


def test_an_address_in_use_names_its_key(lab):
    lab.own(lab.core.udp(UPF_N4, 8805))
    message = failure_of(lab.launch(CONFIG))
    assert f"{UPF_N4}:8805 is already in use" in message and "pfcp.address" in message


def test_a_missing_capability_is_named(lab):
    assert "CAP_NET_ADMIN" in failure_of(lab.launch(CONFIG, wrapper=["setpriv", "--bounding-set=-net_admin"]))
