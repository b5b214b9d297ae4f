"""The ``nbsmodels`` command."""

from nbsmodels.cli.entry import main

__all__ = ["main"]
