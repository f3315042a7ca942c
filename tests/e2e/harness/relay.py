"""A session from tunnel to tunnel, as an SGW-U or an intermediate UPF has. It knows no UE address."""
from . import ip
from .lab import REMOTE, ue_address_of
from .rules import ACCESS, CORE, choose_teid, create_pdr, far_to, pdi
from .ue import DOWNLINK, UPLINK

GNB_TEID, ANCHOR_TEID = 0xb000_0001, 0xa000_0001
UP = ip.udp(ue_address_of(1), REMOTE, b"uplink")
DOWN = ip.udp(REMOTE, ue_address_of(1), b"downlink")


class Relay:
    """`access` and `core` are further Forwarding Parameters for each side."""

    def __init__(self, smf, gnb, anchor, access=(), core=(), removal=6):
        self.gnb, self.anchor = gnb, anchor
        v6 = {peer: ":" in peer.address for peer in (gnb, anchor)}
        self.session = smf.establish(
            [create_pdr(number, pdi(source, choose_teid(v4=not v6[peer], v6=v6[peer])), far=number,
                        removal=removal)
             for number, source, peer in ((UPLINK, ACCESS, gnb), (DOWNLINK, CORE, anchor))],
            far_to(UPLINK, anchor, ANCHOR_TEID, core, destination=CORE),
            far_to(DOWNLINK, gnb, GNB_TEID, access))

    def send_up(self, packet=UP, **options):
        self.gnb.send(self.session.teid(UPLINK), packet, **options)

    def send_down(self, packet=DOWN, **options):
        self.anchor.send(self.session.teid(DOWNLINK), packet, **options)

    def check_up(self, packet=UP, **options):
        self.send_up(packet, **options)
        return self.anchor.expect(ANCHOR_TEID, packet)

    def check_down(self, packet=DOWN, **options):
        self.send_down(packet, **options)
        return self.gnb.expect(GNB_TEID, packet)
