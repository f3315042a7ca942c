"""Two hosts, with real keepalived and Redis and the files of deploy/standby/."""
import socket
import threading
import time

from harness.lab import SERVER, UPF_N4
from harness.numbers import Cause
from harness.pair import start_pair
from harness.rules import create_urr, query_urr, switch_far
from harness.smf import refused
from harness.state import crash, recovery_time, reports_in, seids
from harness.stream import Stream
from harness.ue import DOWNLINK, Ue
from harness.waiting import PATIENCE, wait_for


class Transfer:
    """Numbered blocks over TCP, from the server to the UE, until it is finished."""

    def __init__(self, lab, phone):
        listener, self._client = (lab.own(side.socket(socket.AF_INET, socket.SOCK_STREAM, buffer=32 << 10))
                                  for side in (lab.internet, phone))
        listener.bind((SERVER, 5000))
        listener.listen()
        self._client.settimeout(PATIENCE)
        self._client.connect((SERVER, 5000))
        self._server = lab.own(listener.accept()[0])
        self._stream = lab.own(self._client.makefile("rb"))
        self._finishing, self._blocks = threading.Event(), 0
        threading.Thread(target=self._send, daemon=True).start()

    def _send(self):
        number = 0
        while not self._finishing.wait(0.002):
            self._server.sendall(b"%08d" % number * 125)
            number += 1

    def receive(self, blocks):
        for self._blocks in range(self._blocks, self._blocks + blocks):
            assert self._stream.read(1000) == b"%08d" % self._blocks * 125
        self._blocks += 1

    def finish(self):
        self._finishing.set()


def test_a_transfer_survives_the_loss_of_the_active_host(lab, gnb, dn):
    active, standby = start_pair(lab)
    smf = lab.smf()
    ue, probed, stamp = Ue(gnb, dn, 1).attach(smf), Ue(gnb, dn, 2).attach(smf), recovery_time(smf)
    transfer, arrivals = Transfer(lab, ue.plug_in(lab)), []
    gnb.sinks[probed.gnb_teid] = lambda _: arrivals.append(time.monotonic())
    server = lab.own(lab.internet.udp(SERVER))
    with Stream(lambda payload: server.sendto(payload, (probed.address, 9)), bytes, rate=100):
        transfer.receive(100)
        wait_for(lambda: arrivals, "the first probe")
        active.cut()
        crash(active.upf)
        standby.wait_for_role("active")
        promoted = time.monotonic()
        transfer.receive(500)
        wait_for(lambda: arrivals[-1] > promoted, "a probe through the other host")
    transfer.finish()
    gap = max(later - earlier for earlier, later in zip(arrivals, arrivals[1:]))
    print(f"the gap was {gap:.2f} s")
    assert (recovery_time(smf), seids(standby.upf)) == (stamp, {ue.session.seid, probed.session.seid})
    ue.session.delete()


def test_a_planned_switchover_loses_no_usage_and_can_be_undone(lab, gnb, dn):
    hosts = start_pair(lab)
    ue = Ue(gnb, dn).attach(lab.smf(), create_urr(1), urrs=[1])
    server = lab.own(lab.internet.udp(SERVER))
    for leaving, coming in (hosts, reversed(hosts)):
        server.sendto(bytes(72), (ue.address, 9))
        gnb.receive()
        assert "not the active node" in coming.namespace.run(coming.script, "switchover", check=False).stderr
        leaving.namespace.run(leaving.script, "switchover")
        coming.wait_for_role("active")
        assert leaving.role == "standby"
    assert reports_in(ue.session.modify(query_urr(1))) == [(0, 200)]


def test_a_partition_leaves_one_node_acknowledging(lab, gnb, dn):
    def talk_to(node):
        lab.ran.ip(f"neighbour replace {UPF_N4} lladdr {node.mac} dev n4 nud permanent")

    def has_address(node):
        return node.namespace.ip(f"address show to {UPF_N4}")

    old, new = start_pair(lab)
    smf = lab.smf()
    ue = Ue(gnb, dn).attach(smf)
    old.cut("ha")
    new.wait_for_role("active")
    assert has_address(old) and has_address(new)
    talk_to(old)
    refused(ue.session.try_modify(switch_far(DOWNLINK, gnb, 1)), Cause.NO_RESOURCES)
    refused(smf.try_establish(Ue(gnb, dn, 2).rules()), Cause.NO_RESOURCES)
    talk_to(new)
    later = Ue(gnb, dn, 3).attach(smf)
    old.mend("ha")
    old.upf.wait_for_log("this is the standby now")

    def survivor():
        holders = [node for node in (old, new) if has_address(node)]
        return len(holders) == 1 and [old.role, new.role].count("standby") == 1 and (
            holders[0].role == "active" and holders[0])

    node = wait_for(survivor, "one active node, which has the addresses")
    talk_to(node)
    assert seids(node.upf) == {ue.session.seid, later.session.seid}
    later.session.delete()
