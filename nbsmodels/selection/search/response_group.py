"""All the blocks of one response group: their p-values, alternatives and sole responses."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, field, replace

import numpy as np

from nbsmodels.core import constants
from nbsmodels.core.types import Bools, Floats
from nbsmodels.mixed.kernels import SMALL_EFFECTS
from nbsmodels.selection.search.block_test import (
    BlockTest,
    block_test,
    sole_response,
)
from nbsmodels.selection.search.models import NO_GROUPS, Fit, Models
from nbsmodels.selection.search.rows import Problem
from nbsmodels.selection.search.working_model import WorkingModel, find_working_model
from nbsmodels.selection.testing.multiplicity import adjust_pvalues


@dataclass(eq=False)
class Outcome:
    """One response group's tests. The arrays are (K,), and NaN for a group that took no part.

    Attributes
    ----------
    pvalue, z : ndarray
        Against zero.
    background_pvalue : ndarray
        Against the background.
    equal_variances : ndarray of bool
        The tests that assumed them.
    alternatives : dict
        For a group, those that were left out with it.
    sole_response : dict
        For a group, the design's one response that shows its effect.
    claimed : set
        The groups that stand for an effect which is sure to be selected.
    joint_pvalue : float
        The test of all groups together, where none is sure to be selected.
    converged : bool
    """

    pvalue: Floats
    z: Floats
    background_pvalue: Floats
    equal_variances: Bools
    alternatives: dict[int, list[int]] = field(default_factory=dict)
    sole_response: dict[int, int] = field(default_factory=dict)
    claimed: set[int] = field(default_factory=set)
    joint_pvalue: float = np.nan
    converged: bool = True


def judge_blocks(problem: Problem, alpha: float, bonferroni_level: float) -> Outcome:
    """Test every group; a block at `bonferroni_level` is selected whatever the others show."""
    (working, nulls), groups = _search(problem), problem.basis.groups
    models, link = working.models, working.models.problem.link
    found, shares = working.scan, working.fit.model.shares
    pvalue, z, beyond = np.full((3, len(found.z)), np.nan)
    pvalue[groups], z[groups] = np.exp(-found.evidence[groups]), found.z[groups]
    beyond[groups] = np.exp(-found.excess[groups])
    outcome = Outcome(pvalue, z, beyond, np.zeros(len(z), dtype=bool))

    contenders = set(np.flatnonzero(adjust_pvalues(pvalue, "bh") <= alpha).tolist()) | set(nulls)
    near = min(constants.FULLY_TESTED / len(groups), constants.NEAR_MISS)
    tested = contenders | {*np.flatnonzero(pvalue <= near).tolist(), int(np.nanargmin(pvalue))}
    if problem.law.robust:
        # The scan takes the variances as equal, and so understates a group with quiet rows.
        tested |= set(problem.basis.leading(found.evidence, but=()).tolist())
    if link is not None:
        # The scan has only the average row's variance, so more groups get the full test.
        tested |= set(groups[link.fits_all | (pvalue[groups] <= 2 * near)].tolist())
        # That variance is furthest off for an interaction, whose parts set the rows' weights.
        members = link.design.x_groups.members
        raised = [k for k in groups.tolist() if len(link.design.parts_of(members[k]))]
        tested |= set(sorted(raised, key=lambda k: pvalue[k])[: constants.SHORTLIST_GROUPS])
    order = sorted(tested, key=lambda k: (k not in nulls, -found.evidence[k]))
    contenders |= set(order[:1])
    for k in order:
        if k in contenders:
            null = nulls.pop(k, None) or working.without(k)
        elif shares.get(SMALL_EFFECTS):
            null = working.fit.holding(working.fit.terms, frozenset([k]))
        else:
            null = working.fit
        _judge(outcome, working, null, k, k in contenders, (alpha, bonferroni_level))
    beyond[:] = np.maximum(beyond, pvalue) if _can_stand_out(problem) else pvalue
    if not outcome.claimed and len(groups) > 1:
        outcome.joint_pvalue = _all_together(models)
    outcome.converged = models.converged
    return outcome


def _search(problem: Problem) -> tuple[WorkingModel, dict[int, Fit]]:
    """Find the working model. Counts and classes are linearised at it until its members stay."""
    if (link := problem.link) is None:
        return find_working_model(Models(problem))
    if link.fits_all:
        return find_working_model(Models(problem.at(link.without(None))))
    working, nulls = find_working_model(Models(problem))
    for _ in range(constants.MOST_LINEARISATIONS):
        problem, members = working.models.problem, working.fit.members
        assert problem.link is not None
        fit = problem.link.without(working.fit.model)
        working, nulls = find_working_model(Models(problem.at(fit)))
        if working.fit.members == members:
            break
    return working, nulls


def judge_again(problem: Problem, outcome: Outcome, k: int, levels: tuple[float, float]) -> Outcome:
    """Replace group k's test by that in another `problem`, in which its parts are fixed terms."""
    if k in outcome.alternatives or outcome.pvalue[k] <= levels[1]:
        outcome.claimed -= {k, *outcome.alternatives.pop(k, ())}
    outcome.sole_response.pop(k, None)
    working, nulls = find_working_model(Models(replace(problem, has_fixed_parts=True)))
    outcome.background_pvalue[k] = 0.0
    _judge(outcome, working, nulls.get(k) or working.without(k), k, True, levels)
    outcome.background_pvalue[k] = max(outcome.background_pvalue[k], outcome.pvalue[k])
    outcome.converged &= working.models.converged
    return outcome


def _can_stand_out(problem: Problem) -> bool:
    return bool(problem.background) and len(problem.basis.groups) >= constants.BACKGROUND_GROUPS


def _judge(
    outcome: Outcome,
    working: WorkingModel,
    null: Fit,
    k: int,
    contends: bool,
    levels: tuple[float, float],
) -> None:
    """Test group k against `null`, and write what is found into `outcome`."""
    problem, claimed, (alpha, bonferroni_level) = working.models.problem, outcome.claimed, levels
    test = block_test(null, k)
    if test.tail.pvalue <= bonferroni_level:
        claimed.add(k)
    elif (
        contends
        and k not in claimed
        and (wider := _with_alternatives(working, k, *levels, claimed))
    ):
        null, test, outcome.alternatives[k] = wider
        claimed |= {k, *outcome.alternatives[k]}
    (outcome.pvalue[k], outcome.z[k]), outcome.equal_variances[k] = test[:2]
    if test.tail.pvalue > alpha:
        return
    if _can_stand_out(problem) and contends:
        # Equation (14). The working model has any group in G that is not its member.
        is_plain = k not in working.fit.members and k not in outcome.alternatives
        within = working.fit if is_plain else null.within_background()
        outcome.background_pvalue[k] = block_test(within, k).tail.pvalue
    if len(problem.columns) > 1 and (response := sole_response(*test.ratios(), alpha)) is not None:
        outcome.sole_response[k] = int(problem.columns[response])


def _with_alternatives(
    working: WorkingModel, k: int, alpha: float, bonferroni_level: float, claimed: set[int]
) -> tuple[Fit, BlockTest, list[int]] | None:
    """Leave out k's stand-ins too, and keep the fewest that hold the effect: equation (13)."""
    stand_ins = working.stand_ins(k)
    if not stand_ins:
        return None
    widest = working.without(k, len(stand_ins))
    if (test := block_test(widest, k)).tail.pvalue > bonferroni_level:
        return None

    def passes(count: int) -> bool:
        level = alpha * (count + 1) / (len(stand_ins) + 1)
        return block_test(working.without(k, count), k).tail.pvalue <= level

    others = stand_ins[: bisect_left(range(len(stand_ins)), True, key=passes)]
    # An effect is one discovery, however many groups could stand for it.
    return (widest, test, others) if claimed.isdisjoint(others) else None


def _all_together(models: Models) -> float:
    white, basis = models.fit(NO_GROUPS).jointly, models.basis
    statistic = white.statistic(np.diag(np.sqrt(basis.eigenvalues)))
    return models.problem.law.flip_tail(white, statistic).pvalue
