"""For each correction in docs/method.md, a simulated design that fails without it."""

import numpy as np

import nbsmodels as nbs
from nbsmodels.selection.testing.sign_flips import Flips, FlipTest


def pvalues(y, x, width, **options):
    y, x = (np.reshape(side, (len(side), -1)) * 1.0 for side in (y, x))
    model = nbs.NBS(y, x, [0] * y.shape[1], np.arange(x.shape[1]) // width)
    return model.select(**options).pvalues.iloc[:, 0].to_numpy()


def test_allowing_for_fitted_variances_tells_look_alikes_apart(rng):
    """Equation (7)."""
    alone = 0
    for _ in range(50):
        true, fresh, noise = rng.standard_normal((3, 100, 10))
        y = true @ rng.normal(0, 0.15, (10, 10)) + noise
        x = np.c_[true, 0.95 * true + 0.31 * fresh]
        best = nbs.NBS(y, x, [0] * 10, np.arange(20) // 10).select().blocks.iloc[0]
        alone += best.selected and best.covariate_group == 0 and not best.alternatives
    assert alone >= 34


def test_the_variance_follows_each_responses_noise(rng):
    """The v_j after equation (7): least squares takes nearly all that V gave to a wide member."""
    small = 0
    for _ in range(50):
        x = rng.standard_normal((100, 210))
        y = x[:, :3] @ rng.normal(0, 5, (3, 10)) + rng.standard_normal((100, 10))
        small += (pvalues(y, x, 70)[1:] < 0.02).sum()
    assert small <= 2


def test_rare_events_that_never_coincide_are_no_signal():
    """The larger of (8) and (9). Fisher's exact test gives 0.4."""
    y = np.zeros(1000)
    y[-30:] = np.arange(30) % 3 + 1
    assert pvalues(y, np.arange(1000) < 50, 1)[0] > 0.1


def test_skewed_errors_keep_the_level_of_sign_flips(rng):
    """Equation (10): the mean of 40 exponential errors is tested against 0."""
    factor, flips = np.ones((40, 1)), Flips(np.empty((40, 0)))
    errors = rng.exponential(size=(3000, 40, 1)) - 1
    assert np.mean([FlipTest(flips, e).pvalue([factor], 1) < 0.01 for e in errors]) < 0.016


def test_heavy_rows_keep_the_level_of_sign_flips(rng):
    """HC3's excess leverage, after equation (9)."""
    runs = (rng.standard_normal((2, 100, 8)) for _ in range(80))
    assert sum(pvalues(*run, 8, weights=rng.lognormal(0, 2.5, 100))[0] < 0.05 for run in runs) <= 5


def test_row_weights_win_back_power_where_extreme_rows_are_noisy(rng):
    """Equation (15)."""
    found = 0
    for _ in range(20):
        x = rng.standard_normal((100, 100)) * rng.lognormal(0, 0.3, (100, 1))
        y = rng.standard_normal((100, 5)) * np.square(x).mean(axis=1, keepdims=True)
        found += pvalues(y + 0.33 * x[:, :5], x, 10)[0] < 0.005
    assert found >= 8


def test_weights_do_not_pass_for_a_factor_that_the_groups_share(rng):
    """Heavy rows make all groups alike by chance, and G² would then absorb a true block."""
    found = 0
    for _ in range(12):
        x, y = rng.standard_normal((200, 120)), rng.standard_normal((200, 4))
        y += x[:, :4] @ rng.choice([-0.18, 0.18], (4, 4))
        found += pvalues(y, x, 4, weights=rng.lognormal(0, 1, 200))[0] < 0.0025
    assert found >= 8
