"""The keywords of a selection and of a fit as the caller gave them, with their defaults."""

import functools
import inspect
import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, ParamSpec, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from nbsmodels.api import foreign_keywords
from nbsmodels.core.types import DefaultFloat, Floats
from nbsmodels.errors import OptionError, is_number
from nbsmodels.estimation.estimators.registry import ESTIMATORS
from nbsmodels.estimation.options import PenaltyRule
from nbsmodels.inference.options import CovType, Mode
from nbsmodels.runtime.memory import explains_memory
from nbsmodels.runtime.tasks import Execution
from nbsmodels.selection import Selection
from nbsmodels.selection.options import Against, BackgroundChoice, ErrorControl, Null, Screen
from nbsmodels.selection.selectors.registry import SELECTORS, selector_choices

SelectorChoice: TypeAlias = str | Selection | pd.DataFrame
Method: TypeAlias = Literal["paper"] | None
Penalties: TypeAlias = float | Sequence[float] | Mapping[Hashable, float] | Floats | pd.Series

# A finished Selection keeps its own level, unless the caller asks for another.
DEFAULT_ALPHA = DefaultFloat(0.05)

# What ``method="paper"`` stands for, where the caller does not say otherwise.
_PAPER = {
    "selector": "mirror",
    "background": False,
    "lam": "cv_shared",
    "inference": "support",
    "use_t": False,
}

# The keywords of `NBS.from_formula`, which the one-call functions take too.
BUILDING = (
    "groups",
    "sep",
    "missing",
    "weights",
    "subset",
    "family",
    "offset",
    "relatedness",
    "own_lags",
    "context",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class SelectKeywords:
    """The keywords that `NBS.select` describes; columns are not yet looked up."""

    method: Method = None
    gamma: float | None = None
    selector: SelectorChoice = "calibrated"
    alpha: float = 0.05
    against: Against = "zero"
    background: BackgroundChoice = "auto"
    threshold: float | None = None
    error_control: ErrorControl = "bh"
    screen: Screen = "lasso"
    max_groups: int | None = None
    null: Null | None = None
    n_permutations: int | None = None
    weights: Any = None
    subset: Any = None
    family: Any = "gaussian"
    offset: Any = None
    relatedness: Any = None
    own_lags: int = 0
    cluster: Any = None
    strata: Any = None
    block_length: int | None = None
    cov_type: CovType = "nonrobust"
    cov_kwds: Mapping[str, Any] | None = None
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
        _refuse_unknown(given, caller, [*cls.names(), *own])

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the keywords out of a call's arguments, so that none can be left behind."""
        given = {name: arguments[name] for name in cls.names() if name in arguments}
        _refuse_foreign_values(given)
        given |= _implied(given, cls.names())
        if (gamma := given.get("gamma")) is not None:
            if given.get("threshold") is not None or not (is_number(gamma) and gamma > 0):
                raise OptionError("gamma= is a number above 0, in place of threshold=1 - gamma.")
            given["threshold"] = 1 - gamma
        if "cv" in given and given["cv"] is None:
            del given["cv"]
        if isinstance(mix := given.get("l1_ratio"), pd.Series):
            if mix.nunique() != 1:
                raise OptionError("l1_ratio is one number for all responses, or 'cv'.")
            given["l1_ratio"] = mix.dropna().iloc[0]
        return cls(**{name: _plain(value) for name, value in given.items()})

    @property
    def execution(self) -> Execution:
        """How the work is run."""
        return Execution(self.n_jobs, self.progress)


@dataclass(frozen=True, eq=False, kw_only=True)
class FitKeywords(SelectKeywords):
    """Those, and the keywords that `NBS.fit` describes."""

    estimator: str = "nbslasso"
    joint: bool = False
    lam: PenaltyRule | Penalties = "cv"
    l1_ratio: Literal["cv"] | float = 1.0
    cv: Any = 5
    inference: Mode = "auto"
    use_t: bool | None = None
    moderate: bool = False
    split_fraction: float = 1 / 3


P = ParamSpec("P")
R = TypeVar("R")


def with_hints(function: Callable[P, R]) -> Callable[P, R]:
    """Make an entry point answer a stray keyword with what to write in its place."""
    taken = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    caller = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        _refuse_unknown(keywords, caller, taken)
        _refuse_foreign_values(keywords)
        if "method" in keywords or "moderate" in keywords:
            given = inspect.signature(function).bind_partial(*arguments, **keywords).arguments
            keywords.update(_implied(given, taken))
        return function(*arguments, **keywords)

    return explains_memory(checked)


def _implied(given: Mapping[str, Any], taken: list[str]) -> dict[str, Any]:
    """Return the keywords among those `taken` that the `given` ones imply."""
    if (method := given.get("method")) is None:
        selector = given.get("selector")
        named = SELECTORS.get(selector) if isinstance(selector, str) else None
        # A table of all responses needs no lasso, which so few rows could not tune.
        is_table = given.get("moderate") and named is not None and named.keeps_all
        is_open = not given.keys() & {"estimator", "lam", "l1_ratio"}
        return {"estimator": "ols", "joint": True} if is_table and is_open else {}
    if not (isinstance(method, str) and method == "paper"):
        meant = _method_named(str(method)) or foreign_keywords.our_spelling(
            "estimator", str(method)
        )
        hint = f" For {method!r}, write {meant}." if meant else ""
        raise OptionError(f"method= takes only 'paper'.{hint}")
    return {name: value for name, value in _PAPER.items() if name in taken and name not in given}


def check_groups(groups: Any) -> None:
    """Recognise an estimator or a selector in the place of `groups`, which may be a path."""
    if isinstance(groups, str) and not os.path.exists(groups):
        meant = _method_named(groups.lower()) or foreign_keywords.our_spelling("estimator", groups)
        if meant:
            raise OptionError(f"The third argument is groups=. For {groups!r}, write {meant}.")


def _refuse_unknown(given: Iterable[str], caller: str, taken: list[str]) -> None:
    for name in (name for name in given if name not in taken):
        hint, ours = foreign_keywords.keyword_hint(name, taken), foreign_keywords.our_keyword(name)
        if ours not in taken and "Did you mean" not in hint:
            if ours in BUILDING:
                hint += " Pass it where the model is built."
            elif ours in FitKeywords.names():
                hint += " Pass it to fit()."
        raise OptionError(f"{name}= is not an option of {caller}().{hint}")


def _method_named(name: str) -> str | None:
    if name in ESTIMATORS:
        return f"estimator={name!r}"
    return f"selector={name!r}" if name in selector_choices() else None


def _refuse_foreign_values(given: Mapping[str, Any]) -> None:
    """Answer a value that another package, or another of our keywords, would take."""
    for name, value in given.items():
        if name == "alpha" and is_number(value) and not 0 < value < 1:
            raise OptionError(
                f"alpha={value!r} must be a number between 0 and 1: it is the share of false "
                "blocks allowed. glmnet's alpha is l1_ratio=, and scikit-learn's is lam=."
            )
        if not isinstance(value, str):
            continue
        meant = _method_named(value) if name in ("estimator", "selector") else None
        if meant is None or meant.startswith(name):
            meant = None if meant else foreign_keywords.our_spelling(name, value)
        if meant:
            raise OptionError(f"{name}={value!r} is not known; write {meant}.")


def _plain(value: Any) -> Any:
    if isinstance(value, DefaultFloat):
        return float(value)
    return bool(value) if isinstance(value, np.bool_) else value
