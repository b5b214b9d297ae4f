"""What all plots share: colours, axes, and names that stay text."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nbsmodels.design.inputs.table import label_text
from nbsmodels.display.text import one_line
from nbsmodels.errors import OptionError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    # Annotations must not load matplotlib.
    Axes = Any

# Okabe and Ito's colours, which people with any common colour blindness tell apart.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#8C8C8C"
PALETTE = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")

# Beyond this many marks, vector formats hold a picture of them.
MANY_MARKS = 2000

_LONGEST_NAME = 56
_NAME_POINTS, _ROW_INCHES, _CHARACTER_INCHES = 8, 0.17, 0.066


def require_matplotlib() -> None:
    """Raise an ImportError that names the extra, if matplotlib is absent."""
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "Plots and reports need matplotlib, from the 'plot' extra: "
            "pip install 'nbsmodels[plot]'."
        ) from error


def panels(ax: Any, size: tuple[float, float], count: int = 1, **layout: Any) -> list[Axes]:
    """Return the axes to draw on.

    `ax` is one axes, `count` of them, an empty figure that takes `size`, or None for a new one.
    """
    require_matplotlib()
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure()
    if isinstance(ax, Figure) and not ax.axes:
        ax.set_size_inches(size)
        ax.set_layout_engine("constrained")
        ax = ax.subplots(**layout)
    found = list(np.ravel(ax))
    if len(found) not in (1, count) or not all(isinstance(axes, Axes) for axes in found):
        several = f", or {count} of them" if count > 1 else ""
        raise OptionError(f"ax must be one matplotlib Axes{several}.")
    for axes in found:
        axes.spines[["top", "right"]].set_visible(False)
    return found


def as_labels(names: Iterable[object]) -> list[str]:
    """Return names that matplotlib draws literally; long ones are cut if they stay distinct."""
    require_matplotlib()
    from matplotlib import rcParams

    whole = [one_line(label_text(name)) for name in names]
    half = _LONGEST_NAME // 2
    cut = [t if len(t) <= _LONGEST_NAME else f"{t[: half - 1]}…{t[-half:]}" for t in whole]
    texts = cut if len(set(cut)) == len(set(whole)) else whole
    return [text.replace("$", r"\$") if rcParams["text.parse_math"] else text for text in texts]


def room_for(labels: Sequence[str]) -> tuple[float, float]:
    """Return the width and height, in inches, of a column of labels."""
    return _CHARACTER_INCHES * max(map(len, labels), default=0), _ROW_INCHES * len(labels)


def named_rows(ax: Any, labels: Sequence[str], beside: float, height: float | None = None) -> Axes:
    """Return axes whose rows 0, 1, ... go down; the figure has `beside` inches beside the names."""
    width, least = room_for(labels)
    (ax,) = panels(ax, (width + beside, height or max(1.25 * least, 1.2) + 1.2))
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", labelsize=_NAME_POINTS, length=0)
    ax.grid(axis="y", color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def set_title(ax: Axes, *lines: str) -> None:
    """Title the axes with the lines that are not empty."""
    ax.set_title("\n".join(line for line in lines if line), fontsize=10)


def add_legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Put a legend beside the axes, where it hides nothing."""
    look: dict[str, Any] = {"borderaxespad": 0, "frameon": False, "fontsize": _NAME_POINTS}
    blanks = ["-"] * len(labels)
    legend = ax.legend(handles, blanks, loc="upper left", bbox_to_anchor=(1.01, 1), **look)
    # Before 3.10, matplotlib drops an entry whose label starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def say_empty(ax: Axes, message: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, message, ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax
