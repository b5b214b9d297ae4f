"""Joining tables by sample id."""

import os
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import pandas as pd

from nbsmodels.errors import DataError, OptionError, as_list, check_choice, name_some, warn
from nbsmodels.files.arrange import has_row_names
from nbsmodels.files.identifiers import as_ids, is_id_name, plain_name
from nbsmodels.files.source import FilePath
from nbsmodels.files.tables import read_table
from nbsmodels.files.text_rows import as_option
from nbsmodels.runtime.memory import explains_memory

Source: TypeAlias = pd.DataFrame | FilePath
Frames = dict[str, pd.DataFrame]  # by the names that messages use

_MOST_NAMED = 20
_ROW_NAMES = "row_names"
# What pandas, R and readr call a column that had no name.
_NO_NAME = re.compile(r"|Unnamed: \d+|index|level_0|X|\.\.\.1")
_MONTH_OR_DAY = re.compile(r"(18|19|20)\d\d(0[1-9]|1[012])([0-3]\d)?")
_CHOOSE = "Name the column with on=, or read it as the row names with index_col=."


@explains_memory
def join_tables(
    *tables: Source | Sequence[Source] | Mapping[str, Source],
    on: str | Sequence[str] | None = None,
    how: Literal["inner", "outer"] = "inner",
) -> pd.DataFrame:
    """Put the columns of several tables side by side, matching their rows by sample id.

    Rows are never paired by position. A warning names the samples that each table lacks.

    Parameters
    ----------
    *tables : DataFrame or path
        A path is read by `read_table`. One dict of them gives the names that messages use.
    on : str or list of str, optional
        The column of ids, or its several names if the tables differ. A table without it uses its
        row names. By default a column of ids that all share, or else each table's row names, or
        its one column that is named or filled as ids are. Unnamed whole numbers may be old row
        numbers, and are refused; add ``"row_names"`` if they are ids.
    how : {"inner", "outer"}
        Keep the samples that are in every table, or all of them, with gaps.

    Returns
    -------
    pandas.DataFrame
        Indexed by id, in the first table's order. A column that several tables have stands once.

    Raises
    ------
    DataError
        If ids repeat, cannot be found or do not match, or tables disagree on a column.
    """
    check_choice("how", how, ("inner", "outer"))
    frames = _named_frames(tables)
    wanted = [] if on is None else as_list(on)
    trusts_numbers = _ROW_NAMES in wanted and not any(_ROW_NAMES in f for f in frames.values())
    wanted = [name for name in wanted if not (trusts_numbers and name == _ROW_NAMES)]
    if absent := [c for c in wanted if not any(c in [*f, f.index.name] for f in frames.values())]:
        raise DataError(f"No table has the column {name_some(absent)} of on=.")
    shared = None if wanted else _shared_id(list(frames.values()))
    labels = {}
    for name, frame in frames.items():
        frames[name], labels[name] = _by_id(frame, name, wanted, shared)
    if not trusts_numbers:
        _require_real_ids(frames, labels, wanted)
    first, *others = (frame.index for frame in frames.values())
    listed = first.append(others)
    everyone = listed.unique()
    common = everyone[listed.value_counts()[everyone].to_numpy() == len(frames)]
    if common.empty:
        examples = "; ".join(f"{n} has {name_some(f.index[:3])}" for n, f in frames.items())
        raise DataError(f"No sample is in every table: {examples}. Respell the ids. {_CHOOSE}")
    if len(common) < len(everyone):
        lacks = [
            f"{name} lacks {len(ids):,} ({name_some(ids, _MOST_NAMED)})"
            for name, frame in frames.items()
            if len(ids := everyone[~everyone.isin(frame.index)])
        ]
        count = f"{len(everyone) - len(common):,} of {len(everyone):,} samples"
        fate = f"Left out {count}" if how == "inner" else f"There are gaps for {count}"
        warn(f"{fate}, which are not in every table: {'; '.join(lacks)}.")

    rows = common if how == "inner" else everyone
    joined = _side_by_side({name: frame.reindex(rows) for name, frame in frames.items()})
    spelt = next(iter(labels.values()))
    if rows.isin(first).all():
        return joined.set_axis(spelt[first.get_indexer(rows)])
    return joined.rename_axis(spelt.name)


def _named_frames(tables: Sequence[object]) -> Frames:
    is_packed = len(tables) == 1 and isinstance(tables[0], Mapping | list | tuple)
    given: Any = tables[0] if is_packed else tables
    frames = {}
    for name, table in given.items() if isinstance(given, Mapping) else enumerate(given, 1):
        if isinstance(table, str | os.PathLike):
            name, table = name if isinstance(name, str) else str(table), read_table(table)
        if not isinstance(table, pd.DataFrame | pd.Series):
            raise OptionError(f"A table is a pandas frame or a path, not {type(table).__name__}.")
        frames[f"'{name}'" if isinstance(name, str) else f"table {name}"] = pd.DataFrame(table)
    if len(frames) < 2:
        raise OptionError("Joining takes two or more different tables.")
    return frames


def _flat(label: Hashable) -> Hashable:
    return label[0] if isinstance(label, tuple) and not any(label[1:]) else label


def _may_be_row_numbers(ids: pd.Index | None, label: Hashable) -> bool:
    """Tell whether ids are whole numbers without a name, as R and pandas write and reorder them."""
    if ids is None or not (label is None or _NO_NAME.fullmatch(str(_flat(label)))):
        return False
    return all(text.isdecimal() and text == str(int(text)) for text in ids.dropna())


def _require_real_ids(frames: Frames, labels: dict[str, pd.Index], wanted: list[str]) -> None:
    """Refuse unnamed numbers, unless they are months or days, or are just another table's ids."""
    unasked = {n: frame.index for n, frame in frames.items() if labels[n].name not in wanted}
    doubtful = {n: ids for n, ids in unasked.items() if _may_be_row_numbers(ids, labels[n].name)}
    sure = [set(frame.index) for name, frame in frames.items() if name not in doubtful]
    for name, ids in doubtful.items():
        # The numbers 1 to n agree with any other count of the same rows.
        is_confirmed = set(ids) in sure and min(map(int, ids), default=0) > len(ids)
        if not (is_confirmed or all(map(_MONTH_OR_DAY.fullmatch, ids))):
            raise DataError(
                f"The rows of {name} have only unnamed numbers, such as {name_some(ids[:3])}, "
                "which may be old row numbers. Name its column of ids with on=, or if these "
                f"are the ids, pass {as_option('on', [*wanted, _ROW_NAMES])}."
            )


def _candidates(frame: pd.DataFrame, any_first: bool = False) -> list[Hashable]:
    """Return the columns that may hold ids: by their name, or as a first column of text."""
    found = []
    for i, (label, dtype) in enumerate(frame.dtypes.items()):
        if is_id_name(_flat(label)) or (i == 0 and (any_first or dtype.kind in "OM")):
            ids = as_ids(frame.iloc[:, i])
            mostly_differ = ids is not None and ids.dropna().duplicated().sum() < len(ids) / 2
            if mostly_differ and not _may_be_row_numbers(ids, label):
                found.append(label)
    return found


def _shared_id(frames: list[pd.DataFrame]) -> str | None:
    """Return the plain name of a column of ids, or of an index, that every table has."""
    first, *others = (
        [plain_name(_flat(c)) for c in [f.index.name, *_candidates(f, True)] if c is not None]
        for f in frames
    )
    return next((name for name in first if all(name in names for names in others)), None)


def _by_id(
    frame: pd.DataFrame, name: str, wanted: list[str], shared: str | None
) -> tuple[pd.DataFrame, pd.Index]:
    """Return a frame indexed by its ids as text, and the ids as they were."""
    found = [c for c in frame if _flat(c) in wanted or plain_name(_flat(c)) == shared]
    if not found and _may_be_row_numbers(as_ids(frame.index), frame.index.name):
        found = [] if wanted else _candidates(frame)
        if not (found or has_row_names(frame)):
            raise DataError(f"Cannot tell which column of {name} has the sample ids. {_CHOOSE}")
    if len(found) > 1:
        raise DataError(f"In {name}, {name_some(found)} could each be the sample id. {_CHOOSE}")
    labels = pd.Index(frame[found[0]], name=_flat(found[0])) if found else frame.index
    if (ids := as_ids(labels)) is None:
        raise DataError(
            f"The ids of {name} are measurements, such as {labels[0]}. Choose another column with "
            "on=, or keep their spelling by reading it with index_col=."
        )
    if ids.hasnans:
        warn(f"Left out {ids.isna().sum():,} of the rows of {name}, which have no sample id.")
    frame, labels, ids = frame.loc[ids.notna()], labels[ids.notna()], ids.dropna()
    if not ids.is_unique:
        raise DataError(
            f"The sample id {name_some(ids[ids.duplicated()].unique())} stands more than once in "
            f"{name}. Keep one row for each sample, or choose other ids with on=."
        )
    return frame.loc[:, ~frame.columns.isin(found)].set_axis(ids), labels


def _side_by_side(frames: Frames) -> pd.DataFrame:
    depth = max(frame.columns.nlevels for frame in frames.values())
    owners: dict[Hashable, str] = {}
    parts: Frames = {}
    for name, frame in frames.items():
        if (levels := frame.columns.nlevels) < depth:
            labels = [(*(c if levels > 1 else [c]), *[""] * (depth - levels)) for c in frame]
            frame = frame.set_axis(pd.Index(labels), axis=1)
        for label in filter(owners.__contains__, frame):
            ours, theirs = frame[label], parts[owners[label]][label]
            both = ours.notna() & theirs.notna()
            if ours.ndim > 1 or theirs.ndim > 1 or ours[both].tolist() != theirs[both].tolist():
                raise DataError(
                    f"Column '{label}' has different values in {owners[label]} and {name}. "
                    "Rename it, as with add_prefix(), or leave one out with drop_columns=."
                )
            if (ours.notna() & theirs.isna()).any():
                filled = theirs.astype(object).where(theirs.notna(), ours)
                parts[owners[label]][label] = filled.infer_objects()
        parts[name] = frame.loc[:, [label not in owners for label in frame]].copy()
        owners |= dict.fromkeys(parts[name], name)
    return pd.concat(parts.values(), axis=1)
