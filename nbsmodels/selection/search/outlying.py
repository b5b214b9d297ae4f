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
    This is forward selection: first of columns for all responses, then of each response's own.
    """
    lengths = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    x, p, q = x / lengths, x.shape[1], z.shape[1]
    scores, coef, unexplained = z.T @ x, np.zeros((q, p)), np.ones(q)
    # Each step adds a direction of length 1, orthogonal to the earlier ones. It is held as its
    # coefficients and its products with the columns (2, m, p); m is 1 while responses share it.
    steps: list[Floats] = []
    live, shared_bar, own_bar = np.arange(q), outlying_bar(p, q), outlying_bar(p * q)
    while 2 * len(steps) < df:
        left = np.maximum(unexplained[live] * df / (df - len(steps)), constants.LEAST_NOISE)
        squares = scores[live] ** 2 / (variances[live] * left)[:, None]
        if (means := squares.mean(axis=0)).max() > shared_bar:
            best = means.argmax()[None]
        else:
            shared_bar, goes_on = np.inf, squares.max(axis=1) > own_bar
            if not goes_on.any():
                break
            live, best = live[goes_on], squares.argmax(axis=1)[goes_on]
            steps = [step[:, goes_on] if step.shape[1] > 1 else step for step in steps]
        own, each = np.zeros((2, len(best), p)), np.arange(len(best))
        own[0, each, best], own[1] = 1.0, x[:, best].T @ x
        for step in steps:
            own -= step * step[1, each % step.shape[1], best][:, None]
        root = np.sqrt(np.maximum(own[1, each, best], 1e-300))
        steps.append(own / root[:, None])
        gain = scores[live, best] / root
        coef[live] += gain[:, None] * steps[-1][0]
        scores[live] -= gain[:, None] * steps[-1][1]
        unexplained[live] -= gain**2
    used = np.flatnonzero(coef.any(axis=0))
    return coef.T[used] / lengths[used, None], used
