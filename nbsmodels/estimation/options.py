"""The options of estimation, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import pandas as pd

from nbsmodels.core.types import Ints
from nbsmodels.errors import OptionError, check_choice, is_number, name_some
from nbsmodels.solvers.problem import Split

PenaltyRule = Literal["cv", "cv1se", "cv_shared", "ebic"]


@dataclass(frozen=True, eq=False)
class FitOptions:
    """How to estimate coefficients; `NBS.fit` describes the fields.

    A tuple `lam` has a penalty for each response, or None where it must not be needed.
    `splits` holds the training and held-out rows of each fold. What depends on the estimator is
    checked by `check_estimator`.
    """

    estimator: str = "nbslasso"
    joint: bool = False
    lam: PenaltyRule | float | tuple[float | None, ...] = "cv"
    l1_ratio: Literal["cv"] | float = 1.0
    splits: tuple[Split, ...] = ()
    moderate: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.joint, bool):
            raise OptionError(f"joint={self.joint!r} must be True or False.")
        if isinstance(self.lam, str):
            check_choice("lam", self.lam, get_args(PenaltyRule))
        elif not isinstance(self.lam, tuple) and not (is_number(self.lam) and self.lam >= 0):
            raise OptionError(
                f"lam={self.lam!r} must be a rule, such as 'cv', or a number, 0 or more."
            )
        if isinstance(self.l1_ratio, str):
            check_choice("l1_ratio", self.l1_ratio, ["cv"])
        elif not (is_number(self.l1_ratio) and 0 <= self.l1_ratio <= 1):
            raise OptionError(f"l1_ratio={self.l1_ratio!r} must be 'cv' or lie from 0 to 1.")

    @property
    def is_cross_validated(self) -> bool:
        """Whether the rule for `lam` needs folds."""
        return self.lam in ("cv", "cv1se", "cv_shared")

    def for_responses(self, responses: Ints, labels: pd.Index) -> "FitOptions":
        """Return the options of a cell; `labels` names all responses."""
        if not isinstance(self.lam, tuple):
            return self
        if lacking := [labels[r] for r in responses if self.lam[r] is None]:
            raise OptionError(
                f"lam has no value for {name_some(lacking)}, for which blocks are selected. "
                "Fill it in, as with lam.fillna(lam.median())."
            )
        return replace(self, lam=tuple(self.lam[r] for r in responses))


def read_penalties(lam: Any, responses: pd.Index) -> Any:
    """Return one penalty for each response as a tuple; a rule or a number stays as it is."""
    if not pd.api.types.is_list_like(lam):
        return lam
    if isinstance(lam, Mapping | pd.Series):
        named = dict(lam.items())
        if absent := [name for name in responses if name not in named]:
            raise OptionError(f"lam has no entry for the responses {name_some(absent)}.")
        lam = [named[name] for name in responses]
    values = list(lam)
    if len(values) != len(responses):
        raise OptionError(
            f"lam has {len(values)} values for {len(responses)} responses. It is one penalty for "
            "each response, not a grid to search; lam='cv' makes its own grid."
        )
    if not all(pd.isna(value) is True or (is_number(value) and value >= 0) for value in values):
        raise OptionError("Each response's lam must be a number, 0 or more.")
    return tuple(None if pd.isna(value) else float(value) for value in values)
