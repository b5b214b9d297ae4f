"""Many groups against one model at once, as if the errors were Gaussian and θ were known.

These p-values say which groups deserve a model of their own. The others keep them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Floats, Ints
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.kernels import SMALL_EFFECTS
from nbsmodels.runtime.tasks import stop_if_cancelled
from nbsmodels.selection.search.models import Fit, Groups
from nbsmodels.selection.search.statistic import Whitened, ridge

WHOLE, COVARIATE, RESPONSE, COEFFICIENT, _AS_MODELLED = range(5)
_STACK_ENTRIES = 150_000
# A group that has less than this share of V along its own directions leaves it by a mere factor.
_SLIGHT = 0.02


def part_weights(n_covariates: Ints, n_responses: int) -> Floats:
    """Return the weights (4, K) in (12) of a block's parts, each over the number of such parts.

    A part that repeats another hands its weight on.
    """
    whole, covariate, response, coefficient = constants.PART_WEIGHTS
    p, q = np.maximum(n_covariates, 1), n_responses
    if q == 1:
        wide = (1 - whole) * (p > 1)
        return np.array([1 - wide, 0 * p, 0 * p, wide / p])
    one = np.array([whole, 0, (1 - whole) / q, 0])[:, None]
    several = np.array([whole + 0 * p, covariate / p, response / q + 0 * p, coefficient / (p * q)])
    return np.where(p > 1, several, one)


@dataclass(frozen=True, eq=False)
class Scan:
    """The outcome for all K groups. Evidence is -log p, and 0 for a group that was not scanned."""

    evidence: Floats  # That the block is not zero, given the other terms
    z: Floats  # The whole block's, in null standard deviations
    excess: Floats  # The evidence that the whole block is larger than the model has it
    outlier: Floats  # The largest squared z of one coefficient
    along: Floats  # Each covariate's direction (P, k) on the whitener's axes

    def resembling(self, fit: Fit, k: int) -> Ints:
        """Return the groups that resemble member k beyond the background, with no pass over X."""
        basis, whiten = fit.singly.basis, fit.singly.whiten
        own = whiten.axes @ (basis.factor(k) * whiten.scale).T
        own *= (basis.df / max(float(np.vdot(own, own)), 1e-300)) ** 0.5
        return basis.resembling(k, self.along @ own)


def scan(fit: Fit, groups: Ints) -> Scan:
    """Test `groups`, each taken out of the fitted V by equation (5)."""
    single, stand_alone = fit.singly, fit.models.problem.stand_alone
    basis, model, whiten, q = single.basis, single.model, single.whiten, single.count
    joint = Whitened(model, fit.cleaned.rest.mixed(fit.mixing), keeps_rows=False)
    probes = np.hstack([single.noise.inside / whiten.scale[:, None], whiten.axes.T])
    to_single, to_joint = (white.scale / np.sqrt(white.variances) for white in (single, joint))
    independent = min(q**2 / max(np.vdot(joint.gram, joint.gram) - q**2 / basis.df, 1e-300), q)
    theta = model.shares.get(SMALL_EFFECTS, 0.0) * basis.sizes / basis.sizes.sum()
    theta[model.kernels.groups] += [model.shares[k] for k in model.kernels.groups]

    def products(x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return X'V⁻¹X, the scores of single and of decorrelated responses, and `along`."""
        grams, both = x @ x.transpose(0, 2, 1), x.reshape(-1, basis.rank) @ probes
        raw, low = both[:, :q], both[:, q:].reshape(*x.shape[:2], len(whiten.axes))
        scores = np.hstack([raw * to_single, fit.mixing(raw) * to_joint]).reshape(*x.shape[:2], -1)
        along = low / np.sqrt(np.maximum(np.einsum("gii->gi", grams), 1e-300))[:, :, None]
        stretched = (both[:, q:] @ whiten.stretch).reshape(low.shape)
        return grams + stretched @ low.transpose(0, 2, 1), scores, along

    ratios, df = np.zeros((5, len(theta))), np.ones((5, len(theta)))
    counts = np.zeros(len(theta), dtype=np.intp)
    along = np.zeros((len(stand_alone), len(whiten.axes)))
    for stack, columns in _stacks(basis, groups, fit.members):
        stop_if_cancelled()
        x, is_real = basis.coordinates[columns], columns >= 0
        x[~is_real] = 0.0
        x *= whiten.scale
        # A group with more covariates than there are axes is tested through a smaller factor.
        is_wide = columns.shape[1] > basis.rank
        grams, scores, low = products(x.reshape(-1, 1, basis.rank) if is_wide else x)
        along[columns[is_real]] = low.reshape(*columns.shape, len(whiten.axes))[is_real]
        counted, lengths = stand_alone[columns] & is_real, np.einsum("gii->gi", grams)
        scale = counted / np.maximum(lengths.reshape(columns.shape), 1e-300)
        singles = np.square(scores).reshape(*columns.shape, -1)
        ratios[COVARIATE, stack] = (singles[:, :, q:].mean(axis=2) * scale).max(axis=1)
        ratios[COEFFICIENT, stack] = (singles[:, :, :q].max(axis=2) * scale).max(axis=1)
        counts[stack] = counted.sum(axis=1)
        if is_wide:
            grams, scores, _ = products(np.asarray(np.linalg.qr(x, mode="r")))
        means, dfs = _wholes(basis, grams, scores, theta[stack] * basis.df / basis.sizes[stack])
        ratios[_AS_MODELLED, stack], ratios[WHOLE, stack] = means[:, :, q:].mean(axis=2)
        df[_AS_MODELLED, stack], df[WHOLE, stack] = dfs
        if q > 1:
            ratios[RESPONSE, stack], df[RESPONSE, stack] = means[1, :, :q].max(axis=1), dfs[1]

    df[[WHOLE, COVARIATE, _AS_MODELLED]] *= independent
    evidence = np.zeros(ratios.shape)
    evidence[:, groups] = -log_tail(ratios[:, groups], df[:, groups])
    with np.errstate(divide="ignore"):
        weighted = evidence[:_AS_MODELLED] + np.log(part_weights(counts, q))
    combined = np.maximum(np.logaddexp.reduce(weighted), 0)
    sds = (ratios[WHOLE] - 1) * np.sqrt(df[WHOLE] / 2)
    return Scan(combined, sds, evidence[_AS_MODELLED], ratios[COEFFICIENT], along)


def _stacks(basis: Eigenbasis, groups: Ints, members: Groups) -> Iterator[tuple[Ints, Ints]]:
    """Yield groups (g,) of about one size, with their columns (g, p); -1 pads the narrower."""
    # Members come last, as they would keep their stack from the cheaper sums in `_wholes`.
    groups = groups[np.argsort(np.isin(groups, list(members)), kind="stable")]
    classes = np.ceil(np.log2(basis.sizes[groups]))
    for alike in (groups[classes == c] for c in np.unique(classes)):
        most = max(_STACK_ENTRIES // (basis.sizes[alike].max() * basis.rank), 1)
        for stack in np.split(alike, range(most, len(alike), most)):
            is_real = np.arange(basis.sizes[stack].max()) < basis.sizes[stack, None]
            columns = np.full(is_real.shape, -1)
            columns[is_real] = np.concatenate([basis.members[k] for k in stack.tolist()])
            yield stack, columns


def _wholes(
    basis: Eigenbasis, grams: Floats, scores: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Return each response's T (2, g, 2q) over its null mean, and its degrees of freedom (2, g).

    They come under V, and then under V less `weights` XX', which is equation (5).
    """
    q, squares = scores.shape[2] // 2, np.einsum("gij,gij->g", grams, grams)
    share = weights * squares / np.maximum(np.einsum("gii->g", grams), 1e-300)
    if basis.has_ample_rows or share.max() > _SLIGHT:
        values, turn = np.linalg.eigh(grams)
        # Only rounding leaves nothing of V.
        left = np.maximum(1 - np.outer([0, 1], weights)[:, :, None] * values, 1e-12)
        values = np.maximum(values, 0) / left
        shifted = values + ridge(basis, values, q)[:, :, None]
        along = np.square(turn.transpose(0, 2, 1) @ scores)
        forms = np.einsum("agi,gij->agj", 1 / (left**2 * shifted), along)
        total, spread = (values / shifted).sum(axis=2), np.square(values / shifted).sum(axis=2)
    else:
        # T is s'(H + κI)⁻¹s for the scores s, which needs no eigenvectors.
        ridges = ridge(basis, np.sqrt(squares)[:, None], q)
        inverse = np.linalg.inv(grams + ridges[:, None, None] * np.eye(grams.shape[1]))
        hat, forms = inverse @ grams, np.einsum("gij,gij->gj", scores, inverse @ scores)
        forms = np.array([forms, forms / (1 - share[:, None])])
        total, spread = np.einsum("gii->g", hat), np.einsum("gij,gij->g", hat, hat)
    total = np.broadcast_to(np.maximum(total, 1e-300), forms.shape[:2])
    # Scaling the responses to variance 1 takes some of the statistic's variance.
    variance = np.maximum(spread - total**2 / basis.df, (1 - constants.MOST_ABSORBED) * spread)
    return forms / total[:, :, None], np.maximum(total**2 / np.maximum(variance, 1e-300), 1)


def log_tail(ratio: Floats, df: Floats) -> Floats:
    """Return log P(χ²/df > ratio); Chernoff's bound where that underflows."""
    from scipy.special import chdtrc

    tail, above = chdtrc(df, ratio * df), np.maximum(ratio, 1)
    bound = -df / 2 * (above - 1 - np.log(above))
    return np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), np.minimum(bound, -691))
