"""The scan's ridge forms against equation (6) under the dense V. All data is simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nbsmodels as nbs
from nbsmodels.core import constants
from nbsmodels.mixed.kernels import SMALL_EFFECTS
from nbsmodels.runtime.tasks import WITHIN_TASK
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.search.models import Models
from nbsmodels.selection.search.rows import Rows
from nbsmodels.selection.search.scan import scan
from nbsmodels.selection.search.statistic import tuned
from nbsmodels.selection.testing.group_spans import GroupSpans


def weights_of(values, basis):
    if basis.has_ample_rows:
        return values / (values + constants.WEAKEST_DIRECTION * values.max())
    return values / (values + np.sqrt(values @ values / 2) / constants.DETECTABLE)


@pytest.mark.parametrize(("n", "width"), [(200, 4), (30, 7), (20, 25)], ids=["tall", "wide", "p>n"])
def test_the_scan_and_the_block_test_share_the_statistic_of_the_dense_formula(rng, n, width):
    x = rng.standard_normal((n, 6 * width)) + 0.5 * rng.standard_normal((n, 1))
    y = x[:, :width].sum(axis=1) + x @ rng.normal(0, 0.3, 6 * width) + rng.standard_normal(n)
    design = nbs.NBS(y, x, x_groups=np.arange(6 * width) // width).design
    rows = Rows.of(GroupSpans.of(design, WITHIN_TASK), SelectOptions(), None, WITHIN_TASK)
    fit = Models(rows.problem(0)).fit(frozenset([SMALL_EFFECTS, 0]))
    basis, white, theta = rows.basis, fit.singly, fit.model.shares
    grams = [basis.factor(k).T @ basis.factor(k) for k in range(6)]
    parts = [theta[SMALL_EFFECTS] / 6 + theta.get(k, 0.0) for k in range(6)]
    v = fit.model.theta[0] * np.eye(basis.rank) + np.tensordot(parts, grams, 1)
    y = fit.cleaned.rest.inside[:, 0] * white.scale / np.sqrt(white.variances)

    expected = []
    for k in range(6):
        whiten = np.linalg.inv(np.linalg.cholesky(v - parts[k] * grams[k]))
        columns = whiten @ basis.factor(k).T
        axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
        weights = weights_of(lengths**2, basis)
        total, spread = weights.sum(), weights @ weights
        variance = max(spread - total**2 / basis.df, (1 - constants.MOST_ABSORBED) * spread)
        ratio = weights @ np.square(axes.T @ whiten @ y) / total
        expected.append((ratio - 1) * np.sqrt(max(total**2 / variance, 1) / 2))
        factor = tuned(basis, columns, 1)[0]
        assert_allclose(factor @ factor.T, axes * weights @ axes.T / weights.max(), atol=1e-9)
    # Taking a member out of V loses digits once it leaves no noise; its own test is made anew.
    assert_allclose(*np.minimum([scan(fit, basis.groups).z, expected], 1e6), rtol=1e-6)
