"""The degrees of freedom of CR2 errors (Pustejovsky and Tipton, 2018).

The estimated covariance of m contrasts is matched to a Wishart law by its total variance, under
independent errors of equal variance. For one contrast that is Satterthwaite's rule.
"""

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.solvers.leverage import cluster_rows, left_out_errors
from nbsmodels.working.whitening import batches

# CR2 is unbiased, unless a cluster has a parameter to itself. Its mean then falls short by more.
_UNBIASED = 1e-6


def cluster_df(influence: Floats, hat: Floats, codes: Ints) -> Floats:
    """Return the df (T,) of T sets of contrasts, with `influence` (n, T, m); `hat` is (n, k).

    They are NaN for a set that a single cluster decides.
    """
    (n, count, m), clusters = influence.shape, cluster_rows(codes)
    adjusted = left_out_errors(influence.reshape(n, -1), hat, hat, codes, power=0.5)
    sets, adjusted = (
        values.reshape(n, count, m).transpose(1, 0, 2) for values in (influence, adjusted)
    )
    values, axes = np.linalg.eigh(sets.transpose(0, 2, 1) @ sets)
    adjusted = adjusted @ (axes / np.sqrt(np.maximum(values, 1e-300))[:, None])
    parts = batches(count, len(clusters) * hat.shape[1] * m**2)
    return np.concatenate([_wishart_df(adjusted[some], hat, clusters) for some in parts])


def _wishart_df(adjusted: Floats, hat: Floats, clusters: list[Ints]) -> Floats:
    """Do so for contrasts (T, n, m) of unit covariance that carry each cluster's correction."""
    count, _, m = adjusted.shape
    own = np.stack(
        [adjusted[:, rows].transpose(0, 2, 1) @ adjusted[:, rows] for rows in clusters], 1
    )
    fitted = np.stack([adjusted[:, rows].transpose(0, 2, 1) @ hat[rows] for rows in clusters], 1)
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
