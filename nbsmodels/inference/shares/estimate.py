"""Every response group's shares, on the rows and the model that the block tests use."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Bools, Ints
from nbsmodels.design import Columns, Design, Groups
from nbsmodels.errors import ConvergenceWarning, name_some, warn
from nbsmodels.estimation.cells import same_rows
from nbsmodels.inference.confounders import resembling
from nbsmodels.inference.shares.components import Components, Partition
from nbsmodels.inference.shares.intervals import Shares, joined
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.kernels import SMALL_EFFECTS, Kernels
from nbsmodels.mixed.reml import MixedModel, fit_mixed_model
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.mixed.whole_fit import fit_from_grid
from nbsmodels.runtime.memory import require_memory
from nbsmodels.runtime.tasks import run_tasks, single_threaded_blas
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.dependence import independent_units
from nbsmodels.selection.search.rows import Rows
from nbsmodels.selection.search.working_model import price
from nbsmodels.selection.testing.group_spans import GroupSpans

_SQUARE_ARRAYS, _PASSES = 8, 10
# Shrinkage would pass one group's effect to another that resembles it. So such groups get this many
# times the largest block's variance, whatever REML says.
_NEARLY_FIXED = 4.0


def estimate_shares(
    shared: SharedBasis, options: SelectOptions, mask: Bools, leading: Bools
) -> Shares:
    """Part each response group's variance among the blocks in `mask` (K, J) and the rest.

    The `leading` blocks (K, J) stand out.
    """
    design = shared.design
    if not len(mask):
        return Shares(mask, design.x_groups.sizes, {}, False)
    widest = (np.minimum(design.x_groups.sizes, design.nobs) @ mask).max(initial=0)
    require_memory(
        8.0 * _SQUARE_ARRAYS * widest**2,
        f"The shares of blocks with {widest:,} covariates in all",
        "Select fewer blocks, or read r_squared_part in `blocks`.",
    )
    found: dict[int, list[tuple[Ints, Components]]] = {}
    twins: Ints = np.arange(len(mask))
    unsettled = []
    with single_threaded_blas():
        for own, groups, rows in _prepared_rows(shared, options):
            twins = rows.spans.twin if len(own) == design.nobs else twins
            # Once, and not in each thread.
            _ = rows.unfiltered_axes, rows.background
            tasks = [(rows, i, mask[:, groups[i]], leading[:, groups[i]]) for i in rows.responses]
            done = run_tasks(
                _fit_group, tasks, len(tasks), shared.execution, label="shares", shared=True
            )
            for i, (components, converged) in zip(rows.responses, done, strict=True):
                found.setdefault(groups[i], []).append((own, components))
                unsettled += [design.y_groups.names[groups[i]]] * (not converged)
    if unsettled:
        warn(
            f"The variances behind the shares of {name_some(dict.fromkeys(unsettled))} did not "
            "converge, so their intervals may be too narrow.",
            ConvergenceWarning,
        )
    if (units := independent_units(options, design)) is None:
        units = np.arange(design.nobs)
    by_group = {j: joined(parts, units) for j, parts in found.items()}
    return Shares(mask, twins, by_group, options.background is not False)


def count_products(design: Design, mask: Bools) -> tuple[float, float]:
    """Return roughly how many multiplications the shares take: for the axes, and for the fits."""
    n, p = design.x.values.shape
    widths, rank = np.minimum(design.x_groups.sizes, n).astype(float) @ mask, min(n, p)
    sets = np.array([len(np.unique(design.patterns[m])) for m in design.y_groups.members])
    decomposing = len(np.unique(design.patterns)) * float(rank) * (n * p + _PASSES * rank**2)
    return decomposing, float(_PASSES * rank * sets @ widths**2)


def _prepared_rows(
    shared: SharedBasis, options: SelectOptions
) -> Iterator[tuple[Ints, list[int], Rows]]:
    """Yield the responses in sets with the same rows and filter: those rows, and their groups."""
    design = shared.design
    for responses in same_rows(design):
        part, own = design.complete_for(responses), design.rows_of(responses)
        groups = list(range(len(design.y_groups)))
        if not design.is_common:
            groups = np.flatnonzero(part.y_groups.sizes).tolist()
            # There may be a set for each response, so its work must not grow with the others.
            y, members = part.y, (part.y_groups.members[j] for j in groups)
            facts = y.mean[responses], y.scale[responses], y.constant[responses]
            y = Columns(y.values[:, responses], y.labels[responses], *facts, y.weights)
            y_groups = Groups(tuple(groups), tuple(map(responses.searchsorted, members)))
            part = replace(part, y=y, y_groups=y_groups, outcomes=None)
        spans = GroupSpans.of(part, shared.execution.for_arrays_of(part.x.values.size))
        basis = shared if part.x is design.x else None
        for rows in Rows.of(spans, options.take(own), None, shared.execution, basis).prepared():
            yield own, groups, rows


def _fit_group(rows: Rows, j: int, selected: Bools, leading: Bools) -> tuple[Components, bool]:
    """Return group j's components, and whether their variances converged."""
    basis, twin, problem = rows.basis, rows.spans.twin, rows.problem(j)
    chosen = np.isin(np.arange(len(twin)), twin[selected]) & (basis.sizes > 0)
    terms = set[int | str](np.flatnonzero(chosen).tolist())
    terms |= problem.background if len(terms) < len(basis.groups) else set()
    y = rows.residuals(rows.responses[j])
    y *= (scale := 1 / np.linalg.norm(y, axis=0))
    full = fit_from_grid(Kernels(basis, terms), problem.responses.mixed(lambda v: v * scale))
    models = [full]
    if SMALL_EFFECTS in terms and (tentative := set(full.kernels.groups) - set(twin[leading])):
        models.append(_without_tentative(full, tentative))
    blocks, parts = full.kernels.groups, []
    clear = sorted({*models[-1].kernels.groups, *sorted(blocks, key=full.shares.__getitem__)[-1:]})
    alike = _look_alikes(basis, blocks, clear) if problem.background else []
    kernels = Kernels(basis, {*full.kernels.terms, *alike})
    wide = dict.fromkeys(alike, _NEARLY_FIXED * max((full.shares[k] for k in blocks), default=0.0))
    for model in models:
        widened = model
        if alike:
            own = Kernels(basis, shares := model.shares | wide)
            widened = MixedModel(own, full.responses, np.array([shares[a] for a in own.terms]))
        parts.append(Partition(widened, kernels, y, rows.unfiltered_axes, blocks).components())
    # Selected groups of one span each stand for the part that they share.
    owners = np.zeros((np.count_nonzero(selected) + 2, len(blocks) + 2))
    owners[:-2, :-2], owners[-2:, -2:] = np.equal.outer(twin[selected], blocks), np.eye(2)
    found = parts[0].averaged(parts[-1])
    each = owners @ found.share, owners @ found.model_variance, found.influence @ owners.T
    found = Components(*each, found.noise_products, found.n_responses)
    return found, rows.converged and all(model.converged for model in models)


def _look_alikes(basis: Eigenbasis, blocks: list[int], clear: list[int]) -> list[int]:
    """Return the `clear` ones among `blocks` that others resemble, and those others.

    They must leave half of the rows. A tentative block is not among them, since (S6) treats it.
    """
    room = basis.df / constants.AMPLE_ROWS - basis.sizes[blocks].sum()
    if room < 0 or not clear:
        return []
    others = [k for k in resembling(basis, np.array(clear)) if k not in blocks]
    others = others[: np.count_nonzero(basis.sizes[others].cumsum() <= room)]
    fitted = {*blocks, *others}
    return [k for k in clear if fitted.intersection(resembling(basis, np.array([k])))] + others


def _without_tentative(full: MixedModel, tentative: set[int]) -> MixedModel:
    """Refit without the `tentative` groups' own variances, unless they are worth the price in (4).

    A block that does not stand out may be a part of the background that chance has raised.
    """
    basis, theta = full.kernels.basis, full.shares
    model = fit_from_grid(Kernels(basis, set(theta) - tentative), full.responses)
    for k in sorted(tentative, key=lambda k: -theta[k]):
        kernels = Kernels(basis, [*model.kernels.terms, k])
        larger = fit_mixed_model(kernels, full.responses, model.shares)
        if larger.log_likelihood - model.log_likelihood <= price(len(basis.groups)):
            break
        model = larger
    return model
