"""From a text file or a sheet to a frame whose columns are numbers, or still text."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import filterfalse, islice
from numbers import Integral

import pandas as pd

from nbsmodels.errors import FileError, OptionError, name_some, warn
from nbsmodels.files.body import Body
from nbsmodels.files.delimited import DelimitedText
from nbsmodels.files.header import Header, find_header, heads_numbers, is_remark
from nbsmodels.files.identifiers import plain_name
from nbsmodels.files.signatures import Signature, find_signature
from nbsmodels.files.text_rows import KEEP_ALL, TELLING_COLUMNS, Row, as_option, quote
from nbsmodels.files.values import ColumnParser, is_missing, looks_numeric, mostly_numeric

_FEWEST_ROWS, _MOST_ROWS, _ENOUGH_CELLS = 10, 200, 20_000
_LOOK_AHEAD = 30
_GENE_HEADINGS = ("", "id", "gene", "geneid", "feature")


class Skipped:
    """The rows that ``skip_rows=`` names, by line number or first cell; with `keep_all` no more."""

    def __init__(self, wanted: list[object], keep_all: bool) -> None:
        for item in wanted:
            is_line = isinstance(item, Integral) and not isinstance(item, bool) and int(item) > 0
            if not (is_line or isinstance(item, str)):
                raise OptionError(
                    f"skip_rows takes line numbers, counted from 1, and row names; not {item!r}."
                )
        self.given, self.wanted, self._unmet = wanted, set(wanted), set(wanted)
        self.keep_all, self._last_line = keep_all, 0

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


def read_cells(
    source: DelimitedText | list[Row],
    header_lines: list[int],
    skipped: Skipped,
    parser: ColumnParser,
    index_col: str | None,
    transpose: bool,
) -> tuple[pd.DataFrame, Header]:
    """Find the layout from a sample, then read the body. The frame's index has line numbers."""
    rows: Callable[[], Iterator[Row]] = source.__iter__ if isinstance(source, list) else source.rows
    sample = _sample(skipped.leave_out(rows()))
    if not sample:
        raise FileError(f"it is empty{f' from line {header_lines[0]} on' if header_lines else ''}.")
    if not header_lines and (names := _names_for_htseq(source, sample[0])):
        sample, header_lines = [Row(0, names), *sample], [0]
    elif find_signature(sample[0].cells, [row.cells[0] for row in sample[1:]]).program:
        header_lines = header_lines or [sample[0].line]
    header = find_header(sample, header_lines, skipped.given)
    sample = [row for row in sample if row.line >= header.body_line]
    naming = [i for i, name in enumerate(header.names) if name == index_col]
    if index_col is None and (transpose or header.names[0] == ""):
        naming = [next(i for i, cell in enumerate(sample[0].cells) if cell)]
    body = Body(header, sample, parser, [i for i in naming if i < len(header.names)])
    frame = None
    if isinstance(source, DelimitedText) and skipped.are_above(header.body_line):
        frame = body.read_regular(source)
    if frame is None:
        frame = body.read_rows(_table_rows(skipped.leave_out(rows()), header, sample, skipped))
    if not parser.witnesses:
        floats = (i for i, dtype in enumerate(frame.dtypes) if dtype.kind == "f")
        if (witness := next((i for i in floats if (frame[i] % 1).any()), None)) is not None:
            parser.witnesses[parser.mark] = header.names[witness]
    if (known := find_signature(header.names)).flags and not skipped.keep_all:
        _take_off_flags(frame, known)
    return frame, header


def _take_off_flags(frame: pd.DataFrame, known: Signature) -> None:
    cells = frame.drop(columns=known.key).select_dtypes(object)
    bare = cells.map(lambda cell: re.sub(known.flags, "", cell)).astype(object)
    frame[cells.columns] = bare
    if len(flagged := cells.to_numpy()[(bare != cells).to_numpy()]):
        warn(
            f"{known.program}'s flags were taken off {len(flagged):,} of the cells, such as "
            f"{quote(flagged[0])}; a cell without a number is missing. To keep them, pass "
            "keep_all=True."
        )


def _names_for_htseq(source: DelimitedText | list[Row], first: Row) -> list[str]:
    """Make up the names if the file is htseq-count's, which begins with its first gene."""
    if not first.cells[first.reach - 1].isdecimal() or plain_name(first.cells[0]) in _GENE_HEADINGS:
        return []
    last = [row.cells for row in source] if isinstance(source, list) else source.last_rows()
    if not find_signature((), (), [cells[0] for cells in last]).last_rows:
        return []
    names = ["gene", *(f"count_{i}" if first.reach > 2 else "count" for i in range(1, first.reach))]
    warn(
        f"HTSeq writes no column names, so they were called {name_some(names)}. If line "
        f"{first.line} does hold names, pass header_line={first.line}."
    )
    return names


def _sample(rows: Iterator[Row]) -> list[Row]:
    """Return the first rows: any short titles and comments, and enough of the rest."""
    sample, n_rows, n_cells = [], 0, 0
    for row in rows:
        sample.append(row)
        n_rows += not row.is_marked or row.width > 2
        n_cells += row.width
        if n_rows >= _MOST_ROWS or n_cells > max(_ENOUGH_CELLS, _FEWEST_ROWS * row.width):
            break
    return sample


def _table_rows(
    rows: Iterator[Row], header: Header, sample: list[Row], skipped: Skipped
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
        if is_bare and skipped.keep_all:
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
