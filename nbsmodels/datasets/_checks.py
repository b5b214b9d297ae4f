"""Argument checks shared by the simulators."""

from numbers import Integral
from typing import Any

import numpy as np

from nbsmodels.errors import OptionError


def check_count(option: str, value: object, least: int = 1) -> int:
    """Return `value` as an int, or raise unless it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def make_generator(random_state: Any) -> np.random.Generator:
    """Return NumPy's generator for a seed."""
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise OptionError(
            f"random_state must be a whole number of at least 0, or None, not {random_state!r}."
        ) from None
