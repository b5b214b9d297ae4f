"""The options of block selection, checked once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from nbsmodels.core.types import Bools, Ints
from nbsmodels.errors import OptionError, check_choice, check_count, check_share, is_number

ErrorControl = Literal["bh", "by", "holm"]
Screen = Literal["lasso", "sis"]
Null = Literal["moments", "permutation"]
Against = Literal["zero", "background"]
BackgroundChoice = Literal["auto"] | bool


@dataclass(frozen=True, eq=False)
class SelectOptions:
    """How to select blocks; `NBS.select` describes the fields.

    `given` (K, J) replaces the selector, and `strata` (n,) and `clusters` (n, 1 or 2) hold integer
    codes. `maxlags` is that of HAC errors. `uneven_rows` says that the design has weights, gaps,
    own lags or `random_terms`. With `robust`, no test assumes equal variances. What depends on the
    selector is checked by `check_selector`.
    """

    selector: str = "calibrated"
    alpha: float = 0.05
    threshold: float | None = None
    given: Bools | None = None
    error_control: ErrorControl = "bh"
    screen: Screen = "lasso"
    max_groups: int | None = None
    null: Null | None = None
    n_permutations: int | None = None
    strata: Ints | None = None
    block_length: int | None = None
    random_state: int = 0
    background: BackgroundChoice = "auto"
    clusters: Ints | None = None
    maxlags: int | None = None
    uneven_rows: bool = False
    against: Against = "zero"
    robust: bool = False
    random_terms: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.background, bool) or np.array_equal(self.background, "auto")):
            raise OptionError(f"background={self.background!r} must be 'auto', True or False.")
        check_choice("error_control", self.error_control, get_args(ErrorControl))
        check_choice("against", self.against, get_args(Against))
        check_choice("screen", self.screen, get_args(Screen))
        check_share("alpha", self.alpha)
        check_count("random_state", self.random_state, least=0)
        for name in ("max_groups", "n_permutations", "block_length"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least=1)
        if self.threshold is not None and not (is_number(self.threshold) and self.threshold < 1):
            raise OptionError(f"threshold={self.threshold!r} must be a number below 1.")
        if self.null is not None:
            check_choice("null", self.null, get_args(Null))
        if self.null == "moments" and (self.n_permutations or self.strata is not None):
            raise OptionError("n_permutations and strata need null='permutation'.")
        if self.clusters is not None and self.run_length is not None:
            raise OptionError(
                "Rows are either in clusters or one series: leave out block_length= and "
                "cov_type='HAC', or, for a panel, cluster by both subject and period."
            )

    @property
    def run_length(self) -> int | None:
        """How many consecutive rows belong together, where the rows are a series."""
        return self.block_length or (None if self.maxlags is None else self.maxlags + 1)

    @property
    def has_dependent_rows(self) -> bool:
        """Whether the rows were declared to be clustered, or a series."""
        return self.clusters is not None or self.run_length is not None

    @property
    def are_exchangeable(self) -> bool:
        """Whether the rows may be permuted. Otherwise all p-values come from sign flips."""
        return not (self.has_dependent_rows or self.uneven_rows or self.robust)

    @property
    def draws_signs(self) -> bool:
        """Whether sign flips are drawn at random, in place of using their moments."""
        return self.null == "permutation" or self.n_permutations is not None

    @property
    def permutes(self) -> bool:
        """Whether the p-values of blocks on their own come from Monte Carlo permutations."""
        return (self.draws_signs or self.strata is not None) and self.are_exchangeable

    def take(self, rows: Ints) -> SelectOptions:
        """Return the same options for some of the rows."""
        strata, clusters = (None if c is None else c[rows] for c in (self.strata, self.clusters))
        return replace(self, strata=strata, clusters=clusters)
