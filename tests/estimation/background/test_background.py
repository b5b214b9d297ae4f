import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import Lasso, LogisticRegression, MultiTaskLassoCV, RidgeCV
from sklearn.metrics import log_loss

import nbsmodels as nbs
from nbsmodels.estimation.lasso_path import trace_path
from nbsmodels.sklearn import NBSRegressor

N = 100
X_GROUPS, Y_GROUPS = np.arange(60) // 5, ["dense"] * 6 + ["plain"] * 4
TRUE = pd.DataFrame({"dense": np.arange(12) == 0, "plain": np.arange(12) == 1})
NOTHING = TRUE & False


@pytest.fixture(scope="module")
def data():
    """Simulated: each response group has one block, and only "dense" has a background."""
    rng = np.random.default_rng(3)
    x = rng.standard_normal((1100, 60)) + 0.5 * rng.standard_normal((1100, 1))
    coef = np.zeros((60, 10))
    coef[5:, :6] = rng.normal(0, 0.2, (55, 6))
    coef[:3, :6], coef[5:8, 6:] = rng.choice([-1, 1], (3, 6)), rng.choice([-1, 1], (3, 4))
    y = (x @ coef + rng.standard_normal((1100, 10))) * np.arange(1, 11) + 7
    x = pd.DataFrame(x * rng.uniform(0.5, 20, 60) + rng.normal(0, 30, 60)).add_prefix("x")
    return x, pd.DataFrame(y).add_prefix("y")


@pytest.fixture(scope="module")
def model(data):
    return nbs.NBS(data[1][:N], data[0][:N], Y_GROUPS, X_GROUPS)


@pytest.fixture(scope="module")
def res(model):
    return model.fit(selector="stepwise", max_groups=1)


def error(res, data, responses=slice(0, 6)):
    x, y = data
    return (((res.predict(x[N:]) - y[N:]) / y.std()) ** 2).iloc[:, responses].mean(axis=None)


def test_only_the_group_with_a_background_gets_one(res, model, data):
    plain = model.fit(selector=res.selection, background=False)
    assert (res.selected.to_numpy() == TRUE.to_numpy()).all()
    # The truth is 2.75 of 7.5.
    assert res.background["dense"] == pytest.approx(0.37, abs=0.1)
    assert res.background["plain"] == 0
    pd.testing.assert_frame_equal(res.params.iloc[:, 6:], plain.params.iloc[:, 6:])
    assert error(res, data) < 0.65 * error(plain, data)
    share = res.anova().set_index(["covariate_group", "response_group"]).share
    lines = [line for line in res.summary().tables[0].lines() if "all other groups" in line]
    assert f"{share['background', 'dense']:.0%} [" in "".join(lines)


def test_params_is_the_sum_of_its_parts_and_predicts(res, data):
    x, y = data
    pd.testing.assert_frame_equal(res.params, res.block_params + res.background_params)
    np.testing.assert_allclose(res.predict(x), np.c_[np.ones(len(x)), x] @ res.params.to_numpy())
    assert not res.block_params.iloc[6:, :6].to_numpy().any()
    assert not res.background_params.iloc[1:6].to_numpy().any()
    assert res.background_params.iloc[6:, :6].to_numpy().all()
    np.testing.assert_allclose(np.r_[1, x[:N].mean()] @ res.block_params.to_numpy(), y[:N].mean())
    np.testing.assert_allclose(res.rsquared, 1 - res.resid.var() / y[:N].var())
    np.testing.assert_allclose(res.block(0, "dense").params, res.params.iloc[1:6, :6])
    table = res.summary_frame()
    pairs = list(zip(table.covariate, table.response, strict=True))
    np.testing.assert_allclose(table.coef, res.params.stack()[pairs])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"selector": "stepwise", "max_groups": 1, "estimator": "relaxed"}, True),
        ({"selector": "stepwise", "max_groups": 1, "estimator": "ols"}, False),
        ({"selector": "stepwise", "max_groups": 1, "estimator": "lasso_subset"}, False),
        ({"selector": "stepwise", "max_groups": 1, "background": False}, False),
        ({"selector": "mirror"}, False),
        ({"selector": "none"}, False),
        ({"selector": "none", "background": True}, True),
        ({"selector": TRUE}, False),
        ({"selector": TRUE, "background": True, "estimator": "ols"}, True),
        ({"selector": TRUE, "background": True, "estimator": "lasso_subset"}, True),
        ({"selector": TRUE, "background": True, "lam": 0.05, "inference": "support"}, True),
        ({"selector": NOTHING, "background": True}, True),
    ],
)
def test_who_gets_a_background(model, data, options, expected):
    res = model.fit(**options)
    assert (res.background["dense"] > 0) == expected
    assert res.block_params.equals(res.params) != expected
    assert ("ridge regression" in dict(res.summary(explain=True).facts)["Estimator"]) == expected
    if expected:
        assert error(res, data) < 0.45
        assert res.get_prediction(data[0][:2]).se_obs.notna().all(axis=None)


def test_a_selection_acts_as_its_selector_would(model, res):
    assert model.fit(selector=res.selection).params.equals(res.params)
    for options in ({"selector": "stepwise", "background": False}, {"selector": "mirror"}):
        assert not model.fit(selector=model.select(**options)).background.any()


@pytest.mark.parametrize("zeros", [0.3, 0.9])
def test_the_papers_design_keeps_the_papers_estimator(zeros):
    for seed in range(2):
        sim = nbs.datasets.make_blocks(zeros=zeros, setting=1 + seed % 2, random_state=seed)
        model = nbs.NBS(sim.Y, sim.X, sim.y_groups, sim.x_groups)
        default = model.fit()
        assert not default.selection.on_background.any()
    assert default.params.equals(model.fit(selector=default.selected).params)


def test_correlated_noise_seldom_gets_a_background_and_then_a_harmless_one(rng, data):
    x, found = data[0].to_numpy(), []
    for _ in range(40):
        y = rng.standard_normal((40, 10)) + rng.standard_normal((40, 1))
        res = nbs.NBS(y, x[:40], Y_GROUPS, X_GROUPS).fit(inference="none")
        found.append([res.background.any(), res.predict(x[40:]).var().mean()])
    rate, added_error = np.mean(found, axis=0)
    # That is 3 % of the noise's variance.
    assert rate <= 0.25 and added_error < 0.06


def background_error(x, y, n):
    model = nbs.NBS(y[:n], x[:n], [0] * y.shape[1], np.arange(x.shape[1]) // 5)
    res = model.fit(selector=np.zeros((x.shape[1] // 5, 1)), background=True)
    return np.mean((res.predict(x[n:]).to_numpy() - y[n:]) ** 2)


def test_shared_rows_predict_as_well_as_the_multi_task_lasso(rng):
    x = rng.standard_normal((560, 80))
    y = x[:, ::20] @ rng.standard_normal((4, 12)) + 1.5 * rng.standard_normal((560, 12))
    rival = MultiTaskLassoCV(eps=0.05, cv=3).fit(x[:60], y[:60])
    assert background_error(x, y, 60) < np.mean((rival.predict(x[60:]) - y[60:]) ** 2)


def test_sparse_effects_predict_as_well_as_the_best_lasso(rng):
    x = rng.standard_normal((580, 100))
    y = x[:, :100:10] - x[:, 5:100:10] + rng.standard_normal((580, 10))
    rivals = (Lasso(lam).fit(x[:80], y[:80]) for lam in (0.1, 0.15, 0.2, 0.3))
    best = min(np.mean((rival.predict(x[80:]) - y[80:]) ** 2) for rival in rivals)
    assert background_error(x, y, 80) < best


def test_strong_sparse_blocks_lose_nothing_to_a_faint_background(rng):
    sim = nbs.datasets.make_blocks(650, q=20, zeros=0.9, n_blocks=3)
    x = sim.X.to_numpy()
    y = sim.Y.to_numpy() + x @ rng.normal(0, 0.05, (200, 20))
    model = nbs.NBS(y[:150], x[:150], sim.y_groups.to_numpy(), sim.x_groups.to_numpy())
    fits = (model.fit(selector=sim.blocks, background=choice) for choice in (True, False))
    ours, plain = (np.mean((res.predict(x[150:]).to_numpy() - y[150:]) ** 2) for res in fits)
    assert ours < plain


def test_a_penalty_holds_back_a_column_that_one_row_informs(rng):
    x, y = rng.standard_normal((80, 10)), rng.standard_normal((80, 20))
    x[0, 0] = 60
    model, given = nbs.NBS(y, x, [0] * 20, np.arange(10) // 5), np.array([[1], [0]])
    ours, plain = (model.fit(selector=given, lam=0.05, background=b) for b in (True, False))
    assert ours.params.iloc[1].std() < plain.params.iloc[1].std() / 4
    assert ours.params.iloc[2].std() > plain.params.iloc[2].std() * 0.8


def test_collinear_columns_with_little_noise_predict_as_well_as_ridge(rng):
    amounts = rng.standard_normal((560, 8)) * np.geomspace(1, 0.01, 8)
    x = amounts @ rng.standard_normal((8, 100)) + 1e-4 * rng.standard_normal((560, 100))
    y = amounts[:, -2:] * 100 + 0.02 * rng.standard_normal((560, 2))
    rival = RidgeCV(np.geomspace(1e-8, 10, 30)).fit(x[:60], y[:60])
    assert background_error(x, y, 60) < 1.1 * np.mean((rival.predict(x[60:]) - y[60:]) ** 2)


def test_the_fit_ignores_column_order_and_what_adjusters_explain(data, rng):
    x, y, z = data[0][:N], data[1][:N], pd.DataFrame({"age": rng.standard_normal(N)})
    options, order = {"selector": TRUE, "background": True}, rng.permutation(60)
    first = nbs.NBS(y, x, Y_GROUPS, X_GROUPS, adjusters=z).fit(**options)
    shuffled = nbs.NBS(y, x.iloc[:, order], Y_GROUPS, X_GROUPS[order], adjusters=z).fit(**options)
    np.testing.assert_allclose(shuffled.params.loc[first.params.index], first.params, rtol=1e-6)
    moved = nbs.NBS(y.add(5 * z.age, axis=0), x, Y_GROUPS, X_GROUPS, adjusters=z).fit(**options)
    np.testing.assert_allclose(moved.params.loc[x.columns], first.params.loc[x.columns], rtol=1e-6)
    np.testing.assert_allclose(moved.params.loc["age"], first.params.loc["age"] + 5, rtol=1e-6)


def test_many_responses_need_no_dense_matrix(rng):
    x, y = rng.standard_normal((20, 300)), rng.standard_normal((20, 200))
    model = nbs.NBS(y, x, np.arange(200) // 50, np.arange(300) // 50)
    res = model.fit(selector=np.zeros((6, 4)), background=True)
    background = res.state.coefficients.background
    assert background.left.size + background.right.size <= x.size + y.size
    np.testing.assert_allclose(res.predict(x), np.c_[np.ones(20), x] @ res.params.to_numpy())


def test_every_client_carries_the_background(res, model, data, tmp_path):
    x, y = data
    options = {"selector": "stepwise", "max_groups": 1}
    regressor = NBSRegressor(X_GROUPS, Y_GROUPS, **options).fit(x[:N], y[:N])
    np.testing.assert_allclose(x @ regressor.coef_.T + regressor.intercept_, res.predict(x))
    assert not regressor.set_params(background=False).fit(x[:N], y[:N]).coef_[:, 10:].any()
    with_one, without = (model.cross_validate(3, background=b, **options) for b in ("auto", False))
    assert with_one.test_mse < 0.85 * without.test_mse

    res.save(tmp_path / "fit.nbs")
    again = nbs.load(tmp_path / "fit.nbs")
    assert again.params.equals(res.params) and str(again.summary()) == str(res.summary())
    intervals = (fit.get_prediction(x[-3:]).summary_frame() for fit in (again, res))
    pd.testing.assert_frame_equal(*intervals)
    again.report(tmp_path / "report.html")
    assert "fitted a background of small effects" in (tmp_path / "report.html").read_text("utf-8")


def test_the_plotted_path_passes_through_the_fitted_lasso(model):
    res = model.fit(selector=TRUE, background=True, lam=0.001)
    coefficients = res.state.coefficients
    cell, lasso = coefficients.pieces[0].cell, coefficients.pieces[0].solution.lasso
    grid, path = trace_path(res.state.design, cell, lasso, 0, coefficients, res.selection.mask)
    assert coefficients.has_background[cell.responses[0]] and lasso.coef[:, 0].any()
    np.testing.assert_allclose(path[grid == lasso.penalty[0]][0], lasso.coef[:, 0], atol=1e-7)


def test_a_missing_value_spoils_only_the_responses_that_need_it(res, data):
    new = data[0][:2].copy()
    new.loc[0, "x40"] = np.nan
    with pytest.warns(nbs.NBSWarning, match="lack values in 'x40'"):
        missing = res.predict(new).isna().to_numpy()
    assert missing[0, :6].all() and missing.sum() == 6


def test_a_lasso_that_gains_less_than_a_standard_error_on_the_background_is_empty(rng):
    x = rng.standard_normal((100, 120))
    y = x @ rng.normal(0, 0.07, (120, 30)) + rng.standard_normal((100, 30))
    y += x[:, :30] * np.linspace(0, 3, 30)
    model = nbs.NBS(y, x, [0] * 30, np.arange(120) // 30)
    given = model.select().selected & False
    given.iloc[0, 0] = True
    (piece,) = model.fit(selector=given, background=True).state.coefficients.pieces
    curve, rows = piece.solution.lasso.curve, np.arange(30)
    best = curve.value.argmin(axis=1)
    gain = (curve.value[:, 0] - curve.value[rows, best]) / curve.std_err[rows, best]
    assert ((gain > 0) & (gain < 1)).sum() >= 3 and (gain > 1).sum() >= 3
    assert (piece.coef.any(axis=0) == (gain > 1)).all()


def test_clear_blocks_among_few_covariates_keep_their_zeros(rng):
    x = rng.standard_normal((100, 10))
    runs = (x[:, :3].sum(axis=1) + rng.standard_normal(100) for _ in range(30))
    assert sum(nbs.NBS(y, x, None, list(range(10))).select().on_background[0] for y in runs) <= 5


def test_a_class_with_many_small_causes_is_predicted_as_by_tuned_ridge_regression(rng):
    ratios = []
    for _ in range(4):
        factors = rng.standard_normal((2090, 8))
        x = factors @ rng.standard_normal((8, 300)) + 2 * rng.standard_normal((2090, 300))
        y = rng.binomial(1, expit(6 * factors.sum(axis=1)))
        res = nbs.NBS(y[:90], x[:90], family="binomial").fit(inference="none")
        fits = (LogisticRegression(C=c).fit(x[:90], y[:90]) for c in np.geomspace(1e-4, 1, 9))
        best = min(log_loss(y[90:], fit.predict_proba(x[90:])) for fit in fits)
        ratios.append(log_loss(y[90:], res.predict(x[90:])) / best)
    # The rival is tuned on the test rows. At REML's penalty the ratio is near 1.5.
    assert np.mean(ratios) < 1.3
