"""The last word on a block where rows share effects: the test of the coefficients that are printed.

The search whitens a response group's rows at one covariance, which it takes as known. So it only
proposes. Beside random terms, each contender gets each response's own F test, with the variances
fitted again. With clusters it gets the test of its pooled effect, if whitening changes that effect.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.design import Design, Groups
from nbsmodels.design.random_terms import RandomTerm
from nbsmodels.mixed.random.fit import has_room
from nbsmodels.mixed.random.term_tests import TermTest, joined_pvalue, term_test
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.selection.search import dependence
from nbsmodels.selection.search.block_test import block_tail
from nbsmodels.selection.search.models import NO_GROUPS, Models
from nbsmodels.selection.search.response_group import Outcome
from nbsmodels.selection.search.rows import Rows
from nbsmodels.selection.search.terms import models_of
from nbsmodels.selection.testing.multiplicity import adjust_pvalues


def tests_by_rows(shared: SharedBasis, responses: Ints, columns: Ints, k: int) -> list[TermTest]:
    """Test group k in the fit of `columns`, for each set of responses with the same rows."""
    design, responses = shared.design, np.sort(responses)
    patterns = design.patterns[responses]
    fits = (shared.random_fit(responses[patterns == p], columns) for p in np.unique(patterns))
    tests = (term_test(fit, *models_of(design, columns, k)) for fit in fits)
    return [test for test in tests if test is not None]


def _mixed_pvalue(shared: SharedBasis, responses: Ints, columns: Ints, k: int) -> float:
    tests = tests_by_rows(shared, responses, columns, k)
    return joined_pvalue(tests) if tests else 1.0


def _pooled_pvalue(rows: Rows, j: int, columns: Ints, k: int) -> float:
    """Test group k on the unfiltered rows, with the other `columns` as fixed terms."""
    design, spans = rows.spans.design, rows.spans
    members = tuple(own[: None if g == k else 0] for g, own in enumerate(design.x_groups.members))
    design = replace(design, x_groups=Groups(design.x_groups.names, members))
    alone = Rows.of(replace(spans, design=design), rows.options, rows.draws, rows.execution)
    fixed = design.x.values[:, models_of(spans.design, columns, k)[0]] / np.sqrt(design.nobs)
    alone, each = alone.less(fixed, [j]), []
    for way in dependence.ways_to_flip(replace(rows.options, background=False)):
        parts = replace(alone, options=way, tests_alone=True).prepared()
        nulls = (Models(part.problem(j)).fit(NO_GROUPS) for part in parts)
        each.append(np.array(max((block_tail(null, k).pvalue for null in nulls), default=1.0)))
    return float(dependence.crossed_pvalues(each))


def _is_reweighted(rows: Rows, k: int, clusters: Ints) -> bool:
    """Tell whether whitening mixes group k's two effects otherwise than pooling does."""
    x, row_filter = rows.spans.columns(k), replace(rows.row_filter, scale=None)
    weighted = row_filter.transposed(row_filter(x))
    least = constants.SAME_EFFECT * np.linalg.norm(x) * np.linalg.norm(weighted)
    return dependence.has_two_effects(x, clusters) and bool(np.vdot(x, weighted) < least)


def confirm(outcome: Outcome, rows: Rows, j: int, shared: SharedBasis, alone: Floats) -> None:
    """Test the contenders of response group j again. `alone` (K,) has the marginal p-values."""
    design, responses, searched = shared.design, rows.responses[j], outcome.pvalue.copy()
    order = np.argsort(searched, kind="stable")[: np.isfinite(searched).sum()].tolist()
    members = order[: np.count_nonzero(adjust_pvalues(searched, "bh") <= rows.options.alpha)]
    test: Callable[[Ints, int], float] = partial(_mixed_pvalue, shared, responses)
    clusters, crossed = dependence.cluster_roles(rows.options.clusters)
    if is_pooled := not design.random:
        kinds = (codes for codes in (clusters, crossed) if codes is not None)
        design = replace(design, random=tuple(map(RandomTerm.of_codes, kinds)))
        test = partial(_pooled_pvalue, rows, j)
    fits, half = partial(_fits, design, responses), 1 / constants.AMPLE_ROWS
    fits_all = len(design.x.labels) < constants.MANY_COVARIATES and fits(order, half)
    shortlist = order[: constants.SHORTLIST_COVARIATES]
    near = [k for k in shortlist if searched[k] <= 2 * rows.options.alpha]
    for k in order if fits_all else dict.fromkeys([*members, *near, *order[:1]]):
        if is_pooled and crossed is None and not _is_reweighted(rows, k, design.random[0].codes):
            continue
        if not fits([k], 1.0) or (is_pooled and rows.has_link(j)):
            outcome.pvalue[k] = np.fmax(searched[k], alone[k])
            continue
        alike, stand_ins = rows.basis.nearest(k).tolist(), outcome.alternatives.get(k, [])
        others = order if fits_all else dict.fromkeys([*members, *alike])
        beside = others = [g for g in others if g != k and g not in stand_ins]
        if not fits([k, *others], half):
            beside = []
            for g in others:
                beside += [g] * fits([k, *beside, g], half)
        pvalue = test(design.columns_of([k, *beside]), k)
        # Only the search allows for the groups that resemble k and are not fitted.
        is_whole = not stand_ins and (fits_all or not alike)
        outcome.pvalue[k] = pvalue if is_whole else np.fmax(pvalue, searched[k])
        outcome.equal_variances[k] &= is_pooled
    beyond = outcome.background_pvalue
    beyond[:] = np.where(beyond == searched, outcome.pvalue, np.maximum(beyond, outcome.pvalue))


def _fits(design: Design, responses: Ints, groups: Iterable[int], share: float) -> bool:
    columns, sets = design.columns_of(groups), np.unique(design.patterns[responses], True)[1]
    return all(has_room(design, responses[[r]], columns, share) for r in sets)
