"""Residual diagnostics: against the fit, against the normal law, and in row order."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.results.plots import canvas
from nbsmodels.results.plots.canvas import Axes
from nbsmodels.results.state import FitState

_MOST_POINTS = 20_000
# On the standardised scale, residuals this small are rounding errors.
_EXACT_FIT = 1e-10


def draw_residuals(state: FitState, response: Hashable, ax: Any) -> Any:
    """Draw up to three panels; see `Results.plot_residuals`."""
    design = state.design
    columns = np.flatnonzero(~design.y.constant)
    if response is not None:
        columns = np.array([state.response(response)])
    whose, y = f"{len(columns):,} responses, pooled", design.y
    if len(columns) == 1:
        (whose,) = canvas.as_labels(y.labels[columns])
    fitted = state.coefficients.linear_predictors(design)[:, columns]
    if design.outcomes is not None:
        fitted = fitted + design.outcomes.offsets(design.nobs, of=columns)
        resid = state.residuals("deviance")[:, columns]
        x_words, y_words = "linear predictor", "deviance residual"
    else:
        resid = state.residuals("response")[:, columns] * y.root[:, None]
        x_words, y_words = "fitted value", "residual"
        if len(columns) > 1:
            fitted = (fitted - y.mean[columns]) / y.scale[columns]
            resid /= np.maximum(np.nanstd(resid, axis=0), _EXACT_FIT * y.scale[columns])
            x_words, y_words = "standardised fitted value", "standardised residual"
    y_words = "weighted " * (design.weights is not None) + y_words

    axes = canvas.panels(ax, (10.5, 3.6), 3, ncols=3, sharey=True)
    rows = np.repeat(np.flatnonzero(design.kept) + 1.0, len(columns))
    known = ~np.isnan(resid)
    rows, fitted, resid = rows[known.ravel()], fitted[known], resid[known]
    order = np.argsort(resid, kind="stable")
    # Evenly spaced ranks keep the shape of the cloud, and both of its ends.
    ranks = np.linspace(0, len(order) - 1, min(len(order), _MOST_POINTS)).round().astype(int)
    shown = order[ranks]
    _scatter(axes[0], fitted[shown], resid[shown], x_words)
    axes[0].axhline(0, color=canvas.VERMILION, linewidth=1)
    axes[0].set_ylabel(y_words)
    thinned = f"{len(shown):,} of {len(resid):,} points"
    canvas.set_title(axes[0], f"Residuals of {whose}", thinned * (len(shown) < len(resid)))
    if len(axes) == 1:
        return axes[0]

    from scipy.special import ndtri

    _scatter(axes[1], ndtri((ranks + 0.5) / len(order)), resid[shown], "normal quantile")
    low, high = np.quantile(resid, [0.25, 0.75])
    slope = (high - low) / (2 * ndtri(0.75))
    axes[1].axline((0, (low + high) / 2), slope=slope, color=canvas.VERMILION, linewidth=1)
    canvas.set_title(axes[1], "Against a normal distribution")
    _scatter(axes[2], rows[shown], resid[shown], "row of the data")
    axes[2].axhline(0, color=canvas.VERMILION, linewidth=1)
    canvas.set_title(axes[2], "In row order")
    return np.array(axes)


def _scatter(ax: Axes, x: Floats, y: Floats, caption: str) -> None:
    many = len(x) > canvas.MANY_MARKS
    size, opacity = (4, 0.3) if many else (12, 0.6)
    ax.scatter(x, y, size, canvas.BLUE, alpha=opacity, linewidth=0, rasterized=len(x) > 500)
    ax.set_xlabel(caption)
