"""Everything at once, again and again. scripts/soak runs it for long."""
import os
import random
import statistics
import time
from contextlib import closing, nullcontext, suppress

import pytest

from harness import bfd, pfcp
from harness.lab import GNB, SMF, SMF_V6, UPF_N4, UPF_N4_V6, host
from harness.operator import METRICS, Monitor, metrics, reload
from harness.soak import POLICY, BillingSmf, Crowd, billed, handles, kibibytes
from harness.stream import Stream
from harness.strongswan import StrongSwan
from harness.tunnel import IMPATIENT, SMF_INNER, UPF_INNER, Tunnel
from harness.usage import ledger
from harness.waiting import wait_for

SECONDS = float(os.environ.get("RINGWAY_SOAK_SECONDS", 0))
ROUND_SECONDS = 2 if SECONDS else 0
MIN_ROUNDS = 2
SUBSCRIBERS, CHURN = 100 if SECONDS else 30, 15
PACKET_PAIRS = 100  # a second
# Caches and the allocator take minutes to settle, so a shorter run leaves leaks to the sanitizer.
SETTLED_SECONDS = 600
# A mailbox's rings are paged in as messages go round them, which takes the quiet ones hours.
GROWTH_KIB = 1024
PATH = {"local": UPF_N4, "peer": SMF}


class Soak:
    """One control plane is behind IPsec. The other is in the clear, and restarts."""

    def __init__(self, lab, tunnel):
        self.lab, self.tunnel, self.round, self.handles = lab, tunnel, 0, None
        self.policy, self.state = lab.directory / "policy.yaml", lab.directory / "state"
        self.policy.write_text(POLICY % 1)
        self.swan, self.bird = StrongSwan(lab), bfd.Bird(lab, [PATH], 100, 250)
        self.upf = tunnel.start({
            "pfcp": {"address": [UPF_INNER, UPF_N4_V6], "retransmit": {"timeout": "1s", "retries": 10},
                     "heartbeat": {"interval": "1s", "retries": 20}},
            "state": {"directory": str(self.state)}, "policy": {"file": str(self.policy)}, "metrics": METRICS,
            "bfd": [PATH | {"interval": "100ms", "multiplier": 250}]}, max_backoff=IMPATIENT["max_backoff"])
        self.swan.wait_until_agreed(tunnel)
        self.bill = {}
        self.smfs = [lab.own(BillingSmf(self.bill, lab.ran, address, pfcp.PORT, upf))
                     for address, upf in [(SMF_INNER, UPF_INNER), (SMF_V6, UPF_N4_V6)]]
        for smf in self.smfs:
            smf.associate()
        self.crowd = Crowd([lab.peer(GNB), lab.peer(host("n3", 3))], lab.data_network())
        self.crowd.fill(self.smfs, SUBSCRIBERS)

    def churn(self):
        for subscriber in random.sample(self.crowd.attached, CHURN):
            subscriber.set_idle(True)
        for subscriber in random.sample(self.crowd.attached, CHURN):
            subscriber.hand_over(random.choice(self.crowd.gnbs))
        for subscriber in random.sample(self.crowd.attached, CHURN):
            self.crowd.delete(subscriber)
        self.crowd.fill(self.smfs, SUBSCRIBERS)

    def rekey(self, kind):
        field = "ike_spi_i" if kind == "ike" else "spi_in"
        before = self.tunnel.status()[field]
        if random.getrandbits(1):
            self.swan.rekey(kind)
        else:
            self.upf.ctl("ipsec", "rekey", "smf", kind)
        wait_for(lambda: self.tunnel.status()[field] != before, f"a new {field}")
        self.swan.wait_until_agreed(self.tunnel)

    def reload(self):
        self.policy.write_text(POLICY % (2 + self.round % 100))
        more = [{"local": host("n4", 11), "peer": host("n4", 3)}]
        assert reload(self.upf, bfd=self.upf.config["bfd"] + more)["changed"] == ["bfd"]
        assert reload(self.upf) == {"changed": ["bfd"], "needs_restart": []}

    def trace(self):
        monitor = Monitor(self.lab, self.upf, "subscriber", self.crowd.attached[0].address)
        self.crowd.attached[0].session.modify()
        monitor.expect()
        monitor.finish()
        monitor.process.stdout.close()
        monitor.process.stderr.close()

    def restart_smf(self):
        smf = self.smfs[1]
        smf.recovery += 1
        smf.associate()
        self.crowd.forget(smf)
        self.crowd.fill([smf], SUBSCRIBERS)

    def restart_strongswan(self):
        self.swan.kill()
        self.swan.start()
        self.swan.initiate()
        self.swan.wait_until_agreed(self.tunnel)

    def restart_bird(self):
        ups = bfd.wait_until(self.upf, state="up")[0]["ups"]
        self.bird.process.kill()
        self.bird.process.wait()
        self.bird = bfd.Bird(self.lab, [PATH], 100, 250)
        bfd.wait_until(self.upf, state="up", ups=ups + 1)

    def run_round(self):
        """The first does every chore. Their periods have no common factor, so that they meet in all ways."""
        chores = {2: lambda: self.rekey("esp"), 3: self.reload, 5: lambda: self.rekey("ike"), 7: self.trace,
                  11: self.restart_smf, 13: self.restart_bird, 17: self.restart_strongswan}
        end = time.monotonic() + ROUND_SECONDS
        with Stream(self.crowd.send_packets, bytes, PACKET_PAIRS, seconds=600) as stream:
            self.churn()
            for period, chore in chores.items():
                if self.round % period == 0:
                    chore()
            stream.let_pass(max(30, (end - time.monotonic()) * PACKET_PAIRS))
            self.crowd.wake_all()
        self.round += 1

    def drops(self):
        """Of subscribers' packets."""
        return {reason: count for reason, count in self.upf.drops().items() if reason != "ipsec"}

    def accounted(self):
        return self.crowd.count_arrivals() + sum(self.drops().values())

    def check_books(self):
        crowd = self.crowd
        with suppress(AssertionError):
            wait_for(lambda: self.accounted() >= crowd.packets_in, "the last packets")
        assert crowd.packets_in == self.accounted(), self.drops()
        assert ledger(self.upf)["counted"] == crowd.bytes_out
        assert metrics(self.lab)["sessions"] == len(crowd.attached)

    def check_handles(self):
        """Never more than after the first round."""
        def count_extra():
            self.upf.ctl("show", "status")  # a client's socket is closed when a later client comes
            extra[:] = (handles(self.upf) - self.handles).items()
            return len(extra)

        self.handles, extra = self.handles or handles(self.upf), []
        with suppress(AssertionError):
            wait_for(lambda: count_extra() == 0, "connections to end")
        assert extra == []

    def close_books(self):
        for subscriber in list(self.crowd.attached):
            self.crowd.delete(subscriber)
        wait_for(lambda: {"pending", "running"}.isdisjoint(ledger(self.upf)), "the last reports")
        self.check_books()
        assert billed(self.bill, self.upf) == self.crowd.bytes_out

    def progress(self):
        crowd = self.crowd
        return (f"{crowd.sessions} sessions, {crowd.packets_in} packets in = {crowd.packets_out} out + "
                f"{sum(self.drops().values())} dropped, {crowd.bytes_out} bytes charged, "
                f"KiB {kibibytes(self.upf, self.state)}")


def check_flat(samples, tell):
    """The last third against the one before. Medians pass over a moment's peak."""
    third = len(samples) // 3
    for name in samples[0]:
        middle, last = (statistics.median(sample[name] for sample in part)
                        for part in (samples[third:2 * third], samples[2 * third:]))
        tell(f"{name}: {middle} KiB in the middle third, and {last} KiB in the last")
        assert last - middle <= GROWTH_KIB, f"its {name} grows"


@pytest.mark.any_mode
def test_nothing_leaks_and_every_packet_and_byte_is_accounted_for(lab, start, capsys):
    def tell(text):
        with capsys.disabled() if SECONDS else nullcontext():
            print(text, flush=True)

    lab.tap.stop()
    with closing(Tunnel(lab, start)) as tunnel:
        soak, began, samples = Soak(lab, tunnel), time.monotonic(), []
        while soak.round < MIN_ROUNDS or time.monotonic() < began + SECONDS:
            soak.run_round()
            soak.check_books()
            soak.check_handles()
            samples.append(kibibytes(soak.upf, soak.state))
            if soak.round % 30 == 0:
                tell(f"{time.monotonic() - began:5.0f} s: {soak.progress()}")
        soak.close_books()
        tell(f"{soak.round} rounds: {soak.progress()}")
        tell(f"{handles(soak.upf).total()} descriptors and threads, drops {soak.drops()}")
        assert soak.crowd.packets_out > 0 and {"far_drop", "unknown_teid"} <= set(soak.drops())
        assert bfd.sessions(soak.upf)[0]["downs"] == len(range(0, soak.round, 13)), "BFD has flapped"
        if SECONDS >= SETTLED_SECONDS:
            check_flat(samples, tell)
