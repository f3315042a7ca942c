"""PFCP on the wire, written from TS 29.244 and sharing nothing with the daemon. Any IE may hold any bytes."""
import struct
from dataclasses import dataclass, field

from .ip import packed, unpacked
from .numbers import Cause, Ie, Msg

PORT = 8805


def _name(names, number):
    return next((known.name for known in names if known == number), str(number))


class Group:
    """Look-up among the IEs in `self.value`: group[Ie.CAUSE] is the first, and must be there."""

    @property
    def ies(self):
        found, offset = [], 0
        while offset < len(self.value):
            kind, length = struct.unpack_from("!HH", self.value, offset)
            offset += 4 + length
            assert offset <= len(self.value), f"IE {kind} overruns its container"
            found.append(Element(kind, self.value[offset - length:offset]))
        return found

    def all(self, kind):
        return [element for element in self.ies if element.type == kind]

    def __contains__(self, kind):
        return bool(self.all(kind))

    def __getitem__(self, kind):
        assert kind in self, f"no {_name(Ie, kind)} in {self}"
        return self.all(kind)[0]


@dataclass(frozen=True, repr=False)
class Element(Group):
    type: int
    value: bytes

    def __bytes__(self):
        return struct.pack("!HH", self.type, len(self.value)) + self.value

    def __int__(self):
        return int.from_bytes(self.value, "big")

    def __repr__(self):
        return f"{_name(Ie, self.type)}({self.value.hex()})"

    def without(self, kind):
        return ie(self.type, [element for element in self.ies if element.type != kind])


def join(*parts):
    """The bytes of IEs, bytes, text and lists of them. None is left out, which suits optional IEs."""
    def encode(part):
        if isinstance(part, (list, tuple)):
            return join(*part)
        assert not isinstance(part, int), "a number needs a size: use u8(), u16() or u32()"
        return part.encode() if isinstance(part, str) else bytes(part)

    return b"".join(encode(part) for part in parts if part is not None)


def ie(kind, *parts):
    return Element(kind, join(*parts))


def number(kind, value, size):
    return None if value is None else ie(kind, value.to_bytes(size, "big"))


def u8(kind, value):
    return number(kind, value, 1)


def u16(kind, value):
    return number(kind, value, 2)


def u32(kind, value):
    return number(kind, value, 4)


def flags(kind, value, size):
    """An IE of flags. Bit 0 of `value` is bit 1 of octet 5, and bit 8 is bit 1 of octet 6."""
    return None if value is None else ie(kind, value.to_bytes(size, "little"))


def flags_of(element):
    return int.from_bytes(element.value, "little")


@dataclass(repr=False)
class Message(Group):
    """Clause 7.2.2. A node's message has no SEID."""
    type: int
    value: bytes
    sequence: int = 0
    seid: int | None = None
    priority: int | None = None
    source: tuple | None = field(default=None, compare=False)

    def __bytes__(self):
        first = 0x20 | (self.priority is not None) << 1 | (self.seid is not None)
        seid = b"" if self.seid is None else struct.pack("!Q", self.seid)
        rest = seid + struct.pack("!I", self.sequence << 8 | (self.priority or 0) << 4) + self.value
        return struct.pack("!BBH", first, self.type, len(rest)) + rest

    def __repr__(self):
        return f"{_name(Msg, self.type)}(seid={self.seid}, sequence={self.sequence}, {self.ies})"

    @classmethod
    def parse(cls, data, source=None):
        first, kind, length = struct.unpack_from("!BBH", data)
        assert first >> 5 == 1 and length == len(data) - 4, f"bad PFCP header: {data.hex()}"
        seid, rest = (int.from_bytes(data[4:12], "big"), data[12:]) if first & 1 else (None, data[4:])
        priority = rest[3] >> 4 if first & 2 else None
        return cls(kind, rest[4:], int.from_bytes(rest[:3], "big"), seid, priority, source)

    @property
    def is_request(self):
        return _name(Msg, self.type).endswith("REQUEST")

    @property
    def cause(self):
        return Cause(int(self[Ie.CAUSE]))

    @property
    def offending_ie(self):
        return int(self[Ie.OFFENDING_IE])

    @property
    def failed_rule(self):
        """Clause 8.2.80, as ("PDR", 1)."""
        value = self[Ie.FAILED_RULE_ID].value
        kind, size = [("PDR", 2), ("FAR", 4), ("QER", 4), ("URR", 4), ("BAR", 1)][value[0]]
        assert len(value) == 1 + size
        return kind, int.from_bytes(value[1:], "big")


def labels(name):
    return b"".join(bytes([len(label)]) + label for label in name.encode().split(b"."))


def by_family(addresses, v4_flag=1, v6_flag=2):
    """The flags and the octets of at most one address of each family, IPv4 first."""
    ordered = sorted(map(packed, addresses), key=len)
    return sum(v4_flag if len(octets) == 4 else v6_flag for octets in ordered), b"".join(ordered)


def read_addresses(octets, has_v4, has_v6):
    v4_size = 4 if has_v4 else 0
    return [unpacked(part) for part in (octets[:v4_size], octets[v4_size:][:16 if has_v6 else 0]) if part]


def node_id(name):
    """Clause 8.2.38: an address if `name` is one, else a domain name."""
    try:
        return ie(Ie.NODE_ID, bytes([":" in name]), packed(name))
    except OSError:
        return ie(Ie.NODE_ID, b"\x02", labels(name))


def f_seid(seid, *addresses):
    """Clause 8.2.37."""
    present, octets = by_family(addresses, v4_flag=2, v6_flag=1)
    return ie(Ie.F_SEID, struct.pack("!BQ", present, seid), octets)


def read_f_seid(element):
    """As (SEID, [address, ...])."""
    present, seid = struct.unpack_from("!BQ", element.value)
    return seid, read_addresses(element.value[9:], present & 2, present & 1)


def read_f_teid(element):
    """As (TEID, [address, ...])."""
    present, teid = struct.unpack_from("!BI", element.value)
    return teid, read_addresses(element.value[5:], present & 1, present & 2)


def read_ue_addresses(group):
    """Clause 8.2.62: the addresses in all of a group's UE IP Address IEs."""
    return [address for element in group.all(Ie.UE_IP_ADDRESS)
            for address in read_addresses(element.value[1:], element.value[0] & 2, element.value[0] & 1)]


def read_volume(report):
    """Clause 8.2.44: the Volume Measurement of a Usage Report, as a dictionary of the fields that it has."""
    value = report[Ie.VOLUME_MEASUREMENT].value
    names = ["total", "uplink", "downlink", "total_packets", "uplink_packets", "downlink_packets"]
    present = [name for bit, name in enumerate(names) if value[0] >> bit & 1]
    return dict(zip(present, struct.unpack(f"!{len(present)}Q", value[1:])))
