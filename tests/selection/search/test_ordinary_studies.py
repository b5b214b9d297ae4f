"""The default selector beside the textbook tests. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import nbsmodels as nbs


@pytest.mark.parametrize("law", ["counts", "log-normal", "gamma"])
def test_arms_that_differ_only_in_spread_are_rarely_selected(rng, ordinary, law):
    assert (
        sum(ordinary.unequal_spread(rng, law, 1000, 1).select().mask.any() for _ in range(25)) <= 4
    )


@pytest.mark.parametrize(
    "kind",
    [
        "binary, 4 % ones, n = 500",
        "rare variant, 4 of 400",
        "one-way, 6 levels of 3",
        "two-way, 2 x 2 x 3",
        "MANOVA, 3 levels of 10, 4 responses",
    ],
)
def test_power_is_that_of_the_f_or_pillai_test(rng, ordinary, kind):
    found = [[mask[0] for mask in ordinary.beside_the_textbook(rng, kind, 1)] for _ in range(25)]
    ours, theirs = np.sum(found, axis=0)
    assert ours >= theirs - 3 > 5


def test_a_tiny_experiment_gets_the_pvalue_of_the_f_test(rng):
    frame = pd.DataFrame({"y": rng.standard_normal(9) + np.arange(9) // 3, "g": list("aaabbbccc")})
    selection = nbs.select("y ~ g", frame)
    assert selection.pvalues.iloc[0, 0] == pytest.approx(smf.ols("y ~ g", frame).fit().f_pvalue)
    assert "The tests of 'g' assume equal variances" in " ".join(selection.notes)


def test_interactions_get_tests_of_type_two(rng):
    frame = pd.DataFrame({"a": rng.normal(50, 10, 250), "b": rng.normal(26, 4, 250)})
    frame["y"] = 0.02 * frame.a + 0.1 * frame.b + rng.standard_normal(250)
    selection = nbs.select("y ~ a * b", frame)
    theirs = sm.stats.anova_lm(smf.ols("y ~ a * b", frame).fit(), typ=2)["PR(>F)"][:3]
    assert_allclose(
        stats.norm.isf(selection.pvalues["y"] / 2), stats.norm.isf(theirs / 2), 0.15, 0.1
    )
    assert "equal variances" not in " ".join(selection.notes)


@pytest.mark.parametrize("n", [24, 120, 600])
def test_no_pvalue_depends_on_a_zero_or_a_reference_level(rng, n):
    level, x = rng.permutation(n) % 3, rng.standard_normal(n)
    y = rng.poisson(np.exp(1 + 4 / n**0.5 * (x + (level == 1)) / 2))
    one, other = (
        nbs.select("y ~ g * x", pd.DataFrame({"y": y, "g": names[level], "x": x + shift})).pvalues
        for names, shift in ((np.array(list("abc")), 0), (np.array(list("cab")), 40))
    )
    assert one.min().min() < 0.1
    assert_allclose(one, other, rtol=1e-6)


def test_a_proxy_gives_way_to_the_covariates_that_it_sums(rng, ordinary):
    masks = np.array([ordinary.proxy(rng, 400, 1.0).select().mask[:3, 0] for _ in range(20)])
    assert masks[:, :2].all()
    assert masks[:, 2].sum() <= 2


@pytest.mark.parametrize(("count", "width", "decay", "least"), [(30, 1, 0.9, 22), (20, 3, 1, 20)])
def test_many_true_groups_are_no_background(rng, ordinary, count, width, decay, least):
    model, _ = ordinary.many_true(rng, 2000, count, width, 1.0, decay)
    assert model.select().mask.sum() >= least


def test_four_pairs_show_an_effect_on_many_responses(rng, ordinary):
    frame = ordinary.pairs(rng, 3)
    assert nbs.select("Y_* ~ treated | subject", frame).mask.all()
    assert nbs.select("Y_* ~ treated", frame, cluster="subject").mask.all()
    noise = (ordinary.pairs(rng, 0) for _ in range(20))
    assert sum(nbs.select("Y_* ~ treated | subject", frame).mask.any() for frame in noise) <= 3


@pytest.mark.parametrize("control", ["bh", "by"])
def test_qvalues_are_scipys_adjustment_over_all_blocks(pathways, control):
    blocks = nbs.select("Y_* ~ pathway_*", pathways, error_control=control).blocks
    assert_allclose(blocks.q_value, stats.false_discovery_control(blocks.p_value, method=control))


def test_identical_groups_are_one_discovery(rng):
    x = rng.standard_normal((100, 4))
    y = x[:, 0] + rng.standard_normal(100)
    once, twice = (nbs.NBS(y, v).select().blocks for v in (x, np.c_[x, 3 - 2 * x[:, 0]]))
    assert twice.query("selected").alternatives.tolist() == [("x4",), ("x0",)]
    assert_allclose(twice.q_value[1:], once.q_value)


@pytest.fixture(scope="module")
def crowded():
    """All 12 groups have an effect, and the first a far larger one."""
    rng = np.random.default_rng(3)
    x = rng.standard_normal((200, 60))
    y = x @ (rng.standard_normal((60, 6)) * np.where(np.arange(60) < 5, 1.0, 0.2)[:, None])
    return nbs.NBS(y + rng.standard_normal((200, 6)), x, [0] * 6, np.arange(60) // 5)


def test_of_many_true_blocks_only_the_large_one_stands_out(crowded):
    selection = crowded.select()
    blocks, text = selection.blocks, " ".join(str(selection.summary()).split())
    assert blocks.selected.all()
    assert blocks.covariate_group[blocks.stands_out].tolist() == [0]
    assert "Of the 12 non-zero blocks, 1 (*) stands out" in text
    assert "stands_out" in selection.summary().tables[0].header


def test_against_the_background_selects_what_stands_out(crowded):
    blocks = crowded.select(against="background").blocks
    assert blocks.covariate_group[blocks.selected].tolist() == [0]
    assert_allclose(blocks.q_value, stats.false_discovery_control(blocks.p_value))


def test_few_groups_make_no_background_to_stand_out_from(toy):
    selection = nbs.select("y_* ~ x_*", toy)
    assert selection.blocks.stands_out.equals(selection.blocks.selected)
    assert "stands" not in str(selection.summary())
    assert nbs.select("y_* ~ x_*", toy, against="background").pvalues.equals(selection.pvalues)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"against": "background", "selector": "marginal"}, "applies only to selector="),
        ({"against": "background", "background": False}, "needs a background"),
        ({"against": "noise"}, "against"),
        ({"n_permutations": 2_000_000_000}, "would take a day or more"),
    ],
)
def test_options_that_cannot_work_are_refused(toy, options, message):
    with pytest.raises(nbs.OptionError, match=message):
        nbs.select("y_* ~ x_*", toy, **options)


def test_a_strong_factor_is_allowed_for_in_the_tests_of_the_others(rng, ordinary):
    formula, frame = ordinary.two_way(rng, 3, 4, 3, 5)
    assert nbs.select(formula, frame).mask[:, 0].tolist() == [True, True, False]


def test_with_ample_rows_a_group_that_is_a_leading_component_is_found(rng):
    factors = rng.standard_normal((200, 2))
    x = rng.standard_normal((200, 36)) + 0.7 * factors[:, :1]
    x[:, :4] += 2 * factors[:, 1:]
    y = 0.15 * x[:, :4].sum(axis=1) + rng.standard_normal(200)
    assert nbs.NBS(y, x, x_groups=np.arange(36) // 4).select().pvalues.iloc[0, 0] < 1e-10
