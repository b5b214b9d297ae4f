"""Array aliases and marks for defaults, shared by the whole package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


class DefaultFloat(float):
    """A default that a signature shows as its number, but that differs from one passed in."""


class DefaultInt(int):
    """The same for a whole number."""


def plain(values: Floats) -> Floats:
    """Return the values as a writable C array: a kernel is compiled anew for any other kind."""
    return values if values.flags.carray else np.array(values, order="C")
