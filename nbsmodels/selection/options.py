"""The options of block selection, checked once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from nbsmodels._types import Bools, Ints
from nbsmodels.errors import OptionError, check_choice, check_count, check_share, is_number

ErrorControl = Literal["bh", "by", "holm"]
Screen = Literal["lasso", "sis"]
Null = Literal["moments", "permutation"]
BackgroundChoice = Literal["auto"] | bool


@dataclass(frozen=True, eq=False)
class SelectOptions:
    """How to select blocks; `NBS.select` describes the fields.

    `given` (K, J) replaces the selector, and `strata` (n,) holds integer codes. What depends on
    the selector is checked by `check_selector`.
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

    def __post_init__(self) -> None:
        if not (isinstance(self.background, bool) or np.array_equal(self.background, "auto")):
            raise OptionError(f"background={self.background!r} must be 'auto', True or False.")
        check_choice("error_control", self.error_control, get_args(ErrorControl))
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
        if self.null == "moments" and self.permutes:
            raise OptionError("n_permutations, strata and block_length need null='permutation'.")
        if self.strata is not None and self.block_length is not None:
            raise OptionError("Permute within strata= or in blocks of block_length=, not both.")

    @property
    def permutes(self) -> bool:
        """Whether p-values come from Monte Carlo permutations."""
        settings = (self.n_permutations, self.strata, self.block_length)
        return self.null == "permutation" or any(value is not None for value in settings)

    @property
    def draws_signs(self) -> bool:
        """Whether the search's sign flips are drawn too, which only an explicit request implies."""
        return self.null == "permutation" or self.n_permutations is not None

    def take(self, rows: Ints) -> SelectOptions:
        """Return the same options for some of the rows."""
        return self if self.strata is None else replace(self, strata=self.strata[rows])
