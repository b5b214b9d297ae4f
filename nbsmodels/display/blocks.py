"""The table of blocks and its legend, the same for a selection and for a fit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from nbsmodels.design.inputs.table import label_text
from nbsmodels.display.numbers import count_text, number_text, pvalue_text
from nbsmodels.display.table import SummaryTable, tabulate
from nbsmodels.display.text import fits_width

NEAR_MISSES = 3


def block_table(blocks: pd.DataFrame, title: str, footer: str = "") -> SummaryTable:
    """Tabulate rows of `Selection.blocks`."""
    formats: dict[str, Callable[[Any], str]] = {
        "score": lambda score: number_text(score, "z.3f" if score > -1e3 else ".1e"),
        "r_squared": partial(number_text, pattern=".3f"),
        **dict.fromkeys(["share", "share_low", "share_high"], partial(number_text, pattern="z.3f")),
        "p_value": pvalue_text,
        "q_value": pvalue_text,
        "step": lambda step: "-" if pd.isna(step) else str(int(step)),
        "selected": _yes_or_no,
        "stands_out": _yes_or_no,
    }
    shown = {n: write for n, write in formats.items() if n in blocks and blocks[n].notna().any()}
    labels = ["covariate_group", "response_group"]
    table = tabulate(title, blocks, labels, shown, footer)
    # Beside shares, the columns that decide nothing give way to long names.
    for spare in ["p_value", "score"][: ("share" in shown) * (1 + ("stands_out" in shown))]:
        if not fits_width(table.data) and spare in shown:
            del shown[spare]
            table = tabulate(title, blocks, labels, shown, footer)
    return table


def _yes_or_no(answer: bool) -> str:
    return "yes" if answer else "no"


def leading_table(leading: pd.DataFrame, n_selected: int, n_blocks: int) -> SummaryTable:
    """Tabulate the first rows of `Selection.blocks`, and count the rest."""
    selected = n_selected - int(leading["selected"].sum())
    others = n_blocks - len(leading) - selected
    rest = [f"{selected:,} more selected"] * (selected > 0)
    rest += [f"{others:,} more not selected"] * (others > 0)
    footer = f"... {' and '.join(rest)}; see `blocks`." if rest else ""
    return block_table(leading, "Blocks, strongest evidence first", footer)


def headline(first: pd.Series, n_selected: int, given: bool) -> str:
    """Name the block that leads the ranking."""
    names = (label_text(first[side]) for side in ("covariate_group", "response_group"))
    block, verb = "{} on {}".format(*names), "taken as given" if given else "selected"
    if n_selected == 1:
        return f"One block is {verb}: {block}."
    return f"{count_text(n_selected, 'block')} are {verb}. The evidence is strongest for {block}."


def legend(table: SummaryTable) -> str:
    """Explain the headings that the table has."""
    meanings = {
        "score": (
            "score is the NBS score of Liang and Yang's 'Non-zero block selector': 0 if the group "
            "explains what chance would, near 1 if far more; it is no share of variance."
        ),
        "r_squared": "r_squared is what the group alone explains of these rows, chance included.",
        "share": "share is its part of the variance in the population, with an interval.",
        "q_value": "q_value is the p-value adjusted for the number of blocks tested.",
        "stands_out": "A selected block is non-zero; one that stands_out exceeds the background.",
        "step": "step is its place within the response group.",
    }
    opening = "A block is one covariate group's effect on one response group."
    return " ".join([opening, *(meanings[name] for name in table.header if name in meanings)])
