"""A UDP socket with a thread that reads it, so that a peer keeps answering while the test waits."""
import contextlib
import socket
import threading


class Endpoint:
    def __init__(self, namespace, address, port):
        self.socket = namespace.udp(address, port)
        self.address, self.port = address, self.socket.getsockname()[1]
        self._faults = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _arrived(self, data, source):
        """Runs on the reading thread."""
        raise NotImplementedError

    def _read(self):
        while True:
            data, source = self.socket.recvfrom(65535)
            if source is None:
                return
            try:
                self._arrived(data, source[:2])
            except Exception as fault:
                self._faults.append(f"{fault!r} on {data.hex()}")

    def close(self):
        if not self._reader.is_alive():
            return
        with contextlib.suppress(OSError):  # Linux says "not connected", and wakes the reader all the same
            self.socket.shutdown(socket.SHUT_RD)
        self._reader.join()
        self.socket.close()
        assert not self._faults, f"{self.address} received what it cannot read: {self._faults[:3]}"
