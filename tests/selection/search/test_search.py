import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import binom

import nbsmodels as nbs
from nbsmodels.selection.testing import group_spans


def model_of(y, **groups):
    x = np.hstack(list(groups.values()))
    names = [name for name, values in groups.items() for _ in values.T]
    return nbs.NBS(y, x, ["y"] * y.shape[1], names)


def chosen(selection):
    return set(selection.selected.index[selection.selected.iloc[:, 0]])


@pytest.mark.parametrize(
    ("design", "recall"),
    [
        ({}, 0.995),
        ({"p": 400, "setting": 2, "zeros": 0.9}, 0.995),
        ({"n_blocks": range(1, 10)}, 0.99),
        ({"zeros": 0.9, "noise_sd": 20}, 0.85),
    ],
)
def test_precision_and_recall_on_the_papers_design(design, recall):
    counts = np.zeros(3)
    for seed in range(3):
        sim = nbs.datasets.make_blocks(**design, random_state=seed)
        selected = nbs.select(sim.formula, sim.data).selected
        counts += [
            frame.to_numpy().sum() for frame in (selected & sim.blocks, selected, sim.blocks)
        ]
    assert counts[1] - counts[0] <= binom.isf(0.05, counts[1], 0.05)
    assert counts[0] / counts[2] >= recall


@pytest.mark.parametrize("case", ["skewed", "wide", "batch"])
def test_pure_noise_is_rarely_selected(rng, case):
    sizes, alarms = [1, 2, 8, 60] if case == "wide" else [1, 2, 8, 20], 0
    for _ in range(80):
        batch = np.eye(3)[np.arange(36) % 3] * (case == "batch")
        y, x = (
            rng.lognormal(size=(36, w)) + batch @ rng.normal(0, 5, (3, w)) for w in (6, sum(sizes))
        )
        adjusters = batch[:, 1:] if case == "batch" else None
        model = nbs.NBS(y, x, [0, 1, 1, 1, 1, 1], np.repeat(range(4), sizes), adjusters=adjusters)
        alarms += model.select(n_jobs=1).selected.to_numpy().any()
    assert alarms <= 8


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


def test_with_ample_rows_pvalues_agree_with_robust_least_squares(rng):
    x = rng.standard_normal((250, 3)) + 0.5 * rng.standard_normal((250, 1))
    y = x @ [2, 0.2, 0] + rng.standard_normal(250)
    selection = nbs.NBS(y, x).select(background=False)
    for k, kept in ((1, [0, 1]), (2, [0, 1, 2])):
        expected = sm.OLS(y, sm.add_constant(x[:, kept])).fit(cov_type="HC2").pvalues[-1]
        assert np.log(selection.pvalues.iloc[k, 0]) == pytest.approx(np.log(expected), 0.2, 0.2)


@pytest.mark.parametrize("correlation", [0.0, 0.7])
@pytest.mark.parametrize(
    "slopes", [[1, 1], [1, 1, 0], [1, -1, 1, 1, 1], [2, 1, 0.6, 0, 0, 0, 0, 0]]
)
def test_an_ordinary_regression_is_not_called_background(rng, slopes, correlation):
    missed = 0
    for _ in range(5):
        x = np.sqrt(1 - correlation) * rng.standard_normal((200, len(slopes)))
        x += np.sqrt(correlation) * rng.standard_normal((200, 1))
        mask = nbs.NBS(x @ slopes + rng.standard_normal(200), x).select().mask[:, 0]
        missed += (~mask[np.flatnonzero(slopes)]).sum()
    assert missed <= 1


def test_responses_without_noise_select_only_their_group(rng):
    true, fresh, null = rng.standard_normal((3, 60, 4))
    model = model_of(true @ rng.standard_normal((4, 3)), true=true, echo=true + fresh, null=null)
    assert chosen(model.select()) == {"true"}


@pytest.mark.parametrize(("noise", "most_false"), [(0.0, 0), (1e-10, 3), (1e-5, 3), (1e-3, 3)])
def test_hardly_any_noise_breaks_no_fit_and_passes_for_no_signal(rng, noise, most_false):
    false = 0
    for n, width, groups, q in product((40, 300), (1, 3), (2, 3, 6), (1, 3)):
        x, true = rng.standard_normal((n, width * groups)), rng.integers(1, groups + 1)
        y = x[:, : true * width] @ rng.choice([-1, 0.7, 1], (true * width, q))
        y += noise * rng.standard_normal((n, q))
        selected = nbs.NBS(y, x, [0] * q, np.arange(width * groups) // width).select().selected
        assert selected.iloc[:true, 0].all()
        false += selected.iloc[true:, 0].sum()
    assert false <= most_false


@pytest.mark.parametrize("n", [80, 600])
def test_the_answer_depends_on_no_seed_and_no_order_of_rows(rng, n):
    x = rng.standard_normal((n, 120)) + rng.standard_normal((n, 1))
    y = x[:, :4] * 8 / n**0.5 + np.exp(x[:, 9:10] / 3) * rng.standard_normal((n, 4))
    groups, order = np.minimum(np.arange(120) // 5, 8), rng.permutation(n)
    one = nbs.NBS(y, x, [0] * 4, groups).select()
    other = nbs.NBS(y[order], x[order], [0] * 4, groups).select(random_state=7)
    assert one.mask[0, 0]
    np.testing.assert_allclose(one.qvalues, other.qvalues, rtol=1e-5)
    assert one.selected.equals(one.qvalues <= 0.05)


def test_alternatives_are_listed_and_said(rng):
    true, fresh, null = rng.standard_normal((3, 100, 4))
    y = 0.5 * true + rng.standard_normal((100, 4))
    selection = model_of(y, g0=true, g1=true + 0.01 * fresh, null=null).select()
    first, *others = selection.blocks.itertuples()
    assert {first.covariate_group, *first.alternatives} == {"g0", "g1"}
    assert [block.alternatives for block in others] == [(), ()]
    assert f"{first.covariate_group}, or {first.alternatives[0]}" in " ".join(selection.findings)


def test_the_response_that_carries_a_block_is_named(rng):
    y, a, b = rng.standard_normal((3, 120, 8))
    y[:, 5] += a @ rng.uniform(0.3, 0.6, 8)
    blocks = model_of(y + 0.6 * b, a=a, b=b).select().blocks.set_index("covariate_group")
    assert blocks.selected.all()
    assert blocks.carried_by.to_dict() == {"a": "y5", "b": ""}


def test_signal_that_no_group_claims_is_said(rng):
    factor = rng.standard_normal((80, 1))
    x, y = (factor + rng.standard_normal((80, width)) for width in (200, 5))
    model = nbs.NBS(y, x, ["y"] * 5, np.arange(200) // 10)
    selection = model.select()
    assert not selection.mask.any()
    assert "Together the covariate groups hold signal for 'y'" in " ".join(selection.findings)
    assert model.select(background=False).mask.any()
    noise = nbs.NBS(rng.standard_normal((80, 5)), x, ["y"] * 5, np.arange(200) // 10)
    assert noise.select().findings == ("No block was selected.",)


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


def test_groups_that_use_up_the_rows_are_still_told_apart():
    sim = nbs.datasets.make_blocks(q=20, n_blocks=9)
    assert nbs.select(sim.formula, sim.data).selected.equals(sim.blocks)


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
    capped = model.select("stepwise", max_groups=2)
    assert chosen(capped) == {"a", "c"}
    assert capped.selected.equals(capped.qvalues <= 0.05)
    assert "stopped at its cap: 1 more block" in " ".join(capped.findings)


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


@pytest.mark.parametrize(("width", "q"), [(70, 5), (150, 5), (150, 20)])
def test_no_other_group_claims_the_few_effects_of_a_wide_one(rng, width, q):
    small = 0
    for _ in range(8):
        true, fresh, null = rng.standard_normal((3, 100, width))
        y = true[:, :5] @ rng.standard_normal((5, q)) + rng.standard_normal((100, q))
        selection = model_of(y, true=true, shadow=0.9 * true + 0.45 * fresh, null=null).select()
        assert "true" in chosen(selection)
        small += (selection.pvalues["y"][["shadow", "null"]] < 0.05).sum()
    assert small <= 2


def test_many_weak_groups_that_mask_each_other_are_found(rng):
    x = rng.standard_normal((300, 150))
    selected = chosen(nbs.NBS(x[:, :100].sum(axis=1) + rng.standard_normal(300), x).select())
    assert selected >= {f"x{i}" for i in range(100)}
    assert len(selected) <= 103


def test_a_batch_that_changes_the_spread_misleads_only_permutations(rng):
    batch = np.arange(120)[:, None] < 30
    y, x = ((1 + batch) * rng.standard_normal((120, width)) for width in (10, 100))
    model = nbs.NBS(y, x, np.arange(10) // 5, np.arange(100) // 10, adjusters=batch)
    with pytest.warns(nbs.NBSWarning, match="strata="):
        assert model.select("marginal").mask.any()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not model.select("marginal", strata=batch[:, 0]).mask.any()
        assert not model.select().mask.any()


@pytest.mark.filterwarnings("error")
def test_clean_pairs_raise_no_warning_about_spread(rng):
    pairs = np.eye(30)[np.arange(60) // 2][:, 1:]
    for _ in range(20):
        y, x = rng.standard_normal((2, 60, 10))
        assert not nbs.NBS(y, x, adjusters=pairs).select("marginal").design_notes
