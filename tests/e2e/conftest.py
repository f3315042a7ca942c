"""The fixtures of the end-to-end tests. docs/testing.md describes them."""
import os

import pytest

pytest.register_assert_rewrite("harness")

from harness.daemon import merged  # noqa: E402
from harness.lab import Lab  # noqa: E402
from harness.ue import Ue  # noqa: E402
from harness.wire import Record  # noqa: E402

MODES = [(1, "uring"), (4, "epoll"), (4, "uring"), (1, "epoll")]


def pytest_generate_tests(metafunc):
    if "mode" in metafunc.fixturenames:
        modes = MODES[:2] if metafunc.definition.get_closest_marker("signalling") else MODES
        metafunc.parametrize("mode", [pytest.param({"workers": workers, "io": io}, id=f"{workers}-{io}")
                                      for workers, io in modes])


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
