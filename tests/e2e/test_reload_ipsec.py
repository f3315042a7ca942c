"""Tunnels come, go and change in a running daemon, and nothing that they cover leaves in the clear."""
import struct

import pytest

from harness import gtpu, ip, pfcp
from harness.ike import Initiator
from harness.lab import SMF, UPF_N4, host
from harness.numbers import Ie, Msg
from harness.operator import edit, reload
from harness.smf import RECOVERY
from harness.strongswan import StrongSwan
from harness.tunnel import IMPATIENT, SMF_INNER, UPF_INNER
from harness.waiting import wait_for

pytestmark = pytest.mark.any_mode

SECOND, THIRD = host("n4", 3), host("n4", 4)
QUIET = {"initiate": False, "dpd_interval": "off"}


def names(upf):
    return {row["name"]: row["state"] for row in upf.ctl("show", "ipsec")}


def ask(peer, source, destination, port, payload):
    """The next answer from that port, through the tunnel."""
    peer.send(ip.udp(source, destination, bytes(payload), port, port))
    while ip.body_of(packet := peer.receive())[:2] != struct.pack("!H", port):
        continue
    return ip.body_of(packet)[8:]


def check_heartbeat(peer, source=SMF_INNER, destination=UPF_INNER):
    request = pfcp.Message(Msg.HEARTBEAT_REQUEST, pfcp.join(pfcp.u32(Ie.RECOVERY_TIME_STAMP, RECOVERY)), 7)
    assert pfcp.Message.parse(ask(peer, source, destination, pfcp.PORT, request), None).sequence == 7


def is_free(lab, address):
    try:
        lab.core.udp(address, 500).close()
    except OSError:
        return False
    return True


@pytest.mark.signalling
def test_from_no_tunnel_to_one_and_back(lab, tunnel, upf, smf, ue):
    ue.attach(smf)
    keys = tunnel.keys(local_subnet=UPF_N4, peer_subnet=SMF, **QUIET)
    for _ in range(2):
        assert reload(upf, ipsec=[keys]) == {"changed": ["ipsec"], "needs_restart": []}
        with upf.dropping("unprotected"):
            smf.send(smf.message(Msg.HEARTBEAT_REQUEST, smf.recovery_time_stamp))
        peer = Initiator(lab).connect()
        check_heartbeat(peer, SMF, UPF_N4)
        echo = ask(peer, SMF, UPF_N4, gtpu.PORT, gtpu.Gtpu(0, type=gtpu.ECHO_REQUEST, sequence=9))
        assert gtpu.Gtpu.parse(echo).sequence == 9
        assert "ipsec" in [row["service"] for row in upf.ctl("show", "services")]
        assert not is_free(lab, UPF_N4)
        ue.check_both_ways()

        assert reload(upf) == {"changed": ["ipsec"], "needs_restart": []}
        assert names(upf) == {} and is_free(lab, UPF_N4)
        assert "no IPsec tunnel" in upf.run_ctl("ipsec", "rekey").stderr
        ue.session.modify()
        ue.check_both_ways()


def test_one_tunnel_is_renamed_moved_and_removed_and_the_other_keeps_its_sas(lab, tunnel):
    upf = tunnel.start(**QUIET)
    steady = Initiator(lab).connect()
    other = tunnel.keys(name="other", peer=SECOND, peer_subnet="172.20.0.3", **QUIET)
    reload(upf, ipsec=[other, tunnel.keys(**QUIET)])
    second = Initiator(lab, SECOND).connect()
    check_heartbeat(second, "172.20.0.3")

    reload(upf, ipsec=[tunnel.keys(name="other", **QUIET), other | {"name": "smf"}])
    assert upf.ctl("show", "ipsec", "smf")[0]["peer"] == SECOND
    check_heartbeat(second, "172.20.0.3")

    for change in ({"peer_subnet": "172.20.0.4"}, {"peer": THIRD}, {"local": host("n4", 11)}):
        other |= change
        reload(upf, ipsec=[tunnel.keys(**QUIET), other])
        assert names(upf) == {"smf": "up", "other": "down"}
        check_heartbeat(Initiator(lab, other["peer"], other["local"]).connect(), other["peer_subnet"])
    reload(upf)
    assert names(upf) == {"smf": "up"} and is_free(lab, host("n4", 11))
    check_heartbeat(steady)


def test_a_reload_that_fails_leaves_the_tunnels_and_their_ports_as_they_were(lab, tunnel):
    lab.core.ip(f"route add {SMF_INNER} via {SMF}", f"address add {UPF_INNER}/32 dev lo")
    upf = tunnel.start(**QUIET)
    peer, moved = Initiator(lab).connect(), tunnel.keys(local=host("n4", 11), peer_subnet="172.20.0.0/24")
    inside = {"local": UPF_INNER, "peer": "172.20.0.9", "multihop": True}
    lab.core.ip(f"route add 172.20.0.9 via {SMF}")
    for hint, keys in {
        "192.0.2.98": {"ipsec": [moved, tunnel.keys(name="b", local="192.0.2.98", peer_subnet="172.21.0.2")]},
        "policy.yaml": {"ipsec": [moved], "bfd": [inside], "policy": {"file": "/nowhere/policy.yaml"}},
        "until a restart": {"pfcp": {"address": UPF_N4}, "ipsec": [tunnel.keys(local_subnet=UPF_N4)]},
    }.items():
        edit(upf, **keys)
        assert hint in upf.run_ctl("reload").stderr
        assert names(upf) == {"smf": "up"} and is_free(lab, host("n4", 11))
        check_heartbeat(peer)


def test_bfd_that_comes_with_its_tunnel_runs_inside_it(lab, tunnel, upf):
    lab.core.ip(f"route add {SMF_INNER} via {SMF}", f"address add {UPF_INNER}/32 dev lo")
    reload(upf, ipsec=[tunnel.keys(**QUIET)], bfd=[{"local": UPF_INNER, "peer": SMF_INNER, "multihop": True}])
    peer = Initiator(lab).connect()
    down = struct.pack("!4B5I", 0x20, 0x40, 3, 24, 77, 0, 10000000, 1000000, 0)
    peer.send(ip.udp(SMF_INNER, UPF_INNER, down, 49152, 4784))
    wait_for(lambda: upf.ctl("show", "bfd")[0]["state"] == "init", "its packet")
    reload(upf)  # its AdminDown must not come out either


@pytest.mark.signalling
def test_a_session_outlives_its_tunnel_and_the_inner_address_stays_hidden(lab, tunnel, ue):
    swan = StrongSwan(lab)
    upf = tunnel.start({"pfcp": {"address": UPF_INNER, "heartbeat": {"interval": "50ms"}}}, **IMPATIENT)
    swan.wait_until_agreed(tunnel)
    ue.attach(lab.smf(SMF_INNER, upf=UPF_INNER))
    reload(upf, ipsec=[], pfcp={"retransmit": {"timeout": "50ms", "retries": 20}})
    wait_for(lambda: not swan.ctl("--list-sas"), "the peer to hear of it")
    assert "is cut off" in upf.log
    ue.check_both_ways()
    reload(upf)
    swan.wait_until_agreed(tunnel)
    ue.session.modify()
