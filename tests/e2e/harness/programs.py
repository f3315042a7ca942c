"""ping and iperf3."""
import json
import subprocess

from .lab import SERVER
from .waiting import PATIENCE, wait_for


def ping(namespace, address, *options):
    """Three requests must be answered."""
    namespace.run("ping", "-n", "-q", "-c", 3, "-A", "-W", PATIENCE / 2, *options, address)


def iperf3(lab, phone, *options):
    """The client's report of one run against SERVER."""
    lab.spawn(lab.internet, "iperf3", "--server", "--one-off", stdout=subprocess.DEVNULL)
    wait_for(lambda: lab.internet.run("ss", "--no-header", "-lnt").stdout, "the iperf3 server")
    client = phone.run("iperf3", "--json", "--client", SERVER, *options, timeout=2 * PATIENCE)
    return json.loads(client.stdout)
