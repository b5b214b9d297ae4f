"""The options of estimation, checked once."""

from dataclasses import dataclass
from typing import Literal, get_args

from nbsmodels.errors import OptionError, check_choice, is_number
from nbsmodels.solvers.problem import Split

Estimator = Literal["nbslasso", "ols", "lasso_subset", "relaxed"]
PenaltyRule = Literal["cv", "cv1se", "ebic"]


@dataclass(frozen=True, eq=False)
class FitOptions:
    """How to estimate coefficients; `NBS.fit` describes the fields.

    `splits` holds the training and held-out rows of each fold.
    """

    estimator: Estimator = "nbslasso"
    joint: bool = False
    lam: PenaltyRule | float = "cv"
    l1_ratio: Literal["cv"] | float = 1.0
    splits: tuple[Split, ...] = ()

    def __post_init__(self) -> None:
        check_choice("estimator", self.estimator, get_args(Estimator))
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
            if self.lam not in ("cv", "cv1se") or self.estimator != "nbslasso":
                raise OptionError(
                    "l1_ratio='cv' needs estimator='nbslasso' with lam='cv' or 'cv1se'; "
                    "otherwise give l1_ratio a number."
                )
        elif not (is_number(self.l1_ratio) and 0 <= self.l1_ratio <= 1):
            raise OptionError(f"l1_ratio={self.l1_ratio!r} must be 'cv' or lie from 0 to 1.")
        if self.estimator == "ols" and (self.lam != "cv" or self.l1_ratio != 1):
            raise OptionError("estimator='ols' has no penalty; leave lam and l1_ratio out.")
        if self.l1_ratio == 0 and (self.lam == "ebic" or self.estimator != "nbslasso"):
            raise OptionError(
                "l1_ratio=0 (ridge) sets nothing to zero, which lam='ebic' and the estimators "
                "'lasso_subset' and 'relaxed' need. Use a ratio above 0."
            )

    @property
    def blockwise(self) -> bool:
        """Whether each block is fitted apart from the others."""
        return self.estimator in ("ols", "lasso_subset") and not self.joint
