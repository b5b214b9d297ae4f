"""Conditional intervals, tests of covariates and the held-out R². All data are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.multivariate.manova import MANOVA

import nbsmodels as nbs
from nbsmodels.inference.truncated import conditional_limits, likeliest_mean
from nbsmodels.solvers.leverage import left_out_errors


@pytest.mark.parametrize(("z", "bar"), [(2.7, 2.6), (-3.5, 2.6), (1.0, 0.4), (12.0, 3.0)])
def test_the_truncated_law_is_scipys(z, bar):
    def passing(mean):
        return stats.norm.sf(bar, mean) + stats.norm.cdf(-bar, mean)

    arguments = np.array([z]), np.array([bar])
    limits = np.sign(z) * np.ravel(conditional_limits(*arguments, stats.norm.isf(0.025)))
    assert sorted(stats.norm.sf(abs(z), limits) / passing(limits)) == pytest.approx([0.025, 0.975])
    grid = np.linspace(-13, 13, 26_001)
    best = grid[(stats.norm.pdf(z, grid) / passing(grid)).argmax()]
    assert likeliest_mean(*arguments)[0] == pytest.approx(best, abs=1e-3)


def test_conditional_intervals_cover_where_a_block_is_barely_selected(rng):
    found = []
    for _ in range(250):
        x = rng.standard_normal((60, 3))
        model = nbs.NBS(0.15 * x[:, 0] + rng.standard_normal(60), x, x_groups=[0, 1, 2])
        if (selection := model.select()).mask[0, 0]:
            fits = (model.fit(selector=selection, inference=m) for m in ("auto", "conditional"))
            rows = [res.summary_frame().iloc[0] for res in fits]
            found.append([(row.ci_low <= 0.15 <= row.ci_high, row.estimate) for row in rows])
    (plain, inflated), (covered, estimate) = np.mean(found, axis=0)
    assert plain < 0.85 and covered >= 0.88
    assert abs(estimate - 0.15) < 0.6 * (inflated - 0.15)


def test_conditional_inference_changes_only_what_is_borderline(rng):
    x = rng.standard_normal((200, 4))
    noise = sm.OLS(rng.standard_normal(200), sm.add_constant(x)).fit().resid
    model = nbs.NBS(x[:, 0] + 0.2 * x[:, 1] + noise, x, x_groups=list("abcd"))
    plain, ours = model.fit(), model.fit(inference="conditional")
    assert ours.inference == "conditional" and ours.params.equals(plain.params)
    assert ours.selected.equals(plain.selected) and ours.selection.mask.sum() == 2
    before, after = plain.summary_frame(), ours.summary_frame()
    np.testing.assert_allclose(after.ci_low[0], before.ci_low[0], rtol=1e-4)
    assert after.ci_low[1] < before.ci_low[1] - 0.03 and after.p_value[1] > before.p_value[1]
    assert "inference='conditional'" in str(plain.summary())
    assert "passed narrowly" not in str(ours.summary())
    # The limit is 0 at the level of the p-value.
    assert ours.summary_frame(after.p_value[1]).ci_low[1] == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("options", [{"selector": "mirror"}, {"selector": "none"}])
def test_conditional_inference_needs_a_test(toy, options):
    with pytest.raises(nbs.OptionError, match="made none"):
        nbs.fit("y_u ~ x_*", toy, inference="conditional", **options)


def test_a_covariates_test_is_the_manova_of_statsmodels(toy):
    table = nbs.fit("y_u ~ x_a + x_d | age", toy, selector="none").covariate_tests()
    x = sm.add_constant(toy.filter(regex="x_[ad]|age"))
    contrasts = [(name, np.array([x.columns == name], dtype=float)) for name in table.covariate]
    tests = MANOVA(toy.filter(like="y_u"), x).mv_test(contrasts)
    expected = [tests[name]["stat"].loc["Pillai's trace", "Pr > F"] for name in table.covariate]
    np.testing.assert_allclose(table.p_value, expected, rtol=1e-6)
    np.testing.assert_allclose(table.q_value, stats.false_discovery_control(expected), rtol=1e-6)


def test_robust_tests_of_covariates_use_the_jackknife(toy):
    res = nbs.fit("y_v.0 ~ x_c", toy, selector="none", cov_type="HC0")
    peer = sm.OLS(toy["y_v.0"], sm.add_constant(toy.filter(like="x_c"))).fit(cov_type="HC3")
    table = res.covariate_tests().set_index("covariate")
    size = peer.tvalues[table.index].abs()
    assert table.p_value.between(2 * stats.t.sf(size, 85), 2 * stats.t.sf(size, 10)).all()


def test_covariates_of_a_block_that_chance_selected_are_not_discoveries(rng):
    plain, ours = [], []
    for _ in range(120):
        x, y = rng.standard_normal((50, 6)), rng.standard_normal(50)
        res = nbs.NBS(y, x, x_groups=np.arange(6) // 2).fit(selector="marginal", alpha=0.3, lam=0.1)
        plain += res.covariate_tests().plain_p_value.tolist()
        ours += res.covariate_tests().p_value.tolist()
    assert np.mean(np.less(ours, 0.05)) < 0.1 and np.mean(np.less(plain, 0.05)) > 0.25


def test_only_the_true_covariate_passes(rng):
    x = pd.DataFrame(rng.standard_normal((100, 8))).add_prefix("gene")
    res = nbs.NBS(x.gene2 + rng.standard_normal(100), x, x_groups=["set"] * 8).fit()
    assert res.covariate_tests().query("q_value <= 0.05").covariate.tolist() == ["gene2"]
    with pytest.raises(nbs.OptionError, match="inference='support'"):
        res.model.fit(inference="support").covariate_tests()


@pytest.mark.filterwarnings("ignore:Each block was fitted apart")
@pytest.mark.parametrize("options", [{"joint": True}, {"joint": True, "cluster": "firm"}, {}])
def test_the_held_out_r_squared_of_least_squares_is_that_of_refitting(toy, options):
    options = {"estimator": "ols", "selector": "none", **options}
    rows, formula = toy[:30], "y_u ~ x_a + x_b"
    folds = rows.firm if "cluster" in options else np.arange(30)
    errors = nbs.NBS.from_formula(formula, rows).cross_validate(folds, **options).mse
    expected = 1 - errors / rows[errors.index].var(ddof=0)
    np.testing.assert_allclose(nbs.fit(formula, rows, **options).rsquared_held_out, expected)


def test_leaving_units_out_of_a_ridge_fit_is_refitting(rng):
    x, y, units = rng.standard_normal((12, 20)), rng.standard_normal((12, 1)), np.arange(12) // 3
    right = np.linalg.solve(x.T @ x + np.eye(20), x.T).T
    found, rest = left_out_errors(y - x @ right.T @ y, x, right, units), x[3:]
    coef = np.linalg.solve(rest.T @ rest + np.eye(20), rest.T @ y[3:])
    np.testing.assert_allclose(found[:3], y[:3] - x[:3] @ coef)


@pytest.fixture(scope="module")
def wide():
    """Small effects of 150 covariates on 6 responses; 60 rows train, and 2,000 test."""
    rng = np.random.default_rng(4)
    x = rng.standard_normal((2060, 150)) + rng.standard_normal((2060, 3)) @ rng.normal(
        size=(3, 150)
    )
    y = x @ rng.normal(0, 0.08, (150, 6)) + rng.standard_normal((2060, 6))
    model = nbs.NBS(y[:60], x[:60], [0] * 6, np.arange(150) // 15)
    return model.fit(selector=(np.arange(10) < 5)[:, None], background=True), x[60:], y[60:]


def test_the_summary_of_a_wide_fit_tells_how_well_it_predicts(wide):
    res, x, y = wide
    actual = 1 - np.mean((res.predict(x).to_numpy() - y) ** 2 / y.var(axis=0))
    assert res.rsquared_held_out.mean() == pytest.approx(actual, abs=0.08)
    facts, table = dict(res.summary(explain=True).facts), res.summary().tables[1].to_frame()
    assert f"{res.rsquared_held_out.mean():.2f} held out" in facts["R-squared"]
    assert "ridge regression" in facts["Estimator"]
    pairs = list(zip(table.covariate, table.response, strict=True))
    np.testing.assert_allclose(table.coef, res.params.stack()[pairs])


def test_blocks_wider_than_the_rows_have_intervals_and_a_wald_test(wide):
    res = wide[0]
    assert res.inference == "debiased" and res.bse.iloc[1:76].notna().all(axis=None)
    robust = res.model.fit(selector=res.selected, background=True, cov_type="HC2")
    assert 0.8 < (robust.bse / res.bse).stack().median() < 1.2
    test = res.wald_test(block=(0, 0))
    assert test.df_num == 90 and "count as random effects" in test.note


def test_a_wald_test_beside_a_strong_wide_group_keeps_its_level(rng):
    pvalues = []
    for _ in range(60):
        x = rng.standard_normal((50, 70)) + rng.standard_normal((50, 1))
        y = x[:, 3:63] @ rng.normal(0, 0.3, (60, 3)) + rng.standard_normal((50, 3))
        model = nbs.NBS(y, x, [0] * 3, [0] * 3 + [1] * 60 + [2] * 7)
        res = model.fit(selector=np.array([[0], [1], [0]]), lam=0.3)
        pvalues.append(res.wald_test(block=(0, 0)).pvalue)
    assert np.mean(np.less(pvalues, 0.05)) <= 0.12 and 0.35 < np.mean(pvalues) < 0.65


def test_a_wald_test_sets_the_selections_test_beside_its_own(toy):
    res = nbs.fit("y_* ~ x_*", toy)
    row = res.blocks.iloc[-1]
    note = res.wald_test(block=(row.covariate_group, row.response_group)).note
    assert f"not selected: its selection test has p = {row.p_value:.3f}" in note
    assert "not adjusted for the number of blocks" in note


@pytest.mark.parametrize(
    ("term", "options", "count"),
    [
        ("", {"cluster": "site"}, 4),
        ("", {"cluster": "site", "split_fraction": 0.8}, 6),
        ("", {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(80) % 4}}, 4),
        (" + (1|site)", {}, 4),
    ],
)
def test_a_split_of_too_few_clusters_says_how_many_there_are(rng, term, options, count):
    data = dict(zip("yab", rng.standard_normal((3, 80)), strict=True), site=np.arange(80) % count)
    with pytest.raises(nbs.DataError, match=f"{count} clusters are too few.*inference='auto'"):
        nbs.fit(f"y ~ a + b{term}", data, inference="split", **options)
