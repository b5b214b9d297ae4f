"""Any input gives a sound Design or one of our own errors."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nbsmodels.design import Recipe, design_from_arrays, design_from_formula
from nbsmodels.errors import NBSError

pytestmark = pytest.mark.filterwarnings("ignore::nbsmodels.errors.NBSWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

N = 8
ATOMS = ["a", "b", "g", "g.1", "g*", "s", "y", ".", "*", "1", "`a`", "set"]
CALLS = ["log({})", "C({})", "scale({})", "bs({}, df=3)", "I({} > 1)", "lag({})", "poly({}, 2)"]
SAFE_CALLS = ["log({})", "scale({})", "bs({}, df=3)", "I({} > 1)", "poly({}, 2)"]
SET = {"set": ["a", "g.1", "lost"]}
SYMBOLS = [*"+-*:/|~()[]{}`'\",= _0\\\0", "**", "group(", "name=", "log(", "lambda ", "np."]
ODD_CHARACTERS = [*map(chr, range(128)), *"\x85\xa0éß²٣İµ\u0301\u2028\ufeff漢𝑥😀\U0010ffff"]

terms = st.recursive(
    st.sampled_from(ATOMS) | st.builds(str.format, st.sampled_from(CALLS), st.sampled_from(ATOMS)),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+++-*:/"), inner)
        | st.builds(str.format, st.sampled_from(["({})", "({})**2", "group({})", *CALLS]), inner)
    ),
    max_leaves=4,
)
numbers = st.sampled_from(["a", "b", "g", "g.1", "`a`", "set"])
valid_terms = st.recursive(
    numbers | st.just("s") | st.builds(str.format, st.sampled_from(SAFE_CALLS), numbers),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("+*:/"), inner),
    max_leaves=3,
)
formulas = st.builds("y ~ {}".format, terms) | st.builds("{} ~ {} | {}".format, terms, terms, terms)
noise = st.lists(
    st.sampled_from(ATOMS + SYMBOLS) | st.text(ODD_CHARACTERS, max_size=2), max_size=8
).map("".join)
labels = st.one_of(st.sampled_from(ATOMS), st.integers(0, 2), st.none(), st.just(("g", 1)))
groupings = st.one_of(
    st.none(),
    st.dictionaries(labels, labels | st.lists(labels | st.just([]), max_size=3), max_size=3),
    st.dictionaries(labels, labels, max_size=3).map(lambda pairs: pd.Series(pairs, dtype=object)),
    st.lists(labels, max_size=4),
)
cells = [
    st.floats(),
    st.sampled_from([1.0, 2.0, 1e300, -1e308, 5e-324, np.nan]),
    st.integers() | st.none(),
    st.booleans() | st.just(pd.NA),
    st.sampled_from(["u", "v", "1", None]),
    st.sampled_from([1.5, "u", pd.Timestamp("2020"), 1j, (1,), [1], None]),
]
columns = st.one_of([st.lists(cell, min_size=N, max_size=N) for cell in cells])
missing = st.sampled_from(["drop", "mean", "raise"])
VALUES = np.random.default_rng(0).uniform(0.5, 2, (N, 5))
CLEAN = pd.DataFrame(VALUES, columns=["y", "a", "b", "g.1", "g.2"]).assign(s=list("uv") * 4)


def check_sound(design, data):
    for side in (design.y, design.x, design.z):
        assert side.labels.is_unique
        assert side.values.shape == (design.nobs, len(side.labels))
        np.testing.assert_allclose(side.values.std(axis=0), ~side.constant, atol=1e-9)
    used = np.concatenate(design.x_groups.members)
    assert set(used) == set(np.flatnonzero(~design.x.constant))
    assert len(set(design.x_groups.names)) == len(design.x_groups)
    if not design.kept.all():
        return  # A dropped row may lie beyond a spline's knots, or hold a new category.
    state = json.loads(json.dumps(design.recipe.to_state(), allow_nan=False))
    x = Recipe.from_state(state, allow_code=True).transform(data)[0]
    scale, mean = design.x.scale, design.x.mean
    usable = ~design.x.constant & (np.abs(mean) / 1e6 < scale) & (scale > 1e-300)
    replayed = x[:, usable] / scale[usable] - mean[usable] / scale[usable]
    np.testing.assert_allclose(replayed, design.x.values[:, usable], atol=1e-8)


def accepts_at_least(share, *strategies, examples=150):
    """Run a check on drawn examples. It may be refused some, but refusing all is no way to pass."""

    def decorate(check):
        def test():
            accepted = []

            @settings(seeded, max_examples=examples)
            @given(st.tuples(*strategies))
            def run(example):
                try:
                    design, data = check(*example)
                except NBSError:
                    accepted.append(False)
                else:
                    accepted.append(True)
                    check_sound(design, data)

            run()
            assert np.mean(accepted) >= share

        return test

    return decorate


@accepts_at_least(1, valid_terms, missing, examples=50)
def test_every_valid_formula(term, missing):
    data = CLEAN.copy()
    return design_from_formula(f"y ~ {term}", data, missing=missing, groups=SET), data


@accepts_at_least(0.1, formulas, missing)
def test_any_formula(formula, missing):
    data = CLEAN.copy()
    return design_from_formula(formula, data, missing=missing, groups=SET), data


@accepts_at_least(0.02, st.sampled_from(["{}", "y ~ {}", "y ~ I({})", "y ~ a{}"]), noise)
def test_any_text(form, text):
    data = CLEAN.copy()
    return design_from_formula(form.format(text), data), data


@accepts_at_least(
    0.1, formulas, columns, st.sampled_from(["y", "a", "g.1", "s"]), st.booleans(), missing
)
def test_any_column(formula, column, name, as_object, missing):
    data = CLEAN.copy()
    data[name] = pd.Series(column, dtype=object if as_object else None)
    return design_from_formula(formula, data, missing=missing), data


@accepts_at_least(
    0.02, terms, st.lists(labels | st.text("g._:[", max_size=4), min_size=5, max_size=5), groupings
)
def test_any_names_and_groups(term, names, groups):
    data = CLEAN.set_axis(pd.Index(["y", *names], dtype=object), axis=1)
    return design_from_formula(f"y ~ {term}", data, groups=groups), data


@accepts_at_least(
    0.08, columns, st.lists(labels, min_size=3, max_size=3), groupings, st.booleans(), missing
)
def test_any_arrays(column, names, groups, bare, missing):
    data = CLEAN.copy()
    X = data[["a", "b"]].assign(c=pd.Series(column, dtype=object))
    X = X.to_numpy() if bare else X.set_axis(pd.Index(names, tupleize_cols=False), axis=1)
    return design_from_arrays(data["y"], X, x_groups=groups, missing=missing), X
