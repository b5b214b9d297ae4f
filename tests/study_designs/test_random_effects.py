"""Random terms and relatedness, on simulated data. The figures are those of lmerTest 3.1."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.stats import ttest_ind

import nbsmodels as nbs

PLAIN = {"selector": "none", "estimator": "ols"}


def simulate():
    """Twelve subjects of unequal size, crossed with six items."""
    rng, n = np.random.default_rng(8), 150
    subject, item = rng.choice(12, n, p=np.arange(3, 15) / 102), rng.choice(6, n)
    x, (level, slope) = rng.normal(3, 1.5, n), rng.standard_normal((2, 12))
    frame = pd.DataFrame({"subject": subject, "item": item, "x": x, "arm": subject % 2})
    eta = level[subject] + (0.4 + 0.4 * slope[subject]) * (x - 3) + rng.normal(0, 0.6, 6)[item]
    frame = frame.assign(y=eta + rng.normal(size=n), other=rng.normal(size=n) + level[subject])
    count = rng.poisson(2 * np.exp(0.6 * level[subject] + 0.2 * x))
    return frame.assign(w=rng.uniform(0.5, 3, n), count=count, ill=1 * (frame.y > 0))


@pytest.fixture(scope="module")
def study():
    return simulate()


# The estimate, error and df of x and of arm; then the variances, in our order.
LMER = {
    ("(1|subject)", None): (
        [0.352035, 0.062654, 138.721, 0.432863, 0.662057, 10.6041],
        [1.1875, 1.21466],
    ),
    ("(1|subject)", "w"): (
        [0.376, 0.0647235, 138.317, 0.301408, 0.652425, 10.5088],
        [1.14284, 2.34751],
    ),
    ("(x|subject)", None): (
        [0.401269, 0.0931625, 11.6582, 0.44941, 0.668184, 10.4925],
        [1.55866, 0.0561909, -0.13877, 1.09047],
    ),
    ("(x||subject)", None): (
        [0.388697, 0.0846458, 14.8054, 0.605246, 0.700856, 9.87337],
        [1.1772, 0.0389511, 1.10943],
    ),
    ("(1|subject) + (1|item)", None): (
        [0.346858, 0.0620695, 136.194, 0.402287, 0.658067, 10.5691],
        [1.17439, 0.0508158, 1.17695],
    ),
    ("(1|subject/item)", None): (
        [0.361315, 0.0628764, 137.756, 0.410686, 0.664393, 10.6018],
        [1.18395, 0.0885331, 1.13968],
    ),
    ("(x|subject) + (1|item)", "w"): (
        [0.425669, 0.108869, 10.7803, 0.202385, 0.657315, 10.3723],
        [2.00503, 0.0944439, -0.278574, 0.171356, 1.84772],
    ),
}


@pytest.mark.parametrize(("terms", "weights"), LMER)
def test_estimates_errors_and_variances_are_lmers(study, terms, weights):
    res = nbs.fit(f"other + y ~ x + arm + {terms}", study, weights=weights, **PLAIN)
    table, (expected, variances) = (
        res.summary_frame().query("response == 'y'"),
        LMER[terms, weights],
    )
    assert_allclose(table[["estimate", "std_err", "df"]].to_numpy().ravel(), expected, rtol=1e-3)
    assert_allclose(table.coef, table.estimate)
    assert_allclose(res.variance_components["y"], variances, rtol=1e-3, atol=1e-6)
    assert_allclose(res.selection.pvalues["y"], table.p_value)


@pytest.mark.parametrize(
    ("response", "family", "expected"),
    [
        ("count", "poisson", [0.232781, 0.264662, 0.0196156, 0.338498, 0.321023]),
        ("ill", "binomial", [0.904363, 0.22152, 0.206586, 1.2295, 3.45372]),
    ],
)
def test_counts_and_classes_are_glmers(study, response, family, expected):
    res = nbs.fit(f"{response} ~ x + arm + (1|subject)", study, family=family, **PLAIN)
    found = res.params[response][1:], res.bse[response][1:], res.variance_components[response]
    assert_allclose(np.concatenate(found), expected, rtol=1e-3)


def test_a_balanced_trial_is_the_t_test_of_the_sites_means(rng):
    site = np.arange(80) // 10
    frame = pd.DataFrame(
        {"site": site, "arm": site % 2, "y": rng.normal(size=8)[site] + rng.normal(size=80)}
    )
    means = frame.groupby("site").y.mean()
    found = nbs.select("y ~ arm + (1|site)", frame).pvalues.to_numpy().item()
    assert found == pytest.approx(ttest_ind(means[::2], means[1::2]).pvalue, rel=1e-4)


def test_a_model_may_have_no_covariates_and_a_variance_of_zero():
    y = np.tile([1.0, 2.0, 4.0, 7.0], 5)
    res = nbs.fit("y ~ 1 + (1|g)", {"y": y, "g": np.arange(20) // 4})
    assert_allclose(res.variance_components["y"], [0, y.var(ddof=1)])
    assert "A variance is 0" in str(res.summary())
    assert res.anova().set_index("covariate_group").share["residual"] == 1


def test_relatedness_is_gls_at_the_restricted_maximum_and_predicts_relatives(rng):
    markers, x = rng.standard_normal((70, 25)), rng.standard_normal(70)
    kinship, names = markers @ markers.T / 25, [f"mouse{i}" for i in range(70)]
    frame = pd.DataFrame(
        {"x": x, "y": x + markers @ rng.normal(0, 0.3, 25) + rng.normal(size=70)}, names
    )
    shuffled = pd.DataFrame(kinship, names, names).sample(frac=1, random_state=0)
    res = nbs.fit("y ~ x", frame[:60], relatedness=shuffled, **PLAIN)

    def gls(ratio):
        return sm.GLS(
            frame.y[:60], sm.add_constant(x[:60]), np.eye(60) + ratio * kinship[:60, :60]
        ).fit()

    def deviance(ratio):
        fit = gls(ratio)
        logs = (
            np.linalg.slogdet(fit.model.sigma)[1] - np.linalg.slogdet(fit.normalized_cov_params)[1]
        )
        return logs + 58 * np.log(fit.ssr)

    fit = gls(ratio := minimize_scalar(deviance, bounds=(0, 50), options={"xatol": 1e-9}).x)
    assert_allclose([res.params["y"], res.bse["y"]], [fit.params, fit.bse], rtol=1e-4)
    assert_allclose(res.variance_components["y"], [ratio * fit.scale, fit.scale], rtol=1e-4)
    genetic = ratio * kinship[60:, :60] @ np.linalg.solve(fit.model.sigma, fit.resid)
    assert_allclose(
        res.predict(frame[60:])["y"], fit.predict(sm.add_constant(x[60:])) + genetic, 1e-4
    )


def test_a_known_level_adds_its_effects_and_a_new_one_nothing(study, tmp_path):
    nbs.fit("y ~ x + (x|subject)", study).save(tmp_path / "fit.nbs")
    res, new = nbs.load(tmp_path / "fit.nbs"), pd.DataFrame({"x": 2.0, "subject": [3, 99]})
    fixed, own = res.params["y"] @ [1, 2], res.random_effects["y"].xs(3, level="level") @ [1, 2]
    assert_allclose(res.predict(new)["y"], [fixed + own, fixed])
    assert_allclose(res.resid["y"], study.y - res.predict(study)["y"])
    variances, predicted = res.variance_components["y"].to_numpy(), res.get_prediction(new)
    assert_allclose(predicted.se_obs**2 - predicted.se_mean**2, variances @ [1, 4, 4, 1])


@pytest.mark.parametrize(
    "options", [{"lam": 1e-9}, {"estimator": "relaxed"}, {"estimator": "lasso_subset"}]
)
def test_every_estimator_fits_the_mixed_model(study, options):
    model = nbs.NBS.from_formula("y ~ x + (1|subject) + (1|item)", study, weights="w")
    assert_allclose(model.fit(**options).fittedvalues, model.fit("ols").fittedvalues, atol=1e-5)


def test_gaps_give_each_response_its_own_rows(study):
    gappy = study.assign(y=study.y.where(study.index % 4 > 0))
    both = nbs.fit("y + other ~ x + (1|subject)", gappy, missing="available", **PLAIN)
    alone = nbs.fit("y ~ x + (1|subject)", gappy.dropna(), **PLAIN)
    assert_allclose([both.params["y"], both.bse["y"]], [alone.params["y"], alone.bse["y"]], 1e-5)


def test_cross_validation_predicts_new_subjects_unless_the_folds_say_otherwise(study):
    model = nbs.NBS.from_formula("other ~ x + (1|subject)", study)
    by_subject, by_row = (model.cross_validate(f).rsquared.item() for f in (4, study.index % 4))
    assert by_subject < 0.05 < 0.25 < by_row


def test_several_correlated_responses_keep_the_level_on_few_sites(rng):
    site = np.repeat(np.arange(8), [4, 4, 8, 8, 15, 15, 30, 30])
    y = 0.5 * rng.standard_normal((8, 1250))[site] + rng.standard_normal((len(site), 1250))
    names = [f"Y_{i // 4}.{i}" for i in range(1000)]
    frame = pd.DataFrame(y[:, :1000] + 0.7 * y[:, 1000:].repeat(4, axis=1), columns=names)
    res = nbs.fit(
        "Y_* ~ arm + (1|site)", frame[names[:600]].assign(arm=site % 2, site=site), **PLAIN
    )
    assert 0.01 <= (res.selection.pvalues <= 0.05).mean(axis=None) <= 0.085


def test_the_report_and_the_methods_name_the_random_terms(study, tmp_path):
    res = nbs.fit("y ~ x + (1|`<b>`)", study.rename(columns={"subject": "<b>"}))
    res.report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "Rows that belong together" in page and "&lt;b&gt;: Intercept" in page
    assert "(1|<b>), 12 levels" in res.methods()
    assert res.anova().share.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + (1|one)", {}, "'one' has one level"),
        ("y ~ x + (1|w)", {}, "'w' has one row to each level"),
        ("y ~ x + (1|subject) + (x|subject)", {}, "Two random terms"),
        ("y ~ x:(1|subject)", {}, r"with '\+'"),
        ("y ~ x + (1|log(w))", {}, "a column of labels"),
        ("count ~ x + (x|subject)", {"family": "poisson"}, "one random intercept"),
        ("y ~ x + (1|subject)", {"cluster": "item"}, "take no cluster="),
        ("y ~ x", {"relatedness": np.tri(150)}, "not symmetric"),
        ("y ~ x", {"relatedness": 1 - np.eye(150)}, "not positive semi-definite"),
        ("y ~ x", {"relatedness": pd.DataFrame(np.eye(149))}, "lacks the rows '149'"),
        ("y ~ x", {"relatedness": np.eye(150)}, "equally related"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(study, formula, options, message):
    with pytest.raises(nbs.NBSError, match=message):
        nbs.fit(formula, study.assign(one=1), **options)


def test_too_many_crossed_levels_are_refused_at_once(rng):
    a, b, x, y = rng.integers(0, 1500, (4, 20_000))
    with pytest.raises(nbs.TooLargeError, match="the limit is 1,000"):
        nbs.NBS.from_formula("y ~ x + (1|a) + (1|b)", {"a": a, "b": b, "x": x, "y": y})


def test_balanced_crossed_variances_are_those_of_the_mean_squares(rng):
    """Many responses, since a search that steps across a variance of 0 stalls only for a few."""
    subject, item = np.divmod(np.arange(240), 12)
    y = rng.normal(0, 1.3, (20, 1, 600)) + rng.normal(0, 0.55, (12, 600))
    y = y + rng.standard_normal(y.shape)
    frame = pd.DataFrame(y.reshape(240, -1)).add_prefix("Y.")
    frame = frame.assign(subject=subject, item=item, x=item % 2)
    res = nbs.fit("Y ~ x + (1|subject) + (1|item)", frame, selector="none", estimator="ols")
    by_subject, by_item = y.mean(axis=1), y.mean(axis=0)
    noise = np.square(y - by_subject[:, None] - by_item + y.mean(axis=(0, 1))).sum(axis=(0, 1))
    items = by_item.reshape(6, 2, -1).var(axis=0, ddof=1).mean(axis=0) - noise / (19 * 11 * 20)
    found = res.variance_components.loc["item"].to_numpy()[0]
    np.testing.assert_allclose(found, np.maximum(items, 0), atol=1e-4)
