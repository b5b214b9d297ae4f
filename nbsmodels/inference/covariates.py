"""Each covariate of a selected block, tested over all the responses of its group."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from nbsmodels.core import fit_constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.inference.conditional import SMALLEST_PVALUE, block_entries, passing_level, slack
from nbsmodels.inference.entries import two_sided
from nbsmodels.inference.linear import LinearFit
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.plan import Inference
from nbsmodels.inference.sandwich import summed_squares, variances
from nbsmodels.selection import Selection
from nbsmodels.selection.search.dependence import long_runs
from nbsmodels.selection.testing.multiplicity import multipliers
from nbsmodels.solvers.leverage import cluster_sums, left_out_errors


class BlockCovariates(NamedTuple):
    """The tests (p,) of one block's covariates; NaN for one without a standard error."""

    plain: Floats  # The p-values if the block is taken as given.
    pvalue: Floats  # Those given that the block passed its test.
    strongest: Ints  # The response with the largest |z|.


def covariate_tests(
    inference: Inference, selection: Selection, is_conditional: bool
) -> dict[tuple[int, int], BlockCovariates]:
    """Test the covariates of each selected block (k, j), given the other estimated ones."""
    if any(target.needs_lasso for target in inference.targets):
        # The debiased lasso's far tails are too light. Random effects find as much, and hold.
        targets = [replace(t, background=t.background or t.needs_lasso) for t in inference.targets]
        inference = replace(inference, targets=targets, condition=None)
    design, entries, found = inference.design, inference.entries, {}
    (observed, freedom), level = _t_statistics(inference), passing_level(selection)
    correlations: dict[tuple[int, int], Floats | None] = {}
    for k, j, places in block_entries(entries, design, selection.mask):
        columns, responses = selection.x_groups.members[k], selection.y_groups.members[j]
        z, df = np.full((2, len(columns), len(responses)), np.nan)
        rows = pd.Index(columns).get_indexer(entries.term[places] - 1 - len(design.z.labels))
        cells = rows, pd.Index(responses).get_indexer(entries.response[places])
        z[cells], df[cells] = observed[places], freedom[places]
        key = int(entries.block[places].max(initial=-1)), j
        if key not in correlations:
            correlations[key] = _residual_correlation(inference, key[0], responses)
        plain = pvalue = _joint_pvalues(z, df, correlations[key])
        if is_conditional:
            squares = scipy.special.chdtri(len(responses), np.maximum(plain, SMALLEST_PVALUE))
            needed = squares - slack(selection, level, k, j, np.fmax.reduce(squares, initial=0.0))
            passing = scipy.special.chdtrc(len(responses), np.maximum(needed, 0))
            pvalue = np.minimum(plain / passing, 1.0)
        strongest = responses[np.nan_to_num(np.abs(z)).argmax(axis=1)]
        found[k, j] = BlockCovariates(plain, pvalue, strongest)
    return found


def _t_statistics(inference: Inference) -> tuple[Floats, Floats]:
    """Return each entry's t before any allowance for the selection, and its degrees of freedom."""
    entries, options = inference.entries, inference.options
    statistic, df = entries.statistic + entries.inflation, np.minimum(entries.df, entries.law)
    for target in inference.targets if options.cov_type != "nonrobust" else ():
        for fit in inference.fit(target).by_weights():
            ours = np.isin(entries.response, fit.responses) & (entries.block == target.block)
            factors, counts = _far_tail_corrections(fit, options)
            terms = fit.terms.searchsorted(entries.term[ours])
            statistic[ours] /= factors[terms, fit.responses.searchsorted(entries.response[ours])]
            df[ours] = np.minimum(df[ours], counts[terms])
    return statistic, df


def _far_tail_corrections(fit: LinearFit, options: InferenceOptions) -> tuple[Floats, Floats]:
    """Return factors (t, q) of at least 1 for the robust errors, and each term's df (t,).

    A discovery rate is decided far out in the tail. statsmodels' sandwiches are too small with many
    covariates for each cluster, and vary more than their nominal degrees of freedom say. The
    jackknife (HC3, CR3) and Satterthwaite's count mend that.
    """
    n, influence = len(fit.resid), fit.influence
    usual = variances(fit, influence, options)
    largest, df = usual, np.full(len(fit.terms), np.inf)
    runs = long_runs(options.maxlags + 1, n) if options.maxlags else None
    for units in options.take(fit.rows).groupings or (runs,):
        resid = fit.resid * np.sqrt(n / fit.noise_df)
        if fit.span is not None:
            resid = np.nan_to_num(left_out_errors(fit.resid, fit.hat, fit.hat, units))
        weights = influence**2 if units is None else cluster_sums(influence**2, units)
        # Satterthwaite's count of the units that carry a term, less the part that the fit uses up.
        count = weights.sum(axis=0) ** 2 / np.maximum(np.square(weights).sum(axis=0), 1e-300)
        largest = np.maximum(largest, summed_squares(influence, resid, units))
        df = np.minimum(df, count * fit.noise_df / n)
    return np.sqrt(largest / usual), np.maximum(df, 1.0)


def _residual_correlation(inference: Inference, block: int, responses: Ints) -> Floats | None:
    """Return the correlations (q, q) of a covariate's estimates, if one regression gives them."""
    options, design = inference.options, inference.design
    is_classical = options.cov_type == "nonrobust" and not options.moderate
    if len(responses) == 1 or not is_classical or design.linked[responses[0]] or design.random:
        return None
    for target in inference.targets_of(responses[0]):
        if target.block == block and np.isin(responses, target.cell.responses).all():
            resid, own, df = inference.residuals(target)
            resid = resid[:, own.searchsorted(responses)]
            if df >= fit_constants.HOTELLING_DF * len(responses):
                resid /= np.maximum(np.linalg.norm(resid, axis=0), 1e-300)
                return resid.T @ resid
    return None


def _joint_pvalues(z: Floats, df: Floats, correlation: Floats | None) -> Floats:
    """Join each covariate's t statistics (p, q): by Hotelling's T², or else by Simes' rule."""
    counts = np.isfinite(z).sum(axis=1)
    ordered = np.sort(two_sided(z, df), axis=1) * multipliers(z.shape[1], "bh")
    pvalues = np.fmin.reduce(ordered, axis=1) * counts / z.shape[1]
    if correlation is not None and (whole := counts == z.shape[1]).any():
        values, axes = np.linalg.eigh(correlation)
        # Responses that add up to a constant have one dimension less.
        kept, left = values > 1e-8, df[whole, 0]
        squares, rank = np.square(z[whole] @ axes[:, kept]) @ (1 / values[kept]), kept.sum()
        below = left - rank + 1
        pvalues[whole] = scipy.special.fdtrc(rank, below, squares * below / (left * rank))
    return pvalues
