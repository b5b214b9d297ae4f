"""Formula terms as the tests see them: free of the reference level and of the covariates' zeros."""

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.design import Design
from nbsmodels.solvers.projection import decompose, project_out


def free_of_coding(design: Design, x: Floats) -> tuple[Floats, Bools]:
    """Recode the adjusted covariates `x`, and flag those (P,) that mean something on their own.

    An interaction loses what its main effects explain, which makes the tests of type II. The
    columns of a factor or a spline become an orthonormal basis of their span.
    """
    stand_alone, recoded = np.ones(x.shape[1], dtype=bool), x
    for slots, parts in design.terms:
        if not len(parts) and len(slots) < 2:
            continue
        span = decompose(project_out(decompose(x[:, parts]).basis, x[:, slots])).basis
        recoded = np.array(x, order="F") if recoded is x else recoded
        recoded[:, slots] = 0.0
        recoded[:, slots[: span.shape[1]]] = span * np.sqrt(len(x))
        stand_alone[slots] = len(slots) < 2
    return recoded, stand_alone


def built_on(design: Design, own: Ints) -> Ints:
    """Return the covariates of the terms that have a part among `own`."""
    above = (slots for slots, parts in design.terms if len(parts) and np.isin(parts, own).any())
    return np.concatenate([own[:0], *above])


def models_of(design: Design, columns: Ints, k: int) -> tuple[Ints, Ints]:
    """Return those of `columns` that group k's test of type II allows for, without and with k."""
    own = design.x_groups.members[k]
    null = np.setdiff1d(columns, np.r_[own, built_on(design, own)])
    return null, np.union1d(null, own)


def fixed_in_test(design: Design, k: int, df: int, beside: Ints) -> Ints:
    """Return group k's parts, with the covariates `beside` them if there is room; or nothing."""
    own = design.x_groups.members[k]
    if not len(parts := np.setdiff1d(design.parts_of(own), own)):
        return parts
    choices = np.setdiff1d(np.r_[parts, beside], np.r_[own, built_on(design, own)]), parts
    return next((c for c in choices if len(c) <= constants.MOST_PARTS * df), parts[:0])
