"""The rows' covariance for one response group, measured on what the covariates leave.

On the responses themselves, a strong covariate's persistence would pass for the noise's, and
filtering would then erase its effect.
"""

from functools import cache

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.mixed.random.covariance import RandomCovariance
from nbsmodels.mixed.random.fit import has_room
from nbsmodels.mixed.random.restricted import RestrictedLikelihood
from nbsmodels.selection.search.dependence import RowFilter
from nbsmodels.solvers.projection import project_out, span_of

# Of many covariates, one is fitted for this many rows.
_ROWS_PER_COVARIATE = 10
# A lesser fall in deviance than this, which is χ²'s 1 % point, may be chance along a flat ridge.
_CLEAR_GAIN = 6.6
# Covariates leave as much of an unrelated series' lag as of the series. Of one that they hold,
# they leave less than this share.
_LAG_LEFT = 0.7


def leading_covariates(design: Design, removed: Floats, y: Floats) -> Ints:
    """Return the covariates, the closest to some response first; of many, only the closest."""
    x, df = design.x.values, len(y) - removed.shape[1]
    lengths = np.maximum(design.nobs - np.square(removed.T @ x).sum(axis=0), 1e-9)
    squares = np.square(x.T @ y) / np.outer(lengths, np.square(y).sum(axis=0))
    order = np.argsort(-squares.max(axis=1), kind="stable")
    is_ample = constants.AMPLE_ROWS * len(order) <= df
    return order if is_ample else order[: max(df // _ROWS_PER_COVARIATE, 1)]


def serial_correlation(removed: Floats, covariates: Floats, y: Floats) -> float:
    """Return the noise's correlation from row to row, on a grid that response groups can share.

    It climbs the restricted likelihood from the residuals' own correlation, which is too low where
    covariates wander as the noise does. But if they hold a response's own lag, that and correlated
    noise explain the same data. The climb then counts only if the fit is clearly better at its end.
    """
    span, step = span_of(removed, covariates / len(y) ** 0.5), constants.ROW_CORRELATION_STEP
    resid, last = project_out(span, y), int(np.arctanh(constants.MOST_ROW_CORRELATION) / step)
    lengths, lagged = np.linalg.norm(resid, axis=0), project_out(span, np.vstack([y[:1], y[:-1]]))
    holds_lag = (np.linalg.norm(lagged, axis=0) < _LAG_LEFT * lengths).any()
    resid /= np.maximum(lengths, 1e-150)

    @cache
    def deviances(place: int) -> tuple[float, float]:
        """Return the restricted deviance, and the plain one."""
        row_filter = RowFilter(float(np.tanh(place * step)))
        basis, root = np.linalg.qr(row_filter(span))
        squares = np.square(project_out(basis, row_filter(resid))).sum(axis=0) + 1e-300
        plain = (len(y) - span.shape[1]) * np.log(squares).mean()
        plain -= np.log1p(-(row_filter.correlation**2))
        return plain + np.log(root.diagonal() ** 2).sum(), plain

    first = np.clip(np.vdot(resid[1:], resid[:-1]) / y.shape[1], -0.999, 0.999)
    start = place = int(np.clip(np.round(np.arctanh(first) / step), -last, last))
    for way in (1, -1):
        while abs(place + way) <= last and deviances(place + way) < deviances(place):
            place += way
    is_clear = deviances(place)[1] < deviances(start)[1] - _CLEAR_GAIN
    return float(np.tanh(step * (place if is_clear or not holds_lag else start)))


def shared_theta(
    design: Design,
    covariance: RandomCovariance,
    removed: Floats,
    columns: Ints,
    responses: Ints,
    y: Floats,
) -> tuple[float, ...]:
    """Return one θ for the responses, rounded so that response groups can share it."""
    while len(columns) and not has_room(design, responses[:1], columns, 1 / constants.AMPLE_ROWS):
        columns = columns[: len(columns) // 2]
    span = span_of(removed, design.x.values[:, columns] / len(y) ** 0.5)
    some = y[:, :: -(-y.shape[1] // constants.WEIGHTING_RESPONSES)]
    theta = RestrictedLikelihood(covariance, span, project_out(span, some)).shared_maximum()[0]
    step = constants.ROW_CORRELATION_STEP
    return tuple((np.sinh(np.round(np.arcsinh(10 * theta) / step) * step) / 10).tolist())
