"""The random generator of the simulators."""

from typing import Any

import numpy as np

from nbsmodels.errors import OptionError


def make_generator(random_state: Any) -> np.random.Generator:
    """Return NumPy's generator for a seed."""
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise OptionError(
            f"random_state must be a whole number of at least 0, or None, not {random_state!r}."
        ) from None
