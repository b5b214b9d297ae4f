"""Summaries and their tables as text, HTML, LaTeX and CSV. Whatever a cell holds stays text."""

from nbsmodels.display.summary import Summary
from nbsmodels.display.table import SummaryTable

__all__ = ["Summary", "SummaryTable"]
