"""Few rows, few clusters and unequal arms. Simulated data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.stats import ttest_ind

import nbsmodels as nbs

PLAIN = {"selector": "none", "estimator": "ols", "joint": True}


def words(res):
    return " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    ("n", "use_t", "law"),
    [
        (12, None, "the t law on 10 degrees of freedom"),
        (101, None, "the t law on 99 degrees of freedom"),
        (102, None, "the normal law"),
        (12, False, "the normal law"),
        (102, True, "the t law on 100 degrees of freedom"),
    ],
)
def test_the_law_follows_the_degrees_of_freedom_and_is_named(rng, n, use_t, law):
    frame = pd.DataFrame(rng.standard_normal((n, 2)), columns=["y", "x"])
    res = nbs.fit("y ~ x", frame, use_t=use_t, **PLAIN)
    expected = smf.ols("y ~ x", frame).fit(use_t="t law" in law)
    assert_allclose(res.conf_int(), expected.conf_int())
    assert law in words(res) and res.use_t == ("t law" in law)


def test_few_clusters_get_the_errors_of_clubsandwich(trial):
    """The figures are those of its `coef_test` and `Wald_test`, version 0.5."""
    res = nbs.fit("y ~ dose + age + sex", trial, cluster="site", **PLAIN)
    expected = [
        [0.433084379018, 5.651529181, 0.015956564957],
        [0.249134878020, 6.015910982, 0.008239551124],
        [0.198905504571, 6.729576175, 0.025866583235],
        [0.229506086195, 4.285690888, 0.082301612399],
        [0.008763164068, 5.223420940, 0.009075561763],
        [0.359833549224, 6.599480586, 0.488129254664],
    ]
    assert_allclose(res.summary_frame(fixed=True)[["std_err", "df", "p_value"]], expected, 1e-8)
    test = res.wald_test(block=("dose", "y"))
    assert_allclose(
        [test.statistic, test.df_denom, test.pvalue], [7.708466719, 4.097702971, 0.03703277677]
    )


def test_with_a_row_to_each_cluster_cr2_is_hc2(trial):
    res = nbs.fit("y ~ dose + age", trial, cluster=np.arange(72), **PLAIN)
    assert_allclose(res.bse["y"], smf.ols("y ~ dose + age", trial).fit(cov_type="HC2").bse)


def test_intervals_cover_with_eight_unequal_clusters(rng):
    site = np.repeat(np.arange(8), [3, 4, 5, 8, 10, 20, 40, 60])
    y = 0.4 * rng.standard_normal((8, 1500))[site] + rng.standard_normal((len(site), 1500))
    model = nbs.NBS(y, site % 2, [0] * 1500)
    given = {"selector": np.ones((1, 1)), "estimator": "ols", "cluster": site}
    ours, plain = (model.fit(**given, use_t=t).pvalues.iloc[1] > 0.05 for t in (None, False))
    assert 0.92 <= ours.mean() <= 0.98 and plain.mean() < 0.85


@pytest.mark.parametrize(("sizes", "sd", "effect"), [((20, 200), 2, 0), ((60, 240), 1 / 3, 0.21)])
def test_under_hc3_the_block_test_follows_welchs(rng, sizes, sd, effect):
    arm = np.repeat([1, 0], sizes)
    y = rng.standard_normal((len(arm), 300)) * np.where(arm, sd, 1)[:, None] + effect * arm[:, None]
    ours = nbs.NBS(y, arm, list(range(300))).select(cov_type="HC3").pvalues.to_numpy() <= 0.05
    welch = ttest_ind(y[arm == 1], y[arm == 0], equal_var=False).pvalue <= 0.05
    assert ours.mean() == pytest.approx(welch.mean(), abs=0.08 if effect else 0.03)


@pytest.mark.parametrize("errors", [{}, {"cov_type": "HC3"}, {"cluster": np.arange(40) // 2}])
@pytest.mark.parametrize("estimator", ["ols", "nbslasso", "relaxed"])
def test_a_count_absent_from_one_arm_is_named_and_has_no_tiny_pvalue(estimator, errors):
    """The exact test gives 0.125."""
    frame = pd.DataFrame(
        {"y": 1 * np.isin(np.arange(40), [0, 6, 12, 18]), "arm": np.arange(40) % 2}
    )
    with pytest.warns(nbs.NBSWarning, match="Separation in 'y'"):
        res = nbs.fit(
            "y ~ arm", frame, family="poisson", selector="none", estimator=estimator, **errors
        )
    assert res.pvalues.loc["arm", "y"] > 0.02 and res.blocks.p_value.item() > 0.01


def genes(rng, n, count=300):
    """Return counts, of which the first tenth change, and the arm."""
    arm, change = (
        np.arange(n) % 2,
        (np.arange(count) < count // 10) * rng.choice([-1.2, 1.2], count),
    )
    mean = rng.lognormal(4.5, 1, count) * np.exp(np.outer(arm, change))
    return (
        pd.DataFrame(rng.poisson(mean * rng.gamma(12, 1 / 12, mean.shape)))
        .add_prefix("Y.")
        .assign(arm=arm)
    )


def test_three_against_three_has_few_false_genes_and_moderation_finds_more(rng):
    found = np.zeros((2, 2))
    for _ in range(6):
        model = nbs.NBS.from_formula("Y ~ arm", genes(rng, 6), family="negative_binomial")
        for counts, moderate in zip(found, (False, True), strict=True):
            called = model.fit(moderate=moderate, **PLAIN).adjusted_pvalues().loc["arm"] <= 0.05
            counts += called.iloc[:30].sum(), called.iloc[30:].sum()
    assert (found[:, 1] <= 0.1 * found.sum(axis=1) + 1).all()
    assert found[1, 0] > max(140, 2 * found[0, 0])


def test_moderated_pvalues_are_those_of_limma():
    """The figures are those of its `eBayes`, version 3.54."""
    rng = np.random.default_rng(11)
    y = rng.normal(size=(7, 40)) * np.sqrt(5 / rng.chisquare(5, 40))
    model = nbs.NBS(y, np.arange(7) % 2, [0] * 40)
    table = model.fit(selector="none", moderate=True).summary_frame()
    assert_allclose(table.df, 9.8839775, rtol=1e-7)
    assert_allclose(
        table.p_value[:5], [0.49754607, 0.119212, 0.38706603, 0.7223297, 0.66042638], 1e-6
    )
    assert "moderate=True" in words(model.fit(**PLAIN))


def test_a_table_of_genes_is_the_same_whether_or_not_they_are_grouped(rng):
    frame, offset = genes(rng, 8, 120), rng.normal(0, 0.2, 8)
    options = {
        "family": "negative_binomial",
        "offset": offset,
        "selector": "none",
        "moderate": True,
    }
    grouped = nbs.fit("Y ~ arm", frame, **options)
    apart = nbs.fit("Y_* ~ arm", frame.rename(columns=lambda c: c.replace(".", "_")), **options)
    assert_allclose(apart.pvalues, grouped.pvalues)
    assert (
        np.corrcoef(np.log([apart.selection.pvalues.loc["arm"], apart.pvalues.loc["arm"]]))[0, 1]
        > 0.99
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [("y ~ dose", {}, "at least 3 responses"), ("Y ~ dose", {"cov_type": "HC3"}, "moderate")],
)
def test_moderation_is_refused_where_it_has_no_meaning(trial, formula, options, message):
    with pytest.raises(nbs.OptionError, match=message):
        nbs.fit(formula, trial, moderate=True, **options)
