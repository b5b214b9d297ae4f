"""Setting fits side by side whose responses have different rows; None stands for all rows."""

from collections.abc import Sequence

import numpy as np

from nbsmodels.core.types import Floats, Ints


def all_rows(rows: Sequence[Ints | None]) -> Ints | None:
    """Return the rows that any of the fits has."""
    known = [own for own in rows if own is not None]
    return np.unique(np.concatenate(known)) if known else None


def side_by_side(rows: Sequence[Ints | None], parts: Sequence[Floats]) -> Floats:
    """Stack each fit's columns on `all_rows`, with 0 in the rows that it lacks."""
    if (union := all_rows(rows)) is None:
        return np.hstack(parts)
    spread = [np.zeros((len(union), part.shape[1])) for part in parts]
    for wide, own, part in zip(spread, rows, parts, strict=True):
        wide[np.isin(union, union if own is None else own)] = part
    return np.hstack(spread)


def pairwise_products(rows: Sequence[Ints | None], parts: Sequence[Floats]) -> Floats:
    """Return the columns' inner products, scaled up for the rows that a pair does not share.

    They are NaN where it shares none.
    """
    stacked = side_by_side(rows, parts)
    if all_rows(rows) is None:
        return stacked.T @ stacked
    has = side_by_side(rows, [np.ones_like(part) for part in parts])
    shared = has.T @ has
    own = np.sqrt(shared.diagonal())
    return stacked.T @ stacked * np.outer(own, own) / np.where(shared > 0, shared, np.nan)
