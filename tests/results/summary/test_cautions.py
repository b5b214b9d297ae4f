"""Cautions are right, and their advice works. All data but Arabidopsis is simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nbsmodels as nbs
from nbsmodels.core.notes import Gravity
from nbsmodels.display.summary import with_spelling

pytestmark = pytest.mark.filterwarnings("ignore::nbsmodels.NBSWarning")
ARM = np.arange(120) % 2


def said(res):
    summary = res.summary()
    return " ".join([*summary.findings, *summary.notes])


def by_arm(y):
    return pd.DataFrame(y).add_prefix("y.").assign(arm=ARM)


@pytest.mark.parametrize(("low", "high"), [(1, 5), (0, 3), (0, 10), (100, 220)])
def test_ratings_and_rounded_measurements_are_not_called_counts(rng, low, high):
    spread = min((high - low) / 3, 8)
    y = (low + high) / 2.5 + spread * (rng.standard_normal((120, 6)) + ARM[:, None])
    assert "counts" not in said(nbs.fit("y ~ arm", by_arm(np.clip(y.round(), low, high))))


def test_following_the_advice_on_depth_removes_the_false_block(rng):
    depth = rng.lognormal(ARM, 0.3)
    frame = by_arm(rng.poisson(np.outer(depth, rng.uniform(2, 20, 6)))).assign(depth=depth)
    res = nbs.fit("y ~ arm", frame)
    assert res.selection.mask.all() and "offset(log(depth))" in res.summary().findings[1].remedy
    mended = nbs.fit("y ~ arm + offset(log(depth))", frame, family="negative_binomial")
    assert not mended.selection.mask.any() and "totals" not in said(mended)


def test_only_groups_of_zeros_and_ones_are_called_binary(rng):
    counts = np.c_[rng.poisson(4, (120, 2)), rng.binomial(1, 0.1, 120)]
    for y in (np.log1p(counts), np.log2(1 + counts), np.log1p(counts[:, 2])):
        assert "binary" not in said(nbs.fit("group(y.*) ~ arm", by_arm(y)))
    frame = by_arm(counts[:, 2])
    assert "family='binomial'" in said(nbs.fit("y.0 ~ arm", frame))
    assert "binary" not in said(nbs.fit("y.0 ~ arm", frame, family="binomial"))


def test_the_advice_on_blocks_fitted_apart_can_be_followed(isoprenoid, pathways):
    wide = nbs.fit("Y_* ~ pathway_*", isoprenoid, estimator="ols")
    assert "joint" not in said(wide) and "estimator='nbslasso'" in said(wide)
    assert dict(wide.summary().facts)["R-squared"].startswith("none")
    formula = "Y_nonmeva ~ pathway_carotenoid + pathway_chlorophyll"
    options = {"estimator": "ols", "selector": "none"}
    assert "joint=True" in said(nbs.fit(formula, pathways, **options))
    assert "apart" not in said(nbs.fit(formula, pathways, joint=True, **options))


def test_following_the_advice_on_overdispersion_ends_it(rng):
    frame = by_arm(rng.negative_binomial(1, 1 / (5 + 15 * ARM)))
    assert "varies" in said(nbs.fit("y.0 ~ arm", frame, family="poisson"))
    for options in ({"family": "negative_binomial"}, {"family": "poisson", "cov_type": "HC3"}):
        assert "varies" not in said(nbs.fit("y.0 ~ arm", frame, **options))


def test_a_doubt_stands_above_the_table_and_survives_saving(rng, tmp_path):
    x, y = np.repeat(rng.standard_normal((2, 30)), 4, axis=1) + rng.normal(0, 0.2, (2, 120))
    frame = pd.DataFrame({"x": x, "y": x + y, "pen": np.arange(120) // 4})
    (res := nbs.fit("y ~ x", frame)).save(tmp_path / "a.nbs")
    for fit in (res, nbs.load(tmp_path / "a.nbs"), pickle.loads(pickle.dumps(res))):
        summary = fit.summary()
        note = summary.findings[1]
        assert note.gravity is Gravity.DOUBT and "cluster=" in note.remedy and "=" not in note.fact
        for page in (summary.as_text(), summary.as_html(), summary.as_latex()):
            assert page.index("Neighbouring") < page.index("Selected blocks")
    assert with_spelling(summary, str.upper).findings[1] == f"{note.fact} {note.remedy.upper()}"
    assert "Neighbouring" not in said(nbs.fit("y ~ x", frame, cluster="pen"))
