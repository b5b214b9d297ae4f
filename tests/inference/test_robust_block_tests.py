import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import nbsmodels as nbs

CLUSTER = np.arange(250) // 5
KINDS = [{"cov_type": "HC0"}, {"cov_type": "cluster", "cov_kwds": {"groups": CLUSTER}}]


def simulate(rng, options, effect=0.0, studies=1):
    """Each study is a group of three responses. They share their covariates."""
    x, noise = rng.standard_normal((250, 5)), rng.standard_normal((250, 3 * studies))
    if "cov_kwds" in options:
        x, noise = (v + rng.standard_normal(v.shape)[CLUSTER] for v in (x, noise))
    y = effect * np.tile(x[:, :3], studies) + x[:, 3:4] + noise * np.sqrt(0.5 + x[:, :1] ** 2 / 2)
    model = nbs.NBS(y, x, np.arange(3 * studies) // 3, [0, 0, 0, 1, 1])
    return x, y, model.fit("ols", joint=True, selector=np.ones((2, studies)), n_jobs=1, **options)


@pytest.mark.parametrize("options", KINDS, ids=["HC0", "cluster"])
def test_a_robust_block_test_holds_its_size_and_has_power(rng, options):
    fits = (simulate(rng, options, studies=15)[2] for _ in range(20))
    pvalues = [res.wald_test(block=(0, j)).pvalue for res in fits for j in range(15)]
    assert 0.015 <= np.mean(np.array(pvalues) < 0.05) <= 0.07
    assert simulate(rng, options, 0.4)[2].wald_test(block=(0, 0)).pvalue < 0.01


def test_it_is_hotellings_test_of_the_scores_under_the_null(rng):
    x, y, res = simulate(rng, KINDS[0])
    others = sm.add_constant(x[:, 3:])
    x_left, y_left = (v - others @ np.linalg.lstsq(others, v, rcond=None)[0] for v in (x[:, :3], y))
    scores = (x_left[:, :, None] * y_left[:, None, :]).reshape(250, 9)
    t2 = 250 * scores.mean(axis=0) @ np.linalg.solve(np.cov(scores.T), scores.mean(axis=0))
    expected = stats.f.sf(t2 * 241 / (9 * 249), 9, 241)
    assert res.wald_test(block=(0, 0)).pvalue == pytest.approx(expected)


@pytest.mark.parametrize("options", KINDS, ids=["HC0", "cluster"])
def test_one_response_still_equals_statsmodels(rng, options):
    x, y, res = simulate(rng, options)
    expected = sm.OLS(y[:, 1], sm.add_constant(x)).fit(**options).f_test(np.eye(6)[1:4])
    found = res.wald_test(block=(0, 0), response=res.params.columns[1])
    assert found.pvalue == pytest.approx(expected.pvalue)
