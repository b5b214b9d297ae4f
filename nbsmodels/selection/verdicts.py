"""What a selector decided about each block."""

from dataclasses import dataclass

from nbsmodels._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Verdicts:
    """The outcome for all blocks (K, J).

    Attributes
    ----------
    selected : ndarray of bool
    conditional : ndarray of bool
        Whether the verdict, with `pvalue` and `z`, is conditional on the other selected groups.
    pvalue, z : ndarray
    step : ndarray
        A selected block's place in its response group, from 1, where blocks are numbered.
    """

    selected: Bools
    conditional: Bools
    pvalue: Floats
    z: Floats
    step: Ints
