"""ringwayctl against a running daemon."""
import socket
import subprocess

import pytest

from harness import pfcp
from harness.daemon import program
from harness.lab import GNB, SMF, host
from harness.numbers import Ie
from harness.pfcp import ie, labels
from harness.rules import bit_rate, create_qer, create_urr, qfi, sdf_filter, update_pdr
from harness.ue import DOWNLINK, UPLINK

pytestmark = pytest.mark.any_mode

IMSI = ie(Ie.USER_ID, bytes.fromhex("0108 00010121436587f9"))


def test_sessions_are_listed_as_json_and_as_a_table(upf, smf, ue):
    ue.attach(smf, IMSI, ie(Ie.APN_DNN, labels("internet"))).check_both_ways()
    [row] = upf.sessions()
    assert (int(row["seid"], 16), int(row["cp_seid"], 16)) == (ue.session.seid, ue.session.cp_seid)
    assert (row["peer"], row["dnn"], row["imsi"], row["pdrs"]) == (SMF, "internet", "001010123456789", 2)
    assert [address.split("/")[0] for address in row["ue_addresses"]] in (
        [ue.address, ue.address_v6], [ue.address, ue.address_v6.removesuffix("1")])
    _, line = upf.run_ctl("show", "sessions").stdout.splitlines()
    assert row["seid"] in line and ue.address in line


def test_a_session_is_shown_with_its_rules(upf, smf, ue):
    flow = "permit out 17 from 198.51.100.0/24 53 to assigned"
    ue.attach(smf, create_qer(5, qfi(9), bit_rate(1000, 2000)), create_urr(6), qers=[5], urrs=[6])
    ue.session.modify(update_pdr(UPLINK, ue.uplink_pdi(sdf_filter(flow), qfi(9))))
    shown = upf.session(ue.session)
    pdr, far = ({rule["id"]: rule for rule in shown[kind]}[number]
                for kind, number in (("pdrs", UPLINK), ("fars", DOWNLINK)))
    assert (int(pdr["teid"], 16), pdr["precedence"], pdr["far"]) == (ue.teid, 100, UPLINK)
    assert (pdr["qfis"], pdr["qers"], pdr["urrs"]) == ([9], [5], [6])
    assert "198.51.100.0/24 53" in pdr["filters"][0]
    assert (int(far["teid"], 16), far["peer"]) == (ue.gnb_teid, GNB)
    assert shown["qers"][0]["qfi"] == 9
    text = upf.run_ctl("show", "session", hex(ue.session.seid)).stdout
    assert all(word in text for word in (pdr["teid"], far["teid"], GNB, ue.address, "198.51.100.0/24"))


@pytest.mark.signalling
def test_a_long_listing_is_complete_and_sessions_are_spread_over_the_workers(upf, attach, mode):
    seids = sorted(attach(number).session.seid for number in range(1, 1201))
    rows = upf.sessions()
    assert sorted(int(row["seid"], 16) for row in rows) == seids
    assert len(upf.run_ctl("show", "sessions").stdout.splitlines()) == 1 + len(seids)
    workers = [row["worker"] for row in rows]
    assert [workers.count(worker) for worker in set(workers)] == [1200 // mode["workers"]] * mode["workers"]


def test_peers_are_listed_with_their_sessions(lab, upf, attach):
    lab.smf(host("n4", 3), name="smf.example")
    attach(1)
    assert sorted((row["node_id"], row["address"], row["state"], row["sessions"])
                  for row in upf.ctl("show", "peers")) == [(SMF, SMF, "up", 1),
                                                           ("smf.example", host("n4", 3), "up", 0)]
    assert "smf.example" in upf.run_ctl("show", "peers").stdout


def test_drops_are_listed_with_what_they_mean(upf, ue):
    with upf.dropping("unknown_ue"):
        ue.dn.send(ue.downlink())
    assert all(row["description"] for row in upf.ctl("show", "drops"))
    [line] = [line for line in upf.run_ctl("show", "drops").stdout.splitlines() if "unknown_ue" in line]
    assert "1" in line.split()


def test_an_empty_listing_is_an_empty_array(upf):
    assert [upf.ctl("show", listing) for listing in ("sessions", "peers", "paths")] == [[], [], []]


def test_help_names_every_command(upf):
    text = upf.run_ctl("help").stdout
    assert all(command in text for command in ("show sessions", "show session", "show peers", "show paths",
                                               "show drops", "show stats", "drain"))


def test_a_bad_command_fails_with_a_line_on_stderr(upf):
    for words in ("frobnicate", "show", "show nothing", "show session", "show session zz", "show session 0x1",
                  "show session 0x1" + "0" * 16, "show peers now", "drain soon", "x" * 5000):
        result = upf.run_ctl(*words.split())
        assert result.returncode != 0 and result.stderr.strip() and not result.stdout, words


def test_without_a_daemon_it_names_the_socket(tmp_path):
    result = subprocess.run([program("ringwayctl"), "-s", tmp_path / "none.sock", "show", "peers"],
                            capture_output=True, text=True)
    assert result.returncode > 0 and "none.sock" in result.stderr


def test_a_peers_text_stays_text(lab, upf, ue):
    hostile = b'a"\\\x1b[2J\nforged\xff\xc2\x9b\0z'
    smf = lab.smf(associate=False)
    smf.node_id = ie(Ie.NODE_ID, bytes([2, len(hostile)]), hostile)
    smf.associate()
    ue.attach(smf, ie(Ie.APN_DNN, bytes([len(hostile)]), hostile))
    assert len(upf.ctl("show", "peers")) == len(upf.sessions()) == 1
    tables = [upf.run_ctl("show", *words).stdout
              for words in (["peers"], ["sessions"], ["session", hex(ue.session.seid)])]
    for text in (*tables, upf.log):
        assert "\nforged" not in text and text.replace("\n", "").isprintable()


def test_clients_that_are_silent_rude_or_gone_block_nobody(lab, upf, smf, attach):
    for words in (b"", b"\xff" * 100_000, b"show sess"):
        client = lab.own(socket.socket(socket.AF_UNIX))
        client.connect(str(upf.admin_socket))
        client.send(words, socket.MSG_DONTWAIT)
    client.close()
    attach(1).check_both_ways()
    assert smf.heartbeat().source[1] == pfcp.PORT and len(upf.sessions()) == 1
