"""Cells as text: rows of them, and how messages quote them."""

import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from nbsmodels.files.signatures import REMARK

# Cells are joined by NUL, which no readable file holds, so that one search covers them all.
JOINT = "\0"
# So many columns show what a row is.
TELLING_COLUMNS = 200
KEEP_ALL = "To keep it, pass keep_all=True."
_MOST_ADVISED = 50

_INVISIBLE = str.maketrans("\xa0\u2009\u202f", "   ", "\u200b\u2060\ufeff")


class Row(NamedTuple):
    """One non-empty row of a file: its line number, from 1, and its trimmed cells."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return list(filter(None, self.cells))

    @property
    def width(self) -> int:
        """The number of cells."""
        return len(self.cells)

    @property
    def reach(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next(i for i in range(self.width, 0, -1) if self.cells[i - 1])

    @property
    def is_marked(self) -> bool:
        """Whether it begins as a comment does."""
        return self.cells[0].startswith("#")


def as_rows(numbered: Iterable[tuple[int, Iterable[str]]]) -> Iterator[Row]:
    """Trim the cells of each (line, cells) pair, and leave out the empty rows."""
    rows = (Row(line, trim(cells)) for line, cells in numbered)
    return (row for row in rows if any(row.cells) and not REMARK.match(row.cells[0]))


def trim(cells: Iterable[str]) -> list[str]:
    """Return cells without padding and invisible characters."""
    trimmed = list(map(str.strip, cells))
    if (joined := JOINT.join(trimmed)).isascii():
        return trimmed
    # Names that look the same must be the same, and must match what is typed in a formula.
    plain = unicodedata.normalize("NFC", joined.translate(_INVISIBLE))
    return list(map(str.strip, plain.split(JOINT)))


def quote(cell: str) -> str:
    """Quote a cell for a one-line message."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def as_option(name: str, values: Iterable[object]) -> str:
    """Spell an option with its values, as it is to be typed."""
    distinct = list(dict.fromkeys(values))
    if len(distinct) > _MOST_ADVISED:
        return f"{name}= with all of them"
    return f"{name}={distinct[0] if len(distinct) == 1 else distinct!r}"
