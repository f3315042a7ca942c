"""The count at the end of scripts/test hides no failure."""
import subprocess
import sys
from pathlib import Path

import pytest

TALLY = Path(__file__).resolve().parents[2] / "scripts/lib/tally.py"
PASSED = "<testcase/>"


@pytest.mark.parametrize("cases, status, line", [
    (PASSED * 2, 0, "3 passed, 0 failed"),
    (PASSED + "<testcase><skipped/></testcase>", 0, "2 passed, 0 failed, 1 skipped"),
    ("<testcase><failure/></testcase><testcase><error/></testcase>", 1, "1 passed, 2 failed"),
    (PASSED, 139, "2 passed, 1 failed"),
    ("", 0, "1 passed, 1 failed"),
    ("<testcase", 0, "1 passed, 1 failed"),
    (None, 0, "1 passed, 1 failed"),
], ids=["passes", "a skip", "failures", "a crash", "no tests", "a cut report", "no report"])
def test_the_last_line_and_the_status_tell_the_outcome(tmp_path, cases, status, line):
    (tmp_path / "good.xml").write_text(f"<testsuite>{PASSED}</testsuite>")
    if cases is not None:
        (tmp_path / "other.xml").write_text(f"<testsuite>{cases}</testsuite>")
    result = subprocess.run([sys.executable, TALLY, "other.xml", str(status), "good.xml", "0"], cwd=tmp_path,
                            capture_output=True, text=True)
    assert (result.stdout.splitlines()[-1], result.returncode == 0) == (line, " 0 failed" in line)
