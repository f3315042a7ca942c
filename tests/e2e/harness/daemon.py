"""One running ringwayd, and ringwayctl pointed at it."""
import contextlib
import json
import os
import re
import subprocess
from pathlib import Path

import yaml

from .waiting import PATIENCE, wait_for

TOP = Path(__file__).resolve().parents[3]
BUILD = TOP / os.environ.get("RINGWAY_BUILD", "build")
SANITIZER_REPORT = re.compile(r"Sanitizer|runtime error:")


def program(name):
    assert (BUILD / name).exists(), f"no {BUILD / name}: build it, or set RINGWAY_BUILD"
    return BUILD / name


def merged(base, overrides):
    """Mappings merge key by key, and anything else replaces."""
    return base | {key: merged(base.get(key, {}), value) if isinstance(value, dict) else value
                   for key, value in overrides.items()}


class Daemon:
    """With no `config`, it runs with no file. `wrapper` is a command that ends by executing its arguments."""

    def __init__(self, namespace, directory, config, wrapper=()):
        self.config, self.directory = config, directory
        self.admin_socket = directory / "admin.sock"
        command = [*wrapper, program("ringwayd")]
        if config is not None:
            self.config = merged({"admin": {"socket": str(self.admin_socket)},
                                  "charging": {"directory": str(directory / "charging")}}, config)
            self.admin_socket = Path(self.config["admin"]["socket"])
            (directory / "upf.yaml").write_text(yaml.safe_dump(self.config))
            command += ["-c", directory / "upf.yaml"]
        self._ended = False
        with open(directory / "log", "w") as log:
            self.process = namespace.popen(*command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    @property
    def log(self):
        return (self.directory / "log").read_text(errors="replace")

    def wait_for_log(self, pattern):
        def found():
            alive = self.process.poll() is None
            match = re.search(pattern, self.log)
            assert match or alive, f"ringwayd exited with {self.process.returncode}:\n{self.log}"
            return match

        return wait_for(found, f"{pattern!r} in the log")

    def wait(self):
        """The exit status. A test that calls this judges the status itself."""
        self._ended = True
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()
            self.process.wait()
        assert not SANITIZER_REPORT.search(self.log), self.log
        return self.process.returncode

    def stop(self):
        """Every daemon must end well on SIGTERM."""
        if not self._ended:
            self.process.terminate()
            assert self.wait() == 0, f"ringwayd exited with {self.process.returncode}:\n{self.log}"

    def run_ctl(self, *words):
        result = subprocess.run([program("ringwayctl"), "-s", self.admin_socket, *map(str, words)],
                                capture_output=True, text=True, timeout=PATIENCE)
        assert result.returncode >= 0 and not SANITIZER_REPORT.search(result.stderr), result.stderr
        return result

    def ctl(self, *words):
        """The answer to a command that must succeed, from JSON."""
        result = self.run_ctl("--json", *words)
        assert result.returncode == 0, result.stdout + result.stderr
        return json.loads(result.stdout)

    def sessions(self):
        return self.ctl("show", "sessions")

    def session(self, session):
        return self.ctl("show", "session", hex(session.seid))

    def drops(self):
        """Packets by reason, for the reasons that have any."""
        return {row["reason"]: row["packets"] for row in self.ctl("show", "drops") if row["packets"]}

    def stats(self):
        return {row["counter"]: row["value"] for row in self.ctl("show", "stats")}

    def peers(self):
        """The state of each association, by address."""
        return {row["address"]: row["state"] for row in self.ctl("show", "peers")}

    def wait_for_stats(self, expected):
        """Until each counter named has exactly that value."""
        self._wait_until_equal(lambda: {name: value for name, value in self.stats().items()
                                        if name in expected}, expected)

    def wait_for_buffer(self, session, packets):
        self._wait_until_equal(lambda: self.session(session)["buffered_packets"], packets)

    def wait_for_drops(self, expected):
        """Until these are all the drops that there have been."""
        self._wait_until_equal(self.drops, expected)

    @staticmethod
    def _wait_until_equal(read, expected):
        try:
            wait_for(lambda: read() == expected, expected)
        except AssertionError:
            assert read() == expected

    @contextlib.contextmanager
    def dropping(self, reason, packets=1):
        """What is sent inside the block must add exactly so many drops for that reason."""
        seen = self.drops()
        expected = seen.get(reason, 0) + packets
        yield

        def counted():
            seen.update(self.drops())
            return seen.get(reason, 0) >= expected

        try:
            wait_for(counted, "the drops")
        except AssertionError as fault:
            raise AssertionError(f"expected {expected} of {reason}, but the drops are {seen}") from fault
        assert seen[reason] == expected, f"expected {expected} of {reason}, but the drops are {seen}"
