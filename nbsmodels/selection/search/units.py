"""Which rows change their sign together."""

import numpy as np

from nbsmodels._types import Ints
from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.testing.group_spans import GroupSpans

# A test costs the cube of the number of units, and gains next to nothing beyond this many.
_MOST_UNITS = 256


def sign_units(spans: GroupSpans, options: SelectOptions) -> list[Ints] | None:
    """Return the rows of each unit, or None where each row is one."""
    n = spans.design.nobs
    if options.block_length is not None:
        labels = np.arange(n) // max(options.block_length, -(-n // _MOST_UNITS))
    elif n <= _MOST_UNITS:
        return None
    else:
        labels = np.empty(n, dtype=np.intp)
        labels[_own_order(spans)] = np.random.default_rng(0).permutation(n) % _MOST_UNITS
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _own_order(spans: GroupSpans) -> Ints:
    """Order the rows by their values, so that the order in which they came does not matter."""
    rng, design = np.random.default_rng(0), spans.design
    sides = (design.z.values, design.x.values, design.y.values)
    keys = [side @ rng.random(side.shape[1]) for side in sides]
    # The first key does not depend on the order, sign or units of the columns either.
    keys.append(np.sum([np.square(r.values).sum(axis=1) for r in spans.responses], axis=0))
    return np.lexsort(np.round(keys, 8))
