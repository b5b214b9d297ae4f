"""Test error, with the whole procedure repeated inside each fold."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nbsmodels.api.pipeline import Settings, run
from nbsmodels.core.types import Floats
from nbsmodels.design import Design
from nbsmodels.design.random_terms import RandomTerm
from nbsmodels.errors import name_some, warn
from nbsmodels.inference import InferenceOptions
from nbsmodels.runtime.tasks import WITHIN_TASK, Execution, run_tasks
from nbsmodels.selection import SelectOptions
from nbsmodels.solvers.problem import Split
from nbsmodels.validation.folds import make_splits
from nbsmodels.validation.losses import CrossValidation, DevianceValidation, FoldFit, measure_losses
from nbsmodels.working.newton import null_predictors
from nbsmodels.working.sample import samples_of

# A fold's other rows: x and z, standardised as its training rows are, the random terms and lags.
HeldOut = tuple[Floats, Floats, list[RandomTerm], Floats | None]


def cross_validate(
    design: Design, settings: Settings, plan: Any, execution: Execution
) -> CrossValidation | DevianceValidation:
    """Select and fit on each fold's training rows, and measure the deviance of the others."""
    # Another seed than the penalty's folds, so that the two sets do not coincide.
    splits = make_splits(plan, design, settings.units(design), settings.select.random_state + 1)
    found = measure_losses(design, splits, _fit_folds(design, settings, splits, execution))
    if design.lags is None or not isinstance(found, CrossValidation):
        return found
    nothing = SelectOptions(given=np.zeros(found.frequency.shape, dtype=bool))
    settings = replace(settings, select=nothing, infer=InferenceOptions("none"), background=False)
    alone = measure_losses(design, splits, _fit_folds(design, settings, splits, execution))
    assert isinstance(alone, CrossValidation)
    return replace(found, rsquared_own_lags=alone.rsquared.rename("rsquared_own_lags"))


def _fit_folds(
    design: Design, settings: Settings, splits: tuple[Split, ...], execution: Execution
) -> list[FoldFit]:
    constant = dict[Any, None]()

    def tasks() -> Iterator[tuple[Any, ...]]:
        for rows, test in splits:
            train = design.take(rows)
            for part, whole in ((train.x, design.x), (train.y, design.y)):
                constant.update(dict.fromkeys(part.labels[part.constant & ~whole.constant]))
            sides = (train.x, design.x), (train.z, design.z)
            x, z = (part.rescale(whole.unweighted(test), whole) for part, whole in sides)
            lags = None if design.lags is None else design.lags[test]
            yield train, settings.take(rows), (x, z, [t.take(test) for t in design.random], lags)

    execution = execution.for_arrays_of(design.x.values.size)
    done = run_tasks(_fit_and_predict, tasks(), len(splits), execution, label="folds")
    if constant:
        warn(f"Constant within a fold's training rows, and set aside there: {name_some(constant)}.")
    return done


def _fit_and_predict(train: Design, settings: Settings, held_out: HeldOut) -> FoldFit:
    state, (x, z, terms, lags) = run(train, settings, WITHIN_TASK), held_out
    coefficients, y = state.coefficients, train.y
    eta = coefficients.predict(x, z) * y.scale + y.mean
    eta += coefficients.own_part(y.scale, terms, lags)
    level = np.where(train.linked, eta[0], y.mean)
    for responses, sample in samples_of(train, coefficients.dispersion):
        level[responses] = null_predictors(sample)[:, 0]
    return FoldFit(eta, level, coefficients.dispersion, state.selection.mask)
