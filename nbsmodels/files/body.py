"""Parsing a table's body with pandas, and checking what pandas would let pass."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.files.compression import SMALLER
from nbsmodels.files.delimited import DelimitedText
from nbsmodels.files.header import Header
from nbsmodels.files.text_rows import JOINT, Row, mostly_numeric, trim
from nbsmodels.files.values import ColumnParser
from nbsmodels.runtime import Execution, require_memory, run_tasks

# A piece stays in the processor's cache, yet has rows enough to repay the cost of each column.
_PIECE_BYTES, _PIECE_ROWS = 1 << 21, 4000
_PADDED_NUMBER = re.compile(r"\0(?=0\d+\0)")
_LONGEST_QUANTITY = 1e18
# So many columns tell a row of numbers from a row of words.
_TELLING = 200


class Body:
    """Reads the columns that a sample shows to be ordinary numbers as such, and the rest as text.

    The frames have the columns' positions as labels, and line numbers as their index.

    Attributes
    ----------
    numeric : list of int
        Columns that hold numbers in the sample.
    """

    def __init__(self, header: Header, sample: list[Row], parser: ColumnParser) -> None:
        self._header, self._parser, self._width = header, parser, len(header.names)
        self._first_width = sample[0].width
        fitting = [row.cells[: self._width] for row in sample if row.width >= self._width]
        columns = [list(cells) for cells in zip(*fitting or [[""] * self._width], strict=True)]
        is_plain = parser.find_plain(header.names, columns)
        self._plain = [i for i in range(self._width) if is_plain[i]]
        self._whole = [i for i in self._plain if parser.mark not in "".join(columns[i])]
        self.numeric = [
            i for i, cells in enumerate(columns[:_TELLING]) if mostly_numeric(filter(None, cells))
        ]
        self._text = [i for i in range(self._width) if not is_plain[i]]
        seen = {cell for i in self._plain for cell in columns[i]}
        self._missing = parser.no_label | (parser.no_number & seen)

    def read_regular(self, text: DelimitedText) -> pd.DataFrame | None:
        """Read the text as it stands, or return None unless each line is one whole row."""
        content, delimiter, line = text.content, text.delimiter, self._header.body_line
        if not (self._plain and delimiter.isascii()):
            return None
        start, end = text.span_from(line)
        pieces = list(_cut(content, start, end, self._first_width))
        tasks = [(content, *piece, delimiter) for piece in pieces]
        execution = Execution(progress=False)
        parts = run_tasks(self._read_piece, tasks, len(tasks), execution, shared=True)
        if any(part is None for part in parts):
            return None
        frame = pd.concat(parts) if len(parts) > 1 else parts[0]
        return frame.set_axis(pd.RangeIndex(line, line + len(frame)))

    def read_rows(self, rows: Iterable[Row]) -> pd.DataFrame:
        """Read rows that were split and checked one by one."""
        buffer, lines = io.StringIO(), []
        writer = csv.writer(buffer, delimiter="\t", lineterminator="\r\n")
        for row in rows:
            lines.append(row.line)
            writer.writerow(row.cells)
        piece = buffer.getvalue().encode()
        del buffer, writer
        frame = self._parse(piece, "\t")
        return self._with_text(frame, piece, "\t", self._doubtful(frame, piece, "\t")).set_axis(
            lines
        )

    def _read_piece(self, content: bytes, start: int, end: int, sep: str) -> pd.DataFrame | None:
        piece = content[start:end]
        try:
            frame = self._parse(piece, sep)
        except (pd.errors.ParserError, pd.errors.EmptyDataError):
            return None
        if frame.shape[1] < self._width or frame.iloc[:, self._width :].notna().any(axis=None):
            return None
        # A stray quote swallows lines, and pandas fills a short row with gaps.
        if b'"' in piece and _count(piece, "\n") + 1 != len(frame):
            return None
        if frame.iloc[:, -1].hasnans:
            quoted = sum(text.count(sep) for text in self._texts(frame))
            if _count(piece, sep) - quoted != len(frame) * (frame.shape[1] - 1):
                return None
        # A row without numbers may be a comment, a title or a note.
        if (gaps := frame[self._plain[-1]].isna().to_numpy()).any():
            suspects = frame.loc[gaps].to_numpy(object)[:, self._plain[-_TELLING:]]
            if pd.isna(suspects).all(axis=1).any():
                return None
        if self._doubtful(frame, piece, sep):
            return None
        return self._with_text(frame.iloc[:, : self._width], piece, sep, [])

    def _parse(self, piece: bytes, sep: str) -> pd.DataFrame:
        options = {"decimal": self._parser.mark, "na_values": list(self._missing)}
        frame = _read_csv(piece, sep, dtype=dict.fromkeys(self._text, object) or None, **options)
        # A copy joins the columns into blocks, on which all later work is faster.
        return frame.copy()

    def _texts(self, frame: pd.DataFrame) -> Iterator[str]:
        for i in self._text:
            yield JOINT.join(["", *frame[i].dropna().tolist(), ""])

    def _doubtful(self, frame: pd.DataFrame, piece: bytes, sep: str) -> list[int]:
        """Return the columns that belie their sample, and must be judged by their text."""
        kinds = [dtype.kind for dtype in frame.dtypes]
        doubtful = {i for i in self._plain if kinds[i] not in "if"}
        if whole := [i for i in self._whole if i not in doubtful]:
            values = frame[whole].to_numpy()
            # Leading zeros and very many digits mark a code, which is text.
            padded = _count_padded(piece, sep)
            if padded and padded > sum(len(_PADDED_NUMBER.findall(t)) for t in self._texts(frame)):
                return sorted(doubtful.union(whole))
            doubtful.update(np.compress((np.abs(values) >= _LONGEST_QUANTITY).any(axis=0), whole))
            if not self._parser.is_sure and self._parser.mark.encode() in piece:
                doubtful.update(i for i in whole if kinds[i] == "f")
        return sorted(map(int, doubtful))

    def _with_text(
        self, frame: pd.DataFrame, piece: bytes, sep: str, doubtful: list[int]
    ) -> pd.DataFrame:
        """Put in the columns that are not plain numbers, as they are spelt."""
        text = self._text
        if not (text or doubtful):
            return frame
        # A gap may have been spelt "-", which is a label, or "NA", which may name a row.
        is_exact = self._missing == self._parser.no_label
        again = doubtful + [i for i in text if (i == text[0] or not is_exact) and frame[i].hasnans]
        spelt = _read_csv(piece, sep, usecols=again, dtype=object, na_filter=False) if again else {}
        cells = {
            i: trim((spelt[i] if i in spelt else frame[i]).to_numpy(object, na_value="").tolist())
            for i in text + doubtful
        }
        numbers = frame.drop(columns=list(cells))
        return pd.concat([numbers, pd.DataFrame(cells, dtype=object)], axis=1).sort_index(axis=1)


def _cut(content: bytes, start: int, end: int, width: int) -> Iterator[tuple[int, int]]:
    """Yield the limits of runs of whole lines."""
    head = content[start : min(start + _PIECE_BYTES, end)]
    row_bytes = len(head) / (_count(head, "\n") + 1)
    require_memory((end - start) * (1 + 16 * width / max(row_bytes, width)), "its table", SMALLER)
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
    try:
        return pd.read_csv(
            io.BytesIO(piece),
            sep=r"\s+" if sep == " " else sep,
            header=None,
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **_exact_rounding(),
            **options,
        )
    except pd.errors.ParserError as error:
        if "out of memory" in str(error):
            raise MemoryError from None
        raise


@cache
def _exact_rounding() -> dict[str, Any]:
    """Return the option, if pandas needs one, with which it gets a float's last bit right."""
    hard = [0.1 + 0.2, 2.2250738585072014e-308, 1.2345678901234567e-05, 0.00012345678901234567]
    parsed = pd.read_csv(io.StringIO("\n".join(map(repr, hard))), header=None)[0].tolist()
    return {} if parsed == hard else {"float_precision": "round_trip"}
