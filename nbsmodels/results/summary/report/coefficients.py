"""The coefficients that are worth reading, and the count of those that are left out."""

import re
from functools import partial

import numpy as np
import pandas as pd

from nbsmodels.core.notes import by_gravity
from nbsmodels.core.types import Floats
from nbsmodels.display.markup import bullets, figure, listed, name, paragraph, plain, table
from nbsmodels.display.numbers import count_text, level_text, qvalue_text
from nbsmodels.inference import Entries
from nbsmodels.results.block_tables import covariate_table
from nbsmodels.results.plots.coefficients import draw_coefficients, draw_intervals
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.cautions import interval_cautions
from nbsmodels.results.summary.wording import verb_for

MOST_LISTED, _MOST_DRAWN, _MOST_UNTESTED = 100, 25, 10
_RESCALED = (
    "These are rescaled to one standard deviation of the covariate, so that their sizes can be "
    "compared."
)


def coefficients_section(state: FitState, alpha: float) -> list[str]:
    """List the coefficients whose adjusted p-value is at most `alpha`."""
    if not state.mask.any():
        return []
    meaning = (
        f"Within the {verb_for(state)} blocks, a <dfn>coefficient</dfn> links one covariate to one "
        "response."
    )
    if state.mode == "none":
        return _untested(state, alpha, meaning)
    entries = state.entries.take(state.entries.term >= state.first_covariate)
    adjusted = state.adjusted_pvalues(entries)
    passed = np.flatnonzero(adjusted <= alpha)
    order = np.lexsort([-np.abs(entries.statistic[passed]), adjusted[passed]])
    rows = passed[order[:MOST_LISTED]]
    parts = [paragraph(meaning, *_count_words(state, entries, adjusted, alpha))]
    if not len(rows):
        return parts
    shown, drawn = entries.take(rows), entries.take(rows[:_MOST_DRAWN])
    families, frame = state.design.laws.families, state.tidy(shown, alpha)
    # What each entry's exponential is, such as "odds ratio"; "" where it is nothing.
    kinds = [(families[r].ratio_name or "").replace("_", " ") for r in shown.response]
    title = "The coefficients of the table"
    if len(rows) > _MOST_DRAWN:
        title = f"The first {_MOST_DRAWN} coefficients of the table"
    guide = f"{_RESCALED} To the right of 0, the response rises with the covariate."
    return [
        *parts,
        paragraph(*_reading(state, sorted(set(kinds)))),
        _table(frame, kinds, adjusted[rows], alpha),
        bullets(_caveats(state, shown, frame, alpha)),
        figure("Coefficients", guide, partial(draw_intervals, state, drawn, alpha, title)),
    ]


def _count_words(state: FitState, entries: Entries, adjusted: Floats, alpha: float) -> list[str]:
    """Give the rule, and account for every coefficient that is not listed."""
    tested, passed = int(np.isfinite(adjusted).sum()), int((adjusted <= alpha).sum())
    sentences = []
    if tested:
        sentences = [
            f"One is listed here only if its p-value is {alpha:g} or less, after adjusting for the "
            "number of coefficients tested.",
            f"<b>Of {count_text(tested, 'coefficient')} tested, "
            f"{f'{passed:,}' if passed else 'none'} pass{'es' * (passed < 2)}.</b>",
        ]
    if 0 < passed < tested:
        rest = f"{tested - passed:,} are" if tested - passed > 1 else "one is"
        sentences.append(f"The other {rest} left out as too uncertain, which does not mean zero.")
    elif tested and not passed and not state.selector.fixed:
        sentences.append("A group can show an association though no single covariate of it does.")
    if passed > MOST_LISTED:
        sentences.append(
            f"The table has the {MOST_LISTED} with the strongest evidence, and so leaves out "
            f"{passed - MOST_LISTED:,} that pass."
        )
    if (blank := ~np.isfinite(adjusted)).any():
        names = listed([name(term) for term in state.terms[np.unique(entries.term[blank])]])
        why = ", for example because a covariate repeats others" * bool(entries.aliased.any())
        sentences.append(
            f"{count_text(int(blank.sum()), 'coefficient')} of {names} could not be tested"
            f"{why}. Those are left out too, and may be large."
        )
    return sentences if len(adjusted) else ["The model kept none."]


def _reading(state: FitState, kinds: list[str]) -> list[str]:
    sentences = []
    if "" in kinds:
        sentences.append(
            "The change is how much the response differs, in its own units, when the covariate is "
            "one unit higher."
        )
    if ratios := [kind for kind in kinds if kind]:
        what = " or the ".join(kind.removesuffix(" ratio") for kind in ratios)
        sentences.append(
            f"The {' or '.join(ratios)} is the factor on the {what} of the response when the "
            "covariate is one unit higher; 1 means no change."
        )
    held = "of its group" if state.blockwise else "in the model"
    sentences.append(f"The other covariates {held} are held fixed.")
    return [*sentences, "A category is compared with the reference category."]


def _table(frame: pd.DataFrame, kinds: list[str], adjusted: Floats, alpha: float) -> str:
    values = frame[["estimate", "ci_low", "ci_high"]].to_numpy()
    with np.errstate(over="ignore"):
        values = np.where(np.array(kinds)[:, None] != "", np.exp(values), values)
    texts = [_numbers_text(row, float(bool(kind))) for row, kind in zip(values, kinds, strict=True)]
    measures = [kind or "change" for kind in kinds]
    columns = {side: list(map(name, frame[side.lower()])) for side in ("Covariate", "Response")}
    if frame.duplicated(["covariate", "response"]).any():
        columns["Fitted in"] = [name(label) for label in frame["covariate_group"]]
    if is_mixed := len(set(measures)) > 1:
        columns["Measure"] = measures
    words = list(columns)
    columns["Value" if is_mixed else measures[0].capitalize()] = [row[0] for row in texts]
    columns[f"{level_text(1 - alpha)} interval"] = [f"{low} to {high}" for _, low, high in texts]
    columns["Adjusted p-value"] = [plain(qvalue_text(value, alpha)) for value in adjusted]
    return table(columns, words)


def _numbers_text(values: Floats, neutral: float) -> list[str]:
    """Write an estimate and its limits with three digits, or enough to tell them from no effect."""
    for digits in range(3, 17):
        texts = [f"{value:#.{digits}g}" for value in values]
        if len({*map(float, texts), neutral}) == len({*values, neutral}):
            break
    # Thousands read better written out than with an exponent.
    texts = [f"{float(t):,.0f}" if "e+" in t and abs(float(t)) < 1e9 else t for t in texts]
    return [re.sub("^-", "−", text.rstrip(".")) for text in texts]


def _caveats(state: FitState, entries: Entries, frame: pd.DataFrame, alpha: float) -> list[str]:
    """Say in which ways the listed numbers are less certain than they look."""
    mode, caveats = state.mode, []
    if mode == "support":
        caveats.append(
            "<b>Only covariates that already looked large were tested, so these p-values are far "
            "too small.</b> Take the list as leads."
        )
    if mode not in ("split", "conditional") and not state.selector.fixed:
        caveats.append(
            "The same rows chose the blocks and gave these numbers, which makes them look more "
            f"certain than they are. {_stricter_test(state, frame, alpha)}".strip()
        )
    if len(entries.term) < (state.entries.term >= state.first_covariate).sum():
        caveats.append("Coefficients that are picked for passing a test tend to be overstated.")
    has_background = state.coefficients.has_background[entries.response].any()
    if has_background or (frame["method"] == "debiased").any():
        caveats.append(
            "The intervals are approximate, because the model has more effects than the rows can "
            "measure one by one."
        )
    if state.blockwise and (state.mask.sum(axis=0) > 1).any():
        caveats.append(
            "Each block was fitted apart, so a coefficient can include the effect of another group."
        )
    return caveats + [plain(note.fact) for note in by_gravity(interval_cautions(state, entries))[1]]


def _stricter_test(state: FitState, frame: pd.DataFrame, alpha: float) -> str:
    """Say which of the listed covariates also pass the test that allows for the selection."""
    if not state.selector.by_pvalue or state.mode == "support":
        return ""
    tests, keys = covariate_table(state), ["covariate", "response_group"]
    passed = set(tests.loc[tests["q_value"] <= alpha, keys].itertuples(index=False, name=None))
    pairs = list(frame[keys].itertuples(index=False, name=None))
    everyone = dict.fromkeys(pair[0] for pair in pairs)
    confirmed = dict.fromkeys(pair[0] for pair in pairs if pair in passed)
    opening = "A second test, of each covariate over a whole response group, allows for that. It"
    if not confirmed:
        return f"{opening} confirms none of the covariates in the table."
    if len(confirmed) == len(everyone):
        return f"{opening} confirms every covariate in the table."
    return (
        f"{opening} confirms {len(confirmed):,} of the table's {len(everyone):,} covariates: "
        f"{listed([name(label) for label in confirmed], _MOST_UNTESTED)}."
    )


def _untested(state: FitState, alpha: float, meaning: str) -> list[str]:
    """Show the largest coefficients of a fit that has no standard errors."""
    if not (total := len(state.nonzero[0])):
        return [paragraph(meaning, "The model kept none.")]
    rest = total - _MOST_UNTESTED
    count = f"The plot has the {_MOST_UNTESTED} largest, and leaves out the other {rest:,}."
    draw = partial(draw_coefficients, state, (None, None), alpha, _MOST_UNTESTED, True)
    caveat = "<b>The coefficients were not tested, so any of them may be due to chance.</b>"
    words = paragraph(meaning, caveat, f"The model has {total:,}.", count * (rest > 0))
    return [words, figure("Coefficients", _RESCALED, draw)]
