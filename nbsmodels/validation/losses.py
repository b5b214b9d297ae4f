"""The losses of held-out predictions, by response and by fold."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Floats
from nbsmodels.design import Design
from nbsmodels.errors import OptionError
from nbsmodels.selection.record import block_frame
from nbsmodels.solvers.problem import Split
from nbsmodels.working.sample import Sample


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """Held-out errors; made by `NBS.cross_validate`.

    Attributes
    ----------
    test_mse, std_err : float
        The mean squared error over responses, each in units of its variance, and its standard
        error over folds. Predicting the mean gives about 1. Rows count by their weights, and
        gaps do not count.
    mse, rsquared : pandas.Series
        Each response's error in its own units, and 1 less its ratio to the training mean's.
    folds : pandas.DataFrame
        For each fold, ``n_train``, ``n_test``, ``n_blocks`` and ``test_mse``.
    predictions : pandas.DataFrame
        Each row's held-out prediction: the mean if it has several, NaN if none.
    frequency : pandas.DataFrame
        The share of folds that selected each block.
    rsquared_own_lags : pandas.Series or None
        With ``own_lags=``, the `rsquared` of the autoregression and the adjusters alone.
    """

    test_mse: float
    std_err: float
    mse: pd.Series
    rsquared: pd.Series
    folds: pd.DataFrame
    predictions: pd.DataFrame
    frequency: pd.DataFrame
    rsquared_own_lags: pd.Series | None = None

    def __repr__(self) -> str:
        alone = self.rsquared_own_lags
        beside = "" if alone is None else f", and {alone.mean():.3f} by the own lags alone"
        return (
            f"Cross-validation, {len(self.folds)} folds: test MSE {self.test_mse:.4g} "
            f"(s.e. {self.std_err:.2g}) of the responses' variance; mean R-squared "
            f"{self.rsquared.mean():.3f}{beside}; {self.folds['n_blocks'].mean():.1f} blocks a fold"
        )


@dataclass(frozen=True, eq=False, repr=False)
class DevianceValidation:
    """Held-out deviances; made by `NBS.cross_validate` under a family or an offset.

    Attributes
    ----------
    test_deviance, std_err : float
        The mean of `deviance` over the responses, and its standard error over folds.
    deviance, deviance_explained : pandas.Series
        Each response's mean deviance for a row of average weight, and 1 less its ratio to that of
        the intercept and the offset alone. A negative binomial has each fold's own dispersion.
    folds : pandas.DataFrame
        For each fold, ``n_train``, ``n_test``, ``n_blocks`` and ``test_deviance``.
    predictions : pandas.DataFrame
        Each row's held-out mean: their average if it has several, NaN if none.
    frequency : pandas.DataFrame
        The share of folds that selected each block.
    """

    test_deviance: float
    std_err: float
    deviance: pd.Series
    deviance_explained: pd.Series
    folds: pd.DataFrame
    predictions: pd.DataFrame
    frequency: pd.DataFrame

    @property
    def test_mse(self) -> float:
        """Refused under a family or an offset."""
        raise OptionError("`test_mse` has no meaning for this fit. See `test_deviance`.")

    def __repr__(self) -> str:
        return (
            f"Cross-validation, {len(self.folds)} folds: test deviance {self.test_deviance:.4g} "
            f"(s.e. {self.std_err:.2g}); mean explained {self.deviance_explained.mean():.3f}; "
            f"{self.folds['n_blocks'].mean():.1f} blocks a fold"
        )


class FoldFit(NamedTuple):
    """A fold's held-out η (m, Q) less the offset; its intercepts alone, dispersions and blocks."""

    eta: Floats
    level: Floats
    dispersion: Floats | None
    mask: Bools


def measure_losses(
    design: Design, splits: tuple[Split, ...], done: list[FoldFit]
) -> CrossValidation | DevianceValidation:
    """Measure each fold's predictions by the deviance of its held-out rows."""
    y, laws = design.y, design.laws
    total, count = np.zeros(y.values.shape), np.zeros((design.nobs, 1))
    (own, null, mass), typical = np.zeros((3, len(splits), len(y.labels))), np.ones(len(y.labels))
    for i, ((_, test), fold) in enumerate(zip(splits, done, strict=True)):
        total[test] += laws.mean(fold.eta + laws.offsets(design.nobs)[test])
        count[test] += 1
        for responses in laws.by_family.values():
            whole = Sample.of(design, responses, fold.dispersion)
            sample = whole.on_rows(test)
            typical[responses] = np.maximum(whole.typical_weight, 1e-300)
            own[i, responses] = sample.deviances(fold.eta[:, responses].T).sum(axis=1)
            null[i, responses] = sample.deviances(fold.level[responses, None]).sum(axis=1)
            mass[i, responses] = sample.weights.sum(axis=1) / typical[responses]

    is_plain, varies, masks = design.outcomes is None, ~y.constant, np.array([f.mask for f in done])
    losses = own / (typical * y.scale**2) if is_plain else own
    mean, std_err, by_fold = _pooled(losses[:, varies], mass[:, varies])
    columns = {
        "n_train": [len(train) for train, _ in splits],
        "n_test": [len(test) for _, test in splits],
        "n_blocks": masks.sum(axis=(1, 2)),
        "test_mse" if is_plain else "test_deviance": by_fold,
    }
    tables = (
        pd.DataFrame(columns).rename_axis("fold"),
        pd.DataFrame(_ratio(total, count), design.index, y.labels),
        block_frame(masks.mean(axis=0), design.x_groups, design.y_groups),
    )
    deviance = pd.Series(_ratio(own.sum(axis=0), mass.sum(axis=0)), y.labels, name="deviance")
    explained = pd.Series(1 - _ratio(own.sum(axis=0), null.sum(axis=0)), y.labels).where(varies)
    if is_plain:
        mse = (deviance / typical).rename("mse")
        return CrossValidation(mean, std_err, mse, explained.rename("rsquared"), *tables)
    explained = explained.rename("deviance_explained")
    return DevianceValidation(mean, std_err, deviance.where(varies), explained, *tables)


def _pooled(losses: Floats, masses: Floats) -> tuple[float, float, Floats]:
    """Return the mean loss, its standard error over folds, and each fold's loss.

    `losses` and `masses` (folds, responses) are sums over each fold's held-out rows.
    """
    # Each response counts alike in the whole, however many rows it has.
    totals = np.maximum(masses.sum(axis=0), 1e-300)
    shares, parts = ((values / totals).sum(axis=1) for values in (masses, losses))
    by_fold, mean = _ratio(parts, shares), parts.sum() / shares.sum()
    spread = np.nansum(shares * (by_fold - mean) ** 2) / shares.sum()
    std_err = float(np.sqrt(spread / (len(losses) - 1))) if len(losses) > 1 else np.nan
    return float(mean), std_err, by_fold


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, np.nan)
