"""The covariates and responses as the search sees them: adjusted, filtered and weighted."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.runtime import Execution, iter_tasks
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.conditional import BACKGROUND, Refill, ResponseModels, Terms
from nbsmodels.selection.search.dependence import (
    Filter,
    cluster_roles,
    fixed_effects,
    row_correlation,
    row_filter,
)
from nbsmodels.selection.search.gaps import filled, own_residuals
from nbsmodels.selection.search.responses import Responses, decorrelate, unmixed
from nbsmodels.selection.search.row_noise import row_precisions
from nbsmodels.selection.search.space import Space
from nbsmodels.selection.search.units import sign_units
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.selection.testing.sign_flips import Flips
from nbsmodels.solvers.projection import adjust, decompose, project_out, take_columns

# The adjusters determine a response of which they leave less variance than this.
_ABSORBED = 1e-20
_KEPT_FILLS = 8


@dataclass(frozen=True, eq=False)
class Rows:
    """One design, ready for sign-flip tests.

    Attributes
    ----------
    spans : GroupSpans
    options : SelectOptions
    draws : int or None
        The number of Monte Carlo flips, if they are drawn.
    execution : Execution
    removed : ndarray of shape (n, a)
        An orthonormal basis of the intercept, adjusters and fixed effects.
    responses : dict
        For each response group with something to explain, its columns in the design.
    filters : tuple of callable
        Applied in turn to the columns of both sides.
    converged : bool
        Whether the variances behind the rows' precisions converged.
    """

    spans: GroupSpans
    options: SelectOptions
    draws: int | None
    execution: Execution
    removed: Floats
    responses: dict[int, Ints]
    filters: tuple[Filter, ...] = ()
    converged: bool = True

    @classmethod
    def of(
        cls, spans: GroupSpans, options: SelectOptions, draws: int | None, execution: Execution
    ) -> Rows:
        """Remove the fixed effects, and find the responses that have something left."""
        design, removed, responses = spans.design, spans.nuisance, {}
        if (fixed := fixed_effects(options, design.nobs) * design.z.root[:, None]).size:
            removed = _basis(np.hstack([removed, fixed]))
        for j, columns in enumerate(design.y_groups.members):
            y = own_residuals(design, removed, columns)
            if (varies := np.einsum("ij,ij->j", y, y) > _ABSORBED * design.nobs).any():
                responses[j] = columns[varies]
        return cls(spans, options, draws, execution, removed, responses)

    def prepared(self) -> Iterator[Rows]:
        """Yield the response groups in sets that share filters; none if X has nothing left."""
        alike: dict[float, dict[int, Ints]] = {}
        for j, columns in self.responses.items():
            correlation = 0.0
            if self.options.has_dependent_rows:
                y = own_residuals(self.spans.design, self.removed, columns)
                correlation = row_correlation(self.options, y)
            alike.setdefault(correlation, {})[j] = columns
        for correlation, responses in alike.items():
            filters: tuple[Filter, ...]
            filters = (row_filter(self.options, correlation),) if correlation else ()
            rows = replace(self, responses=responses, filters=filters)
            if not rows.space.sizes.any():
                return
            precisions, converged = rows._precisions()
            if precisions is not None:
                filters = *filters, partial(np.multiply, np.sqrt(precisions)[:, None])
            if precisions is not None or not converged:
                rows = replace(rows, filters=filters, converged=converged)
            yield rows

    def _filtered(self, values: Floats) -> Floats:
        for apply in self.filters:
            values = apply(values)
        return values

    @cached_property
    def flips(self) -> Flips:
        """The null law's scheme."""
        nuisance = _basis(self._filtered(self.removed)) if self.filters else self.removed
        units = sign_units(self.spans, self.options)
        in_order = self.options.run_length is not None
        weighted = self.spans.design.has_unequal_weights
        return Flips(nuisance, units, self.draws, self.options.random_state, in_order, weighted)

    def _adjusted(self, centred: Floats) -> Floats:
        if self.flips.nuisance is self.spans.nuisance:
            return adjust(self.spans.nuisance, centred)
        return project_out(self.flips.nuisance, self._filtered(centred))

    @cached_property
    def space(self) -> Space:
        """The covariates' axes. Of groups with one span, only the first takes part."""
        design, twin = self.spans.design, self.spans.twin
        members = tuple(c if twin[k] == k else c[:0] for k, c in enumerate(design.x_groups.members))
        clusters = cluster_roles(self.options.clusters)[0]
        count = design.nobs if clusters is None else len(np.unique(clusters))
        x = self._adjusted(design.x.values)
        return Space.of(x, self.flips.nuisance, members, count, self.execution)

    def _of_group(self, j: int, given: Terms = frozenset()) -> Responses:
        design, columns = self.spans.design, self.responses[j]
        if self._has_gaps(j):
            groups = [self.space.members[k] for k in sorted(given)]
            y = filled(design, self.removed, columns, groups)
        else:
            y = take_columns(design.y.values, columns)
        return self.space.responses(self._adjusted(y))

    def _has_gaps(self, j: int) -> bool:
        gaps = self.spans.design.y.gaps
        return gaps is not None and bool(gaps[:, self.responses[j]].any())

    def group(self, j: int) -> tuple[Responses, Refill | None]:
        """Return response group j, and what fills its gaps anew if it has any."""
        refill = lru_cache(_KEPT_FILLS)(partial(self._of_group, j)) if self._has_gaps(j) else None
        return self._of_group(j), refill

    def _precisions(self) -> tuple[Floats | None, bool]:
        """Estimate each row's precision from what the background leaves of all responses."""
        space, design = self.space, self.spans.design
        if design.has_unequal_weights:
            # Further weights would undo the caller's, which may define the population.
            return None, True
        tasks, execution = [(j,) for j in self.responses], self.execution
        parts = iter_tasks(self._squares, tasks, len(tasks), execution, label="rows", shared=True)
        squares, converged = np.zeros(design.nobs), True
        for part, settled in parts:
            squares, converged = squares + part, converged and settled
        count = sum(map(len, self.responses.values()))
        kept = 1 - np.square(space.nuisance).sum(axis=1)
        if design.y.gaps is not None:
            has = ~design.y.gaps[:, np.concatenate(list(self.responses.values()))]
            kept *= (has / has.mean(axis=0)).mean(axis=1)
        return row_precisions(squares, count, kept), converged

    def _squares(self, j: int) -> tuple[Floats, bool]:
        terms = frozenset() if self.options.background is False else BACKGROUND
        models = ResponseModels(self.space, self.flips, self._of_group(j), unmixed)
        z = models.whitened(terms).rows
        z = decorrelate(z, self.space.df)[0](z)
        np.square(z, out=z)
        return z @ (1 / z.mean(axis=0)), models.converged


def _basis(columns: Floats) -> Floats:
    return decompose(columns * np.sqrt(len(columns))).basis
