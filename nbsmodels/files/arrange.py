"""Giving a table its shape: the columns to drop, the row names, and turning it on its side."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from nbsmodels.errors import FileError, suggest
from nbsmodels.files.header import Header
from nbsmodels.files.identifiers import plain_name
from nbsmodels.files.values import looks_numeric, mostly_numeric, text_columns

_SAMPLE_ROWS = 50


def has_row_names(frame: pd.DataFrame) -> bool:
    """Tell whether the rows have names, and not just the numbers that pandas gives them."""
    return frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame)))


def _locate(names: Sequence[Hashable], wanted: Hashable) -> list[int]:
    """Return the positions of the columns that an option names, or raise if there is none."""
    found = [
        i
        for i, name in enumerate(names)
        if wanted in (name, str(name)) or (isinstance(name, tuple) and wanted in name)
    ]
    if not found:
        raise FileError(f"it has no column {wanted!r}.{suggest(wanted, names)}")
    return found


def _require_names(column: pd.Series, name: Hashable) -> None:
    """Tell values from names, which may be whole numbers (Entrez identifiers)."""
    if plain_name(name) in ("chr", "chrom", "chromosome", "seqnames"):
        raise FileError("its first column holds chromosomes. Choose the names with index_col=.")
    cells = [str(cell) for cell in column.iloc[:_SAMPLE_ROWS]]
    if mostly_numeric(cells) and not all(map(str.isdecimal, filter(looks_numeric, cells))):
        raise FileError("its first column holds numbers, not names. Choose one with index_col=.")


def row_labels(frame: pd.DataFrame, header: Header | None) -> pd.Series:
    """Return what the rows are called: by the index, else by the first column or the first text."""
    if header is None and has_row_names(frame):
        return frame.index.to_flat_index().to_series(name=object())
    text = text_columns(frame)
    is_counter = not (frame.dtypes.iloc[0].kind == "f" and (frame.iloc[:_SAMPLE_ROWS, 0] % 1).any())
    if header and len(text) > 1:
        first, second = (frame.iloc[:, i] for i in text[:2])
        return first.where(first != "", second)
    if text or is_counter:
        return frame.iloc[:, text[0] if text else 0]
    return pd.Series("", frame.index, name=object())


def arrange(
    frame: pd.DataFrame,
    header: Header | None,
    index_col: str | None,
    drop: list[str],
    transpose: bool,
) -> pd.DataFrame:
    """Name the columns and the rows, and leave out the columns to drop."""
    names = header.names if header else frame.columns.tolist()
    indexes = [] if header else [name for name in frame.index.names if name is not None]
    dropped = {i for name in drop if name not in indexes for i in _locate(names, name)}
    if index_col in [*indexes, header and header.index_name]:
        index_col = None
    at = None if index_col is None else _locate(names, index_col)[0]
    kept = [i for i, name in enumerate(names) if name != "" or _has_values(frame.iloc[:, i])]
    kept = [i for i in kept if i not in dropped]
    is_unnamed = bool(kept) and names[kept[0]] == ""
    if kept and at is None:
        may_name = frame.dtypes.iloc[kept[0]].kind == "O" and not has_row_names(frame)
        if (transpose or is_unnamed) if header else (transpose and may_name):
            at = kept[0]
    # R's row numbers beside the real names would otherwise become an observation.
    kept = [i for i in kept[transpose and is_unnamed :] if i != at]
    unnamed = [i for i in kept if names[i] == "" and (i != kept[0] or index_col is None)]
    if header and unnamed:
        raise FileError(
            f"column {unnamed[0] + 1} has values but no name on line {header.row.line}. Name it, "
            "or pass header_line= if the names are on another line."
        )
    if not kept:
        raise FileError("it has no columns of data. Check delimiter= and drop_columns=.")

    index = pd.RangeIndex(len(frame)) if header else frame.index
    if at is not None:
        column, name = frame.iloc[:, at], names[at]
        name = name[0] if isinstance(name, tuple) else name or (header and header.index_name)
        index = pd.Index(column).rename(name or None)
        if header and transpose:
            if (is_blank := (column.isna() | (column == "")).to_numpy()).any():
                raise FileError(
                    f"line {frame.index[is_blank][0]} has no name. Name it, or choose the names "
                    "with index_col=."
                )
            if index_col is None:
                _require_names(column, name)
            index = pd.Index(list(map(str, column.tolist())))
        elif header and column.dtype.kind == "O":
            index = _as_labels(column.tolist()).rename(name or None)
    frame = frame.iloc[:, kept] if len(kept) < len(names) else frame
    names = [names[i] for i in kept]
    depth = max(len(name) if isinstance(name, tuple) else 0 for name in names)
    columns = pd.Index([("",) * depth if depth and name == "" else name for name in names])
    return frame.set_axis(index).set_axis(columns, axis=1)


def _as_labels(cells: list[str]) -> pd.Index:
    """Return row names, as integers if that loses nothing."""
    with suppress(ValueError):
        numbers = [int(cell) for cell in cells]
        if list(map(str, numbers)) == cells:
            return pd.Index(numbers)
    return pd.Index(cells)


def _has_values(column: pd.Series) -> bool:
    return any(pd.notna(cell) and cell != "" for cell in column.to_numpy())


def turn(frame: pd.DataFrame, mark: str | None) -> pd.DataFrame:
    """Transpose. With a decimal `mark` the frame is from text, whose rows are yet to be typed."""
    if mark and text_columns(frame):
        frame = frame.astype(object).map(_spelt, mark=mark).astype(object)
    turned = frame.T.rename_axis(columns=None)
    if mark and not isinstance(turned.index, pd.MultiIndex):
        turned.index = _as_labels(turned.index.tolist())
    return turned


def _spelt(cell: Any, mark: str) -> str:
    if isinstance(cell, str):
        return cell
    return "" if cell != cell else repr(cell).removesuffix(".0").replace(".", mark)
