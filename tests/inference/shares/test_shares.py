"""Shares of variance beside adjusted R², dense algebra and known truth. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import nbsmodels as nbs

LIMITS = ["share", "share_low", "share_high"]


def shares(res):
    return res.anova().set_index("covariate_group")


def planted(rng, n, p, size, q, variances):
    """Independent columns; the leading groups and then all the others have these variances."""
    x, coef = rng.standard_normal((n, p)), rng.standard_normal((p, q))
    starts = size * np.arange(1, len(variances))
    for part, variance in zip(np.split(coef, starts), variances, strict=True):
        part *= np.sqrt(variance) / np.linalg.norm(part, axis=0)
    y = x @ coef + np.sqrt(1 - sum(variances)) * rng.standard_normal((n, q))
    return x, y, np.arange(p) // size


def test_one_group_has_the_adjusted_r_squared_of_what_the_adjusters_leave(toy):
    res = nbs.fit("y_u ~ x_a | age", toy)
    fits = [
        [sm.OLS(toy[y], sm.add_constant(toy.filter(regex=x))).fit() for x in ("x_a|age", "age")]
        for y in toy.filter(like="y_u")
    ]
    expected = np.mean([1 - full.mse_resid / alone.mse_resid for full, alone in fits])
    assert shares(res).share.tolist() == pytest.approx([expected, 0, 1 - expected], abs=0.002)
    assert "background of small" not in str(res.summary())


def test_correlated_groups_get_their_covariances_with_the_response(rng):
    x = rng.standard_normal((20_000, 2)) @ np.linalg.cholesky([[1, 0.8], [0.8, 1]]).T
    y = x @ [1, -0.5] + np.sqrt(0.55) * rng.standard_normal(len(x))
    table = shares(nbs.NBS(y, x, x_groups=["a", "b"]).fit())
    # Cov(βx, y) is 1 · (1 - 0.4) for a, and -0.5 · (0.8 - 0.5) for b, which masks a.
    assert table.share.tolist() == pytest.approx([0.6, -0.15, 0, 0.55], abs=0.015)
    assert table.share_high["b"] < 0


def test_a_wide_null_block_gets_nothing_from_chance(rng):
    x, y = rng.standard_normal((100, 40)), rng.standard_normal((100, 20))
    res = nbs.NBS(y, x, [0] * 20, [0] * 40).fit(selector="none", lam=0.2)
    assert res.blocks.r_squared[0] > 0.35
    assert shares(res).share_low[0] <= 0 <= shares(res).share[0] < shares(res).share_high[0] < 0.08
    assert "r_squared" not in str(res.summary())


@pytest.mark.parametrize(("n", "p", "size", "q"), [(60, 30, 5, 1), (80, 160, 20, 4)])
def test_intervals_cover_the_population_shares(rng, n, p, size, q):
    truth, found, given = np.array([0.35, 0.25, 0.4]), [], (np.arange(p // size) == 0)[:, None]
    for _ in range(60):
        x, y, groups = planted(rng, n, p, size, q, truth[:2])
        res = nbs.NBS(y, x, [0] * q, groups).fit(selector=given, lam=0.3, inference="none")
        found.append(res.anova()[LIMITS].to_numpy())
    share, low, high = np.transpose(found, (2, 0, 1))
    assert abs(share[:, 0].mean() - 0.35) < 0.03
    assert (((low <= truth) & (truth <= high)).mean(axis=0) >= 0.88).all()
    assert (high - low)[:, 0].mean() < 6 * share[:, 0].std()


def test_a_background_that_the_data_cannot_tell_is_zero_with_a_wide_interval(rng):
    x, y = rng.standard_normal((40, 1500)), rng.standard_normal(40)
    table = shares(nbs.NBS(y, x, x_groups=np.arange(1500) // 50).fit())
    assert table.share.tolist() == [0, 1] and table.share_high["background"] > 0.8


def test_filtered_rows_keep_the_shares_of_the_rows_themselves(rng):
    cluster = np.arange(3000) // 6
    between, within = rng.standard_normal(500)[cluster], rng.standard_normal(3000)
    y = between + within + rng.standard_normal(500)[cluster] * 1.7**0.5
    y += rng.standard_normal(3000) * 0.3**0.5
    model = nbs.NBS(y, np.c_[between, within], x_groups=["between", "within"])
    declared, plain = shares(model.fit(cluster=cluster)), shares(model.fit())
    assert declared.share[["between", "within"]].tolist() == pytest.approx([0.25] * 2, abs=0.05)
    widths = [(t.share_high - t.share_low)["between"] for t in (declared, plain)]
    assert widths[0] > 1.6 * widths[1]


def test_copies_of_a_group_split_one_share(toy):
    frame = toy.join(toy.filter(like="x_c").rename(columns=lambda c: c.replace("x_c", "x_e")))
    one, two = (shares(nbs.fit(f"y_v ~ {x}", frame)) for x in ("x_c", "x_c + x_e"))
    assert two.share[["x_c", "x_e"]].tolist() == pytest.approx([one.share["x_c"] / 2] * 2)
    assert two.share_low["x_e"] == 0 and two.share_high["x_e"] >= one.share["x_c"]


def test_a_factor_has_one_share_however_it_is_coded(toy):
    frame = toy.assign(y=toy["y_v.0"] + 20 * (toy.site == "B"), other=toy.site.replace("A", "Z"))
    first, second = (nbs.fit(f"y ~ x_c + {name}", frame).anova() for name in ("site", "other"))
    assert len(first) == 4
    np.testing.assert_allclose(first[LIMITS], second[LIMITS], atol=1e-6)


@pytest.mark.filterwarnings("ignore::nbsmodels.NBSWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "age"},
        {"missing": "available"},
        {"missing": "available", "cluster": "firm", "background": True, "lam": 0.1},
        {"cluster": ["firm", "site"], "estimator": "relaxed"},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}, "inference": "conditional"},
        {"strata": "site", "inference": "split", "cluster": "firm"},
        {"selector": "mirror", "estimator": "ols"},
        {"selector": "marginal", "estimator": "lasso_subset", "joint": True},
        {"selector": "stepwise", "max_groups": 1, "inference": "debiased", "cov_type": "HC2"},
        {"selector": "none", "l1_ratio": 0.5, "lam": 0.05},
        {"threshold": 0.99999},
        {"background": False},
        {"groups": {"p": ["x_a.0", "x_a.1", "x_a.2"], "r": ["x_a.2", "x_a.3"]}},
    ],
    ids=str,
)
def test_every_kind_of_fit_has_shares_and_tests_that_survive_saving(toy, tmp_path, options):
    frame = toy.copy()
    if "missing" in options:
        frame.iloc[:12, 13] = frame.iloc[5:25, 17] = np.nan
    if options.get("inference") == "debiased":
        options = options | {"background": True}
    terms = "p + r + x_b + x_c" if "groups" in options else "x_*"
    res = nbs.fit(f"y_* ~ {terms} | age", frame, **options)
    table = res.anova()
    assert len(table) == res.selected.to_numpy().sum() + 4
    np.testing.assert_allclose(table.groupby("response_group").share.sum(), 1)
    assert not ((table.share < table.share_low) | (table.share > table.share_high)).any()
    # In truth the noise is about a tenth to a quarter of the variance.
    assert table.query("covariate_group == 'residual'").share.between(0.05, 0.4).all()
    assert (res.rsquared_held_out < res.rsquared).all()
    res.save(tmp_path / "fit.nbs")
    again = nbs.load(tmp_path / "fit.nbs")
    pd.testing.assert_frame_equal(again.anova(), table)
    pd.testing.assert_frame_equal(again.covariate_tests(), res.covariate_tests())
    assert str(again.summary()) == str(res.summary())


def test_a_group_may_be_called_residual_and_a_level_is_checked(toy):
    res = nbs.NBS(toy["y_v.0"], toy.filter(like="x_c"), x_groups=["residual"] * 4).fit()
    assert res.anova().covariate_group.tolist() == ["residual", "background", "(residual)"]
    assert res.anova(0.5).share_low[0] > res.anova().share_low[0]
    with pytest.raises(nbs.OptionError, match="alpha"):
        res.anova(2)


def test_a_summary_leaves_slow_shares_to_anova(toy, monkeypatch):
    monkeypatch.setattr("nbsmodels.results.state.QUICK_PRODUCTS", 0)
    res = nbs.fit("y_v ~ x_c", toy, selector="none")
    assert "See `anova()`" in " ".join(res.summary().notes)
    assert "shares" not in vars(res.state) and res.anova().share[0] > 0.5


def test_the_plot_has_the_tables_numbers(toy):
    plt = pytest.importorskip("matplotlib.pyplot")
    res = nbs.fit("y_* ~ x_*", toy)
    ax, table = res.plot_shares("y_u"), res.anova().query("response_group == 'y_u'")
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], table.share)
    limits = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(limits, table[["share_low", "share_high"]])
    assert "more rows are in anova()" in res.plot_shares(max_rows=3).get_title()
    plt.close("all")
