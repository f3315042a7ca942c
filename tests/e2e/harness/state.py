"""Daemons that come back, a real Redis, and sessions that use every kind of rule."""
import signal
import struct
import subprocess

from .lab import REMOTE, host
from .legs import S5_U, counting_urr, duplicating, user_id
from .numbers import Ie
from .pfcp import ie, read_volume, u8, u32
from .policy import START, activate, application, pfd, provision, volume_quota
from .rules import (ACCESS, BUFF, CORE, DUPL, DURAT, FORW, NOCP, VOLUM, bit_rate, choose_teid,
                    choose_ue_address, create_bar, create_endpoint, create_far, create_pdr, create_qer,
                    create_urr, endpoint_id, far_to, forwarding, framed_route, pdi, qfi, sdf_filter, tunnel)
from .smf import accepted
from .ue import DOWNLINK, UPLINK, Ue
from .waiting import wait_for

PERIO, VOLTH, LIUSA = 1 << 0, 1 << 1, 1 << 7  # 8.2.19
AGENCY = host("n3", 8)
POLICY = """\
rules: {name: voice, filters: permit out udp from any 5060 to assigned, rating_group: 7, qers: 1}
qers: {id: 1, qfi: 5}
"""


def crash(upf):
    upf.process.kill()
    assert upf.wait() == -signal.SIGKILL


def with_options(*options):
    """A wrapper that adds to ringwayd's command line."""
    return ["sh", "-c", f'exec "$@" {" ".join(options)}', "sh"]


def redundancy(upf):
    return upf.ctl("show", "redundancy")


def recovery_time(smf):
    return int(smf.heartbeat()[Ie.RECOVERY_TIME_STAMP])


def seids(upf):
    return {int(row["seid"], 16) for row in upf.sessions()}


def threshold_urr(octets):
    return create_urr(1, ie(Ie.VOLUME_THRESHOLD, struct.pack("!BQ", 1, octets)), triggers=VOLTH)


def reports_in(message):
    """Each as (UR-SEQN, octets)."""
    kinds = (Ie.USAGE_REPORT_IN_MODIFICATION, Ie.USAGE_REPORT_IN_DELETION, Ie.USAGE_REPORT)
    return [(int(report[Ie.UR_SEQN]), read_volume(report)["total"]) for kind in kinds
            for report in message.all(kind)]


def described(upf):
    """All that is shown of each session, but for where it lives."""
    shown = {row["seid"]: upf.ctl("show", "session", row["seid"]) for row in upf.sessions()}
    return {
        seid: {key: value for key, value in session.items() if key != "worker"}
        for seid, session in shown.items()
    }


def attach_assorted(lab, smf, gnb, dn):
    """Returns four UEs that can be checked both ways. Two more sessions have none. It needs POLICY."""
    accepted(
        provision(smf,
                  game=[pfd(flow=f"permit out udp from {REMOTE} 7 to assigned"),
                        pfd(domain="game.test")]))
    plain, metered, named, watched = ues = [Ue(gnb, dn, number) for number in range(1, 5)]
    plain.attach(smf, user_id("001010123456789"), u32(Ie.USER_PLANE_INACTIVITY_TIMER, 0x7fff_ffff),
                 ie(Ie.FQ_CSID, bytes([1, 203, 0, 113, 2, 0, 7])), teid=0x1234)
    metered.attach(
        smf, create_qer(1, qfi(9), bit_rate(50_000, 90_000), u32(Ie.QER_CORRELATION_ID, 5)),
        counting_urr(1, volume_quota(10_000)),
        create_urr(2, u32(Ie.LINKED_URR_ID, 1), ie(Ie.DROPPED_DL_TRAFFIC_THRESHOLD,
                                                   struct.pack("!BQ", 1, 99)), method=VOLUM | DURAT,
                   triggers=LIUSA),
        create_pdr(
            3,
            metered.downlink_pdi(sdf_filter("permit out tcp from 192.0.2.0/24 80,443 to assigned"),
                                 framed_route("10.99.0.0/24")), precedence=5, far=3),
        create_far(3, u8(Ie.BAR_ID, 1), action=BUFF | NOCP), create_bar(1), qers=[1], urrs=[1, 2])
    named.establish(smf, create_pdr(UPLINK, named.uplink_pdi(), far=UPLINK), named.rules()[1:],
                    create_pdr(3, named.downlink_pdi(), activate("voice"), precedence=5, far=DOWNLINK))
    watched.attach(smf, create_urr(1, triggers=START),
                   create_pdr(3, watched.uplink_pdi(application("game")), precedence=5, far=3, urrs=[1]),
                   create_far(3, forwarding(CORE), duplicating(lab.peer(AGENCY), 77), action=FORW | DUPL))
    smf.establish(create_endpoint(1, choose_teid(), choose_ue_address(v6=True)),
                  create_pdr(1, pdi(ACCESS, endpoint_id(1)), far=1),
                  create_pdr(2, pdi(CORE, endpoint_id(1)), far=2), create_far(1, forwarding(CORE)),
                  far_to(2, gnb, 5))
    smf.establish(create_pdr(1, pdi(CORE, choose_teid(), S5_U), far=1),
                  create_far(1, forwarding(ACCESS, tunnel(6, gnb.address))))
    return ues


class Redis:
    """redis-server, with nothing on disk. By default it is on the loopback of the daemon's namespace."""

    def __init__(self, lab, *options, namespace=None, address="127.0.0.1"):
        self._lab, self._namespace, self.address = lab, namespace or lab.core, address
        self._socket = lab.directory / "redis.sock"
        self._options = [*options, "--bind", address, "--protected-mode", "no", "--dir", lab.directory,
                         "--unixsocket", self._socket, "--save", "", "--appendonly", "no"]
        self.start()

    def start(self):
        self.process = self._lab.spawn(self._namespace, "redis-server", *self._options,
                                       stdout=subprocess.DEVNULL)
        wait_for(lambda: self.cli("ping").startswith(("PONG", "NOAUTH")), "Redis")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def cli(self, *words):
        return self._namespace.run("redis-cli", "-s", self._socket, *words, check=False,
                                   errors="replace").stdout
