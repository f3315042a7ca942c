"""Ringway's end of an IPsec tunnel, and a watch for whatever leaves it in the clear."""
import socket

from . import ip
from .lab import SMF, UPF_N4
from .waiting import wait_for

KEY = "correct horse battery staple"
UPF_INNER, SMF_INNER = "172.20.0.1", "172.20.0.2"
UPF_INNER_V6, SMF_INNER_V6 = "fd00:20::1", "fd00:20::2"
IMPATIENT = {"retransmit": {"timeout": "100ms", "retries": 6}, "max_backoff": "200ms"}


class Tunnel:
    """When the test ends, no packet from an inner address of Ringway's may have left on any link."""

    def __init__(self, lab, start):
        self._lab, self._start, self.upf = lab, start, None
        self.key_file = lab.directory / "psk"
        self.key_file.touch(0o600)
        self.key_file.write_text(KEY + "\n")
        self._link = lab.core.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(3))
        self._link.setblocking(False)
        self._left = []

    def keys(self, **more):
        return {"name": "smf", "local": UPF_N4, "peer": SMF, "local_subnet": f"{UPF_INNER}/32",
                "peer_subnet": f"{SMF_INNER}/32", "psk_file": str(self.key_file)} | more

    def start(self, config=None, **keys):
        """`config` overrides the daemon's, and `keys` the tunnel's."""
        self.upf = self._start(**{"pfcp": {"address": UPF_INNER},
                                  "ipsec": [self.keys(**keys)]} | (config or {}))
        return self.upf

    def status(self):
        return self.upf.ctl("show", "ipsec", "smf")[0]

    def wait_for(self, **expected):
        def reached():
            status = self.status()
            return expected.items() <= status.items() and status

        return wait_for(reached, f"a tunnel with {expected}")

    def wait_for_error(self, part):
        wait_for(lambda: part in (self.status()["last_error"] or ""), repr(part))
        assert part in self.upf.log and self.status()["state"] == "down"

    def drops(self):
        return {row["reason"]: row["packets"]
                for row in self.upf.ctl("show", "ipsec", "drops") if row["packets"]}

    def left(self):
        """Every IP packet that has left Ringway's namespace so far."""
        while True:
            try:
                packet, (device, _, kind, *_) = self._link.recvfrom(65535)
            except BlockingIOError:
                return self._left
            if kind == socket.PACKET_OUTGOING and device != "lo":
                self._left.append(packet)

    def close(self):
        self._lab.stop_daemons()
        # tshark is to judge the PFCP and GTP-U that the peer has decrypted.
        heard = self._lab.tap.stop()
        heard[:] = [packet for packet in heard if ip.source_of(packet) in (UPF_INNER, UPF_INNER_V6)
                    and len(packet) < 1300]
        with self._link:
            assert [packet
                    for packet in self.left() if ip.source_of(packet) in (UPF_INNER, UPF_INNER_V6)] == []
        assert not any(KEY in daemon.log for daemon in self._lab.daemons)
