import numpy as np
import pytest

from nbsmodels.solvers.projection import decompose


@pytest.mark.parametrize("n_columns", [12, 240])
@pytest.mark.parametrize("gap", [1e-1, 1e-3, 1e-6])
def test_weak_and_missing_axes_are_those_of_a_full_decomposition(n_columns, gap):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(400, n_columns)), rng.normal(size=(400, 2))
    x[:, 1] = x[:, 0] + gap * x[:, 1]
    x[:, 4] = x[:, 2] - x[:, 3]
    span = decompose(x)
    expected = np.linalg.svd(x, compute_uv=False)[:-1]
    np.testing.assert_allclose(np.sort(span.singular)[::-1], expected, rtol=1e-8)
    np.testing.assert_allclose(span.basis.T @ span.basis, np.eye(n_columns - 1), atol=1e-8)
    assert np.flatnonzero(span.aliased).tolist() == [2, 3, 4]
    least_squares = np.linalg.lstsq(x, y, rcond=1e-10)[0]
    np.testing.assert_allclose(x @ span.solve(y), x @ least_squares, atol=1e-7)
