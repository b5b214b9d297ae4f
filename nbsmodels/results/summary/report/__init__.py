"""The HTML report, for a reader who does not use Python."""

from nbsmodels.results.summary.report.page import TITLE, write_report

__all__ = ["TITLE", "write_report"]
