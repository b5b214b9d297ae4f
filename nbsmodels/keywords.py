"""The keywords of a selection and of a fit as the caller gave them, with their defaults."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, TypeAlias

import pandas as pd

from nbsmodels.errors import OptionError, suggest
from nbsmodels.estimation.options import PenaltyRule
from nbsmodels.inference.options import CovType, Mode
from nbsmodels.runtime import Execution
from nbsmodels.selection import Selection
from nbsmodels.selection.options import BackgroundChoice, ErrorControl, Null, Screen

SelectorChoice: TypeAlias = str | Selection | pd.DataFrame

# The keywords of `NBS.from_formula`, which the one-call functions take too.
BUILDING = ("groups", "sep", "missing", "weights", "subset", "context")


@dataclass(frozen=True, eq=False, kw_only=True)
class SelectKeywords:
    """The keywords that `NBS.select` describes; columns are not yet looked up."""

    selector: SelectorChoice = "calibrated"
    alpha: float = 0.05
    background: BackgroundChoice = "auto"
    threshold: float | None = None
    error_control: ErrorControl = "bh"
    screen: Screen = "lasso"
    max_groups: int | None = None
    null: Null | None = None
    n_permutations: int | None = None
    weights: Any = None
    subset: Any = None
    cluster: Any = None
    strata: Any = None
    block_length: int | None = None
    random_state: int | None = 0
    n_jobs: int | None = None
    progress: bool | None = None

    @classmethod
    def names(cls) -> list[str]:
        """Return the keywords."""
        return [field.name for field in fields(cls)]

    @classmethod
    def refuse_unknown(cls, given: Iterable[str], caller: str, own: Iterable[str] = ()) -> None:
        """Raise an OptionError for a stray keyword of `caller`, whose `own` may have been meant."""
        for name in given:
            if name not in cls.names():
                hint = suggest(name, [*cls.names(), *own])
                if name in BUILDING:
                    hint = " Pass it where the model is built."
                raise OptionError(f"{name}= is not an option of {caller}().{hint}")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the keywords out of a call's arguments, so that none can be left behind."""
        return cls(**{name: arguments[name] for name in cls.names() if name in arguments})

    @property
    def execution(self) -> Execution:
        """How the work is run."""
        return Execution(self.n_jobs, self.progress)


@dataclass(frozen=True, eq=False, kw_only=True)
class FitKeywords(SelectKeywords):
    """Those, and the keywords that `NBS.fit` describes."""

    estimator: str = "nbslasso"
    joint: bool = False
    lam: PenaltyRule | float = "cv"
    l1_ratio: Literal["cv"] | float = 1.0
    cv: Any = 5
    inference: Mode = "auto"
    cov_type: CovType = "nonrobust"
    cov_kwds: Mapping[str, Any] | None = None
    use_t: bool = False
    split_fraction: float = 1 / 3
