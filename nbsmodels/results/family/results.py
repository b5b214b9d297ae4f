"""The results of a fit under a family or an offset."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from nbsmodels._types import Floats
from nbsmodels.errors import OptionError, check_choice
from nbsmodels.glm.estimate import null_predictors
from nbsmodels.results.family import prediction
from nbsmodels.results.family.state import FamilyState, gaussian_only
from nbsmodels.results.prediction import WHICH, Which, new_rows
from nbsmodels.results.results import Results


def _refused(name: str, remedy: str) -> Any:
    def refuse(self: Any) -> None:
        raise gaussian_only(f"`{name}`", remedy)

    return property(refuse, doc=f"Refused under a family. {remedy}")


class FamilyResults(Results):
    """The `Results` of counts, classes, or a model with an offset.

    Coefficients, errors and intervals are on the scale of the link. Predictions are means.
    What is defined for Gaussian responses only, such as `rsquared`, raises an error.
    """

    state: FamilyState

    rsquared = _refused("rsquared", "See `deviance_explained`.")
    rsquared_adj = _refused("rsquared_adj", "See `aic`.")
    ssr = _refused("ssr", "See `deviance`.")
    mse_resid = _refused("mse_resid", "See `deviance` and `dispersion`.")
    resid_cov = _refused("resid_cov", "Try `resid_pearson.cov()`.")
    fvalue = _refused("fvalue", "Use wald_test.")
    f_pvalue = _refused("f_pvalue", "Use wald_test.")

    def _by_row(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.state.design.index, self.state.design.y.labels, copy=False)

    @property
    def family(self) -> pd.Series:
        """Each response's family."""
        return self.state.by_response(self.state.outcomes.names, "family")

    @property
    def dispersion(self) -> pd.Series:
        """Each response's dispersion.

        For the negative binomial it is the α of V = μ + αμ². Otherwise it is Pearson's χ² over the
        degrees of freedom, which should be near 1 for the binomial and Poisson families.
        """
        state = self.state
        counts = np.bincount(state.nonzero[1], minlength=len(state.design.y.labels))
        df = state.design.y.counts - state.first_covariate - counts
        df = np.where((df > 0) & ~state.coefficients.has_background, df, np.nan)
        pearson = np.nansum(np.square(state.residuals("pearson")), axis=0) / df
        own = [family.has_dispersion for family in state.outcomes.families]
        values = np.where(own, np.asarray(state.coefficients.dispersion), pearson)
        return state.by_response(np.where(state.design.y.constant, np.nan, values), "dispersion")

    @property
    def deviance(self) -> pd.Series:
        """Each response's deviance on its training rows."""
        squares = np.nansum(np.square(self.state.residuals("deviance")), axis=0)
        return self.state.by_response(squares, "deviance")

    @property
    def null_deviance(self) -> pd.Series:
        """The same under the intercept and the offset alone."""
        values = np.empty(len(self.state.design.y.labels))
        for responses, sample, _ in self.state.samples():
            values[responses] = sample.deviances(null_predictors(sample)).sum(axis=1)
        return self.state.by_response(values, "null_deviance")

    @property
    def deviance_explained(self) -> pd.Series:
        """1 less `deviance` over `null_deviance`; NaN for a constant response."""
        return self.state.by_response(self.state.coefficients.r_squared, "deviance_explained")

    @property
    def resid(self) -> pd.DataFrame:
        """The responses less `fittedvalues`; NaN where a response is missing."""
        return self._by_row(self.state.residuals("response"))

    resid_response = resid

    @property
    def resid_pearson(self) -> pd.DataFrame:
        """`resid` over the standard deviation that the family gives each value."""
        return self._by_row(self.state.residuals("pearson"))

    @property
    def resid_deviance(self) -> pd.DataFrame:
        """The signed roots of each value's deviance."""
        return self._by_row(self.state.residuals("deviance"))

    @property
    def _log_likelihood(self) -> Floats:
        state, found = self.state, np.empty(len(self.state.design.y.labels))
        trials = (
            np.ones(state.eta.shape) if state.outcomes.trials is None else state.outcomes.trials
        )
        for responses, sample, eta in state.samples():
            for i, (r, mu) in enumerate(zip(responses, sample.mean(eta), strict=True)):
                has = sample.weights[i] > 0
                parts = sample.dispersion[i], self._weights[has], trials[has, r]
                found[r] = sample.family.log_likelihood(sample.y[i, has], mu[has], *parts)
        return np.where(state.design.y.constant, np.nan, found)

    def _criterion(self, name: str, price: float | Floats) -> pd.Series:
        families = self.state.outcomes.families
        estimated = [law.has_dispersion and law.fixed_dispersion is None for law in families]
        return super()._criterion(name, price) + price * np.array(estimated)

    def predict(
        self,
        newdata: Any = None,
        adjusters: Any = None,
        *,
        which: Which = "mean",
        offset: Any = None,
    ) -> pd.DataFrame:
        """Predict each response's mean or its linear predictor; see `Results.predict`."""
        check_choice("which", which, WHICH)
        rows = new_rows(self.state, newdata, adjusters)
        offset = prediction.new_offset(self.state, newdata, offset, rows[2])
        return prediction.predict_means(self.state, *rows, offset, which == "linear")

    def get_prediction(
        self, newdata: Any = None, adjusters: Any = None, *, weights: Any = None, offset: Any = None
    ) -> Any:
        """Predict as `predict` does, with intervals for the means that stay in their range."""
        if weights is not None:
            raise OptionError("Under a family there are intervals for means only; omit weights=.")
        rows = new_rows(self.state, newdata, adjusters)
        offset = prediction.new_offset(self.state, newdata, offset, rows[2])
        return prediction.predict_with_errors(self.state, *rows, offset)
