"""IPsec against strongSwan."""
import subprocess

import pytest
import yaml

from harness import gtpu, ip
from harness.daemon import TOP, program
from harness.ike import Initiator
from harness.lab import SMF, SMF_V6, UPF_N4, UPF_N4_V6, host
from harness.numbers import Ie, Msg
from harness.pfcp import ie
from harness.programs import ping
from harness.rules import (ACCESS, CP_FUNCTION, choose_teid, create_pdr, create_urr, far_to, pdi, sdf_filter)
from harness.stream import Stream
from harness.strongswan import StrongSwan
from harness.tunnel import IMPATIENT, KEY, SMF_INNER, SMF_INNER_V6, UPF_INNER, UPF_INNER_V6
from harness.ue import DOWNLINK
from harness.waiting import wait_for

pytestmark = pytest.mark.any_mode

GUIDE = "aes256-sha256-modp2048"
PASSIVE = {"start_action": "none"}


def connect(lab, tunnel, role="initiator", suite=None, config=None, connection=None, child=None, **keys):
    """`role` is Ringway's."""
    if suite:
        keys |= {"ike": suite, "esp": suite}
        connection, child = {"proposals": suite}, {"esp_proposals": suite.replace("-prfsha256", "")}
    swan = StrongSwan(lab, connection, child)
    tunnel.start(config, initiate=role == "initiator", **keys)
    if role == "responder":
        swan.initiate()
    assert swan.wait_until_agreed(tunnel)["role"] == role
    return swan


def inner_smf(lab, **options):
    return lab.smf(SMF_INNER, upf=UPF_INNER, **options)


def heartbeats(smf):
    return Stream(smf.send, lambda _: smf.message(Msg.HEARTBEAT_REQUEST, smf.recovery_time_stamp), 500, 120)


def rekey(swan, tunnel, kind, *sides):
    """Returns once both ends have replaced the SA."""
    field = "ike_spi_i" if kind == "ike" else "spi_in"
    before = tunnel.status()[field]
    if "strongswan" in sides:
        swan.rekey(kind)
    if "ringway" in sides:
        tunnel.upf.ctl("ipsec", "rekey", "smf", kind)
    wait_for(lambda: tunnel.status()[field] != before, f"a new {field}")
    return swan.wait_until_agreed(tunnel)


@pytest.mark.parametrize("role", ["initiator", "responder"])
@pytest.mark.parametrize("suite", [GUIDE, "aes256gcm16-prfsha256-x25519", "aes128gcm16-prfsha256-ecp256",
                                   "chacha20poly1305-prfsha256-x25519"])
def test_sessions_work_with_each_suite_in_each_role_and_after_each_rekey(lab, tunnel, ue, suite, role):
    swan = connect(lab, tunnel, role, suite)
    ue.attach(inner_smf(lab))
    ue.check_both_ways()
    for side in ("ringway", "strongswan"):
        rekey(swan, tunnel, "ike", side)
        status = rekey(swan, tunnel, "esp", side)
        ue.session.modify()
    assert status["esp"] == suite.replace("-prfsha256", "") and status["encapsulation"] == "udp"
    assert (status["ups"], status["failures"], status["dropped"]) == (1, 0, 0)
    ue.session.delete()


def test_the_other_algorithms_agree_too(lab, tunnel):
    swan = connect(lab, tunnel, ike="aes192-sha384-x25519-ecp521", esp="aes128-sha512-ecp384-modp3072",
                   connection={"proposals": "aes192-sha384-ecp521"},
                   child={"esp_proposals": "aes128-sha512-modp3072"})
    status = rekey(swan, tunnel, "esp", "ringway")
    assert (status["ike"], status["esp"]) == ("aes192-sha384-prfsha384-ecp521", "aes128-sha512-modp3072")
    inner_smf(lab)


@pytest.mark.parametrize("role", ["initiator", "responder"])
def test_the_defaults_of_both_agree(lab, tunnel, role):
    swan = connect(lab, tunnel, role, connection={"proposals": "default"}, child={"esp_proposals": "default"})
    rekey(swan, tunnel, "ike", "strongswan")
    rekey(swan, tunnel, "esp", "ringway")
    inner_smf(lab)


def test_the_example_in_the_manual_works_and_associates(lab, tunnel):
    example = yaml.safe_load((TOP / "docs/ipsec.md").read_text().split("```yaml")[1].split("```")[0])
    example["ipsec"][0]["psk_file"] = str(tunnel.key_file)
    example["pfcp"] |= {"peers": [{"address": SMF_INNER, "associate": True}],
                        "retransmit": {"timeout": "100ms"}}
    swan = StrongSwan(lab)
    smf = inner_smf(lab, associate=False)
    tunnel.start(example)
    smf.answer(smf.take_request(Msg.ASSOCIATION_SETUP_REQUEST), smf.node_id, smf.recovery_time_stamp)
    wait_for(lambda: tunnel.upf.peers() == {SMF_INNER: "up"}, "the association")
    ping(lab.ran, UPF_INNER)
    shown = tunnel.upf.run_ctl("show", "ipsec").stdout + tunnel.upf.run_ctl("show", "ipsec", SMF).stdout
    assert "aes256gcm16" in shown and KEY not in shown
    tunnel.upf.stop()
    wait_for(lambda: "ESTABLISHED" not in swan.ctl("--list-sas"), "the deletion")


@pytest.mark.parametrize("role, suite", [("initiator", GUIDE), ("responder", "aes256gcm16-prfsha256-x25519")])
def test_no_request_is_lost_in_50_child_and_10_ike_rekeys(lab, tunnel, role, suite):
    swan = connect(lab, tunnel, role, suite)
    smf = inner_smf(lab)
    with heartbeats(smf) as stream:
        for number in range(60):
            sides = [("ringway",), ("strongswan",)][(number + number // 6) % 2]
            status = rekey(swan, tunnel, "esp" if number % 6 else "ike", *sides)
    for request in stream.sent:
        smf.response_to(request)
    assert (status["child_rekeys"], status["ike_rekeys"], status["ups"], status["dropped"]) == (50, 10, 1, 0)


@pytest.mark.parametrize("both_notice", [True, False])
def test_both_sides_rekey_at_once(lab, tunnel, both_notice):
    """strongSwan takes each request late, after its own. Unless answers are late too, its own has ended."""
    swan = StrongSwan(lab, charon={"receive_delay": 250, "receive_delay_type": 36,
                                   "receive_delay_response": "yes" if both_notice else "no"})
    tunnel.start()
    swan.wait_until_agreed(tunnel)
    smf = inner_smf(lab)
    with heartbeats(smf) as stream:
        for kind in ("esp", "ike") * (3 if both_notice else 1):
            delayed = swan.log.count("using receive delay")
            ours = subprocess.Popen([program("ringwayctl"), "-s", tunnel.upf.admin_socket, "ipsec", "rekey",
                                     kind],
                                    stdout=subprocess.DEVNULL)
            wait_for(lambda: swan.log.count("using receive delay") > delayed or ours.poll() is not None,
                     "the request")
            swan.rekey(kind)
            assert ours.wait() == 0
            status = swan.wait_until_agreed(tunnel)
    for request in stream.sent:
        smf.response_to(request)
    assert (status["ups"], status["failures"]) == (1, 0)
    assert "REKEY collision with" in swan.log or not both_notice


def test_keys_are_renewed_by_time_and_by_packets(lab, tunnel):
    connect(lab, tunnel, rekey={"ike": "300ms", "packets": 50})
    smf = inner_smf(lab)
    while (status := tunnel.status())["child_rekeys"] < 3 or status["ike_rekeys"] < 2:
        assert status["packets_in"] < 20000
        for _ in range(25):
            smf.heartbeat()
    assert status["ups"] == 1


def test_it_recovers_after_strongswan_is_killed(lab, tunnel, ue):
    swan = connect(lab, tunnel, child=PASSIVE, dpd_interval="200ms",
                   retransmit={"timeout": "100ms", "retries": 4},
                   max_backoff="200ms", config={"pfcp": {"address": UPF_INNER, "heartbeat": {
                       "interval": "50ms", "timeout": "200ms", "retries": 100}}})
    ue.attach(inner_smf(lab))
    swan.kill()
    tunnel.wait_for(state="down")
    assert "the peer is dead" in tunnel.upf.log
    wait_for(lambda: tunnel.drops().get("no_sa"), "a heartbeat that has no SA")
    swan.start()
    swan.wait_until_agreed(tunnel)
    ue.session.modify()


@pytest.mark.parametrize("role", ["initiator", "responder"])
def test_it_recovers_after_ringway_is_killed(lab, tunnel, role):
    swan = StrongSwan(lab, {"dpd_delay": "1s", "keyingtries": 0} if role == "responder" else {},
                      PASSIVE | {"dpd_action": "restart" if role == "responder" else "clear"},
                      {"retransmit_tries": 1, "retransmit_base": 1})
    for life in range(2):
        tunnel.start(initiate=role == "initiator")
        if role == "responder" and life == 0:
            swan.initiate()
        swan.wait_until_agreed(tunnel)
        inner_smf(lab).close()
        tunnel.upf.process.kill()
        tunnel.upf.wait()


def test_both_may_initiate(lab, tunnel):
    swan = StrongSwan(lab, child={"start_action": "start"})
    tunnel.start()
    wait_for(lambda: tunnel.status()["state"] == "up" and "CONNECTING" not in swan.ctl("--list-sas"), "both")
    smf = inner_smf(lab)
    tunnel.upf.ctl("ipsec", "rekey")
    smf.heartbeat()


def test_it_comes_back_after_the_peer_deletes_an_sa(lab, tunnel):
    swan = connect(lab, tunnel, **IMPATIENT)
    for words in (["--terminate", "--child", "n4"], ["--terminate", "--ike", "ringway"]):
        before = swan.wait_until_agreed(tunnel)["ups"]
        swan.ctl(*words)
        tunnel.wait_for(ups=before + 1)
    swan.wait_until_agreed(tunnel)
    inner_smf(lab)


@pytest.mark.parametrize("theirs, ours, as_initiator, as_responder", [
    ({"key": "another"}, {}, "the pre-shared key is wrong", "the pre-shared key is wrong"),
    ({"connection": {"local": {"id": "smf.example"}}}, {}, "AUTHENTICATION_FAILED",
     'identity is "smf.example"'),
    ({}, {"ike": "aes128-sha384-ecp384"}, "no proposal for the IKE SA (NO_PROPOSAL_CHOSEN) of: aes128-",
     "the peer has aes256gcm16-prfsha256-x25519, aes256-sha256-prfsha256-modp2048; Ringway has aes128-"),
    ({}, {"esp": "chacha20poly1305"}, "no proposal for the child SA", "Ringway has chacha20poly1305"),
    ({}, {"peer_subnet": "172.21.0.0/16"}, "peer_subnet 172.21.0.0/16",
     "the peer wants 172.20.0.1/32 to 172.20.0.2/32"),
], ids=["key", "identity", "ike", "esp", "selectors"])
def test_a_failure_says_why_in_both_roles(lab, tunnel, theirs, ours, as_initiator, as_responder):
    swan = StrongSwan(lab, **theirs)
    tunnel.start(**ours)
    tunnel.wait_for_error(as_initiator)
    refusal = tunnel.upf.run_ctl("ipsec", "rekey")
    assert refusal.returncode != 0 and as_initiator in refusal.stderr
    tunnel.upf.stop()
    tunnel.start(initiate=False, **ours)
    assert swan.try_initiate().returncode != 0
    tunnel.wait_for_error(as_responder)


@pytest.mark.parametrize("role", ["initiator", "responder"])
def test_names_identify_and_selectors_narrow(lab, tunnel, role):
    connect(lab, tunnel, role, local_id="upf.example", peer_id="smf@example.org",
            local_subnet="172.20.0.0/31",
            peer_subnet="172.20.0.2/31",
            connection={"local": {"id": "smf@example.org"}, "remote": {"id": "upf.example"}},
            child={"local_ts": f"{SMF_INNER}[udp]", "remote_ts": "172.20.0.0/24[udp]"} | PASSIVE)
    status = tunnel.status()
    assert (status["local_selectors"], status["peer_selectors"]) == ("172.20.0.0/31[17]", "172.20.0.2/32[17]")
    inner_smf(lab)


def test_it_shows_the_cookie_that_strongswan_demands(lab, tunnel):
    swan = StrongSwan(lab, {"remote_addrs": "%any"}, PASSIVE, {"cookie_threshold": 1})
    with lab.core.udp(host("n4", 11)) as stranger:
        stranger.sendto(Initiator(lab).opening(), (SMF, 500))
    wait_for(lambda: "CONNECTING" in swan.ctl("--list-sas"), "a half-open SA")
    tunnel.start()
    tunnel.wait_for(state="up")
    assert "N(COOKIE)" in swan.log


@pytest.mark.parametrize("outer, inner", [(4, 4), (4, 6), (6, 4), (6, 6)])
def test_large_messages_pass_in_both_families_inside_and_outside(lab, tunnel, ue, outer, inner):
    local, peer = (UPF_N4, SMF) if outer == 4 else (UPF_N4_V6, SMF_V6)
    own, theirs = (UPF_INNER, SMF_INNER) if inner == 4 else (UPF_INNER_V6, SMF_INNER_V6)
    connect(lab, tunnel, config={"pfcp": {"address": own}}, local=local, peer=peer, local_subnet=own,
            peer_subnet=theirs,
            connection={"local_addrs": peer, "remote_addrs": local, "local": {"id": peer},
                        "remote": {"id": local}},
            child={"local_ts": theirs, "remote_ts": own})
    smf = lab.smf(theirs, upf=own)
    smf.request(Msg.HEARTBEAT_REQUEST, smf.recovery_time_stamp, ie(30000, bytes(60000)))
    for urrs in (30, 200):
        ue.teid = None
        ue.attach(smf, [create_urr(number) for number in range(1, urrs + 1)])
        assert len(ue.session.delete().all(Ie.USAGE_REPORT_IN_DELETION)) == urrs
    assert tunnel.drops() == {}


@pytest.mark.all_modes
def test_the_cp_function_tunnel_and_its_echoes_are_protected(lab, tunnel, ue):
    connect(lab, tunnel, config={"gtpu": [{"name": "n3", "address": host("n3", 1),
                                          "echo": {"interval": "50ms"}}]})
    cp = lab.peer(SMF_INNER, upf=UPF_INNER, answers_echo=False)
    ue.attach(inner_smf(lab), far_to(3, cp, 33, destination=CP_FUNCTION),
              create_pdr(3, pdi(ACCESS, choose_teid(choose_id=1),
                                sdf_filter("permit out 58 from any to any")), far=3,
                         precedence=1),
              create_pdr(4, pdi(CP_FUNCTION, choose_teid()), far=DOWNLINK))
    assert UPF_INNER in str(ue.session.f_teids[4]) and host("n3", 1) in str(ue.session.f_teids[1])
    solicitation, advertisement = ip.icmp("fe80::2", "ff02::2", 133), ip.icmp("fe80::1", "ff02::1", 134,
                                                                              bytes(12))
    ue.send(solicitation)
    assert cp.expect(33, solicitation).source == (UPF_INNER, gtpu.PORT)
    cp.send(ue.session.teid(4), advertisement)
    ue.gnb.expect(ue.gnb_teid, advertisement)
    cp.echo()
    cp.take(gtpu.ECHO_REQUEST)
    ue.check_both_ways()
    assert not [packet for packet in tunnel.left() if ip.destination_of(packet) == SMF_INNER]
