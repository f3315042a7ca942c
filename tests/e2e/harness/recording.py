"""The PFCP of a capture file, as what each recorded user plane was asked and accepted."""
import os
from pathlib import Path

from scapy.layers.inet import UDP
from scapy.utils import PcapReader

from . import pfcp
from .daemon import TOP
from .numbers import Cause, Ie, Msg
from .pfcp import Message

CAPTURES = Path(os.environ.get("RINGWAY_CAPTURES", TOP.parent / "shared/captures"))


def _messages(path):
    """As (source, destination, Message). Left out are copies, and those that an ICMP error quotes."""
    datagrams = {}
    with PcapReader(str(path)) as frames:
        for udp in (frame[UDP] for frame in frames if UDP in frame):
            if pfcp.PORT in (udp.sport, udp.dport):
                datagrams[udp.underlayer.src, udp.underlayer.dst, bytes(udp)[8:udp.len]] = None
    return [(source, destination, Message.parse(data)) for source, destination, data in datagrams]


def accepted_exchanges(path):
    """For each user plane that got a session, its (request, response) pairs in order."""
    messages = _messages(path)
    responses = {(source, destination, message.type, message.sequence): message
                 for source, destination, message in messages if not message.is_request}
    planes = {destination: [] for _, destination, message in messages
              if message.type == Msg.SESSION_ESTABLISHMENT_REQUEST}
    for source, destination, request in messages:
        response = responses.get((destination, source, request.type + 1, request.sequence))
        if destination in planes and request.is_request and response and (
                request.type == Msg.HEARTBEAT_REQUEST or response.cause == Cause.ACCEPTED):
            planes[destination].append((request, response))
    return planes


def relocated(group, addresses):
    """The IEs, with the addresses of nodes replaced. `addresses` has one of each family for each kind."""
    containers = (Ie.CREATE_PDR, Ie.UPDATE_PDR, Ie.PDI, Ie.CREATE_FAR, Ie.UPDATE_FAR,
                  Ie.FORWARDING_PARAMETERS, Ie.UPDATE_FORWARDING_PARAMETERS)
    layouts = {Ie.F_SEID: (9, (2, 1)), Ie.F_TEID: (5, (1, 2)), Ie.OUTER_HEADER_CREATION: (6, (1, 2))}

    def move(element):
        if element.type in containers:
            return pfcp.ie(element.type, relocated(element, addresses))
        if element.type not in layouts or len(element.value) <= layouts[element.type][0]:
            return element
        offset, bits = layouts[element.type]
        wanted = [address for address, bit in zip(addresses[element.type], bits) if element.value[0] & bit]
        octets = pfcp.by_family(wanted)[1]
        return pfcp.ie(element.type, element.value[:offset], octets, element.value[offset + len(octets):])

    return pfcp.join(list(map(move, group.ies)))
