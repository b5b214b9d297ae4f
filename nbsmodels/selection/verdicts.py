"""What a selector decided about each block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from nbsmodels._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Verdicts:
    """The outcome for all blocks (K, J), or for one response group (K,).

    Attributes
    ----------
    selected : ndarray of bool
    conditional : ndarray of bool
        Whether the verdict, with `pvalue` and `z`, is conditional on the other selected groups.
    pvalue, z : ndarray
    step : ndarray
        The order of entry in forward selection, from 1; otherwise 0.
    """

    selected: Bools
    conditional: Bools
    pvalue: Floats
    z: Floats
    step: Ints

    @classmethod
    def stack(cls, columns: Sequence[Verdicts]) -> Verdicts:
        """Set the verdicts of the response groups side by side."""
        names = [field.name for field in fields(cls)]
        return cls(*(np.column_stack([getattr(c, name) for c in columns]) for name in names))
