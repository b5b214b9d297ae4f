"""The table of blocks and its legend, the same for a selection and for a fit."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from nbsmodels.design.inputs.table import label_text
from nbsmodels.display import text
from nbsmodels.display.numbers import count_text, level_text, number_text
from nbsmodels.display.table import SummaryTable, cells, under_headings

SHARES = ["share", "share_low", "share_high"]
_COLUMNS = [
    *("covariate_group", "response_group", "score", "r_squared", *SHARES, "p_value", "q_value"),
    *("step", "selected", "stands_out", "n_covariates", "n_responses", "direction"),
]

_MEANINGS = {
    "size": (
        "A block is one covariate group's effect on one response group, and size counts a group's "
        "columns."
    ),
    "score": (
        "score is the NBS score of Liang and Yang's 'Non-zero block selector': 0 if the group "
        "explains what chance would, near 1 if far more. It is no share of variance, and a group "
        "of one column has none."
    ),
    "r_squared": "r_squared is what the group alone explains of these rows, chance included.",
    "share": "share is its part of the variance in the population, with an interval in percent.",
    "q_value": "q_value is the p-value adjusted for the number of blocks tested.",
    "direction": "direction says if the responses that change rise or fall with the covariate.",
    "led": "led by names the responses that change most clearly.",
    "step": "step is its place within the response group.",
}


def block_table(
    title: str,
    blocks: pd.DataFrame,
    tests: Sequence[str],
    footer: str = "",
    *,
    by_covariate: bool = False,
    others: Mapping[Hashable, Sequence[float]] | None = None,
    alpha: float = 0.05,
) -> SummaryTable:
    """Tabulate rows of `Selection.shown` under their response groups, or `by_covariate` group.

    `tests` are the columns of p-values that are printed. `others` has the share that is left to
    the other covariate groups, with its limits, by response group.
    """
    outer, inner = ("covariate", "response") if by_covariate else ("response", "covariate")
    names, columns = cells(blocks, f"{inner}_group"), _numbers(blocks, inner, tests, alpha)
    groups = zip(cells(blocks, f"{outer}_group"), blocks[f"n_{outer}s"], strict=True)
    headings = [name + f" ({count_text(size, outer)})" * (size > 1) for name, size in groups]
    marks = np.where(blocks.get("stands_out", [False] * len(blocks)), "* ", "  ")
    n_words = int(by_covariate and any(blocks.get("leading", ())))
    if n_words:
        used = sum(max(map(len, [name, *column])) + 2 for name, column in columns.items())
        room = min(text.WIDTH - used - max(map(text.width_of, names)) - 4, text.WIDTH // 4)
        columns["led by"] = [_leading_text(responses, room) for responses in blocks["leading"]]
    lines = zip(headings, marks, names, *columns.values(), strict=True)
    rows = [[heading, mark + name, *rest] for heading, mark, name, *rest in lines]
    shown = {} if by_covariate else dict(zip(blocks["response_group"], headings, strict=True))
    for group, limits in (others or {}).items():
        if group in shown:
            shares = (_share_text(*limits) * name.startswith("share") for name in columns)
            rows.append([shown[group], "  all other groups together", *shares])
    printed = [[f"{inner} group", *columns], *under_headings(rows)]
    frame = blocks[[name for name in _COLUMNS if name in blocks]]
    return SummaryTable(title, footer, 2, frame, printed, n_words)


def _numbers(
    blocks: pd.DataFrame, side: str, tests: Sequence[str], alpha: float
) -> dict[str, list[str]]:
    columns = {"size": cells(blocks, f"n_{side}s")}
    if blocks["score"].notna().any():
        columns["score"] = [number_text(s, "z.3f" if s > -1e3 else ".1e") for s in blocks["score"]]
    if "share" not in blocks:
        columns["r_squared"] = [number_text(value, ".3f") for value in blocks["r_squared"]]
    elif blocks["share"].notna().any():
        heading = f"share [{level_text(1 - alpha)}]"
        columns[heading] = [_share_text(*limits) for limits in blocks[SHARES].values]
    columns |= {name: cells(blocks, name) for name in (*tests, "step") if name in blocks}
    if not blocks["selected"].all():
        columns["selected"] = cells(blocks, "selected")
    if any(blocks.get("direction", ())):
        columns["direction"] = blocks["direction"].tolist()
    return columns


def _share_text(share: float, low: float, high: float) -> str:
    """Write a share in percent. Its limits are rounded outwards, so as not to look narrower."""
    if np.isnan(share) or np.isnan(low):
        return number_text(share, "z.0%")
    digits = int(max(abs(share), high) < 0.02)
    low, high = np.round(np.array([low, high]) * 100 * 10**digits, 6)
    limits = (f"{end / 10**digits:z.{digits}f}" for end in (np.floor(low), np.ceil(high)))
    return f"{share:z.{digits}%} [{', '.join(limits)}]"


def _leading_text(responses: Sequence[Hashable], room: int) -> str:
    """Name as many responses as there is room for, and at least one."""
    names = list(map(label_text, responses))
    while len(names) > 1 and text.width_of(", ".join(names)) > room:
        names.pop()
    return ", ".join(names)


def legend(table: SummaryTable) -> str:
    """Explain the headings that the table prints."""
    words = " ".join(table.printed[0]).split()
    return " ".join(_MEANINGS[word] for word in words if word in _MEANINGS)
