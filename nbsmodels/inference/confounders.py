"""The groups that were not selected, but could bias the estimates of those that were.

A weak effect that the selection missed passes to the selected columns that resemble its own. So
those groups are fixed terms while there is room, as in double selection (Belloni, Chernozhukov and
Hansen, 2014). Any random effect would shrink it, and leave a part of the bias.
"""

from itertools import chain, zip_longest

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Bools, Ints
from nbsmodels.design import Design
from nbsmodels.estimation import Cell
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.solvers.leverage import clusters_used
from nbsmodels.solvers.projection import decompose
from nbsmodels.working.sample import Sample


def unestimated(design: Design, columns: Ints) -> Bools:
    """Flag the covariates (P,) that are to be allowed for beside `columns`.

    As in a test of type II, an interaction is not: it would change what its parts' effects mean.
    """
    others = ~design.x.constant
    others[np.r_[columns, list(design.parts)].astype(np.intp)] = False
    return others


def resembling(basis: Eigenbasis, groups: Ints) -> list[int]:
    """Return the other groups that resemble some of `groups`, nearest first; of a few, all."""
    lists = [basis.nearest(k).tolist() for k in groups.tolist() if basis.sizes[k]]
    rest = basis.groups.tolist() if basis.sizes.sum() < constants.MANY_COVARIATES else []
    found = dict.fromkeys(chain(*zip_longest(*lists), rest))
    return [k for k in found if k is not None and k not in groups]


def confounders(shared: SharedBasis, cell: Cell, clusters: Ints | None) -> Ints:
    """Return the columns to fit beside the cell's, which together leave half of the df."""
    design, basis, rows = shared.design, shared.basis, shared.design.rows_of(cell.responses)
    room = (len(rows) - basis.nuisance.shape[1]) / constants.AMPLE_ROWS
    if design.linked[cell.responses[0]]:
        room = min(room, Sample.of(design, cell.responses).room() - basis.nuisance.shape[1])
    if groupings := [term.codes for term in design.random if term.matrix is None]:
        clusters = np.column_stack(groupings)
    columns, others = cell.columns, unestimated(design, cell.columns) & (basis.weights > 0)
    for k in resembling(basis, cell.groups) if len(columns) < room else ():
        wider = np.union1d(columns, basis.members[k][others[basis.members[k]]])
        if len(wider) <= room and (clusters is None or _spares_clusters(design, wider, clusters)):
            columns = wider
    is_own = np.isin(columns, cell.columns)
    if is_own.all():
        return columns[:0]
    part = design.complete_for(cell.responses)
    x = np.hstack([part.z.values, part.x.values[:, columns]])
    # A copy or combination of selected columns would leave them without an estimate.
    aliased = decompose(x).aliased[x.shape[1] - len(columns) :]
    return columns[~is_own & ~aliased]


def _spares_clusters(design: Design, columns: Ints, clusters: Ints) -> bool:
    """Tell whether what the columns explain of the clusters' means leaves half of those."""
    basis = decompose(design.x.values[:, columns]).basis
    return all(
        constants.AMPLE_ROWS * clusters_used(basis, codes) <= len(np.unique(codes)) - 1
        for codes in clusters.reshape(len(basis), -1).T
    )
