"""The covariates and responses as the tests see them: adjusted, filtered and weighted."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.kernels import FACTORS, SMALL_EFFECTS, Kernels, Term
from nbsmodels.mixed.random.covariance import RandomCovariance, RowWhitener
from nbsmodels.mixed.reml import fit_mixed_model
from nbsmodels.mixed.responses import Responses, decorrelation
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.runtime.tasks import Execution
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.dependence import (
    RowFilter,
    cluster_correlation,
    cluster_roles,
    fixed_effects,
)
from nbsmodels.selection.search.gaps import Gaps
from nbsmodels.selection.search.link_model import LinkFit, LinkModel
from nbsmodels.selection.search.null_law import RowLaw
from nbsmodels.selection.search.row_models import (
    leading_covariates,
    serial_correlation,
    shared_theta,
)
from nbsmodels.selection.search.row_weights import row_scale, row_sizes
from nbsmodels.selection.search.terms import free_of_coding
from nbsmodels.selection.search.units import sign_units
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.selection.testing.multiplicity import cutoff
from nbsmodels.selection.testing.sign_flips import Flips
from nbsmodels.solvers.projection import (
    adjust,
    decompose,
    project_out,
    residuals_with_gaps,
    span_of,
)

# The adjusters determine a response of which they leave less variance than this.
_ABSORBED = 1e-20


@dataclass(frozen=True, eq=False)
class Problem:
    """One response group, with all that its tests need."""

    basis: Eigenbasis
    stand_alone: Bools  # The covariates that mean something alone, as a factor's columns do not
    background: frozenset[Term]  # The terms G and G², as far as the model has them
    law: RowLaw
    columns: Ints  # The responses' positions in the design
    responses: Responses
    gaps: Gaps | None
    two_valued: bool  # Every response takes two values
    alpha: float
    strict: float  # Bonferroni's level: a block is selected at that, whatever the others show
    leads: Ints  # The groups that pass the strict level on their own
    has_fixed_parts: bool = False  # The rows are those of an interaction's own test
    link: LinkModel | None = None  # For counts and classes; `responses` are then working responses

    @property
    def can_stand_out(self) -> bool:
        """Whether there are groups enough to make a background."""
        return bool(self.background) and len(self.basis.groups) >= constants.BACKGROUND_GROUPS

    def at(self, fit: LinkFit) -> Problem:
        """Return counts or classes as they are linearised at another fit."""
        assert self.link is not None
        link = self.link.at(fit)
        return replace(self, link=link, responses=self.basis.responses(link.even[0]))


@dataclass(frozen=True, eq=False)
class Rows:
    """One design, ready for the mixed model."""

    spans: GroupSpans
    options: SelectOptions
    draws: int | None  # The number of Monte Carlo draws, if there are any
    execution: Execution
    removed: Floats  # An orthonormal basis (n, a) of the intercept, adjusters and fixed effects
    responses: dict[int, Ints]  # The columns of each response group with something to explain
    shared: SharedBasis | None = None  # It serves while the rows and columns are the design's own
    row_filter: RowFilter = field(default_factory=RowFilter)
    converged: bool = True  # Whether the variances behind the rows' weights converged
    tests_alone: bool = False  # For a group without others, on rows that keep their clusters' means

    @classmethod
    def of(
        cls,
        spans: GroupSpans,
        options: SelectOptions,
        draws: int | None,
        execution: Execution,
        shared: SharedBasis | None = None,
    ) -> Rows:
        """Remove the fixed effects, and find the responses that have something left."""
        design, responses = spans.design, dict(enumerate(spans.design.y_groups.members))
        rows = cls(spans, options, draws, execution, spans.nuisance, responses, shared)
        return rows.less(fixed_effects(options, design.nobs) * design.z.root[:, None], responses)

    def less(self, fixed: Floats, groups: Iterable[int]) -> Rows:
        """Remove the columns `fixed` (n, f) too, from those response `groups` that they leave."""
        removed = span_of(self.removed, fixed) if fixed.size else self.removed
        rows = replace(self, removed=removed, responses={})
        for j in groups:
            y = rows.residuals(columns := self.responses[j])
            if (varies := np.einsum("ij,ij->j", y, y) > _ABSORBED * len(y)).any():
                rows.responses[j] = columns[varies]
        return rows

    def prepared(self) -> Iterator[Rows]:
        """Yield the response groups in sets that share a filter; none if X has nothing left."""
        for rows in self._filtered_sets():
            if len(rows.basis.groups):
                yield rows if rows.has_link(next(iter(rows.responses))) else rows._weighted()

    def _filtered_sets(self) -> Iterator[Rows]:
        design = self.spans.design
        if design.lags is not None:
            plain = replace(self, spans=replace(self.spans, design=replace(design, lags=None)))
            for j, columns in self.responses.items():
                yield from plain.less(self._leading_lags(columns), [j])._filtered_sets()
            return
        alike: dict[tuple[float, ...] | None, dict[int, Ints]] = {}
        for j, columns in self.responses.items():
            model = None if self.has_link(j) else self._row_model(columns)
            alike.setdefault(model, {})[j] = columns
        for model, responses in alike.items():
            options, row_filter = self.options, self.row_filter
            if design.random and model is None:
                # Counts and classes take no filter. Their one grouping serves as clusters.
                options = replace(options, clusters=design.random[0].codes[:, None])
            elif design.random:
                row_filter = RowFilter(0.0, RowWhitener(self._covariance, np.array([model])))
            elif model:
                row_filter = RowFilter(model[0], None, self._clusters)
            yield replace(self, responses=responses, options=options, row_filter=row_filter)

    def _row_model(self, columns: Ints) -> tuple[float, ...]:
        """Return the θ of the random terms, or the rows' correlation; rounded, to be shared."""
        design, step = self.spans.design, constants.ROW_CORRELATION_STEP
        if self._clusters is not None and not self.tests_alone:
            correlation = cluster_correlation(self._clusters, self.residuals(columns))
            return (float(np.tanh(np.round(np.arctanh(correlation) / step) * step)),)
        if not design.random and self.options.run_length is None:
            return ()
        leading = leading_covariates(design, self.removed, y := self.residuals(columns))
        if design.random:
            # A test of a group alone is made at the variances that hold without it.
            leading = leading[: 0 if self.tests_alone else None]
            return shared_theta(design, self._covariance, self.removed, leading, columns, y)
        return (serial_correlation(self.removed, design.x.values[:, leading], y),)

    def _leading_lags(self, columns: Ints) -> Floats:
        """Return the span of the responses' lags; of very many, its leading directions."""
        y, lags = self.spans.design.y, self.spans.design.lags
        assert lags is not None
        own = lags[:, columns].reshape(len(lags), -1)
        own = np.nan_to_num(own - np.nanmean(own, axis=0)) * y.root[:, None]
        span = decompose(project_out(self.removed, own / np.maximum(own.std(axis=0), 1e-300)))
        most = max(int(constants.MOST_LAGS * self.spans.df), lags.shape[2])
        return span.basis[:, np.argsort(-span.singular)[:most]]

    @cached_property
    def _covariance(self) -> RandomCovariance:
        return RandomCovariance(self.spans.design.random, self.spans.design.y.root)

    def has_link(self, j: int) -> bool:
        """Tell whether response group j holds counts or classes."""
        return bool(self.spans.given.linked[self.responses[j]].any())

    @property
    def searching(self) -> Execution:
        """How response groups are searched: in turn, where threads would wait for each other."""
        return self.execution.for_arrays_of(self.spans.design.x.values.size)

    @cached_property
    def strict(self) -> float:
        """Bonferroni's level. Groups of one span count once."""
        spans, options = self.spans, self.options
        n_groups = len(np.unique(spans.twin[spans.ranks > 0]))
        n_tests = n_groups * sum(responses.total > 0 for responses in spans.responses)
        return cutoff(1, n_tests, options.alpha, options.error_control)

    def problem(self, j: int, marginal: Floats | float = 1.0) -> Problem:
        """Return response group j, whose blocks have these `marginal` p-values (K,)."""
        y, columns, gaps, link = self.spans.design.y, self.responses[j], None, None
        if self.has_link(j):
            link = LinkModel.of(self.spans.given, self.basis, columns)
            responses = self.basis.responses(link.even[0])
        else:
            values = self.residuals(columns)
            if y.gaps is not None and y.gaps[:, columns].any():
                gaps = Gaps(y.gaps[:, columns], values, self.row_filter, self.basis)
            responses = self.basis.responses(self._filtered(values))
        shared = self.basis, self._covariates[1], self.background, self.law
        two_valued = bool(y.two_valued[columns].all())
        leads = np.flatnonzero((marginal <= self.strict) & (self.basis.sizes > 0))
        levels = self.options.alpha, self.strict, leads
        return Problem(*shared, columns, responses, gaps, two_valued, *levels, link=link)

    @cached_property
    def basis(self) -> Eigenbasis:
        """The covariates' axes. Of groups with one span, only the first takes part."""
        design, twin, clusters = self.spans.design, self.spans.twin, self._clusters
        own_rows = self._nuisance is self.spans.nuisance and clusters is None
        own_columns = not self._covariates[2] and (twin == np.arange(len(twin))).all()
        if self.shared is not None and own_rows and own_columns:
            return self.shared.basis
        members = tuple(c if twin[k] == k else c[:0] for k, c in enumerate(design.x_groups.members))
        count = design.nobs if clusters is None else len(np.unique(clusters))
        return Eigenbasis.of(self._covariates[0], self._nuisance, members, count, self.execution)

    @cached_property
    def unfiltered_axes(self) -> Floats | None:
        """What the filter turned into the axes (n, r); None where there is no filter."""
        if self.row_filter.is_identity:
            return None
        basis, filtered = self.basis, self._covariates[0]
        uses = np.bincount(np.concatenate(basis.members), minlength=filtered.shape[1])
        weights = uses / np.maximum(np.linalg.norm(filtered, axis=0), 1e-150)
        return self._recoded()[0] @ (basis.coordinates * weights[:, None] / basis.eigenvalues)

    @cached_property
    def law(self) -> RowLaw:
        """What the null law needs to know of the rows."""
        options, units = self.options, sign_units(self.spans, self.options, self.basis)
        in_order = options.run_length is not None
        flips = Flips(self._nuisance, units, self.draws, options.random_state, in_order)
        rows = self._clusters, options.strata, self.spans.design.y.root
        pooled = self.tests_alone and self._clusters is not None
        return RowLaw(self.basis, flips, *rows, options.robust, pooled)

    @cached_property
    def background(self) -> frozenset[Term]:
        """The terms G and G², as far as the model has them."""
        choice = self.options.background
        if choice is False:
            return frozenset()
        unevenness = float(np.mean(self.spans.design.y.root**4))
        has_factors = choice is True or self.basis.shares_factors(unevenness)
        return frozenset([SMALL_EFFECTS, FACTORS] if has_factors else [SMALL_EFFECTS])

    @property
    def _clusters(self) -> Ints | None:
        return cluster_roles(self.options.clusters)[0]

    @cached_property
    def _nuisance(self) -> Floats:
        if self.row_filter.is_identity:
            return self.removed
        return span_of(self.row_filter(self.removed))

    @cached_property
    def _covariates(self) -> tuple[Floats, Bools, bool]:
        """The filtered columns, those that mean something alone, and whether any were recoded."""
        x, stand_alone, is_recoded = self._recoded()
        return self._filtered(x), stand_alone, is_recoded

    def _recoded(self) -> tuple[Floats, Bools, bool]:
        remove = adjust if self.removed is self.spans.nuisance else project_out
        adjusted = remove(self.removed, self.spans.design.x.values)
        x, stand_alone = free_of_coding(self.spans.design, adjusted)
        return x, stand_alone, x is not adjusted

    def _filtered(self, values: Floats) -> Floats:
        if self.row_filter.is_identity:
            return values
        return project_out(self._nuisance, self.row_filter(values))

    def residuals(self, columns: Ints) -> Floats:
        """Return what the fixed effects leave of each response, on the rows that it has."""
        y = self.spans.design.y
        if y.gaps is None:
            return project_out(self.removed, y.values[:, columns])
        return residuals_with_gaps(self.removed, y.values[:, columns], y.gaps[:, columns])

    def _weighted(self) -> Rows:
        """Return the rows under the weights (15), if what the background leaves calls for them."""
        design, basis = self.spans.design, self.basis
        # Further weights would undo the caller's, which may define the population.
        if design.has_unequal_weights or not basis.has_many_covariates:
            return self
        kept = 1 - np.square(self._nuisance).sum(axis=1)
        if (sizes := row_sizes(self._covariates[0], kept)) is None:
            return self
        columns = np.concatenate(list(self.responses.values()))
        columns = columns[:: -(-len(columns) // constants.WEIGHTING_RESPONSES)]
        y = basis.responses(self._filtered(self.residuals(columns)))
        y = y.mixed(decorrelation(y.stacked, basis.independent_df))
        model = fit_mixed_model(Kernels(basis, self.background), y, {})
        squares = np.square(basis.rows_of(model.whitener.responses(y))) @ (1 / model.variances)
        has = np.ones((1, len(columns))) if design.y.gaps is None else ~design.y.gaps[:, columns]
        scale = row_scale(sizes, squares, kept * (has / has.mean(axis=0)).sum(axis=1))
        if scale is None and model.converged:
            return self
        row_filter = replace(self.row_filter, scale=scale)
        return replace(self, row_filter=row_filter, converged=model.converged)
