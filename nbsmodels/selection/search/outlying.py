"""A member's few large coefficients, which are fitted by least squares.

One variance for a block shrinks them too far, and correlated groups would claim the rest. They are
sought among the same parts as in equation (12): single covariates and single coefficients.
"""

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Bools, Floats, Ints
from nbsmodels.mixed.reml import MixedModel
from nbsmodels.mixed.responses import Responses
from nbsmodels.selection.search.statistic import Whitened

# A perfect fit would leave rounding errors, which lie along the covariates and pass for signal.
# So this share of a fitted coefficient stays in the response, and outweighs them.
_SPARED = 1e-6


def outlying_bar(count: float, n_responses: int = 1) -> float:
    """Return the mean squared z over some responses, beyond which one of `count` is outlying."""
    from scipy.special import chdtri

    return float(chdtri(n_responses, constants.OUTLYING_LEVEL / max(count, 1)) / n_responses)


def without_outlying(
    model: MixedModel, responses: Responses, stand_alone: Bools
) -> tuple[Responses, frozenset[int]]:
    """Return the responses less the members' outlying coefficients, and the groups with any."""
    basis, q = model.kernels.basis, responses.inside.shape[1]
    members = [k for k in model.kernels.groups if basis.sizes[k] * q > 1]
    columns = np.concatenate([np.empty(0, dtype=np.intp), *(basis.members[k] for k in members)])
    if not (sought := stand_alone[columns]).any():
        return responses, frozenset()
    x, white = basis.coordinates[columns[sought]].T, Whitened(model, responses, keeps_rows=False)
    coef, used = _fit_outlying(white.whiten(x), white.responses.inside, white.variances, basis.df)
    inside = responses.inside - x[:, used] @ coef * (1 - _SPARED) / white.scale
    owners = np.repeat(members, basis.sizes[members])[sought][used]
    return Responses(inside, responses.source, responses.weights), frozenset(owners.tolist())


def _fit_outlying(x: Floats, z: Floats, variances: Floats, df: int) -> tuple[Floats, Ints]:
    """Return the outlying coefficients, and the columns of x (r, p) that have any.

    The whitened responses have length 1, the coordinates z (r, q), and `variances` along an axis.
    """
    lengths = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    x, p, q = x / lengths, x.shape[1], z.shape[1]
    scores, coef, bar = x.T @ z, np.zeros((p, q)), outlying_bar(p * q)
    shared, coef[shared] = _forward(x, scores, variances, df, outlying_bar(p, q), [])
    left = scores - x.T @ (x[:, shared] @ coef[shared])
    unexplained = _unexplained(scores[shared], coef[shared], df)
    for j in np.flatnonzero((left**2 > bar * variances * unexplained).any(axis=0)):
        own, values = _forward(x, scores[:, [j]], variances[[j]], df, bar, shared)
        coef[own, j] = values[:, 0]
    used = np.flatnonzero(coef.any(axis=1))
    return coef[used] / lengths[used, None], used


def _forward(
    x: Floats, scores: Floats, variances: Floats, df: int, bar: float, start: list[int]
) -> tuple[list[int], Floats]:
    """Add the column with the largest mean squared z while that exceeds `bar`."""
    chosen, products = list(start), x.T @ x[:, start]
    while True:
        coef = np.linalg.solve(products[chosen], scores[chosen])
        left = np.square(scores - products @ coef)
        squares = left @ (1 / (variances * _unexplained(scores[chosen], coef, df))) / len(variances)
        if squares[best := int(squares.argmax())] <= bar or 2 * len(chosen) >= df:
            return chosen, coef
        chosen.append(best)
        products = np.column_stack([products, x.T @ x[:, best]])


def _unexplained(scores: Floats, coef: Floats, df: int) -> Floats:
    """Return the share (q,) of each response's variance that the fitted columns leave."""
    left = 1 - np.einsum("ij,ij->j", scores, coef)
    return np.maximum(left * df / max(df - len(coef), 1), constants.LEAST_NOISE)
