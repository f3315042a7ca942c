"""
Adds up JUnit reports, prints "N passed, N failed", and exits 1 if anything failed.
Usage: tally.py REPORT EXIT_STATUS [REPORT EXIT_STATUS]...
"""
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree


def outcome_of(case: ElementTree.Element) -> str:
    details = {child.tag for child in case}
    if details & {"failure", "error"}:
        return "failed"
    return "skipped" if "skipped" in details else "passed"


def tally(report: Path, status: int) -> Counter[str]:
    """A runner that crashed, or ran nothing, counts as a failure though its report names none."""
    try:
        outcomes = Counter(map(outcome_of, ElementTree.parse(report).iter("testcase")))
    except (OSError, ElementTree.ParseError):
        outcomes = Counter()
    if not outcomes["failed"] and (status != 0 or not outcomes):
        print(f"{report.stem}: exit status {status} after {outcomes.total()} tests")
        outcomes["failed"] = 1
    return outcomes


def main(arguments: list[str]) -> int:
    total: Counter[str] = Counter()
    for report, status in zip(arguments[::2], arguments[1::2], strict=True):
        total += tally(Path(report), int(status))
    skipped = f", {total['skipped']} skipped" if total["skipped"] else ""
    print(f"{total['passed']} passed, {total['failed']} failed{skipped}")
    return 1 if total["failed"] else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
