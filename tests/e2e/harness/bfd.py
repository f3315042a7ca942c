"""BFD peers: BIRD, FRR, and one that a test scripts. All live in the lab's `ran`."""
import dataclasses
import hashlib
import json
import shutil
import socket
import struct
import subprocess
import tempfile
import time
from pathlib import Path

from .lab import SMF, UPF_N4
from .waiting import PATIENCE, wait_for

ADMIN_DOWN, DOWN, INIT, UP = range(4)
POLL, FINAL, AUTH, MULTIPOINT = 0x20, 0x10, 0x04, 0x01
SINGLE_HOP_PORT, MULTIHOP_PORT = 3784, 4784
KEYED, METICULOUS = 4, 5
HEADER = struct.Struct("!BBBBIIIII")
IP_RECVTTL = 12


def sessions(upf, *words):
    return upf.ctl("show", "bfd", *words)


def wait_until(upf, **fields):
    """Until every session has these values. Returns the sessions."""
    def matching():
        rows = sessions(upf)
        return all(row[key] == value for row in rows for key, value in fields.items()) and rows

    try:
        return wait_for(matching, fields)
    except AssertionError as fault:
        raise AssertionError(f"expected {fields}, but the sessions are {sessions(upf)}") from fault


def discards(upf):
    return {row["reason"]: row["packets"] for row in upf.ctl("show", "bfd", "discards") if row["packets"]}


@dataclasses.dataclass
class Packet:
    """RFC 5880 4.1. Intervals are in microseconds."""
    state: int = DOWN
    mine: int = 0x5eed
    yours: int = 0
    flags: int = 0
    multiplier: int = 250  # so that a scripted peer may take its time
    tx: int = 1_000_000
    rx: int = 50_000
    diagnostic: int = 0
    version: int = 1
    length: int | None = None
    section: bytes = b""

    def __bytes__(self):
        length = HEADER.size + len(self.section) if self.length is None else self.length
        return HEADER.pack(self.version << 5 | self.diagnostic, self.state << 6 | self.flags, self.multiplier,
                           length, self.mine, self.yours, self.tx, self.rx, 0) + self.section

    def signed(self, key, sequence, kind=METICULOUS, key_id=1, length=28):
        section = struct.pack("!BBBxI", kind, length, key_id, sequence) + key.ljust(20, b"\0")
        keyed = bytes(dataclasses.replace(self, flags=self.flags | AUTH, section=section))
        return keyed[:-20] + hashlib.sha1(keyed).digest()

    @classmethod
    def parse(cls, data):
        first, flags, multiplier, length, mine, yours, tx, rx, echo = HEADER.unpack_from(data)
        assert (first >> 5, length, echo) == (1, len(data), 0)
        return cls(flags >> 6, mine, yours, flags & 0x3f, multiplier, tx, rx, first & 0x1f)


class Scripted:
    """Sends only what the test tells it to. IPv4."""

    def __init__(self, lab, address=SMF, port=SINGLE_HOP_PORT):
        self.socket, self.upf = lab.own(lab.ran.udp(address, port)), (UPF_N4, port)
        self.socket.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
        self.socket.settimeout(PATIENCE)
        self.source_ports = set()

    def send(self, packet, ttl=255):
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
        self.socket.sendto(bytes(packet), self.upf)

    def receive(self, wanted=lambda packet: True):
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            data, [(_, _, ttl)], _, (_, port) = self.socket.recvmsg(256, 64)
            self.source_ports.add(port)
            assert struct.unpack("i", ttl) == (255,) and port >= 49152 and len(self.source_ports) == 1
            if wanted(packet := Packet.parse(data)):
                return packet
        raise AssertionError("the BFD packet did not come")

    def bring_up(self, encode=bytes):
        """Returns Ringway's discriminator."""
        self.send(encode(Packet(DOWN)))
        theirs = self.receive(lambda packet: packet.state == INIT).mine
        self.send(encode(Packet(UP, yours=theirs)))
        self.receive(lambda packet: packet.state == UP)
        return theirs


class Bird:
    """`paths` are Ringway's own `bfd` entries. view() gives (state, detection time in ms) for each."""

    def __init__(self, lab, paths, milliseconds, multiplier, options=""):
        self.lab, self.paths, self.options = lab, paths, options
        self.directory = Path(tempfile.mkdtemp(dir=lab.directory))
        self._write(milliseconds, multiplier)
        self.process = lab.spawn(lab.ran, "bird", "-f", "-c", self.directory / "conf",
                                 "-s", self.directory / "ctl")

    def _write(self, milliseconds, multiplier):
        timers = f"{{ interval {milliseconds} ms; multiplier {multiplier}; {self.options} }};"
        forms = {True: "neighbor {local} local {peer} multihop on;",
                 False: 'neighbor {local} dev "n4" local {peer};'}
        neighbors = "\n".join(forms[path.get("multihop", False)].format(**path) for path in self.paths)
        (self.directory / "conf").write_text(f'router id {SMF};\nprotocol device {{}}\nprotocol bfd {{\n'
                                             f'interface "*" {timers}\nmultihop {timers}\n{neighbors}}}\n')

    def _ask(self, *words):
        return self.lab.ran.run("birdc", "-s", self.directory / "ctl", *words, check=False).stdout

    def set_timers(self, milliseconds, multiplier):
        self._write(milliseconds, multiplier)
        assert "Reconfigured" in self._ask("configure")

    def view(self):
        lines = self._ask("show", "bfd", "sessions").splitlines()
        rows = {row[0]: row for row in map(str.split, lines) if row}
        return [(row[2].lower(), round(float(row[-1]) * 1000))
                for path in self.paths if (row := rows.get(path["local"]))]


class Frr:
    """The same for FRR. Its daemons give up root, so they get a directory of their own."""

    def __init__(self, lab, paths, milliseconds, multiplier):
        self.lab, self.paths = lab, paths
        self.directory = Path(lab.enter_context(tempfile.TemporaryDirectory(prefix="ringway-frr-")))
        shutil.chown(self.directory, "frr", "frr")
        (self.directory / "vtysh.conf").touch()
        self._start("zebra", "")
        self.process = self._start("bfdd", "\n".join(self._commands(milliseconds, multiplier)) + "\n",
                                   "--bfdctl", self.directory / "bfdd.sock")

    def _start(self, name, config, *more):
        (self.directory / f"{name}.conf").write_text(config)
        # A change of user clears the signal that ends a child with its parent, so `timeout` is that child.
        process = self.lab.spawn(self.lab.ran, "unshare", "--pid", "--fork", "--kill-child",
                                 "timeout", 600, f"/usr/lib/frr/{name}",
                                 "-f", self.directory / f"{name}.conf", "-i", self.directory / f"{name}.pid",
                                 "-z", self.directory / "zserv.api", "--vty_socket", self.directory, "-P", 0,
                                 *more, stdout=subprocess.DEVNULL)
        wait_for((self.directory / f"{name}.vty").exists, name)
        return process

    def _commands(self, milliseconds, multiplier):
        yield "bfd"
        for path in self.paths:
            hops = "multihop" if path.get("multihop") else ""
            yield from (f"peer {path['local']} {hops} local-address {path['peer']}",
                        f"transmit-interval {milliseconds}", f"receive-interval {milliseconds}",
                        f"detect-multiplier {multiplier}", "exit")

    def _ask(self, *commands):
        return self.lab.ran.run("vtysh", "--vty_socket", self.directory, "--config_dir", self.directory,
                                "-d", "bfdd", *(word for line in commands for word in ("-c", line))).stdout

    def set_timers(self, milliseconds, multiplier):
        self._ask("configure", *self._commands(milliseconds, multiplier))

    def view(self):
        def interval(row):
            return max(row["receive-interval"], row["remote-transmit-interval"])

        return [(row["status"], row["remote-detect-multiplier"] * interval(row))
                for row in json.loads(self._ask("show bfd peers json"))]
