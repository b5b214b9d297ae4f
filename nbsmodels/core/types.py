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
