"""``clr()`` and ``hellinger()``. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gmean

import nbsmodels as nbs

TAXA = ["t_a.0", "t_a.1", "t_b.0", "t_b.1", "t_b.2"]


@pytest.fixture
def counts(rng):
    frame = pd.DataFrame(1 + rng.poisson(20, (40, 5)), columns=TAXA)
    return frame.assign(y=np.log(frame["t_a.0"] / frame["t_b.1"]) + rng.normal(0, 0.1, 40))


def responses(term, frame):
    return nbs.NBS.from_formula(f"{term} ~ .", frame)


def test_each_row_is_transformed_over_all_the_columns_and_the_groups_stay(counts):
    values = counts[TAXA].to_numpy()
    model = responses("clr(t_*)", counts)
    assert_allclose(model.endog, np.log(values / gmean(values, axis=1)[:, None]), atol=1e-12)
    assert model.y_groups["t_a"] == ["clr(t_a.0)", "clr(t_a.1)"]
    assert list(model.x_groups) == ["y"]
    roots = np.sqrt(values / values.sum(axis=1, keepdims=True))
    assert_allclose(responses("hellinger(t_a + t_b)", counts).endog, roots)


def test_a_zero_is_half_of_the_rows_least_value_unless_a_pseudocount_is_given(counts):
    counts.loc[0, TAXA] = [0, 4, 8, 8, 16]
    for term, row in (
        ("clr(t_*)", [2, 4, 8, 8, 16]),
        ("clr(t_*, pseudocount=1)", [1, 5, 9, 9, 17]),
    ):
        assert_allclose(responses(term, counts).endog[0], np.log(row / gmean(row)), atol=1e-12)
    assert "a zero counts as half" in " ".join(responses("clr(t_*)", counts).design.notes)


def test_new_rows_are_transformed_alike_whatever_their_total(counts, tmp_path):
    fit = nbs.fit("y ~ clr(t_*) - t_b.2", counts, selector="none", estimator="ols", joint=True)
    fit.save(tmp_path / "fit.nbs")
    fit = nbs.load(tmp_path / "fit.nbs")
    assert fit.rsquared.item() > 0.8
    assert_allclose(fit.predict(7 * counts[TAXA][:3]), fit.fittedvalues[:3])


def test_a_gap_in_one_part_drops_the_row(counts):
    counts["t_b.2"] = counts["t_b.2"].where(counts.index > 1)
    with pytest.warns(nbs.NBSWarning, match="Dropped 2 of 40 rows"):
        assert len(responses("clr(t_*)", counts).endog) == 38


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("clr(t_*) ~ y", {"t_a.1": -1}, "negative values in 't_a.1'"),
        ("hellinger(t_a) ~ y", {"t_a.0": 0, "t_a.1": 0}, "undefined in the rows"),
        ("clr(t_a.0) ~ y", {}, "two or more plain columns"),
        ("y ~ clr(t_a):t_b", {}, "cannot stand in an interaction"),
    ],
)
def test_what_is_no_composition_is_refused(counts, formula, change, message):
    with pytest.raises(nbs.NBSError, match=message):
        nbs.fit(formula, counts.assign(**change))


@pytest.mark.parametrize(
    ("inner", "added"),
    [
        ("t_* + 1", 1),
        ("t_*+0.5", 0.5),
        ("1 + t_a + t_b", 1),
        ("t_* + 1e-6, pseudocount=2", 2.000001),
    ],
)
def test_a_number_in_the_argument_is_added_to_every_cell(counts, inner, added):
    counts.loc[0, TAXA[0]] = 0
    values = counts[TAXA].to_numpy() + added
    logs = np.log(values / gmean(values, axis=1)[:, None])
    assert_allclose(responses(f"clr({inner})", counts).endog, logs, atol=1e-12)
    roots = np.sqrt(values / values.sum(axis=1, keepdims=True))
    assert_allclose(responses(f"hellinger({inner})", counts).endog, roots)


@pytest.mark.parametrize(
    "formula",
    [
        "clr(t_a + 1 + t_b) ~ y",
        "y ~ clr((t_a + 1) + t_b)",
        "y ~ group(t_* + 1)",
        "cbind((t_a.0 + 1), t_a.1) ~ y",
        "cbind(t_a.0, 1) ~ y",
        "t_* + 1 ~ y",
    ],
)
def test_a_1_that_cannot_be_the_intercept_is_refused(counts, formula):
    with pytest.raises(nbs.FormulaError, match=r"To add 1, write I\(y \+ 1\)"):
        nbs.NBS.from_formula(formula, counts)


def test_the_intercept_may_follow_a_group(counts):
    assert list(nbs.NBS.from_formula("y ~ group(t_a, name='g') + 1", counts).x_groups) == ["g"]
