"""The covariates and responses as the search sees them: weighted, adjusted, and in units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.design import Design
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.conditional import Conditional, background_residuals, decorrelate
from nbsmodels.selection.search.row_noise import row_precisions
from nbsmodels.selection.search.space import Responses, Space
from nbsmodels.selection.search.units import sign_units
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.selection.testing.sign_flips import Flips
from nbsmodels.solvers.projection import VARIANCE_FLOOR, adjust, decompose, project_out

# The adjusters determine a response of which they leave less variance than this.
_ABSORBED = 1e-20


@dataclass(frozen=True, eq=False)
class Rows:
    """One design, ready for the search.

    Attributes
    ----------
    space : Space
    flips : Flips
    responses : dict
        For each response group with something to explain, its columns in the design.
    """

    design: Design
    space: Space
    flips: Flips
    responses: dict[int, Ints]
    roots: Floats | None
    seeks_background: bool

    @classmethod
    def of(cls, spans: GroupSpans, options: SelectOptions, draws: int | None) -> Rows | None:
        """Prepare the rows; None where the adjusters leave nothing to test."""
        units = sign_units(spans, options)
        rows = cls._weighted(spans, options, units, draws, None)
        if rows is not None and (precisions := rows._precisions()) is not None:
            rows = cls._weighted(spans, options, units, draws, np.sqrt(precisions)[:, None])
        return rows

    @classmethod
    def _weighted(
        cls,
        spans: GroupSpans,
        options: SelectOptions,
        units: list[Ints] | None,
        draws: int | None,
        roots: Floats | None,
    ) -> Rows | None:
        design, nuisance = spans.design, spans.nuisance
        if options.strata is None and roots is None:
            x = adjust(nuisance, design.x.values)
        else:
            if options.strata is not None:
                strata = np.equal.outer(options.strata, np.unique(options.strata))
                nuisance = np.hstack([nuisance, strata / np.sqrt(strata.sum(axis=0))])
            nuisance = decompose(_scaled(nuisance, roots) * np.sqrt(design.nobs)).basis
            x = project_out(nuisance, _scaled(design.x.values, roots))
        responses = {}
        for j, columns in enumerate(design.y_groups.members):
            y = project_out(nuisance, _scaled(design.y.values[:, columns], roots))
            if (varies := np.einsum("ij,ij->j", y, y) > _ABSORBED * design.nobs).any():
                responses[j] = columns[varies]
        if not responses or np.einsum("ij,ij->j", x, x).max() <= VARIANCE_FLOOR * design.nobs:
            return None
        members = tuple(
            columns if spans.twin[k] == k else columns[:0]
            for k, columns in enumerate(design.x_groups.members)
        )
        space = Space.of(x, nuisance, members)
        flips = Flips(nuisance, units, draws, options.random_state)
        return cls(design, space, flips, responses, roots, options.background is not False)

    def _of_group(self, j: int) -> Responses:
        y = _scaled(self.design.y.values[:, self.responses[j]], self.roots)
        return self.space.responses(project_out(self.space.nuisance, y))

    def conditional(self, j: int) -> Conditional:
        """Return the tests against response group j."""
        raw = self._of_group(j)
        background = background_residuals(self.space, self.flips, raw, self.seeks_background)
        return Conditional(self.space, self.flips, raw, background)

    def _precisions(self) -> Floats | None:
        """Estimate each row's precision from what the background leaves of all responses."""
        space, squares = self.space, np.zeros(self.design.nobs)
        for j in self.responses:
            z = background_residuals(
                space, self.flips, self._of_group(j), self.seeks_background
            ).rows
            z = z @ decorrelate(z, space.df)[0]
            squares += np.square(z) @ (1 / np.square(z).mean(axis=0))
        count = sum(map(len, self.responses.values()))
        return row_precisions(squares, count, 1 - np.square(space.nuisance).sum(axis=1))


def _scaled(values: Floats, roots: Floats | None) -> Floats:
    return values if roots is None else values * roots
