"""The rules of a session as IEs (TS 29.244 7.5.2 and 7.5.4). Each builder takes further IEs as `*more`."""
import struct

from .numbers import Ie
from .pfcp import by_family, flags, ie, labels, u8, u16, u32

ACCESS, CORE, SGI_LAN, CP_FUNCTION = range(4)  # 8.2.2
DROP, FORW, BUFF, NOCP, DUPL = 1, 2, 4, 8, 16  # 8.2.26
DURAT, VOLUM = 1, 2  # 8.2.40
IMMER, TERMR = 1 << 7, 1 << 11  # 8.2.41
MNOP = 16  # 8.2.68
DROBU, SNDEM, QAURR = (u8(Ie.PFCPSMREQ_FLAGS, 1 << bit) for bit in range(3))  # 8.2.31
S1_U, S5_U, N3, N3_FORWARDING, N9 = (u8(Ie.INTERFACE_TYPE, value) for value in (0, 1, 11, 14, 15))  # 8.2.118


def f_teid(teid, *addresses):
    """8.2.3, chosen by the control plane."""
    present, octets = by_family(addresses)
    return ie(Ie.F_TEID, struct.pack("!BI", present, teid), octets)


def choose_teid(v4=True, v6=False, choose_id=None):
    """8.2.3, for the user plane to choose."""
    first = 4 | v6 << 1 | v4
    return ie(Ie.F_TEID, bytes([first] if choose_id is None else [first | 8, choose_id]))


def ue_address(*addresses, destination=False, delegation_bits=None, prefix_length=None):
    """8.2.62."""
    present, octets = by_family(addresses, v4_flag=2, v6_flag=1)
    present |= destination << 2 | (delegation_bits is not None) << 3 | (prefix_length is not None) << 6
    lengths = bytes(length for length in (delegation_bits, prefix_length) if length is not None)
    return ie(Ie.UE_IP_ADDRESS, bytes([present]), octets, lengths)


def choose_ue_address(v4=True, v6=False, destination=False):
    """8.2.62, for the user plane to choose."""
    return u8(Ie.UE_IP_ADDRESS, v6 << 5 | v4 << 4 | destination << 2)


def framed_route(text):
    return ie(Ie.FRAMED_IPV6_ROUTE if ":" in text else Ie.FRAMED_ROUTE, text)


def network_instance(name):
    return ie(Ie.NETWORK_INSTANCE, labels(name))


def sdf_filter(flow=None, tos=None, spi=None, flow_label=None, filter_id=None):
    """8.2.5. `tos` is a value and a mask."""
    fields = [None if flow is None else struct.pack("!H", len(flow)) + flow.encode(),
              None if tos is None else bytes(tos),
              *(None if value is None else value.to_bytes(size, "big")
                for value, size in ((spi, 4), (flow_label, 3), (filter_id, 4)))]
    present = sum(1 << bit for bit, value in enumerate(fields) if value is not None)
    return ie(Ie.SDF_FILTER, bytes([present, 0]), fields)


def qfi(value):
    return u8(Ie.QFI, value)


def tunnel(teid, *addresses):
    """8.2.56: Outer Header Creation of GTP-U."""
    present, octets = by_family(addresses)
    return ie(Ie.OUTER_HEADER_CREATION, struct.pack("!BxI", present, teid), octets)


def pdi(source, *more):
    return ie(Ie.PDI, u8(Ie.SOURCE_INTERFACE, source), more)


def _pdr(kind, pdr_id, more, far=None, precedence=None, removal=None, qers=(), urrs=()):
    return ie(kind, u16(Ie.PDR_ID, pdr_id), u32(Ie.PRECEDENCE, precedence), more,
              u8(Ie.OUTER_HEADER_REMOVAL, removal), u32(Ie.FAR_ID, far),
              [u32(Ie.URR_ID, urr) for urr in urrs], [u32(Ie.QER_ID, qer) for qer in qers])


def create_pdr(pdr_id, *more, precedence=100, **fields):
    """The fields are far, precedence, removal, qers and urrs."""
    return _pdr(Ie.CREATE_PDR, pdr_id, more, precedence=precedence, **fields)


def update_pdr(pdr_id, *more, **fields):
    return _pdr(Ie.UPDATE_PDR, pdr_id, more, **fields)


def forwarding(destination, *more):
    return ie(Ie.FORWARDING_PARAMETERS, u8(Ie.DESTINATION_INTERFACE, destination), more)


def update_forwarding(*more, destination=None):
    return ie(Ie.UPDATE_FORWARDING_PARAMETERS, u8(Ie.DESTINATION_INTERFACE, destination), more)


def create_far(far_id, *more, action=FORW):
    return ie(Ie.CREATE_FAR, u32(Ie.FAR_ID, far_id), flags(Ie.APPLY_ACTION, action, 2), more)


def update_far(far_id, *more, action=None):
    return ie(Ie.UPDATE_FAR, u32(Ie.FAR_ID, far_id), flags(Ie.APPLY_ACTION, action, 2), more)


def far_to(far_id, peer, teid, *more, destination=ACCESS):
    """A FAR that forwards into a tunnel to a gtpu.Peer."""
    return create_far(far_id, forwarding(destination, tunnel(teid, peer.address), more))


def switch_far(far_id, peer, teid, *more, action=FORW):
    return update_far(far_id, update_forwarding(tunnel(teid, peer.address), more), action=action)


def gates(uplink=True, downlink=True):
    """8.2.7. True is open."""
    return u8(Ie.GATE_STATUS, (not uplink) << 2 | (not downlink))


def bit_rate(uplink_kbps, downlink_kbps, kind=Ie.MBR):
    """8.2.8 and 8.2.9."""
    return ie(kind, uplink_kbps.to_bytes(5, "big"), downlink_kbps.to_bytes(5, "big"))


def create_qer(qer_id, *more, gate=gates()):
    return ie(Ie.CREATE_QER, u32(Ie.QER_ID, qer_id), gate, more)


def update_qer(qer_id, *more):
    return ie(Ie.UPDATE_QER, u32(Ie.QER_ID, qer_id), more)


def create_urr(urr_id, *more, method=VOLUM, triggers=0):
    return ie(Ie.CREATE_URR, u32(Ie.URR_ID, urr_id), u8(Ie.MEASUREMENT_METHOD, method),
              flags(Ie.REPORTING_TRIGGERS, triggers, 3), more)


def update_urr(urr_id, *more):
    return ie(Ie.UPDATE_URR, u32(Ie.URR_ID, urr_id), more)


def create_bar(bar_id, *more):
    return ie(Ie.CREATE_BAR, u8(Ie.BAR_ID, bar_id), more)


def update_bar(bar_id, *more):
    return ie(Ie.UPDATE_BAR, u8(Ie.BAR_ID, bar_id), more)


def endpoint_id(value):
    return u8(Ie.TRAFFIC_ENDPOINT_ID, value)


def create_endpoint(number, *more):
    return ie(Ie.CREATE_TRAFFIC_ENDPOINT, endpoint_id(number), more)


def update_endpoint(number, *more):
    return ie(Ie.UPDATE_TRAFFIC_ENDPOINT, endpoint_id(number), more)


def remove_endpoint(number):
    return ie(Ie.REMOVE_TRAFFIC_ENDPOINT, endpoint_id(number))


def query_urr(urr_id):
    return ie(Ie.QUERY_URR, u32(Ie.URR_ID, urr_id))


def remove_pdr(pdr_id):
    return ie(Ie.REMOVE_PDR, u16(Ie.PDR_ID, pdr_id))


def remove_far(far_id):
    return ie(Ie.REMOVE_FAR, u32(Ie.FAR_ID, far_id))


def remove_qer(qer_id):
    return ie(Ie.REMOVE_QER, u32(Ie.QER_ID, qer_id))


def remove_urr(urr_id):
    return ie(Ie.REMOVE_URR, u32(Ie.URR_ID, urr_id))


def remove_bar(bar_id):
    return ie(Ie.REMOVE_BAR, u8(Ie.BAR_ID, bar_id))
