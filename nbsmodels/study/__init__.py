"""The studies of Liang and Yang: rerun them, summarise them and plot them."""

from nbsmodels.study.curves import plot_curves
from nbsmodels.study.methods import METHODS
from nbsmodels.study.metrics import METRICS, published_results, summarize
from nbsmodels.study.runner import run
from nbsmodels.study.settings import STUDIES, list_settings

__all__ = [
    "METHODS",
    "METRICS",
    "STUDIES",
    "list_settings",
    "plot_curves",
    "published_results",
    "run",
    "summarize",
]
