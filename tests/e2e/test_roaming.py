"""Home-routed roaming: a visited and a home ringwayd, the placeholder PDRs, and the roaming status."""
import random
import socket
import threading

import pytest

from harness import gtpu
from harness.lab import SERVER, UPF_N3, host
from harness.legs import (N3, N9, N9_ROAMING, S1_U, S5_U, S8_U, anchor_uplink, counting_urr, end_of, enter_by,
                          establish_anchor, establish_relay, point, ran_end, usage_in, user_id,
                          volume_of)
from harness.numbers import Ie
from harness.pfcp import ie, read_volume
from harness.rules import (ACCESS, BUFF, CORE, DROP, NOCP, QAURR, bit_rate, choose_teid, create_far,
                           create_pdr, create_qer, f_teid, gates, pdi, qfi, remove_pdr, remove_qer,
                           remove_urr, sdf_filter, update_far)
from harness.ue import DOWNLINK, UPLINK, Ue
from harness.waiting import PATIENCE, wait_for

VISITED_N9, HOME_N9, HOME_S8 = (host("n3", number) for number in (11, 12, 13))
VISITED = [{"name": "n3", "address": UPF_N3}, {"name": "n9", "address": VISITED_N9}]
HOME = [{"name": "n9", "address": HOME_N9}, {"name": "s8-u", "address": HOME_S8}]
PLACEHOLDER = 99
pytestmark = [pytest.mark.config(gtpu=VISITED), pytest.mark.any_mode]


def establish_placeholders(smf, action=BUFF):
    """Their QFI is no packet's, and their gates are closed."""
    return smf.establish(
        [create_pdr(number, pdi(source, choose_teid(), qfi(63), kind), far=number, removal=6,
                    qers=[PLACEHOLDER], urrs=[PLACEHOLDER])
         for number, source, kind in ((UPLINK, ACCESS, N3), (DOWNLINK, CORE, N9_ROAMING))],
        create_far(UPLINK, action=action), create_far(DOWNLINK, action=action),
        create_qer(PLACEHOLDER, gate=gates(False, False)), counting_urr(PLACEHOLDER))


def flow(session, flow_id, *qer):
    """The rules of one QoS flow at the visited UPF. Its QER and URR have its QFI for an ID."""
    return [[create_pdr(10 * flow_id + number,
                        pdi(source, f_teid(*end_of(session, number)), qfi(flow_id), kind),
                        far=number, removal=6, qers=[flow_id], urrs=[flow_id])
             for number, source, kind in ((UPLINK, ACCESS, N3), (DOWNLINK, CORE, N9_ROAMING))],
            create_qer(flow_id, qfi(flow_id), qer), counting_urr(flow_id)]


def install(session, ran, home, *flows):
    response = session.modify(remove_pdr(UPLINK), remove_pdr(DOWNLINK), remove_qer(PLACEHOLDER),
                              remove_urr(PLACEHOLDER), flows, point(UPLINK, home, N9_ROAMING),
                              point(DOWNLINK, ran, N3))
    assert usage_in(response) == {PLACEHOLDER: volume_of([], [])}


class Connection:
    """The kernel's own TCP, between the UE and a server."""

    def __init__(self, lab, phone):
        self.listener, self.client = (lab.own(side.socket(socket.AF_INET, socket.SOCK_STREAM,
                                                          buffer=32 << 10))
                                      for side in (lab.internet, phone))
        self.listener.bind((SERVER, 5000))
        self.listener.listen()
        self.listener.settimeout(PATIENCE)
        self.client.setblocking(False)
        self.client.connect_ex((SERVER, 5000))
        self.client.settimeout(PATIENCE)
        self.lab, self.server, self.random = lab, None, random.Random(5)

    def carry(self, meanwhile=lambda: None):
        """A file each way at once. `meanwhile` runs when both are on their way."""
        if not self.server:
            self.server = self.lab.own(self.listener.accept()[0])
            self.server.settimeout(PATIENCE)
        content = self.random.randbytes(256 << 10)
        for end in (self.client, self.server):
            threading.Thread(target=end.sendall, args=(content,), daemon=True).start()
        with self.client.makefile("rb", 0) as down, self.server.makefile("rb", 0) as up:
            received = [stream.read(1000) for stream in (down, up)]
            meanwhile()
            for stream, data in zip((down, up), received):
                while len(data) < len(content):
                    data += stream.read(len(content) - len(data))
                assert data == content


@pytest.mark.no_xdp("two daemons cannot have one interface")
def test_two_daemons_carry_tcp_through_every_call_flow(lab, start, ue):
    lab.tap.stop()
    visited, home = start(data_networks=[]), start(pfcp={"address": host("n4", 11)}, gtpu=HOME)
    v_smf, sgw_c, h_smf = lab.smf(), lab.smf(host("n4", 4)), lab.smf(host("n4", 3), upf=host("n4", 11))

    # Establishment, with early data from both sides.
    v_session = establish_placeholders(v_smf)
    h_session = establish_anchor(h_smf, ue, end_of(v_session, DOWNLINK), create_qer(1, qfi(1)),
                                 access=N9_ROAMING, qers=[1])
    assert [end_of(v_session, UPLINK)[1], end_of(v_session, DOWNLINK)[1], end_of(h_session, UPLINK)[1]] == [
        UPF_N3, VISITED_N9, HOME_N9]
    enter_by(ue, end_of(v_session, UPLINK))
    phone = ue.plug_in(lab, qfi=1)
    greeted = lab.own(phone.udp(ue.address, 40001))
    greeted.settimeout(PATIENCE)
    ue.dn.send(ue.downlink(b"early"))
    tcp = Connection(lab, phone)
    wait_for(lambda: visited.session(v_session)["buffered_packets"] >= 2, "the SYN and the greeting")
    install(v_session, ran_end(ue), end_of(h_session, UPLINK), flow(v_session, 1))
    assert greeted.recv(100) == b"early"
    tcp.carry()
    assert [upf.sessions()[0]["roaming"] for upf in (visited, home)] == ["visited-home-routed", "roamer"]

    def add_flow():
        v_session.modify(flow(v_session, 2))
        h_session.modify(create_pdr(4, ue.downlink_pdi(sdf_filter("permit out 6 from any to assigned")),
                                    precedence=1, far=DOWNLINK, qers=[2], urrs=[1]), create_qer(2, qfi(2)))

    tcp.carry(add_flow)
    tcp.carry()
    assert usage_in(v_session.modify(QAURR))[2]["downlink"] > 256 << 10

    def to_4g():
        h_session.modify(anchor_uplink(ue, 3, S8_U))
        legs.append(establish_relay(sgw_c, ran=ran_end(ue), anchor=end_of(h_session, 3), core=S8_U))
        enter_by(ue, end_of(legs[-1], UPLINK))
        h_session.modify(point(DOWNLINK, end_of(legs[-1], DOWNLINK), S8_U, end_marker=True))

    def to_5g():
        legs.append(establish_placeholders(v_smf))
        enter_by(ue, end_of(legs[-1], UPLINK))
        h_session.modify(point(DOWNLINK, end_of(legs[-1], DOWNLINK), N9_ROAMING, end_marker=True))
        install(legs[-1], ran_end(ue), end_of(h_session, UPLINK), flow(legs[-1], 1), flow(legs[-1], 2))

    legs = [v_session]
    for handover in (to_4g, to_5g):
        tcp.carry(handover)
        assert ue.gnb.receive().type == gtpu.END_MARKER
        tcp.carry()
        assert usage_in(legs[-2].delete())[1]["uplink"] > 0 or handover is to_4g
    assert end_of(h_session, 3)[1] == HOME_S8 and not visited.drops() and not home.drops()

    # Release: the uplink stops first.
    legs[-1].modify(update_far(UPLINK, action=DROP))
    tcp.client.send(b"late")
    wait_for(lambda: "far_drop" in visited.drops(), "the uplink to stop")
    usage = usage_in(h_session.delete())[1]
    assert min(usage["uplink"], usage["downlink"]) > 7 * (256 << 10)
    legs[-1].delete()
    for upf, status, sessions in ((visited, "visited-home-routed", 3), (home, "roamer", 1)):
        assert [(row["status"], row["setup"], row["active"]) for row in upf.ctl("show", "roaming")
                if row["setup"]] == [(status, sessions, 0)]


def send_down(anchor, session, packet, flow_id):
    anchor.send_raw(gtpu.Gtpu(session.teid(DOWNLINK), packet, [gtpu.downlink_container(flow_id)]),
                    (VISITED_N9, gtpu.PORT))


@pytest.mark.signalling
@pytest.mark.parametrize("action", [BUFF, BUFF | NOCP])
def test_early_packets_meet_only_the_real_rules_once_and_in_order(upf, smf, ue, anchor, action):
    session = establish_placeholders(smf, action)
    sent = [(flow_id, ue.uplink(b"%d" % number), ue.downlink(b"%d" % number))
            for number, flow_id in enumerate([1, 2, 7, 1, 63, 2, 1])]
    for flow_id, up, down in sent:
        ue.gnb.send(session.teid(UPLINK), up, qfi=flow_id)
        send_down(anchor, session, down, flow_id)
    upf.wait_for_buffer(session, 14)
    assert not upf.drops()

    two_a_minute_down = ie(Ie.PACKET_RATE, bytes([2, 0, 0, 2]))
    install(session, ran_end(ue), (9, anchor.address), flow(session, 1, two_a_minute_down), flow(session, 2))
    for flow_id, up, down in sent:
        if flow_id in (1, 2):
            assert anchor.expect(9, up).qfi == flow_id
        if flow_id in (1, 2) and down is not sent[-1][2]:
            assert ue.gnb.expect(ue.gnb_teid, down).qfi == flow_id
    upf.wait_for_drops({"no_pdr": 4, "packet_rate": 1})
    (ups, downs), second = ([[row[way] for row in sent if row[0] == flow_id] for way in (1, 2)]
                            for flow_id in (1, 2))
    assert usage_in(session.delete()) == {1: volume_of(ups, downs[:2]), 2: volume_of(*second)}


def test_a_visited_upf_polices_its_bit_rate(upf, smf, ue, anchor):
    session = establish_placeholders(smf)
    for _ in range(20):
        ue.gnb.send(session.teid(UPLINK), ue.uplink(bytes(1200)), qfi=1)
    upf.wait_for_buffer(session, 20)
    install(session, ran_end(ue), (9, anchor.address), flow(session, 1, bit_rate(1, 1)))
    passed = read_volume(session.delete()[Ie.USAGE_REPORT_IN_DELETION])["uplink_packets"]
    assert 1 <= passed <= 4 and upf.drops() == {"bit_rate": 20 - passed}


def test_the_session_and_the_worker_each_have_a_limit(lab, start, ue):
    upf, smf = start(workers=1, buffering={"session_packets": 5, "worker_packets": 8}), lab.smf()
    sessions = [establish_placeholders(smf) for _ in range(3)]

    def fill(session, held):
        with upf.dropping("buffer_full", 7 - held):
            for _ in range(7):
                ue.gnb.send(session.teid(UPLINK), ue.uplink(), qfi=1)
        upf.wait_for_buffer(session, held)

    fill(sessions[0], 5)
    fill(sessions[1], 3)
    sessions[0].delete()
    fill(sessions[2], 5)


@pytest.mark.config(roaming={"home_plmns": ["001-01", 310260]})
def test_each_status_and_service_and_qos_flow_has_its_statistics(upf, smf, gnb, dn, anchor):
    ues = [Ue(gnb, dn, number) for number in range(1, 5)]
    cases = [("homer", N3, "310260000000001"), ("roamer", N9_ROAMING, "001010000000002"),
             ("visited-local-breakout", N3, "262010000000003")]
    for count, (ue, (status, kind, imsi)) in enumerate(zip(ues, cases), 1):
        ue.session = establish_anchor(smf, ue, ran_end(ue), user_id(imsi), create_qer(1, qfi(count)),
                                      access=kind, qers=[1])
        assert upf.session(ue.session)["roaming"] == status
        enter_by(ue, end_of(ue.session, UPLINK))
        for _ in range(count):
            ue.check_both_ways()
    with upf.dropping("spoofed_source"):
        ues[2].send(ues[0].uplink(), qfi=3)
    for access, core, imsi, status in ((N3, N9, "262010000000004", "visited-home-routed"),
                                       (S1_U, S8_U, None, "visited-home-routed"), (S1_U, S5_U, None,
                                                                                   "homer")):
        relay = establish_relay(smf, imsi and user_id(imsi), access=access, core=core)
        assert upf.session(relay)["roaming"] == status
    ues[1].session.modify(remove_pdr(UPLINK), anchor_uplink(ues[1], 3, N3),
                          point(DOWNLINK, ran_end(ues[1]), N3))

    def table(command, *keys):
        return [tuple(row[key] for key in keys) for row in upf.ctl("show", command)]

    assert table("roaming", "status", "active", "released", "uplink_packets", "discarded_packets") == [
        ("homer", 3, 0, 1, 0), ("roamer", 0, 1, 2, 0), ("visited-home-routed", 2, 0, 0, 0),
        ("visited-local-breakout", 1, 0, 3, 1)]
    up, down = len(ues[0].uplink()), len(ues[0].downlink())
    assert table("services", "service", "uplink_bytes", "downlink_bytes", "discarded_bytes") == [
        ("n3", 4 * up, 4 * down, up), ("n9", 2 * up, 2 * down, 0)]
    assert table("qos", "service", "qfi", "uplink_packets", "downlink_packets", "discarded_packets") == [
        ("n3", 1, 1, 1, 0), ("n3", 3, 3, 3, 1), ("n9", 2, 2, 2, 0)]
