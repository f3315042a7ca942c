"""
The least IKEv2 initiator that gets keys, written from RFC 7296, with scapy for ESP. strongSwan without a
kernel's help always uses UDP, so this is the peer for plain ESP. It can also forge what strongSwan would not.
"""
import hashlib
import hmac
import os
import socket
import struct

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.ipsec import ESP, SecurityAssociation

from . import ip
from .lab import SMF, UPF_N4
from .netns import family_of
from .tunnel import KEY
from .waiting import PATIENCE

SA, KE, ID_I, AUTH, NONCE, NOTIFY, DELETE, TS_I, TS_R, ENCRYPTED = 33, 34, 35, 39, 40, 41, 42, 44, 45, 46
SA_INIT, IKE_AUTH, INFORMATIONAL = 34, 35, 37
NAT_SOURCE, NAT_DESTINATION, COOKIE = 16388, 16389, 16390

# By Ringway's name: transforms as (type, ID, key bits), then scapy's algorithms with their key lengths.
ESP_SUITES = {
    "aes256-sha256": ([(1, 12, 256), (3, 12, 0)], "AES-CBC", 32, "SHA2-256-128", 32),
    "aes128-sha384": ([(1, 12, 128), (3, 13, 0)], "AES-CBC", 16, "SHA2-384-192", 48),
    "aes192-sha512": ([(1, 12, 192), (3, 14, 0)], "AES-CBC", 24, "SHA2-512-256", 64),
    "aes128gcm16": ([(1, 20, 128)], "AES-GCM", 20, None, 0),
    "aes256gcm16": ([(1, 20, 256)], "AES-GCM", 36, None, 0),
    "chacha20poly1305": ([(1, 28, 0)], "CHACHA20-POLY1305", 36, None, 0),
}


def _prf(key, data):
    return hmac.digest(key, data, "sha256")


def _keys(key, seed, *lengths):
    """prf+ (2.13), cut into pieces."""
    stream, block = b"", b""
    while len(stream) < sum(lengths):
        block = _prf(key, block + seed + bytes([len(stream) // 32 + 1]))
        stream += block
    return [stream[sum(lengths[:n]):sum(lengths[:n + 1])] for n in range(len(lengths))]


def _chain(payloads):
    kinds = [kind for kind, _ in payloads] + [0]
    return kinds[0], b"".join(struct.pack("!BxH", following, 4 + len(body)) + body
                              for following, (_, body) in zip(kinds[1:], payloads))


def _unchain(kind, data):
    payloads = {}
    while kind:
        following, length = struct.unpack_from("!BxH", data)
        body = data[4:length]
        payloads |= {int.from_bytes(body[2:4], "big"): body[4:]} if kind == NOTIFY else {kind: body}
        kind, data = following, data[length:]
    return payloads


def _proposal(protocol, spi, transforms):
    bodies = [struct.pack("!BxH", kind, number) + (struct.pack("!HH", 0x800e, bits) if bits else b"")
              for kind, number, bits in transforms]
    listed = b"".join(struct.pack("!BxH", 3 * (n < len(bodies)), 4 + len(body)) + body
                      for n, body in enumerate(bodies, 1))
    return struct.pack("!2xH4B", 8 + len(spi) + len(listed), 1, protocol, len(spi),
                       len(bodies)) + spi + listed


def _notify(kind, data):
    return NOTIFY, struct.pack("!2xH", kind) + data


EVERYTHING = struct.pack("!B3x", 2) + b"".join(
    struct.pack("!BxHHH", kind, 8 + 2 * size, 0, 65535) + bytes(size) + b"\xff" * size
    for kind, size in ((7, 4), (8, 16)))


class Initiator:
    """With `fakes_nat`, it tells Ringway that Ringway is behind a NAT."""

    def __init__(self, lab, address=SMF, upf=UPF_N4, fakes_nat=False):
        self.address, self.upf, self._fakes_nat = address, upf, fakes_nat
        self.udp, self.nat = lab.own(lab.ran.udp(address)), lab.own(lab.ran.udp(address))
        self.raw = lab.own(lab.ran.socket(family_of(address), socket.SOCK_RAW, ip.ESP))
        self.raw.bind((address, 0))
        for each in (self.udp, self.nat, self.raw):
            each.settimeout(PATIENCE)
        self._private, self._nonce = X25519PrivateKey.generate(), os.urandom(32)
        self._spis, self._id, self.is_floated = os.urandom(8) + bytes(8), 0, False

    def _header(self, first, exchange, length):
        return self._spis + struct.pack("!4BII", first, 0x20, exchange, 0x08, self._id, 28 + length)

    def opening(self, *cookie):
        """Its IKE_SA_INIT request."""
        def nat_hash(address, port):
            return hashlib.sha1(self._spis + ip.packed(address) + struct.pack("!H", port)).digest()

        public = self._private.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw)
        first, body = _chain([*(_notify(COOKIE, each) for each in cookie),
                              (SA, _proposal(1, b"", [(1, 20, 256), (2, 5, 0), (4, 31, 0)])),
                              (KE, struct.pack("!H2x", 31) + public), (NONCE, self._nonce),
                              _notify(NAT_SOURCE, nat_hash(self.address, self.udp.getsockname()[1])),
                              _notify(NAT_DESTINATION, nat_hash(self.upf, 500 + self._fakes_nat))])
        return self._header(first, SA_INIT, len(body)) + body

    def send_ike(self, message):
        if self.is_floated:
            self.nat.sendto(bytes(4) + message, (self.upf, 4500))
        else:
            self.udp.sendto(message, (self.upf, 500))

    def _exchange(self, request):
        self.send_ike(request)
        return self.nat.recv(65535)[4:] if self.is_floated else self.udp.recv(65535)

    def sealed(self, exchange, payloads):
        """Its next request."""
        first, text = _chain(payloads)
        length, iv = 4 + 8 + len(text) + 1 + 16, os.urandom(8)
        header = self._header(ENCRYPTED, exchange, length) + struct.pack("!BxH", first, length)
        return header + iv + AESGCM(self._own[:32]).encrypt(self._own[32:] + iv, text + b"\0", header)

    def request(self, exchange, payloads):
        """The answer's payloads, and its notifications, by type."""
        self.last_request = self.sealed(exchange, payloads)
        answer = self._exchange(self.last_request)
        text = AESGCM(self._theirs[:32]).decrypt(self._theirs[32:] + answer[32:40], answer[40:], answer[:32])
        self._id += 1
        return _unchain(answer[28], text)

    def connect(self, suite="aes256gcm16"):
        answer = self._exchange(opening := self.opening())
        if cookie := _unchain(answer[16], answer[28:]).get(COOKIE):
            answer = self._exchange(opening := self.opening(cookie))
        got = _unchain(answer[16], answer[28:])
        self._spis, self._id, nonces = answer[:16], 1, self._nonce + got[NONCE]
        self.is_floated = got[NAT_SOURCE] != hashlib.sha1(
            self._spis + ip.packed(self.upf) + struct.pack("!H", 500 + self._fakes_nat)).digest()
        shared = self._private.exchange(X25519PublicKey.from_public_bytes(got[KE][4:]))
        derive, self._own, self._theirs, identifying = _keys(_prf(nonces, shared), nonces + self._spis, 32,
                                                             36, 36, 32)

        identity = struct.pack("!B3x", 5 if ":" in self.address else 1) + ip.packed(self.address)
        proof = _prf(_prf(KEY.encode(), b"Key Pad for IKEv2"),
                     opening + got[NONCE] + _prf(identifying, identity))
        transforms, cipher, cipher_size, integrity, integrity_size = ESP_SUITES[suite]
        spi = b"\xc0" + os.urandom(3)
        got = self.request(IKE_AUTH, [(ID_I, identity), (AUTH, b"\2\0\0\0" + proof),
                                      (SA, _proposal(3, spi, [*transforms, (5, 0, 0)])),
                                      (TS_I, EVERYTHING), (TS_R, EVERYTHING)])
        keys = _keys(derive, nonces, *(cipher_size, integrity_size) * 2)
        self._outwards, self._inwards = (
            SecurityAssociation(ESP, int.from_bytes(number, "big"), crypt_algo=cipher, crypt_key=own[0],
                                auth_algo=integrity, auth_key=own[1], tunnel_header=IP(src=SMF, dst=UPF_N4))
            for number, own in ((got[SA][8:12], keys[:2]), (spi, keys[2:])))
        return self

    def encrypt(self, packet, sequence=None):
        return bytes(self._outwards.encrypt((IPv6 if ip.is_ipv6(packet) else IP)(packet),
                                            seq_num=sequence)[ESP])

    def send_esp(self, esp):
        if self.is_floated:
            self.nat.sendto(esp, (self.upf, 4500))
        else:
            self.raw.sendto(esp, (self.upf, 0))

    def send(self, packet):
        self.send_esp(self.encrypt(packet))

    def receive(self):
        """The next inner packet."""
        esp = (self.nat if self.is_floated else self.raw).recv(65535)
        if not self.is_floated and ":" not in self.address:
            esp = ip.body_of(esp)
        return bytes(self._inwards.decrypt(IP(ip.packet(UPF_N4, SMF, ip.ESP, esp))))
