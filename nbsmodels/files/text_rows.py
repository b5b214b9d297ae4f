"""Cells as text: their compact storage, and what looks like a number."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

# A row or column is kept as one string of cells joined by NUL, which no readable file holds.
# One Python string for each cell would take several times the size of the file.
JOINT = "\0"

_CELLS_AT_ONCE = 200_000
_INVISIBLE = str.maketrans("\xa0\u2009\u202f", "   ", "\u200b\u2060\ufeff")
_NUMBER_LIKE = re.compile(
    r"[-+−($€£¥]{0,3} ?(?:\d{1,3}(?:[.,'’\s]\d{3})+|\d+|(?=[.,]\d))(?:[.,]\d+)?"
    r"(?:[eE][-+]?\d+)?\s?[-%)$€£¥]?"
)


class Row(NamedTuple):
    """One non-empty row of a file: its line number, from 1, and its trimmed cells, joined."""

    line: int
    packed: str

    @property
    def cells(self) -> list[str]:
        """The cells, one by one."""
        return self.packed.split(JOINT)

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]

    @property
    def width(self) -> int:
        """The number of cells."""
        return self.packed.count(JOINT) + 1

    @property
    def reach(self) -> int:
        """The number of cells up to the last that is not empty."""
        return self.packed.rstrip(JOINT).count(JOINT) + 1


def pack_rows(numbered: Iterable[tuple[int, Iterable[str]]]) -> list[Row]:
    """Trim the cells of each (line, cells) pair, and leave out the empty rows."""
    rows = (Row(line, _pack(cells)) for line, cells in numbered)
    return [row for row in rows if row.packed.strip(JOINT)]


def _pack(cells: Iterable[str]) -> str:
    packed = JOINT.join(map(str.strip, cells))
    if packed.isascii():
        return packed
    # Names that look the same must be the same, and must match what is typed in a formula.
    plain = unicodedata.normalize("NFC", packed.translate(_INVISIBLE))
    return JOINT.join(map(str.strip, plain.split(JOINT)))


def flip(packed: list[str], width: int) -> list[str]:
    """Turn packed rows into packed columns, or back, keeping the first `width` cells of each."""
    step = max(_CELLS_AT_ONCE // width, 32)
    pieces = []
    for start in range(0, len(packed), step):
        rows = (row.split(JOINT)[:width] for row in packed[start : start + step])
        pieces.append([JOINT.join(column) for column in zip(*rows, strict=True)])
    return [JOINT.join(parts) for parts in zip(*pieces, strict=True)]


def looks_numeric(cell: str) -> bool:
    """Tell whether a person would take a cell for a number, in any convention."""
    return _NUMBER_LIKE.fullmatch(cell) is not None


def mostly_numeric(cells: Iterable[str]) -> bool:
    """Tell whether there are cells, and at least half of them look like numbers."""
    verdicts = [looks_numeric(cell) for cell in cells]
    return 2 * sum(verdicts) >= len(verdicts) > 0


def quote(cell: str) -> str:
    """Quote a cell for a one-line message."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
