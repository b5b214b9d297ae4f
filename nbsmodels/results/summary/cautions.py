"""What a reader must know of this fit on these data."""

import numpy as np

from nbsmodels.core.notes import Note, doubt, remark
from nbsmodels.display.numbers import count_text
from nbsmodels.errors import name_some
from nbsmodels.inference import Entries
from nbsmodels.inference.conditional import borderline_blocks
from nbsmodels.inference.intercept_check import largest_change
from nbsmodels.inference.moderation import has_variance
from nbsmodels.results.state import FitState

_FEW_DF, _FEW_CLUSTERS = 30, 30
_HIGH_LEVERAGE = 0.15
# Moderation pays with this many responses on fewer than this many degrees of freedom.
_MANY_RESPONSES, _SHORT_DF = 20, 20
_OUTDATED = doubt(
    "The blocks were selected by an earlier version of nbsmodels, whose tests were less reliable.",
    "Fit again.",
)


def fit_cautions(state: FitState, of_selection: list[str]) -> list[str]:
    """Return the notes `of_selection`, with those of the data and the estimator."""
    notes = [*of_selection, *state.design.notes, *state.coefficients.notes]
    notes += _parts(state) + _of_families(state) + _of_clusters(state)
    return [_OUTDATED] * has_outdated_tests(state) + notes


def _of_clusters(state: FitState) -> list[str]:
    """Say so if a random intercept for the clusters would give another answer."""
    design, options = state.inference.design, state.inference.options
    if options.clusters is None or options.clusters.ndim > 1 or design.lags is not None:
        return []
    if (change := largest_change(design, options.clusters, state.mask)) is None:
        return []
    fact = (
        f"The effect of '{design.x.labels[change.covariate]}' on "
        f"'{design.y.labels[change.response]}' differs within and between the clusters. It is "
        f"{change.pooled:.3g} in the pooled rows, and {change.mixed:.3g} beside a random intercept."
    )
    name = options.cluster_name or "cluster"
    term = f"(1|{name if name.isidentifier() else f'`{name}`'})"
    return [Note(fact, f"For the latter, add {term} to the formula in place of cluster=.")]


def has_outdated_tests(state: FitState) -> bool:
    """Tell whether the blocks were searched by a release whose tests have since been replaced."""
    details = state.selection.details
    is_searched = state.selector.seeks_background and state.mask.size > 0
    return is_searched and (details is None or details.equal_variances is None)


def narrow_passes(state: FitState) -> list[str]:
    """Point to conditional intervals, if a block passed its test narrowly."""
    if not state.selector.by_pvalue or state.mode in ("split", "conditional"):
        return []
    if not (count := int(borderline_blocks(state.selection).sum())):
        return []
    their = "its" if count == 1 else "their"
    fact = f"{count_text(count, 'block')} passed narrowly, which inflates {their} estimates."
    return [Note(fact, "inference='conditional' allows for that.")]


def _parts(state: FitState) -> list[str]:
    """Say how to read the parts of interactions, and why those that were not selected are there."""
    design, fitted = state.design, np.unique(state.nonzero[0])
    if not len(parts := design.parts_of(fitted)) or not np.isin(parts, fitted).all():
        return []
    members, names = design.x_groups.members, design.x_groups.names
    groups = np.unique(np.concatenate(state.parts_kept)).tolist()
    kept = name_some(names[k] for k in groups if np.isin(members[k], fitted).any())
    return [
        "An interaction or a power keeps its lower-order terms in the fit"
        f"{f', selected or not: {kept}' if kept else ''}. Their coefficients are effects where the "
        "other covariate is 0 or at its reference level, and their blocks test the average effect."
    ]


def _of_families(state: FitState) -> list[str]:
    """Say what a share of trials is, and which responses have no offset."""
    design, laws, notes = state.design, state.design.laws, []
    if laws.trials is not None:
        shares = name_some(design.y.labels[(laws.trials != 1).any(axis=0)])
        notes.append(f"The fit is that of the chance of {shares} in each trial.")
    if laws.offset_of is not None and len(bare := design.y.labels[laws.offset_of < 0]):
        remedy = "A dict by response group, as offset=, says which responses have one."
        notes.append(remark(f"There is no offset for {name_some(bare)}.", remedy))
    return notes


def interval_cautions(state: FitState, entries: Entries) -> list[str]:
    """Say why intervals in `entries` are missing, or may be too narrow or too wide."""
    if state.mode == "none" or not state.mask.any():
        return []
    return state.inference.cautions(entries) + _aliased(state, entries) + _errors(state, entries)


def _aliased(state: FitState, entries: Entries) -> list[str]:
    if not len(terms := np.unique(entries.term[entries.aliased])):
        return []
    fact = (
        f"{len(terms)} columns are aliased (copies or combinations of others); they share "
        f"their effect and have no interval of their own: {name_some(state.terms[terms])}."
    )
    remedy = "See `aliased`."
    if sum(_is_dummy(state, term) for term in terms) > 1:
        remedy += (
            " In place of a full set of dummies, write C(column): it leaves out one level, and "
            "the others get intervals."
        )
    return [Note(fact, remedy)]


def _is_dummy(state: FitState, term: int) -> bool:
    design, first = state.design, state.first_covariate
    side, column = (design.x, term - first) if term >= first else (design.z, term - 1)
    return term > 0 and len(np.unique((side.values[:, column] / side.root).round(9))) == 2


def _errors(state: FitState, entries: Entries) -> list[str]:
    inference, options, notes = state.inference, state.inference.options, list[str]()
    if not len(entries.df):
        return notes
    has_scale = not state.design.linked.all() or options.cov_type != "nonrobust"
    if has_scale and options.use_t is False and entries.df.min() < _FEW_DF:
        fact = f"On {entries.df.min():g} degrees of freedom, normal intervals are too narrow."
        notes.append(doubt(fact, "Leave use_t=False out to widen them."))
    few = np.unique(entries.response[entries.df < _SHORT_DF])
    few = few[has_variance(state.design)[few]]
    if len(few) >= _MANY_RESPONSES and options.cov_type == "nonrobust" and not options.moderate:
        fact = f"Each of {len(few):,} responses has its variance estimated from very few rows."
        notes.append(Note(fact, "moderate=True lets them share it, and finds more."))
    if inference.uses_own_errors and state.selector.seeks_background and not state.mask.all():
        fact = "These intervals take the groups that were not selected as zero."
        notes.append(Note(fact, "inference='blocks' allows for them."))
    if inference.design.weights is not None and options.cov_type == "nonrobust":
        meaning = "as precisions: a row of twice the weight has half the variance"
        if state.has_link:
            meaning = "of counts and classes as repeats: a row of weight 2 counts as two rows"
        remedy = "Sampling weights need robust errors, such as cov_type='HC3'."
        notes.append(remark(f"These errors take the weights {meaning}.", remedy))
    if options.cov_type == "cluster" and options.n_clusters < _FEW_CLUSTERS:
        fact = f"With {options.n_clusters} clusters, clustered errors tend to be too small."
        notes.append(doubt(fact, "cov_type='CR2' allows for that."))
    widths = [len(t.cell.columns) for t in inference.targets if t.method != "debiased"]
    leverage = (max(widths, default=0) + state.first_covariate) / inference.design.nobs
    uncorrected = options.cov_type == "HAC" and not options.use_correction
    if leverage > _HIGH_LEVERAGE and (uncorrected or options.cov_type in ("HC0", "HC3")):
        kind, error = (Note, "large") if options.cov_type == "HC3" else (doubt, "small")
        fact = f"With this many covariates for each row, {options.cov_type} errors are too {error}."
        remedy = "cov_kwds['use_correction']" if uncorrected else "cov_type='HC2'"
        notes.append(kind(fact, f"{remedy} is closer."))
    as_independent = state.selector.by_pvalue and not state.selection.options.has_dependent_rows
    if as_independent and options.cov_type in ("HAC", "cluster", "CR2"):
        fact = (
            f"The {options.cov_type} errors did not reach the block selection, which was made "
            "earlier and took the rows as independent."
        )
        notes.append(doubt(fact, "Select again with cluster= or block_length=."))
    return notes
