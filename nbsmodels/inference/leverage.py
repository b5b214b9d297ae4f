"""The errors of a linear fit on rows that it left out, from its residuals and its hat matrix."""

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.selection.search.dependence import cluster_rows

# A row with less than this of its own residual has a parameter to itself.
_LEAST_FREEDOM = 1e-9


def left_out_errors(resid: Floats, left: Floats, right: Floats, units: Ints | None) -> Floats:
    """Divide each unit's residuals by its block of I - H, where H is ``left @ right.T``.

    Each row is a unit if `units` (n,) is None; one that has a parameter to itself gets NaN.
    A parameter that belongs to one of the `units` stays as it was fitted.
    """
    if units is None:
        freedom = 1 - np.einsum("ij,ij->i", left, right)
        return resid / np.where(freedom > _LEAST_FREEDOM, freedom, np.nan)[:, None]
    errors = np.empty_like(resid)
    for rows in cluster_rows(units):
        # The block, on no more axes than the unit has rows or the fit columns.
        axes, inner = np.linalg.qr(left[rows])
        values, turn = np.linalg.eigh(inner @ (right[rows].T @ axes))
        freedom, axes = np.where(1 - values > _LEAST_FREEDOM, 1 - values, 1.0), axes @ turn
        errors[rows] = resid[rows] + axes * (1 / freedom - 1) @ (axes.T @ resid[rows])
    return errors
