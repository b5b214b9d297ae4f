"""Each covariate of a selected block, tested over all the responses of its group."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nbsmodels.core import fit_constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.inference.conditional import SMALLEST_PVALUE, block_entries, passing_level, slack
from nbsmodels.inference.far_tails import robust_corrections
from nbsmodels.inference.plan import Inference
from nbsmodels.selection import Selection
from nbsmodels.selection.testing.multiplicity import multipliers


@dataclass(frozen=True, eq=False)
class BlockCovariates:
    """The tests of one block's p covariates; NaN for one without a standard error.

    Attributes
    ----------
    plain : ndarray of shape (p,)
        The p-values if the block is taken as given.
    pvalue : ndarray of shape (p,)
        Those given that the block passed its test.
    strongest : ndarray of shape (p,)
        The response with the largest |z|.
    """

    plain: Floats
    pvalue: Floats
    strongest: Ints


def covariate_tests(
    inference: Inference, selection: Selection, is_conditional: bool
) -> dict[tuple[int, int], BlockCovariates]:
    """Test the covariates of each selected block (k, j), given the other estimated ones."""
    from scipy.special import chdtrc, chdtri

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
        cells = (
            _positions(columns, entries.term[places] - 1 - len(design.z.labels)),
            _positions(responses, entries.response[places]),
        )
        z[cells], df[cells] = observed[places], freedom[places]
        key = int(entries.block[places].max(initial=-1)), j
        if key not in correlations:
            correlations[key] = _residual_correlation(inference, key[0], responses)
        plain = pvalue = _joint_pvalues(z, df, correlations[key])
        if is_conditional:
            squares = chdtri(len(responses), np.maximum(plain, SMALLEST_PVALUE))
            needed = squares - slack(selection, level, k, j, np.fmax.reduce(squares, initial=0.0))
            pvalue = np.minimum(plain / chdtrc(len(responses), np.maximum(needed, 0)), 1.0)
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
            factors, counts = robust_corrections(fit, options)
            terms = fit.terms.searchsorted(entries.term[ours])
            statistic[ours] /= factors[terms, fit.responses.searchsorted(entries.response[ours])]
            df[ours] = np.minimum(df[ours], counts[terms])
    return statistic, df


def _positions(members: Ints, wanted: Ints) -> Ints:
    order = np.argsort(members)
    return order[members.searchsorted(wanted, sorter=order)]


def _residual_correlation(inference: Inference, block: int, responses: Ints) -> Floats | None:
    """Return the correlations (q, q) of a covariate's estimates, if one regression gives them."""
    options, is_linked = inference.options, inference.design.linked[responses[0]]
    if len(responses) == 1 or options.cov_type != "nonrobust" or options.moderate or is_linked:
        return None
    if inference.design.random:
        return None
    for target in inference.targets_of(responses[0]):
        holds_all = target.block == block and np.isin(responses, target.cell.responses).all()
        if holds_all:
            resid, own, df = inference.residuals(target)
            resid = resid[:, own.searchsorted(responses)]
            if df >= fit_constants.HOTELLING_DF * len(responses):
                resid /= np.maximum(np.linalg.norm(resid, axis=0), 1e-300)
                return resid.T @ resid
    return None


def _joint_pvalues(z: Floats, df: Floats, correlation: Floats | None) -> Floats:
    """Join each covariate's t statistics (p, q): by Hotelling's T², or else by Simes' rule."""
    from scipy.special import fdtrc, stdtr

    counts = np.isfinite(z).sum(axis=1)
    ordered = np.sort(2 * stdtr(df, -np.abs(z)), axis=1) * multipliers(z.shape[1], "bh")
    pvalues = np.fmin.reduce(ordered, axis=1) * counts / z.shape[1]
    if correlation is not None and (whole := counts == z.shape[1]).any():
        values, axes = np.linalg.eigh(correlation)
        # Responses that add up to a constant have one dimension less.
        kept, left = values > 1e-8, df[whole, 0]
        squares, rank = np.square(z[whole] @ axes[:, kept]) @ (1 / values[kept]), kept.sum()
        pvalues[whole] = fdtrc(rank, left - rank + 1, squares * (left - rank + 1) / (left * rank))
    return pvalues
