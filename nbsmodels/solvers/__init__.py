"""Numerical routines: arrays in, arrays out.

The compiled modules are imported on first use, which keeps numba out of ``import nbsmodels``.
"""
