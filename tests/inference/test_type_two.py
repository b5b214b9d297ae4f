"""Tests of type II and contrasts. The figures are those of R's car 3.1 and emmeans 1.8."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.stats import studentized_range, tukey_hsd
from statsmodels.stats.anova import anova_lm

import nbsmodels as nbs
from nbsmodels.inference.tukey import tukey_critical, tukey_pvalues


def table_of(formula, frame, **options):
    table = nbs.fit(formula, frame, selector="none", **options).anova()
    return table.dropna(subset="p_value").set_index("covariate_group").sort_index()


@pytest.mark.parametrize(
    ("formula", "options", "test", "pvalues"),
    [
        ("y ~ dose*sex + age", {}, "F", [0.0052752578, 0.012988902, 0.77397615, 0.27657949]),
        (
            "y ~ dose*sex + age",
            {"weights": "w"},
            "F",
            [0.0017705454, 0.020798961, 0.81214135, 0.21904072],
        ),
        (
            "count ~ dose*sex + age",
            {"family": "poisson"},
            "LR",
            [1.452207e-05, 6.1157726e-06, 0.15240344, 0.47531142],
        ),
        (
            "ill ~ dose + sex*age",
            {"family": "binomial"},
            "LR",
            [0.036331801, 0.3334226, 0.62705627, 0.42311231],
        ),
        (
            "reads ~ dose + sex + age",
            {"family": "negative_binomial", "use_t": False},
            "LR",
            [0.0039415015, 0.045343337, 0.0053349009],
        ),
    ],
)
def test_one_response_has_the_pvalues_of_car(trial, formula, options, test, pvalues):
    table = table_of(formula, trial, **options)
    assert set(table.test) == {test}
    assert_allclose(table.p_value, pvalues, rtol=1e-6)


def test_several_responses_have_pillais_trace(trial):
    table = table_of("Y ~ dose*sex + age", trial)
    assert table.df.tolist() == [1, 3, 3, 1] and set(table.test) == {"Pillai"}
    assert_allclose(table.statistic, [0.156063389, 0.254546034, 0.063050046, 0.020588222], 1e-6)
    assert_allclose(table.p_value, [0.015219, 0.047717, 0.905502, 0.734054], atol=1e-6)


def test_a_confounded_term_is_tested_given_the_others(rng):
    a = rng.standard_normal(150)
    frame = pd.DataFrame({"a": a, "b": a + rng.normal(0, 0.5, 150), "y": a + rng.normal(size=150)})
    expected = anova_lm(smf.ols("y ~ a + b", frame).fit(), typ=2).iloc[:2]
    table = table_of("y ~ a + b", frame)
    assert_allclose(table[["statistic", "p_value"]], expected[["F", "PR(>F)"]])
    assert table.p_value["b"] > 0.05


def test_where_no_plain_fit_is_possible_the_test_is_called_marginal(rng):
    model = nbs.NBS(rng.normal(size=20), rng.normal(size=(20, 30)), None, np.arange(30) // 3)
    assert set(model.fit(selector="none").anova().dropna(subset="p_value").test) == {"marginal"}


@pytest.mark.parametrize(
    ("formula", "family", "expected"),
    [
        ("y ~ dose*sex + age", None, [-0.9612643352, 0.2898749475, -1.726230538, 0.008065245496]),
        ("y ~ dose*age", None, [-0.9794562451, 0.2861673151, -1.734319456, 0.005840191169]),
        ("y ~ age | dose", None, [-0.9708883377, 0.2827370827, -1.715815875, 0.005529107464]),
        (
            "count ~ dose*sex + age",
            "poisson",
            [-0.53186462138, 0.1127266617, -0.8214629973, 1.414403854e-05],
        ),
    ],
)
def test_contrasts_are_those_of_emmeans(trial, formula, family, expected):
    table = nbs.fit(formula, trial, family=family or "gaussian", selector="none").contrasts("dose")
    assert table.contrast.tolist() == ["a - b", "a - c", "a - d", "b - c", "b - d", "c - d"]
    assert_allclose(
        table.loc[0, ["estimate", "std_err", "ci_low", "p_adjusted"]].tolist(), expected, 1e-6
    )


def test_every_response_gets_tukeys_test_even_if_the_factor_is_not_selected(trial):
    res = nbs.fit("Y ~ dose", trial, alpha=1e-9)
    assert not res.selected.any(axis=None)
    for name, table in res.contrasts("dose", 0.1).groupby("response"):
        expected, pairs = (
            tukey_hsd(*(v for _, v in trial[name].groupby(trial.dose))),
            np.triu_indices(4, 1),
        )
        assert_allclose(table.p_adjusted, expected.pvalue[pairs], rtol=1e-6)
        assert_allclose(table.ci_low, expected.confidence_interval(0.9).low[pairs], rtol=1e-6)


def test_a_pair_that_needs_an_empty_cell_has_no_estimate(trial):
    res = nbs.fit("y ~ dose*sex", trial.query("dose != 'd' or sex != 'm'"), selector="none")
    with pytest.warns(nbs.NBSWarning, match="no estimate for 'a - d'"):
        table = res.contrasts("dose")
    assert table.estimate.isna().tolist() == table.contrast.str.contains("d").tolist()


def test_a_number_is_no_factor(trial):
    with pytest.raises(nbs.OptionError, match=r"factors are 'dose'.*write C\(age\)"):
        nbs.fit("y ~ dose + age", trial).contrasts("age")


@pytest.mark.parametrize(("k", "df"), [(2, 3.0), (4, 1.5), (12, 40.0), (3, np.inf)])
def test_the_studentised_range_is_scipys(k, df):
    t = np.array([0.3, 2.0, 4.5])
    expected = studentized_range.sf(t * np.sqrt(2), k, df)
    assert_allclose(tukey_pvalues(t, k, np.full(3, df)), expected, rtol=1e-5)
    critical = tukey_critical(0.05, k, np.array([df]))
    assert_allclose(studentized_range.sf(critical * np.sqrt(2), k, df), 0.05, rtol=1e-6)
