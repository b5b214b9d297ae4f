"""Errors clustered by two crossed labels, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import nbsmodels as nbs
from nbsmodels.inference import InferenceOptions
from nbsmodels.inference.linear import least_squares
from nbsmodels.inference.wald import block_test

FORMULA, WAYS = "y_* ~ x_* | age", ["firm", "year"]
PLAIN = {"selector": "none", "estimator": "ols", "joint": True, "use_t": True}
pytestmark = pytest.mark.filterwarnings("ignore::nbsmodels.NBSWarning")


@pytest.fixture(scope="module")
def panel(toy):
    rng = np.random.default_rng(5)
    return toy.assign(year=rng.integers(24, size=90), w=rng.uniform(0.5, 2, 90))


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("kwds", [{}, {"use_correction": False, "df_correction": False}], ids=str)
def test_errors_tests_and_predictions_equal_statsmodels(panel, kwds, weights):
    ours = nbs.fit(FORMULA, panel, cluster=WAYS, cov_kwds=kwds, weights=weights, **PLAIN)
    x = sm.add_constant(panel[["age", *panel.filter(like="x_")]])
    theirs = sm.WLS(panel["y_v.0"], x, panel.get(weights, 1.0)).fit(
        cov_type="cluster", cov_kwds={"groups": panel[WAYS].to_numpy(), **kwds}, use_t=True
    )
    assert_allclose(ours.bse["y_v.0"], theirs.bse, rtol=1e-8)
    assert_allclose(ours.conf_int().loc["y_v.0"], theirs.conf_int(), rtol=1e-7)
    assert_allclose(ours.cov_params("y_v.0"), theirs.cov_params(), rtol=1e-7)
    test = ours.block("x_d", "y_v").wald_test("y_v.0")
    assert_allclose(test.pvalue, theirs.f_test(np.eye(15)[-2:]).pvalue, rtol=1e-7)
    expected = theirs.get_prediction(x).var_pred_mean
    expected = np.where(expected > 0, expected, np.nan)
    assert_allclose(ours.get_prediction().se_mean["y_v.0"] ** 2, expected, rtol=1e-7)
    assert f"30 by {panel['year'].nunique()} clusters" in ours.summary().as_text()


@pytest.mark.parametrize("inference", ["blocks", "support", "debiased"])
def test_every_mode_adds_two_sandwiches_and_takes_away_their_intersection(panel, inference):
    def variances(cluster):
        options = {"selector": "none", "inference": inference, "cv": np.arange(90) % 3}
        return nbs.fit(FORMULA, panel, cluster=cluster, **options).bse ** 2

    expected = (
        variances("firm") + variances("year") - variances(100 * panel["firm"] + panel["year"])
    )
    assert expected.gt(0).to_numpy().sum() > 30
    assert_allclose(variances(WAYS), expected.where(expected > 0), rtol=1e-7)


def test_a_split_fit_clusters_its_own_rows(panel):
    ours = nbs.fit(
        "y_v.0 ~ x_c", panel, cluster=WAYS, inference="split", selector="none", use_t=False
    )
    rows = panel.loc[ours.inference_index]
    theirs = sm.OLS(rows["y_v.0"], sm.add_constant(rows.filter(like="x_c"))).fit(
        cov_type="cluster", cov_kwds={"groups": rows[WAYS].to_numpy()}
    )
    assert_allclose(ours.bse["y_v.0"], theirs.bse, rtol=1e-8)


def test_runs_for_the_selection_go_with_two_way_errors(panel):
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": WAYS}, "inference": "split"}
    ours = nbs.fit("y_v.0 ~ x_c", panel, block_length=3, selector="none", **errors)
    assert set(panel.loc[ours.inference_index, "firm"].value_counts()) == {3}


def test_cross_validation_keeps_clusters_whole(rng):
    codes = np.arange(120) // 4
    x, y = rng.normal(size=(30, 20))[codes], rng.normal(size=30)[codes]
    model, options = nbs.NBS(y, x), {"selector": "none", "lam": 0.01}
    assert model.cross_validate(**options).test_mse < 0.8
    assert model.cross_validate(cluster=[codes, np.arange(120) % 4], **options).test_mse > 1


def test_a_block_of_several_responses_is_tested_at_its_level():
    firm, year = np.divmod(np.arange(900), 30)
    options = InferenceOptions("blocks", "cluster", clusters=np.c_[firm, year], use_correction=True)
    both, pvalues = np.arange(2), {0.0: [], 0.6: []}
    for rng in map(np.random.default_rng, range(30)):
        values = rng.normal(size=(900, 4)) + rng.normal(size=(30, 4))[firm]
        y, x = np.hsplit(values + rng.normal(size=(30, 4))[year], 2)
        for effect, found in pvalues.items():
            fit = least_squares(nbs.NBS(y + effect * x, x).design, both, both)
            found.append(block_test(fit, both, options).pvalue)
    assert np.mean(np.less(pvalues[0.0], 0.05)) <= 0.1
    assert np.mean(np.less(pvalues[0.6], 0.05)) >= 0.8
