from itertools import permutations

import numpy as np
import pytest
from scipy import stats

import nbsmodels as nbs
from nbsmodels.selection.testing import moments
from nbsmodels.selection.testing.permutation import Permutations


def centre(values):
    return values - values.mean(axis=0)


def one_block(y, x, **options):
    adjusters = options.pop("adjusters", None)
    model = nbs.NBS(y, x, [0] * y.shape[1], [0] * x.shape[1], adjusters=adjusters)
    return model.select("marginal", **options).pvalues.iloc[0, 0]


@pytest.mark.parametrize(("n", "p", "q"), [(4, 1, 1), (5, 2, 3), (6, 3, 9), (7, 1, 2), (8, 4, 2)])
def test_moments_equal_full_enumeration(rng, n, p, q):
    basis = np.linalg.qr(centre(rng.lognormal(size=(n, p))))[0]
    y = centre(rng.lognormal(size=(n, q)))
    statistic = np.square(basis.T @ y[np.array(list(permutations(range(n))))]).sum(axis=(1, 2))
    sums = [moments.kernel_sums(side, np.full((n, 1), n**-0.5))[None] for side in (basis, y)]
    variance, third = moments.permutation_moments(*sums, n)
    assert statistic.mean() == pytest.approx(p * np.square(y).sum() / (n - 1))
    assert variance.item() == pytest.approx(statistic.var(), rel=1e-9)
    assert third.item() == pytest.approx(np.mean(centre(statistic) ** 3), rel=1e-8)


@pytest.mark.parametrize("shape", [(900, 4), (300, 30)])
def test_cubes_by_either_route_equal_the_full_matrix(rng, shape):
    factor = rng.lognormal(size=shape)
    full = factor @ factor.T
    expected = (full**3).sum() - (np.diag(full) ** 3).sum()
    assert moments._off_diagonal_cubes(factor, np.diag(full)) == pytest.approx(expected)


def test_sampled_cubes_leave_the_skewness_nearly_unchanged(rng, monkeypatch):
    n = 12_000
    factor = np.linalg.qr(centre(rng.gamma(2, size=(n, 6))))[0]

    def skewness():
        sums = moments.kernel_sums(factor, np.full((n, 1), n**-0.5))[None]
        variance, third = moments.permutation_moments(sums, sums, n)
        return (third / variance**1.5).item()

    exact = skewness()
    monkeypatch.setattr(moments, "_EXACT_CUBE_FLOPS", 0)
    assert 0 < abs(skewness() - exact) < 0.005


@pytest.mark.parametrize(
    ("n", "p", "a", "effect"), [(200, 1, 0, 0.2), (80, 6, 10, 0.2), (40, 25, 0, 0.4)]
)
def test_one_gaussian_response_is_close_to_the_f_test(rng, n, p, a, effect):
    x, z = rng.standard_normal((n, p)), rng.standard_normal((n, a))
    y = effect * x.sum(axis=1, keepdims=True) + rng.standard_normal((n, 1))
    small, large = (
        np.linalg.lstsq(np.c_[np.ones(n), d], y, rcond=None)[1][0] for d in (z, np.c_[z, x])
    )
    df = n - 1 - a - p
    expected = stats.f.sf((small - large) / p / (large / df), p, df)
    assert np.log(one_block(y, x, adjusters=z if a else None)) == pytest.approx(
        np.log(expected), rel=0.1
    )


@pytest.mark.parametrize("n_adjusters", [0, 8])
@pytest.mark.parametrize("law", ["standard_normal", "lognormal"])
def test_small_pvalues_are_as_rare_as_they_claim(rng, law, n_adjusters):
    y, x, z = (getattr(rng, law)(size=(40, width)) for width in (600, 600, n_adjusters))
    groups = np.arange(600) // 3
    model = nbs.NBS(y, x, groups, groups, adjusters=z if n_adjusters else None)
    pvalues = model.select("marginal").pvalues.to_numpy()
    assert 0.035 < (pvalues < 0.05).mean() < 0.06
    assert (pvalues < 1e-3).mean() < 1.6e-3


def test_two_rare_values_that_coincide_are_not_overwhelming():
    rare = np.eye(40)[:, :1]
    assert one_block(rare, rare + 1e-3 * np.arange(40)[:, None]) > 1e-3


def test_monte_carlo_agrees_with_enumeration(rng):
    x = rng.standard_normal((7, 2))
    y = x[:, :1] + rng.standard_normal((7, 2))
    basis, scaled = np.linalg.qr(centre(x))[0], stats.zscore(y)
    every = np.square(basis.T @ scaled[np.array(list(permutations(range(7))))]).sum(axis=(1, 2))
    exact = np.mean(every >= every[0] - 1e-9)
    assert abs(one_block(y, x, n_permutations=20_000) - exact) < 4 * np.sqrt(exact / 20_000)


def test_schemes_move_rows_only_as_they_say(rng):
    strata = rng.integers(0, 4, 30)
    orders = Permutations(50, 0, strata=strata).draw(rng, 30, 50)
    assert (strata[orders] == strata).all()
    assert (np.sort(orders) == np.arange(30)).all()
    assert len(np.unique(orders, axis=0)) == 50


def test_strata_and_time_blocks_remove_spurious_association(rng):
    batch = np.arange(120) // 10
    y, x = (rng.standard_normal((120, 30)) + 2 * rng.standard_normal((12, 30))[batch] for _ in "yx")
    model = nbs.NBS(y, x, np.arange(30) // 3, np.arange(30) // 3)
    assert model.select("marginal").selected.to_numpy().mean() > 0.9
    for scheme in ({"strata": batch}, {"block_length": 10}):
        assert (model.select("marginal", **scheme).pvalues < 0.05).to_numpy().mean() < 0.13


def test_too_few_permutations_are_reported(toy):
    with pytest.warns(nbs.NBSWarning, match="n_permutations=160"):
        nbs.select("y_* ~ x_*", toy, n_permutations=19)


def test_with_adjusters_the_sums_are_those_of_the_dense_matrix(rng):
    pairs = np.eye(6)[np.arange(12) // 2] / np.sqrt(2)
    residual = np.eye(12) - pairs @ pairs.T
    factor = residual @ rng.standard_normal((12, 3))
    a = factor @ factor.T
    a -= a.trace() / 6 * residual
    sums, d = moments.kernel_sums(factor, pairs), a.diagonal()
    expected = (a**2).sum(), d @ d, np.trace(a @ a @ a), (d**3).sum(), (a**3).sum()
    np.testing.assert_allclose(sums[:5], expected, atol=1e-9)
    assert sums[6] == pytest.approx(d @ a @ d)
