"""Finding the table among a file's rows: its header, its body and its row names."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from nbsmodels.errors import FileError, name_some, suggest, warn
from nbsmodels.files.text_rows import JOINT, Row, flip, looks_numeric, mostly_numeric, quote
from nbsmodels.files.values import is_missing

_SAMPLE_ROWS, _SAMPLE_CELLS = 50, 200
_TOTAL_LABELS = {"total", "totals", "grand total", "sum"}


class Grid(NamedTuple):
    """A table that is still text: names, packed columns, and the rows' names if it has any."""

    names: list[str]
    columns: list[str]
    row_names: list[str] | None
    row_title: str | None


def find_header(rows: list[Row]) -> int:
    """Return the position of the row of names, below any title and comments."""
    width = max(len(row.filled) for row in rows[:_SAMPLE_ROWS] + rows[-1:])
    at = next((i for i, row in enumerate(rows) if not _is_title(row, width)), 0)
    while _heads_numbers(rows[at + 1 : at + 10]):
        upper, lower = rows[at], rows[at + 1]
        if upper.width == lower.width and len(upper.filled) >= len(lower.filled):
            raise FileError(
                f"lines {upper.line} and {lower.line} both look like column names. Delete one, "
                f"or pass header_line={lower.line} to start there."
            )
        at += 1
    header = rows[at]
    if mostly_numeric(header.filled) and not _counts_upward(header.filled):
        raise FileError(
            f"line {header.line} holds numbers where the column names should be. Add a row of "
            f"names, or pass header_line={header.line} if these are the names."
        )
    if skipped := [r.line for r in rows[:at] if len(r.filled) > 1 and not _is_comment(r)]:
        warn(
            f"The column names were taken from line {header.line}, and line {skipped[-1]} was "
            "skipped as a title. Pass header_line= to choose."
        )
    return at


def _is_comment(row: Row) -> bool:
    return row.packed.startswith("#")


def _is_title(row: Row, width: int) -> bool:
    count = len(row.filled)
    if _is_comment(row) and count < width:
        return True
    return 2 * count < width or (width == 2 and row.reach == 1)


def _heads_numbers(rows: list[Row]) -> bool:
    """Tell whether the first row is words only, above columns of numbers."""
    if len(rows) < 2:
        return False
    first, *below = (row.cells[:_SAMPLE_CELLS] for row in rows)
    above_numbers = [
        cell
        for cell, *column in zip(first, *below, strict=False)
        if mostly_numeric(value for value in column if not is_missing(value))
    ]
    words = sum(not is_missing(cell) for cell in above_numbers)
    return 2 * words > len(above_numbers) and not any(map(looks_numeric, first))


def _counts_upward(cells: list[str]) -> bool:
    """Recognise names such as 0, 1, 2 or a run of years."""
    numbers = [cell for cell in cells if looks_numeric(cell)]
    if len(numbers) < 2 or not all(cell.isdecimal() for cell in numbers):
        return False
    return all(float(after) - float(before) == 1 for before, after in pairwise(numbers))


def build_grid(
    header: Row, body: list[Row], index_col: str | None, drop: Sequence[str], transpose: bool
) -> Grid:
    """Cut the rows under `header` into named columns, and set the row names apart."""
    body = [row for row in body if not (_is_comment(row) and row.width == 1 < header.width)]
    body = _without_total(body)
    if not body:
        raise FileError(f"it has no rows below the column names on line {header.line}.")
    names = _align_names(header, body)
    check_columns_exist(names, index_col, drop)
    columns = flip([row.packed for row in body], len(names))
    kept = [i for i, name in enumerate(names) if name or columns[i].strip(JOINT)]
    kept = [i for i in kept if names[i] not in drop]
    if index_col is not None:
        at: int | None = names.index(index_col)
    else:
        at = kept[0] if kept and (transpose or not names[kept[0]]) else None
    if kept and not names[kept[0]] and kept[0] != at and transpose:
        # R's row numbers beside the real names would otherwise become an observation.
        del kept[0]
    kept = [i for i in kept if i != at]
    if unnamed := [i for i in kept if not names[i] and (i != kept[0] or index_col is None)]:
        raise FileError(
            f"column {unnamed[0] + 1} has values but no name on line {header.line}. Name it, "
            "or pass header_line= if the names are on another line."
        )
    if not kept:
        raise FileError("it has no columns of data. Check delimiter= and drop_columns=.")

    names_kept, columns_kept = [names[i] for i in kept], [columns[i] for i in kept]
    if at is None:
        return Grid(names_kept, columns_kept, None, None)
    row_names = columns[at].split(JOINT)
    if not transpose:
        return Grid(names_kept, columns_kept, row_names, names[at] or None)
    if "" in row_names:
        line = body[row_names.index("")].line
        raise FileError(f"line {line} has no name. Name it, or choose the names with index_col=.")
    if index_col is None and _are_measurements(row_names[:_SAMPLE_ROWS]):
        raise FileError("its first column holds numbers, not names. Choose one with index_col=.")
    _refuse_annotations(names_kept, columns_kept)
    return Grid(row_names, flip(columns_kept, len(body)), names_kept, None)


def check_columns_exist(names: Sequence[str], index_col: str | None, drop: Sequence[str]) -> None:
    """Raise unless each column that an option names is in the file."""
    for name in [*drop, *([] if index_col is None else [index_col])]:
        if name not in names:
            raise FileError(f"it has no column {name!r}.{suggest(name, names)}")


def _without_total(body: list[Row]) -> list[Row]:
    """Leave out a last row of sums, unless its label is one that other rows have too."""
    if len(body) < 2 or (label := body[-1].filled[0]).casefold().rstrip(":") not in _TOTAL_LABELS:
        return body
    if any(label in row.packed for row in body[:-1]):
        return body
    warn(f"Line {body[-1].line}, {quote(label)}, was left out as a sum. Rename it if it is data.")
    return body[:-1]


def _align_names(header: Row, body: list[Row]) -> list[str]:
    """Return one name for each column, after checking that no row is longer or shorter."""
    names = header.cells
    too_long = sum(row.reach > len(names) for row in body)
    if too_long and names[0] and all(row.width == len(names) + 1 for row in body):
        # R's write.table gives the row names no header cell.
        return ["", *names]
    names = names[: max(header.reach, min(row.width for row in body))]
    for row in body:
        if not row.reach <= len(names) <= row.width:
            raise FileError(
                f"line {row.line} does not have the {len(names)} cells that line {header.line} "
                f"names, but {row.width}. Mend or delete it, or pass delimiter= or header_line=."
            )
    return names


def _are_measurements(cells: list[str]) -> bool:
    """Tell values from names, which may be whole numbers (Entrez identifiers)."""
    numbers = [cell for cell in cells if looks_numeric(cell)]
    return mostly_numeric(cells) and not all(cell.isdecimal() for cell in numbers)


def _refuse_annotations(names: list[str], columns: list[str]) -> None:
    """Refuse columns of descriptions: turned into a row, they would make every variable text."""
    is_text = []
    for column in columns:
        cells = column.split(JOINT)
        present = [cell for cell in cells[:: len(cells) // 50 + 1] if not is_missing(cell)]
        is_text.append(bool(present) and not any(map(looks_numeric, present)))
    if any(is_text) and not all(is_text):
        raise annotation_error([name for name, text in zip(names, is_text, strict=True) if text])


def annotation_error(names: Sequence[object]) -> FileError:
    """Return the error for text columns in a table that is to be transposed."""
    return FileError(
        f"column {name_some(names)} holds text, so it cannot become an observation. List it, and "
        "any other annotation, in drop_columns=, or take the names from it with index_col=."
    )
