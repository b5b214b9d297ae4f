"""One block of a fit, and the frames that it has in common with the whole."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from nbsmodels.core.types import Floats
from nbsmodels.display import Summary
from nbsmodels.inference import Entries, WaldResult
from nbsmodels.results.hypotheses import wald_block
from nbsmodels.results.prediction import long_frame
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.content import summarize_block
from nbsmodels.runtime.memory import explains_memory


@explains_memory
class EntryFrames(ABC):
    """The columns of an inference table, each as a frame of terms by responses."""

    @property
    @abstractmethod
    def _entries(self) -> Entries: ...

    @abstractmethod
    def _spread(self, values: Floats) -> pd.DataFrame: ...

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The centres of the intervals, shaped like `params`."""
        return self._spread(self._entries.estimate)

    @cached_property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `estimates`."""
        return self._spread(self._entries.std_err)

    @cached_property
    def tvalues(self) -> pd.DataFrame:
        """`estimates` over `bse`."""
        return self._spread(self._entries.statistic)

    @cached_property
    def pvalues(self) -> pd.DataFrame:
        """Two-sided p-values, not adjusted for their number."""
        return self._spread(self._entries.pvalues)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower (0) and upper (1) limits, indexed by response and term."""
        low, high = map(self._spread, self._entries.limits(alpha))
        return long_frame(low, {0: low, 1: high}, "term")


@explains_memory
class BlockResults(EntryFrames):
    """One covariate group's effect on one response group; made by `Results.block`.

    The frames are the group's covariates by the group's responses, and mean what they do on
    `Results`. An entry that lies in no selected block is 0, without a standard error.
    """

    def __init__(self, state: FitState, k: int, j: int) -> None:
        self._state, self._block = state, (k, j)
        x, y = state.design.x_groups, state.design.y_groups
        self._names = x.names[k], y.names[j]
        self._columns, self._responses = x.members[k], y.members[j]

    @property
    def selected(self) -> bool:
        """Whether the block is selected."""
        return bool(self._state.mask[self._block])

    @property
    def score(self) -> float:
        """The block's NBS score."""
        return float(self._state.selection.marginal.score[self._block])

    @cached_property
    def _entries(self) -> Entries:
        return self._state.entries_of(*self._block)

    def _label(self, values: Floats) -> pd.DataFrame:
        x, y = self._state.design.x, self._state.design.y
        return pd.DataFrame(values, x.labels[self._columns], y.labels[self._responses])

    def _spread(self, values: Floats) -> pd.DataFrame:
        dense = np.full((len(self._columns), len(self._responses)), np.nan)
        rows = pd.Index(self._columns).get_indexer(self._entries.term - self._state.first_covariate)
        dense[rows, pd.Index(self._responses).get_indexer(self._entries.response)] = values
        return self._label(dense)

    @property
    def params(self) -> pd.DataFrame:
        """The block's part of `Results.block_params`."""
        state, columns, responses = self._state, self._columns, self._responses
        if state.blockwise:
            units = state.design.y.scale[responses] / state.design.x.scale[columns, None]
            return self._label(state.coefficients.of_block(state.design, *self._block) * units)
        terms, owners = np.meshgrid(state.first_covariate + columns, responses, indexing="ij")
        return self._label(state.block_coef_at(terms.ravel(), owners.ravel()).reshape(terms.shape))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the block's rows of `Results.summary_frame`."""
        table = self._state.tidy(self._entries, alpha)
        table["covariate_group"], table["response_group"] = ([n] * len(table) for n in self._names)
        return table

    def wald_test(self, response: Hashable = None) -> WaldResult:
        """Test that the whole block, or its column for one `response`, is zero."""
        self._state.require_inference()
        return wald_block(self._state, *self._block, response)

    def summary(
        self, alpha: float = 0.05, max_coefs: int | None = 40, *, explain: bool = False
    ) -> Summary:
        """Summarise the block, with its `max_coefs` strongest coefficients (None for all)."""
        return summarize_block(self._state, *self._block, alpha, max_coefs, explain)

    def __repr__(self) -> str:
        verdict = "selected" if self.selected else "not selected"
        return f"<Block {self._names[0]} -> {self._names[1]}: {verdict}>"
