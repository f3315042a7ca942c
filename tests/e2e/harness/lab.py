"""
One test's network. It has no link to the machine's own.

    ran                           core                          internet
    SMFs  203.0.113.2-9  --n4--   203.0.113.1, .11, .12
    gNBs  192.0.2.2-9    --n3--   192.0.2.1, .11 to .14
                                  198.51.100.1         --n6--   198.51.100.2, and any other address

Each address has an IPv6 twin with the same last number. A link needs no ARP: both ends have one MAC address.
"""
import contextlib
import fcntl
import ipaddress
import socket
import struct
import tempfile
from pathlib import Path

from . import gtpu, ip, pfcp
from .daemon import Daemon, merged
from .data_network import DataNetwork
from .netns import Namespace
from .smf import Smf
from .waiting import wait_for
from .wire import Tap

MAC = "02:00:00:00:00:01"
SUBNETS = {"n4": ("203.0.113.", "2001:db8:4::"), "n3": ("192.0.2.", "2001:db8:3::"),
           "n6": ("198.51.100.", "2001:db8:6::")}
UPF_HOSTS = {"n4": [1, 11, 12], "n3": [1, 11, 12, 13, 14], "n6": [1]}
PEER_HOSTS = range(2, 10)


def host(link, number, version=4):
    return f"{SUBNETS[link][version == 6]}{number}"


UPF_N4, UPF_N4_V6 = host("n4", 1), host("n4", 1, 6)
UPF_N3, UPF_N3_V6 = host("n3", 1), host("n3", 1, 6)
SMF, SMF_V6 = host("n4", 2), host("n4", 2, 6)
GNB, GNB_V6 = host("n3", 2), host("n3", 2, 6)
SERVER, SERVER_V6 = host("n6", 2), host("n6", 2, 6)  # a real host, which answers
REMOTE, REMOTE_V6 = "198.51.100.77", "2001:db8:6::77"  # nobody: only a DataNetwork sees its packets

INTERNET = {"name": "internet", "tun": "ue0", "subnets": ["10.45.0.0/16", "2001:db8:45::/48"]}
CONFIG = {
    "workers": 1,
    "pfcp": {"address": UPF_N4},
    "gtpu": [{"name": "n3", "address": [UPF_N3, UPF_N3_V6]}],
    "data_networks": [INTERNET],
}


def ue_address_of(number, version=4):
    """The address of a numbered UE in INTERNET's subnets. In IPv6 each has a /64."""
    if version == 6:
        return str(ipaddress.ip_address(f"2001:db8:45:{number:x}::1"))
    return str(ipaddress.ip_address("10.45.0.1") + number)


def _link_up(link, numbers):
    return [f"link set {link} arp off addrgenmode none", f"link set {link} up",
            *(f"address add {host(link, number)}/24 dev {link}" for number in numbers),
            *(f"address add {host(link, number, 6)}/64 dev {link} nodad" for number in numbers)]


def _default_routes(number):
    return [f"route add default via {host('n6', number, version)}" for version in (4, 6)]


def _wait_until_usable(namespace, link, numbers):
    """The kernel starts a link's queue, and routes an IPv6 address, a moment after it is asked to."""
    siocgifflags, iff_running = 0x8913, 0x40

    def usable():
        with namespace.entered(), socket.socket() as any_socket:
            answer = fcntl.ioctl(any_socket, siocgifflags, struct.pack("16s24x", link.encode()))
            routes = Path("/proc/thread-self/net/ipv6_route").read_text()
        return struct.unpack_from("16xH", answer)[0] & iff_running and all(
            f"{ip.packed(host(link, number, 6)).hex()} 80" in routes for number in numbers)

    wait_for(usable, f"link {link}")


class Lab(contextlib.ExitStack):
    """Whatever it makes, it ends: daemons first, so that their peers hear their last words."""

    def build(self):
        self.directory = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="ringway-")))
        self.ran, self.core, self.internet = self.namespace(), self.namespace(), self.namespace()
        self._connect()
        self.tap = Tap(self.ran)
        self.daemons = []

    def _connect(self):
        self.core.sysctl({"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1})
        far_ends = {"n4": (self.ran, PEER_HOSTS), "n3": (self.ran, PEER_HOSTS), "n6": (self.internet, [2])}
        commands = ["link set lo up"]
        for index, (link, (namespace, _)) in enumerate(far_ends.items(), 100):
            # With one segment at most, the far end sees what a wire would carry. Ends with equal indexes
            # would take a second to come up.
            commands += [f"link add name {link} index {index} address {MAC} gso_max_segs 1 type veth "
                         f"peer name {link} index {index + 100} address {MAC} netns {namespace.path}",
                         *_link_up(link, UPF_HOSTS[link])]
        self.core.ip(*commands, *_default_routes(2))
        self.ran.ip("link set lo up", *_link_up("n4", PEER_HOSTS), *_link_up("n3", PEER_HOSTS))
        self.internet.ip("link set lo up", *_link_up("n6", [2]), *_default_routes(1))
        for link, (namespace, numbers) in far_ends.items():
            _wait_until_usable(namespace, link, numbers)
            _wait_until_usable(self.core, link, UPF_HOSTS[link])

    def own(self, thing):
        """Closes `thing` when the test ends."""
        return self.enter_context(contextlib.closing(thing))

    def namespace(self):
        return self.own(Namespace())

    def spawn(self, namespace, *command, **options):
        """Starts a program, and kills it when the test ends."""
        process = self.enter_context(namespace.popen(*command, **options))
        self.callback(process.kill)
        return process

    def launch(self, config, wrapper=()):
        """Starts ringwayd with exactly this configuration, and does not wait for it."""
        directory = Path(tempfile.mkdtemp(dir=self.directory))
        self.daemons.append(Daemon(self.core, directory, config, wrapper))
        return self.daemons[-1]

    def start(self, wrapper=(), **overrides):
        """Starts ringwayd with CONFIG and the overrides (see merged()), and waits until it serves."""
        daemon = self.launch(merged(CONFIG, overrides), wrapper)
        daemon.wait_for_log(r"\bready\b")
        return daemon

    def stop_daemons(self):
        with contextlib.ExitStack() as each:
            for daemon in self.daemons:
                each.callback(lambda ended: print(ended.log), daemon)  # shown if the test has failed
                each.callback(daemon.stop)

    def smf(self, address=SMF, port=pfcp.PORT, upf=None, associate=True, **options):
        upf = upf or (UPF_N4_V6 if ":" in address else UPF_N4)
        smf = self.own(Smf(self.ran, address, port, upf, **options))
        if associate:
            smf.associate()
        return smf

    def peer(self, address=GNB, port=gtpu.PORT, upf=None, **options):
        upf = upf or (UPF_N3_V6 if ":" in address else UPF_N3)
        return self.own(gtpu.Peer(self.ran, address, port, upf, **options))

    def data_network(self, tun=None):
        """The network beyond n6. Or, for tests of several, one right on a TUN device, with routing off."""
        if tun is None:
            return self.own(DataNetwork(self.internet, "n6", router=bytes.fromhex(MAC.replace(":", ""))))
        self.core.sysctl({"ipv4/ip_forward": 0, "ipv6/conf/all/forwarding": 0})
        for daemon in self.daemons:
            if "xdp" in (daemon.config or {}) and daemon.process.poll() is None:
                wait_for(lambda: daemon.ctl("show", "xdp")[0]["routes_current"], "AF_XDP to see the change")
        return self.own(DataNetwork(self.core, tun))
