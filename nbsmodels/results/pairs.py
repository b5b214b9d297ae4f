"""The table of comparisons between a factor's levels."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Ints
from nbsmodels.design.levels import level_rows
from nbsmodels.errors import check_share, name_some, warn
from nbsmodels.estimation.cells import cell_of, has_room
from nbsmodels.inference.entries import two_sided
from nbsmodels.inference.linear import LinearFit
from nbsmodels.inference.sandwich import standard_errors
from nbsmodels.inference.targets import Target, by_weights
from nbsmodels.inference.tukey import tukey_critical, tukey_pvalues
from nbsmodels.results.state import FitState
from nbsmodels.runtime.memory import require_memory
from nbsmodels.selection.testing.multiplicity import adjust_pvalues

_BYTES_PER_PAIR = 200


def contrast_table(state: FitState, factor: Hashable, alpha: float) -> pd.DataFrame:
    """Return `Results.contrasts`."""
    check_share("alpha", alpha)
    state.require_inference()
    design, options = state.inference.design, state.inference.options
    levels, rows = level_rows(state.design, factor)
    first, second = np.triu_indices(len(levels), 1)
    size = _BYTES_PER_PAIR * len(design.y.labels) + 16.0 * (design.nobs + rows.shape[1])
    remedy = "Merge levels, or test some pairs with t_test."
    require_memory(len(first) * size, f"Comparing {len(first):,} pairs of levels", remedy)
    weights, own = rows[first] - rows[second], rows[:, state.first_covariate :].any(axis=0)
    estimate, std_err = np.full((2, len(design.y.labels), len(weights)), np.nan)
    law = np.full(estimate.shape, np.inf)
    for fit in _fits(state, np.flatnonzero(own)):
        contrasts = fit.standardize(weights[:, fit.terms])
        is_linked, scale = design.linked[fit.responses[0]], fit.design.y.scale[fit.responses]
        errors, df = standard_errors(fit, contrasts, options)
        errors[~fit.estimable(contrasts) | _needs_empty_cell(state, fit, weights != 0)] = np.nan
        std_err[fit.responses] = (errors * scale).T
        estimate[fit.responses] = np.where(errors > 0, fit.values(contrasts), np.nan).T
        laws = options.law(df, fit.is_known, not is_linked or bool(design.random))
        law[fit.responses] = np.where(np.isnan(laws), np.inf, laws).T
    names = np.array([f"{a} - {b}" for a, b in combinations(levels, 2)], dtype=object)
    if len(lacking := names[np.isnan(estimate[~design.y.constant]).any(axis=0)]):
        warn(
            f"Some responses have no estimate for {name_some(lacking)}: a cell is empty, other "
            "terms repeat the factor, the fit is perfect, or one row or cluster decides it."
        )
    estimate, std_err, law = estimate.ravel(), std_err.ravel(), law.ravel()
    margin = tukey_critical(alpha, len(levels), law) * std_err
    pvalues = two_sided(estimate / std_err, law)
    table = {
        "response": design.y.labels.repeat(len(names)).to_flat_index(),
        "contrast": np.tile(names, len(design.y.labels)),
        "estimate": estimate,
        "std_err": std_err,
        "ci_low": estimate - margin,
        "ci_high": estimate + margin,
        "p_value": pvalues,
        "p_adjusted": np.maximum(tukey_pvalues(estimate / std_err, len(levels), law), pvalues),
        "q_value": adjust_pvalues(pvalues, "bh"),
        "df": law,
    }
    return pd.DataFrame(table)


def _needs_empty_cell(state: FitState, fit: LinearFit, involved: Bools) -> Bools:
    """Flag the pairs that involve a column of a fitted term which no row has."""
    design, first = state.design, state.first_covariate
    empty = np.zeros(involved.shape[1], dtype=bool)
    for product in design.recipe.x.products:
        slots = product.start + np.arange(product.width)
        empty[first + slots] = design.x.constant[slots] & np.isin(first + slots, fit.terms).any()
    return np.count_nonzero(involved[:, empty], axis=1) > 0


def _fits(state: FitState, columns: Ints) -> Iterator[LinearFit]:
    """Yield each response's regression, with the main effect among the factor's `columns`."""
    inference, design = state.inference, state.inference.design
    mains, done = np.setdiff1d(columns, list(design.parts)), np.zeros(len(design.y.labels), bool)
    own = np.flatnonzero([np.isin(members, mains).any() for members in design.x_groups.members])
    is_plain = inference.uses_own_errors or state.selector.keeps_all
    for target in (t for t in inference.targets if not done[t.cell.responses[0]]):
        responses = target.cell.responses
        parts = inference.targets_of(responses[0]) if target.block >= 0 else [target]
        groups = np.union1d(own, np.concatenate([part.cell.groups for part in parts]))
        cell, done[responses] = cell_of(design, responses, groups), True
        if target.method == "debiased" or len(cell.columns) > len(target.cell.columns):
            target = inference.target_for(cell, "ols" if is_plain else "blocks")
        if not has_room(design, target.whole, 1):
            # The other groups are too wide to fit, and count as random effects.
            target = Target("blocks", cell_of(design, responses, own), background=True)
        yield from map(inference.fit, by_weights(design, replace(target, block=-1), False))
