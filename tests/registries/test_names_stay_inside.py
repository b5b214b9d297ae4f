"""Outside the registries, code asks for a trait and never for a name."""

import ast
from pathlib import Path

import pytest

import nbsmodels
from nbsmodels.estimation.estimators import ESTIMATORS
from nbsmodels.families import FAMILIES
from nbsmodels.selection.selectors import SELECTORS

ROOT = Path(nbsmodels.__file__).parent
NAMES = {*SELECTORS, *ESTIMATORS}
# "none" is also an inference mode, and "ols" an inference method: these variables hold those.
NAMESAKES = {"mode": "none", "methods": "ols"}
COLLECTIONS = ast.Tuple | ast.List | ast.Set | ast.Dict


def names_in(node, constants):
    """Return the names that an expression is or lists, looking through assigned variables."""
    if isinstance(node, ast.Name) and node.id in constants:
        return names_in(constants[node.id], {})
    if isinstance(node, COLLECTIONS):
        items = node.keys if isinstance(node, ast.Dict) else node.elts
        return set().union(*(names_in(item, constants) for item in items))
    return {node.value} & NAMES if isinstance(node, ast.Constant) else set()


def compared_names(node, constants):
    if isinstance(node, ast.MatchValue):
        return names_in(node.value, constants)
    if isinstance(node, ast.Compare):
        sides = [node.left, *node.comparators]
        namesakes = {NAMESAKES.get(getattr(s, "attr", getattr(s, "id", None))) for s in sides}
        return set().union(*(names_in(side, constants) for side in sides)) - namesakes
    return set()


def offending_lines(source, *, allow_tables=False):
    """Return the lines that compare to a name, or that hold a table of several."""
    if not any(f'"{name}"' in source or f"'{name}'" in source for name in NAMES):
        return []
    tree = ast.parse(source)
    assignments = [node for node in tree.body if isinstance(node, ast.Assign | ast.AnnAssign)]
    constants = {
        ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target): node.value
        for node in assignments
    }
    return [
        node.lineno
        for node in ast.walk(tree)
        if compared_names(node, constants) or (len(names_in(node, {})) > 1 and not allow_tables)
    ]


def test_no_module_outside_the_registries_compares_to_a_name():
    found = {}
    for path in ROOT.rglob("*.py"):
        if path.parent.name not in ("selectors", "estimators"):
            # The studies list the paper's methods, some of which are called like ours.
            is_study = path.parent.name == "study"
            found[path] = offending_lines(path.read_text("utf-8"), allow_tables=is_study)
    assert not {str(path): lines for path, lines in found.items() if lines}


@pytest.mark.parametrize(
    ("source", "offends"),
    [
        ("fit.estimator != 'ols'", True),
        ("method in ('none', 'other')", True),
        ("options.get('selector') == 'none'", True),
        ("KINDS = ('mirror',)\nif name in KINDS: pass", True),
        ("{'relaxed': 1, 'ols': 2}[name]", True),
        ("match name:\n case 'stepwise': pass", True),
        ("mode == 'mirror'", True),
        ("options.mode in ('split', 'none')", False),
        ("fit(selector='mirror')", False),
    ],
)
def test_the_scan_sees_each_way_to_compare(source, offends):
    assert bool(offending_lines(source)) == offends


def test_no_module_outside_the_families_compares_to_a_familys_name(monkeypatch):
    monkeypatch.setitem(globals(), "NAMES", set(FAMILIES))
    assert offending_lines("if family.name == 'poisson': pass")
    # A migration reads names that old files hold, and may ask no class what they mean.
    outside = (p for p in ROOT.rglob("*.py") if not {"families", "migrations.py"} & {*p.parts[-2:]})
    assert not [path for path in outside if offending_lines(path.read_text("utf-8"))]
