from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

from nbsmodels.selection.testing import sign_flips
from nbsmodels.selection.testing.sign_flips import Flips, FlipTest

NOTHING = np.empty((14, 0))


def every_flip(factor, residuals, units):
    """‖F'Z‖² under each choice of signs; the first is the observed one."""
    signs = np.array(list(product([1, -1], repeat=units.max() + 1)))[:, units]
    return np.square(np.einsum("ip,si,iq->spq", factor, signs, residuals)).sum(axis=(1, 2))


@pytest.mark.parametrize("units", [np.arange(14), np.r_[0, 0, 0, 1, 1, 2:11]])
@pytest.mark.parametrize("width", [1, 4])
def test_the_law_agrees_with_enumeration(rng, units, width, monkeypatch):
    monkeypatch.setattr(sign_flips, "_skew_allowance", lambda pairs: 1.0)
    rows = None if units.max() == 13 else [np.flatnonzero(units == u) for u in np.unique(units)]
    for _ in range(10):
        factor = rng.standard_normal((14, width))
        residuals = 0.4 * factor + rng.uniform(-1.7, 1.7, (14, width))
        values = every_flip(factor, residuals, units)
        exact = np.mean(values >= values[0] - 1e-9)
        for draws, slack in ((None, 0.03 + 0.25 * exact), (20_000, 0.012)):
            test = FlipTest(Flips(NOTHING, rows, draws), residuals)
            pieces = np.array_split(factor, min(width, 2), axis=1)
            assert test.pvalue(pieces, width) == pytest.approx(exact, abs=slack)


def test_no_pvalue_is_below_the_chance_that_all_signs_agree(rng):
    factor = rng.uniform(-1, 1, (14, 1))
    test = FlipTest(Flips(NOTHING), factor)
    assert 2.0**-14 <= test.pvalue([factor], 1) <= 2.0**-10


def test_projecting_out_pairs_leaves_the_pvalues_uniform(rng):
    pairs = np.eye(30)[np.arange(60) // 2] / np.sqrt(2)
    sd, scores = np.repeat(np.exp(0.5 * rng.standard_normal((30, 1))), 2, axis=0), []
    for _ in range(600):
        factor, residuals = (
            values - pairs @ (pairs.T @ values) for values in sd * rng.standard_normal((2, 60, 5))
        )
        scores.append(norm.isf(FlipTest(Flips(pairs), residuals).pvalue([factor], 5)))
    assert abs(np.mean(scores)) < 0.15
    assert np.std(scores) == pytest.approx(1, abs=0.1)


def test_both_routes_to_the_units_products_agree(rng):
    units = np.split(rng.permutation(40), [1, 3, 10, 11, 25])
    nuisance, factor = np.linalg.qr(rng.standard_normal((40, 2)))[0], rng.standard_normal((40, 5))
    test, pieces = FlipTest(Flips(nuisance, units), rng.standard_normal((40, 3))), [factor]
    for one, other in zip(test._by_rows(pieces), test._by_scores(pieces), strict=True):
        np.testing.assert_allclose(one, other)
