"""The image, the Compose file and the Kubernetes manifests."""
import json
import re
from pathlib import Path

import pytest

from harness.lab import SERVER, SMF, UPF_N3, UPF_N4
from harness.numbers import Msg
from harness.operator import get
from harness.podman import run
from harness.programs import iperf3, ping
from harness.waiting import wait_for

NET_ADMIN = 1 << 12


@pytest.fixture(scope="session")
def image(podman, base, clone):
    podman("build", "--network", "host", "--layers", "--format", "docker", "--build-arg", f"BASE={base}",
           "-t", "ringway", "-f", "deploy/container/Containerfile", ".", cwd=clone)
    return "localhost/ringway"


def wait_until_ready(lab):
    wait_for(lambda: get(lab.core, "/readyz")[0] == 200, "readiness")


def test_the_image_is_small(podman, image):
    size = int(podman("image", "inspect", "--format", "{{.Size}}", image))
    print(f"{size / 1e6:.1f} MB")
    assert size < 30e6


@pytest.mark.parametrize("profile, io", [(None, "epoll"), ("deploy/container/seccomp.json", "uring")])
def test_it_forwards_real_traffic_with_only_net_admin(lab, podman, image, clone, ue, profile, io):
    options = ["--security-opt", f"seccomp={clone / profile}"] if profile else []
    with podman.running(lab.core, *options, "--cap-drop", "ALL", "--cap-add", "NET_ADMIN", "--device",
                        "/dev/net/tun", "--read-only", "-e", f"RINGWAY_N4={UPF_N4}", "-e", "RINGWAY_N3=n3",
                        image) as container:
        def ctl(*words):
            return json.loads(podman("exec", container, "ringwayctl", "--json", *words))

        wait_until_ready(lab)
        phone = ue.attach(lab.smf()).plug_in(lab)
        ping(phone, SERVER)
        assert iperf3(lab, phone, "--time", 1)["end"]["sum_received"]["bytes"] > 1e5
        assert ctl("show", "status")["io"] == io and ("seccomp" in podman.log(container)) == (io == "epoll")
        assert ctl("explain",
                   ue.address)[0]["outcome"] == "forwarded" and ctl("reload")["needs_restart"] == []
        assert "ringway_sessions 1" in get(lab.core, "/metrics")[1]
        podman("healthcheck", "run", container)
        status = Path(
            f"/proc/{podman('inspect', '--format', '{{.State.Pid}}', container).strip()}/status").read_text()
        assert int(re.search(r"CapPrm:\t(\w+)", status)[1], 16) == NET_ADMIN and "Seccomp:\t2" in status
        podman("stop", container)
        assert podman("inspect", "--format", "{{.State.ExitCode}}", container).strip() == "0"


def test_the_compose_file_runs(lab, podman, image, clone, ue):
    """podman-compose 1.0 adds a network to the host's, which podman refuses. So its plan is run without."""
    folder = clone / "deploy/container"
    plan = run(*podman.prefix, f"RINGWAY_N4={UPF_N4}", f"RINGWAY_N3={UPF_N3}", "sh", "-c",
               "podman-compose --dry-run -f compose.yaml up --detach 2>&1", cwd=folder)
    words = re.sub(r" --net(work-alias)? \S+", "",
                   re.search(r"^podman (run .*)", plan, re.MULTILINE)[1]).split()
    with lab.core.entered():
        lab.callback(podman, "rm", "--force", podman(*words, cwd=folder).strip())
    wait_until_ready(lab)
    ue.attach(lab.smf()).check_both_ways()
    assert 'io="uring"' in get(lab.core, "/metrics")[1]


def test_the_manifests_run_as_far_as_podman_takes_them(lab, podman, image, clone, ue, tmp_path):
    """The lab has one node, and other interfaces. podman ignores preStop, so that is run by hand."""
    text = (clone / "deploy/kubernetes/ringway.yaml").read_text()
    for old, new in (("replicas: 3", "replicas: 1"), ("address: eth0 ", f"address: {UPF_N4} "),
                     ("eth0}", "n3}"), ("{path: /var/lib/ringway,", f"{{path: {tmp_path}/usage,")):
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "pool.yaml").write_text(text)
    smf = lab.smf(SMF, associate=False)
    lab.callback(podman, "kube", "down", tmp_path / "pool.yaml")
    with lab.core.entered():
        container = podman("kube", "play", "--build=false", tmp_path / "pool.yaml").split()[-1]
    smf.answer(smf.take_request(Msg.ASSOCIATION_SETUP_REQUEST), smf.node_id, smf.recovery_time_stamp)
    assert [get(lab.ran, path, address=UPF_N4)[0] for path in re.findall(r"path: (/\w+z)", text)] == [200] * 3
    ue.attach(smf).check_both_ways()

    hook = lab.spawn(lab.core, *podman.command, "exec", container,
                     *re.search(r"command: \[(.*)\]", text)[1].split(", "))
    smf.answer(smf.take_request(Msg.ASSOCIATION_UPDATE_REQUEST), smf.node_id)
    assert get(lab.core, "/readyz")[0] == 503 and hook.poll() is None
    smf.release()
    assert hook.wait(20) == 0
