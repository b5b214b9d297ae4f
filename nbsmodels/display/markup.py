"""HTML fragments."""

import html
import re
from collections.abc import Sequence

# How our sentences mark the name of an attribute or a method.
CODE = re.compile(r"`([a-z_]+(?:\(\))?)`")


def prose(text: str) -> str:
    """Escape a sentence, and set the names of attributes as code."""
    return CODE.sub(r"<code>\1</code>", html.escape(text))


def row(cells: Sequence[str], tag: str, words: Sequence[int], span: int = 1) -> str:
    """Return a table's row; the cells at the positions `words` are aligned left."""
    opening = f'<{tag}{f" colspan={span}" * (span > 1)} style="white-space:pre-wrap;text-align:'
    sides = ["left" if i in words else "right" for i in range(len(cells))]
    pairs = zip(sides, map(html.escape, cells), strict=True)
    return "<tr>" + "".join(f'{opening}{side}">{cell}</{tag}>' for side, cell in pairs) + "</tr>"


def items(tag: str, texts: Sequence[str]) -> str:
    """Return a list of sentences, or nothing."""
    listed = "".join(f"<li>{prose(text)}</li>" for text in texts)
    return f"<{tag}>{listed}</{tag}>" if texts else ""
