"""What a selector decided about each block."""

from dataclasses import dataclass

import numpy as np

from nbsmodels.core.types import Bools, Floats, Ints

TESTS = ("marginal", "score", "F", "Pillai", "LR", "Wald", "joined")


@dataclass(frozen=True, eq=False)
class TermTests:
    """What lies behind the p-values (K, J) of a fit that keeps all blocks."""

    test: Ints  # A position in `TESTS`
    df: Floats
    statistic: Floats

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "TermTests":
        """Return tests that are yet to be made."""
        return cls(np.zeros(shape, dtype=np.intp), *np.full((2, *shape), np.nan))


@dataclass(frozen=True, eq=False)
class Verdicts:
    """The outcome for all blocks (K, J)."""

    selected: Bools
    conditional: Bools  # Whether `pvalue` and `z` are conditional on the other groups
    pvalue: Floats
    z: Floats
    step: Ints  # A selected block's place in its response group, from 1, where blocks are numbered
    terms: TermTests | None = None


@dataclass(frozen=True, eq=False)
class SearchDetails:
    """What a search among groups found besides its verdicts."""

    # Rows (k, j, g), likeliest first: group g could stand in for the selected block (k, j).
    alternatives: Ints
    # The selected blocks (k, j) that one response carries, with its name.
    sole_responses: tuple[tuple[int, int, str], ...]
    # Whether each response group predicts better with a background. In a fit saved by version 0.2,
    # whether its tests allowed for one.
    background: Bools
    joint_pvalue: Floats  # (J,) Of all covariate groups together; NaN where any was selected
    stands_out: Bools | None  # The blocks that exceed the background; None where there is none
    equal_variances: Bools | None  # The tests that assumed them; None in a fit saved by version 0.2
