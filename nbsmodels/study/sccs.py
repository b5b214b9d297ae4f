"""Sequential canonical correlation search, after Luo and Chen (2020).

The outline is theirs. The details are choices, which docs/rivals.md lists.
"""

import numpy as np
from scipy.linalg import orth, solve_triangular
from scipy.special import gammaln

from nbsmodels.core.types import Floats, Ints
from nbsmodels.errors import OptionError
from nbsmodels.study.rival_input import Positions, check_rival_input

# A column with less than this share of its sum of squares left is already explained.
_EXPLAINED = 1e-10


def sccs(
    x: Floats, y: Floats, x_groups: Positions, y_groups: Positions, *, gamma: float | None = None
) -> Floats:
    """Search for blocks by canonical correlation, and for their rows and entries by EBIC.

    Parameters
    ----------
    x, y : ndarray of shape (n, P) and (n, Q)
        Centred and standardised.
    x_groups, y_groups : sequence of sequence of int
        Column positions; each column is in exactly one group.
    gamma : float, optional
        EBIC's weight on the number of possible models; by default 1 - log(n) / (2 log(P)),
        and at least 0.

    Returns
    -------
    ndarray of shape (P, Q)
        Least squares on the chosen entries, and zero elsewhere.
    """
    check_rival_input(x, y, x_groups, y_groups)
    n, n_covariates = x.shape
    if gamma is None:
        gamma = max(0.0, 1 - np.log(n) / (2 * np.log(max(n_covariates, 2))))
    if not 0 <= gamma < np.inf:
        raise OptionError(f"gamma={gamma!r} must be a number of at least 0.")
    rows = [np.asarray(group) for group in x_groups]
    columns = [np.asarray(group) for group in y_groups]
    bases = [orth(x[:, group]) for group in rows]
    fits = _GrowingFits(x, y)
    counts = np.zeros((len(rows), len(columns)), dtype=int)
    scores = np.column_stack([block_scores(bases, y[:, group]) for group in columns])

    while np.isfinite(scores.max()):
        k, j = np.unravel_index(scores.argmax(), scores.shape)
        in_use = np.count_nonzero(counts)
        # cost[s] is the penalty when this block has s entries and the others stay as they are.
        sizes = np.arange(len(rows[k]) * len(columns[j]) + 1)
        n_blocks = in_use - (counts[k, j] > 0) + (sizes > 0)
        log_models = _log_choose(sizes[-1], sizes) + _log_choose(counts.size, n_blocks)
        cost = sizes * np.log(n) + 2 * gamma * log_models
        added = _fill_block(fits, rows[k], columns[j], cost[counts[k, j] :])
        counts[k, j] += added
        if added:
            scores[:, j] = block_scores(bases, fits.residuals[columns[j]].T)
        elif counts[k, j]:  # that a block is used up says nothing about the untried ones
            scores[k, j] = -np.inf
        else:
            scores[:, j] = -np.inf
    return fits.coefficients()


def block_scores(bases: list[Floats], residuals: Floats) -> Floats:
    """Return each covariate group's sum of squared canonical correlations, as a null z-score.

    The raw sum (Pillai's trace) grows with a group's size, signal or no signal.
    """
    target = orth(residuals)
    trace = np.array([np.sum((basis.T @ target) ** 2) for basis in bases])
    p, q, m = np.array([basis.shape[1] for basis in bases]), target.shape[1], len(residuals) - 1
    variance = 2.0 * p * q * (m - p) * (m - q) / (m**2 * max(m - 1, 1) * (m + 2))
    # A group that spans every row correlates perfectly with anything, so it scores 0.
    return (trace - p * q / m) / np.sqrt(np.where(variance > 0, variance, np.inf))


def _log_choose(total: int, chosen: Ints) -> Floats:
    # Held level past the half-way point, or filling a dense block would earn a reward.
    chosen = np.minimum(chosen, total // 2)
    return gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1)


class _GrowingFits:
    """One least-squares fit per response, each growing by a covariate at a time."""

    def __init__(self, x: Floats, y: Floats) -> None:
        self.x, self.y = np.ascontiguousarray(x.T, dtype=float), y
        self.residuals = np.array(y.T, dtype=float, order="C")
        self.x_floor = _EXPLAINED * np.sum(self.x**2, axis=1)
        self.y_floor = _EXPLAINED * np.sum(self.residuals**2, axis=1)
        # Both are (Q, P): x'residual, and what each response's fit leaves of x'x.
        self.products = self.residuals @ self.x.T
        self.x_left = np.tile(np.sum(self.x**2, axis=1), (y.shape[1], 1))
        self.bases = [np.empty((0, len(x))) for _ in self.residuals]
        self.supports: list[list[int]] = [[] for _ in self.residuals]
        # n log(RSS) falls without bound as a fit nears interpolation, so EBIC needs a size limit.
        self.most = 2 * len(x) // 3

    def gains(self, rows: Ints, columns: Ints) -> Floats:
        """Return the fall in n log(RSS) that each single entry would bring; -inf if barred."""
        block = np.ix_(columns, rows)
        rss = np.sum(self.residuals[columns] ** 2, axis=1)
        has_room = np.array([len(self.supports[column]) < self.most for column in columns])
        left = self.x_left[block]
        free = (left > self.x_floor[rows]) & (has_room & (rss > self.y_floor[columns]))[:, None]
        share = self.products[block] ** 2 / np.where(free, left * rss[:, None], np.inf)
        gain = -len(self.y) * np.log(np.maximum(1 - share, _EXPLAINED))
        return np.where(free, gain, -np.inf).T

    def add(self, covariate: int, response: int) -> None:
        basis, direction = self.bases[response], self.x[covariate]
        for _ in range(2):  # the second pass restores orthogonality lost to rounding
            direction = direction - (basis @ direction) @ basis
        direction /= np.sqrt(direction @ direction)
        step, overlap = direction @ self.residuals[response], self.x @ direction
        self.residuals[response] -= step * direction
        self.products[response] -= step * overlap
        self.x_left[response] -= overlap**2
        self.bases[response] = np.concatenate([basis, direction[None]])
        self.supports[response].append(covariate)

    def coefficients(self) -> Floats:
        coef = np.zeros((len(self.x), len(self.supports)))
        for response, (basis, support) in enumerate(zip(self.bases, self.supports, strict=True)):
            if support:
                triangle = basis @ self.x[support].T
                coef[support, response] = solve_triangular(triangle, basis @ self.y[:, response])
        return coef


def _fill_block(fits: _GrowingFits, rows: Ints, columns: Ints, cost: Floats) -> int:
    """Add the best entries of the best row for as long as EBIC falls, and count them.

    `cost[s]` is the penalty after `s` more entries.
    """
    added = 0
    while added < len(cost) - 1:
        extra = cost[added + 1 : added + 1 + len(columns)] - cost[added]
        # A row's entries belong to different responses, so their gains add up exactly.
        gains = fits.gains(rows, columns)
        order = np.argsort(-gains, axis=1, kind="stable")[:, : len(extra)]
        fall = np.take_along_axis(gains, order, axis=1).cumsum(axis=1) - extra
        row, last = np.unravel_index(fall.argmax(), fall.shape)
        if fall[row, last] <= 0:
            break
        for response in columns[order[row, : last + 1]]:
            fits.add(int(rows[row]), response)
        added += int(last) + 1
    return added
