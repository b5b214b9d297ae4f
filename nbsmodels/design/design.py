"""The frozen Design that every later stage reads."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nbsmodels._types import Bools, Floats, Ints
from nbsmodels.design.encoding.recipe import Recipe

# A spread within this many rounding errors of the column's level is no spread at all.
_CONSTANT_ROUNDINGS = 4 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Columns:
    """Standardised columns: ``raw = values * scale + mean``.

    Attributes
    ----------
    values : ndarray of shape (n, p)
        Column-major and read-only; mean 0 and sd 1 (ddof 0). A constant column is all 0.
    labels : pandas.Index of length p
        The data's own column names, unique.
    mean, scale : ndarray of shape (p,)
        The scale of a constant column is 1.
    constant : ndarray of bool, shape (p,)
    """

    values: Floats
    labels: pd.Index
    mean: Floats
    scale: Floats
    constant: Bools

    @classmethod
    def standardize(cls, raw: Floats, labels: pd.Index) -> Columns:
        """Standardise `raw`, a finite column-major float64 array, in place."""
        high, low = raw.max(axis=0), raw.min(axis=0)
        level = np.maximum(np.abs(high), np.abs(low))
        constant = high / 2 - low / 2 <= _CONSTANT_ROUNDINGS / 2 * level
        # Dividing by a power of two is exact, and keeps the squares from overflowing.
        unit = np.ldexp(1.0, np.frexp(level)[1] - 1)
        raw /= unit
        mean = raw.mean(axis=0)
        raw -= mean
        # The second pass removes what rounding left of a large level.
        leftover = raw.mean(axis=0)
        raw -= leftover
        raw[:, constant] = 0.0
        sd = np.where(constant, 1.0, np.sqrt(np.einsum("ij,ij->j", raw, raw) / len(raw)))
        raw /= sd
        raw.flags.writeable = False
        mean = np.where(constant, high, (mean + leftover) * unit)
        return cls(raw, labels, mean, np.where(constant, 1.0, sd * unit), constant)

    def take(self, rows: Ints) -> Columns:
        """Return the given rows, standardised afresh."""
        part = Columns.standardize(np.take(self.values.T, rows, axis=1).T, self.labels)
        return replace(
            part,
            mean=self.mean + self.scale * part.mean,
            scale=np.where(part.constant, 1.0, self.scale * part.scale),
        )

    def raw(self) -> Floats:
        """Return the columns in the data's own units."""
        return self.values * self.scale + self.mean


@dataclass(frozen=True, eq=False)
class Groups:
    """Named sets of columns. They may overlap.

    Attributes
    ----------
    names : tuple
        Unique group names.
    members : tuple of ndarray
        Each group's column positions. Constant columns are left out, so a group may be empty.
    """

    names: tuple[Hashable, ...]
    members: tuple[Ints, ...]

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def sizes(self) -> Ints:
        """The number of columns in each group."""
        return np.array([len(columns) for columns in self.members], dtype=np.intp)

    def labelled(self, labels: pd.Index) -> dict[Hashable, list[Hashable]]:
        """Return each group's column labels."""
        return {
            name: labels[columns].tolist()
            for name, columns in zip(self.names, self.members, strict=True)
        }

    def without(self, dropped: Bools) -> Groups:
        """Return the same groups less the columns flagged in `dropped`."""
        return Groups(self.names, tuple(columns[~dropped[columns]] for columns in self.members))


@dataclass(frozen=True, eq=False)
class Design:
    """The data of one model, standardised and grouped.

    Attributes
    ----------
    y, x, z : Columns
        Responses (n, Q), covariates (n, P) and adjusters (n, A). A column that belongs to
        several groups stands once. The intercept is implied; A may be 0.
    y_groups, x_groups : Groups
        The J response groups and the K covariate groups.
    index : pandas.Index of length n
        The labels of the rows in use.
    kept : ndarray of bool
        For each row of the input, whether it is in use.
    recipe : Recipe
        Turns new data into raw covariates and adjusters.
    formula : str or None
        None for a model built from arrays.
    notes : tuple of str
        Sentences for the summary on what was dropped or filled in.
    """

    y: Columns
    x: Columns
    z: Columns
    y_groups: Groups
    x_groups: Groups
    index: pd.Index
    kept: Bools
    recipe: Recipe
    formula: str | None
    notes: tuple[str, ...]

    @property
    def nobs(self) -> int:
        """The number of rows in use."""
        return len(self.index)

    @cached_property
    def fingerprint(self) -> str:
        """A digest that changes with the values, their order or the groups."""
        weights, digest = np.random.default_rng(0).random(self.nobs), hashlib.sha256()
        for side in (self.y, self.x, self.z):
            digest.update(np.einsum("i,ij->j", weights, side.values).tobytes())
        for groups in (self.y_groups, self.x_groups):
            digest.update(repr(groups.names).encode())
            digest.update(np.concatenate([groups.sizes, *groups.members]).tobytes())
        return digest.hexdigest()

    def take(self, rows: Ints) -> Design:
        """Return the design of some rows; columns constant on them leave their groups."""
        y, x = self.y.take(rows), self.x.take(rows)
        kept = np.zeros_like(self.kept)
        kept[np.flatnonzero(self.kept)[rows]] = True
        return replace(
            self,
            y=y,
            x=x,
            z=self.z.take(rows),
            y_groups=self.y_groups.without(y.constant),
            x_groups=self.x_groups.without(x.constant),
            index=self.index[rows],
            kept=kept,
        )
