"""Every covariate group against one model's residuals at once, as if the errors were Gaussian.

These p-values only say which groups deserve a sign-flip test.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.runtime import stop_if_cancelled
from nbsmodels.selection.search.mixed_model import FACTORS, SMALL_EFFECTS
from nbsmodels.selection.search.residuals import Whitened
from nbsmodels.selection.search.space import Stack

# A block's effect may lie all over it, in what its responses share, in one response or in one
# entry. Each view gets its part of the error rate.
WHOLE, SHARED, RESPONSE, ENTRY = range(4)
_VIEW_WEIGHTS = {  # by whether the block has several covariates, and several responses
    (True, True): (0.65, 0.05, 0.05, 0.25),
    (False, True): (0.65, 0.05, 0.0, 0.3),
    (True, False): (0.35, 0.0, 0.0, 0.65),
    (False, False): (1.0, 0.0, 0.0, 0.0),
}


def view_factors(sizes: Ints, n_responses: int) -> Floats:
    """Return Bonferroni's factor (K, 4) for each view; infinite where it repeats another."""
    one, several = (_VIEW_WEIGHTS[wide, n_responses > 1] for wide in (False, True))
    weights = np.where(sizes[:, None] > 1, several, one)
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


class _WhitenedStack(NamedTuple):
    """Whitened groups F of one size: F'Z (g, p, c), diag F'F, and a Gram with F'F's eigenvalues."""

    stack: Stack
    scores: Floats
    lengths: Floats
    grams: Floats


def _whitened_stacks(white: Whitened, z: Floats, among: Ints | None) -> Iterator[_WhitenedStack]:
    """Multiply the whitened groups by `z` (r, c) and by themselves, without forming them."""
    space, whiten = white.space, white.whiten
    axes, shrink = whiten.axes, whiten.shrink
    both = np.hstack([z + axes @ (shrink[:, None] * (axes.T @ z)), axes])
    lost = -shrink * (2 + shrink * np.einsum("ij,ij->j", axes, axes))
    both *= whiten.scale[:, None]
    is_flat = not np.ptp(whiten.scale)
    for stack in space.stacks if among is None else space.stacks_of(among):
        stop_if_cancelled()
        plain = stack.coordinates
        products = (plain.reshape(-1, len(z)) @ both).reshape(*plain.shape[:2], -1)
        scores, along = products[:, :, : z.shape[1]], products[:, :, z.shape[1] :]
        if plain.shape[1] > len(z):
            whole = plain * whiten.scale + (along * shrink) @ axes.T
            grams, lengths = whole.transpose(0, 2, 1) @ whole, np.square(whole).sum(axis=2)
        else:
            if is_flat:
                grams = stack.grams * whiten.scale[0] ** 2
            else:
                grams = (plain * whiten.scale**2) @ plain.transpose(0, 2, 1)
            grams -= (along * lost) @ along.transpose(0, 2, 1)
            lengths = np.einsum("gii->gi", grams)
        yield _WhitenedStack(stack, scores, lengths, grams)


def scan(white: Whitened, shared: Floats, among: Ints | None = None) -> Scan:
    """Test the groups, or some, against `white`; `shared` (q,) combines its responses."""
    space, single, q = white.space, white.single, len(shared)
    spread = np.sqrt(np.maximum(single.combined(shared).squares, 1e-300) / space.df)

    def narrow(values: Floats) -> Floats:
        return np.hstack([values @ shared[:, None] / spread, values])

    narrow_sds = np.sqrt(np.maximum(white.noise_variances(narrow), 1))
    backgrounds, inverse = _estimated_backgrounds(white)

    count = len(space.sizes)
    ratios, df = np.zeros((count, 2 * q + 1)), np.ones(count)
    entries, response = np.zeros(count), np.zeros((count, 4), dtype=np.intp)
    for stack, scores, lengths, grams in _whitened_stacks(white, single.inside, among):
        groups = stack.groups
        trace, variance = lengths.sum(axis=1), np.einsum("gij,gij->g", grams, grams)
        # Estimating the scale and the background takes some of the statistic's variance.
        overlap = np.ones((len(groups), 1))
        if len(backgrounds) > 1:
            overlap = stack.squares @ (backgrounds * white.whiten.scale**2).T
        overlap *= (trace / overlap[:, 0])[:, None]
        taken = np.einsum("ga,ab,gb->g", overlap, inverse, overlap)
        df[groups] = trace**2 / np.maximum(variance - taken, variance / 100)
        flat = scores.reshape(-1, q)
        squares = np.square(np.hstack([white.to_joint(flat), narrow(flat) / narrow_sds]))
        squares = squares.reshape(*scores.shape[:2], -1)
        ratios[groups] = squares.sum(axis=1) / trace[:, None]
        best = (squares[:, :, q + 1 :] / lengths[:, :, None]).max(axis=1)
        entries[groups], response[groups, ENTRY] = best.max(axis=1), best.argmax(axis=1)

    response[:, RESPONSE] = ratios[:, q + 1 :].argmax(axis=1)
    log_pvalues = np.column_stack(
        [
            log_tail(ratios[:, :q].mean(axis=1), df * white.n_independent),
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
    for stack, scores, _, gram in _whitened_stacks(white, z, None):
        covariance = gram - size * gram @ gram
        trace = np.maximum(np.einsum("gii->g", covariance), 1e-9 * np.einsum("gii->g", gram))
        explained = np.square(scores).sum(axis=(1, 2)) / z.shape[1]
        df = 1 / np.clip(np.square(covariance / trace[:, None, None]).sum(axis=(1, 2)), 1e-9, 1)
        log_pvalues[stack.groups] = log_tail(explained / trace, z.shape[1] * df)
    return log_pvalues


def log_tail(ratio: Floats, df: Floats) -> Floats:
    """Return log P(χ²/df > ratio); Chernoff's bound where that underflows."""
    from scipy.special import chdtrc

    tail, above = chdtrc(df, ratio * df), np.maximum(ratio, 1)
    bound = -df / 2 * (above - 1 - np.log(above))
    return np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), np.minimum(bound, -691))
