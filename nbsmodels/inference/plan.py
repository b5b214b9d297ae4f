"""The standard errors of one fit. The work waits until a number is asked for."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from nbsmodels.core.notes import Note, doubt
from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.errors import name_some, warn
from nbsmodels.estimation import Cell, Coefficients, FitOptions
from nbsmodels.estimation.cautions import lasso_warnings
from nbsmodels.estimation.estimate import solve_cells
from nbsmodels.estimation.estimators import estimator_for
from nbsmodels.estimation.own_rows import splits_for
from nbsmodels.inference import generalized, linked, random_terms
from nbsmodels.inference.conditional import given_selection
from nbsmodels.inference.confounders import unestimated
from nbsmodels.inference.debiased import Nodewise, debias, nodewise
from nbsmodels.inference.entries import OWN_FITS, Entries
from nbsmodels.inference.linear import LinearFit, least_squares
from nbsmodels.inference.moderation import Prior
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.sandwich import pairwise_products
from nbsmodels.inference.targets import Target, allowing, plan_targets
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.runtime.memory import require_memory
from nbsmodels.runtime.tasks import Execution, run_tasks, single_threaded_blas
from nbsmodels.selection import Selection
from nbsmodels.selection.selectors import selector_for
from nbsmodels.solvers.problem import Split, restrict_splits
from nbsmodels.solvers.tuning import PenalizedFit
from nbsmodels.working.reweighting import Fitted

_BYTES_PER_ENTRY = 150


@dataclass(eq=False)
class Inference:
    """The standard errors of one fit, computed on first use."""

    shared: SharedBasis  # Of the rows for inference: under "split", not those that selected.
    options: InferenceOptions
    targets: list[Target]
    splits: tuple[Split, ...]  # The folds of the lasso that is debiased.
    lassos: dict[Target, PenalizedFit | None] = field(default_factory=dict)  # Those known so far.
    condition: Selection | None = None  # The selection that the entries are to allow for.
    link_fit: linked.LinearPredictors | None = None  # The estimator's, for counts and classes.
    _nodewise: dict[bytes, Nodewise] = field(default_factory=dict)
    _residuals: dict[Target, tuple[Floats, Ints, int]] = field(default_factory=dict)
    _refits: dict[tuple[bytes, bytes, bool], Fitted] = field(default_factory=dict)

    @classmethod
    def plan(
        cls,
        shared: SharedBasis,
        selection: Selection,
        coefficients: Coefficients,
        fit: FitOptions,
        options: InferenceOptions,
        rows: Ints | None,
        allows: bool,
    ) -> Self:
        """Choose the methods, and refuse now what could not be computed later.

        They may `allow` for the groups that were not selected.
        """
        design, splits = shared.design, fit.splits
        link_fit = linked.LinearPredictors.of(design, coefficients, rows)
        if rows is not None:
            whole, design, options = design, design.take(rows), options.take(rows)
            if len(lost := whole.y.labels[design.y.constant & ~whole.y.constant]):
                warn(
                    f"The rows left for inference hold too few values of {name_some(lost)}, so "
                    "there are no standard errors for them. Use inference='auto'."
                )
            splits, shared = restrict_splits(splits, rows), replace(shared, design=design)
        targets = plan_targets(shared, selection, coefficients, fit, options, allows)
        # Split and conditional p-values hold given the selection, so the others need not count.
        is_conditional, selector = options.mode == "conditional", selector_for(selection.options)
        is_chosen = not selector.fixed or options.mode == "support"
        options = replace(options, counts_all=is_chosen and rows is None and not is_conditional)
        lassos: dict[Target, PenalizedFit | None] = {}
        if rows is None and fit.lam == "cv" and estimator_for(fit).lasso_reusable:
            # The estimator's lasso serves wherever it was fitted to the same responses together.
            known = {p.cell.responses.tobytes(): p.solution.lasso for p in coefficients.pieces}
            for target in (target for target in targets if target.needs_lasso):
                if (lasso := known.get(target.cell.responses.tobytes())) and lasso.l1_ratio == 1:
                    lassos[target] = lasso
        condition = selection if is_conditional else None
        return cls(shared, options, targets, splits, lassos, condition, link_fit)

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
        """Run one regression, on the rows that have all of its responses."""
        fit, unit = self._fit(target)
        return self.prior.moderated(fit, unit) if self.options.moderate else fit

    @cached_property
    def prior(self) -> Prior:
        """What the responses know of each other's variances."""
        return Prior.learn(self.design, map(self._fit, self.targets))

    @single_threaded_blas()
    def _fit(self, target: Target) -> tuple[LinearFit, Floats | float]:
        """Return also the standardised noise (q,) that a variance or dispersion of 1 gives."""
        cell, design = target.whole, self.design.complete_for(target.cell.responses)
        regress, is_mixed = partial(self._regress, target), target.has_random_effects(self.design)
        unit: Floats | float = 1.0
        if design.random and is_mixed:
            columns = cell.columns[: 0 if target.method == "debiased" else None]
            variances = self.shared.random_fit(cell.responses, columns)
            fit = random_terms.on_independent_rows(variances, regress)
        elif design.random:
            fit = random_terms.linearised(self.shared.random_fit(cell.responses, cell.columns))
        elif not design.linked[cell.responses[0]]:
            fit = regress(design)
            unit = 1 / (design.y.scale[cell.responses] ** 2 * design.mean_weight)
        elif is_mixed:
            assert self.link_fit is not None
            own = self.link_fit.of_cell(design, cell, self.design.rows_of(cell.responses))
            at = own if target.background else self.refit(target)
            fit, unit = linked.beside_background(design, cell, at, regress, self.options)
        else:
            is_plain = target.method in OWN_FITS
            fit = linked.linearised(design, cell, self.refit(target), is_plain, self.options)
        return self._placed(fit), unit

    def refit(self, target: Target) -> Fitted:
        """Fit counts or classes without a penalty."""
        assert self.link_fit is not None
        cell, is_plain = target.whole, target.method in OWN_FITS
        key = cell.responses.tobytes(), cell.columns.tobytes(), is_plain
        if key not in self._refits:
            design = self.design.complete_for(cell.responses)
            self._refits[key] = linked.refit(design, cell, self.link_fit, is_plain, self.options)
        return self._refits[key]

    def _regress(self, target: Target, design: Design) -> LinearFit:
        cell, leading = target.whole, target.leading
        if target.needs_lasso:
            self._prepare([target])
            nodes = self._nodewise.get(cell.columns.tobytes())
            nodes = nodes or nodewise(design, cell, self.execution.serial())
            return debias(design, cell, nodes, self.lassos[target])
        if not target.has_random_effects(self.design):
            return least_squares(design, cell.columns, cell.responses)
        basis = self.shared.on(design).basis
        if design.parts:
            allowed = unestimated(design, cell.columns)
            allowed[cell.columns] = True
            basis = basis.reweighted(basis.weights * allowed)[0]
        if leading is not None:
            leading = np.union1d(leading, np.setdiff1d(cell.columns, target.cell.columns))
        if target.method == "debiased":
            fit = generalized.debiased_ridge(design, basis, cell)
        else:
            fit = generalized.estimate_together(
                design, basis, cell.columns, cell.responses, leading
            )
        if self.options.use_t is None or fit.from_background is None:
            return fit
        # Where the law is not ours to choose, the variance's posterior mean allows for its error.
        return replace(fit, resid=fit.resid * np.sqrt(fit.noise_df / max(fit.noise_df - 2, 1)))

    def residuals(self, target: Target) -> tuple[Floats, Ints, int]:
        """Return one regression's residuals, their responses, and their degrees of freedom."""
        if target in self._residuals:
            return self._residuals[target]
        fit = self.fit(target)
        return fit.resid, fit.responses, fit.noise_df

    def regress_among(self, columns: Ints, cell: Cell) -> LinearFit:
        """Estimate `columns` together, with the cell's other groups as random effects."""
        design = self.design.complete_for(cell.responses)
        with single_threaded_blas():
            basis = generalized.with_own_variance(design, self.shared.on(design).basis, cell)
            fit = generalized.estimate_together(design, basis, columns, cell.responses)
        return self._placed(fit)

    def _placed(self, fit: LinearFit) -> LinearFit:
        if self.design.y.gaps is None:
            return fit
        return replace(fit, rows=self.design.rows_of(fit.responses))

    def target_for(self, cell: Cell, method: str) -> Target:
        """Return a regression on any cell, which allows for what its responses' own do."""
        own = self.targets_of(cell.responses[0])
        target = Target(method, cell, background=any(t.background for t in own))
        allows = target.background or any(t.beside is not None for t in self.targets)
        return allowing(target, self.shared, self.options) if allows else target

    def as_predicted(self, target: Target) -> Target:
        """Return the regression that allows for other groups only if the predictions do."""
        is_allowed = target.background or target.method == "debiased"
        return target if is_allowed else replace(target, beside=None)

    def residual_covariance(self) -> Floats:
        """Return the estimate of Σ (Q, Q) for a row of weight 1, in the data's units."""
        rows, scaled, owners = [], [], []
        for fit in map(self.fit, map(self.as_predicted, self.targets)):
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
                self.lassos[target] = piece.solution.lasso
        for target in targets if self.design.is_common else ():
            if (key := target.cell.columns.tobytes()) not in self._nodewise:
                self._nodewise[key] = nodewise(self.design, target.cell, self.execution)

    def _tabulate(self, target: Target) -> Entries:
        fit = self.fit(target)
        # A second fit would decompose the random effects again.
        if fit.from_background is not None:
            self._residuals[target] = fit.resid, fit.responses, fit.noise_df
        entries = Entries.of(fit, self.options, target.method, target.block)
        first = 1 + len(self.design.z.labels)
        # The intercept of blocks that are added up is that of none of them.
        is_fixed = (entries.term < first) & (target.block < 0)
        return entries.take(is_fixed | np.isin(entries.term - first, target.cell.columns))

    @cached_property
    def entries(self) -> Entries:
        """Every estimate with its standard error."""
        count = sum(len(t.cell.columns) * len(t.cell.responses) for t in self.targets)
        debiased = [target.cell.columns for target in self.targets if target.needs_lasso]
        wide = {columns.tobytes(): len(columns) for columns in debiased}
        require_memory(
            _BYTES_PER_ENTRY * count + 16.0 * self.design.nobs * sum(wide.values()),
            f"Inference on {count:,} coefficients",
            "Select fewer blocks, or pass inference='none'.",
        )
        with single_threaded_blas():
            self._prepare(self.targets)
            # Once, and not in each thread.
            _ = self.options.moderate and self.prior
            gaussian = (t for t in self.targets if not self.design.linked[t.cell.responses[0]])
            if self.design.is_common and any(t.allows_for_others for t in gaussian):
                _ = self.shared.basis
        tasks = [(target,) for target in self.targets]
        run = partial(run_tasks, label="errors", shared=True)
        entries = Entries.join(run(self._tabulate, tasks, len(tasks), self.execution))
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
            "Use cov_type='CR2'." if self.options.n_clusters else "Compare cov_type='nonrobust'.",
        )
        return [note for note, names in ((none, lacking), (few, fragile)) if names]
