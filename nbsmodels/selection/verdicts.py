"""What a selector decided about each block."""

from dataclasses import dataclass

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints

TESTS = ("marginal", "score", "F", "Pillai", "LR", "Wald", "joined")


@dataclass(frozen=True, eq=False)
class TermTests:
    """What lies behind the p-values (K, J) of a fit that keeps all blocks.

    Attributes
    ----------
    test : ndarray of int
        A position in `TESTS`.
    df, statistic : ndarray
    """

    test: Ints
    df: Floats
    statistic: Floats

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "TermTests":
        """Return tests that are yet to be made."""
        return cls(np.zeros(shape, dtype=np.intp), *np.full((2, *shape), np.nan))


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
    terms : TermTests or None
    """

    selected: Bools
    conditional: Bools
    pvalue: Floats
    z: Floats
    step: Ints
    terms: TermTests | None = None
