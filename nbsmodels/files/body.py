"""Parsing a table's body with pandas, and checking what pandas would let pass."""

import csv
import io
import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.files.delimited import DelimitedText
from nbsmodels.files.header import Header
from nbsmodels.files.identifiers import names_one_id
from nbsmodels.files.source import SMALLER
from nbsmodels.files.text_rows import JOINT, TELLING_COLUMNS, Row, trim
from nbsmodels.files.values import ColumnParser
from nbsmodels.runtime.memory import require_memory
from nbsmodels.runtime.tasks import Execution, run_tasks

Columns = list[np.ndarray]

# Pieces bound the parser's memory, yet have rows enough to repay the cost of each column.
_PIECE_BYTES, _PIECE_ROWS = 1 << 23, 4000
_PADDED_NUMBER = re.compile(r"\0(?=0\d+\0)")
_LONGEST_QUANTITY = 1e15
# What a cell takes at the peak.
_NUMBER_BYTES, _TEXT_BYTES = 24, 80
_QUIETLY = Execution(progress=False)
# pandas' exact parser takes the interpreter's lock for each cell, so two at once are far slower.
_ONE_EXACT_PARSER = threading.Lock()


class Body:
    """Reads the columns that a sample shows to be ordinary numbers as such, and the rest as text.

    The frames have the columns' positions as labels, and line numbers as their index.
    """

    def __init__(
        self, header: Header, sample: list[Row], parser: ColumnParser, naming: list[int]
    ) -> None:
        self._header, self._parser, self._width = header, parser, len(header.names)
        fitting = [row.cells[: self._width] for row in sample if row.width >= self._width]
        columns = [list(cells) for cells in zip(*fitting or [[""] * self._width], strict=True)]
        is_plain = parser.find_plain(header.names, columns)
        # Row names and ids keep their spelling, so 2001.10 is not 2001.1.
        self._ids = {i for i, name in enumerate(header.names) if i in naming or names_one_id(name)}
        if parser.holds_ids(header.names[0], columns[0], is_first=True):
            self._ids.add(0)
        for i in self._ids:
            is_plain[i] = is_plain[i] and all(map(str.isdecimal, columns[i]))
        self._plain = [i for i in range(self._width) if is_plain[i]]
        self._text = [i for i in range(self._width) if not is_plain[i]]
        self._whole = [i for i in self._plain if parser.mark not in "".join(columns[i])]
        seen = parser.no_number.intersection(chain.from_iterable(columns[i] for i in self._plain))
        self._missing = parser.no_label | seen

    def read_regular(self, text: DelimitedText) -> pd.DataFrame | None:
        """Read the text as it stands, or return None unless each line is one whole row."""
        content, delimiter, line = text.content, text.delimiter, self._header.body_line
        start, end = text.span_from(line)
        row_bytes = max(_row_bytes(content, start, end), self._width)
        row_memory = _NUMBER_BYTES * len(self._plain) + _TEXT_BYTES * len(self._text)
        require_memory((end - start) * (1 + row_memory / row_bytes), "its table", SMALLER)
        if not (self._plain and delimiter.isascii()):
            return None
        limits = _cut(content, start, end, row_bytes)
        tasks = [(content, start, end, delimiter) for start, end in limits]
        pieces = run_tasks(self._read_piece, tasks, len(tasks), _QUIETLY, shared=True)
        if not all(pieces):
            return None
        frame = _assemble(pieces)
        return frame.set_axis(pd.RangeIndex(line, line + len(frame)))

    def read_rows(self, rows: Iterable[Row]) -> pd.DataFrame:
        """Read rows that were split and checked one by one."""
        buffer, lines = io.BytesIO(), []
        stream = io.TextIOWrapper(buffer, "utf-8", newline="")
        writer = csv.writer(stream, delimiter="\t")
        for row in rows:
            lines.append(row.line)
            writer.writerow(row.cells)
        stream.flush()
        columns = self._parse(piece := buffer.getvalue(), "\t")
        self._spell(columns, piece, "\t", self._doubtful(columns, piece, "\t"))
        return _assemble([columns]).set_axis(lines)

    def _read_piece(self, content: bytes, start: int, end: int, sep: str) -> Columns:
        """Return no columns if the lines need a closer look."""
        try:
            columns = self._parse(piece := content[start:end], sep)
        except (pd.errors.ParserError, pd.errors.EmptyDataError):
            return []
        if len(columns) < self._width or not all(pd.isna(c).all() for c in columns[self._width :]):
            return []
        # A stray quote swallows lines, and pandas fills a short row with gaps.
        n_rows = len(columns[0])
        if b'"' in piece and _count(piece, "\n") + 1 != n_rows:
            return []
        if pd.isna(columns[-1]).any():
            quoted = sum(text.count(sep) for text in self._texts(columns)) if b'"' in piece else 0
            if _count(piece, sep) - quoted != n_rows * (len(columns) - 1):
                return []
        if self._doubtful(columns, piece, sep):
            return []
        # A row without numbers may be a comment, a title or a note.
        bare = np.arange(n_rows)
        for i in self._plain[:TELLING_COLUMNS]:
            bare = bare[np.isnan(columns[i][bare])]
        if len(bare):
            return []
        self._spell(columns, piece, sep, [])
        return columns[: self._width]

    def _parse(self, piece: bytes, sep: str) -> Columns:
        options = {"decimal": self._parser.mark, "na_values": list(self._missing)}
        frame = _read_csv(piece, sep, dtype=dict.fromkeys(self._text, object) or None, **options)
        return [column.to_numpy() for _, column in frame.items()]

    def _texts(self, columns: Columns) -> Iterator[str]:
        for i in self._text:
            yield JOINT.join(["", *columns[i][pd.notna(columns[i])], ""])

    def _doubtful(self, columns: Columns, piece: bytes, sep: str) -> list[int]:
        """Return the columns that belie their sample, and must be judged by their text."""
        doubtful = {i for i in self._plain if columns[i].dtype.kind not in "if"}
        if not (whole := [i for i in self._whole if i not in doubtful]):
            return sorted(doubtful)
        # Leading zeros and very many digits mark a code, which is text.
        padded = _count_padded(piece, sep)
        if padded and padded > sum(len(_PADDED_NUMBER.findall(t)) for t in self._texts(columns)):
            doubtful.update(whole)
        doubtful.update(i for i in whole if np.fmax.reduce(columns[i]) >= _LONGEST_QUANTITY)
        is_unsure = not self._parser.is_sure and self._parser.mark.encode() in piece
        floats = (i for i in whole if columns[i].dtype == float)
        doubtful.update(i for i in floats if is_unsure or i in self._ids)
        return sorted(doubtful)

    def _spell(self, columns: Columns, piece: bytes, sep: str, doubtful: list[int]) -> None:
        """Give the columns that are not plain numbers their cells as they are spelt."""
        # A gap may have been spelt "-", which is a label, or "NA", which may name a row.
        exact = self._text[1:] if self._missing == self._parser.no_label else []
        inexact = [i for i in set(self._text).difference(exact) if pd.isna(columns[i]).any()]
        if again := doubtful + inexact:
            spelt = _read_csv(piece, sep, usecols=again, dtype=object, na_filter=False)
            for i, column in spelt.items():
                columns[i] = column.to_numpy()
        for i in self._text + doubtful:
            cells = np.where(pd.isna(columns[i]), "", columns[i]).tolist()
            columns[i] = np.array(trim(cells), dtype=object)


def _assemble(pieces: list[Columns]) -> pd.DataFrame:
    """Join the pieces with one copy, into one block for each type."""
    columns = list(zip(*pieces, strict=True))
    by_type: dict[Any, list[int]] = {}
    for i, parts in enumerate(columns):
        by_type.setdefault(np.result_type(*{part.dtype for part in parts}), []).append(i)
    blocks = []
    for dtype, positions in by_type.items():
        block = np.empty((len(positions), sum(map(len, columns[0]))), dtype)
        for values, i in zip(block, positions, strict=True):
            np.concatenate(columns[i], out=values)
        blocks.append(pd.DataFrame(block.T, columns=positions, dtype=dtype, copy=False))
    return pd.concat(blocks, axis=1).sort_index(axis=1)


def _row_bytes(content: bytes, start: int, end: int) -> float:
    """Return the mean length of a line, from stretches all over the text."""
    step = max((end - start) // 16, 1 << 16)
    stretches = b"".join(content[at : min(at + (1 << 16), end)] for at in range(start, end, step))
    return len(stretches) / (max(_count(stretches, "\n"), _count(stretches, "\r")) + 1)


def _cut(content: bytes, start: int, end: int, row_bytes: float) -> Iterator[tuple[int, int]]:
    """Yield the limits of runs of whole lines."""
    step = max(_PIECE_BYTES, int(_PIECE_ROWS * row_bytes))
    while (stop := content.find(b"\n", start + step, end)) > 0:
        yield start, stop
        start = stop + 1
    yield start, end


def _count(piece: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord(character)))


def _count_padded(piece: bytes, sep: str) -> int:
    """Count the cells that are digits with a leading zero."""
    codes = np.frombuffer(b"\n" + piece + b"\n", np.uint8)
    is_digit, is_border = codes - ord("0") < 10, (codes <= ord('"')) | (codes == ord(sep))
    after = np.flatnonzero(is_border[:-2] & (codes[1:-1] == ord("0")) & is_digit[2:]) + 2
    count = 0
    while len(after := after + 1):
        count += int(is_border[after].sum())
        after = after[is_digit[after]]
    return count


def _read_csv(piece: bytes, sep: str, **options: Any) -> pd.DataFrame:
    mark = options.get("decimal")
    is_hard = mark is not None and not _rounds_exactly() and _has_hard_numbers(piece, mark)
    if is_hard:
        options["float_precision"] = "round_trip"
    options |= {"sep": r"\s+" if sep == " " else sep, "skipinitialspace": b" " in piece}
    options |= {"header": None, "keep_default_na": False, "skip_blank_lines": False}
    try:
        with _ONE_EXACT_PARSER if is_hard else nullcontext():
            return pd.read_csv(io.BytesIO(piece), low_memory=False, **options)
    except pd.errors.ParserError as error:
        if "out of memory" in str(error):
            raise MemoryError from None
        raise


@cache
def _rounds_exactly() -> bool:
    """Tell whether pandas' usual parser gets every float's last bit right."""
    hard = [0.1 + 0.2, 2.2250738585072014e-308, 1.2345678901234567e-05, 0.00012345678901234567]
    return pd.read_csv(io.StringIO("\n".join(map(repr, hard))), header=None)[0].tolist() == hard


def _has_hard_numbers(piece: bytes, mark: str) -> bool:
    """Tell whether a number may have an exponent or over 15 digits.

    Any other is one exact float over another, which every version of pandas rounds correctly.
    """
    codes = np.frombuffer(piece, np.uint8)
    run = (codes - ord("0") < 10) | (codes == ord(mark))
    if (b"e" in piece or b"E" in piece) and (run[:-1] & (codes[1:] | 32 == ord("e"))).any():
        return True
    for length in (1, 2, 4, 8):
        run = run[:-length] & run[length:]
    return bool(run.any())
