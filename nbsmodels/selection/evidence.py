"""What a selector is given, and what it hands back."""

from dataclasses import dataclass

import numpy as np

from nbsmodels.core.types import Bools, Floats
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.runtime.tasks import Execution
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.testing.block_tests import BlockTester
from nbsmodels.selection.testing.marginal_pass import Marginal
from nbsmodels.selection.verdicts import SearchDetails, Verdicts


@dataclass(frozen=True, eq=False)
class Decision:
    """A selector's answer."""

    verdicts: Verdicts
    qvalue: Floats  # The verdicts' p-values (K, J), adjusted for the number of blocks
    threshold: float | None = None  # The cut on the score, if there is one
    details: SearchDetails | None = None
    notes: tuple[str, ...] = ()  # Footnotes to the summary


@dataclass(frozen=True, eq=False)
class Evidence:
    """Every block tested on its own, and the means to test further."""

    tester: BlockTester  # Its `spans` hold the design
    marginal: Marginal
    qvalue: Floats  # The marginal p-values (K, J), adjusted for the number of blocks
    options: SelectOptions
    draws: int | None  # The number of sign flips, where they are drawn at random
    execution: Execution
    shared: SharedBasis

    @property
    def passed(self) -> Bools:
        """The blocks (K, J) that are marginally associated at level alpha."""
        return self.qvalue <= self.options.alpha

    @property
    def existing(self) -> Bools:
        """The blocks (K, J) that have varying columns on both sides."""
        spans = self.tester.spans
        return np.outer(spans.ranks > 0, spans.design.y_groups.sizes > 0)

    def decide(self, selected: Bools, threshold: float | None = None) -> Decision:
        """Select these blocks (K, J), with the marginal tests as their verdicts."""
        never, marginal = np.zeros(selected.shape, dtype=bool), self.marginal
        verdicts = Verdicts(selected, never, marginal.pvalue, marginal.z, never.astype(np.intp))
        return Decision(verdicts, self.qvalue, threshold)
