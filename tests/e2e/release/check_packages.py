"""The Debian package under systemd, and `meson install`."""
import json
import re
import shutil

import pytest
import yaml

from harness.lab import CONFIG, SERVER
from harness.podman import run
from harness.programs import ping
from harness.waiting import wait_for


@pytest.fixture(scope="session")
def package(clone):
    source = clone.parent / "package"
    if not list(clone.parent.glob("ringway_*.deb")):
        shutil.copytree(clone, source, dirs_exist_ok=True)
        run("dpkg-buildpackage", "--no-sign", "--build=binary", cwd=source)
    return next(clone.parent.glob("ringway_*.deb"))


def test_lintian_finds_no_error(package):
    print(run("lintian", "--allow-root", "--fail-on", "error", package))


def test_the_package_runs_under_systemd(lab, podman, base, package, ue, tmp_path):
    shutil.copy(package, tmp_path / "ringway.deb")
    (tmp_path / "Containerfile").write_text(
        f"FROM {base}\nCOPY ringway.deb /\n"
        "RUN apt-get update && apt-get install --yes --no-install-recommends /ringway.deb\n")
    podman("build", "--network", "host", "-t", "installed", tmp_path)
    with podman.running(lab.core, "--systemd", "always", "--cap-add",
                        "SYS_ADMIN,NET_ADMIN,NET_RAW,BPF,PERFMON", "--security-opt", "seccomp=unconfined",
                        "--device", "/dev/net/tun", "installed", "/lib/systemd/systemd") as container:
        def shell(line, **options):
            return podman("exec", "--interactive", container, "sh", "-c", line, **options).strip()

        # What udev does on a host, for the container's own device node.
        shell("! mountpoint -q /dev/net/tun && chmod 666 /dev/net/tun")
        wait_for(lambda: shell("systemctl is-active ringway || true") == "active", "the service")
        shell("cat >/etc/ringway/ringway.yaml && systemctl restart ringway || ! journalctl -n9",
              input=yaml.safe_dump(CONFIG | {"workers": 2}))
        phone = ue.attach(lab.smf()).plug_in(lab)
        shell("systemctl reload ringway")
        ping(phone, SERVER)
        status = json.loads(shell("ringwayctl --json show status"))
        assert (status["io"], status["sessions"]) == ("uring", 1)
        assert shell(f"stat -c %U /proc/{status['pid']}") == "ringway"
        assert "show sessions" in shell("man ringwayctl")
        exposure = re.search(r"exposure level for \S+ ([\d.]+)", shell("systemd-analyze security ringway"))[1]
        print("exposure", exposure)
        assert float(exposure) < 3
        shell("systemctl stop ringway && dpkg --purge ringway && test ! -e /etc/ringway")


def test_installed_from_a_clone_it_runs_without_the_clone(lab, clone, ue, tmp_path):
    source, prefix = tmp_path / "source", tmp_path / "prefix"
    run("git", "clone", "--quiet", clone.as_uri(), source)
    run("meson", "setup", "build", f"--prefix={prefix}", cwd=source)
    run("meson", "install", "-C", "build", cwd=source)
    config = prefix / "etc/ringway/ringway.yaml"
    run(prefix / "bin/ringwayd", "--check", "-c", config)
    config.write_text(yaml.safe_dump(CONFIG | {"admin": {"socket": str(tmp_path / "admin.sock")}}))
    run("meson", "install", "-C", "build", cwd=source)
    shutil.rmtree(source)

    unit = (prefix / "lib/systemd/system/ringway.service").read_text()
    lab.spawn(lab.core, *re.search(r"ExecStart=(.*)", unit)[1].split(), cwd="/")
    wait_for((tmp_path / "admin.sock").exists, "the admin socket")
    run(prefix / "bin/ringwayctl", "-s", tmp_path / "admin.sock", "show", "status")
    ping(ue.attach(lab.smf()).plug_in(lab), SERVER)
    for page in prefix.glob("share/man/man*/*"):
        assert run("sh", "-c", f"man --warnings -l {page} 2>&1 >/dev/null") == ""
    assert len(list(prefix.glob("share/man/man*/*"))) == 4
