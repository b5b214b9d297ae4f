"""One side's standardised columns, and their groups."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Floats, Ints

# A spread within this many rounding errors of the column's level is no spread at all.
_CONSTANT_ROUNDINGS = 4 * np.finfo(float).eps
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Columns:
    """Standardised columns: ``raw = unweighted() * scale + mean``."""

    # Column-major (n, p) and read-only; mean 0 and sd 1 (ddof 0). A constant column is all 0, and
    # so is a gap. Each row is multiplied by its `root`, so least squares on them is weighted.
    values: Floats
    labels: pd.Index  # The data's own column names, unique
    mean: Floats  # Weighted, and over the rows that a column has
    scale: Floats  # Likewise; 1 for a constant column
    constant: Bools
    weights: Floats | None = None  # (n,): positive, and on the caller's scale
    gaps: Bools | None = None  # (n, p)

    @classmethod
    def standardize(
        cls, raw: Floats, labels: pd.Index, weights: Floats | None = None, fewest: int = 0
    ) -> Columns:
        """Standardise `raw`, a column-major float64 array with NaN for gaps, in place.

        A column that its gaps leave fewer than `fewest` rows counts as constant.
        """
        high, low, gaps, scarce = raw.max(axis=0), raw.min(axis=0), None, False
        if np.isnan(high).any():
            gaps = np.isnan(raw)
            high, low = (np.nan_to_num(pick.reduce(raw, axis=0)) for pick in (np.fmax, np.fmin))
            scarce = gaps.any(axis=0) & ((~gaps).sum(axis=0) < fewest)
        level = np.maximum(np.abs(high), np.abs(low))
        flat = high / 2 - low / 2 <= _CONSTANT_ROUNDINGS / 2 * level
        constant, root = flat | scarce, _root(weights, len(raw))
        mass = len(raw) if gaps is None else np.maximum(root**2 @ ~gaps, np.finfo(float).tiny)

        def centre() -> Floats:
            if gaps is not None:
                raw[gaps] = 0.0
            mean = (raw.sum(axis=0) if weights is None else root**2 @ raw) / mass
            np.subtract(raw, mean, out=raw, where=True if gaps is None else ~gaps)
            return mean

        # Dividing by a power of two is exact, and keeps the squares from overflowing.
        unit = np.ldexp(1.0, np.frexp(level)[1] - 1)
        raw /= unit
        # The second pass removes what rounding left of a large level.
        mean = centre() + centre()
        raw[:, constant] = 0.0
        if weights is not None:
            raw *= root[:, None]
        sd = np.where(constant, 1.0, np.sqrt(np.einsum("ij,ij->j", raw, raw) / mass))
        raw /= sd
        raw.flags.writeable = False
        mean, scale = np.where(flat, high, mean * unit), np.where(constant, 1.0, sd * unit)
        return cls(raw, labels, mean, scale, constant, weights, gaps)

    @cached_property
    def root(self) -> Floats:
        """The square roots (n,) of the weights, scaled to a mean of 1: the intercept's column."""
        return _root(self.weights, len(self.values))

    @cached_property
    def mass(self) -> Floats:
        """The number of rows (p,) that each column has, each counted by its scaled weight."""
        if self.gaps is None:
            return np.full(len(self.labels), float(len(self.values)))
        return np.maximum(self.root**2 @ ~self.gaps, np.finfo(float).tiny)

    @cached_property
    def counts(self) -> Ints:
        """The number of rows (p,) that each column has."""
        lacking = np.zeros(len(self.labels), int) if self.gaps is None else self.gaps.sum(axis=0)
        return len(self.values) - lacking

    @cached_property
    def two_valued(self) -> Bools:
        """The columns (p,) that take exactly two values."""
        values = self.unweighted()
        low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
        margin = _ROUNDING * (high - low)
        between = ((values > low + margin) & (values < high - margin)).any(axis=0)
        return ~between & ~self.constant

    def unweighted(self, rows: Ints | None = None) -> Floats:
        """Return `values`, or a copy of some rows, without the weights and with NaN for gaps."""
        values = self.values if rows is None else np.take(self.values.T, rows, axis=1).T
        which = slice(None) if rows is None else rows
        if self.weights is not None:
            values = values / self.root[which, None]
        if self.gaps is not None:
            values = np.asfortranarray(np.where(self.gaps[which], np.nan, values))
        return values

    def take(self, rows: Ints, weights: Floats | None, fewest: int = 0) -> Columns:
        """Return the given rows, standardised afresh under `weights`."""
        return self.with_rows(self.unweighted(rows), weights, fewest)

    def with_rows(self, values: Floats, weights: Floats | None, fewest: int = 0) -> Columns:
        """Return other rows of these columns, from column-major `values` on this scale."""
        part = Columns.standardize(values, self.labels, weights, fewest)
        return replace(
            part,
            mean=self.mean + self.scale * part.mean,
            scale=np.where(part.constant, 1.0, self.scale * part.scale),
        )

    def rescale(self, values: Floats, other: Columns) -> Floats:
        """Turn rows that are standardised as `other` is into rows on this scale."""
        if other is self:
            return values
        return (values * other.scale + (other.mean - self.mean)) / self.scale

    def raw(self) -> Floats:
        """Return the columns in the data's own units."""
        return self.unweighted() * self.scale + self.mean


@dataclass(frozen=True, eq=False)
class Groups:
    """Named sets of columns. They may overlap."""

    names: tuple[Hashable, ...]  # Unique
    members: tuple[Ints, ...]  # Positions. Constant columns are left out, so a group may be empty

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def sizes(self) -> Ints:
        """The number of columns in each group."""
        return np.array([len(columns) for columns in self.members], dtype=np.intp)

    def labelled(self, labels: pd.Index) -> dict[Hashable, list[Hashable]]:
        """Return each group's column labels."""
        return dict(zip(self.names, (labels[own].tolist() for own in self.members), strict=True))

    def without(self, dropped: Bools) -> Groups:
        """Return the same groups less the columns flagged in `dropped`."""
        return Groups(self.names, tuple(columns[~dropped[columns]] for columns in self.members))


def _root(weights: Floats | None, n: int) -> Floats:
    if weights is None:
        return np.ones(n)
    shares = weights / weights.max()
    return np.sqrt(shares / shares.mean())
