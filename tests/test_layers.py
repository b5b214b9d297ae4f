"""Imports point one way: a layer may use only those before it, and modules form no circle."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import nbsmodels

LAYERS = """
    _version errors core runtime files families design display solvers working mixed selection
    estimation validation inference results power api model shortcuts datasets study sklearn cli
    __main__ __init__
""".split()  # noqa: SIM905
ROOT = Path(nbsmodels.__file__).parent


def imported_names(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "relative imports would hide from this check"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported_layers(source):
    for package, _, rest in (name.partition(".") for name in imported_names(source)):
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


def module_sources():
    names = {path: path.relative_to(ROOT.parent).with_suffix("") for path in ROOT.rglob("*.py")}
    return {
        ".".join(name.parts).removesuffix(".__init__"): path.read_text("utf-8")
        for path, name in names.items()
    }


def imported_modules(importer, sources):
    """Yield what each import runs: the module, and those of its packages that are not yet open."""
    for name in imported_names(sources[importer]):
        parts = name.split(".")
        chain = [m for i in range(len(parts)) if (m := ".".join(parts[: i + 1])) in sources]
        yield from (m for m in chain[:-1] if not f"{importer}.".startswith(f"{m}."))
        yield from chain[-1:]


def find_circle(sources):
    graph = {name: set(imported_modules(name, sources)) for name in sources}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_no_modules_import_each_other_in_a_circle():
    assert not find_circle(module_sources())


@pytest.mark.parametrize(
    "sources",
    [
        {"p.a": "from p import b", "p.b": "if TYPE_CHECKING:\n from p.a import A"},
        {"p.a": "from p.q.b import B", "p.q": "def f():\n import p.a", "p.q.b": ""},
    ],
)
def test_the_check_sees_circles_through_annotations_functions_and_packages(sources):
    assert "p.a" in find_circle(sources)


def test_results_present_and_do_not_solve():
    records = {"nbsmodels.solvers.tuning.Curve", "nbsmodels.solvers.tuning.PenalizedFit"}
    for path in (ROOT / "results").rglob("*.py"):
        source = path.read_text("utf-8")
        solving = {n for n in imported_names(source) if "solve" in n or "least_squares" in n}
        assert solving <= records, path
        assert "linalg" not in source, path
