"""IPsec against strongSwan, with the kernel's NAT in front of one end or both."""
import json
import socket
import struct

import pytest

from harness.lab import SMF, UPF_N4
from harness.numbers import Ie, Msg
from harness.pfcp import ie
from harness.strongswan import StrongSwan
from harness.tunnel import SMF_INNER, UPF_INNER
from harness.waiting import wait_for

pytestmark = pytest.mark.any_mode

UPF_PRIVATE, SMF_PRIVATE = "10.0.1.1", "10.0.2.1"


class Nat:
    """Hides `private` behind `public`. Only UDP passes, and from outside only answers and `forwarded`."""

    def __init__(self, namespace, private, public, forwarded=False):
        self._namespace, self._ends, self._forwarded = namespace, (private, public), forwarded
        namespace.ip(f"address add {private}/32 dev lo")
        self.map_to(20000)

    def map_to(self, first_port):
        """Forgets every mapping, as in a restart. New ones get a port among a thousand."""
        private, public = self._ends
        ports = "" if self._forwarded else f":{first_port}-{first_port + 999}"
        inwards = f"ip daddr {public} udp dport {{500, 4500}} dnat to {private}" if self._forwarded else ""
        self._namespace.run("nft", "-f", "-", input=f"""
            flush ruleset
            table ip nat {{
                counter keepalives {{
                }}
                chain inwards {{
                    type nat hook prerouting priority dstnat
                    {inwards}
                }}
                chain outwards {{
                    type nat hook postrouting priority srcnat
                    ip saddr {private} ip protocol udp snat to {public}{ports}
                }}
                chain watch {{
                    type filter hook output priority filter
                    ip saddr {private} ip protocol esp drop
                    ip saddr {private} udp length 9 counter name keepalives
                }}
            }}
            """)
        netlink_netfilter, delete_connections, request = 12, 0x0102, 1
        with self._namespace.socket(socket.AF_NETLINK, socket.SOCK_RAW, netlink_netfilter) as kernel:
            kernel.send(struct.pack("IHHIIB3x", 20, delete_connections, request, 0, 0, socket.AF_INET))

    def keepalives(self):
        listing = json.loads(self._namespace.run("nft", "-j", "list", "counters").stdout)
        return listing["nftables"][-1]["counter"]["packets"]


def rekey_from_both_sides(swan, tunnel):
    for kind, field in (("ike", "ike_spi_i"), ("esp", "spi_in")):
        tunnel.upf.ctl("ipsec", "rekey", kind)
        before = swan.wait_until_agreed(tunnel)[field]
        swan.rekey(kind)
        wait_for(lambda: tunnel.status()[field] != before, f"a new {field}")
        swan.wait_until_agreed(tunnel)


def check_large_heartbeat(smf):
    smf.request(Msg.HEARTBEAT_REQUEST, smf.recovery_time_stamp, ie(30000, bytes(4000)))


def test_behind_a_nat_it_keeps_its_mapping_and_outlives_the_loss_of_it(lab, tunnel):
    nat, swan = Nat(lab.core, UPF_PRIVATE, UPF_N4), StrongSwan(lab)
    lab.core.sysctl({f"netfilter/nf_conntrack_udp_timeout{kind}": 1 for kind in ("", "_stream")})
    tunnel.start(local=UPF_PRIVATE, local_id=UPF_N4, nat_keepalive="200ms", dpd_interval="2s")
    status = swan.wait_until_agreed(tunnel)
    assert (status["behind_nat"], status["encapsulation"]) == (True, "udp")
    smf = lab.smf(SMF_INNER, upf=UPF_INNER)
    rekey_from_both_sides(swan, tunnel)
    idle = nat.keepalives()
    wait_for(lambda: nat.keepalives() >= idle + 8, "longer than the NAT remembers")
    check_large_heartbeat(smf)
    nat.map_to(30000)
    wait_for(lambda: "remote-port=30" in swan.ctl("--list-sas", "--raw"), "a check from a new port")
    assert Ie.RECOVERY_TIME_STAMP in smf.heartbeat()
    assert (tunnel.status()["ups"], tunnel.status()["failures"]) == (1, 0)


def test_facing_a_nat_it_follows_the_peer_to_each_new_port(lab, tunnel):
    nat, swan = Nat(lab.ran, SMF_PRIVATE, SMF), StrongSwan(lab, {"local_addrs": SMF_PRIVATE})
    tunnel.start(initiate=False)
    swan.initiate()
    assert not swan.wait_until_agreed(tunnel)["behind_nat"]
    smf = lab.smf(SMF_INNER, upf=UPF_INNER)
    for first_port in (30000, 40000):
        nat.map_to(first_port)
        smf.send(smf.message(Msg.HEARTBEAT_REQUEST, smf.recovery_time_stamp))
        wait_for(lambda: 0 <= tunnel.status()["peer_port"] - first_port < 1000, "the new port")
        check_large_heartbeat(smf)
    rekey_from_both_sides(swan, tunnel)
    check_large_heartbeat(smf)
    assert (tunnel.status()["ups"], tunnel.status()["failures"]) == (1, 0)


@pytest.mark.parametrize("role", ["initiator", "responder"])
def test_both_may_be_behind_a_nat_if_the_responders_forwards_its_ports(lab, tunnel, role):
    Nat(lab.core, UPF_PRIVATE, UPF_N4, forwarded=role == "responder")
    Nat(lab.ran, SMF_PRIVATE, SMF, forwarded=role == "initiator")
    swan = StrongSwan(lab, {"local_addrs": SMF_PRIVATE})
    tunnel.start(local=UPF_PRIVATE, local_id=UPF_N4, initiate=role == "initiator")
    if role == "responder":
        swan.initiate()
    assert swan.wait_until_agreed(tunnel)["behind_nat"]
    check_large_heartbeat(lab.smf(SMF_INNER, upf=UPF_INNER))
