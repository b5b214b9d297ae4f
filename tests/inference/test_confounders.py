"""A clear effect beside weak ones that resemble it, which the selection misses. Simulated data."""

import numpy as np
import pytest

import nbsmodels as nbs


@pytest.mark.parametrize("p", [6, 200], ids=["tall", "wide"])
def test_the_interval_and_the_share_allow_for_groups_that_were_missed(rng, p):
    x = rng.standard_normal((150, p))
    x[:, :4] = 0.5 * x[:, :4] + 0.87 * rng.standard_normal((150, 1))
    signal = x[:, :3] @ [0.9, 0.25, 0.25]
    y = signal[:, None] + rng.standard_normal((150, 60))
    model = nbs.NBS(y, x, list(range(60)), list(range(p)))
    res = model.fit(lam=0.05)
    dropped = model.fit(selector=res.selection, lam=0.05, background=False)
    ours, theirs = (
        fit.summary_frame().query("covariate == 'x0'").eval("ci_low < 0.9 < ci_high").mean()
        for fit in (res, dropped)
    )
    assert ours >= 0.88 and theirs < 0.6
    truth = 0.9 * np.cov(x[:, 0], signal)[0, 1] / (signal.var() + 1)
    shares = res.anova().query("covariate_group == 0")
    assert shares.share.mean() == pytest.approx(truth, abs=0.025)
    assert ((shares.share_low < truth) & (truth < shares.share_high)).mean() >= 0.88
