"""The writer of the pages in docs/validation/."""

import runpy
from pathlib import Path
from types import ModuleType

pages = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "pages.py"))


def level():
    """The level

    No block is true.
    """


def power():
    """The power"""


def test_renewing_one_table_keeps_the_others(tmp_path):
    script, path = ModuleType("rates", "Error rates\n\nAll simulated."), tmp_path / "rates.md"
    script.TABLES = level, power
    table = pages["markdown"]([{"term": "(1|site)"}, {"term": "x", "runs": 2}])
    assert table == "| term | runs |\n| --- | --- |\n| (1\\|site) | - |\n| x | 2 |"

    pages["write"](path, script, power=f"\n{table}\n")
    first = path.read_text(encoding="utf-8")
    assert first.startswith("# Error rates\n\nAll simulated.\n")
    assert "## The level\n\nNo block is true.\n" in first
    assert first.index("Not measured yet.") < first.index("## The power") < first.index(table)

    pages["write"](path, script, level="stale")
    pages["write"](path, script, level="fresh")
    assert path.read_text(encoding="utf-8") == first.replace("Not measured yet.", "fresh")

    script.TABLES = (level,)
    pages["write"](path, script)
    assert table not in path.read_text(encoding="utf-8")
