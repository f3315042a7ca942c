"""Steady traffic: numbered packets from a thread of their own, while the test changes the rules."""
import threading
import time

from .waiting import PATIENCE, wait_for


class Stream:
    """Sends make(payload) at `rate` a second while it is open, for `seconds` at most."""

    def __init__(self, send, make, rate=1000, seconds=PATIENCE):
        self.sent = []
        self._stopping = threading.Event()
        self._sender = threading.Thread(target=self._run, args=(send, make, rate, seconds), daemon=True)

    def _run(self, send, make, rate, seconds):
        began = time.monotonic()
        for number in range(int(rate * seconds)):
            if self._stopping.wait(began + number / rate - time.monotonic()):
                return
            self.sent.append(make(b"%08d" % number))
            send(self.sent[-1])

    def __enter__(self):
        self._sender.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._sender.join()

    def let_pass(self, packets=50):
        goal = len(self.sent) + packets
        wait_for(lambda: len(self.sent) >= goal, "the stream")

    def finish(self):
        self._sender.join()
