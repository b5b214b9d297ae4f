"""From a text file or a sheet to a frame whose columns are numbers, or still text."""

import re
from collections.abc import Callable, Iterator

import pandas as pd

from nbsmodels.errors import FileError, name_some, warn
from nbsmodels.files.body import Body
from nbsmodels.files.delimited import DelimitedText
from nbsmodels.files.extent import Skipped, table_rows
from nbsmodels.files.header import Header, find_header
from nbsmodels.files.identifiers import plain_name
from nbsmodels.files.signatures import Signature, find_signature
from nbsmodels.files.text_rows import Row, quote
from nbsmodels.files.values import ColumnParser

_FEWEST_ROWS, _MOST_ROWS, _ENOUGH_CELLS = 10, 200, 20_000
_GENE_HEADINGS = ("", "id", "gene", "geneid", "feature")


def read_cells(
    source: DelimitedText | list[Row],
    header_lines: list[int],
    skipped: Skipped,
    parser: ColumnParser,
    index_col: str | None,
    transpose: bool,
    keep_all: bool,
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
        kept = table_rows(skipped.leave_out(rows()), header, sample, skipped, keep_all)
        frame = body.read_rows(kept)
    if not parser.witnesses:
        floats = (i for i, dtype in enumerate(frame.dtypes) if dtype.kind == "f")
        if (witness := next((i for i in floats if (frame[i] % 1).any()), None)) is not None:
            parser.witnesses[parser.mark] = header.names[witness]
    if (known := find_signature(header.names)).flags and not keep_all:
        _take_off_flags(frame, known)
    return frame, header


def _take_off_flags(frame: pd.DataFrame, known: Signature) -> None:
    cells = frame.drop(columns=known.key).select_dtypes(object)
    frame[cells.columns] = bare = cells.map(lambda cell: re.sub(known.flags, "", cell)).astype(
        object
    )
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
