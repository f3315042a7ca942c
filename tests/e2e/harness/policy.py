"""Predefined rules, PFDs and redirection as IEs, and real servers and clients for them."""
import os
import struct
import subprocess
import sys

from .lab import SERVER, SERVER_V6
from .numbers import Ie, Msg
from .pfcp import flags_of, ie, read_volume
from .waiting import PATIENCE, wait_for

PREDEFINED = 0x8000_0000  # 8.2.54
VOLTH, START, STOPT, LIUSA = 1 << 1, 1 << 4, 1 << 5, 1 << 7  # 8.2.19
TRIGGERS = {1: "VOLTH", 4: "START", 5: "STOPT", 7: "IMMER", 8: "VOLQU", 10: "LIUSA", 11: "TERMR"}  # 8.2.41
PORTAL = "198.51.100.9"

WEB_SERVER = """
import http.server, socket, ssl, sys, threading

class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        body = bytes(50_000) if self.path == "/large" else (self.headers["Host"] + self.path).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

class Server(http.server.ThreadingHTTPServer):
    address_family = socket.AF_INET6

    def server_bind(self):
        self.socket.bind(self.server_address)

tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
tls.load_cert_chain(sys.argv[1])
for port in (80, 443, 8080):
    server = Server(("::", port), Handler)
    if port == 443:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever).start()
"""


def activate(name):
    return ie(Ie.ACTIVATE_PREDEFINED_RULES, name)


def deactivate(name):
    return ie(Ie.DEACTIVATE_PREDEFINED_RULES, name)


def application(name):
    return ie(Ie.APPLICATION_ID, name)


def _field(text):
    return struct.pack("!H", len(text)) + text.encode()


def redirect(url):
    """8.2.20."""
    return ie(Ie.REDIRECT_INFORMATION, b"\x02", _field(url))


def volume_quota(total):
    """8.2.50."""
    return ie(Ie.VOLUME_QUOTA, struct.pack("!BQ", 1, total))


def pfd(flow=None, url=None, domain=None):
    """8.2.39."""
    fields = [flow, url, domain]
    present = sum(1 << bit for bit, value in enumerate(fields) if value is not None)
    return ie(Ie.PFD_CONTENTS, bytes([present, 0]), [_field(value) for value in fields if value is not None])


def provision(smf, **applications):
    """The response to a PFD Management Request with a list of PFDs for each application."""
    return smf.request(Msg.PFD_MANAGEMENT_REQUEST, [
        ie(Ie.APPLICATION_PFDS, application(name), [ie(Ie.PFD_CONTEXT, one) for one in pfds])
        for name, pfds in applications.items()])


def usage(message):
    """By URR: the triggers, and the octets up and down."""
    def summary(report):
        bits = flags_of(report[Ie.USAGE_REPORT_TRIGGER])
        volume = read_volume(report) if Ie.VOLUME_MEASUREMENT in report else {}
        return ("+".join(name for bit, name in TRIGGERS.items() if bits >> bit & 1), volume.get("uplink"),
                volume.get("downlink"))

    kinds = (Ie.USAGE_REPORT_IN_MODIFICATION, Ie.USAGE_REPORT_IN_DELETION, Ie.USAGE_REPORT)
    return {int(report[Ie.URR_ID]): summary(report) for kind in kinds for report in message.all(kind)}


class Internet:
    """dnsmasq, and a web server on ports 80, 443 and 8080 that answers with the request's host and path."""

    def __init__(self, lab):
        self._resolver = lab.directory / "resolv.conf"
        self._resolver.write_text(f"nameserver {SERVER}\n")
        self._switch = lab.directory / "nsswitch.conf"
        self._switch.write_text("hosts: dns\n")
        key = lab.directory / "key.pem"
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=test",
                        "-keyout", key, "-out", key], check=True, capture_output=True)
        lab.internet.ip(f"address add {PORTAL}/24 dev n6")
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        lab.spawn(lab.internet, sys.executable, "-c", WEB_SERVER, key, **quiet)
        lab.spawn(lab.internet, "dnsmasq", "--no-daemon", f"--conf-file={os.devnull}", "--no-resolv",
                  "--no-hosts", "--local=/test/", "--cname=video.test,edge.cdn.test",
                  f"--host-record=edge.cdn.test,www.test,{SERVER},{SERVER_V6}",
                  f"--host-record=portal.test,{PORTAL}", **quiet)
        wait_for(lambda: all(f":{port} " in lab.internet.run("ss", "-lnt").stdout for port in (53, 8080)),
                 "the servers")

    def run(self, phone, *command):
        """What the command prints, with our DNS server as its only one."""
        script = ('mount --bind "$1" /etc/resolv.conf && mount --bind "$2" /etc/nsswitch.conf && shift 2 && '
                  'exec "$@"')
        return phone.run("unshare", "--mount", "sh", "-c", script, "sh", self._resolver, self._switch,
                         *command).stdout

    def curl(self, phone, *arguments):
        return self.run(phone, "curl", "-q", "-sSk", "--noproxy", "*", "--max-time", PATIENCE / 2, *arguments)
