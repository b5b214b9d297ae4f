"""An interaction is tested and fitted beside its parts. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import nbsmodels as nbs


@pytest.fixture(scope="module")
def crossed():
    """b has no effect on average, and is therefore not selected."""
    a, b, c, noise = np.random.default_rng(3).standard_normal((4, 300))
    return pd.DataFrame({"y": a + 0.5 * a * b + noise, "a": a, "b": b, "c": c})


@pytest.mark.parametrize("estimator", ["nbslasso", "ols", "relaxed", "lasso_subset"])
@pytest.mark.parametrize(("term", "formula"), [("a:b", "y ~ a*b"), ("I(b**2)", "y ~ b + I(b**2)")])
def test_the_estimate_is_that_of_least_squares_wherever_the_zeros_lie(
    crossed, estimator, term, formula
):
    frame = crossed if term == "a:b" else crossed.assign(y=crossed.y + 0.5 * crossed.b**2)
    coefs = []
    for moved in (frame, frame.assign(a=frame.a + 5, b=frame.b - 40)):
        fit, expected = (
            nbs.fit(f"{formula} + c", moved, estimator=estimator),
            smf.ols(formula + " + c" * (estimator != "ols"), moved).fit(),
        )
        assert fit.selected["y"].tolist()[-3:].count(False) == 2
        assert_allclose(
            fit.estimates["y"].dropna(), expected.params.drop("c", errors="ignore"), rtol=1e-6
        )
        assert_allclose(fit.bse["y"].dropna(), expected.bse.drop("c", errors="ignore"), rtol=1e-6)
        coefs.append(np.r_[fit.params["y"].filter(regex="[:*]"), fit.predict().to_numpy()[:, 0]])
    assert_allclose(*coefs, atol=1e-6)


def test_a_part_keeps_its_verdict_and_the_summary_says_why_it_is_there(crossed):
    fit = nbs.fit("y ~ a*b", crossed.assign(a=crossed.a + 5))
    assert fit.selected["y"].to_dict() == {"a": True, "b": False, "a:b": True}
    assert fit.summary_frame().covariate_group.tolist() == ["a", "b", "a:b"]
    assert "selected or not: 'b'." in " ".join(str(fit.summary()).split())
    parts = fit.blocks.set_index("covariate_group").r_squared_part
    centred = nbs.fit("y ~ a*b", crossed).blocks.set_index("covariate_group").r_squared_part
    assert_allclose(parts, centred, atol=1e-8)


@pytest.mark.parametrize("levels", [2, 3])
def test_strong_main_effects_do_not_hide_an_interaction(levels):
    rng, a, b = np.random.default_rng(0), np.arange(12) % 2, np.arange(12) // 2 % levels
    cells, mains = (
        np.linalg.qr(columns)[0]
        for columns in (np.eye(2 * levels)[a + 2 * b], np.c_[a, np.eye(levels)[b]])
    )
    ours, pooled = [], []
    for _ in range(40):
        y = rng.standard_normal((12, 5)) + (4 * a + 4 * b + 2.5 * a * (b == 1))[:, None]
        frame = pd.DataFrame(y).add_prefix("Y.").assign(a=a, b=b)
        ours.append(nbs.select("Y ~ a*C(b)", frame).pvalues.iloc[2, 0])
        whole, full, additive = (np.square(v).sum() for v in (y, cells.T @ y, mains.T @ y))
        df = 5 * (levels - 1), 5 * (12 - 2 * levels)
        pooled.append(stats.f.sf((full - additive) / df[0] / ((whole - full) / df[1]), *df))
    assert np.mean(np.less(ours, 0.05)) >= np.mean(np.less(pooled, 0.05)) - 0.15


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}])
def test_tied_responses_with_gaps_have_a_summary(rng, options):
    x = rng.standard_normal((300, 2))
    y = np.round(x[:, :1] + rng.standard_normal((300, 2)))
    y[:20, 0] = np.nan
    frame = pd.DataFrame(np.c_[y, x], columns=["u", "v", "a", "b"]).assign(site=np.arange(300) // 5)
    fit = nbs.fit("u + v ~ a + b", frame, missing="available", **options)
    assert "share" in str(fit.summary())
    assert fit.anova().query("covariate_group == 'a'").share.between(0.35, 0.6).all()
