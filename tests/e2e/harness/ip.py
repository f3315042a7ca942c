"""The subscriber's own IP packets, as bytes. Scapy does the same, a hundred times more slowly."""
import socket
import struct

from .netns import family_of

ICMP, TCP, UDP, IPV6_FRAGMENT, ESP, ICMPV6 = 1, 6, 17, 44, 50, 58
DONT_FRAGMENT = 0x4000


def packed(address):
    return socket.inet_pton(family_of(address), address)


def unpacked(octets):
    return socket.inet_ntop(socket.AF_INET if len(octets) == 4 else socket.AF_INET6, octets)


def checksum(data):
    """RFC 1071. The sum of 16-bit words with carry is the remainder by 0xffff."""
    return (0xffff - int.from_bytes(data + bytes(len(data) % 2), "big") % 0xffff) % 0xffff


def _with_checksum(data, offset, covered):
    return data[:offset] + struct.pack("!H", checksum(covered) or 0xffff) + data[offset + 2:]


def _with_header_checksum(data):
    header = data[:10] + bytes(2) + data[12:(data[0] & 15) * 4]
    return data[:10] + struct.pack("!H", checksum(header)) + data[12:]


def packet(source, destination, protocol, body, tos=0, flow_label=0, flags=0, options=b"", identity=1):
    """IPv4 or IPv6, as the addresses are. `flags` is IPv4's word of flags and fragment offset."""
    addresses = packed(source) + packed(destination)
    if ":" in source:
        first_word = 6 << 28 | tos << 20 | flow_label
        return struct.pack("!IHBB", first_word, len(body), protocol, 64) + addresses + body
    size = 20 + len(options)
    header = struct.pack("!BBHHHBB2x", 0x40 | size // 4, tos, size + len(body), identity, flags, 64, protocol)
    return _with_header_checksum(header + addresses + options + body)


def _transport(source, destination, protocol, body, checksum_at, fields):
    pseudo_header = packed(source) + packed(destination) + struct.pack("!HH", protocol, len(body))
    body = _with_checksum(body, checksum_at, pseudo_header + body)
    return packet(source, destination, protocol, body, **fields)


def udp(source, destination, payload=b"data", source_port=40000, destination_port=40001, **fields):
    body = struct.pack("!HHHH", source_port, destination_port, 8 + len(payload), 0) + payload
    return _transport(source, destination, UDP, body, 6, fields)


def tcp(source, destination, payload=b"", source_port=40000, destination_port=40001, control=0x10,
        tcp_options=b"", sequence=1, **fields):
    offset = 5 + len(tcp_options) // 4 << 4
    header = struct.pack("!HHIIBBHHH", source_port, destination_port, sequence, 1, offset, control, 8192,
                         0, 0)
    return _transport(source, destination, TCP, header + tcp_options + payload, 16, fields)


def icmp(source, destination, kind, body=bytes(4)):
    """ICMP or ICMPv6, as the addresses are."""
    message = bytes([kind, 0, 0, 0]) + body
    if ":" in source:
        return _transport(source, destination, ICMPV6, message, 2, {})
    return packet(source, destination, ICMP, _with_checksum(message, 2, message))


def fragments(data, size, identity=1):
    """The packet in pieces of `size` octets, a multiple of 8 (RFC 791, RFC 8200 4.5)."""
    body, ends, pieces = body_of(data), (source_of(data), destination_of(data)), []
    for offset in range(0, len(body), size):
        more, piece = offset + size < len(body), body[offset:offset + size]
        if is_ipv6(data):
            header = struct.pack("!BxHI", protocol_of(data), offset | more, identity)
            pieces.append(packet(*ends, IPV6_FRAGMENT, header + piece))
        else:
            pieces.append(packet(*ends, protocol_of(data), piece, flags=more << 13 | offset // 8,
                                 identity=identity))
    return pieces


def is_ipv6(data):
    return data[0] >> 4 == 6


def protocol_of(data):
    return data[6 if is_ipv6(data) else 9]


def tos_of(data):
    return int.from_bytes(data[:2], "big") >> 4 & 0xff if is_ipv6(data) else data[1]


def source_of(data):
    return unpacked(data[8:24] if is_ipv6(data) else data[12:16])


def destination_of(data):
    return unpacked(data[24:40] if is_ipv6(data) else data[16:20])


def body_of(data):
    return data[40 if is_ipv6(data) else (data[0] & 15) * 4:]


def one_hop_earlier(data):
    """The packet as it was before a router took one off its time to live."""
    if is_ipv6(data):
        return data[:7] + bytes([min(data[7] + 1, 255)]) + data[8:]
    return _with_header_checksum(data[:8] + bytes([min(data[8] + 1, 255)]) + data[9:])
