"""Splitting delimited text into rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice

from nbsmodels.errors import FileError, OptionError
from nbsmodels.files.signatures import REMARK
from nbsmodels.files.text_rows import Row, as_rows, trim
from nbsmodels.files.values import looks_numeric

# In order of preference.
_DELIMITERS = ("\t", ";", ",", "|", " ")
_EXCEL_HINT = re.compile(r'"?sep=([^"])"?\1*\s*', re.IGNORECASE)
_UNSPLIT = re.compile(r'[\t;,|"]')
_LINE_END = re.compile(rb"\r\n?|\n")
_SAMPLE_LINES, _SAMPLE_CELLS, _TAIL_BYTES = 40, 50, 1 << 16
# Spaces also occur inside names, and a tie between one column and two goes to two.
_SPACE_HANDICAP, _ONE_COLUMN_HANDICAP = 0.1, 0.001


class DelimitedText:
    """UTF-8 text from `first_line` on, and its delimiter, which is detected unless it is given."""

    def __init__(self, content: bytes, delimiter: str | None, first_line: int = 1) -> None:
        delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter
        is_character = isinstance(delimiter, str) and len(delimiter) == 1
        if delimiter is not None and (not is_character or delimiter in '"\r\n\0'):
            raise OptionError(f"delimiter must be one character, such as ';', not {delimiter!r}.")
        self.content, self._first_line = content, 1
        if hint := _EXCEL_HINT.fullmatch(next(self._lines(), "")):
            delimiter, first_line = delimiter or hint[1], max(first_line, 2)
        self._first_line = first_line
        self.delimiter = delimiter or _detect_delimiter(self._lines())

    def _lines(self) -> Iterator[str]:
        stream = io.TextIOWrapper(io.BytesIO(self.content), "utf-8")
        for line in islice(stream, self._first_line - 1, None):
            yield "" if REMARK.match(line) else line.removesuffix("\n")

    def rows(self) -> Iterator[Row]:
        """Yield the non-empty rows. Only as much is split as is asked for."""
        return as_rows(self._split())

    def _split(self) -> Iterator[tuple[int, list[str]]]:
        delimiter, line = self.delimiter, self._first_line
        # Strict parsing keeps a stray quote from swallowing rows, but it forbids padding after one.
        padding = re.compile(f'" +(?={re.escape(delimiter)}|$)')
        unpad = str.strip if delimiter == " " else partial(padding.sub, '"')
        lines = (unpad(text) + "\n" for text in self._lines())
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                yield line, cells
                line = self._first_line + reader.line_num
        except csv.Error:
            raise FileError(
                f"line {line} has a stray or unclosed quote, or is not separated by {delimiter!r}. "
                "Mend the line, or pass delimiter=."
            ) from None

    def last_rows(self) -> list[list[str]]:
        """Split the last lines roughly, without reading all before them."""
        lines = self.content[-_TAIL_BYTES:].decode(errors="ignore").replace('"', "").splitlines()
        return [trim(line.split(self.delimiter)) for line in lines if line.strip()]

    def span_from(self, line: int) -> tuple[int, int]:
        """Return where a line starts, and where the text ends but for blank and comment lines."""
        content, start, end = self.content, 0, len(self.content)
        for line_end in islice(_LINE_END.finditer(content), line - 1):
            start = line_end.end()
        while (cut := content.rfind(b"\n", start, end)) > 0:
            last = content[cut:end].decode().strip()
            is_comment = last.startswith("#") and self.delimiter not in last
            if last and not (is_comment or REMARK.match(last)):
                break
            end = cut
        return start, end


def _detect_delimiter(lines: Iterator[str]) -> str:
    filled = (line.strip(" ") for line in lines if line.strip("".join(_DELIMITERS)))
    sample = list(islice((line for line in filled if not line.startswith("#")), _SAMPLE_LINES))
    # A tab that never occurs stands for a table of one column.
    candidates = [d for d in _DELIMITERS if d == "\t" or any(d in line for line in sample)]
    return max(candidates, key=lambda delimiter: _plausibility(sample, delimiter))


def _plausibility(sample: list[str], delimiter: str) -> float:
    """Score rows of equal width and cells that are numbers; count unsplit cells against.

    Equal widths alone, as in csv.Sniffer, would take decimal commas for the delimiter.
    """
    try:
        rows = list(csv.reader(sample, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        rows = []
    cells = [cell.strip() for row in rows for cell in row[:_SAMPLE_CELLS]]
    if not cells:
        return -2.0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    one_column = 1 - _ONE_COLUMN_HANDICAP if delimiter == "\t" else 0.0
    regular = max(widths.values()) / len(rows) if widths else one_column
    tidy = sum(1 if looks_numeric(cell) else -bool(_UNSPLIT.search(cell)) for cell in cells)
    return regular + tidy / len(cells) - _SPACE_HANDICAP * (delimiter == " ")
