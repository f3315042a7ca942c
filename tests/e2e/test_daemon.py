"""Starting, stopping, privileges and the cost of being idle."""
import errno
import os
import re
import signal
import sys
import time
from pathlib import Path

import pytest

from harness import gtpu, pfcp, without_io_uring
from harness.daemon import merged
from harness.lab import CONFIG, UPF_N3, UPF_N4
from harness.smf import Smf
from harness.ue import Ue
from harness.waiting import wait_for


def with_empty(folder):
    """A wrapper that hides the machine's own folder from the daemon."""
    return ["unshare", "--mount", "sh", "-c", f'mount -t tmpfs none {folder} && exec "$@"', "sh"]


def with_capabilities(capabilities):
    return ["setpriv", f"--bounding-set={capabilities}", "--inh-caps=-all"]


def refusing_io_uring(error):
    return [sys.executable, "-I", without_io_uring.__file__, error]


def last_words(lab, wrapper=(), **overrides):
    """The one line with which the daemon refuses to start."""
    daemon = lab.launch(merged(CONFIG, overrides), wrapper)
    assert daemon.wait() > 0
    [line] = daemon.log.splitlines()
    return line


def uses_io_uring(daemon):
    return any("io_uring" in os.readlink(fd) for fd in Path(f"/proc/{daemon.process.pid}/fd").iterdir())


def check_several_ues(lab, gnb, dn):
    """Enough of them to reach every worker."""
    smf = lab.smf()
    for ue in [Ue(gnb, dn, number).attach(smf) for number in range(1, 9)]:
        ue.check_both_ways()
        ue.check_both_ways(6)


def test_with_no_file_it_serves_on_loopback(lab):
    lab.launch(None, with_empty("/run")).wait_for_log(r"\bready\b")
    lab.own(Smf(lab.core, "127.0.0.2", pfcp.PORT, "127.0.0.1")).associate()
    lab.own(gtpu.Peer(lab.core, "127.0.0.2", gtpu.PORT, "127.0.0.1")).echo()
    listeners = lab.core.run("ss", "--no-header", "-lnut").stdout.splitlines()
    assert all(line.split()[4].startswith(("127.", "[::1]")) for line in listeners), listeners


def test_the_back_end_is_the_one_asked_for(upf, mode):
    assert uses_io_uring(upf) == (mode["io"] == "uring")


def test_auto_prefers_io_uring(lab):
    assert uses_io_uring(lab.start(io="auto"))


@pytest.mark.parametrize("error", [errno.EPERM, errno.ENOSYS], ids=errno.errorcode.get)
def test_auto_falls_back_to_epoll_with_one_line_of_advice(lab, gnb, dn, error):
    upf = lab.start(refusing_io_uring(error), io="auto", workers=4)
    assert not uses_io_uring(upf)
    [advice] = [line for line in upf.log.splitlines() if "seccomp" in line]
    assert "epoll" in advice and "io_uring" in advice
    check_several_ues(lab, gnb, dn)


def test_io_uring_that_is_demanded_and_refused_is_an_error(lab):
    assert "io_uring" in last_words(lab, refusing_io_uring(errno.EPERM), io="uring")


def test_cap_net_admin_is_the_only_privilege_needed(lab, gnb, dn, mode):
    needed = "-all,+net_admin" + (",+bpf,+net_raw,+ipc_lock" if "xdp" in mode else "")
    upf = lab.start(["prlimit", f"--memlock={8 << 20}", *with_capabilities(needed)], **mode)
    effective = "0000008000005000" if "xdp" in mode else "0000000000001000"  # CAP_NET_RAW is given up
    assert f"CapEff:\t{effective}" in Path(f"/proc/{upf.process.pid}/status").read_text()
    check_several_ues(lab, gnb, dn)


def test_a_missing_capability_is_named(lab):
    assert "CAP_NET_ADMIN" in last_words(lab, with_capabilities("-all"))


def test_a_missing_tun_device_is_named(lab):
    assert "/dev/net/tun" in last_words(lab, with_empty("/dev/net"))


@pytest.mark.parametrize("address, port", [(UPF_N4, pfcp.PORT), (UPF_N3, gtpu.PORT)])
def test_an_address_in_use_is_named(lab, address, port):
    with lab.core.udp(address, port):
        assert re.search(f"{address}.*in use", last_words(lab))


def test_an_address_of_another_machine_is_named(lab):
    assert "203.0.113.99" in last_words(lab, pfcp={"address": "203.0.113.99"})


@pytest.mark.parametrize("shared", ["gtpu", "data_networks", "admin"])
def test_a_second_daemon_takes_nothing_from_the_first(lab, ue, shared):
    first = lab.start(workers=2)
    own = {"pfcp": {"address": "203.0.113.11"}, "gtpu": [{"name": "n3", "address": "192.0.2.11"}],
           "data_networks": [{"name": "other", "tun": "ue1", "subnets": ["10.46.0.0/16"]}]}
    name = {"gtpu": UPF_N3, "data_networks": "ue0", "admin": "admin.sock"}[shared]
    assert name in last_words(lab, **own | {shared: first.config[shared]})
    ue.attach(lab.smf()).check_both_ways()
    assert len(first.sessions()) == 1


@pytest.mark.signalling
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda number: number.name)
def test_a_signal_stops_it_and_leaves_nothing_behind(lab, upf, attach, number):
    attach(1).check_both_ways()
    upf.process.send_signal(number)
    assert upf.wait() == 0
    assert not upf.admin_socket.exists()
    assert "ue0" not in lab.core.ip("link show", "route show table all")


@pytest.mark.signalling
def test_it_starts_again_at_once_after_being_killed(lab, start, ue):
    first = start()
    first.process.kill()
    first.wait()
    start(admin=first.config["admin"])
    ue.attach(lab.smf()).check_both_ways()


def test_workers_are_pinned_to_their_cpus(lab):
    cpus = sorted(os.sched_getaffinity(0))[:2]
    tasks = Path(f"/proc/{lab.start(cpus=cpus, workers=len(cpus)).process.pid}/task")

    def pinned():
        return sorted(sorted(os.sched_getaffinity(int(task.name))) for task in tasks.iterdir()
                      if (task / "comm").read_text() == "manager\n")

    wait_for(lambda: pinned() == [[cpu] for cpu in cpus], "the workers")


def test_a_cpu_that_is_not_there_is_named(lab):
    assert "CPU 1023" in last_words(lab, cpus=[1023])


def cpu_seconds(daemon):
    tasks = Path(f"/proc/{daemon.process.pid}/task").iterdir()
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


@pytest.mark.plain
@pytest.mark.no_xdp  # its frames take 24 MiB for each queue
def test_idle_it_takes_under_1_percent_of_a_core_and_32_mib(upf, attach):
    attach(1).check_both_ways()
    before = cpu_seconds(upf)
    time.sleep(2)  # the measurement itself
    assert 0 < before and cpu_seconds(upf) - before < 0.02
    status = Path(f"/proc/{upf.process.pid}/status").read_text()
    assert int(re.search(r"VmRSS:\s*(\d+) kB", status)[1]) < 32 << 10
