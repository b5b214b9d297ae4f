"""R's natural cubic splines. formulaic's `cr` sets other knots where values repeat."""

from typing import Any

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.errors import check_count

_DEGREE = 3


def ns(
    data: Any, df: Any = None, knots: Any = None, *, boundary_knots: Any = None, _state: dict
) -> Floats:
    """Return the basis of R's ``splines::ns``: cubic between the knots, straight beyond them."""
    from scipy.interpolate import BSpline

    x = np.asarray(data, dtype=float)
    if "knots" not in _state:
        _state["knots"] = _place_knots(x, df, knots, boundary_knots)
    sequence = np.pad(np.asarray(_state["knots"], dtype=float), _DEGREE, mode="edge")
    ends = sequence[[0, -1]]
    # The first B-spline is left to the intercept.
    splines = BSpline(sequence, np.eye(len(sequence) - _DEGREE - 1)[:, 1:], _DEGREE)
    inside = np.clip(x, *ends)
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)
    straight_at_ends = np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0][:, 2:]
    return basis @ straight_at_ends


def _place_knots(x: Floats, df: int | None, inner: Any, ends: Any) -> list[float]:
    low, high = (x.min(), x.max()) if ends is None else sorted(ends)
    if inner is None:
        shares = np.linspace(0, 1, check_count("df of ns()", 1 if df is None else df) + 1)[1:-1]
        inner = np.quantile(x[(x >= low) & (x <= high)], shares)
    knots = np.r_[low, np.sort(np.ravel(inner)), high].astype(float)
    if not (knots[0] < knots[1] and knots[-2] < knots[-1]):
        raise ValueError(
            f"its knots must lie strictly between {low:g} and {high:g}; lower df, or give knots="
        )
    return knots.tolist()
