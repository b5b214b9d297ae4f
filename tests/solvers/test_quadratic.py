"""The quadratic problems against SciPy. All data is simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from nbsmodels.solvers.quadratic import minimum


@pytest.mark.parametrize("size", [1, 2, 7, 40])
@pytest.mark.parametrize("has_copies", [False, True])
def test_the_nonnegative_minimum_fits_as_scipys(rng, size, has_copies):
    for _ in range(25):
        a, b = rng.standard_normal((50, size)) + rng.random((50, 1)), rng.standard_normal(50) + 1
        if has_copies:
            a[:, -1] = a[:, 0]
        best = a @ lsq_linear(a, b, (0, np.inf), "bvls", tol=1e-13).x
        a *= 10 ** rng.uniform(-4, 4, size)
        ours = minimum(a.T @ a, a.T @ b, nonnegative=True)
        assert ours.min() >= 0
        assert_allclose(a @ ours, best, atol=1e-6)


def test_the_minimum_is_least_squares_even_for_equal_columns(rng):
    a, b = rng.standard_normal((30, 4))[:, [0, 1, 2, 3, 0]], rng.standard_normal(30)
    assert_allclose(a @ minimum(a.T @ a, a.T @ b), a @ np.linalg.lstsq(a, b)[0], atol=1e-6)
