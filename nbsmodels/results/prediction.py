"""Predictions for new rows, with and without intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from numbers import Integral
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Columns, Design, as_frame
from nbsmodels.design.inputs.frames import has_names
from nbsmodels.design.offsets import columns_by_response, read_offset
from nbsmodels.design.outcomes import Outcomes
from nbsmodels.design.own_lags import lagged
from nbsmodels.design.random_terms import RandomTerm
from nbsmodels.design.row_choice import column_of, read_weights
from nbsmodels.errors import OptionError, is_number, name_some, warn
from nbsmodels.inference.entries import critical_value
from nbsmodels.inference.prediction_errors import prediction_errors
from nbsmodels.results.state import FitState
from nbsmodels.runtime.memory import explains_memory
from nbsmodels.runtime.tasks import single_threaded_blas

Which = Literal["mean", "linear"]
WHICH = get_args(Which)
# In standard deviations beyond the nearest training value.
_FAR = 5


def _standardize(raw: Floats, columns: Columns) -> Floats:
    return (raw - columns.mean) / columns.scale


def new_rows(state: FitState, newdata: Any, adjusters: Any) -> tuple[Floats, Floats, pd.Index]:
    """Return standardised covariates and adjusters: of `newdata`, or of the training rows."""
    design = state.design
    if newdata is None:
        return design.x.unweighted(), design.z.unweighted(), design.index
    x, z, index = design.recipe.transform(
        newdata, adjusters, lambda: np.hstack([design.x.raw(), design.z.raw()])
    )
    z = np.pad(z, [(0, 0), (0, design.n_lags)])
    x, z = _standardize(x, design.x), _standardize(z, design.z)
    _warn_if_far(state, x, z, index)
    return x, z, index


class OwnRows(NamedTuple):
    """Some rows' random terms, and their responses' last values (m, Q, k)."""

    terms: Sequence[RandomTerm]
    lags: Floats | None


def own_rows(state: FitState, newdata: Any) -> OwnRows:
    """Read those of `newdata`, or return the training rows'."""
    design, recipe = state.design, state.design.recipe
    if newdata is None or not (design.random or design.n_lags):
        return OwnRows(design.random, design.lags)
    table = recipe.table_of(newdata)
    if recipe.y is not None:
        return OwnRows((), _new_lags(design, recipe.y.fill(table), table.frame.index))
    terms = []
    for term, layout in zip_longest(design.random, recipe.slopes):
        if absent := [label for label in term.grouping if label not in table.position]:
            warn(f"The new rows lack {name_some(absent)}, so their random effects count as 0.")
        terms.append(
            term.on(table, np.empty((len(table), 0)) if layout is None else layout.fill(table))
        )
    return OwnRows(terms, None)


def _new_lags(design: Design, y: Floats, index: pd.Index) -> Floats:
    """Lag new responses. The training rows are their past if the index goes on from those."""
    assert design.lags is not None
    last, count = design.index[-1], design.n_lags
    past = np.vstack([design.lags[-1].T[::-1], design.responses()[-1]])[-count:]
    is_counted = isinstance(last, pd.Period | Integral) and len(index)
    if not (is_counted and index[0] == last + 1):
        past[:] = np.nan
    if (
        lacking := np.isnan(lags := lagged(np.vstack([past, y]), count)[count:]).any(axis=(1, 2))
    ).any():
        warn(f"The rows {name_some(index[lacking])} lack their own lags, so they get NaN.")
    return lags


def new_offsets(state: FitState, newdata: Any, offset: Any, index: pd.Index) -> Floats:
    """Return the offsets (m, Q) of the rows `index`: as given, as the formula says, or 0."""
    design, laws = state.design, state.design.laws
    if offset is not None:
        return _given_offsets(design, newdata, offset, index)
    if laws.offset is None or newdata is None:
        return laws.offsets(len(index))
    if (values := design.recipe.offset_of(newdata)) is None:
        raise OptionError(
            "The fit has an offset, which was given as values. Pass the new rows' offset=, or "
            "offset=0 for the mean at an offset of 0."
        )
    if (lacking := np.isnan(values).any(axis=1)).any():
        warn(f"The offset is missing in the rows {name_some(index[lacking])}, so they get NaN.")
    is_sum = laws.offset.shape[1] == 1
    return laws.offsets(len(index), values.sum(axis=1, keepdims=True) if is_sum else values)


def _given_offsets(design: Design, newdata: Any, offset: Any, index: pd.Index) -> Floats:
    if design.outcomes is None:
        raise OptionError("The fit has no offset; leave offset= out.")
    frame = as_frame(newdata) if has_names(newdata) else None
    kept = design.kept if newdata is None else np.ones(len(index), dtype=bool)
    given = read_offset(offset, design.y.labels, index, kept, frame)
    columns, trained = columns_by_response(design, given), design.outcomes.offset_of
    if trained is not None and given.owners is None:
        columns = np.minimum(trained, 0)
    if trained is not None and len(lacking := design.y.labels[(trained >= 0) & (columns < 0)]):
        raise OptionError(f"offset= has none for {name_some(lacking)}, which the fit gave one.")
    return replace(design.outcomes, offset_of=columns).offsets(len(index), given.values)


def new_weights(state: FitState, newdata: Any, weights: Any, index: pd.Index) -> Floats:
    """Return the weights of the rows `index`: as given, the training rows' own, or 1."""
    trained = state.design.weights
    if state.has_link and weights is not None:
        raise OptionError("Counts and classes have intervals for means only; omit weights=.")
    if weights is None:
        if trained is not None and newdata is None:
            return trained
        if trained is not None and not state.has_link and not trained.min() <= 1 <= trained.max():
            warn(
                "The intervals for new observations take a weight of 1, but the fit's weights run "
                f"from {trained.min():.3g} to {trained.max():.3g}. Pass the new rows' weights=."
            )
        return np.ones(len(index))
    if isinstance(weights, str):
        weights = column_of(weights, as_frame(newdata) if has_names(newdata) else None, "weights")
    weights = np.full(len(index), weights) if is_number(weights) else weights
    kept = state.design.kept if newdata is None else np.ones(len(index), dtype=bool)
    values = read_weights(weights, index, kept)
    if (unusable := ~(values > 0)).any():
        warn(
            f"The weight is 0 or missing in the rows {name_some(index[unusable])}, so their "
            "intervals for a new observation are NaN."
        )
    return np.where(unusable, np.nan, values)


def _used_covariates(state: FitState) -> Ints:
    background = state.coefficients.background
    return np.unique(state.nonzero[0]) if background is None else np.flatnonzero(background.weights)


def _warn_if_far(state: FitState, x: Floats, z: Floats, index: pd.Index) -> None:
    """Warn of values far outside the training range, in the columns that the fit uses."""
    design, far, labels, gaps = state.design, np.zeros(len(index), dtype=bool), [], []
    for columns, values, used in (
        (design.x, x, _used_covariates(state)),
        (design.z, z, np.flatnonzero(~design.z.constant)),
    ):
        suspects = np.intersect1d(used, np.flatnonzero((np.abs(values) > _FAR).any(axis=0)))
        training, new = columns.values[:, suspects] / columns.root[:, None], values[:, suspects]
        gap = np.nan_to_num(np.maximum(new - training.max(axis=0), training.min(axis=0) - new))
        far |= (gap > _FAR).any(axis=1)
        labels += columns.labels[suspects].tolist()
        gaps += gap.max(axis=0, initial=0.0).tolist()
    if far.any():
        worst = [labels[i] for i in np.argsort(gaps)[::-1] if gaps[i] > _FAR]
        warn(
            f"{far.sum()} of {len(index)} rows ({name_some(index[far])}) lie far outside the "
            f"training range of {name_some(worst)}, by up to {max(gaps):,.0f} standard deviations. "
            "Their predictions are extrapolations; check those values and their units."
        )


def predict(
    state: FitState,
    x: Floats,
    z: Floats,
    index: pd.Index,
    offsets: Floats,
    own: OwnRows,
    which: Which = "mean",
) -> pd.DataFrame:
    """Return the estimator's means or linear predictors, in the data's own units."""
    design = state.design
    with single_threaded_blas():
        predicted = state.coefficients.predict(x, z)
    predicted *= design.y.scale
    predicted += design.y.mean
    if (incomplete := np.isnan(predicted).any(axis=1)).any():
        used = _used_covariates(state)
        lacking = [*design.z.labels[np.isnan(z).any(axis=0)]]
        lacking += [*design.x.labels[used[np.isnan(x[:, used]).any(axis=0)]]]
        warn(
            f"{incomplete.sum()} of {len(index)} rows lack values in {name_some(lacking)}, so the "
            "predictions that need them are NaN. Fill them in, or fit with missing='available'."
        )
    predicted += state.coefficients.own_part(design.y.scale, *own)
    if design.outcomes is not None:
        predicted += offsets
        predicted = design.outcomes.mean(predicted) if which == "mean" else predicted
    return pd.DataFrame(predicted, index=index, columns=design.y.labels, copy=False)


def long_frame(like: pd.DataFrame, columns: dict[Any, Floats]) -> pd.DataFrame:
    """Stack arrays that are shaped `like` a frame of predictions, by response and row."""
    index = pd.MultiIndex.from_product(
        [like.columns, like.index.to_flat_index()], names=["response", like.index.name]
    )
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)


@explains_memory
@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Predictions with their uncertainty; the frames are rows by responses.

    Attributes
    ----------
    predicted : pandas.DataFrame
        What `Results.predict` gives.
    predicted_mean : pandas.DataFrame
        The centre of the intervals: the least-squares fit behind the standard errors, or
        `predicted` where they are measured on folds.
    se_mean, se_obs : pandas.DataFrame
        Standard errors for the mean, and for one new observation.
    df : ndarray of shape (Q,)
    """

    predicted: pd.DataFrame
    predicted_mean: pd.DataFrame
    se_mean: pd.DataFrame
    se_obs: pd.DataFrame
    df: Floats
    _law: Floats

    @property
    def use_t(self) -> bool:
        """Whether some responses' intervals use Student's t law."""
        return bool(np.isfinite(self._law).any())

    @property
    def _kinds(self) -> tuple[str, ...]:
        return "mean", "obs"

    def conf_int(self, alpha: float = 0.05, *, obs: bool = False) -> pd.DataFrame:
        """Return the lower (0) and upper (1) limits, indexed by response and row.

        Parameters
        ----------
        alpha : float
        obs : bool
            Cover a new observation, not its mean.
        """
        errors = self.se_obs if obs else self.se_mean
        margin = errors.to_numpy() * critical_value(alpha, self._law)
        centre = self.predicted_mean.to_numpy()
        return long_frame(self.predicted, {0: centre - margin, 1: centre + margin})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return statsmodels' prediction table, indexed by response and row."""
        columns = {
            "predicted": self.predicted,
            "mean": self.predicted_mean,
            "mean_se": self.se_mean,
        }
        table = long_frame(
            self.predicted, {name: frame.to_numpy() for name, frame in columns.items()}
        )
        for kind in self._kinds:
            limits = self.conf_int(alpha, obs=kind == "obs").to_numpy()
            table[f"{kind}_ci_lower"], table[f"{kind}_ci_upper"] = limits.T
        return table

    def __repr__(self) -> str:
        return repr(self.summary_frame())


@explains_memory
@dataclass(frozen=True, eq=False, repr=False)
class FamilyPrediction(Prediction):
    """The `Prediction` under a family or an offset.

    Attributes
    ----------
    predicted_mean, se_mean : pandas.DataFrame
        The mean that `linear` gives, and its standard error by the delta method.
    linear, se_linear : pandas.DataFrame
        The linear predictor of the fit behind the standard errors, and its standard error.
    """

    linear: pd.DataFrame
    se_linear: pd.DataFrame
    _outcomes: Outcomes

    @property
    def _kinds(self) -> tuple[str, ...]:
        return ("mean",) if self._outcomes.linked.any() else super()._kinds

    def conf_int(self, alpha: float = 0.05, *, obs: bool = False) -> pd.DataFrame:
        """Return the lower (0) and upper (1) limits, found on the scale of the link."""
        if obs and "obs" not in self._kinds:
            raise OptionError("Counts and classes have intervals for means only; leave obs= out.")
        errors = self.se_obs if obs else self.se_linear
        margin = errors.to_numpy() * critical_value(alpha, self._law)
        limits = (self._outcomes.mean(self.linear.to_numpy() + side * margin) for side in (-1, 1))
        return long_frame(self.predicted, dict(enumerate(limits)))


def predict_with_intervals(
    state: FitState,
    x: Floats,
    z: Floats,
    index: pd.Index,
    offsets: Floats,
    own: OwnRows,
    weights: Floats,
) -> Prediction:
    """Return predictions with their standard errors."""
    design, inference = state.design, state.inference
    state.require_inference()
    predicted = predict(state, x, z, index, offsets, own)
    with single_threaded_blas():
        linear, error, obs_error, df, law = prediction_errors(
            inference,
            design,
            state.coefficients,
            lambda: state.held_out_errors,
            x,
            z,
            weights,
            own.lags,
        )
    if (random := state.coefficients.random) is not None:
        obs_error = np.sqrt(obs_error**2 + random.row_variances(own.terms).sum(axis=0))

    def label(*arrays: Floats) -> list[pd.DataFrame]:
        return [pd.DataFrame(values, index=index, columns=predicted.columns) for values in arrays]

    if (outcomes := design.outcomes) is None:
        middle, se_mean, se_obs = label(linear, error, obs_error)
        return Prediction(predicted, middle, se_mean, se_obs, df, law)
    mean, slopes = outcomes.mean(linear := linear + offsets), np.empty(linear.shape)
    for family, responses in outcomes.by_family.items():
        slopes[:, responses] = family.slope(mean[:, responses])
    middle, se_mean, se_obs = label(
        mean, error * slopes, np.where(outcomes.linked, np.nan, obs_error)
    )
    centre, se_linear = label(linear, error)
    return FamilyPrediction(
        predicted, middle, se_mean, se_obs, df, law, centre, se_linear, outcomes
    )
