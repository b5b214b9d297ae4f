"""Whether there is a background: the one answer that selection, estimation and inference use."""

from collections.abc import Mapping

import numpy as np

from nbsmodels import constants, fit_constants
from nbsmodels._types import Bools, Floats
from nbsmodels.selection.search.models import Fit, Groups, Models
from nbsmodels.selection.search.null_law import gaussian_tail
from nbsmodels.selection.search.rows import Problem
from nbsmodels.selection.search.statistic import Statistic
from nbsmodels.selection.testing.multiplicity import adjust_pvalues
from nbsmodels.solvers.spectrum import principal_axes
from nbsmodels.solvers.tuning import log_choose


def shows_background(first: Floats, further: Floats) -> Bools:
    """Decide for each response group, from its `background_evidence`.

    Once one has shown a background, the others need less.
    """
    somewhere = (adjust_pvalues(first, "bh") <= fit_constants.FIRST_BACKGROUND_LEVEL).any()
    return somewhere & (further <= fit_constants.FURTHER_BACKGROUND_LEVEL)


def background_evidence(
    problem: Problem,
    selected: Bools,
    theta: Mapping[int, float],
    block_pvalues: Floats,
) -> tuple[float, float]:
    """Test that the groups outside the `selected` ones (K,) are all zero.

    `theta` is the working model's, if there is one. The groups are tested together, by equations
    (6) to (9), and each alone, by their `block_pvalues` (K,); Simes' rule joins the tests.

    Returns two p-values. That for a first background comes from sign flips, and is divided by the
    share of variance that the blocks leave: the less there is to gain, the more evidence it takes.
    That for a further one takes the filtered rows as Gaussian.
    """
    groups = problem.basis.groups
    chosen, rest = frozenset(groups[selected[groups]].tolist()), groups[~selected[groups]]
    if not (len(rest) and problem.background) or problem.basis.rank < 2:
        return np.nan, np.nan
    alone = _simes(block_pvalues[rest])
    if problem.link is not None and problem.link.is_ample:
        # Each group was tested beside all the others, on a truer scale than the working responses'.
        return alone, alone
    members = frozenset(term for term in theta if term >= 0) if theta else chosen
    null = _null_model(Models(problem), chosen, members)
    left = _share_left(null)
    white, statistics = null.jointly, _together(null)
    pvalue = _simes(np.array([*(gaussian_tail(white, s).pvalue for s in statistics), alone]))
    # Flips can only raise a p-value, so they are spared where it fails already.
    if pvalue > fit_constants.FIRST_BACKGROUND_LEVEL * left:
        return pvalue / left, pvalue
    tails = (problem.law.flip_tail(white, statistic) for statistic in statistics)
    return _simes(np.array([*(tail.pvalue for tail in tails), alone])) / left, pvalue


def _simes(pvalues: Floats) -> float:
    return float(np.fmin.reduce(adjust_pvalues(pvalues, "bh")))


def _null_model(models: Models, chosen: Groups, members: Groups) -> Fit:
    """Fit the selected groups, without those that may only stand in for a background.

    Where all groups have small effects, the largest of them are selected, and would hide the rest.
    So groups outside the working model count only if they beat it, after the price of choosing
    them.
    """
    blocks, n_groups, others = models.fit(chosen), len(models.basis.groups), len(chosen - members)
    if not others or n_groups < constants.MANY_GROUPS:
        return blocks
    working = models.fit(members | models.problem.background, near=blocks)
    price = log_choose(n_groups - len(members), others)
    if blocks.model.log_likelihood - price > working.model.log_likelihood:
        return blocks
    return models.fit(chosen & members, near=blocks)


def _together(null: Fit) -> list[Statistic]:
    """Take the groups that `null` lacks as one block, along its strong axes and along most."""
    basis, white, most = null.models.basis, null.jointly, fit_constants.BACKGROUND_AXES
    columns = np.concatenate([basis.members[k] for k in basis.groups if k not in null.members])
    if len(columns) <= min(basis.rank, most):
        strong = basis.coordinates[columns].T
        values, turn = principal_axes(strong.T @ strong)
        strong = strong @ turn
    else:
        values = basis.eigenvalues[-most:]
        strong = np.eye(basis.rank, len(values), len(values) - basis.rank) * np.sqrt(values)
    # With little noise, as in spectra, the signal may lie along axes of hardly any variance.
    return [white.statistic(strong), white.statistic(strong / np.sqrt(values + np.median(values)))]


def _share_left(null: Fit) -> float:
    """Return the mean share of the responses' variance that is noise under `null`."""
    white = null.singly
    noise = white.model.theta[0] / white.scale**2 / null.models.problem.responses.squares
    return float(np.clip(noise.mean(), constants.LEAST_NOISE, 1.0))
