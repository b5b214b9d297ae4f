"""From a Design to a Selection: the score, its null law, the rules and re-scoring."""

from nbsmodels.selection.options import SelectOptions
from nbsmodels.selection.result import Selection
from nbsmodels.selection.select import select_blocks
from nbsmodels.selection.stability import selection_stability

__all__ = ["SelectOptions", "Selection", "select_blocks", "selection_stability"]
