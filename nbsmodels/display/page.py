"""The pieces of an HTML page. A user's text enters only through `name` and `plain`."""

import base64
import html
import io
import threading
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from nbsmodels.design.inputs.table import label_text
from nbsmodels.display.text import one_line

# Smaller p-values come from extrapolated tails, so their digits would claim too much.
_SMALLEST_Q = 1e-4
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


def percent(share: float) -> str:
    """Round a share to whole percent, but never to nothing or to all unless it is."""
    if np.isnan(share):
        return "–"
    if 0 < share < 0.005 or 0.995 <= share < 1 - 1e-9:
        return "&lt;1%" if share < 0.5 else "&gt;99%"
    return f"{share:z.0%}".replace("-", "−")


def percent_range(low: float, high: float) -> str:
    """Write a share's interval, rounded outwards so that it never looks narrower than it is."""
    if np.isnan(low):
        return "–"
    ends = np.floor(round(100 * low, 6)), np.ceil(round(100 * high, 6))
    return " to ".join(percent(end / 100) for end in ends)


def qvalue_text(qvalue: float, alpha: float) -> str:
    """Write a q-value with two digits, or with as many as show on which side of `alpha` it lies."""
    smallest = min(_SMALLEST_Q, alpha)
    if qvalue < smallest:
        return f"&lt;{np.format_float_positional(smallest)}"
    for digits in range(2, 17):
        text = np.format_float_positional(qvalue, digits, fractional=False, trim="-")
        if (float(text) <= alpha) == (qvalue <= alpha):
            break
    return text


def paragraph(*sentences: str) -> str:
    """Return the sentences that are not empty as a paragraph, or nothing."""
    text = " ".join(filter(None, sentences))
    return f"<p>{text}</p>" if text else ""


def bullets(items: Iterable[str]) -> str:
    """Return the items that are not empty as a list, or nothing."""
    text = "".join(f"<li>{item}</li>\n" for item in items if item)
    return f"<ul>\n{text}</ul>" if text else ""


def table(columns: dict[str, list[str]], words: Collection[str]) -> str:
    """Return a table; the columns named in `words` hold text, and the others numbers."""
    kinds = [' class="words"' * (heading in words) for heading in columns]

    def row(cells: Iterable[str], tag: str) -> str:
        pairs = zip(cells, kinds, strict=True)
        return "<tr>" + "".join(f"<{tag}{kind}>{cell}</{tag}>" for cell, kind in pairs) + "</tr>"

    rows = [row(cells, "td") + "\n" for cells in zip(*columns.values(), strict=True)]
    is_long = len(rows) > _LONG_TABLE
    hint = f'<p class="hint">Scroll within the table to see all {len(rows):,} rows.</p>\n'
    return (
        f'{hint * is_long}<div class="table{" long" * is_long}" tabindex="0"><table>\n'
        f"<thead>{row(columns, 'th')}</thead><tbody>\n{''.join(rows)}</tbody></table></div>"
    )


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
