"""Writes a page of docs/validation/ from a script's docstrings and the tables that it measured."""

import inspect
import re

_MEASURED = re.compile(r"<!-- table: (\w+) -->\n(.*?)\n<!-- end -->", re.DOTALL)


def markdown(rows):
    """Return a table of dicts. A row that lacks a column gets a dash there."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([row.get(name, "-") for name in names] for row in rows)]
    cells = ([str(cell).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def write(path, script, **measured):
    """Write the page with these tables, by name, and keep its others.

    The words always come from the script: its own docstring, and those of its `TABLES`. The first
    line of each is a heading.
    """
    old = path.read_text(encoding="utf-8") if path.exists() else ""
    measured = dict(_MEASURED.findall(old)) | measured
    parts = [
        f"# {inspect.getdoc(script)}",
        f"<!-- Written by benchmarks/renew.py. Edit benchmarks/{script.__name__}.py instead. -->",
    ]
    for table in script.TABLES:
        text = measured.get(table.__name__, "Not measured yet.")
        parts.append(f"## {inspect.getdoc(table)}")
        parts.append(f"<!-- table: {table.__name__} -->\n{text}\n<!-- end -->")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
