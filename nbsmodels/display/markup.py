"""HTML fragments."""

import html
import re
from collections.abc import Sequence

# How our sentences mark the name of an attribute or a method.
CODE = re.compile(r"`([a-z_]+(?:\(\))?)`")


def prose(text: str) -> str:
    """Escape a sentence, and set the names of attributes as code."""
    return CODE.sub(r"<code>\1</code>", html.escape(text))


def row(cells: Sequence[str], tag: str, n_labels: int) -> str:
    """Return a table's row; the first `n_labels` cells are aligned left."""
    sides = ["left"] * n_labels + ["right"] * len(cells)
    return "<tr>{}</tr>".format(
        "".join(
            f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=False)
        )
    )


def items(tag: str, texts: Sequence[str]) -> str:
    """Return a list of sentences, or nothing."""
    listed = "".join(f"<li>{prose(text)}</li>" for text in texts)
    return f"<{tag}>{listed}</{tag}>" if texts else ""
