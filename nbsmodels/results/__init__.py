"""The results object, its summary, its plots and its file."""

from nbsmodels.results.block import BlockResults
from nbsmodels.results.comparison import compare
from nbsmodels.results.plots.maps import plot_stability
from nbsmodels.results.prediction import Prediction
from nbsmodels.results.results import Results, load
from nbsmodels.results.summary.render import Summary

__all__ = ["BlockResults", "Prediction", "Results", "Summary", "compare", "load", "plot_stability"]
