"""Test error, with the whole procedure repeated inside each fold."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels._types import Bools, Floats
from nbsmodels.design import Design
from nbsmodels.errors import name_some, warn
from nbsmodels.estimation.folds import make_splits
from nbsmodels.pipeline import Settings, run
from nbsmodels.runtime import WITHIN_TASK, Execution, run_tasks
from nbsmodels.selection.result import block_frame
from nbsmodels.solvers.problem import Split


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
    """

    test_mse: float
    std_err: float
    mse: pd.Series
    rsquared: pd.Series
    folds: pd.DataFrame
    predictions: pd.DataFrame
    frequency: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"Cross-validation, {len(self.folds)} folds: test MSE {self.test_mse:.4g} "
            f"(s.e. {self.std_err:.2g}) of the responses' variance; mean R-squared "
            f"{self.rsquared.mean():.3f}; {self.folds['n_blocks'].mean():.1f} blocks a fold"
        )


def held_out_folds(
    design: Design,
    settings: Settings,
    plan: Any,
    execution: Execution,
    fit_and_predict: Callable[[Design, Settings, Floats, Floats], tuple[Any, Bools]],
) -> tuple[tuple[Split, ...], list[tuple[Any, Bools]]]:
    """Call `fit_and_predict` on each fold, with the held-out rows on the training rows' scale."""
    # Another seed than the penalty's folds, so that the two sets do not coincide.
    seed, constant = settings.select.random_state + 1, dict[Any, None]()
    splits = make_splits(plan, design, settings.units(design.nobs), seed)

    def tasks() -> Iterator[tuple[Any, ...]]:
        for rows, test in splits:
            train = design.take(rows)
            for part, whole in ((train.x, design.x), (train.y, design.y)):
                constant.update(dict.fromkeys(part.labels[part.constant & ~whole.constant]))
            sides = (train.x, design.x), (train.z, design.z)
            held_out = (part.rescale(whole.unweighted(test), whole) for part, whole in sides)
            yield train, settings.take(rows), *held_out

    execution = execution.for_arrays_of(design.x.values.size)
    done = run_tasks(fit_and_predict, tasks(), len(splits), execution, label="folds")
    if constant:
        warn(f"Constant within a fold's training rows, and set aside there: {name_some(constant)}.")
    return splits, done


def pool_folds(
    splits: tuple[Split, ...], masks: Bools, losses: Floats, masses: Floats, name: str
) -> tuple[float, float, pd.DataFrame]:
    """Return the mean loss, its standard error over folds, and the table of folds.

    `losses` and `masses` (folds, responses) are sums over each fold's held-out rows.
    """
    # Each response counts alike in the whole, however many rows it has.
    totals = np.maximum(masses.sum(axis=0), 1e-300)
    shares, parts = ((values / totals).sum(axis=1) for values in (masses, losses))
    by_fold, mean = _ratio(parts, shares), parts.sum() / shares.sum()
    spread = np.nansum(shares * (by_fold - mean) ** 2) / shares.sum()
    std_err = float(np.sqrt(spread / (len(splits) - 1))) if len(splits) > 1 else np.nan
    folds = {
        "n_train": [len(train) for train, _ in splits],
        "n_test": [len(test) for _, test in splits],
        "n_blocks": masks.sum(axis=(1, 2)),
        name: by_fold,
    }
    return float(mean), std_err, pd.DataFrame(folds).rename_axis("fold")


def cross_validate(
    design: Design, settings: Settings, plan: Any, execution: Execution
) -> CrossValidation:
    """Select and fit on each fold's training rows, and predict the others."""
    splits, done = held_out_folds(design, settings, plan, execution, _fit_and_predict)
    y, varies = design.y, ~design.y.constant
    total, count = np.zeros(y.values.shape), np.zeros((design.nobs, 1))
    errors, baselines, masses = [], [], []
    for (train, test), (predicted, _) in zip(splits, done, strict=True):
        total[test] += predicted
        count[test] += 1
        actual, trained = y.unweighted(test), y.unweighted(train)
        mass, train_mass = (
            ~np.isnan(values) * y.root[rows, None] ** 2
            for values, rows in ((actual, test), (trained, train))
        )
        mean = _ratio(np.nansum(train_mass * trained, axis=0), train_mass.sum(axis=0))
        errors.append(np.nansum(mass * ((predicted - y.mean) / y.scale - actual) ** 2, axis=0))
        baselines.append(np.nansum(mass * (actual - mean) ** 2, axis=0))
        masses.append(mass.sum(axis=0))

    mse, baseline = (_ratio(np.sum(s, axis=0), np.sum(masses, axis=0)) for s in (errors, baselines))
    masks = np.array([mask for _, mask in done])
    losses, weights = np.array(errors)[:, varies], np.array(masses)[:, varies]
    test_mse, std_err, folds = pool_folds(splits, masks, losses, weights, "test_mse")
    return CrossValidation(
        test_mse,
        std_err,
        pd.Series(mse * y.scale**2, y.labels, name="mse"),
        pd.Series(1 - _ratio(mse, baseline), y.labels, name="rsquared"),
        folds,
        pd.DataFrame(total / np.where(count > 0, count, np.nan), design.index, y.labels),
        block_frame(masks.mean(axis=0), design.x_groups, design.y_groups),
    )


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, np.nan)


def _fit_and_predict(
    train: Design, settings: Settings, x: Floats, z: Floats
) -> tuple[Floats, Bools]:
    state = run(train, settings, WITHIN_TASK)
    return state.coefficients.predict(x, z) * train.y.scale + train.y.mean, state.selection.mask
