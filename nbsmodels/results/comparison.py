"""Several fits side by side."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.errors import OptionError, warn
from nbsmodels.results.results import Results
from nbsmodels.runtime.memory import explains_memory


@explains_memory
def compare(
    fits: Iterable[Results] | Mapping[str, Results], names: Sequence[str] | None = None
) -> pd.DataFrame:
    """Set several fits side by side.

    Parameters
    ----------
    fits : list of Results, or dict of name to Results
    names : list of str, optional
        By default each fit's estimator, numbered where they repeat.

    Returns
    -------
    pandas.DataFrame
        One column for each fit. The R-squared is that of the training rows, which favours large
        fits; `NBS.cross_validate` compares them on held-out rows.
    """
    if isinstance(fits, Mapping):
        names, fits = list(fits) if names is None else names, fits.values()
    fits = [fits] if isinstance(fits, Results) else list(fits)
    if not fits or not all(isinstance(fit, Results) for fit in fits):
        raise OptionError("compare takes a list, or a dict by name, of results from fit().")
    if names is None:
        kinds = [fit.estimator for fit in fits]
        names = [k if kinds.count(k) == 1 else f"{k} ({i})" for i, k in enumerate(kinds, 1)]
    if isinstance(names, Results):
        raise OptionError("compare takes one list of results: compare([first, second]).")
    if len(names) != len(fits) or len(set(names)) != len(names):
        raise OptionError(f"names must be {len(fits)} different names, one for each fit.")

    first, common, columns = fits[0].state.design, _selected_pairs(fits[0]), {}
    for name, fit in zip(names, fits, strict=True):
        design = fit.state.design
        if not design.index.equals(first.index) or set(design.y.labels) != set(first.y.labels):
            warn(f"'{name}' has other rows or responses than '{names[0]}', so R-squared differs.")
        columns[name] = {
            "selector": fit.selection.description,
            "estimator": fit.estimator + (", joint" if fit.state.options.joint else ""),
            "inference": fit.inference,
            "rows": fit.nobs,
            "blocks selected": int(fit.state.mask.sum()),
            "blocks shared with the first": len(_selected_pairs(fit) & common),
            "non-zero coefficients": len(fit.state.nonzero[0]),
        }
        if not fit.state.has_link:
            columns[name]["mean background"] = round(float(fit.background.mean()), 4)
        goodness = "mean deviance explained" if fit.state.has_link else "mean R-squared"
        columns[name][goodness] = round(float(np.nanmean(fit.state.coefficients.r_squared)), 4)
    return pd.DataFrame(columns)


def _selected_pairs(fit: Results) -> set[tuple[Any, Any]]:
    x, y = fit.selection.x_groups, fit.selection.y_groups
    return {(x.names[k], y.names[j]) for k, j in np.argwhere(fit.state.mask)}
