import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import nbsmodels as nbs

FORMULA = "y_* ~ x_*"
REAL_FORMULA = "Y_meva + Y_nonmeva ~ pathway_*"
ESTIMATORS = ["nbslasso", "ols", "lasso_subset", "relaxed"]


def assert_alike(one, other, rtol=1e-7):
    pd.testing.assert_frame_equal(one, other, check_like=True, rtol=rtol, atol=1e-3 * rtol)


@pytest.mark.parametrize("inference", ["auto", "debiased"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_column_order_and_units_change_only_labels_and_units(toy, rng, estimator, inference):
    frame = toy.assign(**{"x_a.copy": -toy["x_a.0"]}).filter(regex="x_|y_")
    units = pd.Series(10.0 ** rng.integers(-6, 7, frame.shape[1]), frame.columns)
    moved = (frame * units)[rng.permutation(frame.columns)]
    one, other = (
        nbs.fit(FORMULA, d, estimator=estimator, inference=inference) for d in (frame, moved)
    )
    assert_alike(one.selected, other.selected)
    assert_alike(one.scores, other.scores)
    assert_alike(one.tvalues, other.tvalues)
    back = other.params.mul(units.reindex(other.params.index, fill_value=1), axis=0)
    assert_alike(one.params, back / units[back.columns])


def test_a_level_near_1e9_loses_no_accuracy(toy):
    # On a grid of 2^-16 the shift itself is exact, so the two frames hold the same information.
    frame = (toy.filter(regex="x_|y_") * 2**16).round() / 2**16
    one, other = nbs.fit(FORMULA, frame), nbs.fit(FORMULA, frame + 1e9)
    for name in ("params", "bse"):
        assert_alike(getattr(one, name)[1:], getattr(other, name)[1:], rtol=1e-10)
    np.testing.assert_allclose(other.predict(frame + 1e9) - 1e9, one.predict(frame), atol=2e-6)


def test_arrays_and_formula_agree_and_the_data_is_untouched(toy):
    before, y, x = toy.copy(), toy.filter(like="y_"), toy.filter(like="x_")
    model = nbs.NBS(y, x, y_groups=y.columns.str[:3], x_groups=x.columns.str[:3])
    tables = [
        fit.summary(max_blocks=8, max_coefs=10).tables
        for fit in (model.fit(), nbs.fit(FORMULA, data=toy))
    ]
    assert str(tables[0]) == str(tables[1])
    assert model.x_groups["x_d"] == ["x_d.0", "x_d.1"]
    pd.testing.assert_frame_equal(toy, before)


def test_dropped_rows_are_counted_and_side_labels_follow_them(toy):
    frame = toy.copy()
    frame.iloc[:4, 0] = np.nan
    with pytest.warns(nbs.NBSWarning, match="4 of 90"):
        res = nbs.fit(FORMULA, frame, cov_type="cluster", cov_kwds={"groups": toy.firm.to_numpy()})
    assert re.search(r"86 rows.* \(4 dropped\)", str(res.summary()))
    assert_alike(
        res.bse, nbs.fit(FORMULA, toy[4:], cov_type="cluster", cov_kwds={"groups": "firm"}).bse
    )


def test_cross_validation_equals_a_loop_by_hand(toy):
    folds, options = np.arange(90) % 3, {"estimator": "ols", "joint": True}
    scored = nbs.NBS.from_formula(FORMULA + " | age", toy).cross_validate(folds, **options)
    fits = [nbs.fit(FORMULA + " | age", toy[folds != f], **options) for f in range(3)]
    predicted = pd.concat([fit.predict(toy[folds == f]) for f, fit in enumerate(fits)])
    y = toy.filter(like="y_")
    assert_alike(scored.predictions, predicted)
    assert_alike(scored.frequency, sum(fit.selected for fit in fits) / 3)
    np.testing.assert_allclose(scored.mse, ((y - predicted) ** 2).mean())
    assert scored.test_mse == pytest.approx((scored.mse / y.var(ddof=0)).mean())


def test_cross_validation_does_not_reward_selecting_noise(rng):
    model = nbs.NBS(
        rng.standard_normal(60), rng.standard_normal((60, 600)), None, np.arange(600) // 2
    )
    options = {"threshold": 0.88, "estimator": "ols", "joint": True, "inference": "none"}
    assert model.fit(**options).rsquared.iloc[0] > 0.2
    assert model.cross_validate(**options).rsquared.iloc[0] < 0
    with pytest.raises(nbs.OptionError, match="seen the held-out rows"):
        model.cross_validate(selector=model.select())


@settings(max_examples=250)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(3, 40),
    sizes=st.lists(st.sampled_from([1, 1, 2, 3, 8, 45]), min_size=1, max_size=4),
    q=st.integers(1, 4),
    quirks=st.sets(
        st.sampled_from(["binary", "copy", "constant", "exact", "scales", "adjuster", "gap"])
    ),
    options=st.fixed_dictionaries(
        {
            "estimator": st.sampled_from(ESTIMATORS),
            "selector": st.sampled_from(["calibrated", "calibrated", "stepwise", "mirror", "none"]),
            "inference": st.sampled_from(
                ["auto", "auto", "blocks", "support", "debiased", "split"]
            ),
            "cov_type": st.sampled_from(["nonrobust", "nonrobust", "HC1", "HC3"]),
            "joint": st.booleans(),
            "background": st.sampled_from(["auto", "auto", True]),
        }
    ),
)
def test_awkward_data_gives_a_result_or_our_own_error(seed, n, sizes, q, quirks, options):
    rng = np.random.default_rng(seed)
    x, adjusters = rng.standard_normal((n, sum(sizes))), None
    if "binary" in quirks:
        x = (x > 1).astype(float)
    if "copy" in quirks:
        x[:, -1] = x[:, 0]
    y = 3 * x[:, :1] + rng.standard_normal((n, q)) * ("exact" not in quirks)
    if "constant" in quirks:
        x[:, -1], y[:, 1:2] = 7, 1
    if "scales" in quirks:
        x *= 10.0 ** rng.integers(-8, 8, x.shape[1])
    if "adjuster" in quirks:
        adjusters = np.c_[x[:, rng.integers(x.shape[1])], rng.random(n)]
    if "gap" in quirks:
        y[0, 0] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nbs.NBSWarning)
        try:
            model = nbs.NBS(
                y, x, np.arange(q) // 2, np.repeat(range(len(sizes)), sizes), adjusters=adjusters
            )
            res = model.fit(n_jobs=1, **options)
        except nbs.NBSError:
            return
        assert np.isfinite(res.params.to_numpy()).all()
        assert np.isfinite(res.fittedvalues.to_numpy()).all()
        table = res.summary_frame()
        inferred = table[["estimate", "std_err", "p_value"]].dropna(how="all")
        assert np.isfinite(inferred.to_numpy()).all() and np.isfinite(table.coef).all()
        assert res.converged
        assert res.background.between(0, 1).all()
        assert "nan" not in str(res.summary())


@pytest.fixture(scope="module")
def real_fit(isoprenoid):
    return nbs.fit(REAL_FORMULA, data=isoprenoid)


def test_the_main_job_on_the_real_data(real_fit):
    text = " ".join(str(real_fit.summary()).split())
    selected = real_fit.blocks.query("selected")
    assert 1 <= selected.stands_out.sum() < len(selected) < len(real_fit.blocks) / 2
    assert selected.n_covariates.iloc[0] < real_fit.blocks.n_covariates.max() / 2
    assert "background" in text
    assert f"Of the {len(selected)} non-zero blocks" in text
    assert all(name in text for name in selected.covariate_group) and "..." not in text
    assert len(str(real_fit.summary()).splitlines()) <= 70


def test_duplicated_genes_are_named_and_spoil_no_error(isoprenoid):
    real_fit = nbs.fit(REAL_FORMULA, isoprenoid, selector="marginal")
    assert real_fit.inference == "debiased"
    x = isoprenoid.filter(like="pathway_")
    assert set(real_fit.aliased) == set(x.columns[x.T.duplicated(keep=False)])
    assert real_fit.aliased[0] in str(real_fit.summary())
    in_sds = real_fit.bse.iloc[1:].drop(real_fit.aliased).mul(x.std(), axis=0).dropna(how="all")
    in_sds /= isoprenoid[in_sds.columns].std()
    assert in_sds.shape == (683, 39)
    assert 0.01 < in_sds.to_numpy().min() < in_sds.to_numpy().max() < 1.5


def test_real_data_does_not_depend_on_column_order(real_fit, isoprenoid, rng):
    other = nbs.fit(REAL_FORMULA, isoprenoid[rng.permutation(isoprenoid.columns)])
    assert_alike(other.params, real_fit.params, rtol=1e-5)
    assert_alike(other.bse, real_fit.bse, rtol=1e-5)


def test_real_per_block_ols_equals_statsmodels(isoprenoid):
    with pytest.warns(nbs.NBSWarning, match="worse than the mean"):
        res = nbs.fit(REAL_FORMULA, isoprenoid, estimator="ols", selector="marginal")
    x = sm.add_constant(isoprenoid.filter(like="pathway_Calvincycle"))
    expected = sm.OLS(isoprenoid["Y_meva.AACT1"], x).fit()
    np.testing.assert_allclose(res.bse["Y_meva.AACT1"][x.columns[1:]], expected.bse[1:], rtol=1e-8)


def test_stepwise_is_small_and_predicts_nearly_as_well_on_the_real_data(isoprenoid):
    model = nbs.NBS.from_formula(REAL_FORMULA, isoprenoid)
    small, plain = (model.cross_validate(6, selector=name) for name in ("stepwise", "none"))
    assert small.folds.n_blocks.max() <= 12
    assert small.test_mse <= 1.1 * plain.test_mse


def test_the_seed_decides_the_folds(toy):
    first, again, other, drawn = (nbs.fit(FORMULA, toy, random_state=s) for s in (1, 1, 2, None))
    assert first.lam.equals(again.lam)
    assert not first.lam.equals(other.lam)
    assert drawn.lam.equals(
        nbs.fit(FORMULA, toy, random_state=drawn.selection.options.random_state).lam
    )
