"""Predictions for new rows, with and without intervals."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import as_frame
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


def long_frame(like: pd.DataFrame, columns: dict[Any, Any], rows: Hashable) -> pd.DataFrame:
    """Stack tables that are shaped `like` a frame, indexed by response and by `rows`."""
    levels = [like.columns, like.index.to_flat_index()]
    index = pd.MultiIndex.from_product(levels, names=["response", rows])
    return pd.DataFrame({name: np.ravel(table, "F") for name, table in columns.items()}, index)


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
    linear: pd.DataFrame
    se_linear: pd.DataFrame
    df: Floats
    _law: Floats
    _outcomes: Outcomes

    @property
    def use_t(self) -> bool:
        """Whether some responses' intervals use Student's t law."""
        return bool(np.isfinite(self._law).any())

    def conf_int(self, alpha: float = 0.05, *, obs: bool = False) -> pd.DataFrame:
        """Return the lower (0) and upper (1) limits, indexed by response and row.

        Parameters
        ----------
        alpha : float
        obs : bool
            Cover a new observation, not its mean.
        """
        if obs and self._outcomes.linked.any():
            raise OptionError("Counts and classes have intervals for means only; leave obs= out.")
        margin = (self.se_obs if obs else self.se_linear) * critical_value(alpha, self._law)
        limits = (self.linear + side * margin for side in (-1, 1))
        return self._long({i: self._outcomes.mean(eta.to_numpy()) for i, eta in enumerate(limits)})

    def _long(self, columns: dict[Any, Any]) -> pd.DataFrame:
        return long_frame(self.predicted, columns, self.predicted.index.name)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return statsmodels' prediction table, indexed by response and row."""
        found = {"predicted": self.predicted, "mean": self.predicted_mean, "mean_se": self.se_mean}
        for kind in ["mean"] if self._outcomes.linked.any() else ["mean", "obs"]:
            limits = self.conf_int(alpha, obs=kind == "obs").to_numpy()
            found[f"{kind}_ci_lower"], found[f"{kind}_ci_upper"] = limits.T
        return self._long(found)

    def __repr__(self) -> str:
        return repr(self.summary_frame())


class FamilyPrediction(Prediction):
    """The `Prediction` under a family or an offset. Its limits are found on the scale of the link.

    Attributes
    ----------
    predicted_mean, se_mean : pandas.DataFrame
        The mean that `linear` gives, and its standard error by the delta method.
    linear, se_linear : pandas.DataFrame
        The linear predictor of the fit behind the standard errors, and its standard error.
    """


class NewRows:
    """The rows to predict: those of `newdata`, or the training rows.

    `x` and `z` are standardised. `offsets` is (m, Q), and the responses' own `lags` (m, Q, k).
    """

    def __init__(self, state: FitState, newdata: Any, adjusters: Any, offset: Any) -> None:
        self.state, self.design, self._data = state, (design := state.design), newdata
        self.terms, self.lags = design.random, design.lags
        if newdata is None:
            self.x, self.z = design.x.unweighted(), design.z.unweighted()
            self.index, self._kept = design.index, design.kept
        else:
            x, z, self.index = design.recipe.transform(
                newdata, adjusters, lambda: np.hstack([design.x.raw(), design.z.raw()])
            )
            self.x = (x - design.x.mean) / design.x.scale
            self.z = (np.pad(z, [(0, 0), (0, design.n_lags)]) - design.z.mean) / design.z.scale
            self._kept = np.ones(len(x), dtype=bool)
            self._warn_if_far()
        self.offsets = self._offsets() if offset is None else self._given_offsets(offset)
        if newdata is not None and design.random:
            self.terms = tuple(self._random_terms())
        elif newdata is not None and design.n_lags:
            self.lags = self._own_lags()

    @property
    def _frame(self) -> pd.DataFrame | None:
        return as_frame(self._data) if has_names(self._data) else None

    @property
    def _used_covariates(self) -> Ints:
        if (background := self.state.coefficients.background) is None:
            return np.unique(self.state.nonzero[0])
        return np.flatnonzero(background.weights)

    def _warn_if_far(self) -> None:
        """Warn of values far outside the training range, in the columns that the fit uses."""
        design, index, labels, gaps = self.design, self.index, [], []
        far = np.zeros(len(index), dtype=bool)
        for columns, values, used in (
            (design.x, self.x, self._used_covariates),
            (design.z, self.z, np.flatnonzero(~design.z.constant)),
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
                f"training range of {name_some(worst)}, by up to {max(gaps):,.0f} standard "
                "deviations. Their predictions are extrapolations; check those values and their "
                "units."
            )

    def _random_terms(self) -> Iterator[RandomTerm]:
        table = self.design.recipe.table_of(self._data)
        for term, layout in zip_longest(self.design.random, self.design.recipe.slopes):
            if absent := [label for label in term.grouping if label not in table.position]:
                warn(f"The new rows lack {name_some(absent)}, so their random effects count as 0.")
            slopes = np.empty((len(table), 0)) if layout is None else layout.fill(table)
            yield term.on(table, slopes)

    def _own_lags(self) -> Floats:
        """Lag new responses. The training rows are their past if the index goes on from those."""
        design, table = self.design, self.design.recipe.table_of(self._data)
        assert design.lags is not None and design.recipe.y is not None
        index, last, count = table.frame.index, design.index[-1], design.n_lags
        past = np.vstack([design.lags[-1].T[::-1], design.responses()[-1]])[-count:]
        if not (isinstance(last, pd.Period | Integral) and len(index) and index[0] == last + 1):
            past[:] = np.nan
        lags = lagged(np.vstack([past, design.recipe.y.fill(table)]), count)[count:]
        if len(lacking := index[np.isnan(lags).any(axis=(1, 2))]):
            warn(f"The rows {name_some(lacking)} lack their own lags, so they get NaN.")
        return lags

    def _offsets(self) -> Floats:
        """Return the offsets that the formula gives these rows, or 0."""
        laws, index = self.design.laws, self.index
        if laws.offset is None or self._data is None:
            return laws.offsets(len(index))
        if (values := self.design.recipe.offset_of(self._data)) is None:
            raise OptionError(
                "The fit has an offset, which was given as values. Pass the new rows' offset=, or "
                "offset=0 for the mean at an offset of 0."
            )
        if len(lacking := index[np.isnan(values).any(axis=1)]):
            warn(f"The offset is missing in the rows {name_some(lacking)}, so they get NaN.")
        is_sum = laws.offset.shape[1] == 1
        return laws.offsets(len(index), values.sum(axis=1, keepdims=True) if is_sum else values)

    def _given_offsets(self, offset: Any) -> Floats:
        labels, outcomes = self.design.y.labels, self.design.outcomes
        if outcomes is None:
            raise OptionError("The fit has no offset; leave offset= out.")
        given = read_offset(offset, labels, self.index, self._kept, self._frame)
        columns, trained = columns_by_response(self.design, given), outcomes.offset_of
        if trained is not None and given.owners is None:
            columns = np.minimum(trained, 0)
        if trained is not None and len(lacking := labels[(trained >= 0) & (columns < 0)]):
            raise OptionError(f"offset= has none for {name_some(lacking)}, which the fit gave one.")
        return replace(outcomes, offset_of=columns).offsets(len(self.index), given.values)

    def _weights(self, weights: Any) -> Floats:
        """Return the weights as given, the training rows' own, or 1."""
        trained, index, has_link = self.design.weights, self.index, self.state.has_link
        if weights is None:
            if trained is not None and self._data is None:
                return trained
            if trained is not None and not has_link and not trained.min() <= 1 <= trained.max():
                warn(
                    "The intervals for new observations take a weight of 1, but the fit's weights "
                    f"run from {trained.min():.3g} to {trained.max():.3g}. Pass the new rows' "
                    "weights=."
                )
            return np.ones(len(index))
        if has_link:
            raise OptionError("Counts and classes have intervals for means only; omit weights=.")
        if isinstance(weights, str):
            weights = column_of(weights, self._frame, "weights")
        weights = np.full(len(index), weights) if is_number(weights) else weights
        values = read_weights(weights, index, self._kept)
        if (unusable := ~(values > 0)).any():
            warn(
                f"The weight is 0 or missing in the rows {name_some(index[unusable])}, so their "
                "intervals for a new observation are NaN."
            )
        return np.where(unusable, np.nan, values)

    def _label(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.index, self.design.y.labels, copy=False)

    def predict(self, which: Which = "mean") -> pd.DataFrame:
        """Return the estimator's means or linear predictors, in the data's own units."""
        design, coefficients = self.design, self.state.coefficients
        with single_threaded_blas():
            predicted = coefficients.predict(self.x, self.z)
        predicted *= design.y.scale
        predicted += design.y.mean
        if count := np.isnan(predicted).any(axis=1).sum():
            used, lacking = self._used_covariates, [*design.z.labels[np.isnan(self.z).any(axis=0)]]
            lacking += [*design.x.labels[used[np.isnan(self.x[:, used]).any(axis=0)]]]
            warn(
                f"{count} of {len(self.index)} rows lack values in {name_some(lacking)}, so the "
                "predictions that need them are NaN. Fill them in, or fit with missing='available'."
            )
        predicted += coefficients.own_part(design.y.scale, self.terms, self.lags)
        if design.outcomes is not None:
            predicted += self.offsets
            predicted = design.outcomes.mean(predicted) if which == "mean" else predicted
        return self._label(predicted)

    def predict_with_intervals(self, weights: Any) -> Prediction:
        """Return predictions with their standard errors."""
        state, weights = self.state, self._weights(weights)
        state.require_inference()
        predicted, fitted = self.predict(), (state.inference, state.design, state.coefficients)
        with single_threaded_blas():
            linear, error, obs_error, df, law = prediction_errors(
                *fitted, lambda: state.held_out_errors, self.x, self.z, weights, self.lags
            )
        if (random := state.coefficients.random) is not None:
            obs_error = np.sqrt(obs_error**2 + random.row_variances(self.terms).sum(axis=0))
        laws, slopes = self.design.laws, np.empty(linear.shape)
        mean = laws.mean(linear := linear + self.offsets)
        for family, responses in laws.by_family.items():
            slopes[:, responses] = family.slope(mean[:, responses])
        obs_error[:, laws.linked] = np.nan
        frames = map(self._label, (mean, error * slopes, obs_error, linear, error))
        kind: Any = Prediction if self.design.outcomes is None else FamilyPrediction
        return kind(predicted, *frames, df, law, laws)
