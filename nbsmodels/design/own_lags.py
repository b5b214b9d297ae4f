"""``own_lags=``: each response's last values, as adjusters that only it has."""

from dataclasses import replace

import numpy as np

from nbsmodels.core.types import Bools, Floats
from nbsmodels.design.columns import Columns
from nbsmodels.design.design import Design
from nbsmodels.design.encoding.label_json import label_index


def lagged(y: Floats, count: int) -> Floats:
    """Return the values (n, Q, count) of the rows before each row; NaN before the first."""
    lags = np.full((*y.shape, count), np.nan)
    for lag in range(1, min(count, len(y) - 1) + 1):
        lags[lag:, :, lag - 1] = y[:-lag]
    return lags


def with_own_lags(design: Design, lags: Floats) -> Design:
    """Add an empty adjuster for each of the `lags` (n, Q, k), for `complete_for` to fill."""
    z, count = design.z, lags.shape[2]
    labels = label_index([*z.labels, *(f"own_lag({lag + 1})" for lag in range(count))])
    raw = np.asfortranarray(np.hstack([z.raw(), np.zeros((design.nobs, count))]))
    return replace(design, z=Columns.standardize(raw, labels, z.weights), lags=lags)


def rows_with_past(lags: Floats, kept: Bools, needs_all: bool, notes: list[str]) -> Bools:
    """Return those of the rows `kept` that have the `lags` of some response, or of all."""
    count = np.count_nonzero(np.isfinite(lags.sum(axis=2)), axis=1)
    has_past = count >= (lags.shape[1] if needs_all else 1)
    if later := int((kept & ~has_past)[lags.shape[2] :].sum()):
        notes.append(f"Dropped {later:,} more of the rows, whose own lags are missing.")
    return kept & has_past


def less_own_lags(design: Design) -> Design:
    """Return the design in which each response has lost what its own lags explain."""
    if design.lags is None:
        return design
    values, root = design.y.unweighted().copy(order="F"), design.y.root[:, None]
    for r in np.flatnonzero(~design.y.constant).tolist():
        rows = design.rows_of(np.array([r]))
        lags = (design.lags[rows, r] - design.y.mean[r]) / design.y.scale[r]
        terms = np.hstack([lags * root[rows], root[rows], design.z.values[rows]])
        coef = np.linalg.lstsq(terms, design.y.values[rows, r], rcond=None)[0]
        values[rows, r] -= lags @ coef[: design.n_lags]
    y = design.y.with_rows(values, design.weights)
    return replace(design, y=y, y_groups=design.y_groups.without(y.constant))
