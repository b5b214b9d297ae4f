"""What the public calls take from the table of keywords: descriptions, and hints on a mistake."""

import functools
import inspect
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from nbsmodels.api.foreign_keywords import keyword_hint, our_spelling
from nbsmodels.api.keywords import PAPER, FitKeywords, FormulaKeywords, RowKeywords, SelectKeywords
from nbsmodels.errors import OptionError, is_number
from nbsmodels.estimation.estimators.registry import ESTIMATORS
from nbsmodels.runtime.memory import explains_memory
from nbsmodels.selection.selectors.registry import SELECTORS, selector_choices

T = TypeVar("T", bound=Callable[..., Any])

_HEADING = "\n\nParameters\n----------"
# numpydoc's section of parameters, or the place for it; and one of its entries.
_SECTION = re.compile(rf"{_HEADING}((?:\n.+)+)|(?=\n\n.+\n-+\n|\Z)")
_ENTRY = re.compile(r"\n(\S.*?)(?: : .*)?$(?:\n .*)*", re.MULTILINE)


def borrowing(documented: T) -> T:
    """Complete a docstring's parameters from the table of keywords."""
    # Under python -OO there are no docstrings.
    if (text := inspect.getdoc(documented)) is not None:
        known = {
            name.lstrip("*"): entry[0]
            for source in (RowKeywords, FormulaKeywords, SelectKeywords, FitKeywords, documented)
            for entry in _ENTRY.finditer("".join(_SECTION.findall(inspect.getdoc(source) or "")))
            for name in entry[1].split(", ")
        }
        entries = dict.fromkeys(known.get(n, "") for n in inspect.signature(documented).parameters)
        documented.__doc__ = _SECTION.sub(lambda _: _HEADING + "".join(entries), text, count=1)
    return documented


def with_hints(*passed_on: str) -> Callable[[T], T]:
    """Make an entry point answer stray keywords and foreign values, and add implied keywords.

    `passed_on` are those that it takes through ``**``.
    """

    def decorate(function: Any) -> Any:
        parameters = inspect.signature(function).parameters
        named = [name for name, p in parameters.items() if p.kind is not p.VAR_KEYWORD]
        taken = [name for name in (*named, *passed_on) if name not in ("self", "cls")]
        caller = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            given = dict(zip(named, arguments, strict=False)) | keywords
            if stray := [name for name in keywords if name not in taken]:
                hint = keyword_hint(stray[0], taken)
                raise OptionError(f"{stray[0]}= is not an option of {caller}().{hint}")
            _refuse_foreign_values(given)
            implied = {name: value for name, value in _implied(given).items() if name in taken}
            return function(*arguments, **keywords, **implied)

        return explains_memory(checked)

    return decorate


def _implied(given: Mapping[str, Any]) -> dict[str, Any]:
    if (method := given.get("method")) is None:
        selector = given.get("selector")
        named = SELECTORS.get(selector) if isinstance(selector, str) else None
        # A table of all responses needs no lasso, which so few rows could not tune.
        is_table = given.get("moderate") and named is not None and named.keeps_all
        is_open = not given.keys() & {"estimator", "lam", "l1_ratio"}
        return {"estimator": "ols", "joint": True} if is_table and is_open else {}
    if not (isinstance(method, str) and method == "paper"):
        meant = _method_named(str(method)) or our_spelling("estimator", str(method))
        hint = f" For {method!r}, write {meant}." if meant else ""
        raise OptionError(f"method= takes only 'paper'.{hint}")
    return {name: value for name, value in PAPER.items() if name not in given}


def _method_named(name: str) -> str | None:
    if name in ESTIMATORS:
        return f"estimator={name!r}"
    return f"selector={name!r}" if name in selector_choices() else None


def _refuse_foreign_values(given: Mapping[str, Any]) -> None:
    """Answer a value that another package, or another of our keywords, would take."""
    if is_number(alpha := given.get("alpha", 0.05)) and not 0 < alpha < 1:
        raise OptionError(
            f"alpha={alpha!r} must be a number between 0 and 1: it is the share of false "
            "blocks allowed. glmnet's alpha is l1_ratio=, and scikit-learn's is lam=."
        )
    groups = given.get("groups", ())
    is_word = isinstance(groups, str) and not os.path.exists(groups)
    if is_word and (meant := _method_named(groups.lower()) or our_spelling("estimator", groups)):
        raise OptionError(f"The third argument is groups=. For {groups!r}, write {meant}.")
    for name, value in given.items():
        if isinstance(value, str):
            ours = _method_named(value) if name in ("estimator", "selector") else None
            if (meant := ours or our_spelling(name, value)) and meant != f"{name}={value!r}":
                raise OptionError(f"{name}={value!r} is not known; write {meant}.")
