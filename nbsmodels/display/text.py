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
    lines = textwrap.wrap(
        padded,
        WIDTH - ("\0" in padded),
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )
    return [line.replace("\0", "") for line in lines]


def share_room(wanted: Sequence[float], room: float) -> list[float]:
    """Divide `room` among columns, taking only from the widest."""
    cap = float("inf")
    for i, width in enumerate(sorted(wanted)):
        if width * (len(wanted) - i) > room:
            cap = room / (len(wanted) - i)
            break
        room -= width
    return [min(width, cap) for width in wanted]


def fits_width(rows: Sequence[Sequence[str]]) -> bool:
    """Tell whether a table can be printed without cutting a name."""
    widths = [max(map(width_of, column)) for column in zip(*rows, strict=True)]
    return sum(widths) + len(_GAP) * (len(widths) - 1) <= WIDTH


def aligned(rows: Sequence[Sequence[str]], n_labels: int) -> list[list[str]]:
    """Return the lines of each row; the first `n_labels` columns are names, which give way."""
    columns = [list(map(one_line, column)) for column in zip(*rows, strict=True)]
    widths = [max(map(width_of, column)) for column in columns]
    room = WIDTH - sum(widths[n_labels:]) - len(_GAP) * (len(widths) - 1)
    widths[:n_labels] = [max(int(width), 2) for width in share_room(widths[:n_labels], room)]
    fitted = [_fit(column, width) for column, width in zip(columns, widths, strict=True)]

    def line(cells: Sequence[list[str]], depth: int) -> str:
        texts = [cell[depth] if depth < len(cell) else "" for cell in cells]
        fills = [" " * (width - width_of(text)) for text, width in zip(texts, widths, strict=True)]
        pairs = enumerate(zip(texts, fills, strict=True))
        return _GAP.join(t + fill if i < n_labels else fill + t for i, (t, fill) in pairs).rstrip()

    return [
        [line(cells, depth) for depth in range(max(map(len, cells)))]
        for cells in zip(*fitted, strict=True)
    ]


def _fit(names: list[str], width: int) -> list[list[str]]:
    """Cut long names in the middle; if two would then look alike, fold them instead."""
    cut = {name: shorten(name, width) for name in names}
    if len(set(cut.values())) == len(cut):
        return [[cut[name]] for name in names]
    return [_fold(name, width) for name in names]


def shorten(text: str, width: int) -> str:
    """Cut the middle out of text that is too wide."""
    if width_of(text) <= width:
        return text
    head = _start(text, (width - 3) // 2)
    return f"{head}...{_start(text[::-1], width - 3 - width_of(head))[::-1]}"


def _start(text: str, width: int) -> str:
    text = text[: max(width, 0)]
    while text and width_of(text) > width:
        text = text[:-1]
    return text


def _fold(text: str, width: int) -> list[str]:
    lines = [_start(text, width)]
    while text := text[len(lines[-1]) :]:
        lines.append(_start(text, width))
    return lines
