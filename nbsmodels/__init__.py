"""Block selection, estimation and inference for grouped responses and covariates."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from nbsmodels._version import __version__

if TYPE_CHECKING:
    from nbsmodels import datasets
    from nbsmodels import sklearn as sklearn
    from nbsmodels import study as study
    from nbsmodels.design import find_groups
    from nbsmodels.display import Summary, SummaryTable
    from nbsmodels.errors import (
        ConvergenceWarning,
        DataError,
        FileError,
        FormulaError,
        NBSError,
        NBSWarning,
        OptionError,
        TooLargeError,
    )
    from nbsmodels.files import join_tables, read_groups, read_table
    from nbsmodels.inference import WaldResult
    from nbsmodels.model import NBS
    from nbsmodels.power import plot_power
    from nbsmodels.results import BlockResults, Results, compare, plot_stability
    from nbsmodels.results.prediction import FamilyPrediction, Prediction
    from nbsmodels.results.results import FamilyResults
    from nbsmodels.selection import Selection
    from nbsmodels.shortcuts import fit, load, select
    from nbsmodels.validation.losses import CrossValidation, DevianceValidation

# Names load on first use, so that the command line can handle Ctrl-C before NumPy is imported.
_HOMES = {
    "design": "find_groups",
    "display": "Summary SummaryTable",
    "errors": "ConvergenceWarning DataError FileError FormulaError NBSError NBSWarning "
    "OptionError TooLargeError",
    "files": "join_tables read_groups read_table",
    "inference": "WaldResult",
    "model": "NBS",
    "power": "plot_power",
    "results": "BlockResults Results compare plot_stability",
    "results.prediction": "FamilyPrediction Prediction",
    "results.results": "FamilyResults",
    "selection": "Selection",
    "shortcuts": "fit load select",
    "validation.losses": "CrossValidation DevianceValidation",
}

__all__ = [
    "NBS",
    "BlockResults",
    "ConvergenceWarning",
    "CrossValidation",
    "DataError",
    "DevianceValidation",
    "FamilyPrediction",
    "FamilyResults",
    "FileError",
    "FormulaError",
    "NBSError",
    "NBSWarning",
    "OptionError",
    "Prediction",
    "Results",
    "Selection",
    "Summary",
    "SummaryTable",
    "TooLargeError",
    "WaldResult",
    "__version__",
    "compare",
    "datasets",
    "find_groups",
    "fit",
    "join_tables",
    "load",
    "plot_power",
    "plot_stability",
    "read_groups",
    "read_table",
    "select",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return globals().setdefault(name, getattr(import_module(f"{__name__}.{home}"), name))
    if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
