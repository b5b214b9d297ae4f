"""The names and tests that statsmodels users type, against statsmodels."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import example, given, settings
from hypothesis import strategies as st

import nbsmodels as nbs

OLS = {"estimator": "ols", "joint": True, "selector": "none"}
TERMS = "x + w + x2 + C(g) + I(x ** 2) + x:w"
STATISTICS = ["llf", "aic", "bic", "df_model", "df_resid", "rsquared_adj", "ssr", "mse_resid"]


@pytest.fixture(scope="module")
def data():
    """Simulated, with correlated covariates."""
    rng = np.random.default_rng(3)
    values = rng.standard_normal((70, 3)) + rng.standard_normal((70, 1))
    frame = pd.DataFrame(values * [1, 2, 30], columns=["x", "w", "x2"])
    frame["g"] = rng.choice(list("abc"), 70)
    frame["y"] = 3 + 2 * frame["x"] + 0.5 * frame["w"] + rng.standard_normal(70)
    return frame.assign(v=10 * frame["w"] + 20 * rng.standard_normal(70))


@pytest.fixture(scope="module", params=[("nonrobust", True), ("HC1", False)], ids=str)
def pair(request, data):
    options = dict(zip(("cov_type", "use_t"), request.param, strict=True))
    ours = nbs.fit(f"y ~ {TERMS}", data, **OLS, **options)
    return ours, smf.ols(f"y ~ {TERMS}", data).fit(**options)


def same(ours, theirs):
    np.testing.assert_allclose(np.squeeze(ours), np.squeeze(theirs), rtol=1e-6, atol=1e-12)


names = st.sampled_from(["x", "w", "x2", "Intercept", "C(g)[T.b]", "I(x ** 2)", "x:w"])
numbers = st.sampled_from(["0", "1", "-1", "+2", "1e-3", "-2.5E+1", ".5", "(1/4)"])
sums = st.recursive(
    names,
    lambda inner: st.one_of(
        st.builds("-{}".format, inner),
        st.builds("{} * {}".format, numbers, inner),
        st.builds("({})/4".format, inner),
        st.builds("{}{}{}".format, inner, st.sampled_from(["+", " - "]), inner | numbers),
    ),
    max_leaves=3,
)
chains = st.builds(
    lambda sides, end: " = ".join(sides + end),
    st.lists(sums, min_size=1, max_size=3),
    st.lists(numbers, max_size=1),
)


@settings(max_examples=60)
@example("1e-3 * C(g)[T.b], C(g)[T.b] = 1e-3 * x")
@given(st.lists(chains, min_size=1, max_size=2).map(", ".join))
@pytest.mark.filterwarnings("ignore")
def test_generated_constraints_give_the_answers_of_statsmodels(pair, text):
    ours, theirs = pair
    data = theirs.model.data
    terms = data.model_spec if hasattr(data, "model_spec") else data.design_info  # before 0.15
    try:
        parsed = terms.linear_constraint(text)
    except Exception:
        with pytest.raises(nbs.OptionError):
            ours.wald_test(text)
        return
    one, other = ours.t_test(text), theirs.t_test(text)
    same(one.summary_frame(), other.summary_frame())
    assert one.distribution == other.distribution

    rank = np.linalg.matrix_rank
    if rank(np.hstack([parsed.coefs, parsed.constants])) > rank(parsed.coefs):
        with pytest.raises(nbs.OptionError, match="contradicts"):
            ours.f_test(text)
        return
    # statsmodels loses digits on nearly parallel restrictions, so it gets them at right angles.
    left, lengths, right = np.linalg.svd(parsed.coefs, full_matrices=False)
    kept = slice(rank(parsed.coefs))
    upright = right[kept], left[:, kept].T @ parsed.constants[:, 0] / lengths[kept]
    one, other = ours.f_test(text), theirs.f_test(upright)
    for name in ("fvalue", "pvalue", "df_denom"):
        same(getattr(one, name), getattr(other, name))
    one, other = ours.wald_test(text, scalar=True), theirs.wald_test(upright, scalar=True)
    same([one.statistic, one.pvalue], [other.statistic, other.pvalue])


@pytest.mark.parametrize(
    "restrictions", ["x = w = 0", "x = -1", "x = -w", "x = 1e-3", "(x = 0), (w = 1)", ["x", "w=2"]]
)
def test_everyday_constraints(pair, restrictions):
    ours, theirs = pair
    same(ours.wald_test(restrictions).pvalue, theirs.wald_test(restrictions, scalar=True).pvalue)
    assert str(ours.t_test(restrictions)) == str(theirs.t_test(restrictions))


def test_matrices_pairs_and_quoted_names(pair, data):
    ours, theirs = pair
    matrix = pd.DataFrame(np.eye(8), columns=ours.params.index).iloc[1:3]
    reordered = matrix[theirs.params.index].to_numpy()
    same(ours.f_test((matrix.to_numpy(), [1, 2])).fvalue, theirs.f_test((reordered, [1, 2])).fvalue)
    same(ours.t_test(matrix.to_numpy()).pvalue, theirs.t_test(reordered).pvalue)
    with pytest.raises(nbs.OptionError, match="as text"):
        ours.t_test({"x": 1})

    odd = nbs.NBS(data["y"], data[["x", "w"]].set_axis(["0", "-a b"], axis=1)).fit(**OLS)
    for text in ("`0` = 0, `-a b` = 0", "Q('0') = 0, Q(\"-a b\")"):
        same(odd.t_test(text).pvalue, odd.pvalues["y"][1:])


@pytest.mark.parametrize("right", [TERMS, "x + I(2 * x) + w"])
def test_statistics_equal_those_of_statsmodels(data, right):
    data = data.assign(z=np.cos(np.arange(70)))
    ours = nbs.fit(f"y + v ~ {right} | z", data, **OLS)
    for response in ("y", "v"):
        theirs = smf.ols(f"{response} ~ {right} + z", data).fit()
        for name in STATISTICS:
            same(getattr(ours, name)[response], getattr(theirs, name))


@pytest.mark.filterwarnings("ignore:With 7 restrictions")
def test_the_overall_f_test(pair):
    ours, theirs = pair
    same([ours.fvalue, ours.f_pvalue], [theirs.fvalue, theirs.f_pvalue])


@pytest.mark.filterwarnings("ignore::nbsmodels.NBSWarning")
def test_weights_and_gaps_reach_the_statistics_and_the_tests(data):
    data = data.assign(k=1 + np.arange(70) % 5, v=data["v"].mask(data["x"] > 1))
    options = {"weights": "k", "missing": "available", "use_t": True}
    ours = nbs.fit("y + v ~ x + w", data, **OLS, **options)
    for response in ("y", "v"):
        rows = data.dropna(subset=response)
        theirs = smf.wls(f"{response} ~ x + w", rows, weights=rows["k"]).fit()
        for name in (*STATISTICS, "fvalue"):
            same(getattr(ours, name)[response], getattr(theirs, name))
        text = "Intercept = x, w = 1"
        same(ours.t_test(text, response).summary_frame(), theirs.t_test(text).summary_frame())
    same(ours.model.endog, data[["y", "v"]])
    same(ours.model.exog[:, 1:], data[["x", "w"]])

    apart = nbs.fit("v ~ x + w", data, **OLS | {"joint": False}, **options)
    both = nbs.fit("v + I(0.01 * x2) ~ x + w", data, **OLS | {"joint": False}, **options)
    words = f"is {apart.params.loc['x', 'v']:.3g}, and {theirs.params['x']:.3g} in one"
    assert all(words in " ".join(res.summary().notes) for res in (apart, both))

    lam = {"y": 0.05, "v": 0.2}
    assert nbs.fit("y + v ~ x + w", data, lam=lam, **options).lam.to_dict() == lam


def test_a_refit_has_the_statistics_of_its_own_covariates(data):
    ours = nbs.fit("y + v ~ x + w + x2", data, estimator="relaxed", selector="none")
    assert ours.df_model.tolist() == [2, 1]
    same(ours.aic, [smf.ols(formula, data).fit().aic for formula in ("y ~ x + w", "v ~ w")])


@pytest.mark.filterwarnings("ignore:Each block", "ignore:Added up")
@pytest.mark.parametrize(
    ("options", "cause"),
    [({}, "shrinks"), ({"estimator": "ols"}, "apart"), (OLS | {"background": True}, "background")],
)
def test_a_statistic_without_meaning_says_why(data, options, cause):
    res = nbs.fit("y ~ x + w", data, **{"selector": "none"} | options)
    for name in ("llf", "aic", "bic", "df_model", "rsquared_adj"):
        with pytest.raises(nbs.OptionError, match=f"{name} has no meaning.*: .*{cause}.*Fit with"):
            getattr(res, name)


def test_the_model_is_kept_and_comes_back_from_a_file(data, tmp_path):
    model = nbs.NBS.from_formula("y ~ x + w", data)
    res, theirs = model.fit(**OLS), smf.ols("y ~ x + w", data)
    assert res.model is model
    res.save(tmp_path / "fit.nbs")
    for ours in (nbs.load(tmp_path / "fit.nbs").model, pickle.loads(pickle.dumps(res)).model):
        assert (ours.formula, ours.exog_names) == (theirs.formula, theirs.exog_names)
        same(ours.exog, theirs.exog)
        same(ours.endog, theirs.endog)
        same(ours.fit(**OLS).params, res.params)


def test_other_packages_attributes_get_ours(pair):
    with pytest.raises(AttributeError, match="Here it is params"):
        _ = pair[0].coef_
    with pytest.raises(AttributeError, match="Did you mean 'pvalues'"):
        _ = pair[0].p_values


def test_blocks_fitted_apart_warn_with_both_answers(data):
    with pytest.warns(nbs.NBSWarning, match="joint=True") as caught:
        res = nbs.fit("y ~ x + w", data, estimator="ols")
    message, joint = str(caught[0].message), smf.ols("y ~ x + w", data).fit().params
    name = "x" if "'x'" in message else "w"
    apart = smf.ols(f"y ~ {name}", data).fit().params[name]
    assert f"is {apart:.3g}, and {joint[name]:.3g} in one regression" in message
    assert message in res.summary().notes
    same(res.t_test("x, w").pvalue, res.pvalues["y"][1:])


def test_blocks_fitted_apart_are_quiet_where_it_hardly_matters(data, rng):
    x = np.linalg.qr(np.c_[np.ones(70), rng.standard_normal((70, 2))])[0][:, 1:]
    x[:, 0] += 0.02 * x[:, 1]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        nbs.NBS(x @ [2, 1] + 0.01 * rng.standard_normal(70), x).fit("ols", selector="none")
        nbs.fit("y ~ group(x, w)", data, estimator="ols")


def test_residuals_under_cbind_equal_statsmodels(rng):
    x = rng.standard_normal(40)
    trials = rng.integers(3, 20, 40)
    hits = rng.binomial(trials, 1 / (1 + np.exp(-x)))
    data = pd.DataFrame({"x": x, "hits": hits, "misses": trials - hits})
    plain = {"family": "binomial", "selector": "none", "estimator": "ols"}
    ours = nbs.fit("cbind(hits, misses) ~ x", data, **plain)
    theirs = smf.glm("hits + misses ~ x", data, family=sm.families.Binomial()).fit()
    for name in ("resid_response", "resid_pearson", "resid_deviance"):
        np.testing.assert_allclose(getattr(ours, name).iloc[:, 0], getattr(theirs, name), atol=1e-6)
    np.testing.assert_allclose(ours.resid + ours.fittedvalues, (hits / trials)[:, None])


@pytest.mark.filterwarnings("ignore:Set aside")
@pytest.mark.parametrize("terms", ["x + copy + w", "x + w | one"])
def test_the_dispersion_counts_no_aliased_or_constant_column(data, terms):
    ours = nbs.fit(f"y ~ {terms}", data.assign(copy=2 * data["x"], one=1.0), **OLS)
    same(ours.dispersion, smf.ols("y ~ x + w", data).fit().scale)


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        ({}, "are empty"),
        ([], "are empty"),
        (np.zeros((0, 3)), "are empty"),
        ([{"x": 1}, 3], "must be numbers"),
        ({"x": [1, 0], "w": [0, 1]}, "takes one weight"),
    ],
)
def test_empty_or_misshapen_restrictions_are_explained(data, restrictions, message):
    with pytest.raises(nbs.OptionError, match=message):
        nbs.fit("y ~ x + w", data, **OLS).wald_test(restrictions)
