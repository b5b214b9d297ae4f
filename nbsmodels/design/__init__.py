"""Formulas, groups and frames, turned into one frozen Design."""

from nbsmodels.design.arrays import design_from_arrays
from nbsmodels.design.core import Columns, Design, Groups
from nbsmodels.design.formula import design_from_formula
from nbsmodels.design.frames import as_frame, row_labels
from nbsmodels.design.labels import decode_labels, encode_labels
from nbsmodels.design.recipe import Recipe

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
    "row_labels",
]
