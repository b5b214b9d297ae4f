"""Covariate groups copied side by side, so that one product serves them all."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.selection.testing.group_spans import column_batches

_PANEL_ENTRIES = 500_000


class Panel:
    """Some groups in order of size, and their c covariates.

    Attributes
    ----------
    groups, sizes, starts : ndarray of shape (g,)
    coordinates : ndarray of shape (c, r)
    """

    def __init__(self, groups: Ints, sizes: Ints, coordinates: Floats) -> None:
        self.groups, self.sizes, self.coordinates = groups, sizes, coordinates
        edges = np.concatenate([[0], sizes.cumsum()])
        self.starts = edges[:-1]
        firsts = [0, *(np.flatnonzero(sizes[1:] != sizes[:-1]) + 1).tolist(), len(sizes)]
        self._runs = [(slice(edges[a], edges[b]), b - a) for a, b in pairwise(firsts)]

    def stacks(self, values: Floats) -> Iterator[Floats]:
        """Yield the rows of `values` (c, m) as (groups, size, m), for each size in turn."""
        for rows, count in self._runs:
            yield values[rows].reshape(count, -1, values.shape[1])

    def by_group(self, values: Floats) -> Floats:
        """Add up `values` (..., c) within each group."""
        return np.add.reduceat(values, self.starts, axis=-1)

    @cached_property
    def grams(self) -> list[Floats | None]:
        """Each stack's correlations; None where its groups have more covariates than axes."""
        return [
            stack @ stack.transpose(0, 2, 1) if stack.shape[1] <= stack.shape[2] else None
            for stack in self.stacks(self.coordinates)
        ]

    @cached_property
    def squares(self) -> Floats:
        """Each group's sum of squares (g, r) along each axis."""
        stacks = self.stacks(self.coordinates)
        return np.vstack([np.einsum("gpr,gpr->gr", s, s) for s in stacks], dtype=float)


def make_panels(
    coordinates: Floats, members: Sequence[Ints], groups: Ints, dtype: Any = float
) -> list[Panel]:
    """Deal `groups` into panels that fit the processor's cache."""
    sizes = np.array([len(members[k]) for k in groups.tolist()])
    order = np.argsort(sizes, kind="stable")
    groups, sizes = groups[order], sizes[order]
    panels = []
    for batch in column_batches(sizes, _PANEL_ENTRIES // coordinates.shape[1]):
        rows = coordinates.take(np.concatenate([members[k] for k in groups[batch]]), axis=0)
        panels.append(Panel(groups[batch], sizes[batch], rows.astype(dtype, copy=False)))
    return panels
