"""Run a selector on a Design."""

from dataclasses import replace

import numpy as np

from nbsmodels.core.constants import FEWEST_DRAWS, MOST_DRAWS
from nbsmodels.core.types import Bools, Floats
from nbsmodels.design import Design
from nbsmodels.design.own_lags import less_own_lags
from nbsmodels.errors import DataError, OptionError, name_some, warn
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.runtime.memory import require_memory
from nbsmodels.runtime.tasks import Execution, single_threaded_blas
from nbsmodels.selection.background_choice import gains_from_background
from nbsmodels.selection.cautions import row_cautions, spread_warning
from nbsmodels.selection.evidence import Evidence
from nbsmodels.selection.findings import group_notes
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.response_cautions import response_cautions
from nbsmodels.selection.result import Selection
from nbsmodels.selection.search.alone import uneven_marginal
from nbsmodels.selection.search.dependence import independent_units
from nbsmodels.selection.selectors import Selector, selector_for
from nbsmodels.selection.testing.block_tests import BlockTester
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.selection.testing.marginal_pass import Marginal, marginal_pass
from nbsmodels.selection.testing.multiplicity import adjust_pvalues, cutoff
from nbsmodels.selection.testing.permutation import Permutations
from nbsmodels.selection.verdicts import Verdicts

_ARRAYS_PER_BLOCK = 24
_FEWEST_ROWS, _FEWEST_RUNS = 4, 5
# With this many responses, marginal tests that decide nothing would be nearly all of the work.
_TABLE_RESPONSES = 100
# About what one core manages: multiplications on large data, and permutations on small data.
_PRODUCTS_IN_A_DAY, _DRAWS_IN_A_DAY = 2 * 10**15, 10**9


def select_blocks(
    design: Design,
    options: SelectOptions,
    execution: Execution,
    shared: SharedBasis | None = None,
    confirms: bool = False,
) -> Selection:
    """Score every block of `design` and select some.

    A fit passes the basis that it will reuse, and whether it `confirms` by tests of type II.
    """
    if design.nobs - len(design.z.labels) < _FEWEST_ROWS:
        raise DataError(
            f"{design.nobs} rows are too few to select on. Use larger subsamples or more folds."
        )
    options = replace(options, uneven_rows=design.has_uneven_rows, random_terms=bool(design.random))
    selector = selector_for(options)
    if not (n_blocks := len(design.x_groups) * len(design.y_groups)):
        return _no_blocks(design, options)
    entries = design.nobs * (design.x_groups.sizes.sum() + design.y_groups.sizes.sum())
    require_memory(
        8.0 * (_ARRAYS_PER_BLOCK * n_blocks + 2 * entries),
        f"Scoring {n_blocks:,} blocks",
        "Group the columns, or fit the response groups a few at a time.",
    )
    _check_rows(options, design.nobs)
    count = _draw_count(options, design)
    draws = count if options.draws_signs else None
    with single_threaded_blas():
        spans = GroupSpans.of(less_own_lags(design), execution)
        scheme = None
        if count and options.permutes:
            scheme = Permutations(count, options.random_state, options.strata)
        tester = BlockTester(spans, scheme, options.screen, options.random_state)
        marginal = marginal_pass(tester, execution)
        _check_testable(spans, marginal, selector)
        if not options.are_exchangeable or _has_uneven_means(design):
            skipped = _table_of_responses(design) & confirms
            marginal = uneven_marginal(marginal, spans, options, draws, execution, skipped)
        qvalue = adjust_pvalues(marginal.pvalue, options.error_control)
        shared = shared or SharedBasis(design, execution)
        evidence = Evidence(tester, marginal, qvalue, options, draws, execution, shared)
        decision = selector.run(evidence)
        details, searched = decision.details, decision.details is not None
        if details is not None and options.background is not False:
            units = independent_units(options, design)
            in_order = options.run_length is not None or design.n_lags > 0
            gains = gains_from_background(spans, shared, decision.verdicts, units, in_order)
            details = replace(details, background=gains)
        notes = decision.notes + group_notes(spans, decision.verdicts.selected, searched)
        cautions = () if selector.fixed else row_cautions(spans, options, selector.by_pvalue)
        cautions += response_cautions(design)
        if selector.by_pvalue and not searched and options.are_exchangeable:
            notes += spread_warning(spans) if options.strata is None else ()

    setting = design.x_groups, design.y_groups, options, design.nobs, spans.ranks
    found = marginal, decision.verdicts, decision.qvalue, decision.threshold
    return Selection(*setting, *found, count, notes, design.fingerprint, details, cautions)


def _no_blocks(design: Design, options: SelectOptions) -> Selection:
    """Return the selection of a model that has only adjusters and random terms."""
    none: Floats = np.empty((0, len(design.y_groups)))
    verdicts = Verdicts(none > 0, none > 0, none, none, none.astype(np.intp))
    setting = design.x_groups, design.y_groups, options, design.nobs, design.x_groups.sizes
    found = Marginal(none, none, none, none), verdicts, none, None
    return Selection(*setting, *found, None, (), design.fingerprint)


def _has_uneven_means(design: Design) -> bool:
    """Tell whether counts or classes differ in variance even where no covariate has an effect."""
    laws = design.laws
    differ = len(design.z.labels) or laws.offset is not None or laws.trials is not None
    return bool(differ and design.linked.any())


def _table_of_responses(design: Design) -> Bools:
    """Flag many groups (J,) of one response with a model of its own, if a plain fit has room."""
    groups, terms = design.y_groups, 1 + len(design.z.labels) + len(design.x.labels)
    own = [len(m) == 1 and bool(design.random or design.linked[m[0]]) for m in groups.members]
    flags = np.array(own) & (terms < design.nobs)
    return flags & (flags.sum() >= _TABLE_RESPONSES)


def _check_rows(options: SelectOptions, n: int) -> None:
    if options.block_length is not None and n < _FEWEST_RUNS * options.block_length:
        raise OptionError(
            f"block_length={options.block_length} cuts {n} rows into too few blocks to permute; "
            f"use at most {n // _FEWEST_RUNS}."
        )
    if options.strata is not None and np.bincount(options.strata).max() < 2:
        raise OptionError("Every row is a stratum of its own, so none can move; merge the strata.")
    if options.clusters is not None and not np.ptp(options.clusters, axis=0).all():
        raise OptionError("cluster= needs at least two clusters.")


def _draw_count(options: SelectOptions, design: Design) -> int | None:
    """Return the number of random permutations or flips; None where none are drawn."""
    if not (options.permutes or options.draws_signs):
        return None
    n_blocks = len(design.x_groups) * len(design.y_groups)
    needed = 1 / cutoff(1, n_blocks, options.alpha, options.error_control)
    default = int(np.clip(np.ceil(2 * needed), FEWEST_DRAWS, MOST_DRAWS)) - 1
    count = options.n_permutations or default
    products = design.nobs * design.x.values.shape[1] * design.y.values.shape[1]
    if count > (most := max(min(_PRODUCTS_IN_A_DAY // products, _DRAWS_IN_A_DAY), MOST_DRAWS)):
        raise OptionError(
            f"n_permutations={count:,} would take a day or more on these data. Pass "
            f"at most {most:,}, or leave it out."
        )
    if count + 1 < needed and selector_for(options).by_pvalue:
        warn(
            f"{count:,} permutations cannot show a single block among {n_blocks:,} at "
            f"alpha={options.alpha}; pass n_permutations={int(np.ceil(needed))} or more."
        )
    return count


def _check_testable(spans: GroupSpans, marginal: Marginal, selector: Selector) -> None:
    names, ranks = spans.design.x_groups.names, spans.ranks
    if selector.needs_score and (ranks == 1).any():
        raise OptionError(
            f"The score is undefined for a group of rank 1, so the {selector.name} rule cannot "
            f"judge {name_some(names[k] for k in np.flatnonzero(ranks == 1))}. Use "
            "selector='calibrated' or 'marginal' without a threshold; they select by p-value."
        )
    live = np.array([response.total > 0 for response in spans.responses])
    untested = np.flatnonzero((ranks > 0) & np.isnan(marginal.pvalue[:, live]).any(axis=1))
    if len(untested) and not selector.fixed:
        raise DataError(
            f"{spans.design.nobs} rows are too few to test {name_some(names[k] for k in untested)}"
            ". Add rows, use smaller groups, or pass selector='none'."
        )
