"""Turning ``cv=`` into training and held-out rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from nbsmodels.core.types import Ints
from nbsmodels.design import Design, row_labels
from nbsmodels.errors import OptionError, check_count
from nbsmodels.solvers.problem import Split, restrict_splits


@dataclass(frozen=True, eq=False)
class GivenSplits:
    """The caller's own pairs of training and held-out rows, as a splitter."""

    pairs: tuple[Split, ...]

    def split(self, *_: Any) -> tuple[Split, ...]:
        """Return the pairs."""
        return self.pairs


def fold_plan(cv: Any, design: Design, what: str) -> Any:
    """Check `cv`; return the fold count, a splitter, or an array of each row's fold."""
    if isinstance(cv, Integral | float | str | None):
        check_count(what, cv, least=2)
        return cv
    if hasattr(cv, "split"):
        return cv
    cv = list(cv) if isinstance(cv, Iterator) else cv
    if isinstance(cv, list | tuple) and cv and all(map(_is_pair, cv)):
        pairs = tuple(_positions(pair, len(design.kept), what) for pair in cv)
        return GivenSplits(restrict_splits(pairs, np.flatnonzero(design.kept)))
    return row_labels(cv, design, what)


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, list | tuple) and len(entry) == 2 and all(map(np.ndim, entry))


def _positions(pair: Any, n_rows: int, what: str) -> Split:
    try:
        train, test = (np.arange(n_rows)[np.asarray(rows)] for rows in pair)
    except IndexError as error:
        raise OptionError(
            f"The (train, test) pairs of {what} must hold positions among the {n_rows:,} rows, or "
            f"masks of them: {error}."
        ) from error
    if np.isin(test, train).any():
        raise OptionError(f"A pair of {what} has rows that both train and test; keep them apart.")
    return train, test


def take_plan(plan: Any, rows: Ints) -> Any:
    """Return the plan for some of the rows."""
    if isinstance(plan, GivenSplits):
        return GivenSplits(restrict_splits(plan.pairs, rows))
    return plan[rows] if isinstance(plan, np.ndarray) else plan


def make_splits(plan: Any, design: Design, units: Ints | None, seed: int) -> tuple[Split, ...]:
    """Return the folds of a `fold_plan`. A fold count keeps rows of equal `units` together."""
    rows = np.arange(design.nobs)
    if hasattr(plan, "split"):
        try:
            pairs = list(plan.split(design.x.values, design.y.values))
        except (TypeError, ValueError) as error:
            raise OptionError(
                f"The splitter {type(plan).__name__} cannot split these rows ({error}). Pass a "
                "fold label for each row in its place."
            ) from error
        splits = [(rows[train], rows[test]) for train, test in pairs]
    else:
        if not isinstance(plan, np.ndarray):
            units = np.unique(rows if units is None else units, return_inverse=True)[1]
            plan = (np.random.default_rng([seed, 3]).permutation(units.max() + 1) % plan)[units]
        splits = [(rows[plan != fold], rows[plan == fold]) for fold in np.unique(plan)]
    fewest = design.z.values.shape[1] + 2
    if not splits or any(len(train) < fewest or not len(test) for train, test in splits):
        raise OptionError(
            f"Every fold needs a held-out row and {fewest} training rows. Use at least two "
            "folds of similar size."
        )
    return tuple(splits)
