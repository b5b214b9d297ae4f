"""The table of variance shares."""

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats, Ints
from nbsmodels.display.blocks import SHARES
from nbsmodels.errors import check_share
from nbsmodels.results.random_effects import parts_of_residual
from nbsmodels.results.state import FitState
from nbsmodels.selection import Selection
from nbsmodels.selection.verdicts import TESTS


def share_table(state: FitState, alpha: float) -> pd.DataFrame:
    """Return `Results.anova`."""
    check_share("alpha", alpha)
    selection, x_names, rows = state.selection, state.design.x_groups.names, []
    ranked_k, ranked_j = (positions[: selection.mask.sum()] for positions in selection.ranking())
    rest = [_free_name(name, x_names) for name in ("background", "residual")]
    for j, y_name in enumerate(state.design.y_groups.names):
        table, groups = state.shares.of_group(j, alpha), np.flatnonzero(selection.mask[:, j])
        for k in ranked_k[ranked_j == j]:
            tests = selection.verdicts.pvalue[k, j], selection.qvalue[k, j], *_test(selection, k, j)
            rows.append((x_names[k], y_name, *table[groups.searchsorted(k)], *tests))
        names, shares = rest, table[-2:]
        if terms := state.design.random:
            # The limits of their sum say little of any one part.
            parts = np.outer(parts_of_residual(state, j), [shares[1, 0], np.nan, np.nan])
            names, shares = (
                [rest[0], *(term.text for term in terms), rest[1]],
                np.vstack([shares[0], parts]),
            )
        for name, values in zip(names, shares, strict=True):
            rows.append((name, y_name, *values, np.nan, np.nan, "", np.nan, np.nan))
    columns = [
        "covariate_group",
        "response_group",
        *SHARES,
        "p_value",
        "q_value",
        "test",
        "df",
        "statistic",
    ]
    return pd.DataFrame(rows, columns=columns)


def _test(selection: Selection, k: int, j: int) -> tuple[str, float, float]:
    """Return the name of a block's test, its degrees of freedom and its statistic."""
    verdicts, terms = selection.verdicts, selection.verdicts.terms
    if terms is not None and np.isfinite(terms.df[k, j]):
        return TESTS[terms.test[k, j]], terms.df[k, j], terms.statistic[k, j]
    return TESTS[int(verdicts.conditional[k, j])], selection.ranks[k], verdicts.z[k, j]


def block_shares(state: FitState, alpha: float, k: Ints, j: Ints) -> dict[str, Floats]:
    """Return the share columns for the blocks (k, j); NaN for those that are not selected."""
    if not state.has_quick_shares:
        return {}
    mask, values = state.selection.mask, np.full((len(k), 3), np.nan)
    for group in np.unique(j[mask[k, j]]).tolist():
        ours = (j == group) & mask[k, j]
        places = np.flatnonzero(mask[:, group]).searchsorted(k[ours])
        values[ours] = state.shares.of_group(group, alpha)[places]
    return dict(zip(SHARES, values.T, strict=True))


def _free_name(name: str, taken: tuple[object, ...]) -> str:
    """Bracket a row's name if a covariate group has it."""
    return _free_name(f"({name})", taken) if name in taken else name
