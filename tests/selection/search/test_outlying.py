"""The forward selection of outlying coefficients, beside least squares."""

import numpy as np
import pytest

from nbsmodels.selection.search.outlying import _fit_outlying


@pytest.mark.parametrize("shared", [[], [7], [7, 2]])
def test_outlying_coefficients_are_least_squares_on_the_planted_columns(rng, shared):
    n, p, own = 200, 12, [[0], [], [3, 4, 9], [3], [], [11, 0]]
    x = (rng.standard_normal((n, p)) + 0.4 * rng.standard_normal((n, 1))) * np.arange(1, p + 1)
    y = rng.standard_normal((n, len(own)))
    for j, columns in enumerate(own):
        y[:, j] += 3 * (x / x.std(axis=0))[:, shared].sum(axis=1)
        y[:, j] += 0.6 * (x / x.std(axis=0))[:, columns] @ (-1.0) ** np.arange(len(columns))
    y /= np.linalg.norm(y, axis=0)

    found, used = _fit_outlying(x, y, np.full(len(own), 1 / n), n)
    coef = np.zeros((p, len(own)))
    coef[used] = found
    for j, columns in enumerate(own):
        chosen = np.flatnonzero(coef[:, j])
        assert set(chosen) >= {*shared, *columns}
        assert coef[chosen, j] == pytest.approx(np.linalg.lstsq(x[:, chosen], y[:, j], None)[0])
    assert not coef[[1, 5, 6, 8, 10]].any()


def test_noise_has_no_outlying_coefficient(rng):
    x, y = rng.standard_normal((100, 20)), rng.standard_normal((100, 5))
    coef, used = _fit_outlying(x, y / np.linalg.norm(y, axis=0), np.full(5, 0.01), 100)
    assert coef.shape == (0, 5) and not len(used)
