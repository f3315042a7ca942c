"""Waiting for conditions. The limit is generous, since only a failing test ever reaches it."""
import collections
import threading
import time

PATIENCE = 20.0


def wait_for(condition, what, timeout=PATIENCE):
    """Polls until `condition()` is true, and returns its value."""
    deadline = time.monotonic() + timeout
    pause = 0.001
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(pause)
        pause = min(pause * 2, 0.05)
    return value


class Inbox:
    """What a background thread has received and the test has not yet taken."""

    def __init__(self):
        self._items = collections.deque()
        self._changed = threading.Condition()

    def put(self, item):
        with self._changed:
            self._items.append(item)
            self._changed.notify_all()

    def take(self, what, wanted=lambda item: True, timeout=PATIENCE):
        """Removes the oldest item that is `wanted`, waiting for one if need be."""
        def position():
            return next((n for n, item in enumerate(self._items, 1) if wanted(item)), 0)

        with self._changed:
            found = self._changed.wait_for(position, timeout)
            assert found, f"waited {timeout} s for {what}; there is only {list(self._items)[:5]}"
            item = self._items[found - 1]
            del self._items[found - 1]
            return item

    def drain(self):
        """Removes all that has come so far."""
        with self._changed:
            items = list(self._items)
            self._items.clear()
            return items
