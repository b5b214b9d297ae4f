"""From a Design and a Selection to coefficients."""

from nbsmodels.estimation.cells import Cell, find_cells
from nbsmodels.estimation.coefficients import Coefficients, Piece
from nbsmodels.estimation.estimate import estimate_blocks
from nbsmodels.estimation.options import FitOptions

__all__ = ["Cell", "Coefficients", "FitOptions", "Piece", "estimate_blocks", "find_cells"]
