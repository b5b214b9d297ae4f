import numpy as np
import pytest
from nbsmodels.selection.search.mixed_model import NOISE

import nbsmodels as nbs
from nbsmodels.selection.search import residuals


@pytest.mark.parametrize("noise_sd", [1, 25])
def test_sparing_the_noises_products_changes_only_decisive_tests_and_those_little(
    monkeypatch, noise_sd
):
    sim = nbs.datasets.make_blocks(n=600, p=200, q=60, n_blocks=3, noise_sd=noise_sd)
    products_of, asked = residuals.Whitened._products_of, []
    monkeypatch.setattr(
        residuals.Whitened,
        "_products_of",
        lambda self, term, beside: asked.append(term) or products_of(self, term, beside),
    )
    quick, spared = nbs.select(sim.formula, sim.data), asked.count(NOISE)
    monkeypatch.setattr(residuals, "_SLIGHT", 0.0)
    full = nbs.select(sim.formula, sim.data)

    assert spared < asked.count(NOISE) - spared
    assert quick.selected.equals(full.selected)
    pvalues = (np.maximum(found.pvalues, residuals.DECISIVE) for found in (quick, full))
    np.testing.assert_array_equal(*pvalues)
    np.testing.assert_allclose(quick.verdicts.z, full.verdicts.z, rtol=0.05)
