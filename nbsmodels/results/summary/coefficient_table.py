"""The summary's table of coefficients. Its headings are those of `summary_frame`."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from nbsmodels._types import Floats, Ints
from nbsmodels.display.numbers import count_text, number_text, pvalue_text
from nbsmodels.display.table import SummaryTable, tabulate
from nbsmodels.inference import Entries
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.family_words import ratios
from nbsmodels.selection.testing.multiplicity import adjust_pvalues

# Beside the strongest coefficients of one response, this many fixed terms still take little room.
_FEW_FIXED = 6
# A coefficient within this many standard errors of its estimate is the same number.
_SAME = 1e-6


class CoefficientTable:
    """Some entries of a fit, to be shown whole or by their strongest."""

    def __init__(self, state: FitState, entries: Entries, alpha: float) -> None:
        self.state, self.entries, self.alpha = state, entries, alpha
        self.is_covariate = entries.term >= state.first_covariate
        self.adjusted: Floats = adjust_pvalues(
            np.where(self.is_covariate, entries.pvalues(state.inference.options.use_t), np.nan),
            "bh",
        )

    def survivors(self) -> list[str]:
        """Say how many coefficients pass a test that allows for their number."""
        if not (tested := int(np.isfinite(self.adjusted).sum())):
            return []
        passed = int((self.adjusted <= self.alpha).sum())
        return [
            f"{passed:,} of {count_text(tested, 'coefficient')} "
            f"{'is' if passed == 1 else 'are'} significant at {100 * self.alpha:g}% after a "
            "Benjamini-Hochberg adjustment."
        ]

    def show(self, most: int | None) -> SummaryTable:
        """Tabulate all entries if there are at most `most`, or else the strongest covariates."""
        state, entries = self.state, self.entries
        if state.inference.options.mode == "none":
            return _without_errors(state, most)
        covariates, fixed = np.flatnonzero(self.is_covariate), np.flatnonzero(~self.is_covariate)
        intervals = f"with {100 * (1 - self.alpha):g}% intervals"
        if most is None or (len(covariates) <= most and len(fixed) <= max(most, _FEW_FIXED)):
            tests = {"z": _statistic_text, "p_value": pvalue_text}
            return self._table(f"Coefficients, {intervals}", np.arange(len(entries.term)), tests)
        rows = covariates[state.strongest(entries.take(covariates), most)]
        tests = {"p_adjusted": pvalue_text}
        if len(state.design.y.labels) == 1 and len(fixed) <= _FEW_FIXED:
            rows, tests = np.r_[fixed, rows], {"p_value": pvalue_text, **tests}
        rest = int(len(covariates) - self.is_covariate[rows].sum())
        footer = f"... {rest:,} more; see `summary_frame()`." if rest else ""
        return self._table(f"Strongest coefficients, {intervals}", rows, tests, footer)

    def _table(
        self, title: str, rows: Ints, tests: Mapping[str, Callable[[float], str]], footer: str = ""
    ) -> SummaryTable:
        ordered = np.sort(rows)
        frame = self.state.tidy(self.entries.take(ordered), self.alpha)
        more = ratios(self.state, self.entries.take(ordered), frame)
        frame = frame.assign(p_adjusted=self.adjusted[ordered], **more).iloc[
            np.searchsorted(ordered, rows)
        ]
        differs = ~(np.abs(frame["coef"] - frame["estimate"]) <= _SAME * frame["std_err"])
        numbers = ["coef"] * int(differs.any())
        numbers += ["estimate", "std_err", *(more or ["ci_low", "ci_high"])]
        formats = {**dict.fromkeys(numbers, number_text), **tests}
        return tabulate(title, frame, _labels(self.state), formats, footer)


def with_fixed_terms(state: FitState) -> Entries:
    """Return the fit's entries, with blank ones for any intercepts and adjusters that it lacks."""
    entries, lacking = state.entries, np.ones(state.fixed.shape, dtype=bool)
    fixed = entries.term < state.first_covariate
    lacking[entries.term[fixed], entries.response[fixed]] = False
    if not lacking.any() or state.inference.options.mode == "none":
        return entries
    return Entries.join([entries, Entries.blank(*np.nonzero(lacking))])


def _statistic_text(value: float) -> str:
    return number_text(value, ".2f" if abs(value) < 1e5 else ".2g")


def _labels(state: FitState) -> list[str]:
    return ["covariate", "response"] if len(state.design.y.labels) > 1 else ["covariate"]


def _without_errors(state: FitState, most: int | None) -> SummaryTable:
    covariate, response, value = state.nonzero
    order = np.argsort(-np.abs(value), kind="stable")[:most]
    term, owner = state.first_covariate + covariate[order], response[order]
    design, rest = state.design, len(value) - len(order)
    if not rest and state.fixed.size <= _FEW_FIXED:
        fixed_term, fixed_owner = np.indices(state.fixed.shape).reshape(2, -1)
        term, owner = np.r_[fixed_term, term], np.r_[fixed_owner, owner]
    coef, scales = state.coef_at(term, owner), np.r_[np.nan, design.z.scale, design.x.scale]
    frame = pd.DataFrame(
        {
            "covariate": state.terms[term].to_flat_index(),
            "response": design.y.labels[owner].to_flat_index(),
            "coef": coef,
            "standardized": coef * scales[term] / state.response_units[owner],
        }
    )
    formats = dict.fromkeys(["coef", "standardized"], number_text)
    footer = f"... {rest:,} more; see `params`." if rest else ""
    return tabulate("Largest coefficients", frame, _labels(state), formats, footer)
