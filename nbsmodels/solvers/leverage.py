"""The errors of a linear fit on rows that it left out, from its residuals and its hat matrix."""

import numpy as np

from nbsmodels.core.types import Floats, Ints

# A row with less than this of its own residual has a parameter to itself.
_LEAST_FREEDOM = 1e-9


def cluster_rows(codes: Ints) -> list[Ints]:
    """Return the rows of each cluster."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def cluster_sums(values: Floats, codes: Ints) -> Floats:
    """Sum the rows of each cluster."""
    order = np.argsort(codes, kind="stable")
    return np.add.reduceat(values[order], np.unique(codes[order], return_index=True)[1])


def clusters_used(basis: Floats, codes: Ints) -> float:
    """Return how many of the clusters' means some orthonormal columns (n, p) explain."""
    sizes = np.unique(codes, return_counts=True)[1]
    return float((np.square(cluster_sums(basis, codes)).sum(axis=1) / sizes).sum())


def left_out_errors(
    resid: Floats, left: Floats, right: Floats, units: Ints | None, power: float = 1.0
) -> Floats:
    """Divide each unit's residuals by a `power` of its block of I - H, where H is left @ right.T.

    Each row is a unit if `units` (n,) is None; one that has a parameter to itself gets NaN.
    A parameter that belongs to one of the `units` stays as it was fitted.
    """
    if units is None:
        freedom = 1 - np.einsum("ij,ij->i", left, right)
        return resid / np.where(freedom > _LEAST_FREEDOM, freedom, np.nan)[:, None] ** power
    errors, order = np.empty_like(resid), np.argsort(units, kind="stable")
    _, starts, sizes = np.unique(units[order], return_index=True, return_counts=True)
    for size in np.unique(sizes):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        # The blocks, on no more axes than a unit has rows or the fit columns.
        axes, inner = np.linalg.qr(left[rows])
        values, turn = np.linalg.eigh(inner @ (right[rows].transpose(0, 2, 1) @ axes))
        freedom, axes = np.where(1 - values > _LEAST_FREEDOM, 1 - values, 1.0), axes @ turn
        along = axes.transpose(0, 2, 1) @ resid[rows]
        errors[rows] = resid[rows] + axes @ ((freedom**-power - 1)[:, :, None] * along)
    return errors
