"""`explain` must say what a real packet then does."""
import pytest

from harness.lab import REMOTE, REMOTE_V6
from harness.numbers import Ie
from harness.relay import Relay
from harness.rules import (BUFF, DROP, NOCP, bit_rate, create_far, create_pdr, create_qer, gates, qfi,
                           sdf_filter, update_far, update_qer)
from harness.ue import DOWNLINK, UPLINK
from harness.usage import urr, volume

pytestmark = pytest.mark.any_mode


def explained(upf, *words):
    return [(row["direction"], row["outcome"], row["reason"], row["pdr"])
            for row in upf.ctl("explain", *words)]


def test_it_names_the_pdr_and_says_why_not_the_others(upf, smf, ue):
    ue.attach(
        smf, create_qer(5, bit_rate(1000, 2000)), urr(6, "VOLQU", volume(Ie.VOLUME_QUOTA, 5000)),
        create_far(9, action=DROP),
        create_pdr(3,
                   ue.uplink_pdi(sdf_filter("permit out 17 from any 53 to assigned")), far=9, precedence=10),
        create_pdr(4, ue.uplink_pdi(qfi(7)), far=9, precedence=200), qers=[5], urrs=[6])
    before = upf.session(ue.session), upf.stats(), upf.ctl("show",
                                                           "charging"), upf.ctl("show",
                                                                                "workers")[0]["uplink_bytes"]
    [row] = upf.ctl("explain", ue.address, "udp", f"{ue.address}:40000", f"{REMOTE}:40001")
    assert {pdr["id"]: pdr["why"] for pdr in row["pdrs"]} == {
        3: 'the packet is not "permit out 17 from any 53 to assigned"', UPLINK: "it matches",
        DOWNLINK: "it is for the downlink", 4: "it demands a QFI"}
    assert [(effect["rule"], effect["id"], effect["effect"]) for effect in row["effects"]] == [
        ("QER", 5, "gate open, at most 1000 kbit/s"), ("URR", 6, "counts it, 5000 bytes of quota left"),
        ("FAR", UPLINK, "sends it to internet")]
    assert "PDR 1 comes first" in upf.run_ctl("explain", ue.address, "uplink", "qfi", 7).stdout
    assert explained(upf, ue.address, "udp",
                     f"[{REMOTE_V6}]:53") == [("uplink", "dropped", "far_drop", 3),
                                              ("downlink", "forwarded", None, DOWNLINK)]
    assert explained(upf, ue.address, "udp", REMOTE, "ue") == [("downlink", "forwarded", None, DOWNLINK)]
    assert explained(upf, ue.address, "udp", "10.45.9.9",
                     REMOTE) == [("uplink", "dropped", "spoofed_source", None)]
    assert explained(upf, ue.address, "uplink", "size", 5001) == [("uplink", "dropped", "quota", UPLINK)]
    assert explained(upf, ue.address, "uplink", "tunnel", 1) == [("uplink", "dropped", "unknown_teid", None)]

    assert before == (upf.session(ue.session), upf.stats(), upf.ctl("show", "charging"), 0)
    ue.session.check_no_report()
    with upf.dropping("far_drop"):
        ue.send(ue.uplink(destination_port=53))
    ue.check_both_ways()


def test_one_command_tells_why_a_subscriber_has_no_traffic(lab, upf, smf, ue):
    ue.attach(smf, create_qer(5), qers=[5])
    ue.session.modify(update_qer(5, gates(uplink=False)), update_far(DOWNLINK, action=BUFF | NOCP))
    assert explained(upf, ue.address) == [("uplink", "dropped", "gate_closed", UPLINK),
                                          ("downlink", "buffered", None, DOWNLINK)]
    ue.session.check_no_report()
    assert upf.session(ue.session)["buffered_packets"] == 0

    ue.session.modify(update_qer(5, gates()))
    assert "forwarding" not in upf.run_ctl("explain", ue.address).stdout
    lab.core.sysctl({"ipv4/ip_forward": 0})
    lab.core.ip(f"route add {ue.address} dev n6")
    text = upf.run_ctl("explain", ue.address).stdout
    assert "IPv4 forwarding is off" in text and f"does not route {ue.address} to ue0" in text


def test_a_relay_is_explained_in_both_directions(upf, smf, gnb, anchor):
    relay = Relay(smf, gnb, anchor)
    rows = upf.ctl("explain", hex(relay.session.seid))
    assert [row["summary"].split(",")[0]
            for row in rows] == [f"forwarded on n3 to {peer.address}" for peer in (anchor, gnb)]
