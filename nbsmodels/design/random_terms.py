"""Terms such as ``(x|subject)``, and ``relatedness=``: which rows share an effect."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design.encoding.layout import Layout
from nbsmodels.design.inputs.table import Table, holds_numbers, label_text
from nbsmodels.design.unread_side import UnreadSide
from nbsmodels.errors import DataError, FormulaError, OptionError, TooLargeError, name_some
from nbsmodels.runtime.memory import require_memory

INTERCEPT, RELATEDNESS = "Intercept", "relatedness"
# The largest grouping costs time in proportion to its levels, and these in their square or cube.
MOST_FURTHER_EFFECTS, MOST_RELATED_ROWS = 1_000, 10_000
# Relative to the largest entry or eigenvalue; a matrix that was printed to 4 digits passes.
_ASYMMETRY, _NEGATIVE = 1e-6, 1e-4


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """Effects that the rows of one level share. Each response has its own, and their covariance."""

    grouping: pd.Index  # The columns whose values make a level; none where the rows' own labels do
    levels: pd.Index  # All that are known. A part of the rows keeps them
    codes: Ints  # Each row's level; -1 for a new one
    effects: tuple[str, ...]
    values: Floats  # What each effect multiplies (n, d), in the data's own units
    correlated: bool = True  # Whether a level's effects may be
    matrix: Floats | None = None  # The levels' covariance, up to a factor; None if independent

    @classmethod
    def of_codes(cls, labels: Ints) -> Self:
        """Return a random intercept for the rows' `labels`."""
        levels, codes = np.unique(labels, return_inverse=True)
        return cls(pd.Index([0]), pd.Index(levels), codes, (INTERCEPT,), np.ones((len(codes), 1)))

    @property
    def name(self) -> str:
        """The grouping, as the formula has it."""
        return ":".join(map(label_text, self.grouping)) or RELATEDNESS

    @property
    def text(self) -> str:
        """The term, as lme4 writes it."""
        effects = ["1" if effect == INTERCEPT else effect for effect in self.effects]
        effects = effects if effects[0] == "1" else ["0", *effects]
        bar = "|" if self.correlated else "||"
        return f"({' + '.join(effects)}{bar}{self.name})" if self.matrix is None else self.name

    @property
    def n_levels(self) -> int:
        """The number of levels that the rows have."""
        return len(np.unique(self.codes))

    def take(self, rows: Ints) -> Self:
        """Return the same term on some of the rows."""
        return replace(self, codes=self.codes[rows], values=self.values[rows])

    def on(self, table: Table, slopes: Floats) -> Self:
        """Return the same term on new rows. If they lack its grouping, their level is new."""
        codes = np.full(len(table), -1)
        if all(label in table.position for label in self.grouping):
            codes = _codes(self.levels, _keys(self.grouping, table))
        ones = np.ones((len(table), len(self.effects) - slopes.shape[1]))
        return replace(self, codes=codes, values=np.hstack([ones, slopes]))


class UnreadRandom(NamedTuple):
    """A random term whose grouping and slopes are not yet read."""

    keys: UnreadSide  # Each column of the grouping, as a group under its label
    slopes: UnreadSide
    has_intercept: bool
    correlated: bool

    def learn(self, kept: Bools) -> tuple[RandomTerm, Layout]:
        """Return the term of the rows in use, and the layout of its slopes."""
        layout, table = self.slopes.learn(kept, set())[0], self.slopes.table
        if not self.has_intercept and layout.categorical:
            raise FormulaError(
                "A random term of a factor needs its intercept: (f|g) is the same model as (0+f|g)."
            )
        slopes = layout.fill(table, kept)
        effects = (INTERCEPT,) * self.has_intercept + tuple(map(label_text, layout.labels))
        values = np.hstack([np.ones((kept.sum(), 1 * self.has_intercept)), slopes])
        grouping = pd.Index(list(self.keys.groups), tupleize_cols=False)
        levels = (keys := _keys(grouping, table)[kept]).unique()
        with suppress(TypeError):  # Labels of mixed types stay in the order of the data.
            levels = levels.sort_values()
        codes = levels.get_indexer(keys)
        return RandomTerm(grouping, levels, codes, effects, values, self.correlated), layout


def _keys(grouping: pd.Index, table: Table) -> pd.Index:
    columns = [table.column(i).to_numpy() for i in table.find(grouping.tolist())]
    if len(columns) > 1:
        return pd.MultiIndex.from_arrays(columns)
    return pd.Index(columns[0]) if columns else table.frame.index


def _codes(levels: pd.Index, keys: pd.Index) -> Ints:
    return levels.get_indexer(keys) if keys.nlevels == levels.nlevels else np.full(len(keys), -1)


def coarsest_units(terms: Sequence[RandomTerm]) -> Ints | None:
    """Label the rows by the grouping in which the others nest; of crossed ones, by the finest."""
    groupings = sorted((t for t in terms if t.matrix is None), key=lambda term: term.n_levels)
    if not groupings:
        return None
    coarse = groupings[0].codes
    nests = all(np.unique([t.codes, coarse], axis=1).shape[1] == t.n_levels for t in groupings)
    return np.unique(coarse if nests else groupings[-1].codes, return_inverse=True)[1]


def read_relatedness(given: Any, index: pd.Index, kept: Bools) -> RandomTerm:
    """Return the term of the rows `index`, which are those `kept` of the data."""
    shape = np.shape(given)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise DataError(f"relatedness must be a square matrix, and has the shape {shape}.")
    if max(shape[0], len(index)) > MOST_RELATED_ROWS:
        raise TooLargeError(
            f"relatedness takes at most {MOST_RELATED_ROWS:,} rows. For unrelated families, write "
            "(1|family) in its place."
        )
    require_memory(40.0 * max(shape[0], len(index)) ** 2, "The relatedness", "Use fewer rows.")
    frame = pd.DataFrame(given.toarray() if hasattr(given, "toarray") else given)
    if isinstance(given, pd.DataFrame):
        frame, levels = _columns_as_rows(frame), frame.index
        if ((codes := _codes(levels, index)) < 0).any():
            raise DataError(
                f"relatedness lacks the rows {name_some(index[codes < 0])}. Its labels must be "
                "those of the data's index; or pass .to_numpy() to pair rows by position."
            )
    elif shape[0] in (len(kept), len(index)):
        # No new row can be matched to a position.
        levels = pd.Index([f"row {i + 1}" for i in range(shape[0])])
        codes = np.flatnonzero(kept) if shape[0] == len(kept) else np.arange(len(index))
    else:
        raise DataError(f"relatedness has {shape[0]} rows, but the data has {len(kept)}.")
    matrix, ones = _covariance(frame, levels), np.ones((len(index), 1))
    return RandomTerm(pd.Index([]), levels, codes, (INTERCEPT,), ones, matrix=matrix)


def _columns_as_rows(frame: pd.DataFrame) -> pd.DataFrame:
    if not frame.index.is_unique:
        twice = name_some(frame.index[frame.index.duplicated()])
        raise DataError(f"relatedness has several rows for {twice}; keep one.")
    # A file's header is text, even where its first column holds numbers.
    texts = frame.columns.map(label_text)
    order = texts.get_indexer(frame.index.map(label_text)) if texts.is_unique else np.array([-1])
    if (order < 0).any():
        raise DataError("relatedness must have the same labels on its rows and on its columns.")
    return frame.iloc[:, order]


def _covariance(frame: pd.DataFrame, levels: pd.Index) -> Floats:
    is_numeric = all(holds_numbers(column) for _, column in frame.items())
    matrix = frame.to_numpy(dtype=float, na_value=np.nan) if is_numeric else np.array([np.nan])
    if not np.isfinite(matrix).all():
        raise DataError("relatedness must hold a finite number in every cell; write 0 for none.")
    gaps = np.abs(matrix - matrix.T)
    if gaps.max() > _ASYMMETRY * np.abs(matrix).max():
        pair = levels[list(np.unravel_index(gaps.argmax(), gaps.shape))]
        raise DataError(f"relatedness is not symmetric, as at {name_some(pair)}. Fill both halves.")
    values = np.linalg.eigvalsh(matrix := (matrix + matrix.T) / 2)
    if values[-1] <= 0 or values[0] < -_NEGATIVE * values[-1]:
        raise DataError(
            f"relatedness is not positive semi-definite: it has the eigenvalue {values[0]:.3g}. "
            "It must be a covariance, such as a kinship, and not a distance."
        )
    return matrix


def check_terms(terms: Sequence[RandomTerm], has_link: bool) -> None:
    """Refuse the terms whose variances the rows cannot show, and models that are too large."""
    seen: set[tuple[frozenset[Any], str]] = set()
    for term in terms:
        if term.matrix is None:
            _check_grouping(term)
        else:
            _check_relatives(term.matrix[np.ix_(term.codes, term.codes)])
        for key in ((frozenset(term.grouping), effect) for effect in term.effects):
            if key in seen:
                raise FormulaError(
                    f"Two random terms give '{term.name}' an effect of {key[1]}. For a slope "
                    f"without an intercept, write (0 + x|{term.name})."
                )
            seen.add(key)
    is_simple = [(t.effects, t.matrix is None) for t in terms] == [((INTERCEPT,), True)]
    if has_link and terms and not is_simple:
        raise OptionError(
            "Counts and classes take one random intercept, such as (1|site), and no slopes or "
            "relatedness. Keep one, or transform the response and fit it as Gaussian."
        )
    sizes: dict[str, float] = {}
    for term in terms:
        size = term.n_levels * len(term.effects) if term.matrix is None else np.inf
        sizes[term.name] = sizes.get(term.name, 0) + size
    if (further := sum(sorted(sizes.values())[:-1])) > MOST_FURTHER_EFFECTS:
        raise TooLargeError(
            f"Beside '{max(sizes, key=sizes.__getitem__)}', the random terms have {further:,.0f} "
            f"effects, and the limit is {MOST_FURTHER_EFFECTS:,}. Leave a term out, or pass the "
            "groupings as cluster=."
        )


def _check_grouping(term: RandomTerm) -> None:
    count, n, name = term.n_levels, len(term.codes), term.name
    if count < 2:
        raise DataError(f"'{name}' has one level, which shows no variance. Leave its term out.")
    if count == n:
        raise DataError(
            f"'{name}' has one row to each level, so its effects cannot be told from the noise. "
            "Leave its term out; for counts that vary too much, use family='negative_binomial'."
        )
    if count * len(term.effects) >= n:
        raise DataError(
            f"The {count * len(term.effects):,} effects of '{name}' leave nothing of {n:,} rows to "
            f"measure the noise by. Use fewer slopes, or (1|{name})."
        )
    pairs = zip(term.effects, np.ptp(term.values, axis=0), strict=True)
    if flat := [effect for effect, spread in pairs if not spread and effect != INTERCEPT]:
        raise DataError(f"{name_some(flat)} is constant, so it has no slope within '{name}'.")


def _check_relatives(matrix: Floats) -> None:
    centred = matrix - matrix.mean(axis=0) - matrix.mean(axis=1)[:, None] + matrix.mean()
    n = len(matrix)
    centred -= np.trace(centred) / (n - 1) * (np.eye(n) - 1 / n)
    if np.abs(centred).max() <= _ASYMMETRY * np.abs(matrix).max():
        raise DataError(
            "In relatedness all rows are equally related, so it cannot be told from the noise. "
            "Leave it out."
        )
