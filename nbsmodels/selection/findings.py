"""What a selection found and how, in plain words."""

from collections.abc import Hashable, Sequence

import numpy as np

from nbsmodels.core.notes import Note, remark
from nbsmodels.core.types import Bools
from nbsmodels.errors import name_some
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.selectors import selector_for
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.selection.testing.marginal_pass import Marginal
from nbsmodels.selection.testing.multiplicity import adjust_pvalues
from nbsmodels.selection.verdicts import SearchDetails

# From this share of marginally associated blocks, the marginal test no longer discriminates.
_NEARLY_ALL = 0.8
_MANY_GROUPS, _LISTED = 5, 3

Names = Sequence[Hashable]


def group_notes(spans: GroupSpans, selected: Bools, searched: bool) -> tuple[str, ...]:
    """Name the groups that were absorbed, identical, or tested through a subset."""
    design, notes = spans.design, []
    names = design.x_groups.names
    absorbed = [names[k] for k in np.flatnonzero((spans.ranks == 0) & (design.x_groups.sizes > 0))]
    left = [response.values.shape[1] for response in spans.responses]
    absorbed += [design.y_groups.names[j] for j in np.flatnonzero(left < design.y_groups.sizes)]
    if absorbed:
        notes.append(
            f"The adjusters fully determine columns of {name_some(absorbed)}, "
            "which therefore take no part in the selection."
        )
    twins = np.flatnonzero((spans.twin != np.arange(len(names))) & selected.any(axis=1))
    if len(twins):
        pairs = (f"{names[spans.twin[k]]}' = '{names[k]}" for k in twins)
        notes.append(
            "These groups span the same columns, so the data cannot tell them apart and they "
            f"share one verdict: {name_some(pairs)}."
        )
    if spans.wide.any():
        notes.append(
            f"Groups with about as many columns as rows, or more "
            f"({name_some(names[k] for k in np.flatnonzero(spans.wide))}), "
            f"{'get their score from' if searched else 'were tested on'} a subset of columns "
            "chosen on half of the rows and scored on the other half."
        )
    return tuple(notes)


def marginal_findings(marginal: Marginal, selected: Bools, options: SelectOptions) -> list[str]:
    """Say when testing each block on its own tells the blocks apart no longer."""
    qvalues = adjust_pvalues(marginal.pvalue, options.error_control)
    associated, tested = int((qvalues <= options.alpha).sum()), np.isfinite(qvalues).sum()
    is_most = min(associated, selected.sum()) >= max(_NEARLY_ALL * tested, 1)
    if len(selected) < _MANY_GROUPS or not is_most or not selector_for(options).by_pvalue:
        return []
    fact = f"Nearly all blocks ({associated} of {tested}) are marginally associated."
    remedy = "The default selector tests each block given the others."
    return [Note(f"{fact} Being selected therefore says little here.", remedy)]


def standing_out(count: int, n_selected: int, options: SelectOptions, mark: str = "") -> str:
    """Say how many of the selected blocks, those with the `mark`, exceed the background."""
    if options.against == "background":
        return "Only blocks that stand out from the background are selected. More may be non-zero."
    verb = "stands" if count < 2 else "stand"
    return (
        f"Of the {n_selected:,} non-zero block{'s' * (n_selected > 1)}, "
        f"{f'{count:,}{mark}' if count else 'none'} {verb} out from the background of small "
        "effects in all groups."
    )


def equal_variances(groups: Names) -> str:
    """Say whose tests permuted the rows."""
    return f"The tests of {name_some(groups)} assume equal variances, as the F test does."


def search_findings(
    details: SearchDetails, x_names: Names, y_names: Names, barred: int, options: SelectOptions
) -> list[str]:
    """Name the signal that no group claims, the alternatives, the sole responses and any cap."""
    findings: list[str] = []
    holding = np.flatnonzero(details.joint_pvalue <= options.alpha / len(y_names)).tolist()
    if together := name_some(y_names[j] for j in holding):
        fact = f"Together the covariate groups hold signal for {together}"
        findings.append(Note(f"{fact}, but it cannot be put down to any one group."))
    rivals: dict[tuple[int, int], list[str]] = {}
    for k, j, rival in details.alternatives.tolist():
        rivals.setdefault((k, j), [str(x_names[k])]).append(str(x_names[rival]))
    if rivals:
        sets = [f"{', or '.join(names)} (for {y_names[j]})" for (_, j), names in rivals.items()]
        findings.append(Note(*_listed("The data cannot tell which group it is", sets)))
    if details.sole_responses:
        carried = [f"{name} for {x_names[k]}" for k, _, name in details.sole_responses]
        findings.append(remark(*_listed("One response carries the block", carried)))
    if barred:
        # Only a fit saved by version 0.2 can have gone in a circle.
        is_capped = selector_for(options).takes_max_groups
        fact = (
            f"The search {'stopped at its cap' if is_capped else 'went in a circle and stopped'}: "
            f"{barred} more block{'s' * (barred > 1)} would pass, and "
            f"{'have' if barred > 1 else 'has'} no q-value."
        )
        findings.append(Note(fact, "Raise max_groups to select more." * is_capped))
    return findings


def _listed(lead: str, items: list[str]) -> tuple[str, str]:
    """Return a fact with the first `items`, and where to find the rest."""
    rest = max(len(items) - _LISTED, 0)
    fact = f"{lead}: {'; '.join(items[:_LISTED])}{f'; and {rest} more' * bool(rest)}."
    return fact, "See `blocks`." * bool(rest)


def method_note(options: SelectOptions, draws: int | None, details: SearchDetails | None) -> str:
    """Say where the block p-values come from, and what they assume."""
    given = "test each block on its own"
    if details is not None:
        given = "allow for the other groups"
        given += " and a background" * (options.background is not False)
    if details is not None or not options.are_exchangeable:
        law = "sign flips"
        if details is not None and details.equal_variances is not None:
            law += " or permutations" * bool(details.equal_variances.any())
        law = f"{draws:,} random {law}" if options.draws_signs else law
    elif draws is not None:
        law = f"{draws:,} permutations of rows" + " within strata" * (options.strata is not None)
        law += f", so none is below {1 / (draws + 1):.1g}"
    else:
        law = "the moments of permutations"
    if options.random_terms:
        law = law if details is None else "F tests on Satterthwaite's degrees of freedom"
        fact = f"Block p-values {given}. They come from {law}, and rest on the random terms."
        return remark(fact)
    if options.clusters is not None:
        units = "the clusters as independent"
    elif options.run_length is not None:
        units = f"runs of {options.run_length} rows as independent, around a smooth trend"
    else:
        permuted = details is None and options.are_exchangeable
        units = "the rows as independent" + ", of equal variance" * permuted
    remedy = "For subjects or time series see cluster= and block_length=."
    fact = f"Block p-values {given}. They come from {law}, and take {units}."
    return remark(fact, remedy * (not options.has_dependent_rows))
