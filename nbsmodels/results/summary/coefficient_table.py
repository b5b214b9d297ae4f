"""The summary's table of coefficients. Its headings are those of `summary_frame`."""

import numpy as np
import pandas as pd

from nbsmodels.core.notes import remark
from nbsmodels.display.numbers import interval_text, level_text, number_text
from nbsmodels.display.table import SummaryTable, cells, under_headings
from nbsmodels.inference import Entries
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.wording import estimate_words, prediction_words

# Beside the strongest coefficients of one response, this many fixed terms still take little room.
_FEW_FIXED = 6
# A coefficient within this many standard errors of its estimate is the same number.
_SAME = 1e-6
_NUMBERS = ["coef", "estimate", "std_err", "ci_low", "ci_high", "z", "p_value", "p_adjusted"]


def coefficient_table(
    state: FitState, entries: Entries, alpha: float, most: int | None
) -> SummaryTable:
    """Tabulate all `entries` if there are at most `most`, or else the strongest covariates."""
    if state.mode == "none":
        return _without_errors(state, most)
    adjusted, is_covariate = state.adjusted_pvalues(entries), entries.term >= state.first_covariate
    covariates, fixed = np.flatnonzero(is_covariate), np.flatnonzero(~is_covariate)
    title, rows, tests, rest = "Coefficients", np.arange(len(entries.term)), ["p_value"], 0
    if most is not None and (len(covariates) > most or len(fixed) > max(most, _FEW_FIXED)):
        rows, tests = covariates[state.strongest(entries.take(covariates), most)], ["p_adjusted"]
        rest, passed = len(covariates) - len(rows), int((adjusted <= alpha).sum())
        if len(state.design.y.labels) == 1 and len(fixed) <= _FEW_FIXED:
            rows, tests = np.r_[fixed, rows], ["p_value", *tests]
        title = (
            f"Strongest coefficients: {passed:,} of {np.isfinite(adjusted).sum():,} "
            f"{'is' if passed == 1 else 'are'} significant at {level_text(alpha)}"
        )
    frame = state.tidy(shown := entries.take(rows), alpha)
    ratios = _ratios(state, shown, frame)
    frame = frame.assign(p_adjusted=adjusted[rows], **ratios)
    # An entry without an interval has only the estimator's own number.
    values, level = frame["estimate"].fillna(frame["coef"]), level_text(1 - alpha)
    columns = {"estimate": list(map(number_text, values)), "std_err": cells(frame, "std_err")}
    if not ratios or frame[next(iter(ratios))].isna().gt(frame["estimate"].isna()).any():
        columns[f"{level} interval"] = list(map(interval_text, frame["ci_low"], frame["ci_high"]))
    if ratios:
        name, low, high = ratios
        columns[name] = cells(frame, name)
        columns[f"ratio's {level} interval"] = list(map(interval_text, frame[low], frame[high]))
    columns |= {name: cells(frame, name) for name in tests}
    rounding = _SAME * frame["std_err"].fillna(0) + 1e-9 * values.abs()
    remedies = [prediction_words(state)] * bool((np.abs(frame["coef"] - values) > rounding).any())
    remedies += [f"The other {rest:,} are in `summary_frame()`."] * bool(rest)
    footer = remark(f"Estimates are from {estimate_words(state)}.", " ".join(remedies))
    labels, printed = _lay_out(state, frame, columns, by_block=bool(rest))
    return SummaryTable(title, footer, len(labels), frame[[*labels, *_NUMBERS, *ratios]], printed)


def with_fixed_terms(state: FitState) -> Entries:
    """Return the fit's entries, with blank ones for any intercepts and adjusters that it lacks."""
    entries, lacking = state.entries, np.ones(state.fixed.shape, dtype=bool)
    fixed = entries.term < state.first_covariate
    lacking[entries.term[fixed], entries.response[fixed]] = False
    if not lacking.any() or state.mode == "none":
        return entries
    return Entries.join([entries, Entries.blank(*np.nonzero(lacking))])


def _ratios(state: FitState, entries: Entries, table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the columns of odds or rate ratios that go with a tidy table of `entries`."""
    names = np.array([family.ratio_name or "" for family in state.design.laws.families])
    if not (kinds := sorted(set(names) - {""})):
        return {}
    headings = kinds[0] if len(kinds) == 1 else "ratio", "ratio_low", "ratio_high"
    has_ratio = names[entries.response] != ""
    with np.errstate(over="ignore"):
        values = np.exp(table[["estimate", "ci_low", "ci_high"]].to_numpy().T)
    return dict(zip(headings, np.where(has_ratio, values, np.nan), strict=True))


def _lay_out(
    state: FitState, frame: pd.DataFrame, columns: dict[str, list[str]], by_block: bool
) -> tuple[list[str], list[list[str]]]:
    """Return the frame's columns of names, and the printed `columns` under their responses.

    With `by_block` they are under their blocks, whose prefixes the names then lose.
    """
    labels = ["covariate", "response"][: len(state.design.y.labels)]
    headings, names = cells(frame, "response"), cells(frame, "covariate")
    if len(state.design.y.labels) == 1:
        headings = [""] * len(names)
    elif by_block:
        groups = zip(cells(frame, "covariate_group"), cells(frame, "response_group"), strict=True)
        for i, (x_group, y_group) in enumerate(groups):
            whole = names[i], headings[i]
            short = _within(x_group, names[i]), _within(y_group, headings[i])
            # A heading that shortens no name would only repeat it.
            headings[i] = f"{x_group} on {y_group}" * (short != whole)
            names[i] = " on ".join(short[bool(headings[i]) and short[0] == x_group :])
    rows = zip(headings, names, *columns.values(), strict=True)
    indented = ([heading, "  " * bool(heading) + name, *rest] for heading, name, *rest in rows)
    return labels, [["", *columns], *under_headings(indented)]


def _within(group: str, name: str) -> str:
    """Drop the prefix that a column's name shares with its group."""
    rest = name.removeprefix(group)
    return rest[1:] if rest != name and rest[1:] and rest[0] in "._:-/ " else name


def _without_errors(state: FitState, most: int | None) -> SummaryTable:
    covariate, response, value = state.nonzero
    order = np.argsort(-np.abs(value), kind="stable")[:most]
    term, owner = state.first_covariate + covariate[order], response[order]
    if not (rest := len(value) - len(order)) and state.fixed.size <= _FEW_FIXED:
        fixed_term, fixed_owner = np.indices(state.fixed.shape).reshape(2, -1)
        term, owner = np.r_[fixed_term, term], np.r_[fixed_owner, owner]
    frame = pd.DataFrame({"coef": state.coef_at(term, owner)})
    frame["standardized"] = frame["coef"] * state.standard_units(term, owner)
    columns = {name: cells(frame, name) for name in frame.columns}
    frame["covariate"] = state.terms[term].to_flat_index()
    frame["response"] = state.design.y.labels[owner].to_flat_index()
    footer = remark("", f"The other {rest:,} are in `params`." * bool(rest))
    labels, printed = _lay_out(state, frame, columns, by_block=False)
    frame = frame[[*labels, *columns]]
    return SummaryTable("Largest coefficients", footer, len(labels), frame, printed)
