"""The threads of a daemon that the test started."""
import contextlib
import os
from pathlib import Path

from .netns import LIBC

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
WAIT_ALL = 0x40000000


def threads(upf, name):
    return [int(task.name) for task in Path(f"/proc/{upf.process.pid}/task").iterdir()
            if _name_of(task) == name]


def _name_of(task):
    with contextlib.suppress(OSError):  # that of a ringwayctl client may just have ended
        return (task / "comm").read_text().strip()


@contextlib.contextmanager
def frozen(upf, name):
    """Stops the first thread of that name, as a debugger does, while the others run on."""
    thread = min(threads(upf, name))
    assert LIBC.ptrace(PTRACE_SEIZE, thread, None, None) == 0, "ptrace is not allowed here"
    try:
        assert LIBC.ptrace(PTRACE_INTERRUPT, thread, None, None) == 0
        os.waitpid(thread, WAIT_ALL)
        yield
    finally:
        LIBC.ptrace(PTRACE_DETACH, thread, None, None)
