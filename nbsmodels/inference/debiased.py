"""The debiased lasso, for more selected covariates than rows.

The correction is that of Zhang and Zhang (2014) and van de Geer et al. (2014). Its adjustment
for degrees of freedom follows Bellec and Zhang (2022), but is made column by column: among
correlated covariates the lasso absorbs far more of some columns than the average df/n.
"""

from typing import NamedTuple

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.errors import ConvergenceWarning, name_some, warn
from nbsmodels.estimation import Cell
from nbsmodels.inference.linear import LinearFit
from nbsmodels.runtime.tasks import Execution, run_tasks
from nbsmodels.solvers.paths import solve_at
from nbsmodels.solvers.problem import Problem
from nbsmodels.solvers.projection import VARIANCE_FLOOR, Copies, decompose
from nbsmodels.solvers.tuning import PenalizedFit
from nbsmodels.working.designs import adjusted, nuisance_of

# The nodewise penalty is this times sqrt(log p / n): small, to trade width for less bias.
_NODEWISE_SCALE = 0.25
_NODES_PER_TASK = 64
# A lasso that uses more of the degrees of freedom leaves no residual to correct it with.
_MOST_ACTIVE_SHARE = 0.7


class Nodewise(NamedTuple):
    """What all responses on the same columns share."""

    copies: Copies
    x: Floats  # (n, d) The distinct columns, adjusted.
    influence: Floats  # (n, d) Each one's lasso residual, scaled to an inner product of 1 with it.
    aliased: Bools  # (p,)


def nodewise(design: Design, cell: Cell, execution: Execution) -> Nodewise:
    """Regress each of the cell's columns on the others."""
    every = adjusted(design, design.x, cell.columns)
    copies = Copies.find(every)
    x = every[:, copies.distinct]
    n, p = x.shape
    variances = np.einsum("ij,ij->j", x, x) / n
    varies = variances > VARIANCE_FLOOR
    unit = x * (varies / np.sqrt(np.where(varies, variances, 1.0)))
    shared, penalty = Problem.of(unit, unit[:, :0]), _NODEWISE_SCALE * np.sqrt(np.log(p + 1) / n)

    def regress(nodes: Ints) -> tuple[Floats, Bools]:
        problem, count = shared.with_responses(unit, unit[:, nodes], excluded=nodes), len(nodes)
        coef, converged = solve_at(problem, np.arange(count), np.full(count, penalty))
        return unit[:, nodes] - unit @ coef.T, converged

    tasks = [(nodes,) for nodes in np.array_split(np.arange(p), -(-p // _NODES_PER_TASK))]
    done = run_tasks(regress, tasks, len(tasks), execution, label="debiasing", shared=True)
    resid, converged = np.hstack([d[0] for d in done]), np.concatenate([d[1] for d in done])
    if not converged.all():
        names = name_some(design.x.labels[cell.columns[copies.distinct[~converged]]])
        warn(f"The nodewise lasso did not converge for {names}.", ConvergenceWarning)
    influence = resid / np.where(varies, np.einsum("ij,ij->j", resid, x), 1.0)
    return Nodewise(copies, x, influence, aliased_columns(design, cell, every, copies))


def aliased_columns(design: Design, cell: Cell, x: Floats, copies: Copies) -> Bools:
    """Flag those of the cell's adjusted columns `x` that have no coefficient of their own."""
    aliased = (np.abs(copies.share) < 1) | (np.einsum("ij,ij->j", x, x) / len(x) <= VARIANCE_FLOOR)
    df = len(x) - nuisance_of(design).shape[1]
    # With more columns than rows all are dependent, so dependence is sought within groups.
    groups = [np.searchsorted(cell.columns, design.x_groups.members[k]) for k in cell.groups]
    for part in [np.arange(len(cell.columns))] if len(copies.distinct) < df else groups:
        if (span := decompose(x[:, part])).rank < df:
            aliased[part] |= span.aliased
    return aliased


def debias(design: Design, cell: Cell, nodes: Nodewise, lasso: PenalizedFit | None) -> LinearFit:
    """Correct a cross-validated lasso of the cell's responses; None if it had no columns."""
    copies, x, influence, aliased = nodes
    y, df = adjusted(design, design.y, cell.responses), len(x) - nuisance_of(design).shape[1]
    coef: Floats = np.zeros((x.shape[1], y.shape[1]))
    if lasso is not None:
        coef = _leave_room(x, y, copies.gather(lasso.coef), lasso.penalty, df)
    resid = y - x @ coef

    gain, used = np.empty_like(coef), np.empty(y.shape[1])
    for r in range(y.shape[1]):
        active = np.flatnonzero(coef[:, r])
        span = decompose(x[:, active])
        inside, x_inside = span.basis.T @ influence, span.basis.T @ x
        # How much of a change in one coefficient the other active columns leave in the residual.
        left = 1 - np.einsum("ij,ij->j", inside, x_inside)
        own = span.root.T
        left[active] = np.einsum("ij,ij->j", own, inside[:, active]) / np.square(own).sum(axis=0)
        gain[:, r], used[r] = 1 / np.where(np.abs(left) > 1e-8, left, np.nan), span.rank

    terms, source = 1 + len(design.z.labels) + cell.columns, copies.source
    estimate = np.nan_to_num(coef + gain * (influence.T @ resid))[source]
    errors = influence[:, source], resid, df, df - used, aliased
    gain = np.nan_to_num(gain)[source]
    return LinearFit(design, terms, cell.responses, estimate, *errors, gain=gain)


def _leave_room(x: Floats, y: Floats, coef: Floats, penalty: Floats, df: int) -> Floats:
    """Raise the penalty of any response whose lasso comes close to interpolating."""
    while len(crowded := np.flatnonzero((coef != 0).sum(axis=0) > _MOST_ACTIVE_SHARE * df)):
        penalty = penalty * 1.5
        coef[:, crowded] = solve_at(Problem.of(x, y), crowded, penalty[crowded])[0].T
    return coef
