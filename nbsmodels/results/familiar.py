"""The attributes and tests of `Results` that bear statsmodels' names."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats
from nbsmodels.errors import OptionError, suggest
from nbsmodels.inference.goodness import model_df, require_plain_fit
from nbsmodels.results import hypotheses
from nbsmodels.results.state import FitState
from nbsmodels.runtime.memory import explains_memory
from nbsmodels.working.newton import null_predictors

# What R, scikit-learn and others call our attributes.
_OURS = {
    "params": "coef coef_ coefs coefficients beta intercept_",
    "resid": "residuals",
    "fittedvalues": "fitted fitted_values",
    "bse": "se std_errors stderr",
    "tvalues": "tstat tstats zvalues",
    "cov_params()": "vcov cov",
    "conf_int()": "confint",
    "summary_frame()": "tidy coeftable",
    "summary()": "summary2 glance",
    "rsquared": "r2 r_squared score",
    "llf": "loglik loglike",
    "lam": "alpha_ lambda_ lambda_min",
    "plot_blocks()": "plot",
    "wald_test(block=(covariate group, response group))": "wald_test_terms compare_f_test",
    "model.fit(cov_type=...)": "get_robustcov_results hc0_se hc1_se hc2_se hc3_se",
}


@explains_memory
class StatsmodelsNames:
    """Each statistic is a Series by response, equal to statsmodels' for the same regression.

    Those that count parameters or maximise a likelihood need a fit without a penalty. They take
    the selected covariates as given.
    """

    state: FitState

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if hasattr(type(self), name):
                # A property failed inside: let its own error show.
                return object.__getattribute__(self, name)
            ours = [ours for ours, theirs in _OURS.items() if name.lower() in theirs.split()]
            hint = f" Here it is {ours[0]}." if ours else suggest(name, dir(type(self)), cutoff=0.8)
            raise AttributeError(f"A fit has no attribute {name!r}.{hint * (name[:1] != '_')}")

    @cached_property
    def _model_df(self) -> Floats:
        return model_df(self.state.design, self.state.coefficients)

    def _counted(self, name: str) -> tuple[Floats, Floats]:
        """Return the degrees of freedom of the model and of the residuals, if `name` has them."""
        state = self.state
        require_plain_fit(name, state.design, state.coefficients, state.options)
        left = state.design.y.counts - 1 - self._model_df
        return self._model_df, np.where(left > 0, left, np.nan)

    def _residuals(self, kind: str) -> pd.DataFrame:
        design = self.state.design
        return pd.DataFrame(self.state.residuals(kind), design.index, design.y.labels, copy=False)

    @property
    def _log_likelihood(self) -> Floats:
        design, found = self.state.design, np.full(len(self.state.design.y.labels), np.nan)
        weights = np.ones(design.nobs) if design.weights is None else design.weights
        trials = 1.0 if design.laws.trials is None else design.laws.trials
        trials = np.broadcast_to(trials, design.y.values.shape)
        for responses, sample, eta in self.state.samples():
            for i, (r, mu) in enumerate(zip(responses, sample.mean(eta), strict=True)):
                if not design.y.constant[r]:
                    has = sample.weights[i] > 0
                    parts = sample.dispersion[i], weights[has], trials[has, r]
                    found[r] = sample.family.log_likelihood(sample.y[i, has], mu[has], *parts)
        return found

    @property
    def ssr(self) -> pd.Series:
        """Each response's weighted residual sum of squares; NaN for a constant response."""
        self.state.require_gaussian("ssr", "See `deviance`.")
        return self.deviance.where(~self.state.design.y.constant).rename("ssr")

    @property
    def dispersion(self) -> pd.Series:
        """Each response's dispersion.

        For the negative binomial it is the α of V = μ + αμ². Otherwise it is Pearson's χ² over the
        degrees of freedom, which should be near 1 for the binomial and Poisson families.
        """
        state, df = self.state, self.state.design.y.counts - 1 - self._model_df
        if state.blockwise and (state.mask.sum(axis=0) > 1).any():
            # Blocks fitted apart have no one regression, and so no rank.
            counts = np.bincount(state.nonzero[1], minlength=len(df))
            df[:] = state.design.y.counts - state.first_covariate - counts
        df = np.where((df > 0) & ~state.coefficients.has_background, df, np.nan)
        pearson = np.nansum(np.square(state.residuals("pearson")), axis=0) / df
        own = [family.has_dispersion for family in state.design.laws.families]
        alphas = 0.0 if state.coefficients.dispersion is None else state.coefficients.dispersion
        values = np.where(own, alphas, pearson)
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
        """The responses less `fittedvalues`, unweighted; NaN where a response is missing."""
        return self._residuals("response")

    @property
    def resid_response(self) -> pd.DataFrame:
        """`resid`; under ``cbind`` it counts successes, as in statsmodels, and not their share."""
        trials = self.state.design.laws.trials
        return self.resid if trials is None else self.resid * trials

    @property
    def resid_pearson(self) -> pd.DataFrame:
        """`resid` over the standard deviation that the family gives each value."""
        return self._residuals("pearson")

    @property
    def resid_deviance(self) -> pd.DataFrame:
        """The signed roots of each value's deviance."""
        return self._residuals("deviance")

    @property
    def df_model(self) -> pd.Series:
        """The rank of each response's regression, less 1 for the intercept; least squares only."""
        return self.state.by_response(self._counted("df_model")[0], "df_model")

    @property
    def mse_resid(self) -> pd.Series:
        """`ssr` over its degrees of freedom; least squares only."""
        self.state.require_gaussian("mse_resid", "See `deviance` and `dispersion`.")
        return (self.ssr / self._counted("mse_resid")[1]).rename("mse_resid")

    @property
    def rsquared_adj(self) -> pd.Series:
        """Each response's adjusted R²; least squares only."""
        self.state.require_gaussian("rsquared_adj", "See `aic`.")
        state, left = self.state, self._counted("rsquared_adj")[1]
        unexplained = (1 - state.coefficients.r_squared) * (state.design.y.counts - 1) / left
        return state.by_response(1 - unexplained, "rsquared_adj")

    @property
    def llf(self) -> pd.Series:
        """Each response's log-likelihood; without a penalty only."""
        self._counted("llf")
        return self.state.by_response(self._log_likelihood, "llf")

    def _criterion(self, name: str, price: float | Floats) -> pd.Series:
        alphas = [family.estimates_dispersion for family in self.state.design.laws.families]
        n_parameters = self._counted(name)[0] + 1 + np.array(alphas)
        return self.state.by_response(price * n_parameters - 2 * self._log_likelihood, name)

    @property
    def aic(self) -> pd.Series:
        """Each response's AIC; least squares only. R's is higher by 2: it counts the variance."""
        return self._criterion("aic", 2.0)

    @property
    def bic(self) -> pd.Series:
        """Each response's BIC; least squares only."""
        return self._criterion("bic", np.log(np.maximum(self.state.design.y.counts, 1)))

    def _overall_tests(self, name: str, attribute: str) -> pd.Series:
        """Test for each response that all of its terms but the intercept are zero."""
        self.state.require_gaussian(name, "Use wald_test.")
        state, counts = self.state, self._counted(name)[0]
        state.require_inference()
        if not state.inference.uses_own_errors and counts.any():
            raise OptionError(f"{name} needs estimator='ols' with its own errors; use f_test.")
        entries, values = state.entries, np.full(len(counts), np.nan)
        for r, response in enumerate(state.design.y.labels):
            if len(terms := entries.term[(entries.response == r) & (entries.term > 0)]):
                values[r] = getattr(hypotheses.wald_terms(state, terms, response), attribute)
        return state.by_response(values, name)

    @property
    def fvalue(self) -> pd.Series:
        """Each response's F statistic for all terms but the intercept; "ols" only."""
        return self._overall_tests("fvalue", "statistic")

    @property
    def f_pvalue(self) -> pd.Series:
        """The p-value of `fvalue`. It is optimistic if these rows selected the blocks."""
        return self._overall_tests("f_pvalue", "pvalue")

    def t_test(self, r_matrix: Any, response: Hashable = None, *, use_t: bool | None = None) -> Any:
        """Test each linear restriction on `estimates` by itself, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, list of str, array, or a pair (array, values)
            Text such as ``"a = b, c = -1"``, or weights with a column for each row of `params`.
        response : label, optional
            It may be left out where there is only one.
        use_t : bool, optional
            Use Student's t law, not the normal. By default, as in the fit.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``effect``, ``sd``, ``tvalue``, ``pvalue``, ``conf_int`` and ``summary_frame``.
        """
        self._check_test(r_matrix)
        return hypotheses.t_tests(self.state, r_matrix, response, use_t)

    def f_test(self, r_matrix: Any, response: Hashable = None) -> Any:
        """Test linear restrictions on `estimates` together by an F law, as statsmodels does.

        Parameters
        ----------
        r_matrix : str or array
            The restrictions, as in `t_test`.
        response : label, optional
            The response that they are about, as in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``fvalue``, ``pvalue``, ``df_num`` and ``df_denom``.
        """
        from nbsmodels.results.contrasts import NotedContrast

        self._check_test(r_matrix)
        test = hypotheses.wald_restrictions(self.state, r_matrix, response, 0.0, True)
        degrees = {"df_num": test.df_num, "df_denom": test.df_denom}
        return NotedContrast(test.note, F=test.statistic, **degrees)

    def _check_test(self, r_matrix: Any) -> None:
        self.state.require_inference()
        if isinstance(r_matrix, Mapping):
            raise OptionError(
                "A dict holds values in statsmodels, and weights in wald_test. Write the "
                "restrictions as text, such as 'a = 1, b = 0'."
            )
