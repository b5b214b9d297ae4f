"""The results object, its summary, its plots and its file."""

from nbsmodels.display import Summary
from nbsmodels.results.block import BlockResults
from nbsmodels.results.comparison import compare
from nbsmodels.results.loading import load
from nbsmodels.results.plots.maps import plot_stability
from nbsmodels.results.prediction import Prediction
from nbsmodels.results.results import Results

__all__ = ["BlockResults", "Prediction", "Results", "Summary", "compare", "load", "plot_stability"]
