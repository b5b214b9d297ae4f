"""Block selection, estimation and inference for grouped responses and covariates."""

import importlib
from typing import TYPE_CHECKING, Any

from nbsmodels import datasets
from nbsmodels._version import __version__
from nbsmodels.design import find_groups
from nbsmodels.display import SummaryTable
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
from nbsmodels.results import (
    BlockResults,
    Prediction,
    Results,
    Summary,
    compare,
    load,
    plot_stability,
)
from nbsmodels.results.prediction import FamilyPrediction
from nbsmodels.results.results import FamilyResults
from nbsmodels.selection import Selection
from nbsmodels.shortcuts import fit, select
from nbsmodels.validation.losses import CrossValidation, DevianceValidation

if TYPE_CHECKING:
    from nbsmodels import sklearn as sklearn
    from nbsmodels import study as study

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
    # These need optional or slow imports, so they load when first named.
    if name in ("sklearn", "study"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
