"""Unpenalised fits against statsmodels' GLM, and penalised ones against their objective."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import nbsmodels as nbs

PLAIN = {"selector": "none", "estimator": "ols", "joint": True}
FAMILIES = {
    "ill": sm.families.Binomial(),
    "cbind(cases, non)": sm.families.Binomial(),
    "visits": sm.families.Poisson(),
    "reads": sm.families.NegativeBinomial(alpha=0.6),
    "level": sm.families.Gaussian(),
}
pytestmark = pytest.mark.filterwarnings("ignore:cov_type not fully supported")


def regressors(frame):
    return sm.add_constant(frame[["age", *frame.filter(like="x_")]])


def theirs(frame, response, weights=None, **errors):
    y = frame[["cases", "non"] if "cbind" in response else response]
    offset = np.log(frame["depth"])
    model = sm.GLM(y, regressors(frame), FAMILIES[response], offset=offset, var_weights=weights)
    return model.fit(tol=1e-13, **errors)


def ours(frame, response, **options):
    formula = f"{response} ~ x_* + offset(log(depth)) | age"
    return nbs.fit(formula, frame, family=FAMILIES[response], **PLAIN, **options)


@pytest.mark.parametrize("response", FAMILIES)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster", "HAC"])
@pytest.mark.parametrize("weighted", [False, True])
def test_coefficients_and_errors(study, response, cov_type, weighted):
    kwds = {"cluster": {"groups": study["site"].to_numpy()}, "HAC": {"maxlags": 2}}.get(cov_type)
    errors, weights = {"cov_type": cov_type, "cov_kwds": kwds}, study["w"] if weighted else None
    found = ours(study, response, weights=weights, use_t=False, **errors)
    expected = theirs(study, response, weights, **errors)
    for name in ("params", "bse", "pvalues"):
        assert_allclose(getattr(found, name).iloc[:, 0], getattr(expected, name), 1e-6, 1e-12)
    assert_allclose(found.cov_params(), expected.cov_params(), 1e-6, 1e-10)


@pytest.mark.parametrize("response", FAMILIES)
def test_predictions_residuals_and_likelihood(study, response):
    found, expected, new = ours(study, response), theirs(study, response), study.iloc[:5]
    for name in (
        "fittedvalues",
        "resid_pearson",
        "resid_deviance",
        "deviance",
        "null_deviance",
        "llf",
    ):
        assert_allclose(getattr(found, name).squeeze(), getattr(expected, name), 1e-6, 1e-7)
    table = expected.get_prediction(regressors(new), offset=np.log(new["depth"])).summary_frame()
    assert_allclose(found.get_prediction(new).summary_frame()[list(table)], table, rtol=1e-6)
    linear = expected.predict(regressors(new), offset=np.log(new["depth"]), which="linear")
    assert_allclose(found.predict(new, which="linear").squeeze(), linear, rtol=1e-6)
    assert found.aic.item() == pytest.approx(expected.aic)
    test = found.wald_test("x_b.0 = x_b.1, x_c.0 = 0")
    weights = np.zeros((2, 10))
    weights[0, [5, 6]], weights[1, 8] = (1, -1), 1
    assert test.pvalue == pytest.approx(expected.wald_test(weights, scalar=True).pvalue, rel=1e-5)


def test_the_dispersion_is_that_of_maximum_likelihood(study):
    found = nbs.fit("reads ~ x_* | age", study, family="negative_binomial", **PLAIN)
    model = sm.NegativeBinomial(study["reads"], regressors(study))
    expected = model.fit(model.fit(disp=0, maxiter=500).params, method="newton", disp=0)
    assert_allclose([*found.params["reads"], *found.dispersion], expected.params, rtol=1e-6)
    assert found.aic.item() == pytest.approx(expected.aic)


def test_a_response_with_gaps_is_fitted_on_its_own_rows(study):
    gappy = study.assign(visits=study["visits"].where(np.arange(240) % 5 > 0))
    options = {"family": "poisson", "offset": np.log(study["depth"]), "cluster": "site", **PLAIN}
    found = nbs.fit(
        "visits + reads ~ x_* | age", gappy, missing="available", use_t=False, **options
    )
    own = gappy.dropna()
    expected = theirs(own, "visits", cov_type="cluster", cov_kwds={"groups": own["site"]})
    assert_allclose(found.params["visits"], expected.params, rtol=1e-6)
    assert_allclose(found.bse["visits"], expected.bse, rtol=1e-6)


@pytest.mark.parametrize("response", ["ill", "visits", "reads"])
@pytest.mark.parametrize("mix", [1.0, 0.3])
def test_a_penalised_fit_meets_the_conditions_of_its_objective(study, response, mix):
    options = {"family": FAMILIES[response], "selector": "none", "lam": 0.03, "l1_ratio": mix}
    params = nbs.fit(f"{response} ~ x_* | age", study, **options).params[response].to_numpy()
    x = regressors(study)
    score = sm.GLM(study[response], x, FAMILIES[response]).score(params, scale=1) / len(study)
    sd = x.std(ddof=0).to_numpy()[2:]
    coef, pull = params[2:] * sd, score[2:] / sd
    assert_allclose(score[:2], 0, atol=1e-5)
    pull -= 0.03 * (1 - mix) * coef
    assert_allclose(pull[coef != 0], 0.03 * mix * np.sign(coef[coef != 0]), atol=1e-6)
    assert (np.abs(pull[coef == 0]) <= 0.03 * mix).all()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_ridge_equals_scikit_learn(study):
    x = study.filter(like="x_")
    x = (x - x.mean()) / x.std(ddof=0)
    found = nbs.NBS(study["ill"], x).fit(family="binomial", selector="none", lam=0.05, l1_ratio=0)
    expected = LogisticRegression(C=1 / (0.05 * len(x)), tol=1e-10).fit(x, study["ill"])
    assert_allclose(found.params["ill"][1:], expected.coef_[0], atol=1e-6)


def test_separation_gives_firths_estimate_and_a_warning():
    """For one binary covariate, Firth's fit adds ½ to each cell of the table."""
    data = {"dead": [0] * 10 + [1] * 6 + [0] * 2, "dose": [0] * 10 + [1] * 8}
    with pytest.warns(nbs.NBSWarning, match="Separation in 'dead'"):
        found = nbs.fit("dead ~ dose", data, family="binomial", **PLAIN)
    assert found.params["dead"]["dose"] == pytest.approx(np.log(6.5 / 2.5 / (0.5 / 10.5)))
    assert np.isfinite(found.bse).all().all()
    counts = nbs.fit("dead ~ dose", data, family="poisson", selector="none", lam=0.01)
    assert counts.estimates["dead"]["dose"] == pytest.approx(np.log(6.5 / 8 / (0.5 / 10)))
