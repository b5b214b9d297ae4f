"""One block of a fit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats
from nbsmodels.display import Summary
from nbsmodels.inference import Entries, WaldResult
from nbsmodels.results import hypotheses
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.content import summarize_block
from nbsmodels.runtime.memory import explains_memory


def interval_frame(low: pd.DataFrame, high: pd.DataFrame) -> pd.DataFrame:
    """Stack limits (terms by responses) into columns 0 and 1, indexed by response and term."""
    index = pd.MultiIndex.from_product([low.columns, low.index], names=["response", "term"])
    return pd.DataFrame({0: low.to_numpy().T.ravel(), 1: high.to_numpy().T.ravel()}, index=index)


@explains_memory
@dataclass(frozen=True, eq=False, repr=False)
class BlockResults:
    """One covariate group's effect on one response group; made by `Results.block`.

    The frames are the group's covariates by the group's responses, and mean what they do on
    `Results`. An entry that lies in no selected block is 0, without a standard error.
    """

    _state: FitState
    _k: int
    _j: int

    @property
    def selected(self) -> bool:
        """Whether the block is selected."""
        return bool(self._state.selection.mask[self._k, self._j])

    @property
    def score(self) -> float:
        """The block's NBS score."""
        return float(self._state.selection.marginal.score[self._k, self._j])

    @property
    def _members(self) -> tuple[np.ndarray, np.ndarray]:
        design = self._state.design
        return design.x_groups.members[self._k], design.y_groups.members[self._j]

    @property
    def _entries(self) -> Entries:
        (columns, responses), entries = self._members, self._state.entries
        inside = np.isin(entries.term - self._state.first_covariate, columns)
        inside &= np.isin(entries.response, responses) & np.isin(entries.block, (-1, self._k))
        return entries.take(inside)

    def _label(self, values: Floats) -> pd.DataFrame:
        (columns, responses), design = self._members, self._state.design
        return pd.DataFrame(values, design.x.labels[columns], design.y.labels[responses])

    def _spread(self, values: Floats) -> pd.DataFrame:
        (columns, responses), entries = self._members, self._entries
        dense = np.full((len(columns), len(responses)), np.nan)
        rows = pd.Index(columns).get_indexer(entries.term - self._state.first_covariate)
        dense[rows, pd.Index(responses).get_indexer(entries.response)] = values
        return self._label(dense)

    @property
    def params(self) -> pd.DataFrame:
        """The block's part of `Results.block_params`."""
        (columns, responses), state = self._members, self._state
        if state.blockwise:
            units = state.design.y.scale[responses] / state.design.x.scale[columns, None]
            return self._label(state.coefficients.of_block(state.design, self._k, self._j) * units)
        terms, owners = np.meshgrid(state.first_covariate + columns, responses, indexing="ij")
        return self._label(state.block_coef_at(terms.ravel(), owners.ravel()).reshape(terms.shape))

    @property
    def estimates(self) -> pd.DataFrame:
        """The centres of the intervals."""
        return self._spread(self._entries.estimate)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `estimates`."""
        return self._spread(self._entries.std_err)

    @property
    def tvalues(self) -> pd.DataFrame:
        """`estimates` over `bse`."""
        return self._spread(self._entries.statistic)

    @property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values."""
        return self._spread(self._entries.pvalues)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower (0) and upper (1) limits, indexed by response and term."""
        low, high = self._entries.limits(alpha)
        return interval_frame(self._spread(low), self._spread(high))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the block's rows of `Results.summary_frame`."""
        entries, design = self._entries, self._state.design
        table = self._state.tidy(entries, alpha)
        table["covariate_group"] = [design.x_groups.names[self._k]] * len(table)
        table["response_group"] = [design.y_groups.names[self._j]] * len(table)
        return table

    def wald_test(self, response: Hashable = None) -> WaldResult:
        """Test that the whole block, or its column for one `response`, is zero."""
        self._state.require_inference()
        return hypotheses.wald_block(self._state, self._k, self._j, response)

    def summary(
        self, alpha: float = 0.05, max_coefs: int | None = 40, *, explain: bool = False
    ) -> Summary:
        """Summarise the block, with its `max_coefs` strongest coefficients (None for all)."""
        return summarize_block(
            self._state, (self._k, self._j), self._entries, alpha, max_coefs, explain
        )

    def __repr__(self) -> str:
        design, verdict = self._state.design, "selected" if self.selected else "not selected"
        names = design.x_groups.names[self._k], design.y_groups.names[self._j]
        return f"<Block {names[0]} -> {names[1]}: {verdict}>"
