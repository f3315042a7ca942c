"""PFD Management, application detection and redirection, with curl, the C library's resolver and dnsmasq."""
import pytest

from harness import ip
from harness.lab import REMOTE, SERVER, SERVER_V6, host
from harness.numbers import Cause, Ie
from harness.pfcp import u32
from harness.policy import (PORTAL, START, STOPT, Internet, application, pfd, provision, redirect, usage,
                            volume_quota)
from harness.rules import (ACCESS, CORE, create_far, create_pdr, create_qer, create_urr, forwarding, pdi, qfi,
                           query_urr, ue_address, update_far, update_forwarding, update_urr)
from harness.smf import accepted, refused
from harness.ue import DOWNLINK, UPLINK

pytestmark = pytest.mark.any_mode

STATUS = ("-o", "/dev/null", "-w", "%{http_code} %{redirect_url}")


@pytest.fixture
def internet(lab):
    return Internet(lab)


def application_rules(ue, name, *more, triggers=0):
    """PDRs 11 and 12, ahead of the usual ones, with URR 1."""
    return [create_urr(1, more, triggers=triggers),
            create_pdr(11, ue.uplink_pdi(application(name)), precedence=10, far=UPLINK, urrs=[1]),
            create_pdr(12, ue.downlink_pdi(application(name)), precedence=10, far=DOWNLINK, urrs=[1])]


def charged(ue):
    """The octets up and down since the last call."""
    return usage(ue.session.modify(query_urr(1)))[1][1:]


@pytest.mark.signalling
def test_pfds_are_provisioned_replaced_and_removed_for_sessions_that_exist(lab, upf, smf, ue):
    def provisioned():
        return {row["id"]: row["filters"] for row in upf.ctl("show", "policy")["applications"]}

    def on_port(port):
        return [pfd(flow=f"permit out udp from {REMOTE} {port} to assigned")]

    def use_both_ports():
        for port in (1, 2):
            ue.check_uplink(ue.uplink(bytes(100 * port - 28), destination_port=port))
        return charged(ue)[0]

    refused(provision(lab.smf(host("n4", 3), associate=False), game=on_port(1)), Cause.NO_ASSOCIATION)
    refused(smf.try_establish(ue.rules(), application_rules(ue, "game")), Cause.UNKNOWN_APPLICATION_ID)
    accepted(provision(smf, game=on_port(1), other=on_port(8) + on_port(9)))
    ue.attach(smf, application_rules(ue, "game"))
    assert use_both_ports() == 100
    refused(provision(smf, game=on_port(2), bad=[pfd(url="^(")]), Cause.MANDATORY_IE_INCORRECT,
            Ie.PFD_CONTENTS)
    upf.wait_for_log(r'a PFD of "bad": "\^\(" is not a valid regular expression')
    assert use_both_ports() == 100
    accepted(provision(smf, game=on_port(2)))
    assert (use_both_ports(), provisioned()) == (200, {"game": 1, "other": 2})
    accepted(provision(smf, game=[]))
    assert (use_both_ports(), provisioned()) == (0, {"other": 2})
    accepted(provision(smf))
    assert provisioned() == {}


@pytest.mark.signalling
def test_the_tls_server_name_and_the_http_host_and_url_tell_the_application(lab, smf, ue, internet):
    def downloaded(url, address=SERVER, *options):
        target = f"[{address}]" if ":" in address else address
        assert internet.curl(phone, "--connect-to", f"::{target}:", *STATUS, *options, url) == "200 "
        return charged(ue)[1] > 50_000

    accepted(provision(smf, video=[pfd(domain="video.test"), pfd(url="http://www.test/large")]))
    phone = ue.attach(smf, application_rules(ue, "video")).plug_in(lab)
    assert downloaded("https://a.video.test/large") and downloaded("https://video.test/large", SERVER_V6)
    assert downloaded("http://video.test:8080/large") and downloaded("http://www.test/large")
    assert not downloaded("https://www.test/large") and not downloaded("http://notvideo.test/large")
    phone.ip("route replace 0.0.0.0/0 dev radio mtu lock 140")
    assert downloaded("https://video.test/large"), "a Client Hello in several segments"


def test_a_dns_answer_tells_the_application_of_traffic_with_no_name(lab, smf, ue, internet):
    accepted(provision(smf, video=[pfd(domain="*.cdn.test")]))
    phone = ue.attach(smf, application_rules(ue, "video")).plug_in(lab)
    internet.run(phone, "ping", "-nc1", "-4", "www.test")
    assert charged(ue) == (0, 0)
    assert SERVER_V6 in internet.run(phone, "getent", "ahosts", "video.test")
    internet.run(phone, "ping", "-nc1", SERVER_V6)
    assert charged(ue) == (104, 104)


def test_the_start_and_stop_of_an_application_are_reported(lab, smf, ue, internet):
    accepted(provision(smf, video=[pfd(domain="video.test")]))
    rules = application_rules(ue, "video", u32(Ie.INACTIVITY_DETECTION_TIME, 1), triggers=START | STOPT)
    phone = ue.attach(smf, rules).plug_in(lab)
    internet.curl(phone, "-4", "https://www.test/")
    ue.session.check_no_report()
    internet.curl(phone, "-4", "--local-port", 4444, "https://video.test/")
    start, stop = ue.session.take_report(), ue.session.take_report()
    assert (usage(start), usage(stop)[1][0]) == ({1: ("START", None, None)}, "STOPT")
    began, ended = (report[Ie.USAGE_REPORT][Ie.APPLICATION_DETECTION_INFORMATION] for report in (start, stop))
    assert began[Ie.APPLICATION_ID] == ended[Ie.APPLICATION_ID] == application("video")
    assert began[Ie.APPLICATION_INSTANCE_ID] == ended[Ie.APPLICATION_INSTANCE_ID]
    assert f"permit out 6 from {SERVER}/32 443 to {ue.address}/32 4444".encode() in bytes(began)


def test_a_tdf_with_no_tunnel_detects_and_redirects(lab, upf, smf):
    subscriber, network = "10.45.0.9", lab.data_network("ue0")
    accepted(provision(smf, video=[pfd(domain="video.test")]))
    smf.establish(create_pdr(1, pdi(ACCESS, ue_address(subscriber), application("video")), precedence=1,
                             far=3),
                  create_pdr(2, pdi(ACCESS, ue_address(subscriber)), far=1),
                  create_pdr(3, pdi(CORE, ue_address(subscriber, destination=True)), far=2),
                  create_far(1, forwarding(CORE)), create_far(2, forwarding(ACCESS)),
                  create_far(3, forwarding(ACCESS, redirect("http://portal.test/"))))
    request = b"GET / HTTP/1.1\r\nHost: %s\r\n\r\n"
    allowed, redirected = (
        ip.tcp(subscriber, REMOTE, request % name, port, 80)
        for port, name in ((1, b"www.test"), (2, b"video.test")))
    network.send(allowed)
    assert network.receive() == allowed
    network.send(redirected)
    answer = network.receive()
    assert ip.destination_of(answer) == subscriber and b"\r\nLocation: http://portal.test/\r\n" in answer


@pytest.mark.signalling
def test_a_far_as_oais_smf_sends_it_redirects_http_and_forwards_the_rest(lab, upf, smf, ue, internet):
    phone = ue.attach(smf, create_qer(1, qfi(9)), qers=[1]).plug_in(lab, qfi=9)
    ue.session.modify(update_far(UPLINK, update_forwarding(redirect("portal.test"))))
    for url in ("http://www.test/", f"http://[{SERVER_V6}]/", f"http://{REMOTE}/", f"http://{SERVER}:8080/"):
        assert internet.curl(phone, *STATUS, url) == "302 http://portal.test/"
    assert internet.curl(phone, "-H", "Cookie: " + "a" * 5000, *STATUS, "http://www.test/")[:3] == "302"
    known_before = ("--resolve", f"portal.test:80:{PORTAL}")
    assert internet.curl(phone, *known_before, "-L", "http://www.test/") == "portal.test/"
    assert internet.curl(phone, "https://www.test/") == "www.test/"
    ue.session.modify(update_far(UPLINK, update_forwarding(redirect(""))))
    assert internet.curl(phone, "http://www.test/") == "www.test/"


@pytest.mark.parametrize("destination", [CORE, ACCESS])
def test_after_the_quota_a_browser_gets_only_the_top_up_page(lab, upf, smf, ue, internet, destination):
    ue.attach(smf, create_urr(1, volume_quota(100), u32(Ie.FAR_ID, 3)),
              create_far(3, forwarding(destination, redirect("https://portal.test/top-up"))), urrs=[1])
    ue.check_uplink(ue.uplink(bytes(72)))
    assert usage(ue.session.take_report()) == {1: ("VOLQU", 100, 0)}
    with upf.dropping("quota", 2):
        ue.send(ip.tcp(ue.address, SERVER, destination_port=443, control=2))
        ue.dn.send(ue.downlink())
    phone = ue.plug_in(lab)
    assert internet.curl(phone, "-L", "http://www.test/") == "portal.test/top-up"
    assert charged(ue) == (0, 0)
    ue.session.modify(update_urr(1, volume_quota(100_000)))
    assert internet.curl(phone, "http://www.test/") == "www.test/"
