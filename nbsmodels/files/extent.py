"""Which rows under the header belong to the table."""

from collections.abc import Iterable, Iterator
from itertools import filterfalse, islice
from numbers import Integral

from nbsmodels.errors import FileError, OptionError, name_some, warn
from nbsmodels.files.header import Header, heads_numbers, is_remark
from nbsmodels.files.text_rows import (
    KEEP_ALL,
    TELLING_COLUMNS,
    Row,
    as_option,
    looks_numeric,
    mostly_numeric,
    quote,
)
from nbsmodels.files.values import is_missing

_LOOK_AHEAD = 30


class Skipped:
    """The rows that ``skip_rows=`` names, by line number or by first cell."""

    def __init__(self, wanted: list[object]) -> None:
        for item in wanted:
            is_line = isinstance(item, Integral) and not isinstance(item, bool) and int(item) > 0
            if not (is_line or isinstance(item, str)):
                raise OptionError(
                    f"skip_rows takes line numbers, counted from 1, and row names; not {item!r}."
                )
        self.given, self.wanted, self._unmet = wanted, set(wanted), set(wanted)
        self._last_line = 0

    def matches(self, line: int, name: object) -> bool:
        """Tell whether a row is to be skipped."""
        self._unmet -= (found := self.wanted & {line, name})
        if found:
            self._last_line = max(self._last_line, line)
        return bool(found)

    def are_above(self, line: int) -> bool:
        """Tell whether all the rows to skip were met, and before a line."""
        return not self._unmet and self._last_line < line

    def leave_out(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield the other rows."""
        if not self.wanted:
            return iter(rows)
        return (row for row in rows if not self.matches(row.line, next(filter(None, row.cells))))

    def require_met(self) -> None:
        """Raise if a name matched no row. A line may well be empty."""
        if names := sorted(item for item in self._unmet if isinstance(item, str)):
            raise FileError(f"no row begins with {name_some(names)}. Check skip_rows=.")


def table_rows(
    rows: Iterator[Row], header: Header, sample: list[Row], skipped: Skipped, keep_all: bool
) -> Iterator[Row]:
    """Yield the body's rows, equally wide, up to a second table or closing notes."""
    width, previous, has_begun = len(header.names), 0, False
    cells = (row.cells[:TELLING_COLUMNS] for row in sample[:_LOOK_AHEAD] if row.width >= width)
    columns = enumerate(zip(*cells, strict=False))
    numeric = [i for i, column in columns if mostly_numeric(filterfalse(is_missing, column))]
    waiting: list[Row] = []
    while row := waiting.pop(0) if waiting else next(rows, None):
        if row.line < header.body_line or is_remark(row, header.row):
            continue
        is_bare = bool(numeric) and not _has_numbers(row, numeric)
        has_begun |= not is_bare
        if is_bare and keep_all:
            row = Row(row.line, row.cells + [""] * (width - row.width))
        elif is_bare and previous and row.cells == header.row.cells and row.line == previous + 1:
            warn(f"Line {row.line} repeats the column names, and was left out. {KEEP_ALL}")
            previous = row.line
            continue
        elif is_bare and has_begun:
            waiting += islice(rows, _LOOK_AHEAD - len(waiting))
            if what := _what_follows([row, *waiting], row.line > previous + 1, width, numeric):
                warn(
                    f"The table ends on line {previous}. From line {row.line} on, "
                    f"{quote(row.filled[0])}, the file holds {what}"
                )
                return
        if not row.reach <= width <= row.width:
            raise FileError(
                f"line {row.line} does not have the {width} cells that line {header.row.line} "
                f"names, but {row.width}. Mend it, or pass "
                f"{as_option('skip_rows', [*skipped.given, row.line])}, delimiter= or header_line=."
            )
        previous = row.line
        yield row if row.width == width else Row(row.line, row.cells[:width])


def _has_numbers(row: Row, numeric: list[int]) -> bool:
    return any(looks_numeric(row.cells[i]) for i in numeric if i < row.width)


def _what_follows(rows: list[Row], after_gap: bool, width: int, numeric: list[int]) -> str | None:
    """Say what rows hold if they are no part of the table."""
    words = next((i for i, row in enumerate(rows) if _has_numbers(row, numeric)), len(rows))
    first = rows[0]
    is_prose = len(first.filled) == 1 and any(sign in first.filled[0] for sign in " :")
    if words == len(rows):
        is_short = first.width < width
        are_notes = (is_short and after_gap) or (is_prose and (is_short or after_gap))
        notes = "notes, which were left out. To keep them, pass keep_all=True."
        return notes if are_notes else None
    names = rows[words - 1]
    is_set_apart = after_gap or (words > 1 and (is_prose or first.width < width))
    # One word in several cells, such as "lost", is a sample without values.
    are_names = names.reach > 1 and len(set(names.filled[1:])) > (len(names.filled) > 2)
    if is_set_apart and are_names and heads_numbers(names, rows[words:]):
        also = ", or keep_all=True if it goes on with this one" * (names.width == width)
        return f"another table, which was left out. Pass header_line={names.line} to read it{also}."
    return None
