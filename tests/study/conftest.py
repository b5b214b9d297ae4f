import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def make_problem():
    """Return a maker of simulated, standardised data whose groups are not runs of columns."""

    def make(n=60, p=18, noise=0.5, seed=0):
        rng = np.random.default_rng(seed)
        x_groups = np.split(rng.permutation(p), [3, 8, 12])
        y_groups = np.split(rng.permutation(7), [3])
        truth = np.zeros((p, 7))
        for k, j in [(0, 0), (1, 1), (2, 0)]:
            shape = len(x_groups[k]), len(y_groups[j])
            values = rng.choice([-2.0, 0.0, 1.5], shape)
            truth[np.ix_(x_groups[k], y_groups[j])] = values
        x = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
        y = x @ truth + noise * rng.normal(size=(n, 7))
        x, y = ((a - a.mean(axis=0)) / a.std(axis=0) for a in (x, y))
        return (x, y, x_groups, y_groups), truth != 0

    return make


@pytest.fixture
def intensities():
    """Simulated intensities, labelled like the Arabidopsis data."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(118, 12))
    y = x[:, :4] @ rng.normal(size=(4, 6)) + rng.normal(size=(118, 6))
    names = [f"Y_{group}.g{gene}" for group in ("meva", "nonmeva") for gene in range(3)]
    names += [f"pathway_{group}.g{gene}" for group in "abc" for gene in range(4)]
    return pd.DataFrame(np.exp(0.3 * np.hstack([y, x])), columns=names)


@pytest.fixture
def small_real_study(monkeypatch, intensities):
    monkeypatch.setattr("nbsmodels.study.runner.load_isoprenoid", lambda path, log: intensities)
