"""The private IEs and messages of StarOS, written from chapter 1 of its Sx interface guide."""
import json
import struct

from .ip import packed
from .numbers import Ie
from .pfcp import ie, u8, u16

STATS_QUERY, STATS_ACK, PRIME = 44, 46, 47
CORRELATION_ID, SUB_PART_INDEX, STATS_RESPONSE, PACKET_MEASUREMENT = 203, 205, 212, 214
FORWARD, DISCARD, MARK = range(3)
COUNT_PACKETS, COPY_INNER = u8(215, 1), u8(221, 1)


def burst(uplink, downlink):
    return ie(176, struct.pack("!II", uplink, downlink))


def conform(action, dscp=0):
    return ie(177, bytes([action, action, dscp, dscp]))


def exceed(action, dscp=0):
    return ie(178, bytes([action, action, dscp, dscp]))


def rulebase(name):
    return ie(207, name)


def rule_name(name):
    return ie(227, name.ljust(64, "\0"))


def recalculate(volume=False, duration=False):
    return u8(216, volume << 1 | duration)


def subscriber(imsi):
    """Each field at the octet that the guide gives it."""
    return ie(217, b"\x01", bytes(17), bytes([len(imsi)]), imsi.ljust(17, "\0"), bytes(21))


def serving_network(digits):
    return ie(226, struct.pack("!IBB", 0b110, 6, len(digits)), digits)


def bearer(qci):
    return ie(225, struct.pack("!BBH", qci, 1, 77))


def inner_marking(dscp):
    return ie(220, bytes([dscp << 2, 0xfc]))


def intercept_info(intercept_id):
    return ie(218, struct.pack("!BI", 1, intercept_id))


def next_hop(v4, v6):
    return ie(238, u8(239, 1), ie(240, b"\x03", packed(v4), packed(v6)))


def prime(smf, text, action=1, correlation=7, index=None, total=None):
    """True if it succeeds."""
    content = text if isinstance(text, bytes) else text.encode()
    response = smf.request(PRIME, u8(202, action), u16(CORRELATION_ID, correlation), u8(204, total),
                           u8(SUB_PART_INDEX, index), ie(206, struct.pack("!BH", 1, len(content)), content))
    assert int(response[CORRELATION_ID]) == correlation
    assert list(map(int, response.all(SUB_PART_INDEX))) == ([] if index is None else [index])
    return {0: False, 1: True}[int(response[Ie.CAUSE])]


def stats_query(smf, name="", flags=0, entity=1, **header):
    return smf.message(STATS_QUERY, u16(CORRELATION_ID, 9),
                       ie(209, ie(210, struct.pack("!BBH", entity, flags, len(name)), name)), **header)


def take_parts(smf, request):
    """The responses to a Stats Query. With cause 0, none."""
    parts = [smf.exchange(request)]
    if int(parts[0][Ie.CAUSE]) == 0:
        return []
    parts += [smf.response_to(request) for _ in range(parts[0][STATS_RESPONSE].value[2] - 1)]
    assert [(int(part[CORRELATION_ID]), *part[STATS_RESPONSE].value[:3]) for part in parts] == [
        (9, 1, number, len(parts)) for number in range(1, len(parts) + 1)]
    return parts


def records_of(parts):
    blob, records = b"".join(part[STATS_RESPONSE].value[3:] for part in parts), []
    while blob:
        end = 2 + int.from_bytes(blob[:2], "big")
        records.append(json.loads(blob[2:end]))
        blob = blob[end:]
    return records
