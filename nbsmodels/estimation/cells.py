"""Cells: sets of responses that are fitted on the same selected covariates."""

from dataclasses import dataclass, replace

import numpy as np

from nbsmodels.core.types import Bools, Ints
from nbsmodels.design import Design
from nbsmodels.solvers.projection import decompose, take_columns

_MERGED_RESPONSES, _BATCH_ENTRIES = 32, 2_000_000


@dataclass(frozen=True, eq=False)
class Cell:
    """Responses and the covariates selected for them.

    Attributes
    ----------
    responses : ndarray of shape (q,)
    groups : ndarray
        The selected covariate groups.
    columns : ndarray of shape (p,)
        The union of their columns and of those columns' parts, sorted.
    """

    responses: Ints
    groups: Ints
    columns: Ints


def find_cells(
    design: Design,
    mask: Bools,
    *,
    merge: bool = False,
    apart: Bools | None = None,
    separable: bool = False,
) -> list[Cell]:
    """Partition the varying responses by the response groups that they belong to.

    A response in several groups takes the covariates selected for any of them. With `merge`,
    small cells with the same covariates are joined, so that they share their Gram matrices;
    the responses flagged in `apart` (Q,) are never joined with the others, nor are those of
    other families. The responses of a cell all have the same rows.
    If their fits are `separable`, and so independent, as many are joined as memory allows.
    """
    most = max(_MERGED_RESPONSES, separable * _batch_size(design, len(design.x.labels)))
    memberships: dict[int, list[int]] = {}
    for j, members in enumerate(design.y_groups.members):
        for response in members.tolist():
            memberships.setdefault(response, []).append(j)
    alike: dict[tuple[tuple[int, ...], int], list[int]] = {}
    for response, y_groups in memberships.items():
        alike.setdefault((tuple(y_groups), design.patterns[response]), []).append(response)

    batches: dict[tuple[tuple[int, ...], object, int], list[list[int]]] = {}
    for (key, pattern), responses in alike.items():
        groups = tuple(np.flatnonzero(mask[:, key].any(axis=1)).tolist())
        family = design.outcomes and design.outcomes.families[responses[0]]
        kind = bool(apart is not None and apart[responses[0]]), family
        known = batches.setdefault((groups, kind, pattern), [])
        if merge and known and len(known[-1]) + len(responses) <= most:
            known[-1].extend(responses)
        else:
            known.append(responses)

    cells = []
    for (groups, _, _), batch in batches.items():
        chosen = np.array(groups, dtype=np.intp)
        cells += [cell_of(design, responses, chosen) for responses in batch]
    return cells


def cell_of(design: Design, responses: Ints | list[int], groups: Ints) -> Cell:
    """Return the cell of some covariate groups. An interaction brings its parts along."""
    return Cell(np.sort(responses), groups, design.columns_of(groups))


def in_batches(design: Design, cell: Cell, alone: bool = False) -> list[Cell]:
    """Part responses that each need their own weighted columns; or set each `alone`."""
    size = 1 if alone else _batch_size(design, len(cell.columns))
    parts = np.split(cell.responses, range(size, len(cell.responses), size))
    return [replace(cell, responses=responses) for responses in parts]


def _batch_size(design: Design, width: int) -> int:
    return max(_BATCH_ENTRIES // (design.nobs * (1 + len(design.z.labels) + width)), 1)


def split_by_block(design: Design, cell: Cell) -> list[Cell]:
    """Return one cell for each of the cell's covariate groups."""
    return [cell_of(design, cell.responses, groups) for groups in cell.groups[:, None]]


def residual_df(design: Design, cell: Cell) -> int:
    """Return the degrees of freedom that least squares on the cell's columns would leave."""
    design = design.complete_for(cell.responses)
    columns = np.hstack([design.z.values, take_columns(design.x.values, cell.columns)])
    return design.nobs - 1 - decompose(columns).rank


def has_room(design: Design, cell: Cell, needed: int) -> bool:
    """Tell whether least squares on the cell's columns leaves `needed` degrees of freedom."""
    n = len(design.rows_of(cell.responses))
    if n - 1 - design.z.values.shape[1] - len(cell.columns) >= needed:
        return True
    return n > needed and residual_df(design, cell) >= needed


def describe(design: Design, cell: Cell) -> str:
    """Name a cell's response group, and its covariate group if it has one only, for a message."""
    groups = design.y_groups
    j = next(j for j, members in enumerate(groups.members) if cell.responses[0] in members)
    if len(cell.groups) == 1:
        return f"block '{design.x_groups.names[cell.groups[0]]}' -> '{groups.names[j]}'"
    return f"response group '{groups.names[j]}'"
