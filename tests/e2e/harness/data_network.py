"""The far side of N6: it sends from any address, and sees the packets for any."""
import select

from . import ip
from .waiting import PATIENCE

ETH_P_IP, ETH_P_IPV6 = 0x0800, 0x86dd


class DataNetwork:
    """
    With a `router` (its MAC address), the UPF's kernel stands between us and the TUN device. The hop that it
    takes is given back here, so a test may compare whole packets.
    """

    def __init__(self, namespace, device, router=None):
        self._socket = namespace.packet_socket(device)
        self._device, self._router = device, router

    def close(self):
        self._socket.close()

    def _as_on_the_tun(self, packet):
        return ip.one_hop_earlier(packet) if self._router else packet

    def send(self, packet):
        packet = bytes(packet)
        protocol = ETH_P_IPV6 if ip.is_ipv6(packet) else ETH_P_IP
        self._socket.sendto(self._as_on_the_tun(packet), (self._device, protocol, 0, 0, self._router or b""))

    def _next(self, timeout):
        poller = select.poll()
        poller.register(self._socket, select.POLLIN)
        while poller.poll(timeout * 1000):
            packet = self._socket.recv(65535)
            if not ip.destination_of(packet).startswith("ff02:"):  # the kernel's own talk on the link
                return self._as_on_the_tun(packet)
        return None

    def receive(self, timeout=PATIENCE):
        packet = self._next(timeout)
        assert packet, f"waited {timeout} s for a packet on {self._device}"
        return packet

    def drain(self):
        """All that has come so far."""
        return list(iter(lambda: self._next(0), None))
