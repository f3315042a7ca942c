"""What the checks of a release share: a clone of the commit, a Debian system, and podman."""
import os
import re
import subprocess
from pathlib import Path

import pytest

from harness.daemon import TOP
from harness.podman import Podman, run


@pytest.fixture(scope="session")
def folder():
    return Path(os.environ["RINGWAY_RELEASE_DIR"])


@pytest.fixture(scope="session")
def clone(folder):
    """Cloned anew only for another commit, so that its builds are kept."""
    commit = run("git", "-C", TOP, "rev-parse", "--short", "HEAD").strip()
    path = folder / commit / "ringway"
    if not path.exists():
        run("git", "clone", "--quiet", TOP.as_uri(), path)
    return path


@pytest.fixture(scope="session")
def podman(folder):
    return Podman(folder)


@pytest.fixture(scope="session")
def base(folder, podman):
    """An image of a bare Debian 12 with systemd, from the mirror that this host's apt uses."""
    if subprocess.run([*podman.command, "image", "exists", "base"]).returncode != 0:
        targets = run("apt-get", "indextargets", "--format", "$(RELEASE) $(REPO_URI)")
        mirror = re.search(r"^bookworm (\S+)$", targets, re.MULTILINE)[1]
        run("debootstrap", "--variant=minbase", "--include=systemd,dbus,man-db", "bookworm", folder / "base",
            mirror)
        run("tar", "-C", folder / "base", "-cf", folder / "base.tar", ".")
        podman("import", folder / "base.tar", "base")
    return "localhost/base"
