"""Predictions under a family, and intervals for their means."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels._types import Floats
from nbsmodels.design import as_frame
from nbsmodels.design.family_choice import read_offset
from nbsmodels.design.inputs.frames import has_names
from nbsmodels.design.outcomes import Outcomes
from nbsmodels.design.row_choice import column_of
from nbsmodels.errors import OptionError, name_some, warn
from nbsmodels.inference.entries import critical_value
from nbsmodels.inference.sandwich import reference_df, total_variances
from nbsmodels.results.family.state import FamilyState, gaussian_only
from nbsmodels.results.prediction import long_frame, predict


def new_offset(state: FamilyState, newdata: Any, offset: Any, index: pd.Index) -> Floats:
    """Return the offset (m, 1) of the rows `index`: as given, as the formula says, or 0."""
    design, trained = state.design, state.outcomes.offset
    if offset is not None:
        frame = as_frame(newdata) if has_names(newdata) else None
        kept = design.kept if newdata is None else np.ones(len(index), dtype=bool)
        return read_offset(column_of(offset, frame, "offset"), index, kept)[:, None]
    if trained is None or newdata is None:
        return np.zeros((len(index), 1)) if trained is None else trained[:, None]
    if (values := design.recipe.offset_of(newdata)) is None:
        raise OptionError(
            "The fit has an offset, which was given as values. Pass the new rows' offset=, or "
            "offset=0 for the mean at an offset of 0."
        )
    if (lacking := np.isnan(values)).any():
        warn(f"The offset is missing in the rows {name_some(index[lacking])}, so they get NaN.")
    return values[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class FamilyPrediction:
    """Predicted means with their uncertainty; the frames are rows by responses.

    Attributes
    ----------
    predicted : pandas.DataFrame
        What `Results.predict` gives.
    linear, se_linear : pandas.DataFrame
        The linear predictor of the fit behind the standard errors, and its standard error.
    df : ndarray of shape (Q,)
    use_t : bool
    """

    predicted: pd.DataFrame
    linear: pd.DataFrame
    se_linear: pd.DataFrame
    df: Floats
    use_t: bool
    _outcomes: Outcomes

    @property
    def predicted_mean(self) -> pd.DataFrame:
        """The means that go with `linear`."""
        mean = self._outcomes.mean(self.linear.to_numpy())
        return pd.DataFrame(mean, self.linear.index, self.linear.columns)

    @property
    def se_mean(self) -> pd.DataFrame:
        """Their standard errors, by the delta method."""
        slopes = self.predicted_mean.to_numpy(copy=True)
        for family, responses in self._outcomes.by_family.items():
            slopes[:, responses] = family.slope(slopes[:, responses])
        return self.se_linear * slopes

    def conf_int(self, alpha: float = 0.05, *, obs: bool = False) -> pd.DataFrame:
        """Return the means' lower (0) and upper (1) limits, found on the scale of the link."""
        if obs:
            raise gaussian_only("An interval for a new observation", "Leave obs= out.")
        margin = self.se_linear.to_numpy() * critical_value(alpha, self.df, self.use_t)
        limits = (self._outcomes.mean(self.linear.to_numpy() + side * margin) for side in (-1, 1))
        return long_frame(self.predicted, dict(enumerate(limits)))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return statsmodels' prediction table of a GLM, indexed by response and row."""
        frames = {"predicted": self.predicted, "mean": self.predicted_mean, "mean_se": self.se_mean}
        table = long_frame(self.predicted, {name: f.to_numpy() for name, f in frames.items()})
        table["mean_ci_lower"], table["mean_ci_upper"] = self.conf_int(alpha).to_numpy().T
        return table

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def predict_means(
    state: FamilyState, x: Floats, z: Floats, index: pd.Index, offset: Floats, linear: bool
) -> pd.DataFrame:
    """Return the means of standardised rows, or their `linear` predictors."""
    eta = predict(state, x, z, index) + offset
    return eta if linear else pd.DataFrame(state.outcomes.mean(eta.to_numpy()), index, eta.columns)


def predict_with_errors(
    state: FamilyState, x: Floats, z: Floats, index: pd.Index, offset: Floats
) -> FamilyPrediction:
    """Return the predictions with the errors of each response's refit."""
    design, inference, options = state.design, state.inference, state.inference.options
    state.require_inference()
    linear, errors = np.full((2, len(index), len(design.y.labels)), np.nan)
    df, lacking = np.ones(len(design.y.labels)), []
    raw = [values * side.scale + side.mean for values, side in ((z, design.z), (x, design.x))]
    terms = np.hstack([np.ones((len(index), 1)), *raw])
    for target in inference.targets:
        (r,) = target.cell.responses
        if target.background:
            lacking.append(design.y.labels[r])
            continue
        fit = inference.fit(target)
        contrasts = fit.standardize(terms[:, fit.terms])
        known = fit.estimable(np.nan_to_num(contrasts)) & ~np.isnan(contrasts).any(axis=1)
        linear[known, r] = fit.values(contrasts[known])[:, 0]
        variances = total_variances(fit, contrasts[known], options)[:, 0]
        errors[known, r] = np.sqrt(variances) * fit.design.y.scale[r]
        df[r] = reference_df(fit, options)[0]
    if lacking:
        warn(
            f"The intervals of {name_some(lacking)} are NaN: with a background, or more covariates "
            "than a refit can take, a GLM has none for its means. Use background=False and "
            "selector='stepwise', or measure the error with cross_validate."
        )
    frames = (pd.DataFrame(v, index, design.y.labels) for v in (linear + offset, errors))
    predicted = predict_means(state, x, z, index, offset, linear=False)
    return FamilyPrediction(
        predicted, next(frames), next(frames), df, options.use_t, state.outcomes
    )
