"""A factor's levels as rows of the design, for comparing their means."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from nbsmodels.core.types import Floats
from nbsmodels.design.design import Design
from nbsmodels.design.encoding.factors import Coder
from nbsmodels.design.encoding.layout import Product
from nbsmodels.errors import OptionError, name_some


def level_rows(design: Design, name: Hashable) -> tuple[list[Any], Floats]:
    """Return a factor's levels, and each one's mean row (L, 1 + A + P) in the terms that have it.

    The mean is over all levels of other factors alike, with covariates at their own means.
    """
    labels, first = [*design.z.labels, *design.x.labels], len(design.z.labels)
    placed = [(0, p) for p in design.recipe.z.products]
    placed += [(first, p) for p in design.recipe.x.products]
    factors = {f.label: f for _, p in placed for f in p.factors if f.levels is not None}
    named = [f for label, f in factors.items() if name == label or [name] == f.columns]
    if len(named := [f for f in named if f.label == name] or named) != 1:
        known = f"Its factors are {name_some(factors)}." if factors else "It has none."
        remedy = f" To make it one, write C({name}) in a formula." * (name in labels)
        raise OptionError(f"{name!r} is not one factor of this model. {known}{remedy}")
    levels = named[0].levels or []
    if len(levels) < 2:
        raise OptionError(f"{name!r} has one level, so there is nothing to compare.")

    means = np.hstack([s.unweighted().mean(0) * s.scale + s.mean for s in (design.z, design.x)])
    mean_of, rows = dict(zip(labels, means, strict=True)), np.zeros((len(levels), 1 + len(labels)))
    for start, product in placed:
        if named[0].label in (own := [factor.label for factor in product.factors]):
            slots = start + product.start + np.arange(product.width)
            numeric = [f for f in product.factors if f.levels is None]
            at = [_mean(factor, product, mean_of, means[slots]) for factor in numeric]
            grid, values = _on_grid(product, at)
            of_level = grid[own.index(named[0].label)]
            rows[:, 1 + slots] = [values[of_level == i].mean(axis=0) for i in range(len(levels))]
    return levels, rows


def _on_grid(product: Product, numbers: list[Floats]) -> tuple[Floats, Floats]:
    """Return all combinations of levels (f, g), and the product's rows there at these `numbers`."""
    counts = [len(factor.levels or [0]) for factor in product.factors]
    grid, given = 1.0 * np.indices(counts).reshape(len(counts), -1), iter(numbers)
    values = [
        codes if factor.levels else np.tile(next(given), (len(codes), 1))
        for factor, codes in zip(product.factors, grid, strict=True)
    ]
    rows = np.empty((grid.shape[1], product.width))
    replace(product, start=0).write(rows, values)
    return grid, rows


def _mean(factor: Coder, product: Product, mean_of: dict[Hashable, float], own: Floats) -> Floats:
    """Return a covariate's means: from its main effect, or from the product's `own` means."""
    labels = [factor.label + suffix for suffix in factor.suffixes]
    if all(label in mean_of for label in labels):
        return np.array([mean_of[label] for label in labels])
    if sum(f.levels is None for f in product.factors) > 1:
        raise OptionError(f"Comparing levels needs the main effect of '{factor.label}'; add it.")
    # Each level has a slope of its own, so some sum of the product's columns is the covariate.
    units = (_on_grid(product, [unit])[1] for unit in np.eye(len(labels)))
    return np.array([own @ np.linalg.lstsq(u, np.ones(len(u)), rcond=None)[0] for u in units])
