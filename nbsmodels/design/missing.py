"""Filling the gaps of covariates, by their means or by regression on the other columns.

The responses take no part, so a filled value cannot feign an association with them.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from nbsmodels.core.notes import Note
from nbsmodels.core.types import Floats, Ints
from nbsmodels.errors import DataError, counted, name_some

Missing = Literal["drop", "raise", "mean", "available"]

_CANDIDATES, _ROWS_PER_PREDICTOR = 40, 5
_CHUNK_ENTRIES = 1_000_000
# A candidate with less of its variance left than this repeats those already chosen.
_REPEATED = 1e-8


class Filler(NamedTuple):
    """One column's regression on some others, each of them centred and 0 where it is missing."""

    column: int
    sources: list[int]
    slopes: list[float]
    shift: float


def fill_covariates(
    x: Floats, z: Floats, weights: Floats | None, labels: pd.Index, regress: bool, notes: list[str]
) -> tuple[Floats, tuple[Filler, ...] | None]:
    """Fill the gaps of `x` in place and say so in `notes`; return the means and the fillers."""
    means, gaps = _column_means(x, weights), np.isnan(x)
    if empty := name_some(labels[np.isnan(means)]):
        raise DataError(f"There is no value to average in {empty}; leave them out.")
    incomplete, fillers = np.flatnonzero(gaps.any(axis=0)), []
    if regress:
        means = np.r_[means, _column_means(z, weights)]
    if regress and len(incomplete):
        centred = np.hstack([x, z]) - means
        fillers = learn_fillers(centred, incomplete, np.isnan(centred))
    if n_cells := int(gaps.sum()):
        fill(x, z, means, fillers)
        what = f"{n_cells:,} missing cell{'s' * (n_cells > 1)}"
        how = "by regression on the other columns" if regress else "with the column's mean"
        fact = (
            f"Filled {what} in {counted(labels[incomplete], 'covariate')} {how}; standard errors "
            "treat them as observed."
        )
        remedy = "Filled rows are noisier, which robust errors such as cov_type='HC1' allow for."
        if not regress:
            fact += " That can select a null group which is correlated with a true one."
            remedy = 'missing="available" fills by regression.'
        notes.append(Note(fact, remedy))
    return means, tuple(fillers) if regress else None


def _column_means(raw: Floats, weights: Floats | None) -> Floats:
    """Return each column's mean over the rows that it has; NaN if there are none."""
    means = np.full(raw.shape[1], np.nan)
    for j, column in enumerate(raw.T):
        if (has := ~np.isnan(column)).any():
            present = column[has]
            shares = np.ones(len(present)) if weights is None else weights[has] / weights.max()
            # Averaging the differences is exact for a constant column, which so stays constant.
            means[j] = present[0] + (present - present[0]) @ (shares / shares.sum())
    return means


def learn_fillers(centred: Floats, columns: Ints, lacking: np.ndarray) -> list[Filler]:
    """Regress `columns` of `centred` (n, p), which has NaN for gaps, each on a few of the others.

    `lacking` (m, p) flags the gaps of the rows to be filled. A column that mostly lacks the same
    rows could not fill them, however well it predicts.
    """
    gaps, unit = np.isnan(centred), np.nan_to_num(centred)
    scale = np.abs(unit).max(axis=0)
    scale[scale == 0] = 1.0
    unit /= scale
    lengths = np.maximum(np.linalg.norm(unit, axis=0), 1e-300)
    fillers, size = [], max(_CHUNK_ENTRIES // unit.shape[1], 1)
    for start in range(0, len(columns), size):
        chunk = columns[start : start + size]
        for j, closeness in zip(chunk, np.abs(unit[:, chunk].T @ unit) / lengths, strict=True):
            usable = np.flatnonzero(lacking[lacking[:, j]].mean(axis=0) <= 0.5)
            near = usable[np.argsort(-closeness[usable], kind="stable")[:_CANDIDATES]]
            x, y = unit[:, near][~gaps[:, j]], unit[~gaps[:, j], j]
            x_mean, y_mean = x.mean(axis=0), y.mean()
            chosen = _forward(x - x_mean, y - y_mean, 2 * np.log(max(len(usable), np.e)))
            slopes = np.linalg.lstsq((x - x_mean)[:, chosen], y - y_mean, rcond=None)[0]
            shift = (y_mean - x_mean[chosen] @ slopes) * scale[j] if chosen else 0.0
            slopes *= scale[j] / scale[near[chosen]]
            fillers.append(Filler(int(j), near[chosen].tolist(), slopes.tolist(), float(shift)))
    return fillers


def _forward(x: Floats, y: Floats, price: float) -> list[int]:
    """Add the best of the centred columns while its squared t value exceeds `price`."""
    gram, cross, left = x.T @ x, x.T @ y, float(y @ y)
    floor, exact = _REPEATED * gram.diagonal() + 1e-300, _REPEATED**2 * left
    chosen: list[int] = []
    while len(chosen) < min(len(y) // _ROWS_PER_PREDICTOR, len(cross)) and left > exact:
        gains = cross**2 / np.where(gram.diagonal() > floor, gram.diagonal(), np.inf)
        best = int(gains.argmax())
        if gains[best] * (len(y) - 2 - len(chosen)) <= price * max(left - gains[best], 0.0):
            break
        pivot = gram[best] / gram[best, best]
        gram, cross = gram - np.outer(pivot, gram[best]), cross - pivot * cross[best]
        left -= gains[best]
        chosen.append(best)
    return chosen


def fill(x: Floats, z: Floats, means: Floats, fillers: Iterable[Filler]) -> None:
    """Fill the gaps of `x` in place; `means` and `fillers` number its columns, and then `z`'s."""
    filled, width = [], x.shape[1]
    for column, sources, slopes, shift in fillers:
        if len(rows := np.flatnonzero(np.isnan(x[:, column]))):
            cells = [x[rows, j] if j < width else z[rows, j - width] for j in sources]
            known = np.nan_to_num(np.reshape(cells, (len(sources), len(rows))).T - means[sources])
            filled.append((rows, column, means[column] + shift + known @ np.array(slopes)))
    for rows, column, values in filled:
        x[rows, column] = values
    np.copyto(x, means[:width], where=np.isnan(x))
