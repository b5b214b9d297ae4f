"""Finding the column names among a file's first rows."""

from collections.abc import Hashable, Iterable
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

from nbsmodels.errors import FileError, warn
from nbsmodels.files.signatures import COLUMN_TYPES
from nbsmodels.files.text_rows import TELLING_COLUMNS, Row, as_option
from nbsmodels.files.values import is_word, looks_numeric, mostly_numeric

_SAMPLE_ROWS, _MOST_LEVELS = 9, 3


class Header(NamedTuple):
    """The columns' names ("" for none), the row that gave them, and the body's first line."""

    names: list[Hashable]
    row: Row
    body_line: int
    index_name: str | None = None


def find_header(rows: list[Row], lines: list[int], skip_rows: list[object]) -> Header:
    """Return the header on the given lines, or else the one below any title and comments."""
    if lines:
        levels = [row for row in rows if row.line in lines] if len(lines) > 1 else rows[:1]
        if len(levels) < len(lines):
            raise FileError(f"one of the lines {lines} of header_line= is empty.")
    else:
        levels = _find_levels(_below_comments(rows), skip_rows)
    header, index_name = levels[-1], None
    body = [row for row in rows if row.line > header.line and not is_remark(row, header)]
    if len(levels) > 1 and body and _names_the_index(levels, body[0]):
        index_name = body.pop(0).cells[0]
        levels = [Row(row.line, ["", *row.cells[1:]]) for row in levels]
    if not body:
        raise FileError(f"it has no rows below the column names on line {header.line}.")
    names: list[Hashable] = [*header.cells] if len(levels) == 1 else _stack(levels)
    # R's write.table gives the row names no header cell.
    is_shifted = all(row.width == len(names) + 1 for row in body[:_SAMPLE_ROWS])
    if names[0] and is_shifted and any(row.cells[-1] for row in body[:_SAMPLE_ROWS]):
        names = ["", *names]
    while len(names) > body[0].width and not names[-1]:
        names.pop()
    return Header(names, header, body[0].line, index_name)


def is_remark(row: Row, header: Row) -> bool:
    """Tell a comment among the data from a row whose name begins with #."""
    return row.is_marked and row.width == 1 < header.width


def _below_comments(rows: list[Row]) -> list[Row]:
    """Leave out comments that describe each column, and so look like names or data."""
    start = next((i for i, row in enumerate(rows[:-1]) if not row.is_marked), 0)
    described = [row.cells[0] for row in rows[:start] if row.width == rows[start].width]
    has_types = not set(described).isdisjoint(COLUMN_TYPES)
    if has_types or (len(described) > 1 and heads_numbers(rows[start], rows[start + 1 :])):
        return rows[start:]
    return rows


def _find_levels(rows: list[Row], skip_rows: list[object]) -> list[Row]:
    """Return the row of names, after any rows of groups that stand above it."""
    # Prose with many commas must not set the standard.
    widths = (row.width for row in rows if any(map(looks_numeric, row.cells[:TELLING_COLUMNS])))
    widest = max(widths, default=max(row.width for row in rows))
    width = max(len(row.filled) for row in rows if row.width <= widest)
    full = [i for i, row in enumerate(rows) if not _is_title(row, width)] or [0]
    data = next((i for i in full[1:] if any(map(looks_numeric, rows[i].cells))), 0)
    if mostly_numeric(rows[full[0]].filled):
        data = 0
    heads = (i for i in reversed(full) if i < data and heads_numbers(rows[i], rows[data:]))
    top = at = next(heads, full[0])
    # Many rows of one width are a table of text in which numbers come late, and no preamble.
    alike = [i for i in full if i < at and rows[i].width == rows[at].width]
    if len(alike) > _MOST_LEVELS and alike == list(range(alike[0], at)):
        top = at = alike[0]
    header = rows[at]
    if len(rows) > at + 2 and _holds_numbered_names(*rows[at : at + 3]):
        return rows[at : at + 2]
    while top and _holds_groups(rows[top - 1], rows[top:], at - top):
        top -= 1
    first = top
    # A blank line sets a title apart, unless the table has them too.
    spacing = min((b.line - a.line for a, b in pairwise(rows[at:])), default=1)
    is_apart = top and rows[top].line - rows[top - 1].line > spacing
    while not is_apart and first - 1 in full and _is_as_full(rows[first - 1], header):
        first -= 1
    if first < top:
        if heads_numbers(rows[first + 1], rows[first + 2 :]):
            upper, *lower = lines = [row.line for row in rows[first : at + 1]]
            raise FileError(
                f"lines {upper} and {lower[0]} both look like column names. Pass "
                f"{as_option('skip_rows', [*skip_rows, *lower])} if units follow the names, "
                f"header_line={upper} if data does, header_line={lower[-1]} to start there, or "
                f"header_line={lines} if groups stand above the names."
            )
        # These are rows of text, in a table whose numbers come late.
        top, at, header = first, first, rows[first]
    if mostly_numeric(header.filled) and not _counts_upward(header.filled):
        raise FileError(
            f"line {header.line} holds numbers where the column names should be. Add a row of "
            f"names, or pass header_line={header.line} if these are the names."
        )
    if skipped := [row.line for row in rows[:top] if len(row.filled) > 1 and not row.is_marked]:
        warn(
            f"The column names were taken from line {header.line}, and line {skipped[-1]} was "
            "skipped as a title. Pass header_line= to choose."
        )
    return rows[top : at + 1]


def _is_as_full(upper: Row, lower: Row) -> bool:
    return upper.width == lower.width and len(upper.filled) >= len(lower.filled)


def _is_title(row: Row, width: int) -> bool:
    count = len(row.filled)
    return (row.is_marked and count < width) or 2 * count < width or (width == 2 and row.reach == 1)


def heads_numbers(row: Row, below: list[Row]) -> bool:
    """Tell whether a row is words only, above columns of numbers."""
    first, *rest = (each.cells[:TELLING_COLUMNS] for each in [row, *below[:_SAMPLE_ROWS]])
    above_numbers = [
        cell
        for cell, *column in zip(first, *(c for c in rest if len(c) >= len(rest[0])), strict=False)
        if mostly_numeric(value for value in column if is_word(value))
    ]
    if not first[0] and above_numbers[:1] == [""]:
        del above_numbers[0]  # Row numbers need no name.
    words = sum(map(is_word, above_numbers))
    return 2 * words > len(above_numbers) and not any(map(looks_numeric, first))


def _holds_groups(upper: Row, lower: list[Row], at: int) -> bool:
    """Tell whether `upper` groups the names in ``lower[at]``: it repeats, or has merged cells."""
    names = lower[at]
    if upper.width != names.width or upper.is_marked or mostly_numeric(upper.filled):
        return False
    levels = [upper, *lower[: at + 1]]
    if len(set(stacked := list(filter(None, _stack(levels))))) < len(stacked):
        return at == 0 and len(set(stacked)) > len(set(names.filled))
    if not upper.cells[0] and lower[at + 1 :] and _names_the_index(levels, lower[at + 1]):
        return True
    groups = [name[0] for name in stacked if isinstance(name, tuple) and name[1]]
    if len(set(upper.filled)) < len(upper.filled):
        return 2 * len(set(groups)) <= len(groups) + 1 or len(set(names.filled)) < len(groups)
    # A title of several cells has them side by side; merged cells leave gaps.
    spans = [len(list(run)) for _, run in groupby(groups)]
    return len(spans) > 1 and max(spans[:-1] if names.cells[0] else spans) > 1


def _holds_numbered_names(upper: Row, lower: Row, body: Row) -> bool:
    """Recognise groups above names such as 1, 2, 1, 2, which look like data but name no row."""
    repeats = len(set(upper.filled)) < len(upper.filled)
    return repeats and not upper.cells[0] and not lower.cells[0] and bool(body.cells[0])


def _names_the_index(levels: list[Row], row: Row) -> bool:
    """Recognise the row under several levels in which pandas names the index."""
    return row.reach == 1 and len({bool(level.cells[0]) for level in levels}) == 1


def _stack(levels: list[Row]) -> list[Hashable]:
    """Return a tuple for each column. A group extends over the empty cells after it."""
    *groups, names = (row.cells + [""] * (levels[-1].width - row.width) for row in levels)
    spread: list[Iterable[str]]
    spread = [accumulate(cells, lambda before, cell: cell or before) for cells in groups]
    labels: list[Hashable] = []
    for i, (*above, name) in enumerate(zip(*spread, names, strict=False)):
        parts = [part for part in ([*above, name] if name else [c[i] for c in groups]) if part]
        labels.append((*parts, *[""] * (len(levels) - len(parts))) if parts else "")
    return labels


def _counts_upward(cells: list[str]) -> bool:
    """Recognise names such as 0, 1, 2 or a run of years."""
    numbers = [cell for cell in cells if looks_numeric(cell)]
    steps = (float(after) - float(before) for before, after in pairwise(numbers))
    return all(map(str.isdecimal, numbers)) and set(steps) == {1}
