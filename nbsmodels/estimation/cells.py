"""Cells: sets of responses that are fitted on the same selected covariates."""

from dataclasses import dataclass, replace

import numpy as np

from nbsmodels.core.types import Bools, Ints
from nbsmodels.design import Design
from nbsmodels.errors import DataError
from nbsmodels.estimation.options import FitOptions
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.selection import Selection
from nbsmodels.solvers.leverage import cluster_rows
from nbsmodels.solvers.projection import VARIANCE_FLOOR, decompose, take_columns
from nbsmodels.working.designs import adjusted

_MERGED_RESPONSES, _BATCH_ENTRIES = 32, 2_000_000


@dataclass(frozen=True, eq=False)
class Cell:
    """Responses and the covariates selected for them."""

    responses: Ints  # (q,)
    groups: Ints  # The selected covariate groups.
    columns: Ints  # (p,) The union of their columns and of those columns' parts, sorted.


@dataclass(frozen=True, eq=False)
class Request:
    """What is to be estimated, and how."""

    shared: SharedBasis
    selection: Selection
    options: FitOptions
    present: Bools  # (Q,) The responses that get a background.
    automatic: bool  # The selection called for it.

    @property
    def leading(self) -> Bools:
        """The blocks (K, J) that the estimator fits beside a background."""
        return self.selection.leading_mask if self.automatic else self.selection.mask


def find_cells(
    design: Design,
    mask: Bools,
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

    return [
        cell_of(design, responses, np.array(groups, dtype=np.intp))
        for (groups, _, _), batch in batches.items()
        for responses in batch
    ]


def cell_of(design: Design, responses: Ints | list[int], groups: Ints) -> Cell:
    """Return the cell of some covariate groups. An interaction brings its parts along."""
    return Cell(np.sort(responses), groups, design.columns_of(groups))


def same_rows(design: Design) -> list[Ints]:
    """Part the varying responses by the rows that they have."""
    varying = np.flatnonzero(~design.y.constant)
    return [varying[own] for own in cluster_rows(design.patterns[varying]) if len(own)]


def in_batches(design: Design, cell: Cell, alone: bool = False) -> list[Cell]:
    """Part responses that each need their own weighted columns; or set each `alone`."""
    size = 1 if alone else _batch_size(design, len(cell.columns))
    parts = np.split(cell.responses, range(size, len(cell.responses), size))
    return [replace(cell, responses=responses) for responses in parts]


def _batch_size(design: Design, width: int) -> int:
    return max(_BATCH_ENTRIES // (design.nobs * (1 + len(design.z.labels) + width)), 1)


def narrowed(cell: Cell, leading: list[Cell]) -> Cell:
    """Return the cell with only the columns that its responses have among the `leading` cells."""
    ours = [c.columns for c in leading if np.isin(c.responses, cell.responses).any()]
    return replace(cell, columns=np.intersect1d(cell.columns, np.hstack([cell.columns[:0], *ours])))


def absorbed(design: Design, columns: Ints) -> Bools:
    """Flag the covariates of which the intercept and the adjusters leave nothing."""
    if not len(design.z.labels):
        return design.x.constant[columns]
    return np.square(adjusted(design, design.x, columns)).mean(axis=0) <= VARIANCE_FLOOR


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


def require_room(design: Design, cell: Cell, remedy: str) -> None:
    """Raise an error unless each of the cell's responses has the rows for a plain fit."""
    for r in cell.responses[np.unique(design.patterns[cell.responses], return_index=True)[1], None]:
        if not has_room(design, replace(cell, responses=r), 1):
            raise DataError(
                f"{'A GLM' if design.linked[r[0]] else 'Least squares'} cannot fit "
                f"{len(cell.columns)} covariates to {len(design.rows_of(r))} rows without a "
                f"penalty, as {describe(design, cell)} asks. {remedy}"
            )


def describe(design: Design, cell: Cell) -> str:
    """Name a cell's response group, and its covariate group if it has one only, for a message."""
    groups = design.y_groups
    j = next(j for j, members in enumerate(groups.members) if cell.responses[0] in members)
    if len(cell.groups) == 1:
        return f"block '{design.x_groups.names[cell.groups[0]]}' -> '{groups.names[j]}'"
    return f"response group '{groups.names[j]}'"
