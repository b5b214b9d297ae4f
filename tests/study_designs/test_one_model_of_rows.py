"""Whatever ties the rows together, a block's test is about its printed coefficient. Simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import norm

import nbsmodels as nbs


def dropout(rng, effect=0.14, count=150):
    """The sick leave early, which hides each patient's trend in the pooled rows."""
    level = rng.standard_normal(count)
    visits = np.clip(np.round(5 - 1.5 * level + rng.standard_normal(count)), 1, 10).astype(int)
    patient, x = np.repeat(np.arange(count), visits), np.concatenate([*map(np.arange, visits)])
    y = level[patient] + effect * x + rng.normal(0, 0.4, len(x))
    return pd.DataFrame({"y": y, "x": x, "patient": patient, "site": rng.integers(0, 40, len(x))})


def ar(rng, persistence, shape):
    return lfilter([1], [1, -persistence], rng.standard_normal(shape), axis=0)


@pytest.mark.filterwarnings("ignore::nbsmodels.NBSWarning")
@settings(max_examples=40)
@given(
    seed=st.integers(0, 10_000),
    effect=st.sampled_from([0, 0.03, 0.14, 0.3]),
    rows=st.sampled_from(
        [
            ("", {"cluster": "patient"}),
            ("", {"cluster": ["patient", "site"]}),
            ("", {"own_lags": 1}),
            ("", {"relatedness": None}),
            ("+ (1|patient)", {}),
            ("+ (x|patient)", {}),
            ("+ (1|patient) + (1|site)", {}),
        ]
    ),
)
def test_the_test_and_the_interval_agree(seed, effect, rows):
    frame, (terms, options) = dropout(np.random.default_rng(seed), effect, 70), rows
    if "relatedness" in options:
        options = {"relatedness": 1.0 * np.equal.outer(*[frame.patient.to_numpy()] * 2)}
    block = nbs.select(f"y ~ x {terms}", frame, **options).pvalues.to_numpy().item()
    own = nbs.fit(f"y ~ x {terms}", frame, selector="none", **options).pvalues.loc["x", "y"]
    z = norm.isf(np.maximum([block, own], 1e-3) / 2)
    assert z[0] == pytest.approx(z[1], abs=0.7)


def test_clusters_keep_the_pooled_effect_and_point_to_a_random_intercept(rng):
    frame = dropout(rng)
    text = " ".join(str(nbs.fit("y ~ x", frame, cluster="patient").summary()).split())
    mixed = smf.mixedlm("y ~ x", frame, groups="patient").fit().params["x"]
    assert f"and {mixed:.3g} beside a random intercept" in text and "add (1|patient)" in text
    shuffled = frame.assign(x=rng.permutation(frame.x))
    assert "(1|patient)" not in str(nbs.fit("y ~ x", shuffled, cluster="patient").summary())


def test_crossed_clusters_with_varying_slopes_keep_the_level(rng):
    subject, item = np.divmod(np.arange(480), 16)
    x, noise = (subject + item) % 2 - 0.5, rng.standard_normal((480, 150))
    slopes = rng.normal(0, 0.6, (30, 150))[subject] + rng.normal(0, 0.5, (16, 150))[item]
    model = nbs.NBS(slopes * x[:, None] + noise, x, list(range(150)))
    assert (model.select(cluster=[subject, item]).pvalues <= 0.05).mean(axis=None) <= 0.09


@pytest.mark.parametrize("persistence", [0.5, 0.9])
def test_a_series_own_lag_is_found_among_other_series(rng, persistence):
    for _ in range(4):
        y = ar(rng, persistence, 301)
        x = np.column_stack([y[:-1], ar(rng, 0.8, (300, 10))])
        assert nbs.NBS(y[1:], x).select(block_length=8).mask[0, 0]


@pytest.fixture
def economy(rng):
    x = ar(rng, 0.8, 200)
    y = lfilter(
        [1], [1, -0.7], 0.4 * np.roll(x, 1)[:, None] + rng.standard_normal((200, 2)), axis=0
    )
    return pd.DataFrame(
        {"x": x, "a": y[:, 0], "b": y[:, 1], "echo": y[:, 0] + rng.normal(size=200)}
    )


def test_own_lags_give_grangers_regression_and_test(economy):
    options = {"own_lags": 2, "selector": "none", "estimator": "ols", "use_t": True}
    with pytest.warns(nbs.NBSWarning, match="Dropped 1 of"):
        res = nbs.fit("a + b ~ lag(x)", economy[:150], **options)
    for name in "ab":
        formula = f"{name} ~ {name}.shift(1) + {name}.shift(2) + x.shift(1)"
        expected = smf.ols(formula, economy[:150]).fit()
        assert_allclose([res.params[name], res.bse[name]], [expected.params, expected.bse])
        assert_allclose(res.selection.pvalues[name], expected.pvalues.iloc[-1])
        assert_allclose(res.resid[name], expected.resid)
    with pytest.warns(nbs.NBSWarning, match="lack"):
        predicted = res.predict(economy[150:])
    assert_allclose(predicted["b"][1:], expected.predict(economy)[151:])


def test_an_echo_of_the_past_is_no_lead_and_the_autoregression_is_validated_too(economy):
    frame = economy.assign(x=economy.x.shift(), echo=economy.echo.shift())[1:]
    model = nbs.NBS.from_formula("a ~ x + echo", frame, own_lags=1)
    assert model.select().selected["a"].tolist() == [True, False]
    assert nbs.select("a ~ x + echo", frame).selected["a"].all()
    found = model.cross_validate([(np.arange(141), np.arange(141, 199))])
    lagged = frame.assign(past=frame.a.shift())[1:]
    errors = lagged.a[140:] - smf.ols("a ~ past", lagged[:140]).fit().predict(lagged[140:])
    spread = np.square(lagged.a[140:] - lagged.a[:140].mean()).sum()
    assert found.rsquared_own_lags.item() == pytest.approx(1 - np.square(errors).sum() / spread)
    assert found.rsquared.item() > found.rsquared_own_lags.item()
