"""The Selection: a selector's record, with the words and tables that present it."""

from dataclasses import dataclass

from nbsmodels.display import Summary
from nbsmodels.selection import listing
from nbsmodels.selection.findings import standing_out
from nbsmodels.selection.record import MoreColumns, SelectionRecord


@dataclass(frozen=True, eq=False, repr=False)
class Selection(SelectionRecord):
    """The blocks that a selector chose. Pass it to `fit` as ``selector=``.

    Attributes
    ----------
    selected, scores, pvalues, qvalues : pandas.DataFrame
        Covariate groups by response groups.
    blocks : pandas.DataFrame
        One row for each block, best first.
    nobs : int
        The number of rows on which the blocks were selected.
    threshold : float or None
        The cut on the score, for "mirror" and a fixed threshold.
    n_permutations : int or None
        None where p-values come from the closed-form moments.
    cautions : tuple of str
        What is wrong with the rows; the summary starts with these.
    details : object or None
        What the default selector found besides its verdicts; `blocks` and `findings` present it.
    """

    @property
    def findings(self) -> tuple[str, ...]:
        """What a reader must know beside the block table, in plain words."""
        findings = [] if self.mask.any() else ["No block was selected."]
        if self.has_background and self.mask.any():
            counts = int(self.leading_mask.sum()), int(self.mask.sum())
            findings.append(standing_out(*counts, self.options))
        return (*findings, *self.remarks)

    @property
    def notes(self) -> tuple[str, ...]:
        """How the p-values were found, and what was special about the groups."""
        remarks = self.remarks
        own = [note for note in listing.cautions_of(self) if note not in remarks]
        return (*own, *listing.definitions_of(self))

    def summary(
        self, max_blocks: int | None = listing.DEFAULT_BLOCKS, *, explain: bool = False
    ) -> Summary:
        """Summarise the selection; the arguments are those of `Results.summary`."""
        return listing.selection_summary(self, max_blocks, explain)

    def summary_with(self, shares: MoreColumns | None, max_blocks: int | None) -> Summary:
        """Return `summary`, with a fit's shares of variance."""
        return listing.selection_summary(self, max_blocks, False, shares)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
