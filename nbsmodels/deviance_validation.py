"""Held-out deviance under a family, with the whole procedure repeated inside each fold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels._types import Bools, Floats
from nbsmodels.cross_validation import held_out_folds, pool_folds
from nbsmodels.design import Design
from nbsmodels.glm.estimate import linear_predictors, null_predictors
from nbsmodels.glm.sample import Sample
from nbsmodels.pipeline import Settings, run
from nbsmodels.results.family.state import gaussian_only
from nbsmodels.runtime import WITHIN_TASK, Execution
from nbsmodels.selection.result import block_frame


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
        """Refused under a family."""
        raise gaussian_only("`test_mse`", "See `test_deviance`.")

    def __repr__(self) -> str:
        return (
            f"Cross-validation, {len(self.folds)} folds: test deviance {self.test_deviance:.4g} "
            f"(s.e. {self.std_err:.2g}); mean explained {self.deviance_explained.mean():.3f}; "
            f"{self.folds['n_blocks'].mean():.1f} blocks a fold"
        )


def validate_deviance(
    design: Design, settings: Settings, plan: Any, execution: Execution
) -> DevianceValidation:
    """Select and fit on each fold's training rows, and measure the deviance of the others."""
    outcomes = design.outcomes
    assert outcomes is not None
    splits, done = held_out_folds(design, settings, plan, execution, _fit_and_predict)
    total, count = np.zeros(design.y.values.shape), np.zeros((design.nobs, 1))
    own, null, mass = np.zeros((3, len(splits), len(design.y.labels)))
    offset = np.zeros(design.nobs) if outcomes.offset is None else outcomes.offset
    for fold, ((_, test), ((eta, level, dispersion), _)) in enumerate(
        zip(splits, done, strict=True)
    ):
        total[test] += outcomes.mean(eta + offset[test, None])
        count[test] += 1
        for responses in outcomes.by_family.values():
            whole = Sample.of(design, responses, dispersion)
            sample = whole.on_rows(test)
            own[fold, responses] = sample.deviances(eta[:, responses].T).sum(axis=1)
            null[fold, responses] = sample.deviances(level[responses, None]).sum(axis=1)
            typical = whole.weights.sum(axis=1) / np.count_nonzero(whole.weights, axis=1)
            mass[fold, responses] = sample.weights.sum(axis=1) / typical
    varies, masses = ~design.y.constant, np.maximum(mass.sum(axis=0), 1e-300)
    deviance = np.where(varies, own.sum(axis=0) / masses, np.nan)
    masks, labels = np.array([mask for _, mask in done]), design.y.labels
    mean, std_err, folds = pool_folds(
        splits, masks, own[:, varies], mass[:, varies], "test_deviance"
    )
    explained = 1 - deviance * masses / np.maximum(null.sum(axis=0), 1e-300)
    return DevianceValidation(
        mean,
        std_err,
        pd.Series(deviance, labels, name="deviance"),
        pd.Series(explained, labels, name="deviance_explained"),
        folds,
        pd.DataFrame(total / np.where(count > 0, count, np.nan), design.index, labels),
        block_frame(masks.mean(axis=0), design.x_groups, design.y_groups),
    )


def _fit_and_predict(
    train: Design, settings: Settings, x: Floats, z: Floats
) -> tuple[tuple[Floats, Floats, Floats | None], Bools]:
    """Return the held-out η, the intercepts alone and the dispersions; and the selection."""
    assert train.outcomes is not None
    state = run(train, settings, WITHIN_TASK)
    eta, dispersion = (
        linear_predictors(train, state.coefficients, x, z),
        state.coefficients.dispersion,
    )
    level = eta.mean(axis=0)
    for responses in train.outcomes.by_family.values():
        if len(responses := responses[~train.y.constant[responses]]):
            level[responses] = null_predictors(Sample.of(train, responses, dispersion))[:, 0]
    return (eta, level, dispersion), state.selection.mask
