"""What a selection found and how, in plain words."""

from collections.abc import Hashable, Sequence

import numpy as np

from nbsmodels._types import Bools
from nbsmodels.errors import name_some
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search_details import SearchDetails
from nbsmodels.selection.selectors import selector_for
from nbsmodels.selection.testing.marginal_pass import Marginal
from nbsmodels.selection.testing.multiplicity import adjust_pvalues

# From this share of marginally associated blocks, the marginal test no longer discriminates.
_NEARLY_ALL = 0.8
_MANY_GROUPS, _LISTED = 5, 3

Names = Sequence[Hashable]


def marginal_findings(marginal: Marginal, selected: Bools, options: SelectOptions) -> list[str]:
    """Say when testing each block on its own tells the blocks apart no longer."""
    qvalues = adjust_pvalues(marginal.pvalue, options.error_control)
    associated, tested = int((qvalues <= options.alpha).sum()), np.isfinite(qvalues).sum()
    if len(selected) < _MANY_GROUPS or associated < max(_NEARLY_ALL * tested, 1):
        return []
    finding = f"Nearly all blocks ({associated} of {tested}) are marginally associated."
    if selected.sum() >= _NEARLY_ALL * tested:
        finding += (
            " Being selected therefore says little here: the default selector tests each block "
            "given the others."
        )
    return [finding]


def search_findings(
    details: SearchDetails, x_names: Names, y_names: Names, barred: int, options: SelectOptions
) -> list[str]:
    """Name the signal that no group claims, the alternatives, the carriers and any cap."""
    findings = []
    holding = np.flatnonzero(details.joint_pvalue <= options.alpha / len(y_names)).tolist()
    if together := name_some(y_names[j] for j in holding):
        findings.append(
            f"Together the covariate groups hold signal for {together}, but no one group "
            "stands out from the rest; see the leading blocks."
        )
    rivals: dict[tuple[int, int], list[str]] = {}
    for k, j, rival in details.alternatives.tolist():
        rivals.setdefault((k, j), [str(x_names[k])]).append(str(x_names[rival]))
    if rivals:
        sets = [f"{', or '.join(names)} (for {y_names[j]})" for (_, j), names in rivals.items()]
        findings.append(f"The data cannot tell which group it is: {_listed(sets)}.")
    if details.carriers:
        carried = [f"{name} for {x_names[k]}" for k, _, name in details.carriers]
        findings.append(f"One response carries the block: {_listed(carried)}.")
    if barred:
        cause = "The search went in a circle and stopped"
        if selector_for(options).takes_max_groups:
            cause = "max_groups stopped the search"
        findings.append(
            f"{cause}: {barred} more block{'s' * (barred > 1)} would pass, and "
            f"{'have' if barred > 1 else 'has'} no q-value."
        )
    return findings


def _listed(items: list[str]) -> str:
    rest = len(items) - _LISTED
    return "; ".join(items[:_LISTED]) + f"; and {rest} more in `blocks`" * (rest > 0)


def method_note(options: SelectOptions, draws: int | None, details: SearchDetails | None) -> str:
    """Say where the block p-values come from, and what they assume."""
    independent = "independent rows" if details else "independent rows of equal variance"
    assumption = f"They assume {independent}; for time series see block_length=."
    if options.block_length is not None:
        assumption = f"They take runs of {options.block_length} rows as independent."
    if details is not None:
        given = "the other selected groups" + " and a background" * bool(details.background.any())
        count = f"{draws:,} random " if options.draws_signs else ""
        source = f"allow for {given}, and come from {count}sign flips"
    elif draws is None:
        source = "test each block on its own"
    else:
        scheme = " within strata" if options.strata is not None else ""
        if options.block_length is not None:
            scheme = f" in runs of {options.block_length}"
        source = (
            f"come from {draws:,} permutations of rows{scheme}, so none is below "
            f"{1 / (draws + 1):.1g}"
        )
    return f"Block p-values {source}. {assumption}"
