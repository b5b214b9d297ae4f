"""Offsets by response group and by response. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import nbsmodels as nbs

PLAIN = {"selector": "none", "estimator": "ols", "joint": True}
FORMULA, LAWS = "visits + reads + level ~ x_*", {"visits": "poisson", "reads": "poisson"}


@pytest.fixture(scope="module")
def sized(study):
    return study.assign(size=np.log(study["depth"]), other=study["w"] - 1)


def glm(frame, response, offset):
    law = sm.families.Poisson() if response in LAWS else sm.families.Gaussian()
    x = sm.add_constant(frame.filter(like="x_"))
    return sm.GLM(frame[response], x, law, offset=offset and frame[offset]).fit(tol=1e-12)


@pytest.mark.parametrize(
    ("offset", "own"),
    [
        ("size", ("size", "size", None)),
        ({"visits": "size", "level": "other"}, ("size", None, "other")),
        ({"reads": "size", "level": "size"}, (None, "size", "size")),
    ],
)
def test_each_response_has_its_own_offset_in_the_fit_and_on_new_rows(sized, offset, own, tmp_path):
    fit = nbs.fit(FORMULA, sized, family=LAWS, offset=offset, **PLAIN)
    fit.save(tmp_path / "fit.nbs")
    later = nbs.NBS.from_formula(FORMULA, sized, offset=offset).fit(family=LAWS, **PLAIN)
    for response, column in zip(fit.params, own, strict=True):
        expected = glm(sized, response, column)
        for res in (fit, later, nbs.load(tmp_path / "fit.nbs")):
            assert_allclose(res.params[response], expected.params, rtol=1e-6)
            assert_allclose(res.bse[response], expected.bse, rtol=1e-6)
            assert_allclose(res.predict(sized[:5])[response], expected.mu[:5], rtol=1e-6)
    assert_allclose(fit.model.endog, sized[list(fit.params)], atol=1e-9)


def test_a_frame_or_an_array_has_a_column_for_each_response(sized):
    columns = {"visits": sized["size"], "reads": 2 * sized["other"], "level": sized["other"]}
    by_dict = nbs.fit(FORMULA, sized, family=LAWS, offset=columns, **PLAIN)
    frame = pd.DataFrame(columns)
    for offset in (frame.iloc[::-1, ::-1], frame.to_numpy()):
        fit = nbs.fit(FORMULA, sized, family=LAWS, offset=offset, **PLAIN)
        assert_allclose(fit.params, by_dict.params)
    assert_allclose(fit.predict(sized[:4], offset=frame[:4]), by_dict.predict()[:4])
    with pytest.raises(nbs.OptionError, match="has none for 'reads', 'level'"):
        fit.predict(sized[:4], offset={"visits": "size"})


@pytest.mark.parametrize("estimator", ["nbslasso", "ols"])
@pytest.mark.filterwarnings("ignore:Each block was fitted apart")
def test_a_gaussian_fit_is_that_of_the_response_less_its_offset(sized, estimator):
    for offset in (0 * sized["size"], sized["size"]):
        ours = nbs.fit("level ~ x_* | age", sized, offset=offset, estimator=estimator)
        less = sized.assign(level=sized["level"] - offset)
        plain = nbs.fit("level ~ x_* | age", less, estimator=estimator)
        for name in ("params", "bse", "rsquared", "resid"):
            assert_allclose(getattr(ours, name), getattr(plain, name), atol=1e-9)
        assert_allclose(ours.anova().share, plain.anova().share, atol=1e-9)
        limits = (fit.get_prediction().conf_int(obs=True) for fit in (ours, plain))
        assert_allclose(next(limits), next(limits) + offset.to_numpy()[:, None], atol=1e-8)


@pytest.mark.parametrize(
    ("offset", "message"),
    [
        ({"visit": "size"}, "Did you mean 'visits'"),
        ({"visits": "sise"}, "no column 'sise'"),
        ({}, "empty dict"),
        (np.zeros((240, 2)), "2 columns for 3 responses"),
    ],
)
def test_a_wrong_offset_is_refused(sized, offset, message):
    with pytest.raises(nbs.NBSError, match=message):
        nbs.fit(FORMULA, sized, family=LAWS, offset=offset)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_estimated_counts_are_fitted_with_a_warning(sized, family):
    frame = sized.assign(reads=sized["reads"] * 0.93)
    with pytest.warns(nbs.NBSWarning, match="not whole numbers.*For rates"):
        fit = nbs.fit("reads ~ x_*", frame, family=family, **PLAIN)
    law = sm.families.Poisson()
    if family != "poisson":
        law = sm.families.NegativeBinomial(alpha=fit.dispersion.item())
    expected = sm.GLM(frame["reads"], sm.add_constant(frame.filter(like="x_")), law).fit(tol=1e-12)
    assert_allclose(fit.params["reads"], expected.params, rtol=1e-5)
    assert fit.llf.item() == pytest.approx(expected.llf)
