import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import ElasticNet
from sklearn.model_selection import GroupKFold, KFold

import nbsmodels as nbs
from nbsmodels.solvers import paths

FORMULA = "y_* ~ x_*"


def standardize(frame):
    return (frame - frame.mean()) / frame.std(ddof=0)


@pytest.mark.parametrize("l1_ratio", [1.0, 0.4])
def test_nbslasso_equals_scikit_learn_on_the_selected_columns(toy, l1_ratio):
    res = nbs.fit(FORMULA, toy, alpha=0.01, lam=0.06, l1_ratio=l1_ratio, background=False)
    for group, columns in (("y_u", "x_[ab]"), ("y_v", "x_c")):
        x, y = toy.filter(regex=columns), toy.filter(like=group)
        peer = ElasticNet(0.06, l1_ratio=l1_ratio, tol=1e-13).fit(standardize(x), standardize(y))
        ours = res.params.loc[x.columns, y.columns].mul(x.std(), axis=0) / y.std()
        np.testing.assert_allclose(ours, peer.coef_.T, atol=1e-8)
        np.testing.assert_allclose(
            res.fittedvalues[y.columns],
            peer.predict(standardize(x)) * y.std(ddof=0).to_numpy() + y.mean().to_numpy(),
        )
        assert not res.params[y.columns].drop(["Intercept", *x]).to_numpy().any()


def test_adjusters_are_not_penalised(toy):
    res = nbs.fit(FORMULA + " | age", toy, lam=10)
    expected = sm.OLS(toy["y_u.0"], sm.add_constant(toy["age"])).fit().params
    np.testing.assert_allclose(res.params["y_u.0"][["Intercept", "age"]], expected)


def test_no_penalty_is_joint_least_squares(toy):
    joint = nbs.fit(FORMULA + " | age", toy, estimator="ols", joint=True)
    pd.testing.assert_frame_equal(nbs.fit(FORMULA + " | age", toy, lam=0).params, joint.params)


@pytest.mark.parametrize("lam", ["cv", "cv1se", "ebic", 0.2])
def test_lasso_subset_refits_its_rows_when_columns_outnumber_rows(rng, lam):
    x = rng.standard_normal((70, 200))
    y = x[:, :4] @ rng.uniform(2, 3, (4, 3)) + rng.standard_normal((70, 3))
    res = nbs.NBS(y, x, [0] * 3, [0] * 200).fit("lasso_subset", lam=lam, inference="support")
    rows = np.flatnonzero(res.params.iloc[1:].any(axis=1))
    assert {0, 1, 2, 3} <= set(rows)
    assert len(rows) < 12
    expected = sm.OLS(y[:, 1], sm.add_constant(x[:, rows])).fit()
    np.testing.assert_allclose(res.params["y1"].iloc[np.r_[0, rows + 1]], expected.params)
    np.testing.assert_allclose(res.bse["y1"].dropna(), expected.bse)


@pytest.mark.parametrize("zeros", [0.3, 0.6, 0.9])
def test_relaxed_is_close_to_the_oracle(zeros):
    sim = nbs.datasets.make_blocks(q=100, zeros=zeros, n_test=300, random_state=5)
    res = nbs.fit(sim.formula, sim.data, estimator="relaxed")
    true, kept = sim.coef != 0, res.params.iloc[1:] != 0
    x, x_test = (sm.add_constant(rows[true.index].to_numpy()) for rows in (sim.data, sim.test))
    oracle = []
    for name in sim.Y:
        used = np.r_[True, true[name]]
        oracle.append(x_test[:, used] @ np.linalg.lstsq(x[:, used], sim.Y[name], rcond=None)[0])
    ours, best = (
        np.square(sim.test[sim.Y.columns].to_numpy() - guess).mean()
        for guess in (res.predict(sim.test).to_numpy(), np.transpose(oracle))
    )
    assert ours <= 1.1 * best
    assert (kept & ~true).to_numpy().sum() <= 0.06 * kept.to_numpy().sum()
    assert (kept & true).to_numpy().sum() >= 0.99 * true.to_numpy().sum()


def test_the_mix_follows_the_density_of_the_signal(rng):
    x = rng.standard_normal((60, 120))
    signals = x[:, :2] @ np.full((2, 6), 2.0), x @ rng.normal(0, 0.25, (120, 6))
    sparse, dense = (
        nbs.NBS(y + rng.standard_normal((60, 6)), x, [0] * 6).fit(selector="none", l1_ratio="cv")
        for y in signals
    )
    assert sparse.l1_ratio.iloc[0] >= 0.5
    assert dense.l1_ratio.iloc[0] <= 0.1


def test_a_splitter_labels_and_a_column_give_the_same_folds(toy):
    labels = np.arange(90) // 18
    frame = toy.assign(fold=labels)
    first, *others = (nbs.fit(FORMULA, frame, cv=cv).lam for cv in (KFold(5), labels, "fold"))
    for other in others:
        pd.testing.assert_series_equal(first, other)
    assert not first.equals(nbs.fit(FORMULA, toy).lam)


def test_overlapping_groups_use_each_column_once(toy):
    x_names, y_names = list(toy.filter(regex="x_[ab]")), list(toy.filter(like="y_u"))
    groups = {"p": x_names[:5], "q": x_names[3:], "s": y_names[:2], "t": y_names[1:]}
    res = nbs.fit("s + t ~ p + q", toy, groups, estimator="ols", joint=True)
    expected = sm.OLS(toy[y_names[1]], sm.add_constant(toy[x_names])).fit()
    np.testing.assert_allclose(res.params[y_names[1]], expected.params)
    np.testing.assert_allclose(res.bse[y_names[1]], expected.bse)


def test_added_up_blocks_that_fit_worse_than_the_mean_warn(rng):
    x = rng.standard_normal((60, 1)) + 0.1 * rng.standard_normal((60, 8))
    with pytest.warns(nbs.NBSWarning, match="joint=True"):
        res = nbs.NBS(x[:, 0] + rng.standard_normal(60), x, None, np.arange(8) // 2).fit(
            "ols", selector="none"
        )
    assert res.rsquared.iloc[0] < 0


def test_a_column_constant_within_a_fold_is_named(toy):
    frame = toy.assign(**{"x_a.rare": np.eye(90)[0]})
    with pytest.warns(nbs.NBSWarning, match="fold.*'x_a.rare'"):
        assert np.isfinite(nbs.fit(FORMULA, frame, background=False).params.to_numpy()).all()


def test_an_unconverged_lasso_warns_and_says_so(toy, monkeypatch):
    monkeypatch.setattr(paths, "_MAX_NEWTON_SIZE", 0)
    monkeypatch.setattr(paths, "MAX_SWEEPS", 1)
    with pytest.warns(nbs.ConvergenceWarning, match="'y_u.0'"):
        res = nbs.fit(FORMULA, toy, lam=0.01, l1_ratio=0.5)
    assert not res.converged
    assert "did not converge" in str(res.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "forest"}, "'nbslasso'"),
        ({"lam": -1}, "lam=-1"),
        ({"l1_ratio": 2}, "l1_ratio=2"),
        ({"l1_ratio": "cv", "lam": "ebic"}, "l1_ratio='cv' needs"),
        ({"estimator": "ols", "lam": 0.1}, "no penalty"),
        ({"cv": 1}, "cv must be a whole number"),
        ({"cv": np.zeros(90)}, "two folds"),
        ({"cv": GroupKFold(3)}, "fold label"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_options_are_refused_by_name(toy, options, message):
    with pytest.raises(nbs.OptionError, match=message):
        nbs.fit(FORMULA, toy, **options)


def test_least_squares_without_room_names_the_block(rng):
    model = nbs.NBS(rng.standard_normal(20), rng.standard_normal((20, 30)), ["y"], ["big"] * 30)
    with pytest.raises(nbs.DataError, match=r"'big'.*lasso_subset"):
        model.fit("ols", selector="none")


@pytest.mark.parametrize("estimator", ["nbslasso", "relaxed", "lasso_subset"])
def test_a_covariate_that_repeats_an_own_lag_is_left_out_before_tuning(rng, estimator):
    x, y = rng.standard_normal((121, 3)), rng.standard_normal(121)
    for t in range(1, len(y)):
        y[t] += 0.6 * y[t - 1] + x[t, 0]
    frame = pd.DataFrame(x, columns=["a", "b", "c"]).assign(y=y, past=np.r_[0, y[:-1]])
    options = {"own_lags": 1, "selector": "none", "estimator": estimator}
    with pytest.warns(nbs.NBSWarning) as caught:
        res = nbs.fit("y ~ group(a, b, c) + past", frame, **options)
    assert [str(warning.message) for warning in caught] == [
        "Some covariates repeat a response's own lags or the adjusters, which carry their effect: "
        "'past' for 'y'."
    ]
    without = nbs.fit("y ~ group(a, b, c)", frame, **options)
    assert res.params.loc["past", "y"] == 0
    np.testing.assert_allclose(res.params.drop("past"), without.params, atol=1e-10)


def test_a_lasso_can_be_debiased_where_the_adjusters_leave_it_no_column(rng):
    y = rng.standard_normal(60)
    frame = pd.DataFrame({"y": y, "past": np.r_[0, y[:-1]]})
    with pytest.warns(nbs.NBSWarning, match="repeat a response's own lags"):
        res = nbs.fit("y ~ past", frame, own_lags=1, selector="none", inference="debiased")
    assert res.aliased == ["past"]
    assert res.params.loc["own_lag(1)", "y"] == pytest.approx(np.polyfit(y[:-1], y[1:], 1)[0])
    assert "own lags" in str(res.summary())
