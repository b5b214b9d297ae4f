"""The frozen Design that every later stage reads."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design.columns import Columns, Groups
from nbsmodels.design.encoding.recipe import Recipe
from nbsmodels.design.outcomes import Outcomes
from nbsmodels.design.random_terms import RandomTerm
from nbsmodels.families.gaussian import DEFAULT

# A model needs this many rows, and one more for each adjuster column.
FEWEST_ROWS = 4


@dataclass(frozen=True, eq=False)
class Design:
    """The data of one model, standardised and grouped.

    A column that belongs to several groups stands once, and the intercept is implied. All sides
    have the same weights, and only responses have gaps.
    """

    y: Columns  # Responses (n, Q)
    x: Columns  # Covariates (n, P)
    z: Columns  # Adjusters (n, A); A may be 0
    y_groups: Groups  # The J response groups
    x_groups: Groups  # The K covariate groups
    index: pd.Index  # The labels of the rows in use
    kept: Bools  # For each row of the input, whether it is in use
    recipe: Recipe
    formula: str | None  # None for a model built from arrays
    notes: tuple[str, ...]  # For the summary: what was dropped or filled in
    outcomes: Outcomes | None = None  # None where all responses are Gaussian, without an offset
    random: tuple[RandomTerm, ...] = ()
    # Each response's own last values (n, Q, k), in the data's units. The last k adjusters stand for
    # them, and are empty until `complete_for` fills them.
    lags: Floats | None = None

    @property
    def nobs(self) -> int:
        """The number of rows in use."""
        return len(self.index)

    @property
    def weights(self) -> Floats | None:
        """The rows' weights (n,), if they have any."""
        return self.y.weights

    @property
    def mean_weight(self) -> float:
        """The weight of a row whose `root` is 1."""
        return 1.0 if self.weights is None else float(self.weights[0] / self.y.root[0] ** 2)

    @property
    def has_unequal_weights(self) -> bool:
        """Whether some rows count for more than others."""
        return bool(np.ptp(self.y.root) > 0)

    @property
    def has_uneven_rows(self) -> bool:
        """Whether weights, gaps, lags or random terms keep the rows from being exchangeable."""
        return not self.is_common or self.has_unequal_weights or bool(self.random)

    @property
    def is_common(self) -> bool:
        """Whether all responses have the same rows and the same adjusters."""
        return self.y.gaps is None and self.lags is None

    @property
    def n_lags(self) -> int:
        """The number of each response's own lags."""
        return 0 if self.lags is None else self.lags.shape[2]

    @cached_property
    def laws(self) -> Outcomes:
        """`outcomes`, or those of plain Gaussian responses."""
        count = len(self.y.labels)
        return self.outcomes or Outcomes((DEFAULT.name,) * count, (None,) * count)

    @property
    def linked(self) -> Bools:
        """The responses (Q,) that have a link: counts and classes."""
        return self.laws.linked

    def responses(self) -> Floats:
        """Return the responses (n, Q) as they were given."""
        return self.y.raw() + self.laws.offsets(self.nobs) * ~self.linked

    @cached_property
    def terms(self) -> list[tuple[Ints, Ints]]:
        """Each formula term's covariates, with those of its parts; none if all terms are plain."""
        return list(self.recipe.x.terms_with_parts(self.x.constant))

    @cached_property
    def parts(self) -> dict[int, Ints]:
        """For each covariate of an interaction or a power, those of its lower-order terms."""
        return {c: lower for own, lower in self.terms if len(lower) for c in own.tolist()}

    def columns_of(self, groups: Iterable[int]) -> Ints:
        """Return the columns of some covariate groups, with those of their lower-order terms."""
        own = np.concatenate([np.empty(0, np.intp), *(self.x_groups.members[k] for k in groups)])
        return np.union1d(own, self.parts_of(own))

    def parts_of(self, columns: Ints) -> Ints:
        """Return the parts of some covariates, sorted."""
        found = [self.parts[c] for c in columns.tolist() if c in self.parts] if self.parts else []
        return np.unique(np.concatenate([columns[:0], *found]))

    @cached_property
    def patterns(self) -> Ints:
        """A number (Q,) that responses share if they have the same rows and adjusters."""
        if self.lags is not None:
            return np.arange(len(self.y.labels))
        if self.y.gaps is None:
            return np.zeros(len(self.y.labels), dtype=np.intp)
        numbers: dict[bytes, int] = {}
        return np.array([numbers.setdefault(g.tobytes(), len(numbers)) for g in self.y.gaps.T])

    def rows_of(self, responses: Ints) -> Ints:
        """Return the rows that have all of these responses."""
        if self.y.gaps is None:
            return np.arange(self.nobs)
        return np.flatnonzero(~self.y.gaps[:, responses].any(axis=1))

    def complete_for(self, responses: Ints) -> Design:
        """Return the design of `rows_of(responses)`, which has no gaps, and their own lags.

        Columns keep their positions. Other responses turn constant; covariates that do stay in
        their groups, so that a cell is the same here as in the whole.
        """
        if self.is_common:
            return self
        rows, y, part = self.rows_of(responses), self.y, replace(self, lags=None)
        if self.lags is not None:
            raw = np.asfortranarray(self.z.raw())
            raw[:, -self.n_lags :] = np.nan_to_num(self.lags[:, responses[0]])
            part = replace(part, z=Columns.standardize(raw, self.z.labels, self.weights))
        # Every response may have rows of its own, so the work here must not grow with the others.
        facts = y.mean[responses], y.scale[responses], y.constant[responses]
        own = Columns(y.values[:, responses], y.labels[responses], *facts, y.weights)
        if len(rows) < self.nobs:
            part = replace(part, y=own, y_groups=Groups((), ())).take(rows)
            own = part.y
        values = np.zeros((len(rows), len(y.labels)), order="F")
        mean, scale, constant = y.mean.copy(), y.scale.copy(), np.ones(len(y.labels), dtype=bool)
        values[:, responses], constant[responses] = own.values, own.constant
        mean[responses], scale[responses] = own.mean, own.scale
        y = Columns(values, y.labels, mean, scale, constant, own.weights)
        groups = self.y_groups.without(~np.isin(np.arange(len(constant)), responses))
        return replace(part, y=y, x_groups=self.x_groups, y_groups=groups)

    @property
    def gaussian_part(self) -> Design:
        """The design without its counts and classes."""
        return self.only(np.flatnonzero(~self.linked)) if self.linked.any() else self

    def only(self, responses: Ints) -> Design:
        """Return the design in which all other responses are constant, and in no group."""
        others = ~np.isin(np.arange(len(self.y.labels)), responses)
        values, constant = np.where(others, 0.0, self.y.values), self.y.constant | others
        y = replace(self.y, values=values, constant=constant)
        return replace(self, y=y, y_groups=self.y_groups.without(others))

    @cached_property
    def fingerprint(self) -> str:
        """A digest that changes with the values, their order or the groups."""
        weights, digest = np.random.default_rng(0).random(self.nobs), hashlib.sha256()
        for side in (self.y, self.x, self.z):
            digest.update(np.einsum("i,ij->j", weights, side.values).tobytes())
        for groups in (self.y_groups, self.x_groups):
            digest.update(repr(groups.names).encode())
            digest.update(np.concatenate([groups.sizes, *groups.members]).tobytes())
        if (outcomes := self.outcomes) is not None:
            sides = outcomes.offsets(self.nobs), outcomes.trials
            sums = [weights @ side for side in sides if side is not None]
            digest.update(repr((outcomes.names, np.hstack([0.0, *sums]).tolist())).encode())
        for term in self.random:
            digest.update(repr((term.name, term.effects, term.correlated)).encode())
            digest.update((weights @ (term.values * term.codes[:, None])).tobytes())
            digest.update(b"" if term.matrix is None else term.matrix.tobytes())
        return digest.hexdigest()

    def take(self, rows: Ints, weights: Floats | None = None) -> Design:
        """Return the design of some rows, under their own weights or new ones.

        Columns that are constant on them leave their groups, as do responses with too few rows.
        """
        if weights is None and self.weights is not None:
            weights = self.weights[rows]
        y = self.y.take(rows, weights, FEWEST_ROWS + len(self.z.labels))
        x = self.x.take(rows, weights)
        kept = np.zeros_like(self.kept)
        kept[np.flatnonzero(self.kept)[rows]] = True
        return replace(
            self,
            y=y,
            x=x,
            z=self.z.take(rows, weights),
            y_groups=self.y_groups.without(y.constant),
            x_groups=self.x_groups.without(x.constant),
            index=self.index[rows],
            kept=kept,
            outcomes=self.outcomes and self.outcomes.take(rows),
            random=tuple(term.take(rows) for term in self.random),
            lags=None if self.lags is None else self.lags[rows],
        )
