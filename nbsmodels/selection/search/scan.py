"""Every covariate group against one model's residuals at once, as if the errors were Gaussian.

These p-values only say which groups deserve a sign-flip test.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.selection.search.mixed_model import FACTORS, SMALL_EFFECTS
from nbsmodels.selection.search.residuals import Whitened

# A block's effect may lie all over it, in what its responses share, in one response or in one
# entry. Each view gets its part of the error rate.
WHOLE, SHARED, RESPONSE, ENTRY = range(4)
_VIEW_WEIGHTS = {  # by whether the block has several covariates, and several responses
    (True, True): (0.65, 0.05, 0.05, 0.25),
    (False, True): (0.65, 0.05, 0.0, 0.3),
    (True, False): (0.5, 0.0, 0.0, 0.5),
    (False, False): (1.0, 0.0, 0.0, 0.0),
}


def view_factors(sizes: Ints, n_responses: int) -> Floats:
    """Return Bonferroni's factor (K, 4) for each view; infinite where it repeats another."""
    weights = np.array([_VIEW_WEIGHTS[size > 1, n_responses > 1] for size in sizes.tolist()])
    counts = np.ones(weights.shape)
    counts[:, RESPONSE], counts[:, ENTRY] = n_responses, n_responses * np.maximum(sizes, 1)
    return np.divide(counts, weights, out=np.full(weights.shape, np.inf), where=weights > 0)


@dataclass(frozen=True, eq=False)
class Scan:
    """The outcome for all K groups.

    Attributes
    ----------
    log_pvalues : ndarray of shape (K, 4)
        For each view, after its Bonferroni factor.
    response : ndarray of shape (K, 4)
        The best response in the views that have one.
    ratios : ndarray of shape (K, q)
        What the group explains of each response, over what chance would.
    df : ndarray of shape (K,)
        The degrees of freedom of one such ratio.
    """

    log_pvalues: Floats
    response: Ints
    ratios: Floats
    df: Floats

    @property
    def log_pvalue(self) -> Floats:
        """Each group's best view."""
        return self.log_pvalues.min(axis=1)


def scan(white: Whitened, shared: Floats, among: Ints | None = None) -> Scan:
    """Test the groups, or some, against `white`; `shared` (q,) combines its responses."""
    space, single, q = white.space, white.single, len(shared)
    common = single.mixed(shared[:, None])
    spread = np.sqrt(np.maximum(common.squares, 1e-300) / space.df)
    residuals = np.hstack([white.joint.inside, common.inside / spread, single.inside])
    backgrounds, inverse = _estimated_backgrounds(white)

    count = len(space.sizes)
    ratios, df = np.zeros((count, 2 * q + 1)), np.ones(count)
    entries, response = np.zeros(count), np.zeros((count, 4), dtype=np.intp)
    stacks = space.stacks
    if among is not None:
        stacks = [(np.array([k]), space.members[k][None]) for k in among]
    for groups, columns in stacks:
        flat = white.whiten(space.coordinates[columns.ravel()].T).T
        stack = flat.reshape(*columns.shape, -1)
        scores = np.square(flat @ residuals).reshape(*columns.shape, -1)
        squares = np.square(stack)
        lengths = squares.sum(axis=2)
        trace = lengths.sum(axis=1)
        other = stack.transpose(0, 2, 1)
        grams = stack @ other if stack.shape[1] <= stack.shape[2] else other @ stack
        variance = np.einsum("gij,gij->g", grams, grams)
        # Estimating the scale and the background takes some of the statistic's variance.
        overlap = squares.sum(axis=1) @ backgrounds.T
        taken = np.einsum("ga,ab,gb->g", overlap, inverse, overlap)
        df[groups] = trace**2 / np.maximum(variance - taken, variance / 100)
        ratios[groups] = scores.sum(axis=1) / trace[:, None]
        best = (scores[:, :, q + 1 :] / lengths[:, :, None]).max(axis=1)
        entries[groups], response[groups, ENTRY] = best.max(axis=1), best.argmax(axis=1)

    response[:, RESPONSE] = ratios[:, q + 1 :].argmax(axis=1)
    log_pvalues = np.column_stack(
        [
            log_tail(ratios[:, :q].mean(axis=1), q * df / white.inflation),
            log_tail(ratios[:, q], df),
            log_tail(ratios[:, q + 1 :].max(axis=1), df),
            log_tail(entries, np.ones(count)),
        ]
    )
    return Scan(
        log_pvalues + np.log(view_factors(space.sizes, q)), response, ratios[:, q + 1 :], df
    )


def _estimated_backgrounds(white: Whitened) -> tuple[Floats, Floats]:
    """Return the whitened diagonals (a, r) of the scale and backgrounds, and their inverse Gram."""
    space, shares = white.space, white.model.shares
    diagonals = [np.ones(len(space.variances))]
    diagonals += [
        space.spectra[a] * white.whiten.scale**2 for a in (SMALL_EFFECTS, FACTORS) if shares.get(a)
    ]
    stacked = np.array([diagonal / diagonal.max() for diagonal in diagonals])
    gram = stacked @ stacked.T
    gram[0, 0] = space.df
    return stacked, np.linalg.inv(gram + 1e-9 * np.diag(gram.diagonal()))


def standing_out(white: Whitened) -> Floats:
    """Return each group's log p-value (K,) with small effects allowed in all the other groups.

    `white` comes from a model of small effects alone. These are ridge regression's tests, which
    find groups that mask one another.
    """
    space, z = white.space, white.joint.inside
    size = white.model.shares[SMALL_EFFECTS] * space.df / space.variances.sum()
    log_pvalues = np.zeros(len(space.sizes))
    for groups, columns in space.stacks:
        flat = white.whiten(space.coordinates[columns.ravel()].T).T
        stack = flat.reshape(*columns.shape, -1)
        other = stack.transpose(0, 2, 1)
        gram = stack @ other if stack.shape[1] <= stack.shape[2] else other @ stack
        covariance = gram - size * gram @ gram
        trace = np.maximum(np.einsum("gii->g", covariance), 1e-9 * np.einsum("gii->g", gram))
        explained = np.square(flat @ z).reshape(len(groups), -1).sum(axis=1) / z.shape[1]
        df = 1 / np.clip(np.square(covariance / trace[:, None, None]).sum(axis=(1, 2)), 1e-9, 1)
        log_pvalues[groups] = log_tail(explained / trace, z.shape[1] * df)
    return log_pvalues


def log_tail(ratio: Floats, df: Floats) -> Floats:
    """Return log P(χ²/df > ratio); Chernoff's bound where that underflows."""
    from scipy.special import chdtrc

    tail, above = chdtrc(df, ratio * df), np.maximum(ratio, 1)
    bound = -df / 2 * (above - 1 - np.log(above))
    return np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), np.minimum(bound, -691))
