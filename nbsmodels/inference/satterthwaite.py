"""Degrees of freedom that depend on the estimate: beside random terms, and of CR2 errors."""

from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.mixed.random.fit import RandomFit, joint_df
from nbsmodels.mixed.random.independent import IndependentRows
from nbsmodels.solvers.leverage import cluster_rows, left_out_errors
from nbsmodels.working.whitening import batches

# CR2 is unbiased, unless a cluster has a parameter to itself. Its mean then falls short by more.
_UNBIASED = 1e-6


class RandomFreedom(NamedTuple):
    """The df of estimates from the `fit`'s whitened rows, or from those `rotated`."""

    fit: RandomFit
    rotated: IndependentRows | None = None

    def __call__(self, influence: Floats) -> Floats:
        """Return those (T, q) of T sets of m estimates, whose `influence` is (q n, T, m)."""
        (_, count, m), n = influence.shape, self.fit.design.nobs
        if self.rotated is not None:
            influence = self.rotated.before_rotation(influence.reshape(n, -1))
        each = self.fit.degrees_of_freedom(influence.reshape(-1, n, count * m).swapaxes(0, 1))
        return joint_df(each.reshape(-1, count, m)).T

    def alone(self, r: int) -> "RandomFreedom":
        """Return those of the r-th response."""
        return self if len(self.fit.responses) == 1 else RandomFreedom(self.fit.alone(r))


def cluster_df(influence: Floats, hat: Floats, codes: Ints) -> Floats:
    """Return CR2's df (T,) for T sets of contrasts, with `influence` (n, T, m); `hat` is (n, k).

    A set's estimated covariance is matched to a Wishart law by its total variance, under errors
    that are independent and alike (Pustejovsky and Tipton, 2018). NaN if one cluster decides it.
    """
    (n, count, m), clusters = influence.shape, cluster_rows(codes)
    adjusted = left_out_errors(influence.reshape(n, -1), hat, hat, codes, power=0.5)
    sets, adjusted = influence.swapaxes(0, 1), adjusted.reshape(n, count, m).swapaxes(0, 1)
    values, axes = np.linalg.eigh(sets.transpose(0, 2, 1) @ sets)
    adjusted = adjusted @ (axes / np.sqrt(np.maximum(values, 1e-300))[:, None])
    parts = batches(count, len(clusters) * hat.shape[1] * m**2)
    return np.concatenate([_wishart_df(adjusted[some], hat, clusters) for some in parts])


def _wishart_df(adjusted: Floats, hat: Floats, clusters: list[Ints]) -> Floats:
    """Do so for contrasts (T, n, m) of unit covariance that carry each cluster's correction."""
    count, _, m = adjusted.shape
    own = np.stack([adjusted[:, rows].swapaxes(1, 2) @ adjusted[:, rows] for rows in clusters], 1)
    fitted = np.stack([adjusted[:, rows].swapaxes(1, 2) @ hat[rows] for rows in clusters], 1)
    # The scores of clusters g and h have the covariance own[g]·(g = h) - fitted[g] fitted[h]'.
    taken = fitted @ fitted.transpose(0, 1, 3, 2)
    left = own - taken
    # Sums over all pairs of clusters need only the Gram matrix of `fitted`, or a root of it.
    root = np.linalg.qr(fitted.reshape(count, len(clusters), -1), mode="r")
    flat = np.reshape(root, (count, -1, hat.shape[1]))
    size = flat.shape[1] // m
    pairs = (flat @ flat.transpose(0, 2, 1)).reshape(count, size, m, size, m)
    pairs = pairs.transpose(0, 1, 3, 2, 4).reshape(count, -1, m, m)
    total = _variance(left) + _variance(pairs) - _variance(taken)
    is_unbiased = np.einsum("tgss->t", left) > m - _UNBIASED
    return m * (m + 1) / np.where(is_unbiased, total, np.nan)


def _variance(blocks: Floats) -> Floats:
    """Sum tr(B²) + (tr B)² over each set's blocks (T, ·, m, m)."""
    traces = np.einsum("tgss->tg", blocks)
    return np.einsum("tgrs,tgsr->t", blocks, blocks) + np.square(traces).sum(axis=1)
