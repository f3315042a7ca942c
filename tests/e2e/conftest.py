"""The fixtures of the end-to-end tests. docs/testing.md describes them."""
import contextlib
import os
import zlib

import pytest

pytest.register_assert_rewrite("harness")

from harness.daemon import merged  # noqa: E402
from harness.lab import Lab, host  # noqa: E402
from harness.tunnel import Tunnel  # noqa: E402
from harness.ue import Ue  # noqa: E402
from harness.wire import Record  # noqa: E402

MODES = [(1, "uring"), (4, "epoll"), (4, "uring"), (1, "epoll")]
XDP_ONE_IN = 2


def modes_of(test):
    """The closest mark decides. Tests that need only one mode are spread over all four by their names."""
    choices = {"all_modes": MODES, "signalling": MODES[:2],
               "any_mode": [MODES[zlib.crc32(test.name.encode()) % len(MODES)]]}
    modes = next((choices[mark.name] for mark in test.iter_markers() if mark.name in choices), MODES)
    if workers := os.environ.get("RINGWAY_WORKERS"):
        modes = list(dict.fromkeys((int(workers), io) for _, io in modes))
    return [modes[zlib.crc32(test.name.encode()) % len(modes)]] if os.environ.get("RINGWAY_MODES") == "one" \
        else modes


def with_xdp(test, modes):
    """RINGWAY_XDP=all moves every mode to AF_XDP. Otherwise some tests of packets get one mode more on it."""
    if test.get_closest_marker("no_xdp"):
        return modes
    if os.environ.get("RINGWAY_XDP") == "all" or test.get_closest_marker("xdp"):
        return [(*mode, "xdp") for mode in modes]
    share, choice = divmod(zlib.crc32(test.name.encode()), len(MODES))
    return modes + [(*MODES[choice], "xdp")] if modes == MODES and share % XDP_ONE_IN == 0 else modes


def configuration_of(workers, io, xdp=None):
    return {"workers": workers, "io": io} | ({"xdp": {"interfaces": ["n3", "n4", "n6"]}} if xdp else {})


def pytest_generate_tests(metafunc):
    if "mode" in metafunc.fixturenames:
        test = metafunc.definition
        metafunc.parametrize("mode", [pytest.param(configuration_of(*mode), id="-".join(map(str, mode)))
                                      for mode in with_xdp(test, modes_of(test))])


@pytest.fixture(scope="session")
def record(tmp_path_factory):
    """All that Ringway sent to its peers in this process's tests. tshark reads it after the last."""
    record = Record(tmp_path_factory.mktemp("wire") / "sent.pcap")
    yield record
    faults = record.faults() if record.count else []
    assert not faults, "\n".join([f"tshark objects to {len(faults)} packets in {record.path}:", *faults[:20]])


@pytest.fixture
def lab(request, record):
    """The namespaces, with no daemon yet."""
    if os.geteuid() != 0:
        pytest.fail("the end-to-end tests make network namespaces, so they need root", pytrace=False)
    with Lab() as lab:
        lab.build()
        yield lab
        try:
            lab.stop_daemons()
        finally:
            record.add(request.node.nodeid, lab.tap.stop())


@pytest.fixture
def start(request, lab, mode):
    """Starts a daemon in each mode, with the test's `config` marks and then the call's overrides."""
    def start(**overrides):
        config = mode
        for mark in reversed(list(request.node.iter_markers("config"))):
            config = merged(config, mark.kwargs)
        return lab.start(**merged(config, overrides))

    return start


@pytest.fixture
def upf(start):
    return start()


@pytest.fixture
def smf(lab, upf):
    """Already associated."""
    return lab.smf()


@pytest.fixture
def gnb(lab):
    return lab.peer()


@pytest.fixture
def dn(lab):
    return lab.data_network()


@pytest.fixture
def ue(gnb, dn):
    """Not yet attached."""
    return Ue(gnb, dn)


@pytest.fixture
def attach(smf, gnb, dn):
    """attach(N) gives UE number N the usual session."""
    return lambda number, *more, **options: Ue(gnb, dn, number).attach(smf, *more, **options)


@pytest.fixture
def anchor(lab):
    """Another user plane, beyond N9 or S5/S8."""
    return lab.peer(host("n3", 9))


@pytest.fixture
def tunnel(lab, start):
    """Ringway's end of an IPsec tunnel, not yet started."""
    with contextlib.closing(Tunnel(lab, start)) as tunnel:
        yield tunnel
