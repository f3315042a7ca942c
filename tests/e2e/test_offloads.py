"""Bulk TCP crosses the TUN device many segments at a time. Nobody outside may be able to tell."""
import json
import socket

import pytest

from harness import ip
from harness.gtpu import Gtpu
from harness.lab import REMOTE, REMOTE_V6, SERVER, SERVER_V6
from harness.netns import family_of
from harness.rules import create_urr
from harness.waiting import PATIENCE, wait_for

pytestmark = pytest.mark.signalling


def frames_on_the_tun(lab, direction):
    [link] = json.loads(lab.core.run("ip", "-json", "-stats", "link", "show", "ue0").stdout)
    return link["stats64"][direction]["packets"]


@pytest.mark.parametrize("version", [4, 6])
def test_joined_segments_leave_the_host_as_the_packets_that_they_were(lab, upf, smf, ue, version):
    lab.core.run("ethtool", "--offload", "n6", "tx", "off")  # so that checksums are finished
    ends = (ue.address, REMOTE) if version == 4 else (ue.address_v6, REMOTE_V6)
    segments = [ip.tcp(*ends, bytes([number]) * 500, sequence=500 * number, identity=number)
                for number in range(40)]
    segments[20] = segments[20][:-1] + b"\xff"  # damaged, and it must stay so
    ue.attach(smf, create_urr(1), urrs=[1]).gnb.send_segmented([Gtpu(ue.teid, each) for each in segments])
    assert [ue.dn.receive() for _ in segments] == segments
    [urr] = upf.session(ue.session)["urrs"]
    assert (urr["uplink_packets"], urr["uplink_bytes"]) == (40, sum(map(len, segments)))
    assert upf.config.get("xdp") or frames_on_the_tun(lab, "rx") < 20


@pytest.mark.parametrize("server", [SERVER, SERVER_V6])
def test_usage_counts_each_segment_of_a_large_frame_with_its_headers(lab, upf, smf, ue, server):
    lab.tap.stop()
    lab.internet.ip("link set n6 gso_max_segs 64")
    phone = ue.attach(smf, create_urr(1), urrs=[1]).plug_in(lab)
    deliver, seen = ue.gnb.sinks[ue.gnb_teid], []
    ue.gnb.sinks[ue.gnb_teid] = lambda message: (seen.append(len(message.payload)), deliver(message))
    listener, client = (lab.own(side.socket(family_of(server), socket.SOCK_STREAM, buffer=256 << 10))
                        for side in (lab.internet, phone))
    listener.bind((server, 5000))
    listener.listen()
    client.settimeout(PATIENCE)
    client.connect((server, 5000))
    lab.own(listener.accept()[0]).sendall(bytes(200_000))
    with client.makefile("rb") as stream:
        assert stream.read(200_000) == bytes(200_000)

    def counted():
        [urr] = upf.session(ue.session)["urrs"]
        return (urr["downlink_packets"], urr["downlink_bytes"]) == (len(seen), sum(seen))

    wait_for(counted, "the usage to be what the gNB saw")
    assert max(seen) <= 1400
    assert upf.config.get("xdp") or frames_on_the_tun(lab, "tx") < len(seen) / 2
