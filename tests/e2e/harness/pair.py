"""
Two hosts with the files of deploy/standby/, in place of the lab's one. `core` becomes their switch.

    n4, n3, n6   as in lab.py, with ARP. The hosts are .21 and .22, and keepalived moves .1.
    ha           10.0.0.21 and .22, for VRRP, and Redis on 10.0.0.3
"""
import re
import subprocess
import tempfile
from pathlib import Path

import yaml

from .daemon import TOP, Daemon, merged, program
from .lab import host
from .state import Redis, redundancy
from .waiting import wait_for

DEPLOY = TOP / "deploy" / "standby"
LINKS = ("n4", "n3", "n6", "ha")


def _address(link, number):
    return f"10.0.0.{number}" if link == "ha" else host(link, number)


class Host:
    def __init__(self, lab, number):
        self._lab, self._number = lab, number
        self.mac = f"02:00:00:00:01:{number}"
        self.namespace = lab.namespace()
        self.directory = Path(tempfile.mkdtemp(dir=lab.directory))
        lab.core.ip(*(f"link add {link}-{number} index {number * 10 + index} up master br-{link} type veth "
                      f"peer name {link} index {500 + index} address {self.mac} netns {self.namespace.path}"
                      for index, link in enumerate(LINKS)))
        self.namespace.sysctl({"ipv4/ip_forward": 1})
        self.namespace.ip("link set lo up", *(f"link set {link} gso_max_segs 1 up" for link in LINKS),
                          *(f"address add {_address(link, number)}/24 dev {link}" for link in LINKS))

    def _install(self, name):
        text = (DEPLOY / name).read_text().replace("enable_script_security", "")
        text = re.sub(r"/usr/local/sbin|/run/ringway(?=/)|/run(?=/)", str(self.directory), text)
        (self.directory / name).write_text(text.replace("    ringwayctl ", f"    {program('ringwayctl')} "))
        (self.directory / name).chmod(0o755 if name == "ringway-vrrp" else 0o644)
        return self.directory / name

    def start(self):
        state = {"password_file": str(self._lab.directory / "password")}
        config = merged(yaml.safe_load((DEPLOY / "ringway.yaml").read_text()), {"workers": 2, "state": state})
        self.upf = Daemon(self.namespace, self.directory, config)
        self._lab.daemons.append(self.upf)
        self.upf.wait_for_log("ready: standby")
        self.script = self._install("ringway-vrrp")
        self.keepalived = self._lab.spawn(self.namespace, "keepalived", "--dont-fork", "--log-console",
                                          "--no-syslog", "--vrrp", "--use-file",
                                          self._install("keepalived.conf"), "--pid", self.directory / "pid",
                                          "--vrrp_pid", self.directory / "vrrp_pid", stderr=subprocess.STDOUT)
        return self

    @property
    def role(self):
        return redundancy(self.upf)["role"]

    def wait_for_role(self, role):
        wait_for(lambda: self.role == role, f"host {self._number} to be {role}")
        return self

    def cut(self, *links):
        """At the switch, so the host sees its links stay up."""
        self._lab.core.ip(*(f"link set {link}-{self._number} nomaster" for link in links or LINKS))

    def mend(self, *links):
        self._lab.core.ip(*(f"link set {link}-{self._number} master br-{link}" for link in links or LINKS))


def start_pair(lab):
    """The active host, and the standby."""
    lab.tap.stop()
    lab.core.sysctl({"ipv4/ip_forward": 0})
    lab.core.ip(*(f"link add br-{link} up type bridge" for link in LINKS),
                "address add 10.0.0.3/24 dev br-ha", "link set br-ha address 02:00:00:00:00:03",
                *(f"address flush dev {link}" for link in LINKS[:3]),
                *(f"link set {link} address 02:00:00:00:00:02 master br-{link}" for link in LINKS[:3]))
    lab.ran.ip("link set n4 arp on", "link set n3 arp on")
    lab.internet.ip("link set n6 arp on")
    (lab.directory / "password").write_text("for the test\n")
    (lab.directory / "password.conf").write_text('requirepass "for the test"\n')
    conf = (DEPLOY / "redis.conf").read_text()
    (lab.directory / "redis.conf").write_text(re.sub("/etc/redis|/var/lib/redis", str(lab.directory), conf))
    Redis(lab, lab.directory / "redis.conf", address="10.0.0.3")
    first, second = Host(lab, 21), Host(lab, 22)
    return first.start().wait_for_role("active"), second.start()
