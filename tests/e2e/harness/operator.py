"""What an operator has: a trace, the HTTP routes, and a file to edit."""
import http.client
import json
import re
import signal
import subprocess
import threading

import yaml

from .daemon import merged, program
from .waiting import PATIENCE, Inbox

METRICS = {"listen": "127.0.0.1:9090"}


class Monitor:
    """A running `ringwayctl monitor`, with JSON unless it is `plain`."""

    def __init__(self, lab, upf, *words, plain=False):
        self.process = lab.spawn(lab.ran, program("ringwayctl"), "-s", upf.admin_socket, "monitor", *words,
                                 *([] if plain else ["--json"]), text=True, stdin=subprocess.DEVNULL,
                                 stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        self.greeting = self.process.stderr.readline()
        assert self.greeting.startswith("monitoring"), self.greeting
        self.events = Inbox()
        self._reader = threading.Thread(target=self._read, args=[str if plain else json.loads], daemon=True)

    def _read(self, parse):
        for line in self.process.stdout:
            self.events.put(parse(line))

    def _reading(self):
        if not self._reader.ident:
            self._reader.start()
        return self._reader

    def expect(self, **fields):
        """The next event must have these."""
        self._reading()
        event = self.events.take(fields)
        assert {key: event.get(key) for key in fields} == fields, event
        return event

    def finish(self, interrupt=True):
        """The events that were not taken."""
        if interrupt:
            self.process.send_signal(signal.SIGINT)
        self._reading().join(PATIENCE)
        assert self.process.wait(PATIENCE) == 0
        self.remarks = self.process.stderr.read()
        return self.events.drain()


def get(namespace, path, port=9090, method="GET", address="127.0.0.1"):
    """The status and the body. With nobody listening, the status is None."""
    connection = http.client.HTTPConnection(address, port, timeout=PATIENCE)
    try:
        with namespace.entered():
            connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()
    except ConnectionRefusedError:
        return None, ""
    finally:
        connection.close()


def metrics(lab):
    """By name and labels, as they are written."""
    status, text = get(lab.core, "/metrics")
    assert status == 200
    return {name: float(value) for name, value in re.findall(r"^ringway_(.*) (\S+)$", text, re.MULTILINE)}


def edit(upf, **overrides):
    """Writes the file anew: the first configuration, with these changes."""
    (upf.directory / "upf.yaml").write_text(yaml.safe_dump(merged(upf.config, overrides)))


def reload(upf, **overrides):
    edit(upf, **overrides)
    return upf.ctl("reload")
