"""Each rule of docs/method.md at its edge, with the numbers of that page. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize_scalar

import nbsmodels as nbs
from nbsmodels.mixed.kernels import FACTORS, Kernels
from nbsmodels.mixed.responses import decorrelation
from nbsmodels.runtime.tasks import WITHIN_TASK
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.block_test import assumes_equal_variances, block_tail
from nbsmodels.selection.search.models import Models
from nbsmodels.selection.search.rows import Rows
from nbsmodels.selection.search.scan import part_weights
from nbsmodels.selection.search.working_model import find_working_model
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.selection.testing.sign_flips import Flips, FlipTest


def orthonormal(rng, n, count):
    return np.linalg.qr(np.c_[np.ones(n), rng.standard_normal((n, count))])[0][:, 1:]


def model_of(y, x, width=1):
    y, x = (np.reshape(side, (len(side), -1)) * 1.0 for side in (y, x))
    return nbs.NBS(y, x, [0] * y.shape[1], np.arange(x.shape[1]) // width)


def problem_of(y, x, width=1, **options):
    spans = GroupSpans.of(model_of(y, x, width).design, WITHIN_TASK)
    return next(Rows.of(spans, SelectOptions(**options), None, WITHIN_TASK).prepared()).problem(0)


def working_model(y, x, width=1, **options):
    return find_working_model(Models(problem_of(y, x, width, **options)))


def linked(rng, n, count, correlation):
    """Columns whose correlation decays with their distance, as that of SNPs does."""
    distance = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return rng.standard_normal((n, count)) @ np.linalg.cholesky(correlation**distance).T


@pytest.mark.parametrize(
    ("n", "groups", "width", "factor", "background", "expected"),
    [
        (50, 10, 6, 1, "auto", True),
        (50, 10, 6, 0, "auto", False),
        (130, 10, 6, 1, "auto", False),
        (130, 10, 6, 0, True, True),
        (50, 4, 15, 1, True, False),
        (20, 6, 3, 1, True, False),
    ],
)
def test_when_hidden_factors_get_a_term(rng, n, groups, width, factor, background, expected):
    x = rng.standard_normal((n, groups * width)) + factor * rng.standard_normal((n, 1))
    problem = problem_of(rng.standard_normal(n), x, width, background=background)
    assert (FACTORS in Kernels(problem.basis, problem.background).terms) == expected


def test_an_effect_on_the_difference_of_two_correlated_responses_is_found(rng):
    x, common = rng.standard_normal((40, 4)), rng.standard_normal((40, 1))
    y = 3 * common + np.outer(x[:, 0], [0.7, -0.7]) + rng.normal(0, 0.5, (40, 2))
    assert model_of(y, x).select().pvalues.iloc[0, 0] < 1e-4


def test_correlations_that_are_only_chance_are_shrunk_away(rng):
    z = rng.standard_normal((40, 20))
    mixing = decorrelation(z / np.linalg.norm(z, axis=0), 40)(np.eye(20))
    assert np.linalg.cond(mixing) < 1.5 < 3 < np.linalg.cond(z)


@pytest.mark.parametrize(("margin", "members"), [(-0.3, set()), (0.3, {0})])
def test_a_member_must_gain_log_k_plus_one(rng, margin, members):
    """Equation (4), on orthogonal columns, where the likelihood ratio has a closed form."""
    columns = orthonormal(rng, 200, 21)

    def gain(r_squared):
        def loss(kept):
            return -np.log(1 - kept) / 2 + 199 / 2 * np.log(1 - r_squared * kept)

        return -minimize_scalar(loss, bounds=(0, 1), method="bounded").fun

    r_squared = brentq(lambda value: gain(value) - np.log(20) - 1 - margin, 0.01, 0.5)
    y = np.sqrt(r_squared) * columns[:, 0] + np.sqrt(1 - r_squared) * columns[:, 20]
    assert working_model(y, columns[:, :20], background=False).fit.members == members


def test_with_ample_rows_a_groups_weak_direction_counts_as_in_the_f_test(rng):
    """The c = 100 of equation (6). The F test of R² = 0.5 on 2 and 27 degrees of freedom."""
    common, apart, noise = orthonormal(rng, 30, 3).T
    x = np.c_[common + 0.4 * apart, common - 0.4 * apart]
    pvalue = model_of(apart + noise, x, 2).select().pvalues.iloc[0, 0]
    assert pvalue < 10 * stats.f.sf(27 / 2, 2, 27)


def test_sign_flips_never_lower_the_gaussian_pvalue(rng):
    """Here the rows of high leverage are the quiet ones, so (9) alone would be far smaller."""
    x = rng.standard_normal(400)
    y = 0.08 * x + rng.standard_normal(400) / (1 + 3 * x**2)
    pvalue = model_of(y, x).select().pvalues.iloc[0, 0]
    assert pvalue == pytest.approx(stats.linregress(x, y).pvalue, rel=0.01) and pvalue < 0.2


@pytest.mark.parametrize(("ones", "is_permuted"), [(30, True), (40, False)])
def test_sign_flips_need_35_rows_that_inform_the_group(rng, ones, is_permuted):
    problem = problem_of(rng.standard_normal(2000), np.arange(2000) < ones)
    assert assumes_equal_variances(problem, 0) == is_permuted


def test_many_levels_of_three_rows_and_binary_responses_are_permuted(rng):
    levels = pd.get_dummies(np.arange(150) // 3).to_numpy()[:, 1:]
    assert assumes_equal_variances(problem_of(rng.standard_normal(150), levels, 49), 0)
    x, y = rng.standard_normal((2, 400))
    assert assumes_equal_variances(problem_of(y > 0, x), 0)
    assert not assumes_equal_variances(problem_of(y, x), 0)


def test_each_part_pays_for_being_the_best_of_its_kind():
    """Equation (12), for 7 covariates and 4 responses."""
    weights = part_weights(np.array([7]), 4)[:, 0]
    assert weights * [1, 7, 4, 28] == pytest.approx([0.6, 0.05, 0.05, 0.3])


def test_one_coefficient_among_400_is_found_by_its_own_test(rng):
    x, y = rng.standard_normal((300, 40)), rng.standard_normal((300, 20))
    y[:, 0] += 0.45 * x[:, 0]
    assert model_of(y, x, 20).select().pvalues.iloc[0, 0] < 1e-5


def test_a_stand_in_resembles_the_group_shows_its_effect_and_loses_it(rng):
    x = rng.standard_normal((300, 40))
    x[:, 1] = 0.98 * x[:, 0] + 0.2 * x[:, 1]
    x[:, 2] = 0.3 * x[:, 0] + x[:, 2]
    y = 0.5 * x[:, 0] - 0.8 * x[:, 2] + rng.standard_normal(300)
    working = working_model(y, x)
    (member,) = working.fit.members - {2}
    assert {member, *working.stand_ins(member)} == {0, 1}


@pytest.mark.parametrize(("correlation", "stand_ins"), [(0.3, []), (0.6, [1])])
def test_a_resembling_group_that_shows_no_effect_is_no_stand_in(rng, correlation, stand_ins):
    columns = orthonormal(rng, 300, 21)
    x = columns[:, :20].copy()
    x[:, 1] = correlation * x[:, 0] + np.sqrt(1 - correlation**2) * x[:, 1]
    working = working_model(0.25 * x[:, 0] + columns[:, 20], x, background=False)
    assert working.basis.nearest(0).tolist() == [1] and working.stand_ins(0) == stand_ins


def test_alternatives_are_the_fewest_that_pass_at_the_credible_level(rng):
    """Equation (13) at α = 0.05, and the level α/KJ before it."""
    sets = covered = 0
    for _ in range(30):
        x = linked(rng, 150, 24, 0.98)
        y = 0.45 * x[:, 12] + rng.standard_normal(150)
        working = working_model(y, x)
        for block in model_of(y, x).select().blocks.query("selected").itertuples():
            k, count = block.covariate_group, len(block.alternatives)
            if not count:
                continue
            stand_ins = working.stand_ins(k)
            assert set(block.alternatives) == set(stand_ins[:count])
            for size in (count, count + 1):
                pvalue = block_tail(working.without(k, size - 1), k).pvalue
                assert (pvalue <= 0.05 * size / (len(stand_ins) + 1)) == (size > count)
            assert block.p_value <= 0.05 / 24
            sets, covered = sets + 1, covered + (12 in (k, *block.alternatives))
    assert sets >= 20 and covered >= sets - 2


def test_a_weak_effect_that_many_groups_could_hold_is_not_selected(rng):
    """With its alternatives a block must pass at α/KJ, and α is not enough."""
    columns = orthonormal(rng, 200, 22)
    x = columns[:, :20].copy()
    x[:, :4] = columns[:, [20]] + 0.1 * columns[:, :4]
    selection = model_of(0.2 * columns[:, 20] + columns[:, 21], x).select(background=False)
    assert selection.blocks["marginal_p_value"].min() < 0.01
    assert selection.pvalues.min().item() > 0.05


def test_no_block_has_more_evidence_against_the_background_than_against_zero(rng):
    """Equation (14), with a background and without."""
    x, ratios = rng.standard_normal((80, 60)), []
    for size in (0.15, 0.0):
        model = model_of(x @ rng.normal(0, size, (60, 3)) + rng.standard_normal((80, 3)), x, 3)
        ratios.append(model.select(against="background").pvalues / model.select().pvalues)
    assert np.min(ratios) >= 1 and np.max(ratios) > 2


def test_the_products_of_neighbouring_runs_are_left_out(rng):
    factor, residuals, runs = *rng.standard_normal((2, 12, 1)), np.split(np.arange(12), 4)
    scores = (factor * residuals).reshape(4, 3).sum(axis=1)
    pairs = FlipTest(Flips(np.empty((12, 0)), runs, in_order=True), residuals).products([factor], 1)
    apart = np.abs(np.subtract.outer(range(4), range(4))) > 1
    assert pairs.pairs == pytest.approx(np.outer(scores, scores) * apart)


def test_a_wide_group_is_also_tested_on_its_own_through_a_subset(rng):
    x = rng.standard_normal((100, 92))
    y = 1.5 * x[:, 0] + rng.standard_normal(100)
    assert model_of(y, x, 92).select("marginal").pvalues.iloc[0, 0] < 1e-6


def test_a_group_that_explains_everything_by_chance_does_not_get_a_pvalue_of_zero():
    """The beta curve's end recedes. Three events coincide in one of 4,060 orders of the rows."""
    event = np.arange(30) < 3
    assert 0.1 < 4060 * model_of(event, event).select("marginal").pvalues.iloc[0, 0] < 10


def test_the_lasso_gives_copies_of_a_column_equal_coefficients(rng):
    x = rng.standard_normal((60, 3))
    y = 2 * x[:, 0] + rng.standard_normal(60)
    single, double = (
        model_of(y, columns, 4).fit(selector="none", lam=0.05).params.iloc[1:, 0].to_numpy()
        for columns in (x, x[:, [0, 1, 2, 0]])
    )
    assert double[[0, 3]] == pytest.approx([single[0] / 2] * 2)
