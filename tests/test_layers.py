"""Imports point one way: a layer may use only those listed before it."""

import ast
from pathlib import Path

import pytest

import nbsmodels

LAYERS = """
    _version _types errors runtime files design solvers selection estimation inference results
    pipeline validation model datasets study sklearn cli __main__ __init__
""".split()  # noqa: SIM905
ROOT = Path(nbsmodels.__file__).parent


def imported_layers(source):
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "relative imports would hide from this check"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        for package, _, rest in (name.partition(".") for name in names):
            if package == "nbsmodels":
                layer = rest.partition(".")[0]
                yield layer if layer in LAYERS else "__init__"


def violations(layer, source):
    return {name for name in imported_layers(source) if LAYERS.index(name) > LAYERS.index(layer)}


@pytest.mark.parametrize(
    "layer", sorted({p.relative_to(ROOT).parts[0] for p in ROOT.rglob("*.py")})
)
def test_a_layer_imports_only_earlier_ones(layer):
    for path in (ROOT / layer).rglob("*.py") if (ROOT / layer).is_dir() else [ROOT / layer]:
        assert not violations(layer.removesuffix(".py"), path.read_text("utf-8")), path


def test_the_check_sees_every_way_to_import():
    source = "def f():\n import nbsmodels.results.state\n from nbsmodels import model, fit, errors"
    assert violations("solvers", source) == {"results", "model", "__init__"}
