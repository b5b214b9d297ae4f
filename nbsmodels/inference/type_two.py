"""Tests of type II for a model that keeps all its blocks, as R's `car::Anova` makes them.

A group is tested given all others, but for the interactions that are built on it.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import scipy

from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.errors import OptionError
from nbsmodels.estimation import Cell, find_cells
from nbsmodels.estimation.cells import has_room
from nbsmodels.inference import linked
from nbsmodels.inference.linear import LinearFit
from nbsmodels.inference.options import InferenceOptions
from nbsmodels.inference.plan import Inference
from nbsmodels.inference.sandwich import Contrast
from nbsmodels.inference.targets import Target, by_weights
from nbsmodels.inference.wald import quadratic_test
from nbsmodels.mixed.random.fit import has_room as has_room_beside
from nbsmodels.mixed.random.term_tests import joined_pvalue, term_test
from nbsmodels.selection.search.last_word import tests_by_rows
from nbsmodels.selection.search.terms import models_of
from nbsmodels.selection.verdicts import TESTS, TermTests
from nbsmodels.solvers.projection import decompose, project_out
from nbsmodels.working.designs import plain_terms

# A covariate group, its test's name and degrees of freedom, and each response's statistic and p.
Tests = Iterator[tuple[int, str, int, Floats, Floats]]


def type_two(inference: Inference, mask: Bools) -> tuple[TermTests, Floats, Bools]:
    """Test the blocks (K, J); return also their p-values, and which groups (J,) a plain fit has.

    A p-value is NaN where no such test exists: for several counts or classes, and for several
    responses that have robust errors, moderated variances or too few rows for Pillai's trace.
    """
    design, options = inference.design, inference.options
    tests, pvalue = TermTests.blank(mask.shape), np.full(mask.shape, np.nan)
    groups, is_possible = design.y_groups, np.zeros(mask.shape[1], dtype=bool)

    def record(k: int, j: Ints | int, name: str, df: int, statistic: Any, p: Any) -> None:
        tests.test[k, j], tests.df[k, j] = TESTS.index(name), df
        tests.statistic[k, j], pvalue[k, j] = statistic, p

    cells = find_cells(design, mask, merge=True, separable=True)
    cells = [cell for cell in cells if len(cell.columns) and has_room(design, cell, 1)]
    if design.random:
        cells = [c for c in cells if has_room_beside(design, c.responses, c.columns, 1.0)]
    each = _each_beside_random_terms if design.random else _each_response
    has_fit = np.isin(np.arange(len(design.y.labels)), [r for c in cells for r in c.responses])
    single = np.flatnonzero(groups.sizes == 1)
    response = np.array([groups.members[j][0] for j in single], dtype=np.intp)
    is_possible[single] = has_fit[response]
    for cell in cells:
        if not len(own := np.intersect1d(cell.responses, response)):
            continue
        for target in by_weights(design, Target("ols", replace(cell, responses=own)), True):
            ours = np.isin(response, target.cell.responses)
            places = target.cell.responses.searchsorted(response[ours])
            for k, name, df, statistic, p in each(inference, target):
                record(k, single[ours], name, df, statistic[places], p[places])
    for j in np.flatnonzero(groups.sizes > 1).tolist():
        own = np.sort(groups.members[j])
        is_possible[j] = bool(cells) and has_fit[own].all()
        if not is_possible[j]:
            continue
        cell = replace(cells[0], responses=own)
        for k in cell.groups.tolist() if design.random else ():
            if found := tests_by_rows(inference.shared, own, cell.columns, k):
                record(k, j, "joined", found[0].rank, np.nan, joined_pvalue(found))
        if design.random or design.linked[own[0]] or design.lags is not None:
            continue
        is_classical = options.cov_type == "nonrobust" and not options.moderate
        if is_classical and has_room(design, cell, len(own)):
            fit = inference.fit(Target("ols", cell))
            for k, weights in _hypotheses(design, cell, fit):
                record(k, j, "Pillai", len(weights), *_pillai(fit, weights))
    return tests, pvalue, is_possible


def _each_beside_random_terms(inference: Inference, target: Target) -> Tests:
    cell = target.cell
    fit = inference.shared.random_fit(cell.responses, cell.columns)
    for k in cell.groups.tolist():
        if (test := term_test(fit, *models_of(fit.design, cell.columns, k))) is not None:
            name = "F" if fit.dispersion is None else "Wald"
            yield k, name, test.rank, test.statistic, test.pvalue


def _hypotheses(design: Design, cell: Cell, fit: LinearFit) -> Iterator[tuple[int, Floats]]:
    """Yield each group's contrasts (m, t), which least squares estimates with equal variances."""
    assert fit.span is not None
    terms, first = (fit.span.axes * fit.span.singular).T, len(design.z.labels)
    scale = np.sqrt(len(terms) / len(fit.resid))
    for k in cell.groups.tolist():
        null, full = (
            terms[:, np.r_[:first, first + cell.columns.searchsorted(c)]] * scale
            for c in models_of(design, cell.columns, k)
        )
        along = decompose(project_out(decompose(null).basis, full)).basis
        if along.size:
            yield k, np.column_stack([np.zeros(along.shape[1]), along.T @ terms])


def _each_response(inference: Inference, target: Target) -> Tests:
    fit, cell, options = inference.fit(target), target.cell, inference.options
    design, is_linked = fit.design, inference.design.linked[cell.responses[0]]

    @cache
    def deviance(columns: tuple[int, ...]) -> Floats:
        sample = inference.refit(target).sample.held()
        terms = plain_terms(design, np.array(columns, dtype=np.intp))
        return sample.deviances(linked.maximum(terms, sample).eta).sum(axis=1)

    for k, weights in _hypotheses(design, cell, fit):
        m = len(weights)
        if options.cov_type != "nonrobust":
            each = (Contrast(fit.alone(r), weights) for r in range(len(fit.responses)))
            statistic, pvalue = np.transpose([_wald(contrast, options) for contrast in each])
            yield k, "Wald", m, statistic, pvalue
            continue
        if is_linked:
            null, full = map(deviance, map(tuple, models_of(design, cell.columns, k)))
            squares = np.maximum(null - full, 0)
        else:
            squares = np.square(weights @ fit.estimate).sum(axis=0)
        ratio = squares / np.where(fit.noise > 1e-24, fit.noise, np.nan)
        if is_linked and np.isinf(options.law(fit.df_resid, fit.is_known)).all():
            yield k, "LR", m, ratio, scipy.special.chdtrc(m, ratio)
        else:
            yield k, "F", m, ratio / m, scipy.special.fdtrc(m, fit.df_resid, ratio / m)


def _wald(contrast: Contrast, options: InferenceOptions) -> tuple[float, float]:
    """Return the robust F and its p-value; NaN where the covariance is singular."""
    with suppress(OptionError):
        test = quadratic_test([contrast], np.zeros(len(contrast.weights)), options, use_f=True)
        return test.statistic, test.pvalue
    return np.nan, np.nan


def _pillai(fit: LinearFit, weights: Floats) -> tuple[float, float]:
    """Return Pillai's (1955) trace tr H(H + E)⁻¹, with its F approximation."""
    effects, m = weights @ fit.estimate, len(weights)
    # Responses that add up to a constant have one dimension less.
    total = decompose(np.vstack([effects, fit.resid]))
    trace, q = np.square(total.basis[:m]).sum(), total.rank
    s = min(q, m)
    above, below = s * max(q, m), s * (fit.noise_df - q + s)
    ratio = below / above * trace / max(s - trace, 1e-300) if s else np.nan
    return trace, scipy.special.fdtrc(above, below, ratio)
