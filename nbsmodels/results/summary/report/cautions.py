"""What limits the findings, said without the advice that only an analyst can follow."""

from nbsmodels.core.notes import by_gravity
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.cautions import fit_cautions, interval_cautions
from nbsmodels.results.summary.report.elements import bullets, plain
from nbsmodels.results.summary.report.rule import moderate_blocks


def doubts_section(state: FitState) -> list[str]:
    """List what makes the p-values doubtful."""
    doubts = by_gravity(fit_cautions(state) + interval_cautions(state, state.entries))[0]
    return [bullets(plain(note.fact) for note in doubts)]


def cautions_section(state: FitState) -> list[str]:
    """List the other cautions about these data, and then the limits of any such analysis."""
    items = [plain(note.fact) for note in by_gravity(fit_cautions(state))[1]]
    return [bullets([*items, _chance(state), _rows(state), _meaning(state)])]


def _chance(state: FitState) -> str:
    """Say that what was selected has had luck on its side."""
    selection, total = state.selection, int(state.selection.mask.sum())
    if state.selector.fixed or not total:
        return ""
    is_split = state.inference_rows is not None
    words = (
        f"{selection.nobs:,} of the rows chose the blocks, and the other "
        f"{state.inference.design.nobs:,} measured their size, so the choice does not inflate it."
    ) * is_split
    if not state.selector.by_pvalue:
        return words or "The same rows chose the blocks and measured them, which can inflate them."
    if not (count := int(moderate_blocks(state).sum())):
        return words
    which = f"{count:,} of the {total:,} selected blocks" if total > 1 else "the selected block"
    them, size = ("it", "its size is") if count == 1 else ("them", "their sizes are")
    doubt = (
        f"The evidence for {which} is only moderate. A repeat of the study might not select {them}"
    )
    return f"{doubt}. {words}" if is_split else f"{doubt}, and {size} probably overstated."


def _rows(state: FitState) -> str:
    options = state.selection.options
    if not state.selector.by_pvalue:
        return ""
    if options.clusters is not None:
        return (
            "The tests allow for rows that belong together, in the clusters that the analyst gave."
        )
    if options.run_length is not None:
        return (
            f"The tests take the rows as a series, with a memory under {options.run_length} rows."
        )
    return (
        "The tests take the rows as independent. Repeated measurements of one subject, cage or "
        "batch make the evidence look stronger than it is."
    )


def _meaning(state: FitState) -> str:
    mask = state.selection.mask
    words = "An association does not prove a cause." * bool(mask.any())
    if mask.any() and not mask.all() and not state.selector.fixed:
        words += " A block that is not selected may still have an effect that these data miss."
    return words
