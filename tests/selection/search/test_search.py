import numpy as np
import pandas as pd
import pytest

import nbsmodels as nbs
from nbsmodels.selection.testing import group_spans


def model_of(y, **groups):
    x = np.hstack(list(groups.values()))
    names = [name for name, values in groups.items() for _ in values.T]
    return nbs.NBS(y, x, ["y"] * y.shape[1], names)


def chosen(selection):
    return set(selection.selected.index[selection.selected.iloc[:, 0]])


@pytest.mark.parametrize(
    ("design", "precision", "recall"),
    [
        ({}, 0.98, 0.995),
        ({"p": 400, "setting": 2, "zeros": 0.9}, 0.98, 0.995),
        ({"n_blocks": range(1, 10)}, 0.97, 0.99),
        ({"zeros": 0.9, "noise_sd": 20}, 0.95, 0.75),
    ],
)
def test_precision_and_recall_on_the_papers_design(design, precision, recall):
    counts = np.zeros(3)
    for seed in range(10):
        sim = nbs.datasets.make_blocks(**design, random_state=seed)
        selected = nbs.select(sim.formula, sim.data).selected
        counts += [
            frame.to_numpy().sum() for frame in (selected & sim.blocks, selected, sim.blocks)
        ]
    assert counts[0] / counts[1] >= precision
    assert counts[0] / counts[2] >= recall


@pytest.mark.parametrize("case", ["skewed", "wide", "batch"])
def test_pure_noise_is_rarely_selected(rng, case):
    sizes, alarms = [1, 2, 8, 60] if case == "wide" else [1, 2, 8, 20], 0
    for _ in range(150):
        batch = np.eye(3)[np.arange(36) % 3] * (case == "batch")
        y, x = (
            rng.lognormal(size=(36, w)) + batch @ rng.normal(0, 5, (3, w)) for w in (6, sum(sizes))
        )
        adjusters = batch[:, 1:] if case == "batch" else None
        model = nbs.NBS(y, x, [0, 1, 1, 1, 1, 1], np.repeat(range(4), sizes), adjusters=adjusters)
        alarms += model.select(n_jobs=1).selected.to_numpy().any()
    assert alarms <= 15


def test_a_merely_correlated_group_is_dropped_and_a_hidden_one_added(rng):
    strong, weak, fresh = rng.standard_normal((3, 120, 4))
    y = 20 * strong + weak + rng.standard_normal((120, 4))
    model = model_of(y, strong=strong, weak=weak, shadow=0.7 * strong + 0.7 * fresh)
    assert chosen(model.select("marginal")) == {"strong", "shadow"}
    for options in ({}, {"n_permutations": 499}, {"error_control": "holm"}):
        selection = model.select(**options)
        assert chosen(selection) == {"strong", "weak"}
        assert set(selection.blocks.verdict) == {"conditional"}
        assert selection.selected.equals(selection.qvalues <= 0.05)


def test_conditional_pvalues_agree_with_passing_the_others_as_adjusters(rng):
    a, b, c = rng.standard_normal((3, 100, 3))
    y = (a[:, :1] + 0.4 * b[:, :1] + rng.standard_normal((100, 1))) * 3
    pvalues = model_of(y, a=a, b=b, c=c).select().pvalues["y"]
    for name, x, others in (("b", b, a), ("c", c, np.c_[a, b])):
        alone = nbs.NBS(y, x, None, [0] * 3, adjusters=others).select("marginal").pvalues.iloc[0, 0]
        assert np.log(pvalues[name]) == pytest.approx(np.log(alone), rel=0.1)


def test_a_common_factor_does_not_select_everything(rng):
    x = rng.standard_normal((100, 200)) + 1.5 * rng.standard_normal((100, 1))
    y = x[:, :10] @ rng.uniform(0.5, 1, (10, 5)) + rng.standard_normal((100, 5))
    model = nbs.NBS(y, x, [0] * 5, np.arange(200) // 5)
    assert len(chosen(model.select("marginal"))) == 40
    assert chosen(model.select()) == {0, 1}


def test_overlapping_nested_and_identical_groups(rng):
    true, other, extra = rng.standard_normal((3, 100, 3))
    y = true @ rng.uniform(1, 2, (3, 2)) + 2 * other[:, :2] + rng.standard_normal((100, 2))
    selection = model_of(
        y,
        around=np.c_[true, extra],
        partly=np.c_[true[:, :1], extra],
        true=true,
        other=other,
        twin=other @ rng.standard_normal((3, 3)),
    ).select()
    assert chosen(selection) == {"true", "other", "twin"}
    assert "'other' = 'twin'" in " ".join(selection.notes)


def test_without_spare_rows_the_verdict_stays_marginal_and_says_so():
    sim = nbs.datasets.make_blocks(q=20, n_blocks=9)
    selection = nbs.select(sim.formula, sim.data)
    assert selection.selected[sim.blocks].fillna(True).to_numpy().all()
    assert set(selection.blocks.verdict) == {"marginal"}
    assert "only marginal" in repr(selection)


@pytest.mark.parametrize("options", [{}, {"screen": "sis"}, {"n_permutations": 999}])
def test_groups_wider_than_the_rows(rng, options):
    groups = dict(zip("abcd", rng.standard_normal((4, 100, 300)), strict=True))
    y = sum(groups[k][:, :5] @ rng.normal(0, 3, (5, 8)) for k in "ac") + rng.standard_normal(
        (100, 8)
    )
    selection = model_of(y, **groups).select(**options)
    assert chosen(selection) == {"a", "c"}
    assert selection.scores["y"][["a", "c"]].min() > selection.scores["y"][["b", "d"]].max()


def test_stepwise_orders_groups_by_what_they_add(rng):
    a, b, c, null = rng.standard_normal((4, 150, 3))
    y = 9 * c + 3 * a + b + rng.standard_normal((150, 3))
    model = model_of(y, a=a, b=b, c=c, echo=c + 0.5 * null)
    blocks = model.select("stepwise").blocks.query("selected")
    assert list(zip(blocks.covariate_group, blocks.step, strict=True)) == [
        ("c", 1),
        ("a", 2),
        ("b", 3),
    ]
    assert chosen(model.select("stepwise", max_groups=2)) == {"a", "c"}


def test_stability_separates_true_from_null_blocks(toy, capsys):
    model = nbs.NBS.from_formula("y_* ~ x_*", toy)
    frequency = model.stability(20, 0.7, progress=True)
    true = pd.DataFrame({"y_u": [1, 1, 0, 0], "y_v": [0, 0, 1, 0]}).to_numpy(dtype=bool)
    assert frequency.to_numpy()[true].min() > 0.9
    assert frequency.to_numpy()[~true].max() < 0.4
    assert "subsamples" in capsys.readouterr().err
    assert frequency.equals(model.stability(20, 0.7, n_jobs=1))


def test_rebuilding_bases_for_tall_data_changes_nothing(toy, monkeypatch):
    stored = nbs.select("y_* ~ x_* | age", toy).blocks
    monkeypatch.setattr(group_spans, "_TALL_ROWS", 0)
    pd.testing.assert_frame_equal(nbs.select("y_* ~ x_* | age", toy).blocks, stored, rtol=1e-7)


def test_chance_entries_do_not_use_up_the_rows(rng):
    false = 0
    for _ in range(15):
        x = 0.6 * rng.standard_normal((100, 1)) + rng.standard_normal((100, 400))
        y = x[:, :40] @ rng.standard_normal((40, 5)) + rng.standard_normal((100, 5))
        selected = chosen(nbs.NBS(y, x, [0] * 5, np.arange(400) // 20).select())
        assert selected >= {0, 1}
        false += (len(selected) - 2) / len(selected) / 15
    assert false <= 0.12


@pytest.mark.parametrize("width", [55, 70])
def test_large_sparse_groups_are_still_rescored(rng, width):
    true, fresh, null = rng.standard_normal((3, 100, width))
    y = true[:, :5] @ rng.standard_normal((5, 5)) + rng.standard_normal((100, 5))
    model = model_of(y, true=true, shadow=0.9 * true + 0.45 * fresh, null=null)
    assert "shadow" in chosen(model.select("marginal"))
    assert chosen(model.select()) == {"true"}


def test_many_weak_groups_that_mask_each_other_are_found(rng):
    x = rng.standard_normal((300, 150))
    selected = chosen(nbs.NBS(x[:, :100].sum(axis=1) + rng.standard_normal(300), x).select())
    assert selected >= {f"x{i}" for i in range(100)}
    assert len(selected) <= 103


def test_a_batch_that_changes_the_spread_asks_for_strata(rng):
    batch = np.arange(120)[:, None] < 30
    y, x = ((1 + batch) * rng.standard_normal((120, width)) for width in (10, 100))
    model = nbs.NBS(y, x, np.arange(10) // 5, np.arange(100) // 10, adjusters=batch)
    with pytest.warns(nbs.NBSWarning, match="strata="):
        assert model.select().selected.to_numpy().any()
    assert not model.select(strata=batch[:, 0]).selected.to_numpy().any()
