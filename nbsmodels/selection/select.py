"""Run a selector on a Design."""

from dataclasses import fields

import numpy as np

from nbsmodels._types import Bools, Floats
from nbsmodels.design import Design
from nbsmodels.errors import DataError, OptionError, name_some, warn
from nbsmodels.runtime import Execution, require_memory, run_tasks, single_threaded_blas
from nbsmodels.selection.notes import group_notes, spread_warning
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.result import Selection
from nbsmodels.selection.search.add_drop import Search, Verdicts
from nbsmodels.selection.testing.block_tests import BlockTester
from nbsmodels.selection.testing.group_spans import GroupSpans
from nbsmodels.selection.testing.marginal_pass import Marginal, marginal_pass
from nbsmodels.selection.testing.multiplicity import adjust_pvalues, cutoff, mirror_threshold
from nbsmodels.selection.testing.permutation import Permutations

DEFAULT_MAX_GROUPS = 5

_FEWEST_PERMUTATIONS, _MOST_PERMUTATIONS = 2000, 100_000
_ARRAYS_PER_BLOCK = 24
_FEWEST_ROWS = 4
_P_VALUE_METHODS = ("calibrated", "marginal", "stepwise")
# Below this many multiplications in a product, threads only contend for the interpreter.
_THREADED_FLOPS = 2e7


def select_blocks(design: Design, options: SelectOptions, execution: Execution) -> Selection:
    """Score every block of `design` and select some."""
    if design.nobs - len(design.z.labels) < _FEWEST_ROWS:
        raise DataError(
            f"{design.nobs} rows are too few to select on. Use larger subsamples or more folds."
        )
    n_blocks = len(design.x_groups) * len(design.y_groups)
    entries = design.nobs * (design.x_groups.sizes.sum() + design.y_groups.sizes.sum())
    require_memory(
        8.0 * (_ARRAYS_PER_BLOCK * n_blocks + 2 * entries),
        f"Scoring {n_blocks:,} blocks",
        "Group the columns, or fit the response groups a few at a time.",
    )
    with single_threaded_blas():
        spans = GroupSpans.of(design, execution)
        scheme = _permutations(options, design.nobs, n_blocks)
        tester = BlockTester(spans, scheme, options.screen, options.random_state)
        marginal = marginal_pass(tester, execution)
        _check_testable(spans, marginal, options.method)
        marginal_q = adjust_pvalues(marginal.pvalue, options.error_control)
        passed, threshold = marginal_q <= options.alpha, None

        if options.method in ("calibrated", "stepwise"):
            if (
                scheme is None
                and not spans.wide.any()
                and 50 * design.x.values.size < _THREADED_FLOPS
            ):
                execution = execution.serial()
            search = _rescore if options.method == "calibrated" else _step_forward
            verdicts, qvalue = search(tester, marginal, marginal_q, options, execution)
        else:
            selected, threshold = _apply_rule(spans, marginal, passed, options)
            never = np.zeros(selected.shape, dtype=bool)
            verdicts = Verdicts(selected, never, marginal.pvalue, marginal.z, never.astype(np.intp))
            qvalue = marginal_q
        notes = group_notes(spans, verdicts.selected)
        if options.method in _P_VALUE_METHODS and options.strata is None:
            notes += spread_warning(spans)

    return Selection(
        design.x_groups,
        design.y_groups,
        options,
        design.nobs,
        spans.ranks,
        marginal,
        verdicts,
        qvalue,
        threshold,
        scheme.count if scheme else None,
        notes,
        design.fingerprint,
    )


def _permutations(options: SelectOptions, n: int, n_blocks: int) -> Permutations | None:
    if not options.permutes:
        return None
    if options.block_length is not None and n < 5 * options.block_length:
        raise OptionError(
            f"block_length={options.block_length} cuts {n} rows into too few blocks to permute; "
            f"use at most {n // 5}."
        )
    if options.strata is not None and np.bincount(options.strata).max() < 2:
        raise OptionError("Every row is a stratum of its own, so none can move; merge the strata.")
    needed = 1 / cutoff(1, n_blocks, options.alpha, options.error_control)
    default = int(np.clip(np.ceil(2 * needed), _FEWEST_PERMUTATIONS, _MOST_PERMUTATIONS)) - 1
    count = options.n_permutations or default
    if count + 1 < needed and options.method in _P_VALUE_METHODS:
        warn(
            f"{count:,} permutations cannot show a lone block among {n_blocks:,} at "
            f"alpha={options.alpha}; pass n_permutations={int(np.ceil(needed))} or more."
        )
    return Permutations(count, options.random_state, options.strata, options.block_length)


def _check_testable(spans: GroupSpans, marginal: Marginal, method: str) -> None:
    names, ranks = spans.design.x_groups.names, spans.ranks
    if method in ("mirror", "threshold") and (ranks == 1).any():
        raise OptionError(
            f"The score is undefined for a group of rank 1, so the {method} rule cannot judge "
            f"{name_some(names[k] for k in np.flatnonzero(ranks == 1))}. Use "
            "selector='calibrated' or 'marginal' without a threshold; they select by p-value."
        )
    if method == "mirror" and marginal.score.size == 1:
        raise OptionError(
            "selector='mirror' searches among blocks for its threshold, and there is only one "
            "block. Use selector='calibrated' or threshold=."
        )
    live = np.array([response.total > 0 for response in spans.responses])
    untested = np.flatnonzero((ranks > 0) & np.isnan(marginal.pvalue[:, live]).any(axis=1))
    if len(untested) and method not in ("none", "given"):
        raise DataError(
            f"{spans.design.nobs} rows are too few to test {name_some(names[k] for k in untested)}"
            ". Add rows, use smaller groups, or pass selector='none'."
        )


def _apply_rule(
    spans: GroupSpans, marginal: Marginal, passed: Bools, options: SelectOptions
) -> tuple[Bools, float | None]:
    if options.method == "marginal":
        return passed, None
    if options.method in ("none", "given"):
        exists = np.outer(spans.ranks > 0, spans.design.y_groups.sizes > 0)
        return (exists if options.given is None else exists & options.given), None
    threshold = options.threshold
    if options.method == "mirror":
        threshold = mirror_threshold(marginal.score, options.alpha)
    return marginal.score > (np.inf if threshold is None else threshold), threshold


def _stack(columns: list[Verdicts]) -> Verdicts:
    names = [field.name for field in fields(Verdicts)]
    return Verdicts(*(np.column_stack([getattr(c, name) for c in columns]) for name in names))


def _rescore(
    tester: BlockTester,
    marginal: Marginal,
    marginal_q: Floats,
    options: SelectOptions,
    execution: Execution,
) -> tuple[Verdicts, Floats]:
    """Re-score every response group, tightening the cut-off until the selected count earns it."""
    passed, n_tests = marginal_q <= options.alpha, int(np.isfinite(marginal_q).sum())
    add_below = cutoff(1, n_tests, options.alpha, options.error_control)
    keep_below = cutoff(int(passed.sum()), n_tests, options.alpha, options.error_control)

    def rescore(j: int) -> Verdicts:
        return Search(tester, marginal, j).rescore(passed[:, j], keep_below, add_below)

    columns: dict[int, Verdicts] = {}
    pending = list(range(passed.shape[1]))
    while pending:
        tasks = [(j,) for j in pending]
        done = run_tasks(rescore, tasks, len(tasks), execution, label="re-scoring", shared=True)
        columns.update(zip(pending, done, strict=True))
        n_selected = sum(int(column.selected.sum()) for column in columns.values())
        earned = cutoff(n_selected, n_tests, options.alpha, options.error_control)
        if earned >= keep_below:
            break
        keep_below = earned
        pending = [j for j, c in columns.items() if (c.pvalue[c.selected] > keep_below).any()]

    verdicts = _stack(list(columns.values()))
    # Blocks that failed the marginal rule are held to the stricter cut-off for additions.
    contenders = np.where(passed | verdicts.selected | np.isnan(marginal_q), verdicts.pvalue, 1.0)
    strict = np.minimum(verdicts.pvalue * options.alpha / add_below, 1.0)
    others = np.where(verdicts.conditional, strict, marginal_q)
    return verdicts, np.where(passed, adjust_pvalues(contenders, options.error_control), others)


def _step_forward(
    tester: BlockTester,
    marginal: Marginal,
    marginal_q: Floats,
    options: SelectOptions,
    execution: Execution,
) -> tuple[Verdicts, Floats]:
    n_tests = max(int(np.isfinite(marginal_q).sum()), 1)
    most = options.max_groups or DEFAULT_MAX_GROUPS

    def forward(j: int) -> Verdicts:
        return Search(tester, marginal, j).forward(options.alpha / n_tests, most)

    tasks = [(j,) for j in range(marginal_q.shape[1])]
    verdicts = _stack(
        run_tasks(forward, tasks, len(tasks), execution, label="stepwise", shared=True)
    )
    return verdicts, np.minimum(verdicts.pvalue * n_tests, 1.0)
