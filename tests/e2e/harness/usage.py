"""Usage reporting on the wire (TS 29.244 5.2.2), and the record files."""
import json
import struct
import time
from dataclasses import dataclass, field

from .numbers import Ie
from .pfcp import flags_of, ie, read_volume, u8
from .rules import VOLUM, create_urr

# By bit. The two IEs agree only in their first seven.
REPORTING_TRIGGERS = ("PERIO VOLTH TIMTH QUHTI START STOPT DROTH LIUSA "
                      "VOLQU TIMQU ENVCL MACAR EVETH EVEQU IPMJL QUVTI").split()  # 8.2.19
REPORT_TRIGGERS = ("PERIO VOLTH TIMTH QUHTI START STOPT DROTH IMMER VOLQU TIMQU "
                   "LIUSA TERMR MONIT ENVCL MACAR EVETH EVEQU TEBUR IPMJL QUVTI").split()  # 8.2.41
USAGE_INFORMATION = "BEF AFT UAE UBE".split()  # 8.2.59
MEASUREMENT_INFORMATION = "MBQE INAM RADI ISTM MNOP".split()  # 8.2.68
ARDR = u8(Ie.CP_FUNCTION_FEATURES, 1 << 6)  # 8.2.58
HEADERS = 28  # of a UDP packet in IPv4


def _bits(names, chosen):
    return sum(1 << names.index(name) for name in chosen.split())


def _names(names, element):
    return " ".join(name for bit, name in enumerate(names) if flags_of(element) >> bit & 1)


def urr(urr_id, triggers="", *more, method=VOLUM):
    """A Create URR whose triggers are named, as in "VOLTH PERIO"."""
    return create_urr(urr_id, more, method=method, triggers=_bits(REPORTING_TRIGGERS, triggers))


def measuring(names):
    return u8(Ie.MEASUREMENT_INFORMATION, _bits(MEASUREMENT_INFORMATION, names))


def volume(kind, total=None, uplink=None, downlink=None):
    """8.2.13 and its like."""
    values = [total, uplink, downlink]
    return ie(kind, bytes([sum((value is not None) << bit for bit, value in enumerate(values))]),
              [struct.pack("!Q", value) for value in values if value is not None])


def time_stamp():
    return int(time.time()) + 2_208_988_800


def use(ue, uplink=None, downlink=None):
    """One packet of each size, which must pass."""
    if uplink:
        ue.check_uplink(ue.uplink(bytes(uplink - HEADERS)))
    if downlink:
        ue.check_downlink(ue.downlink(bytes(downlink - HEADERS)))


@dataclass
class Usage:
    """A Usage Report. Its volumes are None if it has no Volume Measurement."""
    urr: int
    sequence: int
    trigger: str
    uplink: int | None = None
    downlink: int | None = None
    information: str = ""
    ies: object = field(default=None, compare=False, repr=False)

    @classmethod
    def parse(cls, report):
        measured = read_volume(report) if Ie.VOLUME_MEASUREMENT in report else {}
        assert measured.get("total", 0) == measured.get("uplink", 0) + measured.get("downlink", 0)
        information = report[Ie.USAGE_INFORMATION] if Ie.USAGE_INFORMATION in report else ie(0)
        return cls(int(report[Ie.URR_ID]), int(report[Ie.UR_SEQN]),
                   _names(REPORT_TRIGGERS, report[Ie.USAGE_REPORT_TRIGGER]), measured.get("uplink"),
                   measured.get("downlink"), _names(USAGE_INFORMATION, information), report)

    def __getitem__(self, kind):
        return int(self.ies[kind])


def usage_in(message):
    kinds = (Ie.USAGE_REPORT, Ie.USAGE_REPORT_IN_MODIFICATION, Ie.USAGE_REPORT_IN_DELETION)
    return [Usage.parse(element) for element in message.ies if element.type in kinds]


def next_usage(ue, **options):
    """That of the session's next Session Report Request."""
    report = ue.session.take_report(**options)
    assert int(report[Ie.REPORT_TYPE]) == 2
    return usage_in(report)


def ledger(upf):
    """The bytes of each entry. It must balance."""
    shown = upf.ctl("show", "charging")
    entries = {row["entry"]: row["bytes"] for row in shown["ledger"]}
    assert shown["balanced"] and 2 * entries["counted"] == sum(entries.values())
    return {entry: count for entry, count in entries.items() if count}


def records(directory, name="usage"):
    """The whole lines of a record file and of those rotated out of it, oldest first."""
    return [json.loads(line) for path in sorted(directory.glob(f"{name}*.jsonl"))
            for line in path.read_text().split("\n")[:-1]]
