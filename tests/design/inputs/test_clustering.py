import numpy as np
import pandas as pd
import pytest

import nbsmodels as nbs


def planted(rng, sizes, n=200):
    """Simulated: columns of one group correlate at ±0.6, and come in a random order."""
    owner = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    values = 1.22 * rng.standard_normal((n, len(sizes)))[:, owner]
    values += rng.standard_normal(values.shape)
    frame = pd.DataFrame(values * rng.choice([-3, 0.1], len(owner)) + 5).add_prefix("v")
    return frame, {frozenset(frame.columns[owner == k]) for k in range(len(sizes))}


@pytest.mark.parametrize("sizes", [(5, 5, 5), (2, 3, 30, 8, 12), (10,) * 30])
def test_planted_groups_are_found(rng, sizes):
    frame, truth = planted(rng, sizes)
    for options in ({}, {"n_groups": len(sizes)}, {"min_correlation": 0.35}):
        assert set(map(frozenset, nbs.find_groups(frame, **options).values())) == truth


@pytest.mark.parametrize("signed", [False, True])
def test_all_pairs_of_a_group_reach_the_correlation(rng, signed):
    frame, _ = planted(rng, (6, 9, 7), n=30)
    groups = nbs.find_groups(frame, min_correlation=0.6, signed=signed)
    assert sorted(name for columns in groups.values() for name in columns) == sorted(frame)
    assert len(groups) < frame.shape[1]
    for columns in groups.values():
        correlation = frame[columns].corr()
        assert (correlation if signed else correlation.abs()).min().min() >= 0.6


def test_an_array_gives_positions_that_a_model_takes(rng):
    X = planted(rng, (4, 4))[0].to_numpy()
    groups = nbs.find_groups(X)
    model = nbs.NBS(rng.standard_normal(len(X)), X, x_groups=groups)
    assert 0 in groups["group_1"]
    assert list(map(len, groups.values())) == [4, 4]
    assert model.x_groups == {name: [f"x{i}" for i in own] for name, own in groups.items()}


def test_messy_columns_are_named(toy):
    x = toy.filter(like="x_")
    with pytest.raises(nbs.DataError, match="'site' holds text"):
        nbs.find_groups(toy)
    with pytest.raises(nbs.DataError, match="'flat'"):
        nbs.find_groups(x.assign(flat=0.1))
    with pytest.raises(nbs.OptionError, match="more than the 13"):
        nbs.find_groups(x, 14)
    with pytest.warns(nbs.NBSWarning, match="'gappy'"):
        nbs.find_groups(x.assign(gappy=toy["age"].where(toy["age"] > 30)))
