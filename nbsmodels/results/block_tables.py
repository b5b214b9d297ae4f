"""What a fit says of each selected block: its share, its direction and its covariates' tests."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats, Ints
from nbsmodels.display.blocks import SHARES
from nbsmodels.errors import OptionError, check_share
from nbsmodels.results.random_effects import parts_of_residual
from nbsmodels.results.state import FitState
from nbsmodels.selection import Selection
from nbsmodels.selection.record import group_index
from nbsmodels.selection.testing.multiplicity import adjust_pvalues
from nbsmodels.selection.verdicts import TESTS

# A direction holds this share of the squared statistics of the responses that change.
_ONE_WAY, _CHANGED, _LEADING = 0.8, 0.05, 3
_TEST_COLUMNS = "p_value", "q_value", "test", "df", "statistic"


def share_table(state: FitState, alpha: float) -> pd.DataFrame:
    """Return `Results.anova`."""
    check_share("alpha", alpha)
    (ranked_k, ranked_j), x_names, rows = state.selected_blocks, state.design.x_groups.names, []
    rest = [_free_name(name, x_names) for name in ("background", "residual")]
    rest[1:1] = [term.text for term in state.design.random]
    for j, y_name in enumerate(state.design.y_groups.names):
        table, groups = state.shares.of_group(j, alpha), np.flatnonzero(state.mask[:, j])
        for k in ranked_k[ranked_j == j]:
            test = _test(state.selection, k, j)
            rows.append((x_names[k], y_name, *table[groups.searchsorted(k)], *test))
        parts = table[-1:]
        if state.design.random:
            # The limits of their sum say little of any one part.
            parts = np.outer(parts_of_residual(state, j), [table[-1, 0], np.nan, np.nan])
        for name, values in zip(rest, [table[-2], *parts], strict=True):
            rows.append((name, y_name, *values, np.nan, np.nan, "", np.nan, np.nan))
    return pd.DataFrame(rows, None, ["covariate_group", "response_group", *SHARES, *_TEST_COLUMNS])


def _test(selection: Selection, k: int, j: int) -> tuple[float, float, str, float, float]:
    verdicts, terms = selection.verdicts, selection.verdicts.terms
    pvalues = verdicts.pvalue[k, j], selection.qvalue[k, j]
    if terms is not None and np.isfinite(terms.df[k, j]):
        return *pvalues, TESTS[terms.test[k, j]], terms.df[k, j], terms.statistic[k, j]
    return *pvalues, TESTS[int(verdicts.conditional[k, j])], selection.ranks[k], verdicts.z[k, j]


def block_shares(state: FitState, alpha: float, k: Ints, j: Ints) -> dict[str, Floats]:
    """Return the share columns for the blocks (k, j); NaN for those that are not selected."""
    if not state.has_quick_shares:
        return {}
    mask, values = state.mask, np.full((len(k), 3), np.nan)
    for group in np.unique(j[mask[k, j]]).tolist():
        ours = (j == group) & mask[k, j]
        places = np.flatnonzero(mask[:, group]).searchsorted(k[ours])
        values[ours] = state.shares.of_group(group, alpha)[places]
    return dict(zip(SHARES, values.T, strict=True))


def _free_name(name: str, taken: tuple[object, ...]) -> str:
    """Bracket a row's name if a covariate group has it."""
    return _free_name(f"({name})", taken) if name in taken else name


def directions(state: FitState, k: Ints, j: Ints) -> list[str]:
    """Return "up", "down" or "mixed" for the selected blocks (k, j) of one column; else ""."""
    design, found = state.design, [""] * len(k)
    # The coefficient of an interaction's part depends on where the other covariate's zero lies.
    parts = design.parts_of(np.unique(state.nonzero[0]))
    for i in np.flatnonzero(state.mask[k, j] & (design.x_groups.sizes[k] == 1)):
        is_part = design.x_groups.members[k[i]][0] in parts
        if not is_part and len(z := _changed(state, k[i], j[i])[1]):
            up = np.square(z[z > 0]).sum() / (z @ z)
            found[i] = "up" if up >= _ONE_WAY else "down" if up <= 1 - _ONE_WAY else "mixed"
    return found


def leading_responses(state: FitState, k: int, j: int) -> list[Hashable]:
    """Name the responses of a selected block that change most clearly, if it has several."""
    if not state.mask[k, j] or state.design.y_groups.sizes[j] < 2:
        return []
    responses, z = _changed(state, k, j)
    leaders = list(dict.fromkeys(responses[np.argsort(-np.abs(z), kind="stable")]))[:_LEADING]
    return state.design.y.labels[leaders].tolist()


def _changed(state: FitState, k: int, j: int) -> tuple[Ints, Floats]:
    """Return the responses and statistics of a block's significant entries, or else of them all.

    Without inference, the standardised coefficients stand for the statistics.
    """
    columns, responses = state.design.x_groups.members[k], state.design.y_groups.members[j]
    if state.mode == "none":
        term, owner = (a.ravel() for a in np.meshgrid(state.first_covariate + columns, responses))
        z = state.coef_at(term, owner) * state.standard_units(term, owner)
        return owner[z != 0], z[z != 0]
    entries = state.entries
    starts, ends = np.searchsorted(entries.response, [responses, responses + 1])
    own = entries.take(np.concatenate(list(map(np.arange, starts, ends))))
    own = own.take(np.isin(own.term - state.first_covariate, columns) & (np.abs(own.statistic) > 0))
    passed = adjust_pvalues(own.pvalues, "bh") <= _CHANGED
    own = own.take(passed) if passed.any() else own
    return own.response, np.clip(own.statistic, -1e100, 1e100)


def covariate_table(state: FitState) -> pd.DataFrame:
    """Return `Results.covariate_tests`."""
    state.require_inference()
    if state.mode == "support":
        raise OptionError(
            "inference='support' estimates only the covariates that looked large, so their tests "
            "would be far too significant. Fit again with inference='auto'."
        )
    design, rows = state.design, [np.empty((0, 6))]
    for k, j in np.transpose(state.selected_blocks).tolist():
        tests, columns = state.covariate_tests[k, j], state.selection.x_groups.members[k]
        order = np.lexsort([tests.plain, tests.pvalue])
        sides = np.broadcast_arrays(k, j, columns, tests.strongest, tests.plain, tests.pvalue)
        rows.append(np.column_stack(sides)[order])
    *positions, plain, pvalue = np.vstack(rows).T
    groups, y_groups, columns, strongest = (values.astype(np.intp) for values in positions)
    table = {
        "covariate": design.x.labels[columns].to_flat_index(),
        "covariate_group": group_index(design.x_groups, "")[groups],
        "response_group": group_index(design.y_groups, "")[y_groups],
        "p_value": pvalue,
        "q_value": adjust_pvalues(pvalue, "bh"),
        "plain_p_value": plain,
        "strongest_response": design.y.labels[strongest].to_flat_index().where(plain >= 0),
    }
    return pd.DataFrame(table)
