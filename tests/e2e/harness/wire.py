"""Gathers what the UPF sends to its peers, and has tshark judge it."""
import bisect
import struct
import subprocess

from . import ip

LINKTYPE_RAW = 101
FAULTY = ("_ws.malformed || _ws.expert.severity >= error || (pfcp && _ws.expert.severity >= warning)"
          " || (udp && !pfcp && !gtp && !bfd)")
# What a subscriber puts inside UDP or TCP is not Ringway's doing. Any bytes are a valid "echo".
OPAQUE_PAYLOADS = ["--disable-protocol", "tcp", "--disable-protocol", "esp",
                   *(word for ports in ("1-2151", "2153-3783", "3785-4783", "4785-8804", "8806-49151")
                     for word in ("-d", f"udp.port=={ports},echo"))]


class Record:
    """A capture file, which remembers the test that each packet came from."""

    def __init__(self, path):
        self.path, self.count = path, 0
        self._starts, self._tests = [], []
        path.write_bytes(struct.pack("=IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0, 65535, LINKTYPE_RAW))

    def add(self, test, packets):
        self._starts.append(self.count + 1)
        self._tests.append(test)
        with open(self.path, "ab") as file:
            for packet in packets:
                file.write(struct.pack("=IIII", len(self._tests), 0, len(packet), len(packet)) + packet)
                self.count += 1

    def faults(self):
        """One line for each packet that tshark objects to."""
        fields = ["-T", "fields", "-e", "frame.number", "-e", "_ws.col.Info", "-e", "_ws.expert.message"]
        result = subprocess.run(["tshark", "-n", "-r", self.path, *OPAQUE_PAYLOADS, "-Y", FAULTY, *fields],
                                capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return [f"{self._tests[bisect.bisect(self._starts, int(line.split()[0])) - 1]}: frame {line}"
                for line in result.stdout.splitlines()]


class Tap:
    """The UDP that arrives in a namespace from outside. The kernel holds it until stop()."""

    def __init__(self, namespace):
        self._socket = namespace.packet_socket(buffer=512 << 20)
        self._socket.setblocking(False)
        self.packets = []

    def stop(self):
        """A test that floods the UPF calls this first, and so leaves the flood out of the record."""
        if self._socket.fileno() < 0:
            return self.packets
        sol_packet, statistics = 263, 6
        with self._socket:
            _, lost = struct.unpack("II", self._socket.getsockopt(sol_packet, statistics, 8))
            assert not lost, "too many packets to record: call lab.tap.stop() before a flood"
            while True:
                try:
                    packet, (device, *_) = self._socket.recvfrom(65535)
                except BlockingIOError:
                    return self.packets
                if device != "lo" and ip.protocol_of(packet) in (ip.UDP, ip.IPV6_FRAGMENT):
                    self.packets.append(packet)
