"""Whatever a release offered is still there; additions are free.

interface.txt has one fact a line, and lines are only ever added to it. At a release, run this file
as a script to print the facts of the installed package.
"""

import contextlib
import importlib
import inspect
import io
import pkgutil
import re
import tempfile
from functools import cached_property
from pathlib import Path

import pandas as pd
import pytest

import nbsmodels as nbs
from nbsmodels import cli
from nbsmodels.cli.entry import _build_parser
from nbsmodels.study.sparse_group_lasso import sparse_group_lasso

FORMULA = "Y_* ~ pathway_*"
# None stands for the module's `__all__`; the others are imported by pages of the manual.
MODULES = {
    "nbsmodels": None,
    "nbsmodels.datasets": None,
    "nbsmodels.study": None,
    "nbsmodels.sklearn": None,
    "nbsmodels.files": ["join_tables", "read_groups", "read_table", "write_csv"],
    "nbsmodels.study.sccs": ["sccs"],
    "nbsmodels.study.sparse_group_lasso": ["sparse_group_lasso", "SparseGroupFit"],
}
# Internals that the manual or a vignette of some release imports. Their paths must stay.
SHOWN = """
    estimation.coefficients.Solution estimation.estimators.registry.ESTIMATORS
    estimation.estimators.registry.Estimator inference.truncated.conditional_limits
    inference.truncated.likeliest_mean selection.selectors.registry.SELECTORS
    selection.selectors.registry.Selector selection.testing.null.NullLaw
    solvers.projection.decompose
""".split()  # noqa: SIM905


def parameter_facts(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, p in enumerate(parameters):
        if p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            continue
        yield f"keyword {name} {p.name}" + ("" if p.default is p.empty else f" = {p.default!r}")
        if p.kind is not p.KEYWORD_ONLY:
            yield f"position {name} {place} {p.name}"
        if p.default is p.empty:
            yield f"required {name} {p.name}"


def class_facts(name, cls):
    if issubclass(cls, Exception):
        yield from (f"base {name} {base.__name__}" for base in cls.__mro__[1:-2])
        return
    if "Parameters\n" in inspect.getdoc(cls):
        yield from parameter_facts(name, cls)
    ours = [base for base in cls.__mro__ if base.__module__.startswith("nbsmodels")]
    for member in sorted({m for base in ours for m in vars(base) if not m.startswith("_")}):
        value = getattr(cls, member)
        if isinstance(value, property | cached_property):
            yield f"attribute {name} {member}"
        elif inspect.isroutine(value) and value.__module__.startswith("nbsmodels"):
            yield f"name {name}.{member}"
            yield from parameter_facts(f"{name}.{member}", value)


def name_facts():
    for path in SHOWN:
        pkgutil.resolve_name(f"nbsmodels.{path}")
        yield f"name nbsmodels.{path}"
    for module_name, names in MODULES.items():
        module = importlib.import_module(module_name)
        for short in names or module.__all__:
            name, thing = f"{module_name}.{short}", getattr(module, short)
            yield f"name {name}"
            if inspect.isclass(thing):
                yield from class_facts(name, thing)
            elif callable(thing):
                yield from parameter_facts(name, thing)
            elif isinstance(thing, tuple | list | dict):
                yield from (f"value {name} {value}" for value in thing)


def flag_facts():
    (commands,) = _build_parser()._subparsers._group_actions
    for command, parser in {"": _build_parser(), **commands.choices}.items():
        name = f"nbsmodels {command}".strip()
        operands = [action.dest for action in parser._actions if not action.option_strings]
        yield from (f"operand {name} {place} {dest}" for place, dest in enumerate(operands))
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"flag {name} {flag}" + " VALUE" * (action.nargs != 0)
                yield from (f"choice {name} {flag} {choice}" for choice in action.choices or ())


def written_tables():
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        paths = {flag: f"{folder}/{flag}.csv" for flag in ("--coefs", "--blocks")}
        assert cli.main(["demo", *(word for pair in paths.items() for word in pair)]) == 0
        return {flag: pd.read_csv(path) for flag, path in paths.items()}


def result_facts():
    data = nbs.datasets.make_pathways()
    model = nbs.NBS.from_formula(FORMULA, data)
    res = model.fit(selector="stepwise")
    block, prediction = res.block("pathway_sterol", "Y_meva"), res.get_prediction()
    validation = model.cross_validate(2, estimator="ols", joint=True)
    regressor = nbs.sklearn.NBSRegressor().fit(data.filter(like="sterol"), data["Y_meva.m1"])
    made = [res.selection, prediction, validation, block.wald_test(), res.summary(), regressor]
    x = data.filter(like="sterol").apply(lambda column: column - column.mean()).to_numpy()
    rival = sparse_group_lasso(x, x[:, :1], [range(x.shape[1])], [[0]])
    counts = data.assign(hits=data["Y_meva.m1"].abs().round())
    made.append(nbs.fit("hits ~ age", counts, family="poisson", selector="none").get_prediction())
    for thing in [*made, rival, nbs.datasets.make_blocks()]:
        cls = type(thing)
        owner = next(m for m in MODULES if hasattr(importlib.import_module(m), cls.__name__))
        section = re.search(r"Attributes\n-+\n(.*?)(\n\n|$)", inspect.getdoc(cls), re.DOTALL)
        for heading in re.findall(r"^\w[\w, ]*", section[1] if section else "", re.MULTILINE):
            for name in heading.strip().split(", "):
                if hasattr(thing, name):
                    yield f"attribute {owner}.{cls.__name__} {name}"

    setting = nbs.study.list_settings("cells")[0]
    runs = nbs.study.run("cells", where=setting, methods=["oracle"], replicates=2, n_jobs=1)
    designed = data.assign(dose=list("abc") * (len(data) // 3), cage=data.index // 4)
    mixed = nbs.fit("Y_meva.m1 ~ dose + (1|cage)", designed, selector="none")
    frames = {
        "Selection.blocks": res.selection.blocks,
        "Results.blocks": res.blocks,
        "Results.anova": res.anova(),
        "Results.covariate_tests": res.covariate_tests(),
        "Results.contrasts": mixed.contrasts("dose"),
        "Results.variance_components": mixed.variance_components.iloc[:, :0],
        "Results.random_effects": mixed.random_effects.iloc[:, :0],
        "NBS.power": model.power("pathway_sterol", 0.1, n_simulations=2),
        "Results.summary_frame": res.summary_frame(adjust="bh"),
        "Results.conf_int": res.conf_int(),
        "BlockResults.summary_frame": block.summary_frame(),
        "BlockResults.conf_int": block.conf_int(),
        "Prediction.summary_frame": prediction.summary_frame(),
        "Prediction.conf_int": prediction.conf_int(),
        "CrossValidation.folds": validation.folds,
        "compare": nbs.compare([res]).T,
        "study.run": runs,
        "study.summarize": nbs.study.summarize(runs),
        "study.published_results": nbs.study.published_results("cells"),
        **written_tables(),
    }
    for name, frame in frames.items():
        yield from (f"column {name} {column}" for column in frame.columns)
        yield from (f"index {name} {level}" for level in frame.index.names if level)


def current_facts():
    return list(dict.fromkeys([*name_facts(), *flag_facts(), *result_facts()]))


def broken(released, current):
    """Return the facts that went, and the arguments that a released call would now lack."""
    gone = [fact for fact in released if fact not in current and not fact.startswith("required")]
    names = {fact.split()[1] for fact in released if fact.startswith("name ")}
    required = [fact for fact in current if fact.startswith("required") and fact not in released]
    # A required argument may gain a default.
    defaulted = {fact.partition(" = ")[0] for fact in current}
    gone = [fact for fact in gone if fact not in defaulted]
    return gone + [fact for fact in required if fact.split()[1] in names]


@pytest.fixture(scope="module")
def released():
    lines = Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()
    # That default gave false p-values on few rows, and was corrected. False means what it did.
    return [line.replace("use_t = False", "use_t = None") for line in lines if line[0] != "#"]


def test_nothing_that_was_released_has_gone(released):
    assert not broken(released, set(current_facts()))


@pytest.mark.parametrize(
    ("function", "is_broken"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, False),
        (lambda a=0, b=1: 0, False),
        (lambda a: 0, True),
        (lambda a, b=2: 0, True),
        (lambda a, c=2, b=1: 0, True),
        (lambda a, *, b=1: 0, True),
        (lambda a, b=1, *, c: 0, True),
    ],
)
def test_the_check_tells_a_loss_from_an_addition(function, is_broken):
    before = ["name f", *parameter_facts("f", lambda a, b=1: 0)]
    assert bool(broken(before, {"name f", *parameter_facts("f", function)})) == is_broken


def test_keywords_that_are_passed_on_are_still_taken_with_their_defaults(released, pathways):
    def defaults(method):
        pattern = rf"keyword nbsmodels\.NBS\.{method} (\w+) = (.*)"
        found = filter(None, (re.fullmatch(pattern, fact) for fact in released))
        return {match[1]: eval(match[2]) for match in found}

    building, selecting = defaults("from_formula"), defaults("select")
    fitting, model = selecting | defaults("fit"), nbs.NBS.from_formula(FORMULA, pathways)
    assert {"sep", "alpha", "lam"} <= set(building | fitting)
    assert nbs.select(FORMULA, pathways, **(building | selecting)).blocks.equals(
        model.select().blocks
    )
    assert nbs.fit(FORMULA, pathways, **(building | fitting)).bse.equals(model.fit().bse)
    assert model.stability(2, **selecting).equals(model.stability(2))
    assert model.cross_validate(2, **fitting).test_mse == model.cross_validate(2).test_mse


if __name__ == "__main__":
    print("\n".join(current_facts()))
