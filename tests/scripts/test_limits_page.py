"""Each value in the table of docs/limits.md is that of the constant which its row names."""
import re
from pathlib import Path

import pytest

DOCS = Path(__file__).resolve().parents[2] / "docs"
UNITS = {"": 1, "KiB": 1 << 10, "MiB": 1 << 20, "s": 1}
TABLE = (DOCS / "limits.md").read_text().split("## The table")[1].split("\n## ")[0]
ROWS = [[cell.strip() for cell in line.split("|")[1:-1]] for line in TABLE.splitlines()
        if line.startswith("| ") and not line.startswith(("| **", "| Limit |"))]


def constant(name, path):
    """It may be made of others, from its own file or from a header that the page names."""
    for source in [path, *re.findall(r"\((\.\./\S+\.h)\)", TABLE)]:
        found = re.search(rf"\b{name} =\s+([^,\n]+)|#define {name} (.+)", (DOCS / source).read_text())
        if found:
            text = (found[1] or found[2]).split("/*")[0].replace("SECOND", "1")
            return eval(re.sub(r"[A-Z_]{2,}", lambda other: str(constant(other[0], source)), text), {})
    raise AssertionError(f"{path} has no {name}")


def test_the_table_is_found():
    assert len(ROWS) > 50 and all(len(row) == 4 for row in ROWS)


@pytest.mark.parametrize("value, code", [pytest.param(row[1], row[3], id=row[0][:40]) for row in ROWS])
def test_a_row_has_the_values_of_the_code_and_keys_that_exist(value, code):
    constants = re.findall(r"\[`(\w+)`\]\((\S+?)\)", code)
    numbers = re.findall(r"(\d[\d,]*)(?: (KiB|MiB|s)\b)?", value.replace("TS 29.244", ""))
    assert [int(digits.replace(",", "")) * UNITS[unit] for digits, unit in numbers] == \
        [constant(name, path) for name, path in constants]
    assert all(name in (DOCS / path).read_text() for name, path in constants)
    for key in re.findall(r"`(.+?)\*?`", value):
        assert f"| `{key}" in (DOCS / "configuration.md").read_text()
