"""The options of estimation, checked once."""

from dataclasses import dataclass
from typing import Literal, get_args

from nbsmodels.errors import OptionError, check_choice, is_number
from nbsmodels.solvers.problem import Split

PenaltyRule = Literal["cv", "cv1se", "ebic"]


@dataclass(frozen=True, eq=False)
class FitOptions:
    """How to estimate coefficients; `NBS.fit` describes the fields.

    `splits` holds the training and held-out rows of each fold. What depends on the estimator is
    checked by `check_estimator`.
    """

    estimator: str = "nbslasso"
    joint: bool = False
    lam: PenaltyRule | float = "cv"
    l1_ratio: Literal["cv"] | float = 1.0
    splits: tuple[Split, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.joint, bool):
            raise OptionError(f"joint={self.joint!r} must be True or False.")
        if isinstance(self.lam, str):
            check_choice("lam", self.lam, get_args(PenaltyRule))
        elif not (is_number(self.lam) and self.lam >= 0):
            raise OptionError(
                f"lam={self.lam!r} must be 'cv', 'cv1se', 'ebic' or a number, 0 or more."
            )
        if isinstance(self.l1_ratio, str):
            check_choice("l1_ratio", self.l1_ratio, ["cv"])
        elif not (is_number(self.l1_ratio) and 0 <= self.l1_ratio <= 1):
            raise OptionError(f"l1_ratio={self.l1_ratio!r} must be 'cv' or lie from 0 to 1.")

    @property
    def is_cross_validated(self) -> bool:
        """Whether the rule for `lam` needs folds."""
        return self.lam in ("cv", "cv1se")
