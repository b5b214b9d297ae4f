"""Plain text that keeps within a terminal's width."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

WIDTH = 100
_GAP = "  "


def one_line(text: str) -> str:
    """Put spaces for control characters and line separators."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def width_of(text: str) -> int:
    """Return the columns that `text` takes; East Asian characters take two."""
    if text.isascii():
        return len(text)
    return len(text) + sum(unicodedata.east_asian_width(character) in "WF" for character in text)


def wrap(text: str, lead: str = "") -> list[str]:
    """Break prose into lines, which hang after `lead`."""
    # A filler after each wide character lets textwrap count it twice.
    padded = one_line(text)
    if not padded.isascii():
        padded = "".join(c + "\0" * (width_of(c) - 1) for c in padded)
    width = WIDTH - ("\0" in padded)
    wrapper = textwrap.TextWrapper(width, lead, " " * len(lead), break_on_hyphens=False)
    return [line.replace("\0", "") for line in wrapper.wrap(padded)]


def aligned(rows: Sequence[Sequence[str]], n_words: int) -> list[str]:
    """Set rows of a name, numbers and `n_words` texts in columns; one cell is a heading.

    No name is cut. One that is too long for its column gets a line of its own.
    """
    rows = [list(map(one_line, row)) for row in rows]
    columns = zip(*(row for row in rows if len(row) > 1), strict=True)
    first, *widths = (max(map(width_of, column)) for column in columns)
    numbers = len(widths) - n_words
    widths[numbers:] = [min(width, WIDTH // 4) for width in widths[numbers:]]
    first = min(first, WIDTH - sum(widths) - len(_GAP) * len(widths))
    lines: list[str] = []
    for name, *cells in rows:
        if not cells or width_of(name) > first:
            lines, name = lines + fold(name), ""
        if cells:
            line = name + " " * (first - width_of(name))
            for i, (cell, width) in enumerate(zip(cells, widths, strict=True)):
                line += _GAP + (cell.rjust(width) if i < numbers else cell)
            lines += fold(line.rstrip())
    return lines


def fold(text: str) -> list[str]:
    """Break text where the line ends."""
    lines: list[str] = []
    while text or not lines:
        line = text[:WIDTH]
        while width_of(line) > WIDTH:
            line = line[:-1]
        lines, text = [*lines, line], text[len(line) :]
    return lines
