"""The StarOS dialect. tshark reads its numbers as 3GPP's, so it does not judge these tests."""
import json
import struct

import pytest

from harness import ip, staros
from harness.data_network import DataNetwork
from harness.lab import INTERNET, SMF, host
from harness.legs import counting_urr, duplicating, establish_relay, usage_in, volume_of
from harness.numbers import Cause, Ie
from harness.pfcp import ie, u8, u16, u32
from harness.rules import (ACCESS, DUPL, DURAT, FORW, QAURR, VOLUM, bit_rate, choose_teid, create_pdr,
                           create_qer, create_urr, pdi, query_urr, remove_qer, sdf_filter, update_far,
                           update_forwarding, update_pdr, update_qer, update_urr)
from harness.smf import refused
from harness.staros import DISCARD, FORWARD, MARK, prime, records_of, stats_query, take_parts
from harness.ue import DOWNLINK, UPLINK, Ue

STANDARD = host("n4", 3)
PEERS = {"peers": [{"address": SMF, "dialect": "staros"}, {"address": STANDARD}]}
POLICY = """
fars: [{id: 1, action: drop}]
rules:
  - {name: block-7, filters: [permit out udp from any 7 to assigned], far: 1, force_far: true}
  - {name: block-9, filters: [permit out udp from any 9 to assigned], far: 1, force_far: true}
rulebases: [{name: gold, rules: [block-7]}, {name: silver, rules: [block-9]}]
"""
pytestmark = [pytest.mark.config(pfcp=PEERS), pytest.mark.any_mode]


@pytest.fixture(autouse=True)
def unrecorded(lab):
    lab.tap.stop()


def check_blocked(upf, ue, blocked):
    for port in (7, 9):
        if port in blocked:
            with upf.dropping("far_drop"):
                ue.send(ue.uplink(destination_port=port))
        else:
            ue.check_uplink(ue.uplink(destination_port=port))


def test_the_same_numbers_mean_nothing_from_another_peer(lab, upf, smf, ue):
    standard = lab.smf(STANDARD)
    ue.attach(standard, staros.rulebase("unknown"), staros.subscriber("001010000000001"))
    assert "staros" not in upf.session(ue.session) and upf.sessions()[0]["imsi"] is None
    standard.send(stats_query(standard))
    upf.wait_for_stats({"pfcp.header_errors.unknown_type": 1, "pfcp.skipped_ie.207": 1})
    renewal = update_pdr(UPLINK, pdi(ACCESS, choose_teid()))
    assert 256 in ue.session.modify(renewal)
    response = Ue(ue.gnb, ue.dn, 2).attach(smf).session.modify(renewal)
    assert 256 not in response and Ie.F_TEID in response[Ie.CREATED_PDR]


@pytest.mark.config(log={"level": "debug"}, roaming={"home_plmns": ["00101"]})
def test_subscriber_and_bearer_information_are_shown_and_used(upf, smf, ue):
    ue.attach(smf, staros.subscriber("001010000000001"), staros.serving_network("26201"), staros.bearer(9),
              create_qer(1, staros.bearer(5)), u8(224, 1), ie(223, b"\x01"))
    ue.session.modify(update_pdr(DOWNLINK, qers=[1]))
    ue.check_both_ways()
    shown = upf.session(ue.session)
    assert (shown["imsi"], shown["roaming"]) == ("001010000000001", "roamer")
    assert {"of": "qer", "id": 1, "ie": 225, "name": "bearer_info",
            "value": {"qci": 5, "arp": 1, "charging_id": 77}} in shown["staros"]
    assert "bearer_info" in upf.run_ctl("show", "session", hex(ue.session.seid)).stdout
    assert [(row["qci"], row["uplink_packets"], row["downlink_packets"])
            for row in upf.ctl("show", "qos")] == [
        (5, 0, 1), (9, 1, 0)]
    upf.wait_for_stats({"staros.ies.not_applied": 1, "staros.ies.unread": 1})
    assert '"rat_type": 6' in upf.log

    ue.session.modify(staros.serving_network("00101"), remove_qer(1), ie(224), ie(223))
    shown = upf.session(ue.session)
    assert shown["roaming"] == "homer" and sorted(row["ie"] for row in shown["staros"]) == [217, 225, 226]


@pytest.mark.signalling
def test_a_rulebase_or_a_rule_name_activates_primed_rules(upf, smf, ue):
    refused(smf.try_establish(ue.rules(), staros.rulebase("gold")), Cause.UNKNOWN_PREDEFINED_RULE, 207)
    assert prime(smf, POLICY)
    ue.attach(smf, staros.rulebase("gold"))
    check_blocked(upf, ue, [7])
    ue.session.modify(staros.rulebase("silver"))
    check_blocked(upf, ue, [9])
    ue.session.modify(update_pdr(UPLINK, staros.rulebase("gold")))
    check_blocked(upf, ue, [7])
    ue.session.modify(create_pdr(3, ue.uplink_pdi(), staros.rule_name("block-9"), precedence=1, far=UPLINK),
                      create_pdr(4, ue.uplink_pdi(sdf_filter("permit out tcp from any to assigned")),
                                 staros.rule_name("a dynamic rule"), precedence=2, far=UPLINK))
    check_blocked(upf, ue, [7, 9])
    refused(ue.session.try_modify(update_pdr(3, staros.rule_name("no"))), Cause.UNKNOWN_PREDEFINED_RULE, 227)
    ue.session.modify(staros.rulebase(""), update_pdr(UPLINK, staros.rulebase("")))
    check_blocked(upf, ue, [9])


def test_primed_text_is_put_together_from_parts_and_joins_the_file(lab, start, ue, tmp_path):
    (tmp_path / "policy.yaml").write_text(POLICY)
    upf, smf = start(policy={"file": str(tmp_path / "policy.yaml")}), lab.smf()
    ue.attach(smf, staros.rulebase("gold"))
    text = "rulebases:\n" + "".join(f"- {{name: b{number}, rules: [block-7]}}\n" for number in range(200))
    text += "- {name: gold, rules: [block-7, block-9]}\n"
    parts = [text[at:at + 3000] for at in range(0, len(text), 3000)]
    assert len(parts) == 3
    for index in (3, 1, 1, 2):
        check_blocked(upf, ue, [7])
        assert prime(smf, parts[index - 1], index=index, total=3)
    upf.ctl("reload", "policy")
    check_blocked(upf, ue, [7, 9])
    (tmp_path / "policy.yaml").write_text("rules: [{name: other}]")
    assert "block-7" in upf.run_ctl("reload", "policy").stderr
    (tmp_path / "policy.yaml").write_text(POLICY)
    assert prime(smf, "rulebases: [gold]", action=2)
    upf.ctl("reload", "policy")
    check_blocked(upf, ue, [7])


def test_what_is_not_policy_text_is_refused(lab, upf, smf):
    for text in (b"\x78\x9c\x00\xff\xfe", "ruledef web\n  tcp either-port = 80\n#exit", "# nothing",
                 "colour: red",
                 "rulebases: [{name: gold, rules: [absent]}]", "x" * 3001):
        assert not prime(smf, text)
    assert not prime(smf, "rules: [absent]", action=2) and not prime(smf, POLICY, action=3)
    assert not prime(smf, POLICY, index=3, total=2) and not prime(smf, POLICY, total=2)
    smf.release()
    assert not prime(smf, POLICY)
    upf.wait_for_stats({"staros.primings.refused": 11, "staros.primings.installed": 0})


def test_a_burst_passes_and_the_rest_meets_the_exceed_action(upf, smf, ue):
    def packet(dscp=0):
        return ue.uplink(bytes(972), tos=dscp << 2)

    ue.attach(smf, create_qer(1, bit_rate(1, 1), staros.burst(3500, 0), staros.conform(MARK, 46)), qers=[1])
    with upf.dropping("bit_rate", 2):
        for _ in range(5):
            ue.send(packet())
    assert [ue.dn.receive() for _ in range(3)] == [packet(46)] * 3
    for action, dscp in ((MARK, 10), (FORWARD, 0)):
        ue.session.modify(update_qer(1, staros.exceed(action, 10)))
        ue.send(packet())
        assert ue.dn.receive() == packet(dscp)
    ue.session.modify(update_qer(1, staros.conform(DISCARD)))
    with upf.dropping("bit_rate"):
        ue.dn.send(ue.downlink())
    refused(ue.session.try_modify(update_qer(1, staros.exceed(9))), Cause.RULE_FAILURE, rule=("QER", 1))
    refused(ue.session.try_modify(update_qer(1, u8(178, 1))), Cause.INVALID_LENGTH, 178)


def test_a_far_marks_the_inner_packet_and_copies_that_to_the_tunnel(lab, smf, ue):
    wire = lab.own(DataNetwork(lab.ran, "n3"))
    ue.attach(smf).session.modify(
        update_far(DOWNLINK, update_forwarding(staros.inner_marking(34), staros.COPY_INNER)))
    for version in (4, 6):
        ue.dn.send(ue.downlink(version=version, tos=1))
        ue.gnb.expect(ue.gnb_teid, ue.downlink(version=version, tos=34 << 2 | 1))
        assert ip.tos_of(wire.receive()) == 34 << 2
    ue.check_uplink()


def test_a_next_hop_takes_the_uplink_off_the_default_route(lab, upf, smf, ue):
    side = lab.own(DataNetwork(lab.ran, "n3"))
    ue.attach(smf, staros.next_hop(host("n3", 7), host("n3", 7, 6)))
    for version in (4, 6):
        ue.send(ue.uplink(version=version))
        assert side.receive() == ue.uplink(version=version)
    ue.check_downlink()
    ue.session.modify(ie(238))
    ue.check_uplink()


def test_packets_are_measured_and_usage_is_recalculated(upf, smf, ue):
    linked = u32(Ie.LINKED_URR_ID, 1)
    ue.attach(smf, counting_urr(1, method=VOLUM | DURAT), create_urr(2, linked, staros.COUNT_PACKETS),
              urrs=[1, 2])
    ue.check_both_ways()
    ue.check_uplink()
    report = ue.session.modify(query_urr(2))[Ie.USAGE_REPORT_IN_MODIFICATION]
    assert report[staros.PACKET_MEASUREMENT].value == struct.pack("!B3Q", 7, 3, 2, 1)
    ue.check_downlink(ue.downlink())
    ue.session.modify(update_urr(1, staros.recalculate(volume=True, duration=True)))
    assert usage_in(ue.session.modify(query_urr(1)))[1] == volume_of([], [ue.downlink()])

    # The same in the answer to a report.
    ue.session.modify(update_urr(2, ie(Ie.VOLUME_THRESHOLD, struct.pack("!BQ", 1, 1)),
                                 ie(Ie.REPORTING_TRIGGERS, b"\x02\x00")))
    ue.session.smf.requests.drain()
    ue.check_uplink()
    ue.session.take_report(update_urr(1, staros.recalculate(volume=True)))
    smf.heartbeat()
    assert usage_in(ue.session.modify(QAURR))[1] == volume_of([], [])


@pytest.mark.config(log={"level": "debug"}, intercept={"listing": True})
def test_intercept_information_is_in_its_own_listing_alone(lab, upf, smf, ue):
    agency = lab.peer(host("n3", 8))
    ue.attach(smf, staros.bearer(9)).session.modify(update_far(UPLINK, duplicating(
        agency, 5, staros.intercept_info(424242), kind=Ie.UPDATE_DUPLICATING_PARAMETERS), action=FORW | DUPL))
    ue.session.modify()
    ue.check_uplink(ue.uplink())
    agency.expect(5, ue.uplink())
    assert upf.ctl("show", "intercepts")[0]["staros"][0]["value"] == {"intercept_id": 424242}
    for secret in ("424242", "intercept"):
        assert secret not in json.dumps([upf.session(ue.session), upf.stats()]) + upf.log


@pytest.mark.signalling
def test_a_stats_query_is_answered_in_parts_and_a_nack_gets_them_again(lab, start, gnb, dn):
    others = [{"name": f"apn{number}", "subnets": [f"10.{number}.0.0/16"]} for number in range(8)]
    start(data_networks=[INTERNET, *others])
    smf = lab.smf()
    ues = [Ue(gnb, dn, number).attach(smf) for number in (1, 2, 3)]
    for ue in ues:
        ue.check_both_ways()
    ues[2].session.delete()
    establish_relay(smf)

    def ask(*arguments, **options):
        return [(record["network"], record["active"], record["uplink_packets"])
                for record in records_of(take_parts(smf, stats_query(smf, *arguments, **options)))]

    assert ask("Internet") == [("internet", 2, 3)] and ask(flags=3) == [(None, 3, 3)]
    assert ask("unknown") == ask(entity=2) == ask(seid=12345) == []
    assert ask(seid=ues[0].session.seid) == [("internet", 1, 1)]
    assert take_parts(smf, stats_query(smf, seid=ues[0].session.seid))[0].seid == ues[0].session.cp_seid

    request = stats_query(smf, flags=1)
    parts = take_parts(smf, request)
    assert len(parts) == 2 and [record["network"] for record in records_of(parts)] == [
        "internet", *(other["name"] for other in others), None]
    for ack in (b"\x01\x02", b"\x00", b"\x01\x02"):
        smf.send(smf.message(staros.STATS_ACK, u16(staros.CORRELATION_ID, 9), ie(213, ack)))
    smf.heartbeat()
    assert smf.responses.drain() == [parts[1]]
