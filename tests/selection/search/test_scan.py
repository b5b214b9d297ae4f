import numpy as np
import pytest
from nbsmodels.selection.search.conditional import ResponseModels
from nbsmodels.selection.search.mixed_model import FACTORS, SMALL_EFFECTS
from nbsmodels.selection.search.responses import unmixed
from nbsmodels.selection.search.space import Space
from scipy.stats import chi2

from nbsmodels.selection.search import space as spaces
from nbsmodels.selection.search.scan import ENTRY, RESPONSE, scan, standing_out, view_factors
from nbsmodels.selection.testing.sign_flips import Flips

N, Q = 40, 3
# Groups of unequal sizes: one is wider than the rows, and the last overlaps the first two.
MEMBERS = (*np.split(np.arange(120), [4, 5, 12, 16, 17, 70, 90]), np.arange(2, 9))


def simulated(rng, noise=1.0):
    x = rng.standard_normal((N, 120)) + rng.standard_normal((N, 1))
    x[:, 12:16] = x[:, :4] + 1e-3 * rng.standard_normal((N, 4))
    x -= x.mean(axis=0)
    x /= np.linalg.norm(x, axis=0)
    y = 9 * x[:, :4] @ rng.standard_normal((4, Q))
    y += noise * (x @ rng.standard_normal((120, Q)) + rng.standard_normal((N, Q)))
    return x, y - y.mean(axis=0)


def whitened(x, y, terms):
    nuisance = np.full((N, 1), N**-0.5)
    space = Space.of(x, nuisance, MEMBERS, N)
    models = ResponseModels(space, Flips(nuisance), space.responses(y), unmixed)
    return models.whitened(frozenset(terms))


def scanned(white):
    factors = view_factors(white.space.sizes, Q)
    return scan(white, np.ones(Q), white.space.panels, factors), factors


@pytest.mark.parametrize("terms", [(), (0,), (SMALL_EFFECTS, FACTORS, 0, 2), (0, 5)])
def test_a_scan_equals_whitening_each_group_in_turn(rng, terms):
    white = whitened(*simulated(rng), terms)
    found, factors = scanned(white)
    noise = np.maximum(white.noise_variances(unmixed), 1)
    for k in range(len(MEMBERS)):
        columns = white.whiten(white.space.columns(k))
        squares, lengths = (columns.T @ white.single.inside) ** 2 / noise, (columns**2).sum(axis=0)
        ratios, entries = squares.sum(axis=0) / lengths.sum(), squares / lengths[:, None]
        np.testing.assert_allclose(found.ratios[k], ratios, rtol=1e-7)
        assert found.response[k, RESPONSE] == ratios.argmax()
        assert found.response[k, ENTRY] == entries.max(axis=0).argmax()
        expected = chi2.logsf(entries.max(), 1) + np.log(factors[k, ENTRY])
        assert found.log_pvalues[k, ENTRY] == pytest.approx(expected)


def test_standing_out_is_the_test_of_dense_ridge_regression(rng):
    x, y = simulated(rng)
    white = whitened(x, y, [SMALL_EFFECTS])
    noise, small = white.model.theta
    size = small * (N - 1) / 120
    precision = np.linalg.inv(noise * np.eye(N) + size * x @ x.T)
    for columns, found in zip(MEMBERS, standing_out(white), strict=True):
        own = x[:, columns]
        without = np.linalg.inv(precision) - size * own @ own.T
        covariance = own.T @ precision @ without @ precision @ own
        explained = ((own.T @ precision @ y) ** 2 / white.model.variances).sum()
        df = np.trace(covariance) ** 2 / (covariance**2).sum()
        assert found == pytest.approx(chi2.logsf(explained / np.trace(covariance) * df, Q * df))


@pytest.mark.parametrize("noise", [1.0, 1e-3])
@pytest.mark.parametrize("terms", [(0,), (SMALL_EFFECTS, 0)])
def test_single_precision_keeps_four_digits_even_beside_a_near_copy(rng, monkeypatch, noise, terms):
    x, y = simulated(rng, noise)
    exact = scanned(whitened(x, y, terms))[0]
    monkeypatch.setattr(spaces, "_SINGLE_PRECISION_ENTRIES", 0)
    white = whitened(x, y, terms)
    assert white.space.panels[0].coordinates.dtype == np.float32
    np.testing.assert_allclose(scanned(white)[0].log_pvalues, exact.log_pvalues, atol=1e-4)
