"""Each unit test that starts threads, in a process of its own. scripts/test-threads builds them."""
import subprocess
from pathlib import Path

import pytest

PROGRAM = Path(__file__).resolve().parents[2] / "build-tsan/tests/tsan/thread-tests"
SKIPPED = 77
NAMES = subprocess.run([PROGRAM], capture_output=True, text=True, check=True).stdout.split()
assert NAMES


@pytest.mark.parametrize("name", NAMES)
def test_unit(name):
    result = subprocess.run([PROGRAM, name], capture_output=True, text=True, timeout=120)
    if result.returncode == SKIPPED:
        pytest.skip(result.stderr)
    assert result.returncode == 0, result.stderr
