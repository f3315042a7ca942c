"""
What a session's rules say (TS 29.244 5.2), worked out from its requests alone. It makes a packet for each
PDR and filter, and tells where that packet must go.
"""
import ipaddress
import re
from dataclasses import dataclass

from . import ip
from .lab import REMOTE, REMOTE_V6, ue_address_of
from .numbers import Ie
from .pfcp import flags_of, ie, read_f_teid, read_ue_addresses
from .rules import ACCESS, BUFF, CORE, CP_FUNCTION, FORW, NOCP, SGI_LAN

KINDS = {Ie.PDR_ID: (Ie.CREATE_PDR, Ie.UPDATE_PDR, Ie.REMOVE_PDR),
         Ie.FAR_ID: (Ie.CREATE_FAR, Ie.UPDATE_FAR, Ie.REMOVE_FAR),
         Ie.QER_ID: (Ie.CREATE_QER, Ie.UPDATE_QER, Ie.REMOVE_QER)}
FLOW = re.compile(r"permit out (\S+) from (\S+)(?: ([\d-]+))? to (\S+)(?: ([\d-]+))?")
PROTOCOLS = {"ip": None, "udp": ip.UDP, "17": ip.UDP, "58": ip.ICMPV6}


def updated(rule, update):
    """What an update names is replaced, but for Forwarding Parameters, which it updates in turn."""
    new = [element for element in update.ies if element.type != Ie.UPDATE_FORWARDING_PARAMETERS]
    for change in update.all(Ie.UPDATE_FORWARDING_PARAMETERS):
        [old] = rule.all(Ie.FORWARDING_PARAMETERS) or [ie(Ie.FORWARDING_PARAMETERS)]
        new.append(updated(old, change))
    named = {element.type for element in new}
    return ie(rule.type, [element for element in rule.ies if element.type not in named], new)


@dataclass(frozen=True)
class End:
    """One side of a filter. None matches anything."""
    network: object = None
    ports: range | None = None

    @classmethod
    def parse(cls, address, ports):
        bounds = ports and [int(port) for port in ports.split("-")]
        return cls(None if address in ("any", "assigned") else ipaddress.ip_network(address, strict=False),
                   bounds and range(bounds[0], bounds[-1] + 1))

    def matches(self, address, port):
        return ((self.network is None or ipaddress.ip_address(address) in self.network)
                and (self.ports is None or port in self.ports))

    def sample(self, default):
        return str(self.network[0]) if self.network else default, self.ports[-1] if self.ports else 40000


def filters_of(pdi):
    """As (protocol, far end, UE's end). A PDI with none matches anything."""
    flows = [FLOW.fullmatch(element.value[4:].decode()) for element in pdi.all(Ie.SDF_FILTER)]
    return [(PROTOCOLS[flow[1]], End.parse(flow[2], flow[3]), End.parse(flow[4], flow[5]))
            for flow in flows] or [(None, End(), End())]


def prefix_of(address):
    return ipaddress.ip_network(f"{address}/{64 if ':' in address else 32}", strict=False)


@dataclass(frozen=True)
class Probe:
    """It comes through the tunnel `teid`, or else from the data network. Each end is (address, port)."""
    teid: int | None
    qfi: int | None
    uplink: bool
    protocol: int
    remote: tuple
    ue: tuple

    def packet(self, payload):
        (source, source_port), (destination, port) = (self.ue, self.remote)[::1 if self.uplink else -1]
        if self.protocol == ip.ICMPV6:
            return ip.icmp(source, destination, 128, bytes(4) + payload)
        return ip.udp(source, destination, payload, source_port, port)


class Model:
    def __init__(self):
        self.rules = {kind: {} for kind in KINDS}
        self._chosen = {}

    def apply(self, request, response):
        for kind, (create, update, remove) in KINDS.items():
            rules = self.rules[kind]
            for element in request.all(remove):
                del rules[int(element[kind])]
            for element in request.all(create):
                rules[int(element[kind])] = element
            for element in request.all(update):
                rules[int(element[kind])] = updated(rules[int(element[kind])], element)
        self._chosen |= {int(created[Ie.PDR_ID]): read_f_teid(created[Ie.F_TEID])[0]
                         for created in response.all(Ie.CREATED_PDR) if Ie.F_TEID in created}

    @property
    def _pdrs(self):
        return self.rules[Ie.PDR_ID].values()

    @property
    def addresses(self):
        return sorted({address for pdr in self._pdrs for address in read_ue_addresses(pdr[Ie.PDI])})

    def _teid(self, pdr):
        for element in pdr[Ie.PDI].all(Ie.F_TEID):
            return self._chosen[int(pdr[Ie.PDR_ID])] if element.value[0] & 4 else read_f_teid(element)[0]
        return None

    def probes(self):
        for pdr in self._pdrs:
            pdi = pdr[Ie.PDI]
            qfi = int(pdi[Ie.QFI]) if Ie.QFI in pdi else None
            for protocol, far_end, ue_end in filters_of(pdi):
                own = ["fe80::2"] if protocol == ip.ICMPV6 else self.addresses or [ue_address_of(1)]
                for address in own:
                    remote = far_end.sample(REMOTE_V6 if ":" in address else REMOTE)
                    ue = ue_end.sample(address)
                    if self._teid(pdr) is None:  # only a packet for the UE comes from the data network
                        ue = (address, ue[1])
                    if (":" in remote[0]) == (":" in ue[0]):
                        yield Probe(self._teid(pdr), qfi, int(pdi[Ie.SOURCE_INTERFACE]) == ACCESS,
                                    protocol or ip.UDP, remote, ue)

    def _matches(self, pdr, probe):
        pdi = pdr[Ie.PDI]
        prefixes = list(map(prefix_of, read_ue_addresses(pdi)))
        return (self._teid(pdr) == probe.teid
                and (not prefixes or prefix_of(probe.ue[0]) in prefixes)
                and (Ie.QFI not in pdi or probe.qfi in map(int, pdi.all(Ie.QFI)))
                and any(protocol in (None, probe.protocol) and far_end.matches(*probe.remote)
                        and ue_end.matches(*probe.ue) for protocol, far_end, ue_end in filters_of(pdi)))

    def outcome(self, probe):
        """("drop",), ("buffer",), ("redirect",), ("data network",) or ("tunnel", TEID, QFI)."""
        pdr = min((pdr for pdr in self._pdrs if self._matches(pdr, probe)),
                  key=lambda pdr: int(pdr[Ie.PRECEDENCE]) if Ie.PRECEDENCE in pdr else 0)
        far = self.rules[Ie.FAR_ID][int(pdr[Ie.FAR_ID])]
        action = flags_of(far[Ie.APPLY_ACTION])
        if action & (BUFF | NOCP):
            return "buffer",
        if not action & FORW or Ie.FORWARDING_PARAMETERS not in far:
            return "drop",
        parameters = far[Ie.FORWARDING_PARAMETERS]
        destination = int(parameters[Ie.DESTINATION_INTERFACE])
        if Ie.REDIRECT_INFORMATION in parameters:
            return "redirect",
        if Ie.OUTER_HEADER_CREATION in parameters:
            teid = int.from_bytes(parameters[Ie.OUTER_HEADER_CREATION].value[2:6], "big")
            return "tunnel", teid, None if destination == CP_FUNCTION else self._qfi(pdr, probe)
        return ("data network",) if destination in (CORE, SGI_LAN) and not self._is_relay else ("drop",)

    @property
    def _is_relay(self):
        """An S-GW has no UE address, and its Core side is a tunnel even before it knows where to."""
        return not self.addresses and all(self._teid(pdr) is not None for pdr in self._pdrs)

    def _qfi(self, pdr, probe):
        qers = [self.rules[Ie.QER_ID][int(number)] for number in pdr.all(Ie.QER_ID)]
        if not qers and int(pdr[Ie.PDI][Ie.SOURCE_INTERFACE]) == CP_FUNCTION:  # it takes the default flow
            qers = list(self.rules[Ie.QER_ID].values())
        return next((int(qer[Ie.QFI]) for qer in qers if Ie.QFI in qer), probe.qfi)
