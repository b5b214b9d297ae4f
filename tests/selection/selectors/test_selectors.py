import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import nbsmodels as nbs

FORMULA = "y_* ~ x_*"


def naive_score(x, y):
    x, y = (((a - a.mean()) / a.std()).to_numpy() for a in (x, y))
    n, p = len(x), np.linalg.matrix_rank(x)
    fitted = x @ np.linalg.pinv(x) @ y
    return 1 - (p - 1) / (n - p - 1) * np.square(y - fitted).sum() / np.square(fitted).sum()


def test_scores_equal_the_formula_also_when_rank_is_lost(toy):
    frame = toy.assign(**{"x_b.sum": toy["x_b.0"] + toy["x_b.1"]})
    selection = nbs.select(FORMULA, frame)
    for (k, j), score in selection.scores.stack().items():
        expected = naive_score(frame.filter(like=k), frame.filter(like=j))
        assert score == pytest.approx(expected, abs=1e-10)
    assert set(selection.blocks.query("covariate_group == 'x_b'")["rank"]) == {3}


@pytest.mark.parametrize(("ours", "theirs"), [("bh", "fdr_bh"), ("by", "fdr_by"), ("holm", "holm")])
def test_marginal_selects_what_statsmodels_rejects(ours, theirs):
    sim = nbs.datasets.make_blocks(zeros=0.9, noise_sd=25)
    selection = nbs.select(sim.formula, sim.data, selector="marginal", error_control=ours)
    rejected = multipletests(selection.pvalues.to_numpy().ravel(), method=theirs)[0]
    assert rejected.any()
    assert (selection.selected.to_numpy().ravel() == rejected).all()


@pytest.mark.parametrize("n_blocks", [0, 3])
@pytest.mark.parametrize("seed", range(3))
def test_mirror_is_algorithm_1(seed, n_blocks):
    sim = nbs.datasets.make_blocks(n_blocks=n_blocks, random_state=seed)
    selection = nbs.select(sim.formula, sim.data, selector="mirror", alpha=0.1)
    scores = selection.scores.to_numpy()
    expected = np.zeros(scores.shape, dtype=bool)
    for c in np.sort(scores[scores > 0]):
        if (scores > c).any() and (scores < 2 * c / (c - 1)).sum() / (scores > c).sum() <= 0.1:
            expected = scores > c
            break
    assert (selection.selected.to_numpy() == expected).all()


def test_threshold_none_and_given(toy):
    model = nbs.NBS.from_formula(FORMULA, toy)
    cut = model.select(threshold=0.9)
    assert cut.selected.equals(cut.scores > 0.9)
    assert 0 < cut.selected.to_numpy().sum() < 8
    assert model.select("none").selected.to_numpy().all()
    assert model.select(cut.selected.iloc[::-1, ::-1]).selected.equals(cut.selected)
    assert model.fit(selector=cut).selection is cut


def test_a_selection_from_other_rows_lends_its_blocks_but_not_its_pvalues(toy):
    earlier = nbs.select(FORMULA, toy[:45])
    res = nbs.fit(FORMULA, toy[45:], selector=earlier)
    assert res.selected.equals(earlier.selected)
    pd.testing.assert_frame_equal(res.scores, nbs.select(FORMULA, toy[45:]).scores)


def test_a_group_of_one_has_a_pvalue_and_no_score(toy):
    selection = nbs.select("`y_v.0` ~ `x_c.0`", toy)
    assert selection.selected.to_numpy().tolist() == [[True]]
    assert np.isnan(selection.scores.iloc[0, 0])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y_* ~ x_a + age", {"selector": "mirror"}, "'age'"),
        ("y_* ~ x_a + age", {"threshold": 0.5}, "'age'"),
        ("y_u ~ x_a", {"selector": "mirror"}, "only one block"),
        (FORMULA, {"selector": "best"}, "'calibrated'"),
        (FORMULA, {"alpha": 5}, "between 0 and 1"),
        (FORMULA, {"alhpa": 0.1}, "Did you mean 'alpha'"),
        (FORMULA, {"strata": "sight"}, "'site'"),
        (FORMULA, {"cluster": "site", "block_length": 3}, "either in clusters"),
        (FORMULA, {"strata": "age"}, "stratum of its own"),
        (FORMULA, {"block_length": 50}, "too few blocks"),
        (FORMULA, {"selector": pd.DataFrame(True, ["x_a"], ["y_u"])}, "lacks 'x_b'"),
        (FORMULA, {"selector": np.full((4, 2), 0.5)}, "True and False"),
    ],
)
def test_meaningless_requests_are_refused_by_name(toy, formula, options, message):
    with pytest.raises(nbs.OptionError, match=message):
        nbs.select(formula, toy, **options)
