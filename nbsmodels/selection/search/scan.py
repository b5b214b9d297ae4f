"""Every covariate group against one model's residuals at once, as if the errors were Gaussian.

These p-values only say which groups deserve a sign-flip test.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nbsmodels._types import Floats, Ints
from nbsmodels.runtime import stop_if_cancelled
from nbsmodels.selection.search.mixed_model import FACTORS, SMALL_EFFECTS
from nbsmodels.selection.search.panels import Panel
from nbsmodels.selection.search.residuals import Whitened
from nbsmodels.selection.search.responses import unmixed

# A block's effect may lie all over it, in what its responses share, in one response or in one
# entry. Each view gets its part of the error rate.
WHOLE, SHARED, RESPONSE, ENTRY = range(4)
_VIEW_WEIGHTS = {  # by whether the block has several covariates, and several responses
    (True, True): (0.65, 0.05, 0.05, 0.25),
    (False, True): (0.65, 0.05, 0.0, 0.3),
    (True, False): (0.35, 0.0, 0.0, 0.65),
    (False, False): (1.0, 0.0, 0.0, 0.0),
}
# Single precision leaves five digits to a covariate of which whitening keeps this share.
_RESOLVED = 0.02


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


class _WhitenedPanel(NamedTuple):
    """Whitened groups F: Z'F (q, c), diag F'F, and for each size Grams with F'F's eigenvalues."""

    panel: Panel
    scores: Floats
    lengths: Floats
    grams: Sequence[Floats]


def _whitened_panels(white: Whitened, z: Floats, panels: list[Panel]) -> Iterator[_WhitenedPanel]:
    """Multiply the whitened groups by `z` (r, q) and by themselves, without forming them.

    Groups that single precision does not resolve come again at the end.
    """
    whiten, q, unresolved = white.whiten, z.shape[1], []
    lost = whiten.lost_factor * whiten.scale[:, None]
    both = np.hstack([whiten.transposed(z), lost], dtype=panels[0].coordinates.dtype)
    weights = np.square(whiten.scale, dtype=both.dtype)
    is_flat = weights.min() == weights.max()
    for panel in panels:
        stop_if_cancelled()
        products, grams, lengths = panel.coordinates @ both, [], []
        stacks = panel.stacks(panel.coordinates), panel.stacks(products), panel.grams
        for plain, product, gram in zip(*stacks, strict=True):
            if gram is None:
                whole = whiten(plain.reshape(-1, len(z)).T).T.reshape(plain.shape)
                grams.append(whole.transpose(0, 2, 1) @ whole)
                lengths.append(np.square(whole).sum(axis=2).ravel())
                continue
            gram = gram * weights[0] if is_flat else (plain * weights) @ plain.transpose(0, 2, 1)
            if lost.size:
                gram -= product[:, :, q:] @ product[:, :, q:].transpose(0, 2, 1)
            grams.append(gram.astype(float, copy=False))
            lengths.append(gram.diagonal(axis1=1, axis2=2).ravel())
        left = np.concatenate(lengths, dtype=float)
        if both.dtype != float and lost.size:
            least = _RESOLVED * np.einsum("ij,ij->i", products[:, q:], products[:, q:])
            unresolved += panel.groups[panel.by_group(left < least) > 0].tolist()
            left = np.maximum(left, least)
        yield _WhitenedPanel(panel, products[:, :q].T.astype(float, order="C"), left, grams)
    if unresolved:
        yield from _whitened_panels(white, z, white.space.panels_of(np.array(unresolved)))


def scan(white: Whitened, shared: Floats, panels: list[Panel], factors: Floats) -> Scan:
    """Test the groups of `panels` against `white`; `shared` (q,) combines its responses.

    `factors` come from `view_factors`.
    """
    single, (count, q) = white.single, (len(factors), len(shared))
    shared = shared / max(single.combined(shared).squares[0] / white.space.df, 1e-300) ** 0.5
    shared = shared / max(white.noise_variances(lambda y: y @ shared[:, None])[0], 1) ** 0.5
    noise = np.maximum(white.noise_variances(unmixed), 1)[:, None]
    estimated = _estimated_backgrounds(white)

    views, ratios, df = np.zeros((4, count)), np.zeros((count, q)), np.ones(count)
    response = np.zeros((count, 4), dtype=np.intp)
    for panel, scores, lengths, grams in _whitened_panels(white, single.inside, panels):
        groups, trace = panel.groups, panel.by_group(lengths)
        variance = np.concatenate([np.einsum("gij,gij->g", gram, gram) for gram in grams])
        # Estimating the scale and the background takes some of the statistic's variance.
        taken = trace**2 / white.space.df
        if estimated:
            backgrounds, inverse = estimated
            overlap = panel.squares @ backgrounds.T
            overlap *= (trace / overlap[:, 0])[:, None]
            taken = (overlap @ inverse * overlap).sum(axis=1)
        df[groups] = trace**2 / np.maximum(variance - taken, variance / 100)

        joint = white.to_joint(scores.T)
        views[WHOLE, groups] = panel.by_group(np.einsum("ij,ij->i", joint, joint)) / (q * trace)
        views[SHARED, groups] = panel.by_group(np.square(shared @ scores)) / trace
        squares = np.square(scores, out=scores)
        squares /= noise
        ratios[groups] = (panel.by_group(squares) / trace).T
        entries = squares.max(axis=0) / lengths
        views[ENTRY, groups] = best = np.maximum.reduceat(entries, panel.starts)
        places = np.flatnonzero(entries == best.repeat(panel.sizes))
        response[groups, ENTRY] = squares[:, places[places.searchsorted(panel.starts)]].argmax(0)

    tested, log_pvalues = np.concatenate([panel.groups for panel in panels]), np.log(factors)
    response[tested, RESPONSE] = ratios[tested].argmax(axis=1)
    views[RESPONSE, tested] = ratios[tested, response[tested, RESPONSE]]
    dfs = np.tile(df[tested], (4, 1))
    dfs[WHOLE] *= white.n_independent
    dfs[ENTRY] = 1
    log_pvalues[tested] += log_tail(views[:, tested], dfs).T
    return Scan(log_pvalues, response, ratios, df)


def _estimated_backgrounds(white: Whitened) -> tuple[Floats, Floats] | None:
    """Return the diagonals (a, r) of the scale and any backgrounds, and their inverse Gram."""
    space, shares, weights = white.space, white.model.shares, white.whiten.scale**2
    present = [space.diagonals[a] * weights for a in (SMALL_EFFECTS, FACTORS) if shares.get(a)]
    if not present:
        return None
    stacked = np.array(
        [np.ones(len(weights)), *(diagonal / diagonal.max() for diagonal in present)]
    )
    gram = stacked @ stacked.T
    gram[0, 0] = space.df
    return stacked * weights, np.linalg.inv(gram + 1e-9 * np.diag(gram.diagonal()))


def standing_out(white: Whitened) -> Floats:
    """Return each group's log p-value (K,) with small effects allowed in all the other groups.

    `white` comes from a model of small effects alone. These are ridge regression's tests, which
    find groups that mask one another.
    """
    space, z = white.space, white.joint.inside
    size = white.model.shares[SMALL_EFFECTS] * space.df / space.variances.sum()
    ratios, df = np.zeros(len(space.sizes)), np.ones(len(space.sizes))
    for panel, scores, lengths, grams in _whitened_panels(white, z, space.panels):
        covariances = [gram - size * gram @ gram for gram in grams]
        trace = np.concatenate([np.einsum("gii->g", part) for part in covariances])
        squares = np.concatenate([np.einsum("gij,gij->g", part, part) for part in covariances])
        trace = np.maximum(trace, 1e-9 * panel.by_group(lengths))
        ratios[panel.groups] = panel.by_group(np.einsum("ij,ij->j", scores, scores)) / trace
        df[panel.groups] = 1 / np.clip(squares / trace**2, 1e-9, 1)
    return log_tail(ratios / z.shape[1], z.shape[1] * df)


def log_tail(ratio: Floats, df: Floats) -> Floats:
    """Return log P(χ²/df > ratio); Chernoff's bound where that underflows."""
    from scipy.special import chdtrc

    tail, above = chdtrc(df, ratio * df), np.maximum(ratio, 1)
    bound = -df / 2 * (above - 1 - np.log(above))
    return np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), np.minimum(bound, -691))
