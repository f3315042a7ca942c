"""A UE's path through two sessions: a relay (S-GW or visited UPF), and an anchor (P-GW or home UPF)."""
from .numbers import Ie
from .pfcp import ie, read_volume, u8
from .rules import (ACCESS, BUFF, CORE, FORW, MNOP, SNDEM, choose_teid, create_far, create_pdr, create_urr,
                    forwarding, pdi, tunnel, ue_address, update_far, update_forwarding)
from .ue import DOWNLINK, UPLINK

S1_U, S5_U, S2B_U, DL_FORWARDING, N3, N9, S8_U, N9_ROAMING = (
    u8(Ie.INTERFACE_TYPE, value) for value in (0, 1, 7, 10, 11, 15, 19, 21))
LI_FUNCTION = 4


def user_id(imsi):
    """TS 29.244 8.2.101."""
    digits = imsi + "f" * (len(imsi) % 2)
    octets = bytes.fromhex("".join(digits[at + 1] + digits[at] for at in range(0, len(digits), 2)))
    return ie(Ie.USER_ID, bytes([1, len(octets)]), octets)


def counting_urr(urr_id=1, *more, **options):
    return create_urr(urr_id, u8(Ie.MEASUREMENT_INFORMATION, MNOP), more, **options)


def duplicating(peer, teid, *more, kind=Ie.DUPLICATING_PARAMETERS):
    return ie(kind, u8(Ie.DESTINATION_INTERFACE, LI_FUNCTION), tunnel(teid, peer.address), more)


def usage_in(response):
    """The Volume Measurement of each URR that a modification or a deletion reports."""
    reports = response.all(Ie.USAGE_REPORT_IN_MODIFICATION) + response.all(Ie.USAGE_REPORT_IN_DELETION)
    return {int(report[Ie.URR_ID]): read_volume(report) for report in reports}


def volume_of(uplink, downlink):
    """What a counting_urr() must report of these packets."""
    up, down = (sum(map(len, packets)) for packets in (uplink, downlink))
    return {"total": up + down, "uplink": up, "downlink": down, "total_packets": len(uplink) + len(downlink),
            "uplink_packets": len(uplink), "downlink_packets": len(downlink)}


def end_of(session, pdr_id):
    """The F-TEID that was chosen for a PDR, as (TEID, address)."""
    teid, addresses = session.f_teids[pdr_id]
    return teid, addresses[0]


def far_towards(far_id, destination, end, kind):
    """With no `end` it buffers."""
    return create_far(far_id, forwarding(destination, end and tunnel(*end), kind),
                      action=FORW if end else BUFF)


def point(far_id, end, kind=None, end_marker=False, action=FORW):
    return update_far(far_id, update_forwarding(tunnel(*end), kind, SNDEM if end_marker else None),
                      action=action)


def establish_relay(smf, *more, ran=None, anchor=None, access=S1_U, core=S5_U):
    """`ran` and `anchor` are the far ends that are known so far."""
    return smf.establish(
        create_pdr(UPLINK, pdi(ACCESS, choose_teid(), access), far=UPLINK, removal=6, urrs=[1]),
        create_pdr(DOWNLINK, pdi(CORE, choose_teid(), core), far=DOWNLINK, removal=6, urrs=[1]),
        far_towards(UPLINK, CORE, anchor, core), far_towards(DOWNLINK, ACCESS, ran, access),
        counting_urr(), more)


def anchor_uplink(ue, pdr_id, kind, **fields):
    return create_pdr(pdr_id, pdi(ACCESS, choose_teid(), ue_address(ue.address, ue.address_v6), kind),
                      far=UPLINK, removal=6, urrs=[1], **fields)


def establish_anchor(smf, ue, downlink, *more, access=S5_U, **pdr_fields):
    return smf.establish(anchor_uplink(ue, UPLINK, access, **pdr_fields),
                         create_pdr(DOWNLINK, ue.downlink_pdi(), far=DOWNLINK, urrs=[1], **pdr_fields),
                         create_far(UPLINK, forwarding(CORE)), far_towards(DOWNLINK, ACCESS, downlink,
                                                                           access),
                         counting_urr(), more)


def enter_by(ue, end, gnb=None):
    """From now on the UE's uplink goes to that F-TEID."""
    ue.gnb = gnb or ue.gnb
    ue.teid, ue.gnb.upf = end[0], (end[1], ue.gnb.upf[1])


def ran_end(ue, gnb=None):
    return ue.gnb_teid, (gnb or ue.gnb).address
