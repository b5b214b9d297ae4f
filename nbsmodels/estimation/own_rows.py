"""Responses with gaps: each set with the same rows is fitted on those, and the fits are joined."""

from dataclasses import replace

import numpy as np

from nbsmodels.core.types import Ints
from nbsmodels.design import Design
from nbsmodels.errors import DataError, name_some
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.coefficients import Coefficients
from nbsmodels.solvers.problem import Split, restrict_splits


def splits_for(design: Design, responses: Ints, splits: tuple[Split, ...]) -> tuple[Split, ...]:
    """Return the folds within the rows that these responses have."""
    if design.y.gaps is None or not splits:
        return splits
    if not (own := restrict_splits(splits, design.rows_of(responses))):
        raise DataError(
            f"The rows that have {name_some(design.y.labels[responses])} lie in one fold or "
            "cluster, which leaves nothing to cross-validate on. Leave them out, or change cv=."
        )
    return own


def on_whole_scale(fit: Coefficients, part: Design, whole: Design) -> Coefficients:
    """Turn the fit of `part` into one for columns that are standardised as in `whole`."""
    x_factor, z_factor = whole.x.scale / part.x.scale, whole.z.scale / part.z.scale
    y_factor = np.where(part.y.constant, 1.0, part.y.scale / whole.y.scale)
    pieces = tuple(
        p.with_coef(p.coef * np.outer(x_factor[p.cell.columns], y_factor[p.cell.responses]))
        for p in fit.pieces
    )
    if (background := fit.background) is not None:
        factors = x_factor[background.sparse_column] * y_factor[background.sparse_response]
        left, right = background.left * x_factor[:, None], background.right * y_factor
        values = background.sparse_value * factors
        background = replace(background, left=left, right=right, sparse_value=values)
    x_centre = part.x.rescale(np.zeros((1, len(x_factor))), whole.x) * ~part.x.constant
    z_centre = part.z.rescale(np.zeros((1, len(z_factor))), whole.z) * ~part.z.constant
    adjusters = fit.adjusters * np.outer(z_factor, y_factor)
    offset = (part.y.mean - whole.y.mean) / whole.y.scale
    offset += fit.predict(x_centre, z_centre)[0] * y_factor
    return Coefficients(pieces, adjusters, fit.r_squared, (), background, offset)


def join_fits(fits: list[Coefficients], sets: list[Ints]) -> Coefficients:
    """Join the fits of the responses in `sets`."""
    r_squared = np.full(len(fits[0].r_squared), np.nan)
    adjusters, offset = np.zeros(fits[0].adjusters.shape), np.zeros(len(r_squared))
    for fit, own in zip(fits, sets, strict=True):
        r_squared[own], adjusters[:, own] = fit.r_squared[own], fit.adjusters[:, own]
        offset[own] = 0.0 if fit.offset is None else fit.offset[own]
    background, parts = None, [fit.background for fit in fits if fit.background is not None]
    if parts:
        background = Background(
            present=np.logical_or.reduce([part.present for part in parts]),
            left=np.hstack([part.left for part in parts]),
            right=np.vstack([part.right for part in parts]),
            sparse_column=np.concatenate([part.sparse_column for part in parts]),
            sparse_response=np.concatenate([part.sparse_response for part in parts]),
            sparse_value=np.concatenate([part.sparse_value for part in parts]),
            weights=parts[0].weights,
            ratio=np.sum([part.ratio for part in parts], axis=0),
        )
    pieces = tuple(piece for fit in fits for piece in fit.pieces)
    return Coefficients(pieces, adjusters, r_squared, (), background, offset)
