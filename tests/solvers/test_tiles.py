import numpy as np
import pytest

from nbsmodels.runtime.tasks import Execution
from nbsmodels.solvers import tiles


@pytest.mark.parametrize("shape", [(7, 30, 41), (41, 30, 7)])
def test_tiles_give_the_product_and_the_same_bits_on_any_cores(rng, monkeypatch, shape):
    monkeypatch.setattr(tiles, "_TILE_WORK", 100)
    monkeypatch.setattr(tiles, "_THINNEST", 4)
    a, b, weights = rng.random(shape[:2]), rng.random(shape[1:]), rng.random(shape[1])
    serial, threaded = (
        (tiles.tiled_product(a, b, Execution(n)), tiles.tiled_gram(a, weights, Execution(n)))
        for n in (1, 3)
    )
    for one, other, expected in zip(serial, threaded, (a @ b, a * weights @ a.T), strict=True):
        np.testing.assert_allclose(one, expected)
        np.testing.assert_array_equal(one, other)
