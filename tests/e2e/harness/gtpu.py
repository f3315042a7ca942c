"""GTP-U on the wire (TS 29.281), and a peer that speaks it: a gNB, an eNodeB or another user plane."""
import itertools
import socket
import struct
from dataclasses import dataclass, field

from .endpoint import Endpoint
from .ip import packed
from .waiting import PATIENCE, Inbox

PORT = 2152
ECHO_REQUEST, ECHO_RESPONSE, ERROR_INDICATION, SUPPORTED_EXTENSIONS = 1, 2, 26, 31
END_MARKER, G_PDU = 254, 255
UDP_PORT, PDU_SESSION_CONTAINER, PDCP_NUMBER = 0x40, 0x85, 0xc0
RECOVERY = bytes([14, 0])
UDP_SEGMENT = 103


def uplink_container(qfi):
    """TS 38.415 5.5.2.2."""
    return PDU_SESSION_CONTAINER, bytes([0x10, qfi])


def downlink_container(qfi):
    """TS 38.415 5.5.2.1."""
    return PDU_SESSION_CONTAINER, bytes([0, qfi])


def tunnel_ies(teid, address):
    """The content of an Error Indication (7.3.1): TEID Data I and GTP-U Peer Address."""
    return struct.pack("!BIBH", 16, teid, 133, len(packed(address))) + packed(address)


@dataclass
class Gtpu:
    """Clause 5. An extension header is its type and its content, of 2, 6, 10... octets."""
    teid: int
    payload: bytes = b""
    extensions: list = field(default_factory=list)
    type: int = G_PDU
    sequence: int | None = None
    source: tuple | None = field(default=None, compare=False)

    def __bytes__(self):
        first = 0x30 | bool(self.extensions) << 2 | (self.sequence is not None) << 1
        options = b""
        if first & 7:
            chain = b"".join(bytes([kind, (len(content) + 2) // 4]) + content
                             for kind, content in self.extensions)
            options = struct.pack("!Hx", self.sequence or 0) + chain + b"\0"
        rest = options + self.payload
        return struct.pack("!BBHI", first, self.type, len(rest), self.teid) + rest

    @classmethod
    def parse(cls, data, source=None):
        first, kind, length, teid = struct.unpack_from("!BBHI", data)
        assert first >> 3 == 0b00110 and length == len(data) - 8, "bad GTP-U header"
        sequence = int.from_bytes(data[8:10], "big") if first & 2 else None
        extensions, offset = [], 12 if first & 7 else 8
        while first & 4 and data[offset - 1]:
            size = data[offset] * 4
            assert size, "an extension header of no length"
            extensions.append((data[offset - 1], data[offset + 1:offset + size - 1]))
            offset += size
        return cls(teid, data[offset:], extensions, kind, sequence, source)

    @property
    def qfi(self):
        container = dict(self.extensions).get(PDU_SESSION_CONTAINER)
        return container and container[1] & 63


class Peer(Endpoint):
    """
    Answers echoes while `answers_echo`. G-PDUs and End Markers wait, in order, for receive(), and other
    messages for take(). A G-PDU whose TEID is in `sinks` goes to that function instead.
    """

    def __init__(self, namespace, address, port, upf, answers_echo=True):
        self.upf = (upf, PORT)
        self.answers_echo = answers_echo
        self.packets, self.signalling = Inbox(), Inbox()
        self.sinks = {}
        self._sequences = itertools.count(1)
        super().__init__(namespace, address, port)

    def _arrived(self, data, source):
        message = Gtpu.parse(data, source)
        if message.type == ECHO_REQUEST and self.answers_echo:
            self.send_raw(Gtpu(0, RECOVERY, type=ECHO_RESPONSE, sequence=message.sequence), source)
        elif message.type == G_PDU:
            self.sinks.get(message.teid, self.packets.put)(message)
        else:
            (self.packets if message.type == END_MARKER else self.signalling).put(message)

    def send_raw(self, message, to=None):
        """A Gtpu, or any bytes."""
        self.socket.sendto(bytes(message), to or self.upf)

    def send(self, teid, packet, qfi=None, extensions=(), **header):
        container = [] if qfi is None else [uplink_container(qfi)]
        self.send_raw(Gtpu(teid, packet, [*container, *extensions], **header))

    def send_error_indication(self, teid):
        self.send_raw(Gtpu(0, tunnel_ies(teid, self.address), type=ERROR_INDICATION, sequence=0))

    def send_segmented(self, messages):
        """One UDP GSO send, which reaches the UPF as one datagram. Only the last message may be shorter."""
        segments = list(map(bytes, messages))
        size = (socket.SOL_UDP, UDP_SEGMENT, struct.pack("H", len(segments[0])))
        self.socket.sendmsg([b"".join(segments)], [size], 0, self.upf)

    def receive(self, timeout=PATIENCE):
        return self.packets.take(f"a G-PDU at {self.address}", timeout=timeout)

    def expect(self, teid, packet):
        """The packet must be the next to come. Returns its G-PDU."""
        received = self.receive()
        assert (received.type, received.teid, received.payload) == (G_PDU, teid, packet)
        return received

    def take(self, kind, timeout=PATIENCE):
        return self.signalling.take(f"GTP-U message {kind}", lambda message: message.type == kind, timeout)

    def echo(self):
        sequence = next(self._sequences) & 0xffff
        self.send_raw(Gtpu(0, type=ECHO_REQUEST, sequence=sequence))
        return self.signalling.take("an echo response",
                                    lambda got: (got.type, got.sequence) == (ECHO_RESPONSE, sequence))
