import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

from nbsmodels.selection.testing.multiplicity import ADJUSTMENTS, adjust_pvalues


@pytest.mark.parametrize("method", ADJUSTMENTS)
def test_adjustments_equal_statsmodels(rng, method):
    pvalues = rng.random((6, 5)) ** 4
    pvalues[0], pvalues[1] = np.nan, [0, 1, 1e-300, 0.01, 0.01]
    adjusted = adjust_pvalues(pvalues, method)
    theirs = f"fdr_{method}" if method in ("bh", "by") else method
    with np.errstate(divide="ignore"):
        expected = multipletests(pvalues[1:].ravel(), method=theirs)[1]
    np.testing.assert_allclose(adjusted[1:].ravel(), expected, rtol=1e-14)
    assert np.isnan(adjusted[0]).all()
    assert np.isnan(adjust_pvalues(pvalues[0], method)).all()
