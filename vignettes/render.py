"""Run the vignettes and write each as Markdown, with its output and pictures.

Usage: python vignettes/render.py [NAME ...]
"""

import io
import re
import sys
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

FOLDER = Path(__file__).resolve().parent
MARKDOWN, CHECKS = "[markdown]", "Checks"


def read_cells(script):
    """Yield each cell's title, its text, and the number of lines above it."""
    source = script.read_text(encoding="utf-8")
    for cell in re.finditer(r"^# %%(.*?)\n(.*?)(?=^# %%|\Z)", source, re.MULTILINE | re.DOTALL):
        yield cell[1].strip(), cell[2].rstrip(), source.count("\n", 0, cell.start(2))


def run_cell(code, namespace):
    """Return what a cell prints or warns, and the figures that it shows."""
    figures = []

    def show():
        figures.extend(plt.figure(number) for number in plt.get_fignums())
        plt.close("all")

    with (
        redirect_stdout(io.StringIO()) as output,
        warnings.catch_warnings(),
        patch.object(plt, "show", show),
        pd.option_context("display.width", 110, "display.max_columns", None),
    ):
        warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
        exec(code, namespace)
    return "\n".join(line.rstrip() for line in output.getvalue().splitlines()), figures


def save_picture(figure, path):
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90)
    path.parent.mkdir(exist_ok=True)
    # A palette keeps the files small. Maximum coverage keeps the colours of small marks.
    Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path)


def render(script, folder):
    """Run `script`, write its page and pictures into `folder`, and return the page's path."""
    plt.switch_backend("agg")
    parts, namespace, n_pictures = [], {"__name__": "__main__"}, 0
    for title, text, offset in read_cells(script):
        if title == MARKDOWN:
            parts.append(re.sub(r"^# ?", "", text, flags=re.MULTILINE))
            continue
        output, figures = run_cell(compile("\n" * offset + text, script, "exec"), namespace)
        if title == CHECKS:
            continue
        parts.append(f"```python\n{text}\n```")
        if output:
            parts.append(f"```text\n{output}\n```")
        for figure in figures:
            n_pictures += 1
            picture = f"pictures/{script.stem}_{n_pictures}.png"
            save_picture(figure, folder / picture)
            parts.append(f"![{title}]({picture})")
    parts.append(f"---\n\nRendered from [{script.name}]({script.name}). [All vignettes](README.md)")
    page = folder / f"{script.stem}.md"
    page.write_text("\n\n".join(parts) + "\n", encoding="utf-8", newline="\n")
    return page


if __name__ == "__main__":
    known = sorted(script.stem for script in FOLDER.glob("*.py") if script.stem != "render")
    for name in sys.argv[1:] or known:
        if name not in known:
            sys.exit(f"There is no vignette {name!r}. Choose from: {', '.join(known)}.")
        print(render(FOLDER / f"{name}.py", FOLDER))
