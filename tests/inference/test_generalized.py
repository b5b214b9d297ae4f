import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import nbsmodels as nbs
from nbsmodels.inference import generalized


def simulate(rng, n, p, size, q, spread=1.5):
    """Group 0 is a true block, group 1 is null, and the rest are a background."""
    x = rng.standard_normal((n, p)) + rng.standard_normal((n, 6)) @ rng.normal(0, 0.5, (6, p))
    x = (x - x.mean(axis=0)) / x.std(axis=0) + rng.normal(0, 1, p)
    coef = rng.normal(0, spread / np.sqrt(p), (p, q)) * rng.uniform(0.5, 1.5, q)
    coef[:size] = rng.normal(0, 1 / np.sqrt(size), (size, q))
    coef[size : 2 * size] = 0
    mask = (np.arange(p // size) == 0)[:, None]
    return x, 3 + x @ coef + rng.standard_normal((n, q)), coef, mask


def fit(x, y, mask, **options):
    groups = np.arange(x.shape[1]) // (x.shape[1] // len(mask))
    model = nbs.NBS(y, x, [0] * y.shape[1], groups)
    return model.fit(selector=mask, **{"background": True, "lam": 0.1} | options)


def covered(res, truth):
    return (np.abs(res.estimates - truth) < 1.96 * res.bse)[res.bse.notna()].stack().dropna()


@pytest.mark.parametrize("p", [40, 100])
def test_at_a_known_ratio_it_is_statsmodels_gls(rng, monkeypatch, p):
    x, y, _, mask = simulate(rng, 50, p, 5, 1)
    res = fit(x, y, mask)
    ridge = generalized.fit_background

    def certain(*arguments):
        found = ridge(*arguments)
        found.posterior[:] = (np.arange(len(found.posterior)) == 9)[:, None]
        return found

    monkeypatch.setattr(generalized, "fit_background", certain)
    (target,) = res.state.inference.targets
    one, fixed = res.state.inference.fit(target), target.whole.columns
    others = np.delete(x / x.std(axis=0), fixed, axis=1)
    others /= np.sqrt(np.square(others - others.mean(axis=0)).sum(axis=0))
    weight = res.state.inference.shared.basis.weights[-1]
    sigma = np.eye(50) + one.from_background.ratio[0] * weight * others @ others.T
    expected = sm.GLS(y[:, 0], sm.add_constant(x[:, fixed]), sigma).fit()
    np.testing.assert_allclose(res.estimates.iloc[:6, 0], expected.params[:6], rtol=1e-7)
    cov = expected.cov_params()[:6, :6]
    np.testing.assert_allclose(res.cov_params().iloc[:6, :6], cov, rtol=1e-7)
    np.testing.assert_allclose(res.bse.iloc[:6, 0], np.sqrt(np.diag(cov)), rtol=1e-7)


@pytest.mark.parametrize(
    ("n", "p", "size", "options"),
    [
        (200, 40, 5, {}),
        (200, 40, 5, {"cov_type": "HC2"}),
        (200, 40, 5, {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(200) // 2}}),
        (80, 200, 5, {}),
        (50, 240, 60, {}),
    ],
)
def test_intervals_cover_beside_a_background(rng, n, p, size, options):
    x, y, coef, mask = simulate(rng, n, p, size, 300)
    truth = np.vstack([np.full(300, 3.0), coef])
    res = fit(x, y, mask, **options)
    assert res.inference == ("debiased" if size > n else "blocks")
    assert 0.93 <= covered(res, truth).mean() <= 0.97
    cov = res.cov_params(res.params.columns[0], estimated_only=True)
    np.testing.assert_allclose(np.sqrt(np.diag(cov)), res.bse.iloc[:, 0].dropna())
    if size < n:
        assert covered(fit(x, y, mask, background=False, **options), truth).mean() < 0.9


def test_a_block_test_allows_for_the_background(rng):
    pvalues = []
    for _ in range(60):
        x, y, _, mask = simulate(rng, 100, 30, 3, 3)
        fits = (fit(x, y, mask, background=background) for background in (True, False))
        pvalues.append([res.wald_test(block=(1, 0)).pvalue for res in fits])
    ours, plain = (np.array(pvalues) < 0.05).mean(axis=0)
    assert ours <= 0.12 < 0.4 < plain
    assert fit(x, y, mask).wald_test(block=(0, 0)).pvalue < 1e-6


@pytest.mark.parametrize(
    ("n", "p", "size", "options"),
    [
        (200, 40, 5, {}),
        (60, 200, 5, {"lam": "cv"}),
        (50, 240, 60, {}),
        (50, 240, 60, {"background": False}),
    ],
)
def test_prediction_intervals_cover_new_rows(rng, n, p, size, options):
    x, y, coef, mask = simulate(rng, n + 400, p, size, 30)
    res = fit(x[:n], y[:n], mask, **options)
    found = res.get_prediction(x[n:])
    pd.testing.assert_frame_equal(found.predicted_mean, res.predict(x[n:]))
    assert 0.93 <= (np.abs(found.predicted - y[n:]) < 1.96 * found.se_obs).mean(axis=None) <= 0.98
    if options.get("background", True):
        missed = np.abs(found.predicted - 3 - x[n:] @ coef)
        assert 0.88 <= (missed < 1.96 * found.se_mean).mean(axis=None) <= 0.99


def test_one_debiased_group_leaves_the_others_their_own_intervals(rng):
    x, y = rng.standard_normal((40, 53)), rng.standard_normal((40, 2))
    model = nbs.NBS(y + x[:, [0, 50]], x, [0, 1], [0] * 50 + [1] * 3)
    res = model.fit(selector=np.eye(2))
    found = res.get_prediction(x[:5])
    expected = sm.OLS(y[:, 1] + x[:, 50], sm.add_constant(x[:, 50:])).fit().get_prediction()
    assert res.inference == "debiased+blocks"
    np.testing.assert_allclose(found.se_obs.iloc[:, 1], expected.se_obs[:5])
    assert found.se_obs.iloc[:, 0].between(0.8, 2).all()


def test_an_interval_that_cannot_be_had_is_nan_with_a_warning(toy):
    given = pd.DataFrame([[1, 0], [1, 0], [0, 1]], ["x_a", "x_b", "x_c"], ["y_u", "y_v"])
    res = nbs.fit("y_* ~ x_a + x_b + x_c", toy, estimator="ols", selector=given)
    with pytest.warns(nbs.NBSWarning, match=r"'y_u\.0'.* are NaN.*joint=True"):
        found = res.get_prediction(toy[:3])
    assert found.se_obs.isna().all().tolist() == [True] * 3 + [False] * 2
    assert found.predicted.notna().all(axis=None)
