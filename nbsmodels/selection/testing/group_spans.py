"""Each group's column space, with the intercept and adjusters projected out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from nbsmodels.core.constants import WIDE_SHARE
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Columns, Design
from nbsmodels.runtime.tasks import Execution, iter_tasks, run_tasks
from nbsmodels.selection.testing.moments import kernel_sums
from nbsmodels.selection.testing.null import Residuals
from nbsmodels.solvers.projection import (
    VARIANCE_FLOOR,
    Decomposition,
    adjust,
    decompose,
    first_of_equals,
    nuisance_basis,
    probes,
    residuals_with_gaps,
    take_columns,
)
from nbsmodels.working.designs import even_design

_BATCH_ENTRIES = 500_000
_TILE_COLUMNS = 1000
# From this many rows, a basis is rebuilt when needed, which saves a copy of the data.
_TALL_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class GroupSpans:
    """The groups' orthonormal bases, side by side, and the responses that they are held against."""

    design: Design  # In this, the counts and classes of the `given` one are working responses
    given: Design
    nuisance: Floats  # An orthonormal basis (n, 1 + a) of the intercept and adjusters
    bases: Floats | None  # Group k has the columns starts[k]:starts[k + 1]
    roots: list[Floats]  # For tall data, in their place: what turns a group's columns into them
    starts: Ints
    twin: Ints  # The first group with the same span; for most groups, itself
    responses: list[Residuals]  # Each response group's adjusted columns, with variances of 1

    @classmethod
    def of(cls, design: Design, execution: Execution) -> GroupSpans:
        """Orthonormalise every covariate group."""
        given, design = design, even_design(design)
        n, members = design.nobs, design.x_groups.members
        nuisance = nuisance_basis(design.z.values, design.z.root)
        room = np.minimum(design.x_groups.sizes, n).sum()
        bases = np.empty((n, room), order="F") if n < _TALL_ROWS else None
        starts = np.zeros(len(members) + 1, dtype=np.intp)
        marks, directions, roots = np.zeros((len(members), 4)), probes(n), []

        batches = column_batches(design.x_groups.sizes, _BATCH_ENTRIES // n)
        tasks = ((design.x.values, members[batch], nuisance) for batch in batches)
        done = iter_tasks(_spans, tasks, len(batches), execution, label="groups", shared=True)
        for k, span in enumerate(span for batch in done for span in batch):
            starts[k + 1] = starts[k] + span.rank
            marks[k] = n * (span.basis.T @ directions[:, 0]) @ (span.basis.T @ directions)
            if bases is None:
                roots.append(span.root)
            else:
                bases[:, starts[k] : starts[k + 1]] = span.basis

        twin = first_of_equals(marks, 1e-7)
        # Groups that fill the whole space share a span but not their sparse subsets.
        full = np.flatnonzero(np.diff(starts) == n - nuisance.shape[1])
        twin[full] = full
        adjusted = (_adjusted(design.y, c, nuisance) for c in design.y_groups.members)
        responses = [Residuals(_unit_variance(y, nuisance), nuisance) for y in adjusted]
        return cls(design, given, nuisance, bases, roots, starts, twin, responses)

    @property
    def df(self) -> int:
        """The degrees of freedom that the intercept and adjusters leave."""
        return self.design.nobs - self.nuisance.shape[1]

    @cached_property
    def ranks(self) -> Ints:
        """Each covariate group's rank."""
        return np.diff(self.starts)

    @cached_property
    def wide(self) -> Bools:
        """The groups with nearly as many independent columns as rows, or more."""
        return self.ranks > WIDE_SHARE * self.df

    def basis(self, k: int) -> Floats:
        """Return group k's orthonormal basis."""
        if self.bases is None:
            return adjust(self.nuisance, self.columns(k)) @ self.roots[k]
        return self.bases[:, self.starts[k] : self.starts[k + 1]]

    def moment_sums(self, execution: Execution) -> Floats:
        """Return each basis's side (K, 7) of the null moments."""
        batches = column_batches(self.ranks, _BATCH_ENTRIES // self.design.nobs)
        tasks = ((range(batch.start, batch.stop),) for batch in batches)
        done = run_tasks(self._sums, tasks, len(batches), execution, label="moments", shared=True)
        return np.concatenate(done)

    def _sums(self, groups: range) -> Floats:
        return np.array([kernel_sums(self.basis(k), self.nuisance) for k in groups])

    def columns(self, k: int) -> Floats:
        """Return group k's standardised columns, unadjusted."""
        return take_columns(self.design.x.values, self.design.x_groups.members[k])

    def shares(self, execution: Execution) -> Floats:
        """Return H/T (K, J): one product of all bases with all responses, taken in tiles."""
        widths = np.array([response.values.shape[1] for response in self.responses])
        most = max(min(_TILE_COLUMNS, 20 * _BATCH_ENTRIES // self.design.nobs), 1)
        tiles = list(product(column_batches(self.ranks, most), column_batches(widths, most)))
        explained = np.zeros((len(self.ranks), len(widths)))
        done = run_tasks(self._tile, tiles, len(tiles), execution, label="scores", shared=True)
        for tile, values in zip(tiles, done, strict=True):
            explained[tile] = values
        totals = np.array([response.total for response in self.responses])
        return np.minimum(explained / np.where(totals > 0, totals, np.nan), 1.0)

    def _tile(self, x_groups: slice, y_groups: slice) -> Floats:
        responses = [response.values for response in self.responses[y_groups]]
        y, groups = np.hstack(responses), range(x_groups.start, x_groups.stop)
        if self.bases is None:
            squares = np.vstack([self.roots[k].T @ (self.columns(k).T @ y) for k in groups])
        else:
            squares = self.bases[:, self.starts[groups.start] : self.starts[groups.stop]].T @ y
        squares *= squares
        by_group = segment_sums(squares.T, np.array([values.shape[1] for values in responses]))
        return segment_sums(by_group.T, self.ranks[x_groups])


def segment_sums(values: Floats, lengths: Ints) -> Floats:
    """Sum consecutive runs of rows; a run may be empty."""
    sums, filled = np.zeros((len(lengths), *values.shape[1:])), lengths > 0
    if filled.any():
        sums[filled] = np.add.reduceat(values, (np.cumsum(lengths) - lengths)[filled], axis=0)
    return sums


def paper_score(share: Floats, rank: Ints | int, df: int) -> Floats:
    """Return R̄² from H/T. It is undefined (NaN) at rank 1, and with no residual left."""
    defined = (np.asarray(rank) > 1) & (rank < df)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(defined, 1 - np.divide(rank - 1, df - rank) * (1 - share) / share, np.nan)


def column_batches(sizes: Ints, most: int) -> list[slice]:
    """Cut groups into consecutive runs of about `most` columns."""
    cuts = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // max(most, 1))) + 1
    return [slice(a, b) for a, b in zip([0, *cuts], [*cuts, len(sizes)], strict=True)]


def _spans(x: Floats, groups: tuple[Ints, ...], nuisance: Floats) -> list[Decomposition]:
    return [decompose(adjust(nuisance, take_columns(x, columns))) for columns in groups]


def _adjusted(y: Columns, columns: Ints, nuisance: Floats) -> Floats:
    values = take_columns(y.values, columns)
    if y.gaps is None:
        return adjust(nuisance, values)
    return residuals_with_gaps(nuisance, values, y.gaps[:, columns])


def _unit_variance(y: Floats, nuisance: Floats) -> Floats:
    """Rescale adjusted responses, so that an adjuster's effect cannot change their weights."""
    if nuisance.shape[1] == 1:
        return y
    variances = np.einsum("ij,ij->j", y, y) / len(y)
    varies = variances > VARIANCE_FLOOR**2 * 1e4
    return y[:, varies] / np.sqrt(variances[varies])
