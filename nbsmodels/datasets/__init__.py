"""Example data: one real data set and two simulators."""

from nbsmodels.datasets.blocks import SimulatedBlocks, make_blocks
from nbsmodels.datasets.isoprenoid import load_isoprenoid
from nbsmodels.datasets.pathways import make_pathways

__all__ = ["SimulatedBlocks", "load_isoprenoid", "make_blocks", "make_pathways"]
