"""The results object, its summary, its plots and its file."""

from nbsmodels.results.block import BlockResults
from nbsmodels.results.comparison import compare
from nbsmodels.results.plots.maps import plot_stability
from nbsmodels.results.results import Results

__all__ = ["BlockResults", "Results", "compare", "plot_stability"]
