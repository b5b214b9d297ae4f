"""Shortcuts change a p-value only where it decides nothing. All data is simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nbsmodels as nbs
from nbsmodels.core import constants
from nbsmodels.selection.search.working_model import WorkingModel


def study(rng, noise, likeness=0.0, n=120, n_groups=40):
    """Groups 0 to 2 are strong and group 3 is weak; group 4 follows group 0."""
    x = rng.standard_normal((n, 4 * n_groups))
    x[:, 16:20] = likeness * x[:, :4] + np.sqrt(1 - likeness**2) * x[:, 16:20]
    y = x[:, :12] @ rng.standard_normal((12, 6)) + noise * rng.standard_normal((n, 6))
    y += noise * x[:, 12:16] @ rng.normal(0, 0.15, (4, 6))
    return nbs.NBS(y, x, [0] * 6, np.arange(4 * n_groups) // 4)


@pytest.fixture
def refitted(monkeypatch):
    groups, without = set(), WorkingModel.without
    monkeypatch.setattr(
        WorkingModel, "without", lambda w, k, *a, **b: groups.add(k) or without(w, k, *a, **b)
    )
    return groups


@pytest.mark.parametrize(("noise", "likeness"), [(1.0, 0.0), (1.0, 0.7), (0.05, 0.7), (2.0, 0.95)])
def test_the_long_road_gives_the_same_verdicts(rng, monkeypatch, noise, likeness):
    models = [study(rng, noise, likeness) for _ in range(3)]
    short = [model.select() for model in models]
    monkeypatch.setattr(WorkingModel, "decisive", lambda *_: None)
    monkeypatch.setattr(constants, "HOPELESS", np.inf)
    for quick, full in zip(short, (model.select() for model in models), strict=True):
        assert_array_equal(quick.mask, full.mask)
        assert_array_equal(quick.leading_mask, full.leading_mask)
        printed = (np.maximum(s.verdicts.pvalue[full.mask], 1e-12) for s in (quick, full))
        assert_allclose(*map(np.log, printed), rtol=0.05)


def test_no_model_is_refitted_for_a_decisive_block(rng, refitted):
    selection = study(rng, 0.5, likeness=0.7).select()
    assert (selection.verdicts.pvalue[:3] < constants.DECISIVE).all()
    assert refitted.isdisjoint({0, 1, 2})


@pytest.mark.parametrize("noise", [1.0, 0.05])
def test_a_strong_group_with_a_twin_is_not_decisive(rng, refitted, noise):
    selection = study(rng, noise, likeness=1 - 1e-4 * noise**2).select()
    (block,) = selection.blocks.query("selected and covariate_group in (0, 4)").itertuples()
    assert {block.covariate_group, *block.alternatives} == {0, 4}
    assert block.covariate_group in refitted
