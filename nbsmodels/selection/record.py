"""Which blocks were chosen, and on what evidence."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.notes import Note, doubt
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design, Groups
from nbsmodels.selection.findings import marginal_findings, search_findings
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.selectors import selector_for
from nbsmodels.selection.testing.marginal_pass import Marginal
from nbsmodels.selection.verdicts import SearchDetails, Verdicts

# Gives a fit's further columns, such as its shares, for the blocks at the positions (k, j).
MoreColumns = Callable[[Ints, Ints], Mapping[str, Any]]


def group_index(groups: Groups, name: str) -> pd.Index:
    """Return the groups' names as an index."""
    return pd.Index(list(groups.names), name=name, tupleize_cols=False)


def block_frame(values: np.ndarray, x_groups: Groups, y_groups: Groups) -> pd.DataFrame:
    """Label a copy of a (K, J) array by its groups."""
    rows = group_index(x_groups, "covariate_group")
    return pd.DataFrame(values, rows, group_index(y_groups, "response_group"), copy=True)


@dataclass(frozen=True, eq=False, repr=False)
class SelectionRecord:
    """All that a `Selection` knows, which describes the attributes."""

    x_groups: Groups
    y_groups: Groups
    options: SelectOptions
    nobs: int
    ranks: Ints
    marginal: Marginal
    verdicts: Verdicts
    qvalue: Floats
    threshold: float | None
    n_permutations: int | None
    design_notes: tuple[str, ...]
    fingerprint: str
    details: SearchDetails | None = None
    cautions: tuple[str, ...] = ()

    def describes(self, design: Design) -> bool:
        """Tell whether the selection was made on exactly these data and groups."""
        return self.fingerprint == design.fingerprint

    @property
    def mask(self) -> Bools:
        """The selected blocks as a (K, J) array."""
        return self.verdicts.selected

    @property
    def has_background(self) -> bool:
        """Whether there are groups enough to ask which blocks stand out."""
        return self.details is not None and self.details.stands_out is not None

    @property
    def leading_mask(self) -> Bools:
        """The blocks (K, J) that stand out, as an array."""
        if self.details is None or self.details.stands_out is None:
            return self.mask
        return self.details.stands_out & self.mask

    @property
    def on_background(self) -> Bools:
        """The response groups (J,) that ``background="auto"`` fits on a background."""
        if self.details is None:
            return np.zeros(len(self.y_groups), dtype=bool)
        # Where all of many groups are selected, the small effects lie inside the blocks.
        everywhere = self.has_background & self.mask[self.ranks > 0].all(axis=0)
        return self.details.background | everywhere

    @property
    def selected(self) -> pd.DataFrame:
        """Whether each block is selected."""
        return block_frame(self.mask, self.x_groups, self.y_groups)

    @property
    def scores(self) -> pd.DataFrame:
        """Each block's NBS score; NaN for a group of rank 1."""
        return block_frame(self.marginal.score, self.x_groups, self.y_groups)

    @property
    def pvalues(self) -> pd.DataFrame:
        """The p-value behind each block's verdict, conditional or marginal."""
        return block_frame(self.verdicts.pvalue, self.x_groups, self.y_groups)

    @property
    def qvalues(self) -> pd.DataFrame:
        """Those p-values, adjusted for the number of blocks."""
        return block_frame(self.qvalue, self.x_groups, self.y_groups)

    def ranking(self) -> tuple[Ints, Ints]:
        """Return the positions (k, j) of all blocks.

        Those that stand out come first, then the other selected ones, then the rest; each part
        by p-value, or by score under a rule that cuts on it.
        """
        verdicts, by_score = self.verdicts, selector_for(self.options).needs_score
        evidence = -self.marginal.score if by_score else verdicts.pvalue
        keys = (-verdicts.z, evidence, ~verdicts.selected, ~self.leading_mask)
        return np.divmod(np.lexsort([key.ravel() for key in keys]), len(self.y_groups))

    @property
    def blocks(self) -> pd.DataFrame:
        """One row for each block, selected blocks first and the strongest evidence on top."""
        return self.blocks_at(*self.ranking())

    def blocks_at(self, k: Ints, j: Ints) -> pd.DataFrame:
        """Return the rows of `blocks` for the blocks at the positions (k, j)."""
        positions = list(zip(k.tolist(), j.tolist(), strict=True))
        carried = self.details.sole_responses if self.details else ()
        alternatives, sole_responses = self._alternatives(), {c[:2]: c[2] for c in carried}
        kinds = np.array(["marginal", "conditional"], dtype=object)
        table = {
            "covariate_group": group_index(self.x_groups, "")[k],
            "response_group": group_index(self.y_groups, "")[j],
            "n_covariates": self.x_groups.sizes[k],
            "n_responses": self.y_groups.sizes[j],
            "rank": self.ranks[k],
            "score": self.marginal.score[k, j],
            "r_squared": self.marginal.share[k, j],
            "p_value": self.verdicts.pvalue[k, j],
            "q_value": self.qvalue[k, j],
            "selected": self.mask[k, j],
            "verdict": kinds[self.verdicts.conditional[k, j].astype(np.intp)],
            "marginal_p_value": self.marginal.pvalue[k, j],
            "alternatives": [alternatives.get(block, ()) for block in positions],
            "carried_by": [sole_responses.get(block, "") for block in positions],
            "stands_out": self.leading_mask[k, j],
        }
        if selector_for(self.options).ordered:
            steps = pd.Series(self.verdicts.step[k, j], dtype="Int64")
            table["step"] = steps.where(self.mask[k, j])
        return pd.DataFrame(table)

    def _alternatives(self) -> dict[tuple[int, int], tuple[Hashable, ...]]:
        """Return the groups that could stand in for a selected block (k, j), likeliest first."""
        found: dict[tuple[int, int], tuple[Hashable, ...]] = {}
        for k, j, rival in [] if self.details is None else self.details.alternatives.tolist():
            found[k, j] = (*found.get((k, j), ()), self.x_groups.names[rival])
        return found

    @property
    def description(self) -> str:
        """The selector and its level, in a few words."""
        selector = selector_for(self.options)
        words = selector.describe(self.options) if selector.describe else selector.name
        return words + " against the background" * (self.options.against == "background")

    @property
    def remarks(self) -> tuple[str, ...]:
        """The `cautions`, and what qualifies the verdicts."""
        if self.details is None:
            found = marginal_findings(self.marginal, self.mask, self.options)
        else:
            names = self.x_groups.names, self.y_groups.names
            found = search_findings(self.details, *names, self.n_barred, self.options)
        # A fit saved by version 0.3 or earlier has its cautions as plain text.
        cautions = (c if isinstance(c, Note) else doubt(c) for c in self.cautions)
        return (*cautions, *found, *selector_for(self.options).findings(self.verdicts))

    @property
    def n_barred(self) -> int:
        """The number of blocks that passed their test and still are not selected."""
        return int((np.isnan(self.qvalue) & np.isfinite(self.verdicts.pvalue)).sum())

    def shown(self, k: Ints, j: Ints, shares: MoreColumns | None = None) -> pd.DataFrame:
        """Return `blocks_at` for a summary, which has `stands_out` only where it can differ.

        A fit's `shares` are added as columns.
        """
        differs = self.has_background and self.options.against == "zero"
        table = self.blocks_at(k, j).drop(columns=[] if differs else "stands_out")
        return table if shares is None else table.assign(**shares(k, j))
