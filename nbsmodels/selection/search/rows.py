"""The covariates and responses as the search sees them: adjusted, filtered and weighted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.conditional import Conditional, background_residuals, decorrelate
from nbsmodels.selection.search.dependence import Filter, fixed_effects, row_filter
from nbsmodels.selection.search.row_noise import row_precisions
from nbsmodels.selection.search.space import Responses, Space
from nbsmodels.selection.search.units import sign_units
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.selection.testing.sign_flips import Flips
from nbsmodels.solvers.projection import adjust, decompose, project_out

# The adjusters determine a response of which they leave less variance than this.
_ABSORBED = 1e-20


@dataclass(frozen=True, eq=False)
class Rows:
    """One design, ready for sign-flip tests.

    Attributes
    ----------
    spans : GroupSpans
    options : SelectOptions
    draws : int or None
        The number of Monte Carlo flips, if they are drawn.
    removed : ndarray of shape (n, a)
        An orthonormal basis of the intercept, adjusters and fixed effects.
    filters : tuple of callable
        Applied in turn to the columns of both sides.
    """

    spans: GroupSpans
    options: SelectOptions
    draws: int | None
    removed: Floats
    filters: tuple[Filter, ...] = ()

    @classmethod
    def of(cls, spans: GroupSpans, options: SelectOptions, draws: int | None) -> Rows | None:
        """Prepare the rows; None where nothing is left to test."""
        design, removed = spans.design, spans.nuisance
        if (fixed := fixed_effects(options, design.nobs)).size:
            removed = _basis(np.hstack([removed, fixed]))
        rows = cls(spans, options, draws, removed)
        if options.has_dependent_rows:
            found = row_filter(options, project_out(removed, design.y.values))
            rows = rows if found is None else replace(rows, filters=(found,))
        if not rows.responses or not rows.space.sizes.any():
            return None
        if (precisions := rows._precisions()) is None:
            return rows
        roots = np.sqrt(precisions)[:, None]
        return replace(rows, filters=(*rows.filters, lambda values: values * roots))

    def _filtered(self, values: Floats) -> Floats:
        for apply in self.filters:
            values = apply(values)
        return values

    @cached_property
    def flips(self) -> Flips:
        """The null law's scheme."""
        nuisance = _basis(self._filtered(self.removed)) if self.filters else self.removed
        units = sign_units(self.spans, self.options)
        return Flips(nuisance, units, self.draws, self.options.random_state)

    def _prepared(self, centred: Floats) -> Floats:
        if self.flips.nuisance is self.spans.nuisance:
            return adjust(self.spans.nuisance, centred)
        return project_out(self.flips.nuisance, self._filtered(centred))

    @cached_property
    def space(self) -> Space:
        """The covariates' axes. Of groups with one span, only the first takes part."""
        design, twin = self.spans.design, self.spans.twin
        members = tuple(c if twin[k] == k else c[:0] for k, c in enumerate(design.x_groups.members))
        return Space.of(self._prepared(design.x.values), self.flips.nuisance, members)

    @cached_property
    def responses(self) -> dict[int, Ints]:
        """For each response group with something left to explain, its columns in the design."""
        design, responses = self.spans.design, {}
        for j, columns in enumerate(design.y_groups.members):
            y = self._prepared(design.y.values[:, columns])
            if (varies := np.einsum("ij,ij->j", y, y) > _ABSORBED * design.nobs).any():
                responses[j] = columns[varies]
        return responses

    def _of_group(self, j: int) -> Responses:
        y = self.spans.design.y.values[:, self.responses[j]]
        return self.space.responses(self._prepared(y))

    def conditional(self, j: int) -> Conditional:
        """Return the tests against response group j."""
        raw, seeks = self._of_group(j), self.options.background is not False
        background = background_residuals(self.space, self.flips, raw, seeks)
        return Conditional(self.space, self.flips, raw, background)

    def _precisions(self) -> Floats | None:
        """Estimate each row's precision from what the background leaves of all responses."""
        space, seeks = self.space, self.options.background is not False
        squares = np.zeros(self.spans.design.nobs)
        for j in self.responses:
            z = background_residuals(space, self.flips, self._of_group(j), seeks).rows
            z = z @ decorrelate(z, space.df)[0]
            squares += np.square(z) @ (1 / np.square(z).mean(axis=0))
        count = sum(map(len, self.responses.values()))
        return row_precisions(squares, count, 1 - np.square(space.nuisance).sum(axis=1))


def _basis(columns: Floats) -> Floats:
    return decompose(columns * np.sqrt(len(columns))).basis
