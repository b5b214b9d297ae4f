"""The results of the right kind, for a new fit or a saved one."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from nbsmodels.results.results import FamilyResults, Results
from nbsmodels.results.state import FitState
from nbsmodels.results.storage.file import read_fit


def results_of(state: FitState, model: Any = None) -> Results:
    """Wrap a fit's state."""
    return (Results if state.design.outcomes is None else FamilyResults)(state, model)


def load(
    path: str | PathLike[str],
    *,
    allow_code: bool = False,
    context: Mapping[str, Any] | None = None,
) -> Results:
    """Read a fit that `Results.save` wrote.

    Parameters
    ----------
    path : str or path
    allow_code : bool
        Accept a stored formula that calls more than the listed transforms. It then runs as
        Python in `predict`, so set this only for a file that you trust.
    context : mapping, optional
        With `allow_code`, your own functions that the formula names.

    Returns
    -------
    Results
    """
    return results_of(read_fit(path, allow_code, context))
