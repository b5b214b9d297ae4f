import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from nbsmodels.datasets import make_blocks
from nbsmodels.errors import OptionError, TooLargeError


def sizes(groups):
    return groups.groupby(groups, sort=False).size().tolist()


def test_default_layout():
    sim = make_blocks()
    assert sim.data.shape == (150, 400)
    assert (sim.Y.columns[0], sim.X.columns[0]) == ("Y_01.y1", "X_01.x1")
    assert sim.x_groups.tolist() == [name.split(".")[0] for name in sim.X]
    assert sizes(sim.x_groups) == sizes(sim.y_groups) == [20] * 10
    assert sim.test.shape == (0, 400)
    pd.testing.assert_frame_equal(pd.concat([sim.Y, sim.X], axis=1), sim.data)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"setting": 2}, [20, 30] * 4),
        ({"p": 45}, [20, 20, 5]),
        ({"p": 9, "x_sizes": 3}, [3, 3, 3]),
        ({"x_sizes": [1, 300, 4]}, [1, 300, 4]),
        ({"p": 5, "x_sizes": np.array([2, 3])}, [2, 3]),
    ],
)
def test_group_sizes(options, expected):
    assert sizes(make_blocks(5, **options).x_groups) == expected


@pytest.mark.parametrize(("zeros", "non_zero"), [(0.0, 400), (0.3, 280), (0.9, 40), (1.0, 1)])
def test_blocks_describe_the_coefficients(zeros, non_zero):
    sim = make_blocks(5, zeros=zeros)
    counts = (sim.coef != 0).groupby(sim.x_groups).sum().T.groupby(sim.y_groups).sum().T
    np.testing.assert_array_equal(counts, sim.blocks * non_zero)
    effects = sim.coef.to_numpy()[sim.coef != 0]
    assert 1 <= np.abs(effects).min() <= np.abs(effects).max() <= 5
    assert effects.min() < 0 < effects.max()


@pytest.mark.parametrize(("n_blocks", "seen"), [((2, 3, 4), {2, 3, 4}), (0, {0}), (99, {10})])
def test_blocks_per_response_group(n_blocks, seen):
    assert set(make_blocks(2, y_sizes=2, n_blocks=n_blocks).blocks.sum()) == seen


def test_training_and_test_rows_follow_the_model():
    sim = make_blocks(40_000, 6, 4, x_sizes=2, y_sizes=2, rho=-0.6, noise_sd=2, n_test=40_000)
    lags = np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    expected = np.block([[(-0.6) ** lags, np.zeros((6, 4))], [np.zeros((4, 6)), np.eye(4)]])
    for frame in (sim.data, sim.test):
        x = frame[sim.X.columns]
        noise = (frame[sim.Y.columns] - x @ sim.coef) / 2
        np.testing.assert_allclose(np.cov(np.hstack([x, noise]).T), expected, atol=0.03)
    assert not np.isin(sim.test.iloc[0], sim.data).any()


def test_only_the_seed_changes_the_draws():
    sim = make_blocks(10)
    pd.testing.assert_frame_equal(make_blocks(10, n_test=7).data, sim.data)
    pd.testing.assert_frame_equal(make_blocks(20, noise_sd=3, rho=0).coef, sim.coef)
    assert not make_blocks(10, random_state=1).data.equals(sim.data)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(sim)).coef, sim.coef)


def test_wide_data_needs_no_dense_coefficients():
    tracemalloc.start()
    sim = make_blocks(50, 10_000, 2_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sim.blocks.shape == (500, 100)
    assert peak < 8 * 10_000 * 2_000 / 8


@pytest.mark.parametrize(
    "options",
    [
        {"n": 0},
        {"p": 2.5},
        {"setting": 3},
        {"zeros": 30},
        {"noise_sd": float("nan")},
        {"rho": 1},
        {"n_test": -1},
        {"n_blocks": ()},
        {"y_sizes": [3, 0]},
        {"x_sizes": [3, 4], "p": 10},
        {"random_state": "a"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        make_blocks(**options)


def test_impossible_size_is_refused():
    with pytest.raises(TooLargeError):
        make_blocks(10**12)
