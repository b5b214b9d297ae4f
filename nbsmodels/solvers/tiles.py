"""Large products on all cores. The shapes alone decide the tiles, so the rounding is one."""

from functools import reduce

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.runtime.tasks import Execution, iter_tasks, run_tasks

# A tile has about this many multiplications, and is no thinner than this.
_TILE_WORK, _THINNEST = 500_000_000, 500


def _tiles(length: int, work: int) -> list[slice]:
    count = max(min(length * work // _TILE_WORK, length // _THINNEST), 1)
    return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]


def tiled_product(a: Floats, b: Floats, execution: Execution) -> Floats:
    """Return AB."""
    out = np.empty((len(a), b.shape[1]))
    if len(a) < b.shape[1]:
        tasks = [(a, b[:, part], out[:, part]) for part in _tiles(b.shape[1], a.size)]
    else:
        tasks = [(a[part], b, out[part]) for part in _tiles(len(a), b.size)]
    run_tasks(np.matmul, tasks, len(tasks), execution, label="product", shared=True)
    return out


def tiled_gram(a: Floats, weights: Floats | None, execution: Execution) -> Floats:
    """Return A diag(weights) A'."""

    def gram(part: slice) -> Floats:
        tile = a[:, part] if weights is None else a[:, part] * np.sqrt(weights[part])
        return tile @ tile.T

    tasks = [(part,) for part in _tiles(a.shape[1], len(a) ** 2)]
    parts = iter_tasks(gram, tasks, len(tasks), execution, label="product", shared=True)
    return reduce(np.add, parts)
