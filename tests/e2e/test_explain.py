"""`explain` must say what a real packet then does."""
import pytest

from harness import ip
from harness.lab import REMOTE, REMOTE_V6
from harness.numbers import Ie
from harness.policy import activate, application, pfd, provision
from harness.relay import Relay
from harness.rules import (BUFF, DROP, NOCP, bit_rate, create_far, create_pdr, create_qer, gates, qfi,
                           sdf_filter, update_far, update_qer)
from harness.smf import accepted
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


def reasons(upf, ue, remote):
    """By PDR and predefined rule, for the uplink."""
    [row] = upf.ctl("explain", ue.address, "uplink", "udp", remote)
    return row["outcome"], {(pdr["id"], pdr["rule"]): pdr["why"] for pdr in row["pdrs"]}


def test_it_names_the_predefined_rule_that_decides(lab, start, ue):
    (lab.directory / "policy.yaml").write_text("""
rules:
  - {name: games, priority: 20, filters: permit out udp from any 3000-3999 to assigned}
  - {name: banned, priority: 10, filters: permit out udp from any 3333 to assigned, far: 1, force_far: yes}
rulebases: {name: base, rules: [games, banned]}
fars: {id: 1, action: drop}
""")
    upf = start(policy={"file": str(lab.directory / "policy.yaml")})
    ue.establish(lab.smf(), create_pdr(UPLINK, ue.uplink_pdi(), activate("base"), far=UPLINK), ue.rules()[1:])

    outcome, why = reasons(upf, ue, f"{REMOTE}:3333")
    assert (outcome, why[UPLINK, "banned"]) == ("dropped", "it matches")
    assert why[UPLINK, None] == "it matches, through one of its predefined rules"
    assert why[UPLINK, "games"] == why[UPLINK, "(unmatched)"] == "a predefined rule of PDR 1 comes first"
    with upf.dropping("far_drop"):
        ue.send(ue.uplink(destination_port=3333))

    outcome, why = reasons(upf, ue, f"{REMOTE}:3000")
    assert (outcome, why[UPLINK, "games"]) == ("forwarded", "it matches")
    assert why[UPLINK, "banned"] == 'the packet is not "permit out 17 from any 3333 to assigned"'
    ue.check_uplink(ue.uplink(destination_port=3000))


def test_it_knows_an_application_by_its_filter_and_by_a_name_that_the_session_has_seen(upf, smf, ue):
    accepted(provision(smf, game=[pfd(flow=f"permit out udp from {REMOTE} 7 to assigned"),
                                  pfd(domain="game.example")]))
    ue.attach(smf, create_far(9, action=DROP),
              create_pdr(11, ue.uplink_pdi(application("game")), precedence=10, far=9))
    assert reasons(upf, ue, f"{REMOTE}:7")[1][11, None] == "it matches"
    outcome, why = reasons(upf, ue, "198.51.100.50:8")
    assert (outcome, why[11, None]) == ("forwarded", "the flow is not known to be of its application")

    question = b"\4game\7example\0\0\1\0\1"
    answer = b"\xc0\x0c\0\1\0\1\0\0\1\0\0\4" + ip.packed("198.51.100.50")
    ue.check_uplink(ue.uplink(b"id\1\0\0\1\0\0\0\0\0\0" + question, source_port=999, destination_port=53))
    ue.check_downlink(ue.downlink(b"id\x81\x80\0\1\0\1\0\0\0\0" + question + answer, source_port=53,
                                  destination_port=999))
    assert reasons(upf, ue, "198.51.100.50:8")[0] == "dropped"
    with upf.dropping("far_drop"):
        ue.send(ip.udp(ue.address, "198.51.100.50", b"", 40000, 8))
