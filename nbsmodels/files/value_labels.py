"""Variables whose values have labels, as in SPSS, Stata and R's haven."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from nbsmodels.errors import warn


def as_categories(name: Hashable, values: Any, labels: Mapping[Any, str]) -> Any:
    """Return categories if each value has a label of its own, and otherwise the values."""
    present = pd.Series(values).dropna().unique()
    # A measurement may have labels for a few special values.
    if not all(value in labels for value in present):
        return values
    if len({labels[value] for value in present}) < len(present):
        warn_of_shared_label(name)
        return values
    return pd.Categorical(pd.Series(values).map(labels), list(dict.fromkeys(labels.values())))


def warn_of_shared_label(name: Hashable) -> None:
    """Say why a labelled variable is not categorical."""
    warn(
        f"Column '{name}' keeps its numbers, because two of them share a label. To use it as "
        f"categories, write C({name}) in the formula."
    )
