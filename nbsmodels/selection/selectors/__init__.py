"""The selectors, one a file. Importing a file registers its selector."""

from nbsmodels.selection.selectors import (  # noqa: F401
    calibrated,
    given,
    marginal,
    mirror,
    none,
    stepwise,
    threshold,
)
from nbsmodels.selection.selectors.registry import (
    SELECTORS,
    Selector,
    check_selector,
    selector_choices,
    selector_for,
)

__all__ = ["SELECTORS", "Selector", "check_selector", "selector_choices", "selector_for"]
