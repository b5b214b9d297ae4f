"""HTML pieces. `paragraph`, `bullets`, `table` and `figure` take text that is already escaped."""

import base64
import html
import io
import re
import threading
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import Any

from nbsmodels.design.inputs.table import label_text
from nbsmodels.display.text import one_line

# How our sentences mark the name of an attribute or a method.
CODE = re.compile(r"`([a-z_]+(?:\(\))?)`")
_LONG_TABLE = 30
# matplotlib's settings and the warning filters are global, and each drawing restores what it found.
_DRAWING = threading.Lock()


def plain(text: str) -> str:
    """Escape text that may hold a user's words."""
    return html.escape(one_line(text))


def name(label: Hashable) -> str:
    """Set a user's name apart from the sentence, whichever way its script runs."""
    return f"<bdi>{plain(label_text(label))}</bdi>"


def listed(parts: Sequence[str], most: int = 5, last: str = "and") -> str:
    """Join parts as "a, b and c", and count those beyond `most`."""
    if len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most:,} more"]
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def paragraph(*sentences: str) -> str:
    """Return the sentences that are not empty as a paragraph, or nothing."""
    text = " ".join(filter(None, sentences))
    return f"<p>{text}</p>" if text else ""


def bullets(items: Iterable[str], tag: str = "ul") -> str:
    """Return the items that are not empty as a list, or nothing."""
    text = "".join(f"<li>{item}</li>\n" for item in items if item)
    return f"<{tag}>\n{text}</{tag}>" if text else ""


def table(columns: dict[str, list[str]], words: Collection[str]) -> str:
    """Return a table; the columns named in `words` hold text, and the others numbers."""
    kinds = [' class="words"' * (heading in words) for heading in columns]

    def line(cells: Iterable[str], tag: str) -> str:
        pairs = zip(cells, kinds, strict=True)
        return "<tr>" + "".join(f"<{tag}{kind}>{cell}</{tag}>" for cell, kind in pairs) + "</tr>"

    rows = [line(cells, "td") + "\n" for cells in zip(*columns.values(), strict=True)]
    is_long = len(rows) > _LONG_TABLE
    hint = f'<p class="hint">Scroll within the table to see all {len(rows):,} rows.</p>\n'
    return (
        f'{hint * is_long}<div class="table{" long" * is_long}" tabindex="0"><table>\n'
        f"<thead>{line(columns, 'th')}</thead><tbody>\n{''.join(rows)}</tbody></table></div>"
    )


def prose(text: str) -> str:
    """Escape a sentence, and set the names of attributes as code."""
    return CODE.sub(r"<code>\1</code>", html.escape(text))


def row(cells: Sequence[str], tag: str, words: Sequence[int], span: int = 1) -> str:
    """Return a table's row; the cells at the positions `words` are aligned left."""
    opening = f'<{tag}{f" colspan={span}" * (span > 1)} style="white-space:pre-wrap;text-align:'
    sides = ["left" if i in words else "right" for i in range(len(cells))]
    pairs = zip(sides, map(html.escape, cells), strict=True)
    return "<tr>" + "".join(f'{opening}{side}">{cell}</{tag}>' for side, cell in pairs) + "</tr>"


def figure(title: str, guide: str, draw: Callable[..., Any]) -> str:
    """Return a plot below a guide to reading it. The figure never enters pyplot's list."""
    import matplotlib.style
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "nbsmodels"}
    with _DRAWING, matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        # The browser draws the text, and it has fonts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        drawing = Figure()
        draw(ax=drawing)
        drawing.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    return (
        f"<figure>\n<figcaption><b>{title}.</b> {guide}</figcaption>\n"
        f'<div><img alt="Plot: {title}" src="{source}"></div>\n</figure>'
    )
