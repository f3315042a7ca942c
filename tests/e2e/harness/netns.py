"""Network namespaces without names: one lives while this process holds it, so none can be left behind."""
import contextlib
import ctypes
import os
import socket
import subprocess
from pathlib import Path

from .waiting import PATIENCE

CLONE_NEWNET = 0x40000000
SO_SNDBUFFORCE, SO_RCVBUFFORCE = 32, 33
ETH_P_ALL = 3
OWN_NAMESPACE = "/proc/thread-self/ns/net"
LIBC = ctypes.CDLL(None, use_errno=True)


def _check(result):
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextlib.contextmanager
def _coming_back():
    with open(OWN_NAMESPACE) as home:
        try:
            yield
        finally:
            _check(LIBC.setns(home.fileno(), CLONE_NEWNET))


def family_of(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


class Namespace:
    def __init__(self):
        with _coming_back():
            _check(LIBC.unshare(CLONE_NEWNET))
            self._fd = os.open(OWN_NAMESPACE, os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self._fd}"
        self.sysctl({"ipv4/conf/all/rp_filter": 0, "ipv4/conf/default/rp_filter": 0, "ipv4/ip_forward": 0,
                     "ipv6/conf/all/forwarding": 0, "ipv6/conf/default/accept_dad": 0,
                     "ipv4/ip_local_port_range": "61000 65000"})  # ports that tshark gives no meaning

    def close(self):
        os.close(self._fd)

    @contextlib.contextmanager
    def entered(self):
        """Sockets and processes that this thread makes meanwhile belong to the namespace."""
        with _coming_back():
            _check(LIBC.setns(self._fd, CLONE_NEWNET))
            yield

    def sysctl(self, settings):
        with self.entered():
            for name, value in settings.items():
                Path("/proc/sys/net", name).write_text(str(value))

    def popen(self, *command, **options):
        """Starts a process that cannot outlive the test run."""
        with self.entered():
            return subprocess.Popen(["setpriv", "--pdeathsig", "KILL", *map(str, command)], **options)

    def run(self, *command, check=True, timeout=PATIENCE, **options):
        with self.entered():
            result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=timeout,
                                    **options)
        assert not check or result.returncode == 0, f"{command}: {result.stdout}{result.stderr}"
        return result

    def ip(self, *commands):
        return self.run("ip", "-batch", "-", input="\n".join(commands) + "\n").stdout

    def socket(self, family, kind, protocol=0, buffer=64 << 20):
        """A socket with buffers so large that a slow test loses nothing."""
        with self.entered():
            made = socket.socket(family, kind, protocol)
        made.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, buffer)
        made.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, buffer)
        return made

    def udp(self, address, port=0):
        made = self.socket(family_of(address), socket.SOCK_DGRAM)
        made.bind((address, port))
        return made

    def packet_socket(self, device=None, **options):
        """Receives the IP packets that arrive on `device`, or on any."""
        sol_packet, ignore_outgoing = 263, 23
        made = self.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0 if device else socket.htons(ETH_P_ALL),
                           **options)
        made.setsockopt(sol_packet, ignore_outgoing, 1)
        if device:
            made.bind((device, ETH_P_ALL))
        return made
