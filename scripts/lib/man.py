#!/usr/bin/env python3
"""
Prints a man page. Each line `.ROWS PAGE` becomes the rows of that page of the manual that start with code.
Usage: man.py TEMPLATE DOCS
"""
import re
import sys
from pathlib import Path


def roff(markdown: str) -> str:
    text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", markdown.replace("\\|", "|")).replace("\\", "\\e")
    return "\\&" + "".join("\\fB" + part.replace("-", "\\-") + "\\fP" if index % 2 else part
                           for index, part in enumerate(text.split("`")))


def entry(row: str) -> str:
    """A key's row also has its default and its values."""
    name, *details, meaning = (cell.strip() for cell in re.split(r"(?<!\\)\|", row)[1:-1])
    lines = [meaning, *(f"{label}: {text}." for label, text in zip(("Default", "Values"), details))]
    return "\n".join([".TP", roff(name), *map(roff, lines)])


def main(template: Path, docs: Path) -> None:
    for line in template.read_text().splitlines():
        if not line.startswith(".ROWS "):
            print(line)
            continue
        for row in (docs / line.split()[1]).read_text().splitlines():
            if row.startswith("| `"):
                print(entry(row))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
