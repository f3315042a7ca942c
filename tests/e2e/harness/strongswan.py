"""strongSwan in front of the control plane, with the configuration in deploy/strongswan."""
import re
import subprocess
import tempfile
from pathlib import Path

from .daemon import TOP
from .tunnel import KEY, SMF_INNER, SMF_INNER_V6
from .waiting import PATIENCE, wait_for

DEPLOY = TOP / "deploy" / "strongswan"


def _settings(settings):
    return "".join(f"{name} {{\n{_settings(value)}}}\n" if isinstance(value, dict) else f"{name} = {value}\n"
                   for name, value in settings.items())


class StrongSwan:
    """`connection`, `child` and `charon` override those sections of the files."""

    def __init__(self, lab, connection=None, child=None, charon=None, key=KEY):
        self._lab = lab
        self._directory = directory = Path(tempfile.mkdtemp(dir=lab.directory))
        self._uri = f"unix://{directory}/vici"
        log = {"path": directory / "log", "default": 1, "flush_line": "yes", "time_format": "%T",
               "time_add_ms": "yes"}
        own = {"plugins": {"vici": {"socket": self._uri}}, "filelog": {"own": log}, "retransmit_timeout": 0.5}
        (directory / "strongswan.conf").write_text(
            f"include {DEPLOY}/strongswan.conf\n" + _settings({"charon": own, "swanctl": {"load": "random"}})
            + _settings({"charon": charon or {}}))
        (directory / "swanctl.conf").write_text(f"include {DEPLOY}/swanctl.conf\n" + _settings({
            "connections": {"ringway": (connection or {}) | {"children": {"n4": child or {}}}},
            "secrets": {"ike-ringway": {"secret": f'"{key}"', "id": ""}}}))
        self._environment = {"STRONGSWAN_CONF": str(directory / "strongswan.conf"),
                             "PATH": "/usr/sbin:/usr/bin:/sbin:/bin"}
        lab.ran.ip(f"address replace {SMF_INNER}/32 dev lo",
                   f"address replace {SMF_INNER_V6}/128 dev lo nodad")
        lab.callback(lambda: print(self.log))  # shown if the test has failed
        self.start()

    @property
    def log(self):
        return (self._directory / "log").read_text(errors="replace")

    def start(self):
        (self._directory / "vici").unlink(missing_ok=True)
        self._process = self._lab.spawn(
            self._lab.ran, "unshare", "--mount", "sh", "-c",
            "mount -t tmpfs none /run && exec /usr/lib/ipsec/charon",
            env=self._environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_for(lambda: self._run("--load-all", "--file", self._directory / "swanctl.conf").returncode == 0,
                 "charon")

    def kill(self):
        self._process.kill()
        self._process.wait()

    def _run(self, *words):
        return subprocess.run(["swanctl", *map(str, words), "--uri", self._uri], env=self._environment,
                              capture_output=True, text=True, timeout=PATIENCE)

    def ctl(self, *words):
        result = self._run(*words)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def try_initiate(self):
        return self._run("--initiate", "--child", "n4")

    def initiate(self):
        self.ctl("--initiate", "--child", "n4")

    def rekey(self, kind):
        self.ctl("--rekey", *(("--ike", "ringway") if kind == "ike" else ("--child", "n4")))

    def wait_until_agreed(self, tunnel):
        """Until it has just the one SA of each kind that Ringway has. Returns Ringway's status."""
        def agreed():
            status, listing = tunnel.status(), self.ctl("--list-sas", "--raw")
            ike = re.findall(r"state=(\w+) local-host.*?initiator-spi=(\w+)", listing)
            children = re.findall(r"state=(?!DELETED)(\w+) mode=TUNNEL.*?spi-in=(\w+)", listing)
            return (ike == [("ESTABLISHED", status["ike_spi_i"])]
                    and children == [("INSTALLED", status["spi_out"])]
                    and status["ike_sas"] == status["child_sas"] == 1 and status)

        return wait_for(agreed, "both ends to have the same SAs")
