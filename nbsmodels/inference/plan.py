"""Which method serves which response; the work itself waits until a number is asked for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.errors import DataError, OptionError, name_some, warn
from nbsmodels.estimation import Cell, Coefficients, FitOptions, find_cells
from nbsmodels.estimation.background.whitening import narrowed, spectrum_of
from nbsmodels.estimation.cells import describe, has_room
from nbsmodels.estimation.estimate import lasso_warnings, solve_cells
from nbsmodels.estimation.estimators import estimator_for
from nbsmodels.estimation.own_rows import splits_for
from nbsmodels.inference.conditional import given_selection
from nbsmodels.inference.debiased import Nodewise, debias, nodewise
from nbsmodels.inference.entries import Entries
from nbsmodels.inference.generalized import (
    debiased_ridge,
    generalized_least_squares,
    group_variances,
)
from nbsmodels.inference.linear import LinearFit, least_squares
from nbsmodels.inference.linked import LinkFit, with_known_noise, working_model
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.shared_rows import pairwise_products
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.notes import Note, doubt
from nbsmodels.runtime import Execution, iter_tasks, require_memory, single_threaded_blas
from nbsmodels.selection import Selection
from nbsmodels.solvers.problem import Split, restrict_splits
from nbsmodels.solvers.spectrum import Spectrum
from nbsmodels.solvers.tuning import PenalizedFit

# Least squares is preferred while it keeps this many degrees of freedom, or half of them.
_AUTO_DF, _SPLIT_DF = 25, 15
_BYTES_PER_ENTRY = 150


@dataclass(frozen=True, eq=False)
class Target:
    """One regression that inference runs.

    Attributes
    ----------
    method : str
        One of `METHODS`.
    cell : Cell
    block : int
        The covariate group, if it is one of several that are fitted apart; otherwise -1.
    background : bool
        Whether its responses have a background.
    leading : ndarray or None
        Those of its columns whose blocks stand out from that background, if some do not.
    """

    method: str
    cell: Cell
    block: int = -1
    background: bool = False
    leading: Ints | None = None

    @property
    def needs_lasso(self) -> bool:
        """Whether it debiases a lasso; with a background it debiases a ridge fit."""
        return self.method == "debiased" and not self.background


@dataclass(eq=False)
class Inference:
    """The standard errors of one fit, computed on first use.

    Attributes
    ----------
    shared, options
        Those of the rows used for inference: under "split", not the rows that selected.
    targets : list of Target
    splits : tuple
        The folds of the lasso that is debiased.
    lassos : dict
        The cross-validated lassos known so far, by target.
    condition : Selection or None
        The selection that the entries are to allow for.
    link_fit : LinkFit or None
        For counts and classes, the estimator's fit on these rows.
    """

    shared: SharedBasis
    options: InferenceOptions
    targets: list[Target]
    splits: tuple[Split, ...]
    lassos: dict[Target, PenalizedFit] = field(default_factory=dict)
    condition: Selection | None = None
    link_fit: LinkFit | None = None
    _nodewise: dict[bytes, Nodewise] = field(default_factory=dict)
    _residuals: dict[Target, tuple[Floats, Ints, int]] = field(default_factory=dict)

    @classmethod
    def plan(
        cls,
        shared: SharedBasis,
        selection: Selection,
        coefficients: Coefficients,
        fit: FitOptions,
        options: InferenceOptions,
        rows: Ints | None,
    ) -> Inference:
        """Choose the methods, and refuse now what could not be computed later."""
        design, splits, estimator = shared.design, fit.splits, estimator_for(fit)
        link_fit = LinkFit.of(design, coefficients, rows)
        if rows is not None:
            whole, design, options = design, design.take(rows), options.take(rows)
            if len(lost := whole.y.labels[design.y.constant & ~whole.y.constant]):
                warn(
                    f"The rows left for inference hold too few values of {name_some(lost)}, so "
                    "there are no standard errors for them. Use inference='auto'."
                )
            splits, shared = restrict_splits(splits, rows), replace(shared, design=design)
        present, is_conditional = coefficients.has_background, options.mode == "conditional"
        mode = "auto" if is_conditional else options.mode
        cells = find_cells(design, selection.mask, merge=True, apart=present)
        # With a background the intervals are not those of the estimator's own fit.
        own_errors = estimator.own_errors and not present.any()
        if mode == "none":
            targets = []
        elif mode == "support" or (mode == "auto" and own_errors):
            targets = list(_own_fits(coefficients, "ols" if own_errors else "support"))
            targets += [Target("blocks", cell) for cell in cells if not len(cell.columns)]
        else:
            targets = [Target(method_for(design, cell, mode), cell) for cell in cells]
        targets = [replace(t, background=bool(present[t.cell.responses[0]])) for t in targets]
        if rows is None and selection.has_background:
            leaders = find_cells(design, selection.leading_mask)
            targets = [_with_leading(target, leaders) for target in targets]
        targets = [own for target in targets for own in _by_weights(design, target, fit)]
        check_targets(design, targets, options)

        inference = cls(shared, options, targets, splits, link_fit=link_fit)
        inference.condition = selection if is_conditional else None
        if rows is None and fit.lam == "cv" and estimator.lasso_reusable:
            # The estimator's cells are then the same, and so is its lasso.
            known = {piece.cell.responses[0]: piece.solution.lasso for piece in coefficients.pieces}
            for target in targets:
                lasso = known.get(target.cell.responses[0])
                if target.needs_lasso and lasso is not None and lasso.l1_ratio == 1:
                    inference.lassos[target] = lasso
        return inference

    @property
    def design(self) -> Design:
        """The rows used for inference."""
        return self.shared.design

    @property
    def execution(self) -> Execution:
        """How the work is run."""
        return self.shared.execution

    @property
    def methods(self) -> list[str]:
        """The methods in use, not counting fits of the intercept alone."""
        used = [target.method for target in self.targets if len(target.cell.columns)]
        return list(dict.fromkeys(used or [target.method for target in self.targets]))

    @property
    def uses_own_errors(self) -> bool:
        """Whether the intervals surround the estimator's own least-squares coefficients."""
        return "ols" in self.methods

    def targets_of(self, response: int) -> list[Target]:
        """Return the regressions that involve a response."""
        return [target for target in self.targets if response in target.cell.responses]

    def fit(self, target: Target) -> LinearFit:
        """Run one regression."""
        cell = target.cell
        with single_threaded_blas():
            if self.design.linked[cell.responses[0]]:
                return self._fit_linked(target)
            if target.method != "debiased":
                return self.regress(cell, target.background, target.leading)
            design = self.design.complete_for(cell.responses)
            if target.background:
                return self._placed(debiased_ridge(design, self._spectrum_of(design), cell))
            self._prepare([target])
            nodes = self._nodewise.get(cell.columns.tobytes())
            nodes = nodes or nodewise(design, cell, self.execution.serial())
            return self._placed(debias(design, cell, nodes, self.lassos[target]))

    def _fit_linked(self, target: Target) -> LinearFit:
        assert self.link_fit is not None
        cell, kind = target.cell, (target.method, target.background)
        is_robust = self.options.cov_type != "nonrobust"
        design, noise = working_model(self.design, cell, self.link_fit, *kind, is_robust)
        if target.method == "debiased":
            fit = debiased_ridge(design, self._spectrum_of(design), cell)
        else:
            fit = self._regress(design, cell, target.background, target.leading)
        return self._placed(with_known_noise(fit, noise))

    def residuals(self, target: Target) -> tuple[Floats, Ints, int]:
        """Return one regression's residuals, their responses, and their degrees of freedom."""
        if target in self._residuals:
            return self._residuals[target]
        fit = self.fit(target)
        return fit.resid, fit.responses, fit.noise_df

    def regress(self, cell: Cell, background: bool, leading: Ints | None = None) -> LinearFit:
        """Run least squares on the cell's columns; generalised, if there is a background.

        It uses the rows that have all of the cell's responses.
        """
        design = self.design.complete_for(cell.responses)
        return self._placed(self._regress(design, cell, background, leading))

    def _regress(
        self, design: Design, cell: Cell, background: bool, leading: Ints | None
    ) -> LinearFit:
        if not background:
            return least_squares(design, cell.columns, cell.responses)
        spectrum = self._spectrum_of(design)
        return generalized_least_squares(design, spectrum, cell.columns, cell.responses, leading)

    def regress_among(self, columns: Ints, cell: Cell) -> LinearFit:
        """Estimate `columns` together, with the cell's other groups as random effects."""
        design = self.design.complete_for(cell.responses)
        shared = self.shared if design is self.design else replace(self.shared, design=design)
        with single_threaded_blas():
            spectrum = shared.spectrum(group_variances(shared, cell))
            fit = generalized_least_squares(design, spectrum, columns, cell.responses)
        return self._placed(fit)

    def _placed(self, fit: LinearFit) -> LinearFit:
        if self.design.y.gaps is None:
            return fit
        return replace(fit, rows=self.design.rows_of(fit.responses))

    def _spectrum_of(self, design: Design) -> Spectrum:
        if design.x is self.design.x:
            return self.spectrum
        return spectrum_of(design, 1.0 * ~design.x.constant)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The covariates' spectrum on all rows, at equal prior variances."""
        return self.shared.spectrum(1.0 * ~self.design.x.constant)

    def residual_covariance(self) -> Floats:
        """Return the estimate of Σ (Q, Q) for a row of weight 1, in the data's units."""
        rows, scaled, owners = [], [], []
        for fit in map(self.fit, self.targets):
            scale = fit.design.y.scale[fit.responses] * np.sqrt(fit.design.mean_weight)
            scaled.append(fit.resid / np.sqrt(fit.df_resid) * scale)
            rows.append(fit.rows)
            owners += fit.responses.tolist()
        covariance = np.zeros((len(self.design.y.labels),) * 2)
        covariance[np.ix_(owners, owners)] = pairwise_products(rows, scaled)
        return covariance

    def _prepare(self, targets: list[Target]) -> None:
        """Fit the lassos that debiasing lacks, and the nodewise regressions that it shares."""
        targets = [target for target in targets if target.needs_lasso]
        unfitted: dict[int, list[Target]] = {}
        for target in (target for target in targets if target not in self.lassos):
            unfitted.setdefault(self.design.patterns[target.cell.responses[0]], []).append(target)
        for alike in unfitted.values():
            cells = [target.cell for target in alike]
            responses = np.concatenate([cell.responses for cell in cells])
            splits = splits_for(self.design, responses, self.splits)
            lasso = FitOptions("nbslasso", lam="cv", l1_ratio=1.0, splits=splits)
            pieces = solve_cells(self.design.complete_for(responses), cells, lasso, self.execution)
            lasso_warnings(self.design, pieces)
            for target, piece in zip(alike, pieces, strict=True):
                assert piece.solution.lasso is not None
                self.lassos[target] = piece.solution.lasso
        for target in targets if self.design.y.gaps is None else ():
            if (key := target.cell.columns.tobytes()) not in self._nodewise:
                self._nodewise[key] = nodewise(self.design, target.cell, self.execution)

    def _tabulate(self, target: Target) -> Entries:
        fit = self.fit(target)
        # With a background a second fit would decompose it again.
        if target.background:
            self._residuals[target] = fit.resid, fit.responses, fit.noise_df
        entries = Entries.of(fit, self.options, target.method, target.block)
        if target.block < 0:
            return entries
        # The intercept of blocks that are added up is that of none of them.
        return entries.take(entries.term > self.design.z.values.shape[1])

    @cached_property
    def entries(self) -> Entries:
        """Every estimate with its standard error."""
        cells = [target.cell for target in self.targets]
        count = sum(len(cell.columns) * len(cell.responses) for cell in cells)
        wide = {
            t.cell.columns.tobytes(): len(t.cell.columns) for t in self.targets if t.needs_lasso
        }
        require_memory(
            _BYTES_PER_ENTRY * count + 16.0 * self.design.nobs * sum(wide.values()),
            f"Inference on {count:,} coefficients",
            "Select fewer blocks, or pass inference='none'.",
        )
        with single_threaded_blas():
            self._prepare(self.targets)
            gaussian = (t for t in self.targets if not self.design.linked[t.cell.responses[0]])
            if self.design.y.gaps is None and any(target.background for target in gaussian):
                # Once, and not in each thread.
                _ = self.spectrum
        tasks = [(target,) for target in self.targets]
        done = iter_tasks(
            self._tabulate, tasks, len(tasks), self.execution, label="errors", shared=True
        )
        entries = Entries.join(list(done))
        for note in self.cautions(entries):
            warn(note)
        if self.condition is None:
            return entries
        return given_selection(entries, self.design, self.condition)

    def cautions(self, entries: Entries) -> list[str]:
        """Name the terms among `entries` whose standard errors are missing or unreliable."""
        labels = ["Intercept", *self.design.z.labels, *self.design.x.labels]
        lacking, fragile = (
            name_some(labels[term] for term in np.unique(entries.term[flagged]))
            for flagged in (np.isnan(entries.std_err) & ~entries.aliased, entries.fragile)
        )
        none = Note(
            f"No standard error can be given for {lacking}: the fit is perfect, a single row or "
            "cluster decides the coefficient, or the kernel or two-way sum gave a negative "
            "variance."
        )
        few = doubt(
            f"Very few rows or clusters decide the coefficients of {fragile}, so their robust "
            "errors can be far too small.",
            "Compare cov_type='nonrobust'.",
        )
        return [note for note, names in ((none, lacking), (few, fragile)) if names]


def _with_leading(target: Target, leaders: list[Cell]) -> Target:
    if not target.background:
        return target
    leading = narrowed(target.cell, leaders).columns
    return target if len(leading) == len(target.cell.columns) else replace(target, leading=leading)


def _by_weights(design: Design, target: Target, fit: FitOptions) -> list[Target]:
    """Give each count or class a regression of its own, since each has its own weights."""
    if not design.linked[target.cell.responses[0]]:
        return [target]
    if target.method == "debiased":
        # Too many columns for a refit are taken as random, as a background's are.
        target = replace(target, background=True)
    elif fit.lam == 0 and not target.background:
        target = replace(target, method="ols")
    alone = (replace(target.cell, responses=r) for r in target.cell.responses[:, None])
    return [replace(target, cell=cell) for cell in alone]


def method_for(design: Design, cell: Cell, mode: str) -> str:
    """Choose between a refit and debiasing, by the degrees of freedom that a refit leaves."""
    if mode == "blocks" or not len(cell.columns):
        return "blocks"
    half = (len(design.rows_of(cell.responses)) - 1 - design.z.values.shape[1]) // 2
    needed = min(_SPLIT_DF if mode == "split" else _AUTO_DF, half)
    return "blocks" if mode != "debiased" and has_room(design, cell, needed) else "debiased"


def _own_fits(coefficients: Coefficients, method: str) -> Iterator[Target]:
    """Yield least squares on what the estimator kept: shared rows, or each response's own."""
    firsts = [piece.cell.responses[0] for piece in coefficients.pieces]
    pieces_per_cell = np.bincount(np.array(firsts, dtype=np.intp))
    for piece in coefficients.pieces:
        cell = piece.cell
        if piece.solution.used is not None:
            block = int(cell.groups[0]) if pieces_per_cell[cell.responses[0]] > 1 else -1
            yield Target(method, replace(cell, columns=cell.columns[piece.solution.used]), block)
            continue
        for r, coef in enumerate(piece.coef.T):
            yield Target(method, Cell(cell.responses[[r]], cell.groups, cell.columns[coef != 0]))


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
