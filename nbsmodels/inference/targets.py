"""Which regression serves which response."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nbsmodels.core.types import Ints
from nbsmodels.design import Design
from nbsmodels.errors import DataError, OptionError
from nbsmodels.estimation import Cell, Coefficients, FitOptions, find_cells
from nbsmodels.estimation.cells import describe, has_room, in_batches, narrowed
from nbsmodels.estimation.estimators import estimator_for
from nbsmodels.inference.confounders import confounders, unestimated
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.mixed.random.fit import has_room as has_room_beside
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.selection import Selection
from nbsmodels.selection.selectors import selector_for

# Least squares is preferred while it keeps this many degrees of freedom, or half of them.
_AUTO_DF, _SPLIT_DF = 25, 15


@dataclass(frozen=True, eq=False)
class Target:
    """One regression that inference runs.

    If it allows for the groups that were not selected, `beside` has their columns that are fixed
    terms. The others are random effects.
    """

    method: str  # One of `METHODS`.
    cell: Cell
    block: int = -1  # The covariate group, if it is one of several that are fitted apart.
    background: bool = False  # Its responses are predicted with one.
    leading: Ints | None = None  # Its columns whose blocks stand out from that, if some do not.
    beside: Ints | None = None

    @property
    def whole(self) -> Cell:
        """The cell, with the columns `beside` it."""
        if self.beside is None:
            return self.cell
        return replace(self.cell, columns=np.union1d(self.cell.columns, self.beside))

    @property
    def allows_for_others(self) -> bool:
        """Whether the groups that were not selected may have effects."""
        return self.background or self.beside is not None

    @property
    def needs_lasso(self) -> bool:
        """Whether it debiases a lasso; beside random effects it debiases a ridge fit."""
        return self.method == "debiased" and not self.allows_for_others

    def has_random_effects(self, design: Design) -> bool:
        """Tell whether some columns are allowed for, and are no fixed terms."""
        if self.method == "debiased" or not self.allows_for_others:
            return self.allows_for_others
        return bool(unestimated(design, self.whole.columns).any())


def plan_targets(
    shared: SharedBasis,
    selection: Selection,
    coefficients: Coefficients,
    fit: FitOptions,
    options: InferenceOptions,
    allows: bool,
) -> list[Target]:
    """Choose the regressions; they may `allow` for the groups that were not selected."""
    design, present = shared.design, coefficients.has_background
    mode = "auto" if options.mode == "conditional" else options.mode
    if mode == "none":
        return []
    # With a background the intervals are not those of the estimator's own fit.
    own_errors = estimator_for(fit).own_errors and not present.any()
    is_narrow = len(design.x.labels) < design.nobs / 2
    separable = is_narrow and not (allows or present.any() or mode == "debiased")
    cells = find_cells(design, selection.mask, merge=True, apart=present, separable=separable)
    if is_own := mode == "support" or (mode == "auto" and own_errors):
        targets = list(_own_fits(coefficients, "ols" if own_errors else "support"))
        targets += [Target("blocks", cell) for cell in cells if not len(cell.columns)]
    else:
        targets = [Target(method_for(design, cell, mode), cell) for cell in cells]
    targets = [replace(t, background=bool(present[t.cell.responses[0]])) for t in targets]
    if mode != "split" and selection.has_background:
        leaders = find_cells(design, selection.leading_mask)
        for i, target in enumerate(targets):
            leading = narrowed(target.cell, leaders).columns
            if target.background and len(leading) < len(target.cell.columns):
                targets[i] = replace(target, leading=leading)
    if not is_own and mode != "debiased":
        targets = [allowing(t, shared, options) if allows or t.background else t for t in targets]
    # Where nothing was selected away, counts and classes have the intervals of a plain GLM.
    is_plain = fit.lam == 0 or (mode == "auto" and selector_for(selection.options).keeps_all)
    targets = [own for target in targets for own in by_weights(design, target, is_plain)]
    check_targets(design, targets, options)
    return targets


def allowing(target: Target, shared: SharedBasis, options: InferenceOptions) -> Target:
    """Return the regression that allows for the groups which were not selected."""
    cell = target.cell
    if not (len(cell.columns) and unestimated(shared.design, cell.columns).any()):
        return target
    if target.method == "debiased":
        return replace(target, beside=cell.columns[:0])
    return replace(target, beside=confounders(shared, cell, options.clusters))


def by_weights(design: Design, target: Target, is_plain: bool) -> list[Target]:
    """Part responses that each have their own weights or variances into sets of fair size."""
    if not (design.random or design.linked[target.cell.responses[0]]):
        return [target]
    if target.method == "debiased":
        # Too many columns for a refit are taken as random, as a background's are.
        target = replace(target, background=True)
    elif is_plain and not target.background:
        target = replace(target, method="ols")
    cells = in_batches(design, target.cell, alone=target.has_random_effects(design))
    return [replace(target, cell=cell) for cell in cells]


def method_for(design: Design, cell: Cell, mode: str) -> str:
    """Choose between a refit and debiasing, by the degrees of freedom that a refit leaves."""
    if mode == "blocks" or not len(cell.columns):
        return "blocks"
    if design.random and not has_room_beside(design, cell.responses, cell.columns, 1.0):
        return "debiased"
    half = (len(design.rows_of(cell.responses)) - 1 - design.z.values.shape[1]) // 2
    needed = min(_SPLIT_DF if mode == "split" else _AUTO_DF, half)
    return "blocks" if mode != "debiased" and has_room(design, cell, needed) else "debiased"


def _own_fits(coefficients: Coefficients, method: str) -> Iterator[Target]:
    """Yield least squares on what the estimator kept: shared rows, or each response's own."""
    pieces_per_cell = Counter(piece.cell.responses[0] for piece in coefficients.pieces)
    for piece in coefficients.pieces:
        cell = piece.cell
        block = int(cell.groups[0]) if pieces_per_cell[cell.responses[0]] > 1 else -1
        for some, used in piece.supports():
            yield Target(method, Cell(cell.responses[some], cell.groups, cell.columns[used]), block)


def check_targets(design: Design, targets: list[Target], options: InferenceOptions) -> None:
    """Refuse the regressions that could not give these errors."""
    for target in targets:
        cell, rows = target.cell, design.rows_of(target.cell.responses)
        if options.clusters is not None and not np.ptp(options.clusters[rows], axis=0).all():
            raise DataError(
                f"The rows that have '{design.y.labels[cell.responses[0]]}' lie in one "
                "cluster, which gives no clustered errors. Leave that response out."
            )
        if target.method != "debiased" and not has_room(design, cell, 1):
            raise OptionError(
                f"inference={options.mode!r} needs least squares on {len(cell.columns)} covariates "
                f"for {describe(design, cell)}, and there are {len(rows)} rows. Use "
                "inference='debiased', or selector='stepwise' for fewer covariates."
            )
        if target.needs_lasso and options.cov_type in ("HC2", "HC3"):
            raise OptionError(
                f"cov_type={options.cov_type!r} needs the leverages of a least-squares fit, and "
                f"{describe(design, cell)} has debiased inference. Use cov_type='HC1'."
            )
