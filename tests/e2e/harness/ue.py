"""A subscriber with the usual session, and a network interface for real programs."""
import fcntl
import os
import select
import struct
import threading

from . import ip
from .lab import REMOTE, REMOTE_V6, ue_address_of
from .rules import (ACCESS, CORE, choose_teid, create_far, create_pdr, f_teid, forwarding, pdi, tunnel,
                    ue_address)

UPLINK, DOWNLINK = 1, 2  # the IDs of the usual session's PDRs and FARs


class Ue:
    """A dual-stack UE. Its number decides its addresses and its TEID at the gNB."""

    def __init__(self, gnb, dn, number=1):
        self.gnb, self.dn = gnb, dn
        self.address, self.address_v6 = ue_address_of(number), ue_address_of(number, 6)
        self.gnb_teid = 0xb000_0000 + number
        self.session = self.teid = None

    def uplink_pdi(self, *more, teid=None):
        """All uplink PDIs of one request get the same TEID, and later ones the session's."""
        teid, v6 = teid or self.teid, ":" in self.gnb.address
        local = f_teid(teid, self.gnb.upf[0]) if teid else choose_teid(v4=not v6, v6=v6, choose_id=1)
        return pdi(ACCESS, local, ue_address(self.address, self.address_v6), more)

    def downlink_pdi(self, *more):
        return pdi(CORE, ue_address(self.address, self.address_v6, destination=True), more)

    def rules(self, teid=None, **pdr_fields):
        """Two PDRs and two FARs, in that order. Without a `teid` the UPF chooses."""
        return [create_pdr(UPLINK, self.uplink_pdi(teid=teid), far=UPLINK, removal=6, **pdr_fields),
                create_pdr(DOWNLINK, self.downlink_pdi(), far=DOWNLINK, **pdr_fields),
                create_far(UPLINK, forwarding(CORE)),
                create_far(DOWNLINK, forwarding(ACCESS, tunnel(self.gnb_teid, self.gnb.address)))]

    def establish(self, smf, *rules, teid=None, **options):
        """A session of exactly these rules."""
        self.session = smf.establish(rules, **options)
        self.teid = teid or self.session.teid(UPLINK)
        return self

    def attach(self, smf, *more, teid=None, **pdr_fields):
        """The usual session, and `more`."""
        return self.establish(smf, self.rules(teid, **pdr_fields), more, teid=teid)

    def _ends(self, version):
        return (self.address_v6, REMOTE_V6) if version == 6 else (self.address, REMOTE)

    def uplink(self, payload=b"uplink", version=4, **fields):
        return ip.udp(*self._ends(version), payload, **fields)

    def downlink(self, payload=b"downlink", version=4, **fields):
        return ip.udp(*reversed(self._ends(version)), payload, **fields)

    def send(self, packet, **options):
        self.gnb.send(self.teid, packet, **options)

    def check_uplink(self, packet=None, **options):
        """The packet must be the next to reach the data network. So it also proves that no other came."""
        packet = packet or self.uplink(b"marker")
        self.send(packet, **options)
        assert self.dn.receive() == packet

    def check_downlink(self, packet=None, teid=None):
        """The packet must be the next to reach the gNB. Returns its G-PDU."""
        packet = packet or self.downlink(b"marker")
        self.dn.send(packet)
        return self.gnb.expect(teid or self.gnb_teid, packet)

    def check_both_ways(self, version=4):
        self.check_uplink(self.uplink(version=version))
        self.check_downlink(self.downlink(version=version))

    def plug_in(self, lab, mtu=1400, qfi=None):
        """A namespace whose only way out is this UE's tunnel."""
        namespace = lab.namespace()
        lab.own(_Interface(namespace, self, qfi))
        namespace.ip("link set lo up", f"link set radio mtu {mtu} addrgenmode none", "link set radio up",
                     f"address add {self.address}/32 dev radio", "route add 0.0.0.0/0 dev radio",
                     f"address add {self.address_v6}/64 dev radio nodad", "route add ::/0 dev radio",
                     f"route add local {self.address_v6} dev lo")
        return namespace


class _Interface:
    """A TUN device, and a thread that carries its packets into the tunnel."""

    def __init__(self, namespace, ue, qfi):
        tunsetiff, iff_tun_no_pi = 0x400454ca, 0x1001
        with namespace.entered():
            self._tun = open("/dev/net/tun", "r+b", buffering=0)
        fcntl.ioctl(self._tun, tunsetiff, struct.pack("16sH22x", b"radio", iff_tun_no_pi))
        self._ue, self._qfi, self._closing = ue, qfi, os.eventfd(0)
        self._writing = threading.Lock()
        ue.gnb.sinks[ue.gnb_teid] = self._deliver
        self._carrier = threading.Thread(target=self._carry, daemon=True)
        self._carrier.start()

    def _deliver(self, message):
        with self._writing:
            if not self._tun.closed:
                self._tun.write(message.payload)

    def _carry(self):
        while self._closing not in select.select([self._tun, self._closing], [], [])[0]:
            self._ue.send(self._tun.read(65535), qfi=self._qfi)

    def close(self):
        os.eventfd_write(self._closing, 1)
        self._carrier.join()
        os.close(self._closing)
        with self._writing:
            self._tun.close()
