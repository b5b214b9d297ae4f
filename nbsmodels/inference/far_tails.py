"""Robust t statistics that hold far out in the tail, where a discovery rate is decided.

statsmodels' sandwiches are too small with many covariates for each cluster, and vary more than
their nominal degrees of freedom say. The jackknife (HC3, CR3) and Satterthwaite's count mend that.
"""

import numpy as np

from nbsmodels.core.types import Floats, Ints
from nbsmodels.inference.linear import LinearFit
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.sandwich import variances
from nbsmodels.selection.search.dependence import long_runs
from nbsmodels.solvers.leverage import cluster_rows, cluster_sums, left_out_errors


def robust_corrections(fit: LinearFit, options: InferenceOptions) -> tuple[Floats, Floats]:
    """Return factors (t, q) of at least 1 for the standard errors, and each term's df (t,)."""
    n, influence = len(fit.resid), fit.influence
    usual = variances(fit, influence, options)
    largest, df = usual, np.full(len(fit.terms), np.inf)
    for units in _kinds_of_units(options.take(fit.rows), n):
        resid = fit.resid * np.sqrt(n / fit.noise_df)
        if fit.span is not None:
            resid = np.nan_to_num(left_out_errors(fit.resid, fit.hat, fit.hat, units))
        weights = np.square(influence)
        if units is None:
            total = weights.T @ np.square(resid)
        else:
            total = sum(np.square(influence[rows].T @ resid[rows]) for rows in cluster_rows(units))
            weights = cluster_sums(weights, units)
        # Satterthwaite's count of the units that carry a term, less the part that the fit uses up.
        count = weights.sum(axis=0) ** 2 / np.maximum(np.square(weights).sum(axis=0), 1e-300)
        largest, df = np.maximum(largest, total), np.minimum(df, count * fit.noise_df / n)
    return np.sqrt(largest / usual), np.maximum(df, 1.0)


def _kinds_of_units(options: InferenceOptions, n: int) -> list[Ints | None]:
    if options.clusters is not None:
        return list(options.clusters.reshape(n, -1).T)
    return [long_runs(options.maxlags + 1, n) if options.maxlags else None]
