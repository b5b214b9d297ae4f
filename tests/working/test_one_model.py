"""The test, the estimates and the intervals describe one model. All data is simulated."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import nbsmodels as nbs

LAWS = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "negative_binomial": sm.families.NegativeBinomial(alpha=0.3),
}
LINKED = list(LAWS)[1:]
pytestmark = pytest.mark.filterwarnings("ignore::nbsmodels.NBSWarning")


def draw(rng, family, eta):
    if family == "gaussian":
        return eta + 1.5 * rng.standard_normal(eta.shape)
    if family == "binomial":
        return rng.binomial(1, expit(eta))
    spread = rng.gamma(1 / 0.3, 0.3, eta.shape) if family == "negative_binomial" else 1
    return rng.poisson(np.exp(eta) * spread)


def trial(rng, family, n, effect, q=1):
    """A drug that mostly the old take, and an arm. Only the interaction's size varies."""
    age, arm = rng.standard_normal(n), rng.integers(0, 2, n)
    drug = 1 * (rng.random(n) < expit(2 * age - 1))
    eta = age + arm + effect * age * arm - 1
    y = draw(rng, family, np.repeat(eta[:, None], q, axis=1))
    frame = pd.DataFrame(y).add_prefix("y")
    return frame.assign(age=age, arm=arm, drug=drug, site=np.arange(n) // 4)


@pytest.mark.parametrize("family", LINKED)
def test_terms_that_are_zero_on_the_links_scale_have_the_likelihood_ratios_pvalues(rng, family):
    frame, terms = trial(rng, family, 2000, 0.0), ["drug", "age:arm", "I(age ** 2)"]
    found = nbs.select(f"y0 ~ age + arm + {' + '.join(terms)}", frame, family=family).pvalues["y0"]

    def deviance(kept):
        return (
            smf.glm(f"y0 ~ age + arm + {' + '.join(kept)}", frame, family=LAWS[family])
            .fit()
            .deviance
        )

    for term in terms:
        ratio = deviance([other for other in terms if other != term]) - deviance(terms)
        assert stats.norm.isf(found[term] / 2) == pytest.approx(ratio**0.5, abs=0.35)


@pytest.mark.parametrize("family", LINKED)
def test_on_wide_data_a_strong_effect_gives_no_interaction(rng, family):
    frame = trial(rng, family, 400, 0.0, q=4)
    noise = pd.DataFrame(
        rng.standard_normal((400, 450)), columns=[f"x_{i // 5}.{i % 5}" for i in range(450)]
    )
    formula = "group(y*) ~ x_* + age*arm + I(age ** 2) + drug"
    selected = nbs.select(formula, frame.join(noise), family=family).selected.iloc[:, 0]
    assert selected[["age", "arm"]].all()
    assert not selected[["age:arm", "I(age ** 2)", "drug"]].any()


def test_extra_variation_in_rows_of_very_unequal_trials_gives_no_false_blocks(rng):
    def pvalue():
        trials, x = np.ceil(rng.lognormal(2, 1.5, 80)).astype(int), rng.standard_normal(80)
        hits = rng.binomial(trials, expit(rng.normal(-1, 0.5, 80)))
        data = {"hits": hits, "misses": trials - hits, "x": x}
        return nbs.select("cbind(hits, misses) ~ x", data, family="binomial").pvalues.iloc[0, 0]

    assert np.mean([pvalue() <= 0.05 for _ in range(120)]) < 0.12


def test_counts_in_a_few_unequal_clusters_keep_their_level_and_have_power(rng):
    def pvalue(effect):
        site = np.repeat(np.arange(8), rng.choice([5, 10, 20], 8))
        y = rng.poisson(np.exp(rng.normal(1, 0.5, 8)[site] + effect * (site % 2)))
        data = {"y": y, "arm": site % 2, "site": site}
        return nbs.select("y ~ arm", data, family="poisson", cluster="site").pvalues.iloc[0, 0]

    assert np.mean([pvalue(0.0) <= 0.05 for _ in range(100)]) < 0.12
    assert np.mean([pvalue(1.5) <= 0.05 for _ in range(30)]) > 0.6


def test_a_few_events_in_a_small_arm_are_not_overrated():
    arm = 1 * (np.arange(400) < 8)
    y = np.r_[[1, 1, 0, 0, 0, 0, 0, 0], np.arange(392) % 49 == 0]
    exact = stats.fisher_exact(pd.crosstab(arm, y)).pvalue
    plain_score = stats.chi2_contingency(pd.crosstab(arm, y), correction=False).pvalue
    found = nbs.select("y ~ arm", {"y": y, "arm": arm}, family="binomial").pvalues.iloc[0, 0]
    assert 100 * plain_score < found and exact / 3 < found < exact


def test_clusters_keep_the_level_under_a_family(rng):
    site, found = np.arange(400) // 10, []
    for _ in range(40):
        y = draw(rng, "poisson", rng.standard_normal(40)[site] / 2)
        data = {"y": y, "arm": site % 2, "site": site}
        found.append(
            [
                nbs.select("y ~ arm", data, family="poisson", cluster=c).mask.any()
                for c in ("site", None)
            ]
        )
    with_clusters, without = np.sum(found, axis=0)
    assert with_clusters <= 5 < without


@pytest.mark.parametrize(
    ("family", "weighted", "gappy"), [*itertools.product(LAWS, (0, 1), (0, 1))]
)
def test_a_block_of_one_coefficient_and_its_interval_never_disagree(family, weighted, gappy):
    """The parts of a fitted interaction are exempt: their coefficients are effects at zero."""
    rng, checked = np.random.default_rng([len(family), weighted, gappy]), 0
    for n in (60, 200, 800):
        sizes = rng.permutation([0, 0, 1, -1]) * rng.uniform(0.5, 1.2, 4)
        frame = trial(rng, family, n, 0.0).assign(
            kind=rng.choice(list("abc"), n), w=rng.uniform(0.5, 2, n)
        )
        terms = [frame.drug, frame.age * frame.arm, frame.kind == "b", frame.age**2 / 3]
        eta = (0.7 * frame.age + 0.5 * frame.arm + sizes @ np.array(terms, float)).to_numpy()
        for name in ("u", "v"):
            frame[name] = np.where(
                rng.random(n) < 0.2 * gappy, np.nan, draw(rng, family, eta - 0.5)
            )
        options = {"family": family, "missing": "available", "weights": "w" if weighted else None}
        formula = "u + v ~ drug + kind + age*arm + I(age ** 2)"
        fit = nbs.fit(formula, frame.assign(age=frame.age + 3), lam=0.01, **options)
        for term, response in itertools.product(["drug", "age:arm", "I(age ** 2)"], "uv"):
            pair = fit.selection.pvalues.loc[term, response], fit.pvalues.loc[term, response]
            assert not (min(pair) < 0.001 and max(pair) > 0.2), (term, pair)
            checked += np.isfinite(pair[1])
    assert checked


@pytest.mark.parametrize("family", LINKED)
@pytest.mark.parametrize("estimator", ["ols", "relaxed", "lasso_subset"])
def test_a_selected_interaction_has_the_glms_estimate_wherever_the_zeros_lie(
    rng, family, estimator
):
    frame = trial(rng, family, 800, -0.9)
    for moved in (frame, frame.assign(age=frame.age + 30)):
        fit = nbs.fit("y0 ~ age*arm", moved, family=LAWS[family], estimator=estimator)
        expected = smf.glm("y0 ~ age*arm", moved, family=LAWS[family]).fit(tol=1e-12)
        assert_allclose(fit.params["y0"], expected.params, rtol=1e-6)
        assert fit.estimates["y0"]["age:arm"] == pytest.approx(expected.params["age:arm"], rel=0.02)


def test_shares_are_those_of_the_linear_predictor(rng):
    x = rng.standard_normal((6000, 2))
    eta = x @ [0.8, 0.4]
    for family, information in (("binomial", expit(eta) * expit(-eta)), ("poisson", np.exp(eta))):
        table = nbs.NBS(draw(rng, family, eta), x, family=family).fit().anova(0.01)[:2]
        truth = np.array([0.64, 0.16]) / (0.8 + 1 / information.mean())
        assert ((table.share_low < truth) & (truth < table.share_high)).all()
        assert (table.share_high - table.share_low < 0.1).all()


def test_covariate_tests_and_the_blocks_wald_test_join_each_responses_glm(rng):
    frame = trial(rng, "poisson", 300, 0.0, q=3)
    fit = nbs.fit("group(y*) ~ group(age, arm, drug)", frame, family="poisson", estimator="ols")
    fits = [
        smf.glm(f"y{i} ~ age + arm + drug", frame, family=LAWS["poisson"]).fit() for i in range(3)
    ]
    simes = stats.false_discovery_control([one.pvalues["drug"] for one in fits]).min()
    tests = fit.covariate_tests().set_index("covariate")
    assert tests.plain_p_value["drug"] == pytest.approx(simes, rel=0.05)
    each = sum(one.wald_test(np.eye(4)[1:], scalar=True).statistic for one in fits)
    joint = fit.wald_test(block=tuple(fit.blocks.iloc[0, :2]))
    assert joint.df_num == 9 and 9 * joint.statistic == pytest.approx(each, rel=0.25)


def test_split_inference_is_a_glm_on_the_rows_that_did_not_select(rng):
    frame = trial(rng, "poisson", 1200, 0.0).assign(
        level=lambda d: d.age + rng.standard_normal(1200)
    )
    options = {"family": {"y0": "poisson"}, "inference": "split", "cluster": "site"}
    fit = nbs.fit("y0 + level ~ age + arm", frame, **options)
    rest = frame.loc[fit.inference_index]
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": rest.site}}
    expected = smf.glm("y0 ~ age + arm", rest, family=LAWS["poisson"]).fit(**errors)
    assert_allclose(fit.estimates["y0"], expected.params, rtol=0.01)
    assert_allclose(fit.bse["y0"], expected.bse, rtol=0.02)


def test_conditional_inference_shrinks_a_block_that_passed_narrowly():
    data = {"y": np.repeat([1, 0, 1, 0], [35, 65, 50, 50]), "arm": np.arange(200) // 100}
    plain, given = (
        nbs.fit("y ~ arm", data, family="binomial", inference=mode)
        for mode in ("auto", "conditional")
    )
    assert 0.01 < plain.blocks.p_value.item() < 0.05
    assert 0 < given.estimates["y"]["arm"] < 0.7 * plain.estimates["y"]["arm"]


def test_power_for_classes_is_that_of_two_proportions():
    data = {"y": np.arange(400) // 2 % 2, "arm": np.arange(400) % 2}
    found = nbs.NBS.from_formula("y ~ arm", data, family="binomial").power(
        "arm", 0.015, n_simulations=120
    )
    ncp = 400 * 0.015 / (1 - 0.015)
    assert found.power.item() == pytest.approx(stats.ncx2.sf(3.84, 1, ncp), abs=0.12)


def test_power_with_clusters_has_the_design_effect(rng):
    site = np.arange(600) // 6
    y = rng.standard_normal(100)[site] + rng.standard_normal(600)
    model = nbs.NBS.from_formula("y ~ arm", {"y": y, "arm": site % 2, "site": site})
    found = model.power("arm", 0.03, n_simulations=120, cluster="site").power.item()
    assert found == pytest.approx(stats.ncx2.sf(3.84, 1, 600 * 0.031 / (1 + 5 * 0.5)), abs=0.14)


@pytest.mark.parametrize("family", LINKED)
def test_a_fold_may_leave_the_only_response_constant(family):
    data = {"y": 1 * (np.arange(30) == 0), "x": np.sin(np.arange(30))}
    found = nbs.NBS.from_formula("y ~ x", data, family=family).cross_validate(np.arange(30) % 3)
    assert np.isfinite(found.test_deviance)
    assert_allclose(found.predictions["y"][::3], 0.5 / (21 if family == "binomial" else 20))
