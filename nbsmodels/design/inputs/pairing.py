"""Frames without row names that share a column of sample ids."""

from collections.abc import Hashable

import pandas as pd

from nbsmodels.errors import DataError, name_some
from nbsmodels.files.identifiers import as_ids, is_id_name, plain_name

# Ids stand at either end of a table, and a wide one has too many names to test.
_LEADING = 100


def pair_by_id(frames: dict[str, pd.DataFrame], notes: list[str]) -> dict[str, set[Hashable]]:
    """Put the frames in the order of X's ids, and return each frame's columns of ids.

    Frames with row names of their own are left to be paired by those.
    """
    keys: dict[str, set[Hashable]] = {what: set() for what in frames}
    for lead, what in (("X", "Y"), ("X", "adjusters"), ("Y", "adjusters")):
        if what not in frames or (lead == "Y" and keys[what]):
            continue
        # The row numbers of pandas, and those that R writes, are no names.
        indexes = frames[lead].index, frames[what].index
        are_numbered = all(index.name is None and index.dtype.kind == "i" for index in indexes)
        if not (are_numbered and (shared := _shared_ids(frames[lead], frames[what]))):
            continue
        ours, theirs = ([pair[i] for pair in shared] for i in (0, 1))
        wanted, found = _keys(frames[lead], ours), _keys(frames[what], theirs)
        are_ids = all(map(is_id_name, ours + theirs)) and wanted.is_unique
        if not wanted.equals(found):
            is_shuffled = len(found) == len(wanted) and wanted.isin(found).all()
            # A third frame without the ids could follow either order.
            third = (frame for side, frame in frames.items() if side not in (lead, what))
            if not (are_ids and is_shuffled and all(_shared_ids(frames[lead], f) for f in third)):
                raise DataError(
                    f"The column {name_some(ours)} of {lead} differs row by row from "
                    f"{name_some(theirs)} of {what}, so the rows may be other samples. Read the "
                    f"files with index_col='{ours[0]}', join them with nbs.join_tables(), or pass "
                    ".to_numpy() to pair rows by position."
                )
            frames[what] = frames[what].take(found.get_indexer(wanted))
        if are_ids:
            frames[what] = frames[what].set_axis(frames[lead].index)
            keys[lead].update(ours)
            keys[what].update(theirs)
            notes.append(
                f"Matched the rows of {what} to those of {lead} by {name_some(ours)}, which is no "
                "part of the model."
            )
    return keys


def _keys(frame: pd.DataFrame, labels: list[str]) -> pd.Index:
    return pd.MultiIndex.from_arrays([as_ids(frame[label]) for label in labels])


def _shared_ids(one: pd.DataFrame, other: pd.DataFrame) -> list[tuple[str, str]]:
    """Return the pairs of columns that are named as ids, or else first ones that hold the same."""
    if not (one.columns.is_unique and other.columns.is_unique and one.size and other.size):
        return []
    ours, theirs = _named_as_ids(one), _named_as_ids(other)
    if shared := [(label, theirs[name]) for name, label in ours.items() if name in theirs]:
        return shared
    a, b = (next(iter(ids.values()), f.columns[0]) for ids, f in ((ours, one), (theirs, other)))
    if not (isinstance(a, str) and isinstance(b, str) and (a == b or ours or theirs)):
        return []
    first, second = as_ids(one[a]), as_ids(other[b])
    if first is None or second is None or not (first.is_unique and second.is_unique):
        return []
    if ours and theirs:
        return [(a, b)] if first.isin(second).any() else []
    # A lagged count overlaps with itself too, but only ids come back in another order.
    is_reordered = first.isin(second).all() and not first.equals(second)
    return [(a, b)] if is_reordered and one.index.equals(other.index) else []


def _named_as_ids(frame: pd.DataFrame) -> dict[str, str]:
    firsts = list(zip(frame.columns.tolist(), frame.iloc[0].tolist(), strict=True))
    ends = dict(firsts[:_LEADING] + firsts[-_LEADING:])
    # A fraction shows a measurement sooner than its name does.
    labels = (c for c, value in ends.items() if not (isinstance(value, float) and value % 1 > 0))
    named = (label for label in labels if isinstance(label, str) and is_id_name(label))
    # "case" may also be a flag.
    return {
        plain_name(c): c for c in named if frame[c].nunique() > 2 and as_ids(frame[c]) is not None
    }
