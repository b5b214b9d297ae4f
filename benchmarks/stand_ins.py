"""Simulated data of kinds that the real sets lack. Each maker returns training and test rows."""

import numpy as np
import pandas as pd

import nbsmodels as nbs

_N_TEST = 500


def _frames(x, y, x_size, y_size):
    names = [f"Y_{i // y_size:02}.y{i}" for i in range(y.shape[1])]
    names += [f"X_{i // x_size:02}.x{i}" for i in range(x.shape[1])]
    frame = pd.DataFrame(np.hstack([y, x]), columns=names)
    return frame.iloc[:-_N_TEST], frame.iloc[-_N_TEST:]


def _correlated(rng, n, p):
    shape = n + _N_TEST, p
    factors = rng.standard_normal((shape[0], 3)) @ rng.standard_normal((3, p))
    return rng.standard_normal(shape) + 0.4 * factors


def _with_noise(rng, signal):
    return signal + signal.std(axis=0) * rng.standard_normal(signal.shape)


def spectra(rng):
    """80 mixtures of 12 substances at 300 wavelengths, with a drifting baseline; 4 are assayed."""
    n, waves = 80 + _N_TEST, np.linspace(0, 1, 300)
    centres, widths = rng.random((12, 3, 1)), rng.uniform(0.03, 0.15, (12, 3, 1))
    pure = np.exp(-(((waves - centres) / widths) ** 2)).sum(axis=1)
    amounts = 1 + rng.standard_normal((n, 12)) * rng.permutation(np.geomspace(0.3, 0.02, 12))
    x = (amounts @ pure) * rng.normal(1, 0.03, (n, 1)) + rng.normal(0, 0.3, (n, 1))
    x += rng.normal(0, 0.2, (n, 1)) * waves + rng.normal(0, 1e-3, x.shape)
    y = amounts[:, :4] + 0.05 * amounts[:, :4].std(axis=0) * rng.standard_normal((n, 4))
    return _frames(x, y, 20, 2)


def counts(rng):
    """Overdispersed counts of 24 species at 70 sites, along two gradients that 15 columns trace."""
    n = 70 + _N_TEST
    gradients = rng.standard_normal((n, 2))
    x = gradients @ rng.standard_normal((2, 15)) + rng.standard_normal((n, 15))
    x[:, ::3] = np.exp(x[:, ::3] / 2)
    distance = ((gradients[:, None] - rng.normal(0, 1.3, (24, 2))) ** 2).sum(axis=2)
    rate = np.exp(rng.normal(1.5, 0.7, 24) - distance / 3) * rng.gamma(1.0, 1.0, (n, 24))
    return _frames(x, rng.poisson(rate), 3, 6)


def scattered(rng):
    """Each of 20 responses has 3 covariates of its own, anywhere among 200; R² is 0.5."""
    x = _correlated(rng, 100, 200)
    parts = [x[:, rng.choice(200, 3, replace=False)] @ rng.choice([-1, 1], 3) for _ in range(20)]
    return _frames(x, _with_noise(rng, np.column_stack(parts)), 10, 5)


def shared_rows(rng):
    """All 20 responses use the same 6 of 200 covariates; R² is 0.5."""
    x = _correlated(rng, 100, 200)
    signal = x[:, rng.choice(200, 6, replace=False)] @ rng.standard_normal((6, 20))
    return _frames(x, _with_noise(rng, signal), 10, 5)


def blocks_on_background(rng):
    """The paper's design with 60 responses, plus effects of sd 0.15 everywhere."""
    sim = nbs.datasets.make_blocks(q=60, zeros=0.6, n_test=_N_TEST, random_state=rng)
    rows = pd.concat([sim.data, sim.test])
    x, y = rows[sim.X.columns].to_numpy(), rows[sim.Y.columns].to_numpy()
    return _frames(x, y + x @ rng.normal(0, 0.15, (200, 60)), 20, 20)


MAKERS = (spectra, counts, scattered, shared_rows, blocks_on_background)
