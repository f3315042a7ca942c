"""Under each kind of limit on memory, the daemon refuses new sessions in time, and serves those it has."""
import re
import resource
from pathlib import Path

import pytest

from harness.numbers import Cause
from harness.rules import create_pdr, create_urr, sdf_filter
from harness.smf import Session, refused
from harness.ue import UPLINK, Ue
from harness.usage import usage_in
from harness.waiting import wait_for

pytestmark = pytest.mark.plain

MIB = 1 << 20
GROUP_LIMIT = 96 * MIB
PORTS = ",".join(map(str, range(1, 128, 2)))
# Only its own mount namespace has these files, so the kernel enforces nothing: the test checks the peak.
IN_A_GROUP = ["unshare", "--mount", "sh", "-ec",
              "mount -t tmpfs none /sys/fs/cgroup; cd /sys/fs/cgroup; mkdir memory;"
              f"echo {GROUP_LIMIT} | tee memory.max > memory/memory.limit_in_bytes; exec \"$@\"", "sh"]


def size(upf, field):
    return int(re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{upf.process.pid}/status").read_text())[1]) * 1024


def start_under(lab, limit):
    upf = lab.start(wrapper=IN_A_GROUP if limit == "cgroup" else (), workers=2)
    upf.stats()
    if limit != "cgroup":
        most = size(upf, limit) + 224 * MIB
        resource.prlimit(upf.process.pid, resource.RLIMIT_AS if limit == "VmSize" else resource.RLIMIT_DATA,
                         (most, most))
    wait_for(lambda: upf.ctl("show", "load")["memory_room_bytes"] < 256 * MIB, "the limit to be seen")
    return upf


def fill(smf, gnb, dn):
    """Sessions of 4,096 filters each, until one is refused."""
    sessions = []
    for number in range(2, 2000):
        ue = Ue(gnb, dn, number)
        wide = ue.uplink_pdi(sdf_filter(f"permit out udp from any {PORTS} to any {PORTS}"))
        request = smf.establishment(ue.rules(), create_pdr(9, wide, far=UPLINK))
        response = smf.exchange(request)
        if response.cause != Cause.ACCEPTED:
            refused(response, Cause.NO_RESOURCES)
            return sessions
        sessions.append(Session(smf, request, response))
    pytest.fail("no session was refused")


@pytest.mark.parametrize("limit", ["VmSize", "VmData", "cgroup"])
def test_sessions_are_refused_before_memory_runs_out_and_taken_again_after_others_end(lab, gnb, dn, limit):
    upf = start_under(lab, limit)
    smf = lab.smf()
    first = Ue(gnb, dn).attach(smf, create_urr(1), urrs=[1])
    sessions = fill(smf, gnb, dn)
    assert len(sessions) > 100
    upf.wait_for_log("warning: memory is short")
    assert upf.stats()["memory.requests_refused"] >= 1
    first.check_both_ways()

    for session in sessions:
        session.delete()
    wait_for(lambda: upf.ctl("show", "load")["memory_percent"] < 50, "room for sessions")
    assert len(fill(smf, gnb, dn)) > len(sessions) // 3
    assert len(usage_in(first.session.delete())) == 1
    assert limit != "cgroup" or size(upf, "VmHWM") < GROUP_LIMIT
