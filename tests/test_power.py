"""NBS.power against the non-central F law, and what it plants. All data is simulated."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import nbsmodels as nbs
from nbsmodels.power import PlantedBlock

FORMULA = "Y_* ~ pathway_*"


@pytest.mark.parametrize(
    ("rows", "n", "p", "adjusters", "share"),
    [(20, 20, 1, 0, 0.3), (100, 24, 3, 8, 0.4)],
)
def test_one_group_and_one_response_have_the_power_of_the_f_test(rng, rows, n, p, adjusters, share):
    y, x, z = np.split(rng.standard_normal((rows, 1 + p + adjusters)), [1, 1 + p], axis=1)
    model = nbs.NBS(y, x, x_groups=[0] * p, adjusters=z if adjusters else None)
    (row,) = model.power(0, share, n, n_simulations=400).itertuples()
    df = n - 1 - adjusters
    law = stats.ncf(p, df - p, df * share / (1 - share))
    exact = law.sf(stats.f.isf(0.05, p, df - p))
    assert row.power == pytest.approx(exact, abs=3 * np.sqrt(exact * (1 - exact) / 400))
    interval = stats.binomtest(round(400 * row.power), 400).proportion_ci(method="wilson")
    assert (row.power_low, row.power_high) == pytest.approx(tuple(interval))
    assert row.std_err == pytest.approx(np.sqrt(row.power * (1 - row.power) / 400))


@pytest.mark.parametrize("effect", ["dense", "sparse", "shared"])
@pytest.mark.parametrize("background", [0.0, 0.3])
def test_least_squares_on_many_rows_finds_the_planted_shares(pathways, rng, effect, background):
    design = nbs.NBS.from_formula(FORMULA, pathways).design
    block = PlantedBlock.of(design, "pathway_sterol", "Y_nonmeva", effect, background)
    study = block.study(*block.rows(24_000, rng), 0.2, rng)
    x, y, own = study.x.values, study.y.values, study.x_groups.members[block.k]
    coef = np.linalg.lstsq(x, y)[0]
    shares = np.mean(x[:, own] @ coef[own] * y, axis=0), np.mean(x @ coef * y, axis=0)
    other, planted = ([part[m].mean() for part in shares] for m in study.y_groups.members)
    assert planted == pytest.approx([0.2, 0.2 + background], abs=0.015)
    assert other == pytest.approx([0, 0], abs=0.01)


def test_a_share_of_zero_plants_nothing(rng):
    design = nbs.NBS(rng.standard_normal(30), rng.standard_normal((30, 5)), x_groups=[0] * 5).design
    block = PlantedBlock.of(design, 0, None, "dense", 0.0)
    studies = (block.study(*block.rows(30, rng), 0.0, rng) for _ in range(400))
    r_squared = [
        1 - np.linalg.lstsq(s.x.values, s.y.values)[1] / np.square(s.y.values).sum()
        for s in studies
    ]
    assert stats.kstest(np.ravel(r_squared), stats.beta(5 / 2, 24 / 2).cdf).pvalue > 0.001


def test_more_rows_than_there_are_is_said_and_drawn_hollow(pathways):
    model = nbs.NBS.from_formula(FORMULA, pathways)
    with pytest.warns(nbs.NBSWarning, match="exceeds your 120 rows, they are repeated"):
        table = model.power("pathway_sterol", 0.1, [60, 200], n_simulations=3)
    assert table["extrapolated"].tolist() == [False, True]
    ax = nbs.plot_power(table)
    curve, hollow = ax.lines[:2]
    assert curve.get_ydata().tolist() == table["power"].tolist()
    assert hollow.get_xdata().tolist() == [200]
    plt.close(ax.figure)


def test_new_rows_of_wide_data_keep_real_correlations_and_lose_chance_ones(rng):
    groups = np.arange(80) // 4
    x = rng.standard_normal((30, 80)) + 2 * rng.standard_normal((30, 20))[:, groups]
    model = nbs.NBS(rng.standard_normal(30), x, x_groups=groups)
    block = PlantedBlock.of(model.design, 0, None, "dense", 0.0)
    new = block.study(*block.rows(5000, rng), 0.1, rng).x.values
    correlations, together = np.corrcoef(new.T), np.equal.outer(groups, groups)
    assert np.linalg.matrix_rank(new) == 80
    assert correlations[together & ~np.eye(80, dtype=bool)].mean() == pytest.approx(0.8, abs=0.08)
    assert correlations[~together].std() < 0.05 < 0.15 < np.corrcoef(x.T)[~together].std()
    with pytest.warns(nbs.NBSWarning, match="new ones are mixed"):
        model.power(0, 0.1, 60, n_simulations=2, weights=rng.uniform(1, 2, 30))


def test_the_answer_depends_on_the_seed_alone_and_shows_its_progress(pathways, capsys):
    model, options = nbs.NBS.from_formula(FORMULA, pathways), {"n": 40, "n_simulations": 12}
    first = model.power("pathway_sterol", 0.15, n_jobs=1, progress=True, **options)
    assert "simulations" in capsys.readouterr().err
    assert first.equals(model.power("pathway_sterol", 0.15, n_jobs=2, **options))
    strict = model.power("pathway_sterol", 0.15, alpha=1e-9, **options)
    assert strict["power"].item() < first["power"].item()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "pathway_sterl"}, "pathway_sterol"),
        ({"share": 5}, "write 5 % as 0.05"),
        ({"share": []}, "empty"),
        ({"n_simulations": 10**10}, "n_simulations asks for 10,000,000,000"),
        ({"n": 2}, "n must be a whole number"),
        ({"background_share": 0.95}, "leave no noise"),
        ({"effect": "strong"}, "dense"),
        ({"cluster": np.column_stack(np.divmod(np.arange(120), 4))}, "not be crossed"),
        ({"block_length": 5}, "independent rows"),
        ({"n_simulation": 5}, "n_simulations"),
    ],
)
def test_what_cannot_be_simulated_is_refused(pathways, options, message):
    model = nbs.NBS.from_formula(FORMULA, pathways)
    with pytest.raises((nbs.NBSError, TypeError), match=message):
        model.power(**{"group": "pathway_sterol", "share": 0.1, **options})
