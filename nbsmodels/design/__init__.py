"""Formulas, groups and frames, turned into one frozen Design."""

from nbsmodels.design.columns import Columns, Groups
from nbsmodels.design.design import Design
from nbsmodels.design.encoding.label_json import decode_labels, encode_labels
from nbsmodels.design.encoding.recipe import Recipe
from nbsmodels.design.from_arrays import design_from_arrays
from nbsmodels.design.from_formula import design_from_formula
from nbsmodels.design.inputs.clustering import find_groups
from nbsmodels.design.inputs.frames import as_frame
from nbsmodels.design.row_choice import row_labels

__all__ = [
    "Columns",
    "Design",
    "Groups",
    "Recipe",
    "as_frame",
    "decode_labels",
    "design_from_arrays",
    "design_from_formula",
    "encode_labels",
    "find_groups",
    "row_labels",
]
